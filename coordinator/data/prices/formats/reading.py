"""From one column of an exchange's list to prices that each hold for their own row's time only."""

from collections import Counter
from dataclasses import replace
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from ....market.market import Market
from ...columns.vocabulary import Meaning
from ...errors import CellError, DataError, excerpt, settle_with
from ...series import Series
from ...settings import DataFormat
from ...tables.names import words
from ...tables.numbers import NumberReader
from ...times.clock import DAY_US, HOUR_US, Times, offset_at_us
from ...times.local_time import candidates
from ...times.stamps import Stamp, StampReader, clock_us, is_clock
from ..units import PriceUnit
from ..validity import Steps
from .export import PriceExport, PriceRow

_PER_MWH = PriceUnit(1.0, 1e3)
_Cells = tuple[list[Stamp], Times, np.ndarray]
"""Starts, lengths and values."""


def read_column(path: Path, export: PriceExport, column: str, role: str, market: Market) -> Steps:
    # A row with no digit where its time would be is a total, a note or a line of units.
    rows = [row for row in export.rows(column) if any(map(str.isdecimal, row.start))]
    told = market.data_format
    stamps, lengths, values = _settled(path, rows, told, export)
    priced, zone = ~np.isnan(values), ZoneInfo(export.timezone)
    if not priced.any():
        raise DataError(path, f"the column {excerpt(column)} holds no price")
    _check_currency(path, [row for row, has in zip(rows, priced, strict=True) if has])
    early, late = np.array([candidates(stamp, zone) for stamp in stamps]).T
    for at in np.flatnonzero(priced & (early > late)) if told.skipped_hour is None else ():
        raise DataError(
            path,
            f"{excerpt(rows[at].start)} has a price, though the clocks of {zone.key} skip it",
            "The file has been edited, so download it again. If this row only fills the place, "
            "drop it. " + settle_with("data", 'skipped_hour = "drop"'),
            lines=[rows[at].line],
        )
    times, known = _passes(early, late)
    lines = np.array([row.line for row in rows], np.int32)
    series = Series(path, Meaning(role), times, values, lines, column, lengths=lengths)
    series = series.only(known & priced).in_order()
    if not series.times.size:
        raise DataError(path, "the order of the rows does not show when their prices hold")
    ends = series.times + (lengths if series.lengths is None else series.lengths)
    if export.hourly_in_quarters:
        ends = np.where(_on_hourly_days(series.times, zone), series.times + HOUR_US, ends)
    nexts = np.append(series.times[1:], ends[-1] + 1)
    for at in np.flatnonzero(ends > nexts):
        place = f"lines {series.lines[at]} and {series.lines[at + 1]}"
        raise DataError(path, f"the periods overlap, so {role} has two values", place=place)
    series, stops = replace(series, values=series.values / 1e3), np.flatnonzero(ends < nexts)
    starts = np.insert(series.times, stops + 1, ends[stops])
    return Steps(series, {_PER_MWH}, starts, np.insert(series.values, stops + 1, np.nan))


def _settled(path: Path, rows: list[PriceRow], told: DataFormat, export: PriceExport) -> _Cells:
    """[data] describes another program's file, so it settles only what this one leaves open."""
    alone, errors = DataFormat(missing=told.missing), []
    helped = replace(alone, decimal=told.decimal, date_order=export.date_order or told.date_order)
    for form in (alone, helped, replace(helped, time_format=told.time_format)):
        try:
            return _cells(path, rows, form)
        except DataError as error:
            errors.append(error)
    raise max(errors, key=lambda error: list(error.lines) or [np.inf])


def _cells(path: Path, rows: list[PriceRow], form: DataFormat) -> _Cells:
    times = StampReader(form, lambda: (row.start for row in rows))
    numbers = NumberReader(
        decimal=form.decimal, missing=form.missing, look_ahead=lambda: (row.value for row in rows)
    )
    stamps, lengths, values = [], [], []
    for row in rows:
        try:
            stamps.append(times.read(row.start))
            values.append(numbers.read(row.value))
            # Only an end's minutes are sound: as the clocks change, even its date may be wrong.
            if row.end:
                end_us = clock_us(row.end) if is_clock(row.end) else times.read(row.end).wall_us
                lengths.append((end_us - stamps[-1].wall_us) % HOUR_US or HOUR_US)
            else:
                lengths.append(0)
        except CellError as error:
            raise DataError(path, str(error), lines=[row.line]) from None
    walls = np.unique([stamp.wall_us for stamp in stamps])
    if walls.size > 1 and not (walls % DAY_US).any():
        cause = "these are averages of days or longer; download prices by the hour or quarter-hour"
        raise DataError(path, cause)
    step_us = np.diff(walls).min(initial=HOUR_US)
    return stamps, np.array([one or step_us for one in lengths], np.int64), np.array(values)


def _check_currency(path: Path, rows: list[PriceRow]) -> None:
    firsts = {words(row.currency).upper(): row.line for row in reversed(rows) if row.currency}
    if len(firsts) > 1:
        cause = f"the prices are in {' and '.join(sorted(firsts))}; keep the rows of one currency"
        raise DataError(path, cause, lines=[max(firsts.values())])


def _passes(early: Times, late: Times) -> tuple[Times, np.ndarray]:
    """Each row's time, and whether it is known. In autumn that takes both passes, in order."""
    times, known = early.copy(), early == late
    twice = np.flatnonzero(early < late).tolist()
    counts, seen = Counter(early[twice].tolist()), set()
    for at in twice if (np.diff(early[known]) >= 0).all() else ():
        times[at], known[at] = (late if early[at] in seen else early)[at], counts[early[at]] == 2
        seen.add(early[at])
    return times, known


def _on_hourly_days(times: Times, zone: ZoneInfo) -> np.ndarray:
    """Whether each price is on a day that has several, and all at full hours."""
    days = np.array([time + offset_at_us(time, zone) for time in times.tolist()]) // DAY_US
    _, day, counts = np.unique(days, return_inverse=True, return_counts=True)
    return (counts[day] > 1) & ~np.isin(days, days[times % HOUR_US != 0])
