"""Which tick comes next: those that a stopped run left unsettled, then the feed's new ones."""

import logging
import math
from collections.abc import Iterable
from typing import Protocol

from ..ledger.records import Event, Reading, Tick, iso_time
from ..ledger.resume import Difference, difference
from ..ledger.writer import LedgerWriter

log = logging.getLogger(__name__)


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
    def __init__(self, ledger: LedgerWriter, source: Source, members: tuple[str, ...]) -> None:
        self.source = source
        self.next_number = ledger.tick_count()
        self._ledger = ledger
        self._members = members
        self._unsettled = ledger.next_unsettled(-1)
        self._resumed_at = self.next_number
        newest = ledger.newest_tick()
        self._newest_time = newest.time if newest else None
        self._roster = newest.members if newest else members

    @property
    def finished(self) -> bool:
        return self._unsettled is None and self.source.finished

    def unsettled(self) -> Tick | None:
        if self._unsettled is None:
            return None
        tick = self._ledger.tick(self._unsettled)
        following = self._ledger.next_unsettled(self._unsettled)
        stale = following is not None and following < self._resumed_at
        self._unsettled = following if stale else None
        return tick

    def fresh(self, now_s: float) -> Tick | None:
        """The feed's next new reading, numbered and added to the ledger."""
        while reading := self.source.pop(now_s):
            if self._newest_time is None or reading.time > self._newest_time:
                number, self._newest_time = self.next_number, reading.time
                tick = Tick(
                    number,
                    reading.time,
                    self._members,
                    reading.sample,
                    reading.skip_reason,
                    rules=self._ledger.rules,
                )
                self._ledger.add_tick(tick)
                self._note_roster(number)
                self.next_number += 1
                return tick
            # A live feed may start again from its beginning; only a change is worth a word.
            known = self._ledger.tick_at(reading.time)
            change = difference(known, reading, self._members) if known else Difference("it is new")
            if change:
                time = iso_time(reading.time)
                log.warning("%s came too late and is left out: %s", time, change.text)
        return None

    def _note_roster(self, number: int) -> None:
        if self._roster != self._members:
            for name in sorted(set(self._roster) ^ set(self._members)):
                kind = "joined" if name in self._members else "left"
                self._ledger.add_event(Event(number, kind, name))
            self._roster = self._members
