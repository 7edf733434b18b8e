"""The pairs rule: the core point of a bilateral market that is nearest the equal split."""

from collections.abc import Sequence

import numpy as np

from ..games.bilateral import BilateralGame
from ..games.game import Game
from ..rules import MAX_TABLE_PLAYERS, Rules
from ..sample import Sample, Vector
from ..solutions.assignment import PairClaims, Pairs, fairest_core_point
from ..solutions.cuts import BoundingSet
from .split import Outcome, Split

# Relative to v(N): what rounding may leave of a claim, or of the total.
_ROUNDING = 1e-10


class PairsSplit(Split):
    """A few players bargain from the equal split, each holding its own pairs' claims.

    Among many that takes too many rounds, and checking a core point costs far less than finding
    one. So the players take turns, a tick each, to find it; that player's share is the point, and
    everyone checks it against every pair.
    """

    def __init__(self, rules: Rules, game: Game, sample: Sample, tick: int) -> None:
        if not isinstance(game, BilateralGame):
            raise TypeError(f"the pairs rule needs a bilateral game, not {type(game).__name__}")
        self.size = self.share_length = len(sample.players)
        self.total = self.scale = game.total(sample)
        self.bargains = self.size <= MAX_TABLE_PLAYERS
        self._game, self._sample = game, sample
        self._solver = tick % self.size

    def share(self, player: int) -> Vector:
        share = np.zeros(self.size)
        if self.bargains:
            share[player] = self.total / self.size
        elif player == self._solver:
            share = fairest_core_point(self._pairs())
        return share

    def finish(self, pooled: Vector) -> Outcome:
        if self.bargains:
            return Outcome(pooled)
        pairs = self._pairs()
        fault = max(pairs.worst_excess(pooled), abs(pooled.sum() - self.total))
        return Outcome(pooled if fault <= _ROUNDING * self.scale else fairest_core_point(pairs))

    def bounding_set(self, players: Sequence[int]) -> BoundingSet:
        return PairClaims(self._pairs(), players)

    def _pairs(self) -> Pairs:
        """Not kept: a simulator holds every peer's split at once."""
        return Pairs(self.size, *self._game.pair_values(self._sample))
