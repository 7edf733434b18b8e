"""The sampled rule: each player values its own seeded coalitions, and the estimates pool."""

from functools import cached_property

import numpy as np

from ..games.game import Game
from ..rules import Rules
from ..sample import Sample, Vector
from ..solutions.sampling import Membership, estimate_batch, plan_batches, trait_basis
from .split import Outcome, Split


class SampledSplit(Split):
    """A share is a part of each payoff, of each payoff's variance, and of the game's scale.

    v(N) may be 0 in a game of large values, so `finish` raises `scale` to those that were drawn.
    """

    def __init__(self, rules: Rules, game: Game, sample: Sample, tick: int) -> None:
        self.size = len(sample.players)
        self.share_length = 2 * self.size + 1
        self.total = rules.sign * game.total(sample)
        self.scale = abs(self.total)
        self._game, self._sample, self._sign, self._tick = game, sample, rules.sign, tick
        self._pair_budget = (rules.evaluations - 1) // 2  # v(N) counts as one.

    def share(self, player: int) -> Vector:
        payoffs, variances = np.zeros(self.size), np.zeros(self.size)
        payoffs += self.total / self.size**2
        largest_value = 0.0
        # The longest batches move on by one player a tick.
        turn = (player + self._tick) % self.size
        for batch in plan_batches(self.size, self._pair_budget)[turn]:
            estimate = estimate_batch(self._values, self._traits, batch, self._tick)
            payoffs += estimate.deviations
            variances += estimate.variances
            largest_value = max(largest_value, estimate.largest_value)
        return np.concatenate([payoffs, variances, [largest_value / self.size]])

    def finish(self, pooled: Vector) -> Outcome:
        payoffs, variances = pooled[: self.size], pooled[self.size : -1]
        self.scale = max(self.scale, float(pooled[-1]))
        payoffs = payoffs + (self.total - payoffs.sum()) / self.size
        return Outcome(payoffs, standard_errors=np.sqrt(np.maximum(variances, 0.0)))

    @cached_property
    def _traits(self) -> Vector:
        columns = self._sample.columns
        return trait_basis([columns[name] for name in self._game.columns], self.size)

    def _values(self, membership: Membership) -> Vector:
        return self._sign * self._game.values(self._sample, membership)
