"""A prices or tariffs file, with every column accounted for.

The figures are read as a data file's are. What stands around them changes the money too, so a
unit or an end is applied, and any other column is refused unless it is plainly a remark.
"""

import re
from dataclasses import dataclass, replace
from itertools import islice, takewhile
from pathlib import Path
from zoneinfo import ZoneInfo

from ....protocol.errors import InputError
from ....protocol.text_file import WESTERN
from ...market.market import Market
from ..columns.data_file import TableReader, TableWarnings, TimedRows, sort_into_series
from ..columns.header import find_header
from ..columns.layout import Layout
from ..columns.vocabulary import OWN_PRICES, TARIFFS, Meaning, Vocabulary
from ..errors import CellError, excerpt, quoted, settle_with
from ..meters.checks import placeholders
from ..series import Series
from ..settings import DataFormat
from ..tables.names import name_key, words
from ..tables.numbers import is_missing
from ..tables.table import Table, TableFile, open_table, trim
from .days import Calendar, calendar_columns, is_calendar, read_calendar, with_whole_days
from .naming import columns_named, no_one_column, possible_prices
from .scaling import Scaler
from .units import PriceUnit, UnclearError, read_unit, unit_within, unit_words

_VALID = "(valid|effective|applies|gultig|geldig|valable)"
_MONTH = re.compile("(billing )?month|monat|mois|maand|mes")
_SINCE = re.compile(f"{_VALID}( (from|since|ab|von|vanaf|du))?|since|ab")
_UNTIL = re.compile(f"({_VALID} )?(to|until|till|through|thru|bis|tot)|expires|expiry( date)?")
_UNIT_COLUMN = re.compile("(price )?units?|uom|(preis)?einheit|currency|wahrung")
_REMARK = re.compile("|index|row|unnamed 0|notes?|comments?|remarks?|bemerkung|kommentar|source")
_SETTLING_KEYS = (
    *("encoding", "decimal", "missing", "ignore", "date_order", "time_format"),
    *("repeated_hour", "skipped_hour", "numbered_from", "numbered_minutes", "midnight"),
)
_MONTH_FORMATS = {
    r"[0-9]{4}([-/.])[0-9]{1,2}": r"%Y\1%m",
    r"[0-9]{1,2}([-/.])[0-9]{4}": r"%m\1%Y",
    r"[A-Za-z]{3}([- ])[0-9]{4}": r"%b\1%Y",
    r"[A-Za-z]{4,9}([- ])[0-9]{4}": r"%B\1%Y",
}


@dataclass(frozen=True)
class PriceFile:
    table: Table
    data: TimedRows
    series: list[Series]
    """In whole money for a kWh."""
    units: list[set[PriceUnit]]
    """What each series was written in."""
    kinds: list[int]
    """The kind of day that each is for, in `calendar`."""
    calendar: Calendar | None
    day_columns: list[str]
    named: dict[str, str]
    """By role, the header of each column that the market file names."""
    rows: dict[int, list[str]]
    """The cells of each line of figures."""
    end: int | None
    """The column that says when a price stops."""
    by_month: bool
    warnings: tuple[str, ...]


class _PriceVocabulary(Vocabulary):
    is_price_list = True

    def __init__(self, example: str) -> None:
        super().__init__(OWN_PRICES | {"price": "preis"}, TARIFFS, example)

    def meaning(self, header: str) -> Meaning | None:
        if mapped := [role for role, headers in self.mapped.items() if header in headers]:
            return Meaning(mapped[0], unit_within(header) or _split_unit(header)[1])
        if is_calendar(header):
            return Meaning("days")
        if _MONTH.fullmatch(words(header)) or _SINCE.fullmatch(words(header)):
            return Meaning("time")
        if _UNTIL.fullmatch(words(header)):
            return Meaning("end")
        name, unit = _split_unit(header)
        if unit and (found := super().meaning(name)) and self.is_figure(found.role):
            return found._replace(unit=unit)
        return super().meaning(header)

    def member_meaning(self, header: str) -> Meaning | None:
        name, unit = _split_unit(header)
        if unit and read_unit(unit) and (found := super().member_meaning(name)):
            return found._replace(unit=unit)
        return super().member_meaning(header)


def _split_unit(header: str) -> tuple[str, str]:
    """Whatever follows a price in brackets is taken for its unit, and refused if it is none."""
    if found := re.fullmatch(r"([^(\[]+)[(\[](.*)[)\]]", header):
        return found[1].strip(), unit_words(found[2]) or found[2]
    for gap in re.finditer("[ _]", header[:300]):
        if words(rest := header[gap.end() :]) and read_unit(rest):
            return header[: gap.start()], unit_words(rest)
    return header, ""


def read_price_file(path: Path, example: str, market: Market, names: dict[str, str]) -> PriceFile:
    # [data] describes the data file, which may come from another program. So a price file is
    # taken by its own evidence, and those keys settle only what it leaves open. Nothing in a file
    # shows that a number stands for no value.
    told = DataFormat(**{key: getattr(market.data_format, key) for key in _SETTLING_KEYS})
    try:
        return _read(path, example, market, names, DataFormat(missing=told.missing))
    except UnclearError:
        raise
    except InputError:
        return _read(path, example, market, names, told)


def _read(
    path: Path, example: str, market: Market, names: dict[str, str], form: DataFormat
) -> PriceFile:
    vocabulary, zone = _PriceVocabulary(example), ZoneInfo(market.timezone)
    whole = _with_titles(path, vocabulary, form)
    # Windows-1252 is only a guess, which gives way to another code page that is named.
    encoding = market.data_format.encoding or "utf"
    if whole.encoding == WESTERN and not form.encoding and not encoding.startswith("utf"):
        return _read(path, example, market, names, replace(form, encoding=encoding))
    ignored = set(map(name_key, market.data_format.ignore))
    header = ["" if name_key(name) in ignored else name for name in whole.header]
    named = _named_columns(names, header, vocabulary)
    vocabulary.map_columns({role: (column,) for role, column in named.items()})
    rows = {line: [trim(cell) for cell in cells] for line, cells in whole.rows()}
    below = takewhile(lambda row: row[: len(header)] != whole.header, reversed(rows.values()))
    days = calendar_columns(header, list(below))
    day_columns = [header[at] for at in days]
    month_format = None if days else _month_format(whole.header, rows, vocabulary)
    form = replace(
        form, time_format=month_format or form.time_format, ignore=(*form.ignore, *day_columns)
    )
    reader = TableReader(vocabulary, form, zone, check=_check_columns)
    table, titles = reader.open(TableFile(path, form))
    if days:
        table = with_whole_days(table, days, vocabulary)
        rows |= {line: [trim(cell) for cell in cells] for line, cells in table.rows()}
    data = reader.read(table, titles)
    layout, lines = data.reader.layout, set(data.cells.lines.tolist())
    others = {line: rows.pop(line) for line in rows.keys() - lines}
    rows = {line: row + [""] * (len(layout.header) - len(row)) for line, row in rows.items()}
    try:
        end, unit_columns, remarks = _other_columns(layout, vocabulary, rows, ignored, days)
    except CellError as error:
        raise UnclearError(f"{path}: {error}") from None
    scaler = Scaler(layout, rows, others, unit_columns, in_parts=bool(days))
    calendar = read_calendar(path, header, days, rows) if days else None
    by_kind = list(calendar.series(data)) if calendar else [sort_into_series(data)]
    written = [one for own in by_kind for one in own]
    kinds = [kind for kind, own in enumerate(by_kind) for _ in own]
    for fault in (fault for one in written for fault in placeholders(one, market.data_format)):
        raise UnclearError(str(fault))
    scaled = [scaler.in_whole_money(one) for one in written]
    is_monthly = any(_MONTH.fullmatch(words(layout.header[at])) for at in layout.time)
    warnings = TableWarnings.of(table, data)
    warnings.unused = dict.fromkeys(remarks[:10])
    series, units = [one for one, _ in scaled], [found for _, found in scaled]
    by_month = is_monthly or month_format is not None
    texts = tuple(one.text for one in warnings)
    return PriceFile(
        table, data, series, units, kinds, calendar, day_columns, named, rows, end, by_month, texts
    )


def _with_titles(path: Path, vocabulary: Vocabulary, form: DataFormat) -> Table:
    def from_the_top(rows: list[list[str]]) -> tuple[list[str], int] | None:
        if found := find_header(vocabulary, rows):
            return found[0], 0
        # Its prices may be under a name that only the market file gives.
        known = (row for row in rows if len(row) > 1 and any(map(vocabulary.meaning, row[:9])))
        return next(((row, 0) for row in known), None)

    return open_table(path, from_the_top, f"{vocabulary.example}.", form)


def _named_columns(
    names: dict[str, str], header: list[str], vocabulary: Vocabulary
) -> dict[str, str]:
    named = {}
    for role, name in names.items():
        choices = possible_prices(role, header, vocabulary)
        if len(found := columns_named(name, header, choices)) > 1:
            raise no_one_column(role, name, found, choices)
        named |= {role: found[0]} if found else {}
    meanings = (vocabulary.meaning(one) or vocabulary.member_meaning(one) for one in header)
    if not (named or any(one and vocabulary.is_figure(one.role) for one in meanings)):
        for role, name in names.items():
            raise no_one_column(role, name, [], possible_prices(role, header, vocabulary))
    if len({*named.values()}) < len(named):
        raise CellError("import_price and export_price name the same column; give each its own")
    return named


def _month_format(
    header: list[str], rows: dict[int, list[str]], vocabulary: Vocabulary
) -> str | None:
    for at, meaning in enumerate(map(vocabulary.meaning, header)):
        if meaning and meaning.role in ("time", "date"):
            cells = (row[at] for row in rows.values() if len(row) > max(at, 1) and any(row[1:]))
            times = (cell for cell in cells if re.search("[0-9]{2}", cell))
            # "May" does not show whether the months' names are shortened.
            first = min(islice(times, 2), key=lambda cell: "may" in cell.casefold(), default="")
            for pattern, template in _MONTH_FORMATS.items():
                if found := re.fullmatch(pattern, first):
                    return found.expand(template)
    return None


def _check_columns(layout: Layout, vocabulary: Vocabulary) -> None:
    meanings = filter(None, map(vocabulary.meaning, layout.unused))
    if layout.member is None and any(meaning.role in vocabulary.own for meaning in meanings):
        raise CellError("no column holds `member`; use member,bid,ask")
    if not layout.columns:
        unknown = f"the column {layout.unused[0]!r} is unknown and " if layout.unused else ""
        raise CellError(f"{unknown}there is no column of prices; use {vocabulary.example}")
    if layout.marks_end:
        raise CellError("a price needs the time from which it holds, not only its end")
    if len(layout.time) > 1 and _SINCE.fullmatch(words(layout.header[layout.time[0]])):
        raise CellError(
            "times of day that return from a date on cannot be read; give a row for each change, "
            "with its date and time in one cell"
        )


def _other_columns(
    layout: Layout,
    vocabulary: Vocabulary,
    rows: dict[int, list[str]],
    ignored: set[str],
    days: list[int],
) -> tuple[int | None, list[int], list[str]]:
    """The column of ends, those of units, and the names of those that may be passed over."""
    used = {*layout.time, layout.member, layout.channel, *(one.index for one in layout.columns)}
    end, units, remarks = None, [], []
    for at, name in enumerate(layout.header):
        if at in used or at in days or all(is_missing(row[at]) for row in rows.values()):
            continue
        role = (vocabulary.meaning(name) or Meaning("")).role
        if role == "end" and end is None and layout.time:
            end = at
        elif role == "end":
            raise CellError(
                f"the column {excerpt(name)} cannot be applied; give each price one start and one "
                "end, each with its date and time in one cell"
            )
        elif _UNIT_COLUMN.fullmatch(words(name)) and name_key(name) not in ignored:
            units.append(at)
        elif name_key(name) in ignored:
            remarks.append(name)
        elif not words(name) and all(read_unit(row[at]) for row in rows.values()):
            units.append(at)
        elif _REMARK.fullmatch(words(name)) or (role == "member" and layout.member is not None):
            remarks.append(name)
        else:
            raise CellError(
                f"the column {excerpt(name)} is unknown, and may change what is paid. Work it into "
                f"the prices, under a header such as {vocabulary.example}, or say that it does not "
                "matter. " + settle_with("data", f"ignore = [{quoted(name)}]")
            )
    return end, units, remarks
