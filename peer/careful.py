"""A careful job: the `exact` method again, after a quick job went wrong, to find out who lies.

The peer works the whole tick out for itself. It holds each signed message against that, keeps the
first false one for its report, and passes on its own figures in place of what it was told. It needs
nobody else to finish, so a neighbour gains nothing by keeping silent.
"""

from collections.abc import Iterator

from msgspec.structs import replace

from ..protocol.checks.falsehoods import Judge
from ..protocol.checks.statements import MOST_ACCUSED_BYTES, Testimony
from ..protocol.checks.working import BLATANT
from ..protocol.wire.messages import (
    COORDINATOR,
    Accusation,
    Claims,
    Gossip,
    Send,
    Share,
    Shares,
    Sum,
)
from ..protocol.wire.packing import MalformedError, pack
from .job import STALLS_BEFORE_GOING_ALONE, JobView
from .pooling import pool_for


class CarefulTracker:
    def __init__(self, view: JobView, versions: Iterator[int]) -> None:
        assert view.job.care is not None
        self._view, self._versions = view, versions
        self._keys, self._working = view.job.care.keys, view.working
        self._judge = Judge(self._working, view, view.digest, BLATANT)
        self._pool = pool_for(view)
        self._accusation: Accusation | None = None
        self._unsent = view.spread(self._working.claims)
        self._report: list[Send] = []
        self._stalls = 0
        self.progress = 0

    def receive(self, member: int, message: Gossip) -> None:
        if not isinstance(message, Shares | Sum | Claims):
            raise MalformedError("not a message of this method")
        if len(pack(message)) > MOST_ACCUSED_BYTES:
            raise MalformedError("a message too large to enclose in a report")
        statement = Testimony(member, self._view.me, message)
        if not statement.is_signed_by(self._keys[member], self._view.digest):
            raise MalformedError("a message of a careful job that is not signed for it")
        if self._accusation is None and self._judge.untruth(statement):
            self._accusation, self._report = Accusation(member, message), []
        if not isinstance(message, Claims):
            self._pool.receive(member, self._in_our_figures(member, message))

    def advance(self) -> list[Send]:
        sends, self._unsent = self._unsent + self._pool.advance(), []
        is_stuck = self._stalls >= STALLS_BEFORE_GOING_ALONE
        if not self._report and (self._pool.total() is not None or self._accusation or is_stuck):
            report = self._working.report(self._view.job.job, next(self._versions))
            report = replace(report, shares=self._view.shares, accusation=self._accusation)
            self._report = [(COORDINATOR, report)]
            sends += self._report
        self.progress = self._pool.progress + bool(self._report)
        return sends

    def retry(self, now_s: float) -> list[Send]:
        self._stalls += 1
        return self._report or self.advance() or self._pool.retry()

    def _in_our_figures(self, member: int, message: Shares | Sum) -> Shares | Sum:
        if isinstance(message, Shares):
            players = (share.player for share in message.shares)
            known = filter(self._view.worker_of.__contains__, players)
            return replace(message, shares=tuple(Share(p, self._working.share(p)) for p in known))
        players = self._view.summed(member, self._view.me)
        if message.vector is None or players is None:
            return message
        return replace(message, vector=self._working.sum_of(players))
