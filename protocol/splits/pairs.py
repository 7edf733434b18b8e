"""The pairs rule: the core point of a bilateral market that is nearest the equal split."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import cast

import numpy as np

from ..errors import RunError
from ..games.bilateral import BilateralGame
from ..games.game import Game
from ..rules import MAX_TABLE_PLAYERS
from ..sample import Sample, Vector
from ..solutions.assignment import PairClaims, Pairs, fairest_core_point
from ..solutions.coalitions import players_of
from ..solutions.cuts import BoundingSet, Cut
from .rule import ShapleyOrCore, SharingRule
from .split import Outcome, Split

# Relative to the scale: what rounding may leave of a claim, or of the total.
_ROUNDING = 1e-9
# Every peer holds the value of every pair, and one of them solves a QP with a row for each.
MAX_PAIRS_MEMBERS = 1_000
# A large bilateral market may have very many claims that are met exactly.
_CLAIMS_A_PLAYER = 8
# In tolerances. It keeps costs moderate, and the solver's own tolerance well below ours.
_LP_UNIT = 1e4


class PairsSplit(Split):
    """A few players bargain from the equal split, each holding its own pairs' claims.

    Among many that takes too many rounds, and checking a core point costs far less than finding
    one. So the players take turns, a tick each, to find it; that player's share is the point and
    then each buyer's seller. Payoffs that content every pair add up to v(N) or more, and a matching
    is worth v(N) or less, so if the two are equal, everyone has a proof without solving anything.
    """

    def __init__(self, rule: SharingRule, game: Game, sample: Sample, tick: int) -> None:
        super().__init__(rule, game, sample, tick)
        self.bargains = self.size <= MAX_TABLE_PLAYERS
        if not self.bargains:
            self.share_length = 2 * self.size
            self.scale = float(self._pairs().worth.max(initial=0.0))
        self._solver = tick % self.size

    @property
    def checked_by_peers(self) -> bool:
        """Among many, peers prove a point stable, but not that it is the nearest."""
        return self.bargains

    def claim_value(self, mask: int) -> float:
        """Only a buyer with a seller has a claim above 0."""
        pairs, members = self._small_pairs, players_of(mask)
        rows = [row for row, buyer in enumerate(pairs.buyers.tolist()) if buyer in members]
        columns = [k for k, seller in enumerate(pairs.sellers.tolist()) if seller in members]
        return (
            float(pairs.worth[rows[0], columns[0]])
            if rows and columns and len(members) == 2
            else 0.0
        )

    def share(self, player: int) -> Vector:
        share = np.zeros(self.share_length)
        if self.bargains:
            share[player] = self.total / self.size
        elif player == self._solver and self.scale:
            pairs = self._pairs()
            rows, columns = pairs.best_matching()
            share[: self.size] = fairest_core_point(pairs)
            share[self.size + rows] = columns + 1  # 0 is for no seller.
        return share

    def finish(self, pooled: Vector) -> Outcome:
        if self.bargains:
            return Outcome(pooled)
        pairs, payoffs = self._pairs(), pooled[: self.size]
        unproved = abs(payoffs.sum() - _matched_worth(pairs, pooled[self.size :] - 1))
        if max(pairs.worst_excess(payoffs), unproved) > _ROUNDING * self.scale:
            payoffs = fairest_core_point(pairs)
        return Outcome(payoffs)

    def bounding_set(self, players: Sequence[int]) -> BoundingSet:
        return PairClaims(self._small_pairs if self.bargains else self._pairs(), players)

    def expected(self) -> tuple[Outcome, float]:
        return Outcome(fairest_core_point(self._pairs())), self.total

    def problems(self, payoffs: Vector, expected: Outcome, allowed: float) -> Iterator[str]:
        pairs, names = self._pairs(), self.sample.players
        excess = pairs.worth - payoffs[pairs.buyers, None] - payoffs[pairs.sellers]
        if payoffs.min() < -allowed:
            yield f"{names[payoffs.argmin()]} would gain {-payoffs.min():.3g} by leaving"
        elif excess.max(initial=0.0) > allowed:
            row, column = np.unravel_index(excess.argmax(), excess.shape)
            buyer, seller = names[pairs.buyers[row]], names[pairs.sellers[column]]
            yield f"{buyer} and {seller} would gain {excess.max():.3g} by leaving together"
        elif allowed and _steepest_descent(pairs, payoffs / allowed, excess / allowed) > pairs.size:
            yield "another core point is nearer the equal split"

    def start(self, payoffs: Vector) -> tuple[Vector, Sequence[Cut]]:
        claims, most = self.bounding_set(range(self.size)), _CLAIMS_A_PLAYER * self.size
        binding = claims.violated(payoffs, -_ROUNDING * self.scale, most)
        return np.full(self.size, self.total / self.size), binding

    @cached_property
    def _small_pairs(self) -> Pairs:
        return self._pairs()

    def _pairs(self) -> Pairs:
        """Not kept: a simulator holds every peer's split at once."""
        return Pairs(self.size, *cast(BilateralGame, self.game).pair_values(self.sample))


def _matched_worth(pairs: Pairs, column_by_row: Vector) -> float:
    """What a stated matching is worth, counting each real seller once."""
    stated = column_by_row[: len(pairs.buyers)]
    rows = np.flatnonzero((stated >= 0) & (stated < len(pairs.sellers)))
    columns, first = np.unique(stated[rows].astype(np.intp), return_index=True)
    return float(pairs.worth[rows[first], columns].sum())


def _steepest_descent(pairs: Pairs, payoffs: Vector, excess: Vector) -> float:
    """How fast a move within the core can near the equal split: 0 only at the nearest point.

    Figures are in units of the tolerance, so a claim binds if it is met by less than 1.
    """
    from scipy import sparse
    from scipy.optimize import linprog

    rows, columns = np.nonzero(excess > -1)
    players = sparse.csr_array(sparse.eye_array(pairs.size))
    result = linprog(
        (payoffs - payoffs.mean()) / _LP_UNIT,
        A_ub=-(players[pairs.buyers[rows]] + players[pairs.sellers[columns]]),
        b_ub=np.zeros(len(rows)),
        A_eq=np.ones((1, pairs.size)),
        b_eq=[0.0],
        bounds=[(0 if payoff < 1 else -1, 1) for payoff in payoffs],
    )
    if not result.success:
        raise RunError("the audit's own linear programme failed")
    return -result.fun * _LP_UNIT


class PairsRule(ShapleyOrCore):
    solutions = ("core",)
    split = PairsSplit
    share_noun = "equal share"

    def misfit(self) -> str | None:
        if not (self.is_core and self.game_class.matches_pairs):
            return 'it is for game = "bilateral" with solution = "core" only'
        return None

    def obstacle(self, member_count: int) -> str | None:
        if member_count <= MAX_PAIRS_MEMBERS:
            return None
        return (
            f"the core of a bilateral market is limited to {MAX_PAIRS_MEMBERS:,} members, and "
            f'this one has {member_count:,}; choose game = "energy", or list fewer under `members`'
        )

    def aim(self) -> str:
        return "the core point nearest the equal split, from the value of every pair"

    def share_meaning(self) -> str:
        return "the value divided by the number who took part"
