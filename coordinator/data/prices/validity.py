"""From when to when each row's price holds."""

import re
from datetime import timedelta
from typing import NamedTuple

import numpy as np

from ....protocol.errors import InputError
from ....protocol.sample import Vector
from ..errors import CellError, excerpt, quoted, settle_with
from ..series import Series
from ..tables.numbers import is_missing
from ..times.clock import DAY_US, HOUR_US, MINUTE_US, Times, offset_at_us, wall_time
from ..times.local_time import candidates
from ..times.stamps import Stamp, StampReader, clock_us, is_clock, is_range
from .price_file import PriceFile
from .units import PriceUnit

LONG_AGO_US = -(2**62)
LAPSED = np.inf
"""In place of a price that a regular list leaves out."""
_OPEN = 2**62
"""The end of a price that holds until the next."""
_NEVER = re.compile("9999|2999")


class Steps(NamedTuple):
    """When one series of prices changes, and what it changes to: NaN for none."""

    series: Series
    units: set[PriceUnit]
    """What it was written in."""
    starts: Times
    values: Vector
    kind: int = 0
    """The kind of day that it is for."""


class Validity:
    def __init__(self, file: PriceFile) -> None:
        reader, times = file.data.reader, file.data.times
        self.file, self.zone, self.layout = file, reader.zone.zone, reader.layout
        self._offset_us = reader.zone.offset_us
        clock_only = (times >= 0) & (times <= DAY_US)
        self.is_daily = bool(self.layout.time and clock_only.all())
        if self.layout.time and not self.is_daily and clock_only.any():
            path = file.table.path
            raise InputError(f"{path}: some rows have a date and others only a time of day")
        if file.calendar and self.layout.time and not self.is_daily:
            raise CellError(
                "rows with dates cannot also go by weekday or season; give times of day alone. If "
                "the days only repeat the dates, pass them over. "
                + settle_with("data", f"ignore = [{', '.join(map(quoted, file.day_columns))}]")
            )
        self._stamps = StampReader(
            reader.form, lambda: (self._end_text(row) for row in file.rows.values())
        )
        self._stamps.date_order = reader.stamps.date_order
        self.has_ends = bool(self.layout.time) and (
            file.by_month or any(map(self._end_text, file.rows.values()))
        )

    def steps(self, series: Series) -> tuple[Times, Vector]:
        times, values = series.times, series.values
        if not self.layout.time:
            return np.array([LONG_AGO_US]), values
        ends = self._ends(series) if self.has_ends else np.full(times.size, _OPEN)
        lines = series.lines
        if self.is_daily:
            times = np.concatenate([times - DAY_US, times, times + DAY_US])
            ends = np.concatenate(
                [np.where(ends == _OPEN, ends, ends + day) for day in (-DAY_US, 0, DAY_US)]
            )
            values, lines = np.tile(values, 3), np.tile(lines, 3)
        nexts = np.append(times[1:], _OPEN)
        for at in np.flatnonzero((ends > nexts) & (ends != _OPEN)):
            # As the clocks go back, "02:00 to 03:00" stands twice and is an hour each time.
            change_us = offset_at_us(times[at], self.zone) - offset_at_us(ends[at], self.zone)
            if self.is_daily or ends[at] - nexts[at] != change_us:
                raise InputError(
                    f"{series.path}, lines {lines[at]} and {lines[at + 1]}: the periods overlap, "
                    f"so {series.title} has two values. End the first where the second starts"
                )
        step_us = None if self.is_daily else _regular_step_us(times)
        if step_us and not self.has_ends:
            ends = times + step_us
        stops = np.flatnonzero(ends < nexts)
        gap = LAPSED if step_us and (ends - times <= step_us).all() else np.nan
        return np.insert(times, stops + 1, ends[stops]), np.insert(values, stops + 1, gap)

    def _end_text(self, row: list[str]) -> str:
        if self.file.end is not None:
            text = row[self.file.end]
            return "" if is_missing(text) or _NEVER.search(text.partition(":")[0]) else text
        text = row[self.layout.time[-1]]
        if not is_range(text):
            return ""
        return re.split(
            r" (?:[-–]|to|bis) |/(?=[0-9]{4}-)" if " " in text or "T" in text else "[-–/]", text
        )[-1]

    def _ends(self, series: Series) -> Times:
        starts = series.times.tolist()
        ends = np.full(len(starts), _OPEN)
        last_days: dict[int, int] = {}
        for at, start_us in enumerate(starts):
            text = self._end_text(self.file.rows[series.lines[at]])
            try:
                if not text:
                    if self.file.by_month and self.file.end is None:
                        ends[at] = self._after(start_us, _next_month(self._wall_us(start_us)))
                elif is_clock(text):
                    ends[at] = self._at_clock(start_us, _rounded_up(clock_us(text)))
                elif self.is_daily:
                    raise CellError(f"the end {excerpt(text)} has a date, and its start has none")
                elif self.file.by_month:
                    ends[at] = self._after(start_us, _next_month(self._stamps.read(text).wall_us))
                elif self._is_day(text, stamp := self._stamps.read(text)):
                    last_days[at] = stamp.wall_us
                else:
                    ends[at] = self._after(
                        start_us, stamp._replace(wall_us=_rounded_up(stamp.wall_us))
                    )
            except CellError as error:
                raise InputError(f"{series.place(at)}: {error}") from None
        extra_us = DAY_US if last_days and self._includes_last_day(series, last_days) else 0
        for at, day_us in last_days.items():
            try:
                ends[at] = self._after(starts[at], Stamp(day_us + extra_us))
            except CellError as error:
                raise InputError(f"{series.place(at)}: {error}") from None
        if (backwards := ends <= series.times).any():
            raise InputError(f"{series.place(backwards.argmax())}: the price ends before it starts")
        return ends

    def _is_day(self, text: str, stamp: Stamp) -> bool:
        """A workbook keeps a date as its midnight."""
        is_bare = ":" not in text or self.file.table.sheet is not None
        return is_bare and stamp.wall_us % DAY_US == 0 and stamp.offset_us is None

    def _includes_last_day(self, series: Series, last_days: dict[int, int]) -> bool:
        """An end of 30 June includes that day, unless the next price starts on it."""
        starts = [self._wall_us(start_us) for start_us in series.times.tolist()]
        following = [starts[at + 1] - day for at, day in last_days.items() if at + 1 < len(starts)]
        if DAY_US in following or any(starts[at] == day for at, day in last_days.items()):
            return True
        if 0 in following:
            return False
        for at, day_us in last_days.items():
            if (day := wall_time(day_us)).day == 1:
                raise InputError(
                    f"{series.place(at)}: the price may or may not hold on {day:%Y-%m-%d}. "
                    f"End it on {day - timedelta(1):%Y-%m-%d}, or at {day:%Y-%m-%d} 23:59"
                )
        return True

    def _at_clock(self, start_us: int, end_clock_us: int) -> int:
        """The next time that the clock shows this, which may be on the day after."""
        wall_us = start_us if self.is_daily else self._wall_us(start_us)
        length_us = (end_clock_us - wall_us) % DAY_US or DAY_US
        if self.is_daily:
            return start_us + length_us
        if length_us > DAY_US - HOUR_US and candidates(Stamp(wall_us), self.zone)[1] > start_us:
            length_us -= DAY_US  # "02:45 to 02:00", as the clocks go back.
        return self._after(start_us, Stamp(wall_us + length_us))

    def _after(self, start_us: int, end: Stamp) -> int:
        """Of the two moments that a local time may mean, the first after the start."""
        if end.offset_us is None:
            if self.file.data.cells.stamps[0].offset_us != self._offset_us:
                raise CellError("the start has a zone, so give the end a date, time and zone too")
            end = end._replace(offset_us=self._offset_us)
        moments = candidates(end, self.zone)
        return min((moment for moment in moments if moment > start_us), default=start_us)

    def _wall_us(self, utc_us: int) -> int:
        written = self._offset_us
        return utc_us + (offset_at_us(utc_us, self.zone) if written is None else written)


def _regular_step_us(times: Times) -> int | None:
    """The step of a list with a row for every hour or less."""
    steps = np.diff(times)
    if steps.size < 3 or steps.min() > HOUR_US or (steps == steps.min()).mean() <= 0.5:
        return None
    return int(steps.min())


def _rounded_up(end_us: int) -> int:
    """An end written 21:59 or 21:59:59 is 22:00."""
    short_us = -end_us % (5 * MINUTE_US)
    return end_us + short_us if short_us <= MINUTE_US else end_us


def _next_month(wall_us: int) -> Stamp:
    month = np.datetime64(wall_us, "us").astype("datetime64[M]") + np.timedelta64(1, "M")
    return Stamp(int(month.astype("datetime64[us]").astype(np.int64)))
