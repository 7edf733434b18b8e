"""A prices or tariffs file, with every column accounted for.

The figures are read as a data file's are. What stands around them changes the money too, so a
unit or an end is applied, and any other column is refused unless it is plainly a remark.
"""

import re
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import islice
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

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
from ..tables.money import CURRENCY
from ..tables.names import name_key, words
from ..tables.numbers import is_missing, written_unit
from ..tables.table import Table, TableFile, open_table, trim
from .units import PriceUnit, agreed_unit, read_unit, unit_words, with_titles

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


def read_price_file(path: Path, example: str, market: Market) -> PriceFile:
    # [data] describes the data file, which may come from another program. So a price file is
    # taken by its own evidence, and those keys settle only what it leaves open. Nothing in a file
    # shows that a number stands for no value.
    told = DataFormat(**{key: getattr(market.data_format, key) for key in _SETTLING_KEYS})
    try:
        return _read(path, example, market, DataFormat(missing=told.missing))
    except _UnclearError:
        raise
    except InputError:
        return _read(path, example, market, told)


class _UnclearError(InputError):
    """No key of [data] would read the file differently."""


def _read(path: Path, example: str, market: Market, form: DataFormat) -> PriceFile:
    vocabulary, zone = _PriceVocabulary(example), ZoneInfo(market.timezone)
    whole = _with_titles(path, vocabulary, form)
    # Windows-1252 is only a guess, which gives way to another code page that is named.
    named = market.data_format.encoding or "utf"
    if whole.encoding == WESTERN and not form.encoding and not named.startswith("utf"):
        return _read(path, example, market, replace(form, encoding=named))
    rows = {line: [trim(cell) for cell in cells] for line, cells in whole.rows()}
    month_format = _month_format(whole.header, rows, vocabulary)
    form = replace(form, time_format=month_format or form.time_format)
    reader = TableReader(vocabulary, form, zone, check=_check_columns)
    table, titles = reader.open(TableFile(path, form))
    data = reader.read(table, titles)
    layout, lines = data.reader.layout, set(data.cells.lines.tolist())
    others = {line: rows.pop(line) for line in rows.keys() - lines}
    rows = {line: row + [""] * (len(layout.header) - len(row)) for line, row in rows.items()}
    try:
        end, unit_columns, remarks = _other_columns(layout, vocabulary, rows, market)
    except CellError as error:
        raise _UnclearError(f"{path}: {error}") from None
    scaler = _Scaler(layout, rows, others, unit_columns)
    written = sort_into_series(data)
    for fault in (fault for one in written for fault in placeholders(one, market.data_format)):
        raise _UnclearError(str(fault))
    scaled = [scaler.in_whole_money(one) for one in written]
    is_monthly = any(_MONTH.fullmatch(words(layout.header[at])) for at in layout.time)
    warnings = TableWarnings.of(table, data)
    warnings.unused = dict.fromkeys(remarks[:10])
    series, units = [one for one, _ in scaled], [found for _, found in scaled]
    by_month = is_monthly or month_format is not None
    return PriceFile(
        table, data, series, units, rows, end, by_month, tuple(one.text for one in warnings)
    )


def _with_titles(path: Path, vocabulary: Vocabulary, form: DataFormat) -> Table:
    def from_the_top(rows: list[list[str]]) -> tuple[list[str], int] | None:
        found = find_header(vocabulary, rows)
        return found and (found[0], 0)

    return open_table(path, from_the_top, f"{vocabulary.example}.", form)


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
    layout: Layout, vocabulary: Vocabulary, rows: dict[int, list[str]], market: Market
) -> tuple[int | None, list[int], list[str]]:
    """The column of ends, those of units, and the names of those that may be passed over."""
    used = {*layout.time, layout.member, layout.channel, *(one.index for one in layout.columns)}
    ignored = set(map(name_key, market.data_format.ignore))
    end, units, remarks = None, [], []
    for at, name in enumerate(layout.header):
        if at in used or all(is_missing(row[at]) for row in rows.values()):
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


class _Scaler:
    def __init__(
        self,
        layout: Layout,
        rows: dict[int, list[str]],
        others: dict[int, list[str]],
        unit_columns: list[int],
    ) -> None:
        """`others` are the lines with no figures: titles, the header, its units, and footnotes."""
        self.layout, self.rows, self.unit_columns = layout, rows, unit_columns
        above = [row for line, row in others.items() if line < min(rows)]
        self.unit_rows = [row for row in above if len(row) > 1 and all(map(read_unit, row[1:]))]
        self.unit_rows = [row for row in self.unit_rows if any(row[1:])]
        titles = [
            " ".join(row)
            for row in others.values()
            if row not in self.unit_rows and not self._is_header(row)
        ]
        self._unit = cache(partial(self._stated, titles))

    def in_whole_money(self, series: Series) -> tuple[Series, set[PriceUnit]]:
        at = self.layout.header.index(series.header)
        headed = self._header_unit(series, at)
        above = (headed, *(row[at] for row in self.unit_rows if at < len(row)))
        scales, units = np.ones(series.lines.size), set()
        for index in np.flatnonzero(~np.isnan(series.values)).tolist():
            row = self.rows[series.lines[index]]
            beside = (row[one] for one in self.unit_columns if not is_missing(row[one]))
            try:
                unit = self._unit((*above, *beside, _in_cell(row[at])))
            except CellError as error:
                raise _UnclearError(f"{series.place(index)}: {error}") from None
            scales[index] = unit.scale
            units.add(unit)
        if len({unit.scale for unit in units}) > 1 and not all(map(any, units)):
            raise _UnclearError(
                f"{series.path}: {series.title} has a unit in some rows only; give it in all"
            )
        return replace(series, values=series.values * scales), units

    def _header_unit(self, series: Series, at: int) -> str:
        """The layout takes one cell's unit for its whole column, which would hide a mixture."""
        unit = series.meaning.unit
        in_cells = (unit_words(_in_cell(self.rows[line][at])) for line in series.lines.tolist())
        return "" if unit not in unit_words(series.header) and unit in in_cells else unit

    @staticmethod
    def _stated(titles: list[str], texts: tuple[str, ...]) -> PriceUnit:
        return with_titles(agreed_unit(texts), titles)

    def _is_header(self, row: list[str]) -> bool:
        pairs = zip(row, self.layout.header, strict=False)
        return len(row) > 1 and any(row[1:]) and all(cell in name for cell, name in pairs)


def _in_cell(cell: str) -> str:
    if not re.search(r"[^0-9.,+\- ]", cell):
        return ""
    currency = re.search(CURRENCY, cell.casefold())
    return f"{currency[0] if currency else ''} {written_unit(cell)}".strip()
