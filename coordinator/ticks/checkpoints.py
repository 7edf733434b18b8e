"""The tracking peers' state between ticks. Each gets back only what it reported itself."""

from collections.abc import Set

from ...protocol.rules import Tracking
from ...protocol.wire.messages import Checkpoint
from ..ledger.records import Reports, Tick
from ..ledger.writer import LedgerWriter


class Checkpoints:
    def __init__(self) -> None:
        self._setting: object = None
        self._saved: dict[str, Checkpoint] = {}

    def save(self, tick: Tick, reports: Reports, *, complete: bool) -> None:
        incremental = _is_incremental(tick)
        if incremental or _setting(tick) != self._setting:
            self._setting, self._saved = _setting(tick), {}
        # Incremental proposals add up rightly only as a set, and only if no exchange was one-sided.
        if incremental and (not complete or any(r.silent for r in reports.values())):
            return
        for name, report in reports.items():
            # Two names in an old tick may have become one member since.
            if report.checkpoint and len(report.checkpoint.proposal) == len(tick.members):
                self._saved[name] = report.checkpoint

    def get(self, name: str, tick: Tick, present: Set[str]) -> Checkpoint | None:
        if not self._saved or _setting(tick) != self._setting:
            return None
        is_broken = _is_incremental(tick) and present != self._saved.keys()
        return None if is_broken else self._saved.get(name)


def restore_checkpoints(ledger: LedgerWriter, checkpoints: Checkpoints) -> None:
    """Replay each member's last report from before the first tick to settle, oldest first."""
    first = next(map(ledger.tick, ledger.unsettled()), None)
    for number in ledger.last_reported_ticks(first and first.time):
        tick = ledger.tick(number)
        assert tick is not None
        for settlement in ledger.revisions(number):
            if settlement.version == tick.version:
                complete = settlement.status == "final"
                checkpoints.save(tick, ledger.reports(settlement), complete=complete)


def _setting(tick: Tick) -> tuple[tuple[str, ...], str, Tracking]:
    """A state is of use only while these stay the same."""
    return tick.members, tick.rules.solution, tick.rules.tracking


def _is_incremental(tick: Tick) -> bool:
    return tick.rules.tracking.method == "incremental"
