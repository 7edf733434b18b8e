"""The `exact` method: pool the shares, then, for the core, bargain from the result.

This is a quick job. Gossip is neither signed nor checked as it comes, but a peer that can check
the answer reports none that fails. So peers who all agree are right, if one of them is honest.
"""

from collections.abc import Iterator

import numpy as np

from ..protocol.checks.working import CLOSE
from ..protocol.sample import Vector
from ..protocol.splits.split import Outcome
from ..protocol.wire.messages import COORDINATOR, Claims, Gossip, Report, Send
from .bargain import Bargain
from .job import STALLS_BEFORE_GOING_ALONE, DoubtError, JobView
from .pooling import pool_for


class ExactTracker:
    def __init__(self, view: JobView, versions: Iterator[int]) -> None:
        self._view = view
        self._versions = versions
        self._checks = view.split.checked_by_peers
        self._pool = pool_for(view)
        self._bargain = Bargain(view) if view.split.bargains else None
        self._outcome: Outcome | None = None
        self._announcement: list[Send] = []
        self._announced = 0
        self._stalls: int | None = 0
        """Since the last announcement; None if that had a report."""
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
            self._outcome = self._checked(pooled)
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
        if self._outcome is None:
            return self._pool.retry()
        if self._bargain and self._stalls is not None:
            self._stalls += 1
            if self._stalls == STALLS_BEFORE_GOING_ALONE:
                self._bargain.go_alone()
                return self.advance()
        return self._announcement

    def _checked(self, pooled: Vector) -> Outcome:
        view = self._view
        outcome = view.split.finish(pooled)
        if self._checks and len(pooled):
            gap = np.abs(outcome.payoffs - view.working.outcome.payoffs).max()
            if not gap <= CLOSE * view.split.unit:
                raise DoubtError("the pooled shares differ from what the data gives")
        return outcome

    def _announce(self, outcome: Outcome) -> list[Send]:
        """The claims behind our point for the neighbours, and our answer for the coordinator."""
        view, bargain = self._view, self._bargain
        point = bargain.point if bargain else None
        claims = bargain.binding if bargain else ()
        neighbours = view.graph(view.job.tick)[view.me] if claims else ()
        gossip = Claims(view.job.job, claims)
        sends = [view.to(other, gossip) for other in neighbours]
        if bargain and self._checks and not bargain.is_stable():
            self._stalls = 0
            return sends
        self._stalls = None
        report = Report(
            view.job.job,
            next(self._versions),
            payoffs=point.payoffs if point else outcome.payoffs,
            scale=view.split.unit,
            epsilon=point.epsilon if point else 0.0,
            standard_errors=outcome.standard_errors,
            error_estimate=outcome.error_estimate,
            shares=view.shares,
            claims=claims,
        )
        return [*sends, (COORDINATOR, report)]
