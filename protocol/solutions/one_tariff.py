"""The Shapley value of min(D, G), from sums alone: each member needs only its own quantity.

Quantities z are signed, in units of the energy traded, and cut to one unit. Let each member join a
coalition with chance p, and let X be the sum of those who do. A member's Shapley value is what it
adds to that coalition, averaged over p. As in `fourier`, min(D, G) is (D + G − |X|)/2, and on
[−L, L], |X|/2 is nearly a constant less Σ c_k cos ω_k X. So with e_j = exp(iω_k z_j),

    φ_i = |z_i|/2 + Σ c_k ∫₀¹ Re ψ · (e_i − 1)/(1 − p + p e_i) dp,    ψ = Π_j (1 − p + p e_j).

The series that members add up is log ψ, on a grid of frequencies and chances. It is short because:

- Past some chance, nearly every coalition lacks what the market lacks. A member of the scarce side
  then adds its whole quantity, and any other adds nothing, so the grid stops there.
- Otherwise it stops at ½, since the coalition at 1 − p is the complement of that at p. So every
  factor lies to the right of 0, away from the logarithm's branch cut.
- L covers only the likely values of X, which in a large market are a small part of those possible.
- Short waves weigh little, so they get fewer chances.

Every function takes any number of members, and gives each what it would get by itself.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..sample import Vector
from .fourier import half_gauss_legendre

ERROR = 1e-4
"""The most by which a payoff may miss the Shapley value, as a part of v(N)."""

# Enough for a large market of small homes. These and the numbers in `_bands` are fitted to the
# worst markets that the benchmark `sealed_accuracy` finds, and keep a series under 16,384 figures.
_FEWEST_TERMS, _FEWEST_NODES = 32, 8
# How far a share is moved to close the books, before all shares are scaled.
_LEEWAY = 3e-5


class SeriesPlan(NamedTuple):
    traders: float
    imbalance: float
    """D − G."""
    last_chance: float
    """Past it, what a member adds is known without the series. It is 1, or at most ½."""
    reach: float
    """L."""
    bands: tuple[tuple[int, int], ...]
    """From the longest waves up: how many frequencies, and how many chances for each of them."""


class _Grid(NamedTuple):
    frequencies: Vector
    coefficients: NDArray[np.complex128]
    node_counts: NDArray[np.intp]
    chances: Vector
    """Those of each frequency in turn; likewise `weights`, which include its coefficient."""
    weights: NDArray[np.complex128]


def outline_terms(quantities: Vector) -> Vector:
    """Members × figures. The plan follows from their sums."""
    demands, supplies = np.maximum(quantities, 0), np.maximum(-quantities, 0)
    squares = quantities * quantities
    return np.column_stack([quantities != 0, demands, supplies, squares, squares * squares])


def plan_series(outline: Vector, refinement: int = 1) -> SeriesPlan:
    """Only operations that round alike on every machine may decide it."""
    if not (outline > 0).all():
        raise ValueError("no market that trades has this outline")
    traders, demand, supply, squares, fourths = outline.tolist()
    gap, spread = abs(demand - supply), math.sqrt(squares)
    # A quantity typical of the large members, and one that no member's exceeds.
    large, largest = math.sqrt(fourths / squares), min(math.sqrt(math.sqrt(fourths)), 1.0)

    def stray(chance: float, rarity: int) -> float:
        """How far X, with one member added, strays from its mean about once in exp(rarity)."""
        jump = rarity * large / 3
        bernstein = jump + math.sqrt(jump * jump + 2 * rarity * chance * (1 - chance) * squares)
        hoeffding = spread * math.sqrt(rarity / 2 + 1)
        return min(bernstein + largest, hoeffding)

    last_chance, chance = 1.0, 0.5
    while chance * gap > stray(chance, 4 + refinement):
        last_chance, chance = chance, chance * 0.875
    likely = last_chance * gap + stray(min(last_chance, 0.5), 7 + refinement)
    reach = min(likely, max(demand, supply))

    # The error is about L/K times the chance that X falls on the corner of |X|. That chance is
    # about a large member's quantity over the range through which X moves.
    roughness = min(reach * large / (spread + gap), 0.8)
    evenness = (demand + supply) * (demand + supply) / (traders * squares)
    # Over all chances, the integrand is a polynomial of lower degree than the number of traders.
    most_nodes = traders / 4 if last_chance == 1 else math.inf
    bands = tuple(
        (refinement * terms, math.ceil(min(refinement * nodes, most_nodes)))
        for terms, nodes in _bands(traders, roughness, evenness)
    )
    return SeriesPlan(traders, demand - supply, last_chance, reach, bands)


def series_terms(quantities: Vector, plan: SeriesPlan) -> Vector:
    """Members × figures: the real parts of the logarithms, and then the imaginary ones."""
    grid = _grid(plan)
    factors = 1 + grid.chances * _waves(quantities, grid).repeat(grid.node_counts, axis=1)
    return np.hstack([np.log(np.abs(factors)), np.arctan(factors.imag / factors.real)])


def shares(quantities: Vector, plan: SeriesPlan, series: Vector) -> Vector:
    """Each member's part of v(N). They add up to nearly 1."""
    grid, sizes, imbalance = _grid(plan), np.abs(quantities), plan.imbalance
    logs, angles = series.reshape(2, -1)
    # No honest |ψ| is above 1, and a liar's must not overflow.
    weights = grid.weights * np.exp(np.minimum(logs, 0) + 1j * angles)
    waves = _waves(quantities, grid)
    at_nodes = waves.repeat(grid.node_counts, axis=1)
    periodic = (weights * at_nodes / (1 + grid.chances * at_nodes)).real.sum(axis=1)
    is_scarce = quantities * imbalance < 0
    linear = sizes * (plan.last_chance / 2 + (1 - plan.last_chance) * is_scarce)

    # A member comes first in one order of n, and last in another. It knows what it adds there, so
    # it takes out what the series gets wrong.
    miss = (grid.coefficients * waves).real.sum(axis=1) + sizes / 2
    if plan.last_chance == 1:
        miss += (abs(imbalance) - np.abs(imbalance - quantities)) / 2
    return np.clip(linear + periodic - miss / plan.traders, 0.0, sizes)


def closing_terms(quantities: Vector, shares: Vector) -> Vector:
    """Members × figures: a share, how far it may fall, and how far it may rise."""
    fall, rise = np.minimum([shares, np.abs(quantities) - shares], _LEEWAY)
    return np.column_stack([shares, fall, rise])


def closed_shares(terms: Vector, closing: Vector) -> Vector:
    """They add up to 1. Scaling alone would give a large member the errors of all the small."""
    total, fall, rise = closing.tolist()
    leeways, leeway = (-terms[:, 1], -fall) if total > 1 else (terms[:, 2], rise)
    used = min((1 - total) / leeway, 1.0)
    return (terms[:, 0] + used * leeways) * (1 / (total + used * leeway))


def _bands(traders: float, roughness: float, evenness: float) -> list[tuple[int, float]]:
    """Each band's frequencies go twice as high as the last one's."""
    root = math.sqrt(roughness)
    # Where some members are tiny, more coalitions than the empty one lie on the corner.
    count = max(math.ceil(670 * root * math.sqrt(root) * (1.4 - 0.4 * evenness)), _FEWEST_TERMS)
    bands: list[tuple[int, float]] = []
    start, end = 0, _FEWEST_TERMS
    while start < count:
        # Many small members carry X past the corner at one sharp chance, which takes many nodes
        # to find. A few members blur it.
        sharp = root * min(2_790 / end, 67)
        blurred = 0.45 * math.sqrt(traders * count / end)
        bands.append((end - start, max(min(sharp, blurred), 1 if start else _FEWEST_NODES)))
        start, end = end, min(2 * end, count)
    return bands


@lru_cache(maxsize=4)
def _grid(plan: SeriesPlan) -> _Grid:
    node_counts = np.concatenate([np.full(terms, nodes) for terms, nodes in plan.bands])
    harmonics = 2 * np.arange(len(node_counts), dtype=np.float64) + 1
    frequencies = harmonics * (np.pi / plan.reach)
    # The shortest waves stand in for those left out, which halves the error at the corner.
    boosts = 1 + 1.9 * (harmonics / (harmonics[-1] + 1)) ** 4
    complements = np.exp(-1j * frequencies * plan.imbalance) * (plan.last_chance == 1)
    coefficients = 2 / (plan.reach * frequencies**2) * boosts * (1 - complements)

    rules = [np.tile(half_gauss_legendre(2 * nodes), terms) for terms, nodes in plan.bands]
    points, weights = np.hstack(rules)
    span = min(plan.last_chance, 0.5)
    weights = span * weights * coefficients.repeat(node_counts)
    return _Grid(frequencies, coefficients, node_counts, span * (1 - points), weights)


def _waves(quantities: Vector, grid: _Grid) -> NDArray[np.complex128]:
    """Members × frequencies: e − 1."""
    return np.exp(1j * np.outer(quantities, grid.frequencies)) - 1
