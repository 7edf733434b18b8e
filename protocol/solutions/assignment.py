"""The core of an assignment game, from its pairs alone (Shapley and Shubik, 1971).

Payoffs are in the core when none is negative, no buyer and seller together get less than their
pair is worth, and they add up to v(N). So whoever a best matching leaves out gets 0, each matched
pair divides its own worth, and one unknown for each pair remains: its buyer's payoff.
"""

from collections.abc import Sequence
from typing import NamedTuple

import daqp
import numpy as np
from numpy.typing import NDArray

from ..errors import RunError
from ..sample import Vector
from .cuts import Cut

Indices = NDArray[np.intp]

# Relative to the most valuable pair: a claim short by less than this is met.
_TOLERANCE = 1e-12


class Pairs(NamedTuple):
    size: int
    """The number of players, some of whom may neither buy nor sell."""
    buyers: Indices
    sellers: Indices
    worth: Vector
    """Buyers × sellers."""

    def worst_excess(self, payoffs: Vector) -> float:
        """The most that one player, or a buyer with a seller, could gain by leaving."""
        unpaid = self.worth - payoffs[self.buyers, None] - payoffs[self.sellers]
        return float(max(-payoffs.min(), unpaid.max(initial=0.0)))

    def best_matching(self) -> tuple[Indices, Indices]:
        """Rows and columns of `worth`. It is perfect on the shorter side, with pairs worth 0."""
        from scipy.optimize import linear_sum_assignment

        return linear_sum_assignment(self.worth, maximize=True)


class PairClaims:
    """The bounding set of some players: each alone, and each with any one other player."""

    def __init__(self, pairs: Pairs, players: Sequence[int]) -> None:
        self._players = own = np.array(sorted(set(players)), np.intp)
        # Own players × all players. A player's claim alone stands in its own column.
        self._claims = np.zeros((len(own), pairs.size))
        for side, other, worth in (
            (pairs.buyers, pairs.sellers, pairs.worth),
            (pairs.sellers, pairs.buyers, pairs.worth.T),
        ):
            held = np.isin(side, own)
            self._claims[np.ix_(np.searchsorted(own, side[held]), other)] = worth[held]
        everyone = np.arange(pairs.size)
        self._alone = everyone == own[:, None]
        listed_twice = np.isin(everyone, own) & (everyone < own[:, None])
        proper = np.where(self._alone, 1, 2) < pairs.size
        self._claims[listed_twice | ~proper] = -np.inf

    def violated(self, payoffs: Vector, slack: float, limit: int) -> list[Cut]:
        excess = self._claims - payoffs[self._players, None] - np.where(self._alone, 0.0, payoffs)
        rows, others = np.nonzero(excess > slack)
        worst = np.argsort(-excess[rows, others], kind="stable")[:limit]
        return [
            Cut(1 << int(self._players[row]) | 1 << other, float(self._claims[row, other]))
            for row, other in zip(rows[worst].tolist(), others[worst].tolist(), strict=True)
        ]


def fairest_core_point(pairs: Pairs) -> Vector:
    """The core point nearest the equal split."""
    payoffs = np.zeros(pairs.size)
    if not pairs.worth.any():
        return payoffs
    scale = pairs.worth.max()
    worth = pairs.worth / scale
    rows, columns = pairs.best_matching()
    matched = worth[rows, columns]
    # Whoever is left out would take any offer, which bounds what a matched player must get.
    least = np.delete(worth[rows], columns, axis=1).max(axis=1, initial=0.0)
    most = matched - np.delete(worth[:, columns], rows, axis=0).max(axis=0, initial=0.0)
    leads = worth[np.ix_(rows, columns)] - matched
    buyer_payoffs = _nearest_with_leads(matched / 2, least, most, leads).clip(0.0, matched)
    payoffs[pairs.buyers[rows]] = scale * buyer_payoffs
    payoffs[pairs.sellers[columns]] = scale * (matched - buyer_payoffs)
    return payoffs


def _nearest_with_leads(target: Vector, least: Vector, most: Vector, leads: Vector) -> Vector:
    """The u nearest `target` with least ≤ u ≤ most and u_k − u_l ≥ leads[k, l].

    Few of the claims bind, so they join the QP only as they are found violated.
    """
    count = len(target)
    everyone = np.arange(count)
    least, most = _tightened(least, leads), -_tightened(-most, leads.T)
    most = np.maximum(least, most)
    point = target.clip(least, most)
    known = np.zeros((count, count), np.bool_)
    while True:
        excess = np.where(known, 0.0, leads - point[:, None] + point)
        if excess.max() <= _TOLERANCE:
            return point
        worst = np.zeros_like(known)
        worst[everyone, excess.argmax(axis=1)] = worst[excess.argmax(axis=0), everyone] = True
        known |= worst & (excess > _TOLERANCE)
        point = _solve(target, least, most, leads, known)


def _tightened(least: Vector, leads: Vector) -> Vector:
    """Lower bounds, raised along chains of leads: the core point that is worst for one side."""
    for _ in range(len(least)):
        raised = (leads + least).max(axis=1)
        if (raised - least).max() <= _TOLERANCE / 1000:
            break
        least = raised
    return least


def _solve(
    target: Vector, least: Vector, most: Vector, leads: Vector, known: NDArray[np.bool_]
) -> Vector:
    ahead, behind = np.nonzero(known)
    rows = np.zeros((len(ahead), len(target)))
    rows[np.arange(len(ahead)), ahead] = 1.0
    rows[np.arange(len(ahead)), behind] = -1.0
    # Ties make cycles of claims that hold with equality, and rounding can set them at odds.
    for tolerance in (_TOLERANCE, 1e-11, 1e-10):
        point, _, status, _ = daqp.solve(
            np.eye(len(target)),
            -target,
            rows,
            np.concatenate([most, np.full(len(ahead), 1e30)]),
            np.concatenate([least, leads[ahead, behind]]),
            primal_tol=tolerance,
            cycle_tol=100 + len(target),
            iter_limit=1000 + 100 * len(target),
        )
        if status == 1:
            return point
    raise RunError("the pairs' claims are too ill-conditioned to solve")
