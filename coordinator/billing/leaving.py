"""What a group could gain by leaving for a whole period: its own value, less its payoffs.

A small market's groups are all tried. A large energy market has too many, so a search finds one
that gains much, and a bound says what none can beat. There a group is worth Σ min(d, g), over each
tick and each gap between prices, with d and g its demand and supply times the gap's width. For any
θ from 0 to 1, min(d, g) ≤ θ·d + (1 − θ)·g, which is a sum over members. So no group gains more
than the positive terms of that sum less the payoffs, and θ is chosen to make them small.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import expit

from ...protocol.games import Game
from ...protocol.games.energy import orders
from ...protocol.sample import Sample, Vector
from ...protocol.solutions.clearing import order_book
from ...protocol.solutions.coalitions import players_of, subset_sums

# Relative to the market's value: a smaller gain is rounding.
_ROUNDING = 1e-8
# Of the figures in each of the search's two matrices, which is 160 MB.
_MOST_FIGURES = 20_000_000
# The bound's corners are rounded off by these parts of a mean payoff, in turn.
_SMOOTHINGS = (0.1, 0.01, 0.001)


class Leaving(NamedTuple):
    gain: float | None = 0.0
    """Of the worst-treated group that is known; None if none was looked for."""
    at_most: float | None = 0.0
    """No group gains more; None if that is not known."""
    group: tuple[int, ...] = ()


class AllGroups:
    """Every coalition's value, summed over the ticks."""

    def __init__(self, size: int) -> None:
        self._values = np.zeros((2,) * size)

    def add(self, table: Vector, places: list[int]) -> None:
        """`places` are the players' among the members, in rising order. Others add nothing."""
        axes = [2 if place in places else 1 for place in reversed(range(self._values.ndim))]
        self._values += table.reshape(axes)

    def worst(self, payoffs: Vector) -> Leaving:
        values = self._values.ravel()
        gains, noise = (values - subset_sums(payoffs))[:-1], _ROUNDING * np.abs(values).max()
        if (gain := float(gains.max())) <= noise:
            return Leaving()
        # The first of equals has no member who makes no difference.
        return Leaving(gain, gain, tuple(players_of(int(np.argmax(gains >= gain - noise)))))


class GroupSearch:
    """It knows nothing of a game that does not clear at one price, or of too many prices."""

    def __init__(self, size: int, game: Game) -> None:
        self._size, self._rows = size, 0
        self._parts: list[Vector] | None = [] if game.clears_at_one_price else None

    def add(self, sample: Sample, places: list[int]) -> None:
        if self._parts is None:
            return
        quantity_kwh, price = orders(sample)
        ends = order_book(quantity_kwh, price).prices[:, None]
        low, high = ends[:-1], ends[1:]
        self._rows += len(low)
        if self._rows * self._size > _MOST_FIGURES:
            self._parts = None
            return
        part = np.zeros((2, len(low), self._size))
        part[0][:, places] = (high - low) * np.maximum(quantity_kwh, 0) * (price >= high)
        part[1][:, places] = (high - low) * np.maximum(-quantity_kwh, 0) * (price <= low)
        self._parts.append(part)

    def worst(self, payoffs: Vector) -> Leaving:
        if self._parts is None:
            return Leaving(None, None)
        self._parts = [np.concatenate(self._parts, axis=1)]
        demand, supply = self._parts[0]
        unit = np.minimum(demand.sum(axis=1), supply.sum(axis=1)).sum() + np.abs(payoffs).sum()
        if not unit:
            return Leaving()
        terms, noise = _bounding_terms(demand, supply, payoffs, unit / self._size), _ROUNDING * unit
        gain, inside = _climb(demand, supply, payoffs, terms > 0, noise)
        at_most = float(np.maximum(terms, 0).sum())
        if gain <= noise:
            return Leaving(0.0, at_most if at_most > noise else 0.0)
        return Leaving(gain, max(gain, at_most), tuple(np.flatnonzero(inside).tolist()))


def _bounding_terms(demand: Vector, supply: Vector, payoffs: Vector, unit: float) -> Vector:
    base, slopes = supply.sum(axis=0) - payoffs, demand - supply
    theta = (slopes.sum(axis=1) < 0).astype(np.float64)

    def smooth_bound(theta: Vector, width: float) -> tuple[float, Vector]:
        terms = (base + theta @ slopes) / width
        return np.logaddexp(0, terms).sum(), slopes @ expit(terms) / width

    for smoothing in _SMOOTHINGS if len(theta) else ():
        theta = minimize(
            smooth_bound,
            theta,
            args=(smoothing * unit,),
            jac=True,
            bounds=[(0, 1)] * len(theta),
            options={"maxiter": 200},
        ).x
    return base + theta @ slopes


def _climb(
    demand: Vector, supply: Vector, payoffs: Vector, inside: NDArray[np.bool_], noise: float
) -> tuple[float, NDArray[np.bool_]]:
    """Let one member in or out at a time, while that raises the gain. Somebody must stay behind."""
    gain = -np.inf
    while True:
        steps = np.where(inside, -1.0, 1.0)
        sides = [(side @ inside)[:, None] + side * steps for side in (demand, supply)]
        gains = np.minimum(*sides).sum(axis=0) - payoffs @ inside - payoffs * steps
        if np.count_nonzero(~inside) == 1:
            gains[~inside] = -np.inf
        if gains.max() <= gain + noise:
            return gain, inside
        gain = float(gains.max())
        inside[gains.argmax()] ^= True
