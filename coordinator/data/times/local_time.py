"""From what a local clock showed to UTC, through both changes of the clocks.

When clocks go back, an hour's times occur twice, and only the order of the rows tells the two
passes apart: the second begins where the times step back. When clocks go forward, an hour's
times do not exist, and a file that has them is not in that zone.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from ..columns.cells import Cells
from ..errors import DataError, choose_from
from ..settings import DataFormat
from .clock import DAY_US, HOUR_US, Times, offsets_us, wall_time
from .stamps import Stamp

Rows = NDArray[np.intp]


class SkippedTimeError(DataError):
    """A figure is given for a time that the clocks skipped."""


def candidates(stamp: Stamp, zone: ZoneInfo, *, marks_end: bool = False) -> tuple[int, int]:
    """The earlier and the later UTC time that a stamp may mean. Reversed if it does not exist."""
    if stamp.offset_us is not None:
        return stamp.wall_us - stamp.offset_us, stamp.wall_us - stamp.offset_us
    early, late = (stamp.wall_us - offset for offset in offsets_us(stamp.wall_us, zone))
    if marks_end:
        # An interval that ends as the clocks change may be named by the old clock or the new.
        before, after = (stamp.wall_us - offset for offset in offsets_us(stamp.wall_us - 1, zone))
        if early > late and before == after:
            return before, before
        if before < after:
            return before, after
    return early, late


def no_such_time(stamp: Stamp, zone: ZoneInfo) -> str:
    hours = offsets_us(stamp.wall_us, zone)[0] / HOUR_US
    return (
        f"{_show(stamp.wall_us)} does not exist in {zone.key}, where the clocks skip that hour. "
        + choose_from(
            "data",
            f'timezone = "UTC{hours:+g}"    # if the meter keeps winter time all year',
            'timezone = "UTC"    # if its times are in UTC',
            'skipped_hour = "drop"    # if these rows only fill the place',
        )
    )


def which_pass(wall_us: int, zone: ZoneInfo) -> str:
    return (
        f"{_show(wall_us)} occurs twice in {zone.key}, as the clocks go back, and the order of the "
        "rows does not show which is meant. "
        + choose_from(
            "data",
            'repeated_hour = "first"    # or "second", if the file has that hour only once',
            'repeated_hour = "in_order"    # if it has both, and summer time always comes first',
        )
    )


def utc_times(
    cells: Cells,
    zone: ZoneInfo,
    form: DataFormat,
    *,
    marks_end: bool,
    is_second: Callable[[Cells, int, int], bool] | None = None,
) -> tuple[Times, NDArray[np.bool_]]:
    """Each row's time, and whether the row stays: an empty one at a time that never was goes.

    For rows that come one by one, `is_second` chooses between the two times that one may mean.
    """
    early, late = _all_candidates(tuple(cells.stamps), zone, marks_end)
    times = early[cells.stamp_codes]
    stays = ~(early > late)[cells.stamp_codes]
    for row in np.flatnonzero(~stays) if form.skipped_hour is None else ():
        if not np.isnan(cells.values[row]).all():
            stamp = cells.stamps[cells.stamp_codes[row]]
            raise SkippedTimeError(cells.path, no_such_time(stamp, zone), lines=[cells.lines[row]])
    doubtful = np.flatnonzero((early < late)[cells.stamp_codes])
    for night in _nights(doubtful, times):
        if is_second:
            second = night if is_second(cells, int(early[0]), int(late[0])) else night[:0]
        else:
            second = night[_in_second_pass(cells, night, times, zone, form)]
        times[second] = late[cells.stamp_codes[second]]
    return times, stays


@lru_cache(maxsize=16)  # Meters' files have the same times, be it for a year or for each month.
def _all_candidates(stamps: tuple[Stamp, ...], zone: ZoneInfo, marks_end: bool) -> Times:
    pairs = [candidates(stamp, zone, marks_end=marks_end) for stamp in stamps]
    return np.array(pairs, dtype=np.int64).reshape(-1, 2).T


def _nights(rows: Rows, times: Times) -> Iterator[Rows]:
    """The rows of each change of the clocks, in the file's order."""
    by_time = rows[np.argsort(times[rows], kind="stable")]
    for night in np.split(by_time, np.flatnonzero(np.diff(times[by_time]) > DAY_US) + 1):
        if night.size:
            yield np.sort(night)


def _in_second_pass(
    cells: Cells, night: Rows, times: Times, zone: ZoneInfo, form: DataFormat
) -> NDArray[np.bool_]:
    labels = cells.label_codes[night]
    # In a file sorted by time, the other members' rows show the passes of one that has a gap.
    together = night[-1] - night[0] + 1 == night.size
    shown = _passes(times, night, np.arange(*_around(night, len(times)))) if together else None
    if shown is not None and np.intersect1d(labels[shown], labels[~shown]).size:
        return shown
    near = np.flatnonzero(np.abs(times - times[night[0]]) < 2 * DAY_US)
    second = np.zeros(night.size, dtype=np.bool_)
    for label in np.unique(labels):
        own = labels == label
        rows, series = night[own], near[cells.label_codes[near] == label]
        passes = _passes(times, rows, series)
        if passes is None and not np.isnan(cells.values[rows]).all():
            passes = _as_told(times[rows], form.repeated_hour)
            if passes is None:
                wall_us = cells.stamps[cells.stamp_codes[rows[0]]].wall_us
                raise cells.fault(rows[0], which_pass(wall_us, zone))
        second[own] = False if passes is None else passes
    return second


def _around(rows: Rows, count: int) -> tuple[int, int]:
    return max(0, int(rows[0]) - 1), min(count, int(rows[-1]) + 2)


def _passes(times: Times, rows: Rows, series: Rows) -> NDArray[np.bool_] | None:
    """Which of `rows` are in the second pass, if their order within `series` shows it."""
    places = np.searchsorted(series, rows)
    if places[-1] - places[0] + 1 != rows.size:
        return None
    start, stop = _around(places, series.size)
    before, after = times[series[start : places[0]]], times[series[places[-1] + 1 : stop]]
    own = times[rows]
    sides = {*np.sign(own[0] - before).tolist(), *np.sign(after - own[-1]).tolist()}
    if len(sides) != 1:
        return None
    direction = sides.pop()
    steps = np.diff(own) * direction
    turns = np.flatnonzero(steps < 0)
    if not turns.size and (steps[steps != 0] >= HOUR_US).all():
        turns = np.flatnonzero(steps == 0)  # Hourly times repeat, with no step back.
    if turns.size == 1:
        return (np.arange(rows.size) > turns[0]) == (direction > 0)
    # A file that is still growing may end within the first pass.
    ends_here = not (after if direction > 0 else before).size
    leads_in = np.abs(own[:, None] - np.concatenate([before, after])).min() <= HOUR_US
    if ends_here and leads_in and (steps > 0).all():
        return np.zeros(rows.size, dtype=np.bool_)
    return None


def _as_told(own: Times, told: str | None) -> NDArray[np.bool_] | None:
    repeats = np.ones(own.size, dtype=np.bool_)
    repeats[np.unique(own, return_index=True)[1]] = False
    if told == "in_order":
        # Where times are ends, the second pass of one may take the first pass of another.
        return repeats | np.isin(own, own[repeats] + HOUR_US)
    return None if told is None else np.full(own.size, told == "second")


def _show(wall_us: int) -> str:
    return f"{wall_time(wall_us):%Y-%m-%d %H:%M}"
