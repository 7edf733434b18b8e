"""A peer that cheats in its own favour, so that one can watch it be caught.

Liars collude: while one lies it checks nothing, and gives no other liar away.
"""

from collections.abc import Iterator, Sequence
from functools import partial

from ...peer.agent import Agent
from ...peer.job import JobView
from ...peer.workload import View
from ...protocol.sample import Vector
from ...protocol.solutions.cuts import BoundingSet, Cut
from ...protocol.splits.split import Outcome, Split
from ...protocol.wire.messages import Job, Message, Send
from ...protocol.wire.sealed import SealedJob
from .plan import Lie
from .sealed_tales import SealedStoryteller
from .tales import Storyteller, favouring


def corrupt(agent: Agent, lies: Sequence[Lie]) -> None:
    lies = [lie for lie in lies if lie.node == agent.name]
    if not lies:
        return
    honest, take = agent.splitter, agent.receive
    storyteller, sealed_storyteller = Storyteller(), SealedStoryteller()

    def due(job: Job | SealedJob) -> Iterator[Lie]:
        return (lie for lie in lies if lie.at_tick <= job.tick < lie.at_tick + lie.for_ticks)

    def splitter(job: Job | SealedJob) -> Split:
        split = honest(job)
        for lie in due(job) if isinstance(job, Job) else ():
            players = job.sample.players
            place = players.index(agent.name) if agent.name in players else None
            split = _LyingSplit(split, place, lie)
        return split

    def teller(view: View, sends: list[Send]) -> list[Send]:
        if isinstance(view, JobView):
            storyteller.remember(view, sends)
            tell = partial(storyteller.tell, view=view)
        else:
            sealed_storyteller.remember(view, sends)
            tell = partial(sealed_storyteller.tell, view=view)
        for lie in due(view.job):
            sends = tell(lie, sends=sends)
        return sends

    def receive(sender: str, message: Message, now_s: float) -> None:
        storyteller.overhear(sender, message)
        take(sender, message, now_s)

    agent.splitter, agent.teller, agent.receive = splitter, teller, receive


class _LyingSplit(Split):
    def __init__(self, honest: Split, liar: int | None, lie: Lie) -> None:
        super().__init__(honest.rule, honest.game, honest.sample, honest.tick)
        self.scale = honest.scale
        self.share_length, self.bargains = honest.share_length, honest.bargains
        self.has_dense_shares = honest.has_dense_shares
        self._honest, self._liar, self._about = honest, liar, lie.about
        self._gain = lie.by * (honest.scale or 1.0)

    @property
    def unit(self) -> float:
        return self._honest.unit

    @property
    def checked_by_peers(self) -> bool:
        return False

    def share(self, player: int) -> Vector:
        share = self._honest.share(player)
        self.scale = self._honest.scale
        return self._favouring(share) if player == self._liar else share

    def pooled(self) -> Vector | None:
        pooled = self._honest.pooled()
        return None if pooled is None else self._favouring(pooled)

    def _favouring(self, vector: Vector) -> Vector:
        if self._about != "contribution" or self._liar is None:
            return vector
        return favouring(vector, self._liar, self.size, self._gain)

    def finish(self, pooled: Vector) -> Outcome:
        return self._honest.finish(pooled)

    def bounding_set(self, players: Sequence[int]) -> BoundingSet:
        honest = self._honest.bounding_set(players)
        if self._about == "cut" and self._liar is not None and self.size > 1:
            return _FalseClaim(honest, self._liar, self._gain)
        return honest


class _FalseClaim:
    """Claims that the liar could do better alone, and raises the claim whenever it is outdone."""

    def __init__(self, honest: BoundingSet, liar: int, gain: float) -> None:
        self._honest, self._liar, self._gain = honest, liar, gain
        self._claim: Cut | None = None

    def violated(self, payoffs: Vector, slack: float, limit: int) -> list[Cut]:
        paid = float(payoffs[self._liar])
        rounding = 1e-6 * self._gain + 1e-10 * float(abs(payoffs).max())
        if self._claim is None or paid + slack > self._claim.value + rounding:
            self._claim = Cut(1 << self._liar, paid + slack + self._gain)
        if paid < self._claim.value - slack:
            return [self._claim]
        return self._honest.violated(payoffs, slack, limit)
