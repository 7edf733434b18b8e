"""The grid's tariffs and members' own prices, at any time.

A price holds from its time until the next one. A time of day alone, such as 07:00, returns every
day. In a list with a row for every hour or less, each price holds for its own step only, so that
a list which ends early is noticed.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from ...protocol.errors import InputError
from ...protocol.files.names import name_key
from ...protocol.files.numbers import CellError
from ...protocol.market import DataFormat, Market
from ...protocol.sample import Vector
from .cells import MAX_FIGURES
from .data_file import read_data_file
from .layout import Layout
from .local_time import Times, offset_at_us
from .series import Series, sort_into_series
from .stamps import DAY_US, HOUR_US, show_time
from .vocabulary import TARIFFS, Vocabulary, price_scale, price_vocabulary

_LONG_AGO_US = -(2**62)
_LAPSED = np.inf

Key = tuple[str | None, str]
"""A member's `name_key`, or None for the grid, and a role."""


@dataclass(frozen=True)
class Schedule:
    path: Path
    zone: ZoneInfo
    is_daily: bool
    keys: dict[Key, int]
    starts: Times
    values: Vector
    """Starts × keys. NaN where the file gives no price."""
    warnings: tuple[str, ...]

    def during(self, start_us: int, length_us: int) -> Vector:
        """Each price's average over a tick."""
        if self.is_daily:
            start_us = (start_us + offset_at_us(start_us, self.zone)) % DAY_US
        first = int(self.starts.searchsorted(start_us, side="right")) - 1
        stop = int(self.starts.searchsorted(start_us + max(length_us, 1)))
        if stop == first + 1:
            return self.values[first]
        edges = np.concatenate([[start_us], self.starts[first + 1 : stop], [start_us + length_us]])
        return np.diff(edges) / length_us @ self.values[first:stop]


class Prices:
    def __init__(self, market: Market) -> None:
        examples = (
            (market.tariffs, "time,import_price,export_price"),
            (market.prices, "member,bid,ask"),
        )
        self.schedules = [_read_schedule(path, one, market) for path, one in examples if path]
        self._members: Sequence[str] = ()
        self._places: list[dict[str, np.ndarray]] = []

    def gives(self, role: str) -> bool:
        return any((None, role) in schedule.keys for schedule in self.schedules)

    def during(
        self, start_us: int, length_us: int, members: Sequence[str]
    ) -> tuple[dict[str, float], dict[str, Vector]]:
        """The tariffs, and the members' bids and asks. NaN where the files give none."""
        if members is not self._members or not self._places:
            self._members = members
            self._places = [_places(schedule, members) for schedule in self.schedules]
        found = {role: np.full(1, np.nan) for role in TARIFFS}
        found |= {role: np.full(len(members), np.nan) for role in ("bid", "ask")}
        for schedule, places in zip(self.schedules, self._places, strict=True):
            row = np.append(schedule.during(start_us, length_us), np.nan)
            for role, at in places.items():
                found[role] = np.where(np.isnan(row[at]), found[role], row[at])
                if np.isinf(found[role]).any():
                    raise CellError(f"{schedule.path} has no {role} for {show_time(start_us)}")
        return {role: float(found.pop(role)[0]) for role in TARIFFS}, found


def _places(schedule: Schedule, members: Sequence[str]) -> dict[str, np.ndarray]:
    keys = schedule.keys
    places = {role: [keys.get((None, role), -1)] for role in TARIFFS}
    for role in ("bid", "ask"):
        places[role] = [
            keys.get((name, role), keys.get((name, "price"), -1)) for name in map(name_key, members)
        ]
    return {role: np.array(at, dtype=np.intp) for role, at in places.items()}


def _read_schedule(path: Path, example: str, market: Market) -> Schedule:
    told, zone = market.data_format, ZoneInfo(market.timezone)
    read = partial(read_data_file, path, price_vocabulary(example), zone=zone, check=_check_columns)
    # [data] describes the data file, which may come from another program. So a price file is
    # taken by its own evidence, and those keys settle only what it leaves open.
    try:
        data = read(DataFormat())
    except InputError:
        data = read(replace(told, separator=None, sheet=None, time_marks=None, channel=None))
    if data.reader.layout.marks_end:
        raise InputError(f"{path}: a price needs the time from which it holds, not its end")
    series = sort_into_series(data)
    is_timed = bool(data.reader.layout.time)
    is_daily = is_timed and bool((data.times <= DAY_US).all() and (data.times >= 0).all())
    if is_timed and not is_daily and ((data.times >= 0) & (data.times <= DAY_US)).any():
        raise InputError(f"{path}: some rows have a date and others only a time of day")
    steps = [_steps(one, is_timed=is_timed, is_daily=is_daily) for one in series]
    starts = np.unique(np.concatenate([[_LONG_AGO_US], *(times for times, _ in steps)]))
    if starts.size * len(series) > MAX_FIGURES:
        raise InputError(f"{path}: times × prices is more than the limit of {MAX_FIGURES:,}")
    values = np.empty((starts.size, len(series)))
    for at, (one, (times, prices)) in enumerate(zip(series, steps, strict=True)):
        holding = np.append(prices, np.nan)[times.searchsorted(starts, side="right") - 1]
        values[:, at] = holding * price_scale(one.meaning.unit)
    keys = {
        (one.meaning.member and name_key(one.meaning.member), one.meaning.role): at
        for at, one in enumerate(series)
    }
    gaps = (
        f"{one.place(np.isnan(one.values).argmax())}: {one.title} is empty; the market file's holds"
        for one in series
        if one.meaning.member is None and np.isnan(one.values).any()
    )
    return Schedule(path, zone, is_daily, keys, starts, values, (*data.warnings, *gaps))


def _steps(series: Series, *, is_timed: bool, is_daily: bool) -> tuple[Times, Vector]:
    """The times at which a price changes, and what it changes to."""
    times, values = series.times, series.values
    if not is_timed:
        return np.array([_LONG_AGO_US]), values
    if is_daily:
        return np.concatenate([times - DAY_US, times, times + DAY_US]), np.tile(values, 3)
    steps = np.diff(times)
    if steps.size < 3 or steps.min() > HOUR_US or (steps == steps.min()).mean() <= 0.5:
        return times, values
    lapses = np.flatnonzero(np.append(steps > steps.min(), True))
    return (
        np.insert(times, lapses + 1, times[lapses] + steps.min()),
        np.insert(values, lapses + 1, _LAPSED),
    )


def _check_columns(layout: Layout, vocabulary: Vocabulary) -> None:
    meanings = filter(None, map(vocabulary.meaning, layout.unused))
    if layout.member is None and any(meaning.role in vocabulary.own for meaning in meanings):
        raise CellError("no column holds `member`; use member,bid,ask")
    if layout.unused and len(layout.columns) < 2:
        raise CellError(f"the column {layout.unused[0]!r} is unknown; use {vocabulary.example}")
    if not layout.columns:
        raise CellError(f"there is no column of prices; use {vocabulary.example}")
