"""One job, as the coordinator sees it: whom it waits for, and what they have reported."""

from collections.abc import Mapping, Set
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from msgspec.structs import replace

from ...protocol.checks.working import CLOSE
from ...protocol.rules import MAX_TABLE_PLAYERS
from ...protocol.wire.messages import Claim, Failure, Job, Report
from ...protocol.wire.packing import MalformedError
from ...protocol.wire.roles import Roles
from ...protocol.wire.sealed import SealedReport
from ..ledger.records import Reports, Tick


@dataclass
class Attempt:
    job: Job
    """With the whole sample."""
    tick: Tick
    keys: Mapping[str, bytes]
    """Who takes part, and with what signing key."""
    awaited: Set[str]
    reports: Reports = field(default_factory=dict)
    failures: dict[str, Failure] = field(default_factory=dict)
    unjudged: bool = False
    """Something has come in since the attempt was last looked at."""
    unexamined: set[str] = field(default_factory=set)
    """Whose newest report has not been searched for lies."""

    @property
    def number(self) -> int:
        return self.job.job

    @cached_property
    def roles(self) -> Roles:
        return Roles(self.job)

    def take(self, member: str, answer: Report | SealedReport | Failure) -> None:
        if isinstance(answer, SealedReport):
            raise MalformedError("a sealed report on a public job")
        if isinstance(answer, Failure):
            self.unjudged |= member not in self.failures
            self.failures[member] = answer
            return
        self._check(member, answer)
        known = self.reports.get(member)
        # A member who does not play has no say, but may have been lied to.
        is_heard = member in self.awaited or answer.accusation is not None
        if is_heard and (known is None or answer.version > known.version):
            self.reports[member] = answer
            self.unexamined.add(member)
            self.unjudged = True

    @property
    def silent(self) -> Set[str]:
        return self.awaited - self.reports.keys()

    @property
    def complete(self) -> bool:
        return len(self.reports) >= len(self.awaited) and not self.silent

    @property
    def is_doubted(self) -> bool:
        """A peer that checks fails a quick job when it is lied to, too."""
        return self.job.care is None and any(map(self.keys.get, self.failures))

    def in_order(self) -> list[Report]:
        return [self.reports[name] for name in self.tick.members if name in self.reports]

    def agreed(self) -> bool:
        """On every figure, as closely as the strictest asks: a liar would like more room."""
        reports = self.in_order()
        if len({(r.standard_errors is None, r.error_estimate is None) for r in reports}) > 1:
            return False
        rows = [
            np.array([r.payoffs for r in reports]),
            np.array([r.standard_errors for r in reports if r.standard_errors is not None] or [0]),
            np.array([(r.epsilon, r.error_estimate or 0.0) for r in reports]),
        ]
        gap = max(np.ptp(figures, axis=0).max() for figures in rows)
        return gap <= CLOSE * min(report.scale for report in reports)

    def evidence(self) -> Reports:
        """The reports in the members' order, less what tells an auditor nothing.

        Under `exact` a `Catch` is the evidence of a lie. What a report says that others said is
        left out, as it could be made up to blame them. In a large market the shares would be n²
        figures, which the audit works out again anyway.
        """
        is_exact = self.tick.rules.tracking.method == "exact"
        if is_exact and len(self.job.sample.players) > MAX_TABLE_PLAYERS:
            return {}
        kept = {}
        for member in filter(self.reports.__contains__, self.tick.members):
            report = self.reports[member]
            kept[member] = replace(
                report,
                standard_errors=None,
                claims=self._own_claims(member, report) if is_exact else report.claims,
                receipts=(),
                accusation=None,
                signature=b"",
            )
        return kept

    def _own_claims(self, member: str, report: Report) -> tuple[Claim, ...]:
        """A peer of the first release would hold one that was forged in its name."""
        players = self.job.sample.players
        return tuple(c for c in report.claims if players[c.owner] == member and self.keys[member])

    def _check(self, member: str, report: Report) -> None:
        players, members = len(self.job.sample.players), len(self.job.members)
        is_brief = self.job.brief and len(report.payoffs) < players
        stated = len(self.roles.duties_of[self.roles.index[member]]) if is_brief else players
        vectors = [(report.payoffs, stated), (report.standard_errors, players)]
        if checkpoint := report.checkpoint:
            vectors += [(checkpoint.proposal, members), (checkpoint.memory, members)]
        if (
            any(vector is not None and len(vector) != length for vector, length in vectors)
            or any(share.player >= players for share in report.shares)
            or any(claim.mask >> players or claim.owner >= players for claim in report.claims)
            or any(h.player >= players or h.via >= members for h in report.receipts)
            or any(other >= members for other in report.silent)
            or max(len(report.shares), len(report.receipts)) > players
            or report.epsilon < 0
        ):
            raise MalformedError("a report that does not fit its job")
