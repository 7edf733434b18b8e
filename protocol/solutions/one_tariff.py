"""The Shapley value of min(D, G), from sums alone: each member needs only its own quantity.

It is the series of `fourier`, for one gap between prices. The product over members in that series
is the exponential of a sum of logarithms, and a member divides its own factor out of it.

Quantities are signed, in units of the energy traded, and cut to one unit. Every function takes
those of any number of members, and gives each member what it would get by itself.
"""

import math
from typing import NamedTuple

import numpy as np

from ..sample import Vector
from .fourier import half_gauss_legendre

ERROR = 1e-4
"""The most by which a payoff may miss the Shapley value, as a part of v(N)."""
MOST_FIGURES = 16_384
"""In the series of any market, however large."""


class SeriesPlan(NamedTuple):
    traders: float
    imbalance: float
    reach: float
    term_count: int
    node_count: int


def outline_terms(quantities: Vector) -> Vector:
    """Members × figures. The plan follows from their sums."""
    demands, supplies = np.maximum(quantities, 0), np.maximum(-quantities, 0)
    return np.column_stack([quantities != 0, demands, supplies, quantities * quantities])


def plan_series(outline: Vector, refinement: int = 1) -> SeriesPlan:
    """Only operations that round alike on every machine may decide it."""
    traders, demand, supply, squares = outline.tolist()
    lumpiness = min(math.sqrt(2 * squares) / (demand + supply), 1.0)
    node_count = min(math.ceil(traders / 4), 8)
    term_count = min(max(math.ceil(2_048 * lumpiness), 32), 1_024)
    reach = max(demand, supply)
    return SeriesPlan(
        traders, demand - supply, reach, refinement * term_count, 2 * refinement * node_count
    )


def series_terms(quantities: Vector, plan: SeriesPlan) -> Vector:
    """Members × figures."""
    return np.log(_factors(quantities, plan)).reshape(len(quantities), -1).view(np.float64)


def shares(quantities: Vector, plan: SeriesPlan, series: Vector) -> Vector:
    """Each member's part of v(N), none below 0. They add up to nearly 1."""
    harmonics = 2 * np.arange(plan.term_count) + 1
    angles = harmonics * (np.pi / (4 * plan.term_count))
    coefficients = plan.reach / (2 * plan.term_count * np.sin(angles)) ** 2
    phases = np.sin(_half_frequencies(plan) * plan.imbalance)
    factors = _factors(quantities, plan)
    others = (np.exp(series.view(np.complex128)).reshape(factors.shape[1:]) / factors).real
    sines = np.sin(np.outer(quantities, _half_frequencies(plan)))
    waves = phases / plan.traders - sines * (others @ half_gauss_legendre(plan.node_count)[1])
    linear = (np.abs(quantities) - abs(plan.imbalance) / plan.traders) / 2
    return np.maximum(linear + waves @ (coefficients * phases), 0.0) * (quantities != 0)


def _half_frequencies(plan: SeriesPlan) -> Vector:
    return (2 * np.arange(plan.term_count) + 1) * (np.pi / (2 * plan.reach))


def _factors(quantities: Vector, plan: SeriesPlan) -> np.ndarray:
    """Members × terms × nodes."""
    halves = np.outer(quantities, _half_frequencies(plan))[:, :, None]
    return np.cos(halves) + 1j * np.sin(halves) * half_gauss_legendre(plan.node_count)[0]
