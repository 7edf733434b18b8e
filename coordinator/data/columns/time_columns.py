"""Which columns give a row's time, and which end of its interval that is."""

import re
from itertools import product
from typing import NamedTuple

import numpy as np

from ..errors import CellError, choose_from, excerpt
from ..tables.names import words
from ..times.clock import DAY_US, HOUR_US, MINUTE_US
from ..times.stamps import clock_us, is_clock, is_date, is_range
from ..times.zones import ZONE_WORDS
from .layout import Column, Numbering
from .phrases import read_phrase
from .survey import Survey
from .vocabulary import marked_side

_HOURS = "(hour|hr|stunde|uur|heure|hora|ora|time|timme|tunti|godzina|hodina)( ending| of day)?|he"
_PARTS = "(settlement |trading )?(period|interval)|periode|periodo|slot|quarter|viertelstunde"
_NUMBERED_HEADER = re.compile(f"(?:(?:{_HOURS}|{_PARTS}|[hqp]|hh|kwh) ?)?(?P<number>[0-9]{{1,3}})")
# The last number of a whole day, also of one with 25 hours, and the minutes of a part.
_MINUTES = {24: 60, 25: 60, 48: 30, 50: 30, 96: 15, 100: 15}
_PLAIN = r"[0-9]+(\.[0-9]+)?"
_PAIRED = 4


class TimeColumns(NamedTuple):
    columns: tuple[int, ...]
    side: str | None
    """"start" or "end", if the headers say."""
    numbering: Numbering | None


def time_columns(survey: Survey) -> TimeColumns:
    roles = [role for role in ("time", "date", "end") if not survey.vocabulary.is_figure(role)]
    named = [at for role in roles for at in survey.having(role)]
    sides = {at: marked_side(survey.header[at]) for at in survey.free}
    ends = {*survey.having("end"), *(at for at, side in sides.items() if side == "end")}
    clocked = [at for at in survey.free if any(map(is_clock, survey.cells(at)[:1]))]
    clocks = [at for at in named if at in clocked]
    dated = [at for at in survey.free if any(map(is_date, survey.cells(at)[:3]))]
    # A forecaster may be called "day" or "to", so beside real dates a name alone is not enough.
    dates = [at for at in named if at in dated] or [at for at in named if at not in clocks][:1]
    dates = dated[:1] if dated and not {*dates} & {*dated} else dates
    # Local time beside UTC is common, and the one that needs no zone is the safer.
    dates.sort(key=lambda at: (at in ends, not _says_zone(survey, at), not _has_clock(survey, at)))
    time, numbering = tuple(dates[:1] or clocks[:1]), None
    if dates and not _has_clock(survey, dates[0]):
        clocks = clocks or sorted(clocked, key=ends.__contains__)[:1]
        if not clocks and ":" not in "".join(survey.cells(dates[0])):
            clocks, numbering = _counted_times(survey, dates[0])
        time = (dates[0], *clocks[:1])
    survey.remove({*dates, *clocks})
    if ends & {*time} and (time[-1] in ends or sides[time[-1]] != "start"):
        return TimeColumns(time, "end", numbering)
    is_start = ends & {*dated, *clocked} or any(sides[at] == "start" for at in time)
    return TimeColumns(time, "start" if is_start else None, numbering)


def zone_column(survey: Survey) -> int | None:
    found = [at for at in survey.free if re.fullmatch(ZONE_WORDS, words(survey.header[at]))]
    survey.remove(found := [at for at in found if at not in survey.listed][:1])
    return found[0] if found and not survey.form.timezone else None


def clock_columns(survey: Survey, time: TimeColumns) -> tuple[list[Column], str | None]:
    """The columns of a row that holds a whole day, and their side if they are numbered."""
    if len(time.columns) != 1:
        return [], None
    clocks_us, last_us = {}, 0
    for at in (at for at in survey.free if is_clock(survey.header[at])):
        since_us = clock_us(survey.header[at])
        clocks_us[at] = last_us = since_us + DAY_US * (since_us < last_us - DAY_US // 2)
    side = None
    if len(clocks_us) < 2:
        clocks_us, side = _numbered_headers(survey, time.columns[0]), "start"
    survey.remove(clocks_us)
    columns = [
        Column(at, survey.header[at], None, survey.cell_unit(at), clock_us=since_us)
        for at, since_us in clocks_us.items()
    ]
    return columns, side if columns else None


def marked(survey: Survey, time: TimeColumns, clocks: list[Column]) -> str | None:
    """The side of its interval that a time marks. None if nothing says."""
    texts = [one.header for one in clocks[:1]]
    texts = texts or [cell for at in time.columns[-1:] for cell in survey.cells(at)[:1]]
    if time.numbering or any(map(is_range, texts)):
        return "start"
    if survey.form.time_marks or not clocks:
        return survey.form.time_marks or time.side or _side_by_readings(survey)
    starts_day, ends_day = clocks[0].clock_us == 0, clocks[-1].clock_us == DAY_US
    if starts_day == ends_day:
        raise CellError(f"{clocks[0].header} could start or end its interval. {side_choices()}")
    return "end" if ends_day else "start"


def side_choices() -> str:
    return choose_from(
        "data",
        'time_marks = "end"    # if a figure is for the interval up to its time',
        'time_marks = "start"    # if it is for the interval from its time on',
    )


def _side_by_readings(survey: Survey) -> str | None:
    """Where each figure is the rise of the running reading in its row, times are ends."""
    phrases = list(map(read_phrase, survey.header)) if survey.vocabulary.has_meters else []
    readings = [at for at, one in enumerate(phrases) if "reading" in one.kinds][:_PAIRED]
    flows = [at for at, one in enumerate(phrases) if one.flows and at not in readings][:_PAIRED]

    def figures(at: int) -> np.ndarray:
        texts = ("".join(row[at : at + 1]).replace(",", ".") for row in survey.rows)
        return np.array([float(one) if re.fullmatch(_PLAIN, one) else np.nan for one in texts])

    for reading, flow in product(readings, flows):
        for order in (slice(None), slice(None, None, -1)):
            rises, energies = np.diff(figures(reading)[order]), figures(flow)[order]
            up_to = np.isclose(rises, energies[1:]) & (rises > 0)
            from_on = np.isclose(rises, energies[:-1]) & (rises > 0)
            if (up_to & ~from_on).sum() > 3 + 10 * (from_on & ~up_to).sum():
                return "end"
    return None


def _numbered_headers(survey: Survey, date: int) -> dict[int, int]:
    """H1 to H24, and the like."""
    found = {at: _NUMBERED_HEADER.fullmatch(words(survey.header[at])) for at in survey.free}
    numbers = {at: int(one["number"]) for at, one in found.items() if one}
    first, count = min(numbers.values(), default=0), len(numbers)
    is_day = (
        count in _MINUTES and first < 2 and [*numbers.values()] == [*range(first, first + count)]
    )
    if not (is_day and survey.vocabulary.has_meters) or _has_clock(survey, date):
        return {}
    return {at: (number - first) * _MINUTES[count] * MINUTE_US for at, number in numbers.items()}


def _counted_times(survey: Survey, date: int) -> tuple[list[int], Numbering | None]:
    """Hour 1 may start at midnight or at one. A whole day shows which."""
    form = survey.form
    for at in sorted(survey.free.keys() - survey.listed - {date}):
        name = words(survey.header[at])
        is_counted = any(map(str.isdecimal, survey.cells(at)))
        if not (is_counted and re.fullmatch(f"{_HOURS}|{_PARTS}", name)):
            continue
        if form.numbered_from is not None:
            length_us = round((form.numbered_minutes or 60) * MINUTE_US)
            return [at], Numbering(form.numbered_from, length_us)
        cells = {cell for (cell,) in survey.scan([at])}
        numbers = {int(cell) for cell in cells if re.fullmatch("[0-9]{1,5}", cell)} or {1}
        first, last = min(numbers), max(numbers)
        if len(numbers) == 1 and not re.fullmatch(_HOURS, name) and "period" not in name:
            continue  # The length of a row.
        minutes = _MINUTES.get(last + 1 - first) if first < 2 else None
        if re.fullmatch(_HOURS, name) and last < 26 and (first == 0 or last == 25 or minutes):
            return [at], Numbering(min(first, 1), HOUR_US)
        if minutes == 15 or (minutes and len({day for (day,) in survey.scan([date])}) > 1):
            return [at], Numbering(first, minutes * MINUTE_US)
        lengths = (60,) if re.fullmatch(_HOURS, name) else (60, 30, 15)
        raise CellError(
            f"the column {excerpt(survey.header[at])} counts the parts of a day, which does not "
            "say when they start. "
            + choose_from(
                "data",
                *(f"numbered_from = {one}    # if {one} starts at midnight" for one in (1, 0)),
                *(f"numbered_minutes = {one}    # and the length of a part" for one in lengths),
            )
        )
    return [], None


def _says_zone(survey: Survey, at: int) -> bool:
    cells = " ".join([survey.header[at], *survey.cells(at)[:1]])
    return bool(re.search(r"(?i)utc|[0-9]z$|:[0-9]{2}[+-][0-9:]+$", cells))


def _has_clock(survey: Survey, at: int) -> bool:
    return any(re.search(r"[1-9][0-9]?:[0-9]|:[0-9]?[1-9]", cell) for cell in survey.cells(at))
