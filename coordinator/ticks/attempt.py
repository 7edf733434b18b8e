"""One job, as the coordinator sees it: whom it waits for, and what they have reported."""

import zlib
from collections.abc import Set
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from msgspec.structs import replace

from ...protocol.rules import MAX_TABLE_PLAYERS
from ...protocol.wire.messages import Report
from ...protocol.wire.packing import MalformedError
from ..ledger.records import Reports, Tick

# Relative to the game's scale. Peers on different processors may round differently.
AGREEMENT = 1e-9


@dataclass
class Attempt:
    job: int
    tick: Tick
    present: Set[str]
    awaited: Set[str]
    reports: Reports = field(default_factory=dict)
    unjudged: bool = False
    """A report has come in since the attempt was last looked at."""
    failed: bool = False

    def take(self, member: str, report: Report) -> None:
        self._check(report)
        known = self.reports.get(member)
        if member in self.awaited and (known is None or report.version > known.version):
            self.reports[member] = report
            self.unjudged = True

    @cached_property
    def absent(self) -> tuple[int, ...]:
        return tuple(i for i, name in enumerate(self.tick.members) if name not in self.present)

    @property
    def complete(self) -> bool:
        return len(self.reports) == len(self.awaited)

    def agreed(self) -> bool:
        reports = self.reports.values()
        answers = np.array([report.payoffs for report in reports])
        epsilons = [report.epsilon for report in reports]
        gap = max(np.ptp(answers, axis=0).max(), max(epsilons) - min(epsilons))
        return gap <= AGREEMENT * max(np.abs(answers).max(), *(r.scale for r in reports))

    def evidence(self) -> Reports:
        """The reports in the members' order, less what tells an auditor nothing."""
        checksums = {
            share.player: zlib.crc32(share.vector.data)
            for report in self.reports.values()
            for share in report.shares
        }
        kept = {}
        for member in filter(self.reports.__contains__, self.tick.members):
            report = self.reports[member]
            odd = (h for h in report.receipts if checksums.get(h.player, h.checksum) != h.checksum)
            large = len(report.payoffs) > MAX_TABLE_PLAYERS and report.checkpoint is None
            kept[member] = replace(
                report,
                receipts=tuple(odd),
                payoffs=report.payoffs[:0] if large else report.payoffs,
                standard_errors=None,
            )
        return kept

    def _check(self, report: Report) -> None:
        assert self.tick.sample is not None  # A skipped tick gets no job.
        players, members = len(self.tick.sample.players), len(self.tick.members)
        vectors = [(report.payoffs, players), (report.standard_errors, players)]
        if checkpoint := report.checkpoint:
            vectors += [(checkpoint.proposal, members), (checkpoint.memory, members)]
        if (
            any(vector is not None and len(vector) != length for vector, length in vectors)
            or any(share.player >= players for share in report.shares)
            or any(claim.mask >> players or claim.owner >= players for claim in report.claims)
            or any(h.player >= players or h.via >= members for h in report.receipts)
            or any(member >= members for member in report.silent)
            or max(len(report.shares), len(report.receipts)) > players
            or report.epsilon < 0
        ):
            raise MalformedError("a report that does not fit its job")
