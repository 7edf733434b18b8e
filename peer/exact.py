"""The `exact` method: pool the shares, then, for the core, bargain from the result.

This is a quick job. Gossip is neither signed nor checked as it comes, but a peer that can check
the answer reports none that fails. So peers who all agree are right, if one of them is honest.
"""

from collections.abc import Iterator

import numpy as np

from ..protocol.checks.working import CLOSE
from ..protocol.splits.split import Outcome
from ..protocol.wire.messages import COORDINATOR, Claims, Gossip, Report, Send
from .bargain import Bargain
from .job import STALLS_BEFORE_GOING_ALONE, JobView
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
        self._doubts = False
        """It then only passes shares on, so that others can finish and show their hands."""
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
        if not self._doubts and (news := self._news()) is not None:
            self._announcement = news
            self._announced += 1
            sends += news
        self.progress = self._pool.progress + self._announced
        return sends

    def retry(self, now_s: float) -> list[Send]:
        if self._doubts:
            return self._announcement
        if self._outcome is None:
            return self._pool.retry()
        if self._bargain and self._stalls is not None:
            self._stalls += 1
            if self._stalls == STALLS_BEFORE_GOING_ALONE:
                self._bargain.go_alone()
                return self.advance()
        return self._announcement

    def _news(self) -> list[Send] | None:
        bargain, is_new = self._bargain, False
        if bargain and bargain.was_lied_to:
            return self._doubt("a claim that it was told is not what the data gives")
        if self._outcome is None:
            if (pooled := self._pool.total()) is None:
                return None
            self._outcome, is_new = self._view.split.finish(pooled), True
            if self._checks and len(pooled) and not self._is_right(self._outcome):
                return self._doubt("the pooled shares are not what the data gives")
        if bargain:
            is_new = bargain.improve(self._outcome.payoffs)
        return self._announce(self._outcome) if is_new else None

    def _is_right(self, outcome: Outcome) -> bool:
        gap = np.abs(outcome.payoffs - self._view.working.outcome.payoffs).max()
        return gap <= CLOSE * self._view.split.unit

    def _doubt(self, reason: str) -> list[Send]:
        self._doubts = True
        return [self._view.doubt(reason)]

    def _announce(self, outcome: Outcome) -> list[Send]:
        """The claims behind our point for the neighbours, and our answer for the coordinator."""
        view, bargain = self._view, self._bargain
        point = bargain.point if bargain else None
        claims = bargain.binding if bargain else ()
        sends = view.spread(claims)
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
