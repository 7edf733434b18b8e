"""The sampled rule: each player values its own seeded coalitions, and the estimates pool."""

from functools import cached_property

import numpy as np

from ..games.game import Game
from ..rules import MAX_EVALUATIONS
from ..sample import Sample, Vector
from ..solutions.sampling import Membership, estimate_batch, plan_batches, trait_basis
from .rule import ShapleyOrCore, SharingRule
from .split import Outcome, Split

# Ten pairs of coalitions for each size, so that each has a variance, and as many again to share.
MIN_EVALUATIONS_PER_MEMBER = 20


class SampledSplit(Split):
    """A share is a part of each payoff, of each payoff's variance, and of the game's scale.

    v(N) may be 0 in a game of large values, so `finish` raises `scale` to those that were drawn.
    """

    has_dense_shares = True

    def __init__(self, rule: SharingRule, game: Game, sample: Sample, tick: int) -> None:
        super().__init__(rule, game, sample, tick)
        self.share_length = 2 * self.size + 1
        self._pair_budget = (self.rules.evaluations - 1) // 2  # v(N) counts as one.

    @property
    def checked_by_peers(self) -> bool:
        return False

    def share(self, player: int) -> Vector:
        payoffs, variances = np.zeros(self.size), np.zeros(self.size)
        payoffs += self.total / self.size**2
        largest_value = 0.0
        # The longest batches move on by one player a tick.
        turn = (player + self.tick) % self.size
        for batch in plan_batches(self.size, self._pair_budget)[turn]:
            estimate = estimate_batch(self._values, self._traits, batch, self.tick)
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
        columns = self.sample.columns
        return trait_basis([columns[name] for name in self.game.columns], self.size)

    def _values(self, membership: Membership) -> Vector:
        return self.rules.sign * self.game.values(self.sample, membership)


class SampledRule(ShapleyOrCore):
    solutions = ("shapley",)
    split = SampledSplit
    samples = True

    def misfit(self) -> str | None:
        if self.serves_solution and self.game_class.subject == "coalitions":
            return "the peers of a table market hold only their own coalitions, so cannot sample"
        return super().misfit()

    def obstacle(self, member_count: int) -> str | None:
        evaluations = self.rules.evaluations
        least = MIN_EVALUATIONS_PER_MEMBER * member_count
        if evaluations < least:
            return (
                f"evaluations = {evaluations} is too few to sample the Shapley value of "
                f"{member_count:,} members; set `evaluations` to {least} or more"
            )
        if evaluations > MAX_EVALUATIONS:
            return (
                f"evaluations = {evaluations} is more than the peers can hold; "
                f"set `evaluations` to {MAX_EVALUATIONS} or fewer"
            )
        return None

    def aim(self) -> str:
        aim = f"the Shapley value, estimated from {self.rules.evaluations:,} coalitions a tick"
        is_exact = self.rules.tracking.method == "exact"
        return f"{aim} with a standard error for each member" if is_exact else aim
