"""Reading a bills file or a list of invoices, as fairtick wrote it or as a spreadsheet saved it."""

import math
import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from ...coordinator.billing.invoices.days import Days, month_of, read_period
from ...coordinator.billing.period import CALENDAR_UNITS
from ...coordinator.billing.spreadsheet import as_text
from ...coordinator.data.errors import CellError, excerpt
from ...coordinator.data.tables.names import is_total, name_key, words
from ...coordinator.data.tables.table import header_with, open_table, trim
from ...protocol.errors import InputError, near_miss

_EXPECTED = "a ledger, or the columns that `fairtick bills` or `fairtick invoice` writes"
_OF_INVOICES = frozenset(["energy", "adjustment", "vat"])
_MONTHS = "jan feb m(ar|rz) apr ma[iy] jun jul aug sep o[ck]t nov de[cz]"
_MIDNIGHT = re.compile(r"[ T]+(0?0:00(:00)?(\.0+)?|12:00(:00)? ?AM)(Z|\+00:00)?$", re.IGNORECASE)


class SheetRow(NamedTuple):
    line: int
    cells: dict[str, str]


class MoneySheet:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._table = open_table(path, header_with(_is_header), _EXPECTED)
        self.columns = [_column(cell) for cell in self._table.header]
        for name in filter(None, self.columns):
            if self.columns.count(name) > 1:
                raise InputError(f"{path}: there are two columns called {excerpt(name)}")
        rows = (
            SheetRow(line, dict(zip(self.columns, cells, strict=True)))
            for line, cells in self._table.full_rows()
        )
        # A spreadsheet may have gained a row of totals, or the header again on each page.
        self.rows = [
            row for row in rows if row.cells["member"] and not _is_header(list(row.cells.values()))
        ]
        texts = {"member", "status", "currency", "period", "date", "file", *CALENDAR_UNITS}
        self._numbers = self._table.numbers(
            at for at, name in enumerate(self.columns) if name not in texts
        )

    @property
    def holds_invoices(self) -> bool:
        return not _OF_INVOICES.isdisjoint(self.columns)

    def rows_of(self, names: Iterable[str]) -> list[SheetRow]:
        """There is at least one."""
        names = list(names)
        exact = {name_key(form) for name in names for form in (name, as_text(name))}
        own = [row for row in self.rows if name_key(row.cells["member"]) in exact]
        if not own:
            loose = {_as_resaved(form) for form in exact}
            own = [row for row in self.rows if _as_resaved(row.cells["member"]) in loose]
            own = own if len({row.cells["member"] for row in own}) == 1 else []
        if not own:
            hint = near_miss(names[0], {row.cells["member"] for row in self.rows})
            raise InputError(f"{self.path}: there is no row for {names[0]!r}{hint and '; '}{hint}")
        return own

    def number(self, row: SheetRow, column: str) -> float | None:
        try:
            figure = self._numbers.read(row.cells[column])
        except CellError as error:
            raise InputError(f"{self.path}, line {row.line}, {column}: {error}") from None
        return None if math.isnan(figure) else figure

    @cached_property
    def periods(self) -> dict[int, tuple[str, Days]]:
        """By line: the name and the days of its period. Empty if the file names none."""
        column = next((name for name in ("period", *CALENDAR_UNITS) if name in self.columns), None)
        if column is None:
            return {}
        rows = [
            row
            for row in self.rows
            if not any(map(is_total, row.cells.values())) or _read(row.cells[column], column)
        ]
        readings = {text: _read(text, column) for text in {row.cells[column] for row in rows}}
        # A file has one order of day and month, so any date that shows it decides for all.
        orders = {"day first", "month first"}
        for row in rows:
            text = row.cells[column]
            if not (orders := orders & readings[text].keys()):
                raise InputError(
                    f"{self.path}, line {row.line}, {column}: {excerpt(text)} is not a {column} "
                    "as the others are; write it like 2025-06-30, 2025-06, 2025-Q2 or 2025"
                )
        for row in rows:
            if len({readings[text := row.cells[column]][order] for order in orders}) > 1:
                raise InputError(
                    f"{self.path}, line {row.line}, {column}: {excerpt(text)} may have its day or "
                    "its month first; write the year first, like 2025-06-30"
                )
        return {row.line: readings[row.cells[column]][min(orders)] for row in rows}

    def totals_of(self, names: Iterable[str]) -> list[str]:
        """The member's rows that `by_period` leaves out."""
        rows = self.rows_of(names) if self.periods else []
        return [f"line {row.line}, a total." for row in rows if row.line not in self.periods]

    def by_period(self, rows: list[SheetRow]) -> dict[tuple[str, Days], list[SheetRow]]:
        found: dict[tuple[str, Days], list[SheetRow]] = {}
        for row in rows:
            if row.line in self.periods or not self.periods:
                period = self.periods.get(row.line, ("", Days(date.min, date.max)))
                found.setdefault(period, []).append(row)
        return found


def _column(cell: str) -> str:
    return words(trim(cell)).replace(" ", "_")


def _is_header(cells: list[str]) -> bool:
    names = set(map(_column, cells))
    return "member" in names and bool(
        names & {"payoff", "due_to_community", "amount_due", "energy"}
    )


def _as_resaved(name: str) -> str:
    """A spreadsheet drops a leading apostrophe, reads 007 as 7, and true as TRUE."""
    name = name_key(name).removeprefix("'").casefold()
    return (
        repr(float(name.replace(",", ".")))
        if re.fullmatch(r"\+?\d{1,15}([.,]\d+)?", name)
        else name
    )


def _read(text: str, column: str) -> dict[str, tuple[str, Days]]:
    """The period under each order of day and month in which the text is one."""
    text = _MIDNIGHT.sub("", text.removeprefix("'"))
    if column != "day":
        with suppress(InputError):
            return dict.fromkeys(("day first", "month first"), read_period(text))
    found: dict[str, tuple[str, Days]] = {}
    for order in ("day first", "month first"):
        with suppress(ValueError, OverflowError):
            day = _date(text, order, whole=column == "day")
            if column == "day":
                found[order] = day.isoformat(), Days(day, day)
            elif day.day == 1 and column in ("month", "period"):
                found[order] = f"{day:%Y-%m}", month_of(day)
    return found


def _date(text: str, order: str, *, whole: bool) -> date:
    """Unless it must be `whole`, it may be a month, of which this gives the first day."""
    parts = re.findall(r"[0-9]+|[a-z]+", words(text))
    numbers = [int(part) for part in parts if part.isdigit()]
    months = list(enumerate(_MONTHS.split(), start=1))
    named = [number for part in parts for number, one in months if re.match(one, part)]
    if len(named) + len(numbers) != len(parts) or len(named) > 1:
        raise ValueError(text)
    if len(parts) == 2 and not whole:
        numbers = [*numbers, 1] if numbers[0] > 999 else [1, *numbers]
        order = "day first"
    if named:
        numbers.insert(1, named[0])
    first, second, third = numbers
    if first > 999:
        return date(first, second, third)
    day, month = (first, second) if named or order == "day first" else (second, first)
    return date(third + 2000 if third < 100 else third, month, day)
