"""Prices that vary by weekday and season. The days on which the same rows hold are one kind."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date, timedelta
from itertools import product
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..columns.data_file import TimedRows, sort_into_series
from ..columns.vocabulary import Meaning, Vocabulary
from ..errors import CellError, DataError, excerpt
from ..series import Series
from ..tables.names import words
from ..tables.table import Table, trim
from ..times.clock import DAY_US
from ..times.stamps import MONTHS

# Each weekday of each month is 84.
MAX_KINDS = 200
MAX_ROWS = 20_000

_DAYS_HEADER = re.compile(
    "(week)?days|weekday|day type|days? of (the )?week|wochentage?|tage|jours"
)
_SEASON_HEADER = re.compile("seasons?|saison|months|monate|jahreszeit")
_MONTH_HEADER = re.compile("months?|monate?")
_DAY_NAMES = (
    *("mo mon monday montag", "tu tue tues tuesday di dienstag", "we wed wednesday mi mittwoch"),
    *("th thu thur thurs thursday do donnerstag", "fr fri friday freitag"),
    *("sa sat saturday samstag", "su sun sunday so sonntag"),
)
_WEEKDAYS = {name: at for at, names in enumerate(_DAY_NAMES) for name in names.split()}
_GROUPS = {"weekdays?": "mon-fri", "weekends?|wochenende": "sat-sun"}
_ALWAYS = re.compile("|all( days| year)?|any|daily|every day|alle|taglich|ganzjahrig")
_YEAR = [date(2024, 1, 1) + timedelta(day) for day in range(366)]
_PLACES = {(day.month, day.day): at for at, day in enumerate(_YEAR)}


@dataclass(frozen=True)
class Calendar:
    kinds: NDArray[np.intp]
    """Weekdays × the days of a leap year."""
    lines: list[list[int]]
    """The rows that hold on each kind of day."""

    def kind_of(self, day: date) -> int:
        return int(self.kinds[day.weekday(), _PLACES[day.month, day.day]])

    def series(self, data: TimedRows) -> Iterator[list[Series]]:
        """Those of each kind of day."""
        cells = data.cells
        for kind, lines in enumerate(self.lines):
            stays, firsts = data.stays & np.isin(cells.lines, lines), {}
            for row in np.flatnonzero(stays):
                line = int(cells.lines[row])
                first = firsts.setdefault((cells.label_codes[row], data.times[row] % DAY_US), line)
                if first != line:
                    cause = f"the periods overlap on {self.show(kind)}; leave it to one of them"
                    raise DataError(cells.path, cause, place=f"lines {first} and {line}")
            yield sort_into_series(replace(data, stays=stays))

    def show(self, kind: int) -> str:
        """The first such day, as in "Saturdays" or "a Monday, 1 April"."""
        marked = self.kinds == kind
        weekday, place = np.argwhere(marked)[0]
        name, day = f"{_YEAR[weekday]:%A}", f"{_YEAR[place].day} {_YEAR[place]:%B}"
        if marked[weekday].all():
            return f"{name}s"
        return day if marked[:, place].all() else f"a {name}, {day}"


def is_calendar(header: str) -> bool:
    return bool(_DAYS_HEADER.fullmatch(words(header)) or _SEASON_HEADER.fullmatch(words(header)))


def calendar_columns(header: list[str], rows: list[list[str]]) -> list[int]:
    """`day` and `month` head dates too, so their cells decide."""
    found = [at for at, name in enumerate(header) if is_calendar(name)]
    for at, name in enumerate(header):
        if words(name) in ("day", "tag", "month", "monat"):
            cells = [row[at] for row in rows if at < len(row)]
            found += [at] if any(cells) and not re.search("[0-9]", "".join(cells)) else []
    return found


def with_whole_days(table: Table, days: list[int], vocabulary: Vocabulary) -> Table:
    """A row that names its days and no time holds from midnight to midnight."""
    roles = [(vocabulary.meaning(name) or Meaning("")).role for name in table.header]
    clocks = [at for at, role in enumerate(roles) if role in ("time", "end") and at not in days]

    def filled(cells: list[str]) -> list[str]:
        texts = [trim(cell) for cell in cells] + [""] * len(roles)
        if any(texts[at] for at in clocks) or sum(map(bool, texts)) < 2:
            return cells
        return ["00:00" if at in clocks else cell for at, cell in enumerate(cells)]

    return table.amended(filled)


def read_calendar(
    path: Path, header: list[str], columns: list[int], rows: dict[int, list[str]]
) -> Calendar:
    if len(rows) > MAX_ROWS:
        raise DataError(path, f"there are more rows by day or season than the limit, {MAX_ROWS:,}")
    groups: dict[tuple[str, ...], list[int]] = {}
    for line, row in rows.items():
        groups.setdefault(tuple(row[at] for at in columns), []).append(line)
    holds = np.ones((len(groups), 7, len(_YEAR)), np.bool_)
    for (group, (cells, lines)), at in product(enumerate(groups.items()), range(len(columns))):
        name = header[columns[at]]
        try:
            holds[group] &= _marked(words(name), cells[at])
        except CellError as error:
            raise DataError(path, str(error), place=f"line {lines[0]}, column {name}") from None
    codes: dict[bytes, int] = {}
    kinds = [
        codes.setdefault(one.tobytes(), len(codes)) for one in holds.reshape(len(groups), -1).T
    ]
    if len(codes) > MAX_KINDS:
        raise DataError(path, f"there are more kinds of day than the limit of {MAX_KINDS}")
    lines = [
        [line for has, own in zip(code, groups.values(), strict=True) if has for line in own]
        for code in codes
    ]
    return Calendar(np.array(kinds, np.intp).reshape(7, -1), lines)


def _marked(header: str, cell: str) -> NDArray[np.bool_]:
    """Shaped to broadcast over weekdays × days. A range may run over the week's or year's end."""
    is_season = bool(_SEASON_HEADER.fullmatch(header) or _MONTH_HEADER.fullmatch(header))
    marked = np.full(len(_YEAR) if is_season else 7, bool(_ALWAYS.fullmatch(words(cell))))
    for ends in () if marked.any() else _ranges(cell):
        places = [
            _in_year(end, header) if is_season else [_WEEKDAYS.get(words(end), -1)] for end in ends
        ]
        if len(ends) > 2 or not all(one and one[0] >= 0 for one in places):
            example = "Nov-Mar or 15 Oct - 14 Apr" if is_season else "Mon-Fri or Sat, Sun"
            raise CellError(f"{excerpt(cell)} does not say which days; write it like {example}")
        first, last = places[0][0], places[-1][-1]
        marked[(first + np.arange((last - first) % marked.size + 1)) % marked.size] = True
    return marked if is_season else marked[:, None]


def _ranges(cell: str) -> Iterator[list[str]]:
    text = cell.casefold()
    for pattern, days in _GROUPS.items():
        text = re.sub(rf"\b(?:{pattern})\b", days, text)
    for part in re.split(r"[,;/+&]| (?:and|und) ", text):
        yield re.split("[-–]| (?:to|bis) ", part)


def _in_year(text: str, header: str) -> list[int]:
    """The days of a month, or one day. A bare 11-3 might be a date, unless headed as months."""
    parts = words(text).split()
    numbers = [int(part) for part in parts if re.fullmatch("[0-9]{1,2}", part)]
    months = [int(MONTHS[part]) for part in parts if part in MONTHS]
    if len(numbers) + len(months) != len(parts):
        return []
    if len(numbers) == 2 and "." in text:
        months.append(numbers.pop())
    elif len(parts) == 1 and numbers and _MONTH_HEADER.fullmatch(header):
        months, numbers = numbers, []
    if len(months) != 1 or len(numbers) > 1:
        return []
    return [
        at for (month, day), at in _PLACES.items() if month in months and numbers in ([], [day])
    ]
