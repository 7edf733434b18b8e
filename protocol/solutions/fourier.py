"""The Shapley value of an energy market of any size, from a Fourier series.

Each gap between prices adds width × min(D, S) to a coalition's value, and min(D, S) is
(D + S − |X|)/2, with X the sum of its signed quantities z. Only |X| is not additive. On [−L, L],

    |X| ≈ Σ c_k (1 − cos ω_k X),   ω_k = kπ/L,   c_k = L / (2K sin(kπ/4K))²,   k = 1, 3 … 2K − 1.

These are the coefficients that interpolate |X|, so the series is exact at its corner, where the
empty coalition and every balanced one lie. A cosine of a sum is a product over members, and Owen's
multilinear extension gives its Shapley value as one integral. With h_j = ω z_j / 2,

    φ_i(cos ωX) = −2 sin h_i · sin Σ h_j · ∫₀¹ Re Π_{j≠i} (cos h_j + iu sin h_j) du.

The coalition of all is left out of the series and valued exactly, so the payoffs add up to v(N).
Neighbouring gaps differ by few members, so running products serve them all at once, and the cost
does not grow with the number of prices. The terms are independent, and peers divide them.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..sample import Vector
from .clearing import Book

# The error is about L/K times the chance that X falls within L/K of the corner. That chance is
# large only where a few members hold most of the energy, so these many terms are for two members,
# and the count falls with the square root of their number.
_TERMS = 16_384
_FEWEST_TERMS = 64
# A band's gaps trade volumes within a factor of 2**_BAND_BITS.
_BAND_BITS = 3
# How many complex numbers are worked on at once, so that they stay in the processor's cache.
_BLOCK_NUMBERS = 1 << 14


class Band(NamedTuple):
    """Gaps of like volume, which share a series. Its unit of energy is their largest volume."""

    players: NDArray[np.intp]
    """The buyers and then the sellers, in the book's order."""
    quantities: Vector
    """Signed, and cut to one unit, as no member can trade more. So L stays near the volume."""
    buyer_counts: NDArray[np.intp]
    seller_counts: NDArray[np.intp]
    worths: Vector
    """Each gap's width times the unit."""
    reach: float
    """L: the largest |X| of any coalition."""
    term_count: int
    node_count: int
    unseen_error: float
    """What the terms cannot show of the error: detail finer than their waves, and quadrature."""


class Expansion(NamedTuple):
    payoffs: Vector
    error: float
    """An estimate of the error in the worst payoff. Like the payoffs, it adds up over parts."""


def plan_bands(book: Book, refinement: float = 1.0) -> list[Band]:
    """The series for this book; `refinement` multiplies its terms, and adds nodes."""
    volumes_kwh = np.minimum(book.demand_kwh, book.supply_kwh)
    widths = np.diff(book.prices)
    total = math.fsum((widths * volumes_kwh).tolist())
    if not total:
        return []
    # Only operations that round alike on every machine may decide the plan.
    levels = -np.frexp(volumes_kwh / volumes_kwh.max() * 0.75)[1] // _BAND_BITS
    return [
        _band(book, levels == level, total, refinement) for level in sorted(set(levels.tolist()))
    ]


def shapley_part(bands: list[Band], size: int, part: int = 0, parts: int = 1) -> Expansion:
    """One of `parts` equal pieces of the work. Their payoffs add up to the Shapley value."""
    payoffs, error = np.zeros(size), 0.0
    dealt = 0
    for band in bands:
        terms = np.arange((part - dealt) % parts, band.term_count, parts)
        dealt += band.term_count
        payoffs[band.players] += _exact_payoffs(band) / parts
        error += band.unseen_error / parts
        for harmonics in _blocks(2 * terms + 1, band):
            angles = harmonics * (np.pi / (4 * band.term_count))
            coefficients = band.reach / (2 * band.term_count * np.sin(angles)) ** 2
            values = _cosine_shapley(band, harmonics.astype(np.float64) * (np.pi / band.reach))
            payoffs[band.players] += coefficients @ values / 2
            # The terms left out weigh as much as the upper half of those kept, and resemble them.
            upper = harmonics > band.term_count
            error += float(coefficients[upper] @ np.abs(values[upper]).max(axis=1))
    return Expansion(payoffs, error)


def _band(book: Book, gaps: NDArray[np.bool_], total: float, refinement: float) -> Band:
    unit_kwh = float(np.minimum(book.demand_kwh, book.supply_kwh)[gaps].max())
    buyer_counts, seller_counts = book.buyer_counts[gaps], book.seller_counts[gaps]
    demands = np.minimum(book.bids_kwh[: buyer_counts[0]], unit_kwh) / unit_kwh
    supplies = np.minimum(book.offers_kwh[: seller_counts[-1]], unit_kwh) / unit_kwh
    worths = np.diff(book.prices)[gaps] * unit_kwh

    demand, supply = demands.cumsum()[buyer_counts - 1], supplies.cumsum()[seller_counts - 1]
    squares = (demands**2).cumsum()[buyer_counts - 1] + (supplies**2).cumsum()[seller_counts - 1]
    reach = float(max(demand.max(), supply.max()))
    # √2 over the root of the effective number of members, at most 1.
    lumpiness = np.minimum(np.sqrt(2 * squares) / (demand + supply), 1.0)
    weight = math.fsum((worths * lumpiness).tolist()) / total
    # Where one side dwarfs the other, L grows with the members as fast as that chance falls.
    members = int((buyer_counts + seller_counts).max())
    one_sided = reach / (2 * members) * math.sqrt(math.fsum(worths.tolist()) / total)
    term_count = math.ceil(refinement * max(_TERMS * max(weight, one_sided), _FEWEST_TERMS))
    unseen_error = float(worths @ lumpiness**2) / (8 * term_count)

    # The integrand is a polynomial, so half as many nodes as members are exact. Its Chebyshev
    # coefficients fall as exp(−j²/n), so many members need only a multiple of √n.
    node_count = 2 * math.ceil(min(members / 2, math.sqrt((3 + refinement) * members)) / 2)
    if 2 * node_count < members:
        unseen_error += float(worths.sum()) * math.exp(-4 * node_count**2 / members)
    return Band(
        players=np.concatenate([book.buyers[: len(demands)], book.sellers[: len(supplies)]]),
        quantities=np.concatenate([demands, -supplies]),
        buyer_counts=buyer_counts,
        seller_counts=seller_counts,
        worths=worths,
        reach=reach,
        term_count=term_count,
        node_count=node_count,
        unseen_error=unseen_error,
    )


def _blocks(harmonics: NDArray[np.intp], band: Band) -> Iterator[NDArray[np.intp]]:
    step = max(1, 2 * _BLOCK_NUMBERS // (band.node_count * len(band.players)))
    for start in range(0, len(harmonics), step):
        yield harmonics[start : start + step]


def _exact_payoffs(band: Band) -> Vector:
    """The Shapley value of (D + S)/2, and of −|X|/2 in the coalition of all."""
    imbalances = np.abs(_within_gaps(band, np.add, band.quantities))
    additive = np.abs(band.quantities) * _over_own_gaps(band, band.worths)
    return (additive - _shared_equally(band, imbalances)) / 2


def _cosine_shapley(band: Band, frequencies: Vector) -> Vector:
    """Frequencies × players: the Shapley value of Σ worth × (cos ωX − 1), but for all together."""
    nodes, weights = half_gauss_legendre(band.node_count)
    halves = np.outer(frequencies / 2, band.quantities)
    sines = np.sin(halves)
    factors = np.empty((len(frequencies), len(nodes), len(band.players)), np.complex128)
    factors.real = np.cos(halves)[:, None, :]
    factors.imag = sines[:, None, :] * nodes[:, None]

    phases = np.sin(_within_gaps(band, np.add, halves))
    products = _within_gaps(band, np.multiply, factors) * (phases * band.worths)[:, None, :]
    # No node is 0, so no factor is, and dividing takes a member out of the product.
    without_self = (_over_own_gaps(band, products) / factors).real
    return 2 * (_shared_equally(band, phases**2) - sines * (weights @ without_self))


def _shared_equally(band: Band, by_gap: Vector) -> Vector:
    """The Shapley value of what each gap's members gain only when all of them are together."""
    return _over_own_gaps(band, by_gap * band.worths / (band.buyer_counts + band.seller_counts))


def _within_gaps(band: Band, operation: np.ufunc, by_player: np.ndarray) -> np.ndarray:
    """The sum or product, along the last axis, over the members who trade across each gap."""
    if len(band.worths) == 1:
        return operation.reduce(by_player, axis=-1, keepdims=True)
    buyers = band.buyer_counts[0]
    return operation(
        operation.accumulate(by_player[..., :buyers], axis=-1).take(band.buyer_counts - 1, -1),
        operation.accumulate(by_player[..., buyers:], axis=-1).take(band.seller_counts - 1, -1),
    )


def _over_own_gaps(band: Band, by_gap: np.ndarray) -> np.ndarray:
    """For each member, the sum along the last axis over the gaps that it trades across."""
    if len(band.worths) == 1:
        return by_gap
    below_bid = np.searchsorted(-band.buyer_counts, -np.arange(band.buyer_counts[0]))
    above_ask = np.searchsorted(-band.seller_counts[::-1], -np.arange(band.seller_counts[-1]))
    rising, falling = by_gap.cumsum(axis=-1), by_gap[..., ::-1].cumsum(axis=-1)
    return np.concatenate(
        [rising.take(below_bid - 1, -1), falling.take(above_ask - 1, -1)], axis=-1
    )


@lru_cache(maxsize=128)
def half_gauss_legendre(count: int) -> tuple[Vector, Vector]:
    """The positive nodes of an even count, and their weights: enough for an even function."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return nodes[count // 2 :], weights[count // 2 :]
