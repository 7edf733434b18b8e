"""Which tick comes next: those that are in the ledger but not settled, then the feed's new ones."""

import logging
import math
from collections import deque
from collections.abc import Callable, Iterable
from typing import Protocol

from ..ledger.differences import sample_differences
from ..ledger.records import Event, Reading, Tick, iso_time, to_microseconds
from ..ledger.samples import among
from ..ledger.writer import LedgerWriter

log = logging.getLogger(__name__)

MakeTick = Callable[[int, Reading], Tick]
"""Gives a reading its number, and the members and rules of its day."""


class Source(Protocol):
    @property
    def finished(self) -> bool: ...

    @property
    def wake_at_s(self) -> float: ...

    def pop(self, now_s: float) -> Reading | None: ...


class Replay:
    """A source whose readings are all at hand."""

    wake_at_s = math.inf

    def __init__(self, readings: Iterable[Reading]) -> None:
        self._readings = iter(readings)
        self._next = next(self._readings, None)

    @property
    def finished(self) -> bool:
        return self._next is None

    def pop(self, now_s: float) -> Reading | None:
        reading, self._next = self._next, next(self._readings, None)
        return reading


class Intake:
    def __init__(self, ledger: LedgerWriter, source: Source, make_tick: MakeTick) -> None:
        self.source = source
        self.next_number = ledger.tick_count()
        self._ledger = ledger
        self._make_tick = make_tick
        self._unsettled = deque(ledger.unsettled())
        self._newest = ledger.newest_tick()

    @property
    def finished(self) -> bool:
        return not self._unsettled and self.source.finished

    def unsettled(self) -> Tick | None:
        return self._ledger.tick(self._unsettled.popleft()) if self._unsettled else None

    def fresh(self, now_s: float) -> Tick | None:
        """The feed's next new reading, numbered and added to the ledger."""
        while reading := self.source.pop(now_s):
            if self._newest is None or to_microseconds(reading.time) >= self._newest.end_us:
                tick = self._make_tick(self.next_number, reading)
                self._ledger.add_tick(tick)
                self._note_roster(tick)
                self._newest, self.next_number = tick, tick.number + 1
                return tick
            self._note_late(reading)
        return None

    def _note_late(self, reading: Reading) -> None:
        """A live feed may start again from its beginning; only a change is worth a word."""
        change = "it is new"
        if known := self._ledger.tick_at(reading.time):
            sample = among(reading.sample, known.members)
            stored = among(known.sample, sample.players if sample else ())
            change = next((one.text for one in sample_differences(stored, sample)), "")
        if change:
            time = iso_time(reading.time)
            log.warning("%s came too late, and is kept for a revision: %s", time, change)

    def _note_roster(self, tick: Tick) -> None:
        if self._newest and self._newest.members != tick.members:
            members = set(tick.members)
            for name in sorted(members.symmetric_difference(self._newest.members)):
                kind = "joined" if name in members else "left"
                self._ledger.add_event(Event(tick.number, kind, name))
