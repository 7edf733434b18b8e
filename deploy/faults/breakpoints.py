"""Holds the coordinator between two ticks while the faults that are due there strike."""

from collections.abc import Callable, Iterable

from ...coordinator.ledger.records import Event
from ...coordinator.ledger.writer import LedgerWriter
from .plan import Faults


class FaultBreakpoints:
    def __init__(
        self, faults: Faults, due: Iterable[int], ledger: LedgerWriter, ask: Callable[[int], object]
    ) -> None:
        """`ask` has the faults of a tick struck, and must lead to `release`."""
        self._faults = faults
        self._due = set(due)
        self._ledger = ledger
        self._ask = ask
        self._asked: int | None = None
        if faults.links:
            worst = max(quality.drop for quality in faults.links)
            ledger.add_event(Event(ledger.tick_count(), "links", "", f"up to {worst:.0%} lost"))

    def stops_at(self, tick: int) -> bool:
        return tick in self._due

    def reached(self, tick: int) -> None:
        if self._asked == tick:
            return
        self._asked = tick
        for outage in self._faults.outages:
            for node in outage.nodes if outage.at_tick == tick else ():
                self._ledger.add_event(Event(tick, outage.kind, node, outage.duration))
        for lie in self._faults.lies:
            if lie.at_tick == tick:
                self._ledger.add_event(Event(tick, "lie", lie.node, lie.label))
        self._ledger.commit()
        self._ask(tick)

    def release(self, tick: int) -> None:
        self._due.discard(tick)
