"""The `exact` method: pool the shares, then, for the core, bargain from the result."""

from collections.abc import Iterator

from ..protocol.rules import MAX_TABLE_PLAYERS
from ..protocol.splits.split import Outcome
from ..protocol.wire.messages import COORDINATOR, Claims, Gossip, Report, Send
from .bargain import Bargain
from .job import JobView
from .pooling import Flood, TreeSum


class ExactTracker:
    def __init__(self, view: JobView, versions: Iterator[int]) -> None:
        self._view = view
        self._versions = versions
        self._pool = Flood(view) if view.split.size <= MAX_TABLE_PLAYERS else TreeSum(view)
        self._bargain = Bargain(view) if view.split.bargains else None
        self._outcome: Outcome | None = None
        self._announcement: list[Send] = []
        self._announced = 0
        self.progress = 0

    def receive(self, member: int, message: Gossip) -> None:
        if self._bargain and isinstance(message, Claims):
            self._bargain.receive(message)
        else:
            self._pool.receive(member, message)

    def advance(self) -> list[Send]:
        sends = self._pool.advance()
        news = False
        if self._outcome is None and (pooled := self._pool.total()) is not None:
            self._outcome = self._view.split.finish(pooled)
            news = True
        if self._outcome is not None:
            if self._bargain:
                news = self._bargain.improve(self._outcome.payoffs)
            if news:
                self._announcement = self._announce(self._outcome)
                self._announced += 1
                sends += self._announcement
        self.progress = self._pool.progress + self._announced
        return sends

    def retry(self, now_s: float) -> list[Send]:
        return self._pool.retry() if self._outcome is None else self._announcement

    def _announce(self, outcome: Outcome) -> list[Send]:
        """Our answer for the coordinator, and the claims behind it for the neighbours."""
        view = self._view
        point = self._bargain.point if self._bargain else None
        claims = self._bargain.binding if self._bargain else ()
        report = Report(
            view.job.job,
            next(self._versions),
            payoffs=point.payoffs if point else outcome.payoffs,
            scale=view.split.scale,
            epsilon=point.epsilon if point else 0.0,
            standard_errors=outcome.standard_errors,
            error_estimate=outcome.error_estimate,
            shares=view.shares,
            claims=claims,
            receipts=tuple(self._pool.handovers),
        )
        neighbours = view.graph(view.job.tick)[view.me] if claims else ()
        gossip = Claims(view.job.job, claims)
        return [*(view.to(other, gossip) for other in neighbours), (COORDINATOR, report)]
