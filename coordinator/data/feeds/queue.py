"""The ticks of a live feed that are still being filled, and when each one's time is up.

Ticks leave in order of time, so one line from a meter whose clock is far ahead would make
everyone else's lines late. A tick that leaps ahead therefore has no deadline, until most members
confirm it, the feed catches up with it, or the feed goes on from it and not from where it was.
"""

import math
from bisect import insort
from collections.abc import Iterable
from dataclasses import dataclass, field

# So far ahead of the last tick, in steps of the feed, a tick is a leap.
_STEPS_OF_A_LEAP = 4


@dataclass
class FillingTick:
    start_us: int
    members: set[str] = field(default_factory=set)
    """Those for whom it has a row."""
    size: int = 0
    due_s: float = math.inf
    overtaken: bool = False
    """Lines for earlier ticks have come since it leapt."""


class TickQueue:
    def __init__(self, deadline_s: float) -> None:
        self.deadline_s = deadline_s
        self.ticks: dict[int, FillingTick] = {}
        self.starts: list[int] = []
        self.size = 0
        self.released_us: int | None = None
        self.newest_us: int | None = None
        """Of the ticks that have had a deadline."""
        self.step_us: int | None = None
        self._leaps: list[FillingTick] = []

    @property
    def wake_at_s(self) -> float:
        return min((tick.due_s for tick in self.ticks.values()), default=math.inf)

    def add(self, start_us: int, names: Iterable[str], now_s: float, member_count: int) -> None:
        """Take note of one figure, about these members."""
        if (tick := self.ticks.get(start_us)) is None:
            tick = self.ticks[start_us] = FillingTick(start_us)
            insort(self.starts, start_us)
        tick.members.update(names)
        tick.size, self.size = tick.size + 1, self.size + 1
        for leap in self._leaps:
            if leap.start_us > tick.start_us:
                leap.overtaken = True
            elif leap.start_us < tick.start_us and not leap.overtaken:
                self._start_clock(leap, now_s)
        if tick.due_s == math.inf:
            if 2 * len(tick.members) > member_count or not self._is_leap(tick.start_us):
                self._start_clock(tick, now_s)
            elif all(leap is not tick for leap in self._leaps):
                self._leaps.append(tick)
        self._leaps = [leap for leap in self._leaps if leap.due_s == math.inf]

    def restart_clocks(self, now_s: float, count: int | None = None) -> None:
        """Give the newest `count` ticks, or all, their whole time again."""
        for start_us in self.starts[-(count or len(self.starts)) :]:
            if self.ticks[start_us].due_s < math.inf:
                self.ticks[start_us].due_s = now_s + self.deadline_s

    def is_overdue(self, tick: FillingTick, now_s: float) -> bool:
        """The oldest tick must not hold up later ones for want of a deadline."""
        is_waiting = tick.due_s == math.inf and tick.start_us == self.starts[0]
        return (self.wake_at_s if is_waiting else tick.due_s) <= now_s

    def release(self) -> None:
        tick = self.ticks.pop(self.starts.pop(0))
        self.size -= tick.size
        self.released_us = tick.start_us
        self._leaps = [leap for leap in self._leaps if leap is not tick]

    def _is_leap(self, start_us: int) -> bool:
        if self.newest_us is None or self.step_us is None:
            return False
        return start_us - self.newest_us > _STEPS_OF_A_LEAP * self.step_us

    def _start_clock(self, tick: FillingTick, now_s: float) -> None:
        tick.due_s = min(tick.due_s, now_s + self.deadline_s)
        if self.newest_us is None:
            self.newest_us = tick.start_us
        elif tick.start_us > self.newest_us:
            step_us = tick.start_us - self.newest_us
            self.step_us, self.newest_us = min(step_us, self.step_us or step_us), tick.start_us
