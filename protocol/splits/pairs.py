"""The pairs rule: the core point of a bilateral market that is nearest the equal split."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..games.bilateral import BilateralGame
from ..games.game import Game
from ..rules import MAX_TABLE_PLAYERS, Rules
from ..sample import Sample, Vector
from ..solutions.assignment import PairClaims, Pairs, fairest_core_point
from ..solutions.cuts import BoundingSet
from .split import Outcome, Split

# Relative to the scale: what rounding may leave of a claim, or of the total.
_ROUNDING = 1e-9


class PairsSplit(Split):
    """A few players bargain from the equal split, each holding its own pairs' claims.

    Among many that takes too many rounds, and checking a core point costs far less than finding
    one. So the players take turns, a tick each, to find it; that player's share is the point and
    then each buyer's seller. Payoffs that content every pair add up to v(N) or more, and a matching
    is worth v(N) or less, so if the two are equal, everyone has a proof without solving anything.
    """

    def __init__(self, rules: Rules, game: Game, sample: Sample, tick: int) -> None:
        if not isinstance(game, BilateralGame):
            raise TypeError(f"the pairs rule needs a bilateral game, not {type(game).__name__}")
        self._game, self._sample = game, sample
        self.size = len(sample.players)
        self.bargains = self.size <= MAX_TABLE_PLAYERS
        self.share_length = self.size if self.bargains else 2 * self.size
        self.scale = self.total if self.bargains else float(self._pairs().worth.max(initial=0.0))
        self._solver = tick % self.size

    @cached_property
    def total(self) -> float:  # pyright: ignore[reportIncompatibleVariableOverride]
        """Found only if asked for, as it takes a matching."""
        return self._game.total(self._sample)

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
        return PairClaims(self._pairs(), players)

    def _pairs(self) -> Pairs:
        """Not kept: a simulator holds every peer's split at once."""
        return Pairs(self.size, *self._game.pair_values(self._sample))


def _matched_worth(pairs: Pairs, column_by_row: Vector) -> float:
    """What a stated matching is worth, counting each real seller once."""
    stated = column_by_row[: len(pairs.buyers)]
    rows = np.flatnonzero((stated >= 0) & (stated < len(pairs.sellers)))
    columns, first = np.unique(stated[rows].astype(np.intp), return_index=True)
    return float(pairs.worth[rows[first], columns].sum())
