"""The Shapley value of min(D, G) for `counts` members of each quantity, with no series."""

from functools import reduce

import numpy as np
from scipy.special import gammaln


def by_counting(quantities, counts):
    """For a few kinds of member. It lists how many of each kind a coalition can hold."""
    size = sum(counts)
    taken = np.ix_(*(np.arange(count + 1) for count in counts))
    members = reduce(np.add, taken)
    demand = reduce(np.add, (k * max(q, 0) for k, q in zip(taken, quantities, strict=True)))
    supply = reduce(np.add, (k * max(-q, 0) for k, q in zip(taken, quantities, strict=True)))
    values = np.minimum(demand, supply)
    ways = reduce(np.add, map(_log_choose, counts, taken))
    # The chance that a random order begins with such a coalition, and each member's of being last.
    chances = np.exp(ways - _log_choose(size, np.arange(size + 1))[members])
    chances /= np.maximum(members, 1)
    return np.array(
        [
            (chances * k * np.diff(values, axis=kind, prepend=0)).sum() / counts[kind]
            for kind, k in enumerate(taken)
        ]
    )


def by_convolution(units, counts):
    """For many small members of whole units. It finds the chance of each sum of the others."""
    width = 2 ** int(np.ceil(np.log2(8 * np.sqrt(counts @ units**2) + 8 * np.abs(units).max())))
    steps = np.exp(-2j * np.pi * np.outer(units, np.fft.rfftfreq(width)))
    edges = np.r_[0, np.geomspace(0.5 / counts.sum(), 0.5, 8)]
    edges = np.r_[edges, 1 - edges[-2::-1]]
    nodes, weights = np.polynomial.legendre.leggauss(8)
    halves = np.diff(edges)[:, None] / 2
    chances, weights = edges[:-1, None] + halves * (nodes + 1), halves * weights
    values = np.zeros(len(units))
    for chance, weight in zip(chances.flat, weights.flat, strict=True):
        factors = 1 - chance + chance * steps
        everyone = np.exp(counts @ np.log(np.abs(factors)) + 1j * (counts @ np.angle(factors)))
        lowest = round(chance * (counts @ units)) - width // 2
        sums = lowest + (np.arange(width) - lowest) % width
        added = np.clip(-np.outer(np.sign(units), sums), 0, np.abs(units)[:, None])
        values += weight * (np.fft.irfft(everyone / factors) * added).sum(axis=1)
    return values


def _log_choose(count, taken):
    return gammaln(count + 1) - gammaln(taken + 1) - gammaln(count - taken + 1)
