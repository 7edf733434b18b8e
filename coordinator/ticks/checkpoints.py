"""The tracking peers' state between ticks. Each gets back only what it reported itself."""

from collections.abc import Set

from ...protocol.wire.messages import Checkpoint
from ..ledger.records import Reports
from ..ledger.writer import LedgerWriter


class Checkpoints:
    def __init__(self, incremental: bool) -> None:
        self._incremental = incremental
        self._members: tuple[str, ...] = ()
        self._saved: dict[str, Checkpoint] = {}

    def save(self, members: tuple[str, ...], reports: Reports, *, complete: bool) -> None:
        if self._incremental or members != self._members:
            self._members, self._saved = members, {}
        # Incremental proposals add up rightly only as a set, and only if no exchange was one-sided.
        if self._incremental and (not complete or any(r.silent for r in reports.values())):
            return
        self._saved |= {name: r.checkpoint for name, r in reports.items() if r.checkpoint}

    def get(self, name: str, members: tuple[str, ...], present: Set[str]) -> Checkpoint | None:
        if members != self._members or (self._incremental and present != self._saved.keys()):
            return None
        return self._saved.get(name)


def restore_checkpoints(ledger: LedgerWriter, checkpoints: Checkpoints) -> None:
    """Replay each member's last report, oldest first."""
    for number in ledger.last_reported_ticks():
        tick = ledger.tick(number)
        assert tick is not None
        for settlement in ledger.revisions(number):
            complete = settlement.status == "final"
            checkpoints.save(tick.members, ledger.reports(settlement), complete=complete)
