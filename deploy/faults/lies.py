"""A peer that cheats in its own favour, so that one can watch the audit find it."""

from collections.abc import Sequence

from ...peer.agent import Agent
from ...protocol.sample import Vector
from ...protocol.solutions.cuts import BoundingSet, Cut
from ...protocol.splits.split import Outcome, Split
from ...protocol.wire.messages import Job
from .plan import Lie


def corrupt(agent: Agent, lies: Sequence[Lie]) -> None:
    honest = agent.splitter

    def splitter(job: Job) -> Split:
        split = honest(job)
        for lie in lies:
            due = lie.at_tick <= job.tick < lie.at_tick + lie.for_ticks
            if due and lie.node == agent.name and agent.name in job.sample.players:
                split = _LyingSplit(split, job.sample.players.index(agent.name), lie)
        return split

    agent.splitter = splitter


class _LyingSplit(Split):
    def __init__(self, honest: Split, liar: int, lie: Lie) -> None:
        self.size, self.total, self.scale = honest.size, honest.total, honest.scale
        self.share_length, self.bargains = honest.share_length, honest.bargains
        self._honest, self._liar, self._about = honest, liar, lie.about
        self._gain = lie.by * (honest.scale or 1.0)

    def share(self, player: int) -> Vector:
        share = self._honest.share(player).copy()
        self.scale = self._honest.scale
        if self._about == "contribution" and player == self._liar and len(share) >= self.size:
            # Taken from the others in equal parts, so that the total gives nothing away.
            share[: self.size] -= self._gain / self.size
            share[player] += self._gain
        elif self._about == "contribution" and player == self._liar:
            share += self._gain  # It holds sums, and no payoffs.
        return share

    def finish(self, pooled: Vector) -> Outcome:
        return self._honest.finish(pooled)

    def bounding_set(self, players: Sequence[int]) -> BoundingSet:
        honest = self._honest.bounding_set(players)
        if self._about == "cut" and self.size > 1:
            return _FalseClaim(honest, self._liar, self._gain)
        return honest


class _FalseClaim:
    """Claims that the liar could do better alone, and raises the claim whenever it is outdone."""

    def __init__(self, honest: BoundingSet, liar: int, gain: float) -> None:
        self._honest, self._liar, self._gain = honest, liar, gain
        self._claim: Cut | None = None

    def violated(self, payoffs: Vector, slack: float, limit: int) -> list[Cut]:
        paid = float(payoffs[self._liar])
        if self._claim is None or paid + slack > self._claim.value + 1e-6 * self._gain:
            self._claim = Cut(1 << self._liar, paid + slack + self._gain)
        if paid < self._claim.value - slack:
            return [self._claim]
        return self._honest.violated(payoffs, slack, limit)
