"""What this peer itself worked out, to hold the coordinator's receipts against.

A receipt shows what was settled. Only this shows that it is what the peers agreed on.
"""

import logging
from collections.abc import Iterable

from ...protocol.checks.working import FALSE, LEAST_UNIT
from ...protocol.receipts.entries import LogEntry, MemberLine, TickHeading, figures_of
from ...protocol.wire.messages import Message, Report, Send
from ...protocol.wire.sealed import SealedReport
from ..job import JobView
from ..sealed import SealedView
from .store import Discrepancy

log = logging.getLogger(__name__)

# A receipt comes within a few heartbeats, but a replay may be thousands of ticks ahead.
_MOST_REMEMBERED = 20_000


class Witness:
    def __init__(self) -> None:
        self._found: dict[tuple[int, int], tuple[float, float]] = {}
        """By tick and version: our payoff, and how far rounding may take it."""
        self._warnings = 0

    def watch(self, view: JobView | SealedView, sends: list[Send]) -> None:
        for _, report in sends:
            if found := _own_answer(view, report):
                payoff, scale = found
                self._found[view.job.tick, view.job.version] = (
                    payoff,
                    FALSE * max(scale, LEAST_UNIT),
                )
                if len(self._found) > _MOST_REMEMBERED:
                    del self._found[next(iter(self._found))]

    def discrepancies(
        self, opened: Iterable[tuple[LogEntry, list[MemberLine]]]
    ) -> list[Discrepancy]:
        found = []
        for entry, lines in opened:
            heading = entry.heading
            if not (isinstance(heading, TickHeading) and heading.status == "final" and lines):
                continue
            if ours := self._found.pop((heading.tick, heading.version), None):
                paid, (due, allowed) = (figures_of(lines) or {}).get("payoff") or 0.0, ours
                if abs(paid - due) > allowed:
                    found.append(Discrepancy(heading.tick, heading.version, paid, due))
                    self._warn(found[-1])
        return found

    def _warn(self, discrepancy: Discrepancy) -> None:
        self._warnings += 1
        if self._warnings.bit_count() == 1:  # Ever more rarely.
            log.warning("In %s Ask for the ledger, and run `fairtick audit`.", discrepancy)


def _own_answer(view: JobView | SealedView, report: Message) -> tuple[float, float] | None:
    """Our payoff, and its scale. An answer that we could not check may be a liar's."""
    split = view.split
    if isinstance(view, SealedView):
        # If this one is a liar's, a dispute follows, and our answer to that takes its place.
        if not isinstance(report, SealedReport):
            return None
        prices = sum(map(abs, split.sample.shared.values()))
        return report.payoff, view.split.volume_kwh(view.totals) * prices + abs(report.payoff)
    is_checked = split.rules.tracking.method == "exact" and split.checked_by_peers
    if isinstance(report, Report) and is_checked and view.me in view.member_of:
        return split.rules.sign * float(report.payoffs[view.member_of.index(view.me)]), report.scale
    return None
