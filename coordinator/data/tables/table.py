"""From a text file or workbook to rows of cells, under a header.

Only the caller knows what its header looks like. So the start of the file is read with each
separator, or from each sheet, until one of the readings has a row that the caller recognises.
"""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import islice
from pathlib import Path
from typing import Any

from ....protocol.errors import InputError
from ....protocol.text_file import detect_encoding, marked_encoding, open_bytes
from ..errors import CellError, choose_from, excerpt, quoted, settle_with
from ..settings import DataFormat
from .numbers import NumberReader
from .workbook import is_workbook, read_sheets

# A row with three channels for each of 5,000 members is a third of these.
MAX_LINE_CHARACTERS = 1 << 20
MAX_COLUMNS = 50_000
MAX_TITLE_ROWS = 100
SEPARATORS = (";", "\t", ",", "|")

Row = tuple[int, list[str]]
"""A line's number and its cells."""
HeaderFinder = Callable[[list[list[str]]], tuple[list[str], int] | None]
"""From a file's first rows to its header and the index of the first row of data."""


@dataclass(frozen=True)
class Table:
    path: Path
    header: list[str]
    separator: str | None
    """None for a workbook."""
    encoding: str | None
    sheet: str | None
    _all_rows: Callable[[], Iterator[Row]]
    _start: int
    is_as_saved: bool = True
    """Whether its rows can be read straight from the file."""
    passed_over: str = ""
    """What else the file holds."""

    def rows(self) -> Iterator[Row]:
        """The rows of data, as written. Each call reads the file again."""
        return islice(self._all_rows(), self._start, None)

    def __iter__(self) -> Iterator[Row]:
        return self.rows()

    def amended(self, change: Callable[[list[str]], list[str]]) -> "Table":
        def rows() -> Iterator[Row]:
            return ((line, change(cells)) for line, cells in self.rows())

        return replace(self, _all_rows=rows, _start=0, is_as_saved=False)

    def full_rows(self) -> Iterator[Row]:
        """The rows that are neither empty nor comments, trimmed, each as wide as the header."""
        for line, cells in self.rows():
            if is_blank(cells) or (is_comment(cells) and is_blank(cells[1:])):
                continue
            try:
                yield line, [trim(cell) for cell in fit(cells, len(self.header))]
            except CellError as error:
                raise InputError(f"{self.path}, line {line}: {error}") from None

    def numbers(self, columns: Iterable[int]) -> NumberReader:
        """A reader for the numbers in these columns."""
        wanted = list(columns)
        return NumberReader(
            point_is_usual=self.separator == ",",
            look_ahead=lambda: (cells[at] for _, cells in self.full_rows() for at in wanted),
        )


@dataclass(frozen=True)
class Sheet:
    """Rows before any header is known: a workbook's sheet, or text split by one separator."""

    separator: str | None
    encoding: str | None
    name: str | None
    rows: Callable[[], Iterator[Row]]

    @cached_property
    def first_rows(self) -> list[list[str]]:
        rows: list[list[str]] = []
        # This may be the wrong separator. If it is right, reading on will meet the fault again.
        with suppress(_QuoteError):
            rows.extend(cells for _, cells in islice(self.rows(), MAX_TITLE_ROWS + 20))
        return rows


@dataclass(frozen=True)
class TableFile:
    """Give `form` if the market file has keys for this file."""

    path: Path
    form: DataFormat | None = None

    @cached_property
    def start(self) -> bytes:
        with open_bytes(self.path) as file:
            return file.read(4096)

    @cached_property
    def sheets(self) -> list[Sheet]:
        return list(_sheets(self.path, self.start, self.form))


def open_table(
    path: Path, find_header: HeaderFinder, expected: str, form: DataFormat | None = None
) -> Table:
    return find_table(TableFile(path, form), find_header, expected)


def find_table(file: TableFile, find_header: HeaderFinder, expected: str) -> Table:
    """`expected` describes the header."""
    path, form, tables, first_line = file.path, file.form, [], ""
    for sheet in file.sheets:
        start = sheet.first_rows
        first_line = first_line or next((" ".join(row) for row in start if not is_blank(row)), "")
        if found := find_header(start):
            header = [trim(cell) for cell in found[0]]
            tables.append(
                Table(
                    path, header, sheet.separator, sheet.encoding, sheet.name, sheet.rows, found[1]
                )
            )
    if not tables:
        cause = f"it starts with {excerpt(first_line)}" if first_line else "the file is empty"
        raise InputError(f"{path}: no header was found; {cause}. Expected {expected}")
    if len(tables) > 1 and tables[0].sheet is not None:
        names = [quoted(str(table.sheet)) for table in tables]
        choices = (f"sheet = {name}" for name in names)
        fix = choose_from("data", *choices) if form else "Keep only one of them."
        raise InputError(f"{path}: the sheets {', '.join(names)} all hold such data. {fix}")
    table = max(tables, key=lambda table: len(table.header))
    if len(table.header) > MAX_COLUMNS:
        raise InputError(f"{path}: there are more columns than the limit of {MAX_COLUMNS:,}")
    return table


def header_with(recognise: Callable[[list[str]], bool]) -> HeaderFinder:
    """Takes the first row that `recognise` accepts as the header."""
    return lambda rows: next(((row, at + 1) for at, row in enumerate(rows) if recognise(row)), None)


def trim(cell: str) -> str:
    """Without spaces, invisible marks, or the ="007" that keeps a spreadsheet from reading 7."""
    if type(cell) is not str:
        return cell
    cell = cell.strip().strip("\ufeff\u200b\u200e\u200f\x1a").strip()
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def is_blank(cells: Iterable[str]) -> bool:
    return not any(map(trim, cells))


def is_comment(cells: list[str]) -> bool:
    return bool(cells) and cells[0].lstrip().startswith(("#", "//"))


def fit(cells: list[str], width: int) -> list[str]:
    """Some programs leave out empty cells at the end of a row, and some add them."""
    if not is_blank(cells[width:]):
        raise CellError(
            f"the row has {len(cells)} cells and the header {width}; "
            "a name or number that holds the separator needs quotes"
        )
    return cells[:width] + [""] * (width - len(cells))


def split_lines(lines: Iterable[str], separator: str) -> Any:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _sheets(path: Path, start: bytes, form: DataFormat | None) -> Iterator[Sheet]:
    if is_workbook(start):
        for sheet, rows in read_sheets(path, form and form.sheet):
            yield Sheet(None, None, sheet, rows)
        return
    if start.startswith(b"\x1f\x8b"):
        raise InputError(f"{path}: the file is compressed; unpack it first")

    def advice(likeliest: str) -> str:
        return settle_with("data", f'encoding = "{likeliest}"    # a guess: check the names')

    encoding = (
        marked_encoding(start)
        or (form and form.encoding)
        or detect_encoding(path, advice if form else None)
    )
    for separator in (form.separator,) if form and form.separator else SEPARATORS:
        yield Sheet(separator, encoding, None, partial(_text_rows, path, encoding, separator))


class _QuoteError(InputError):
    pass


def _text_rows(path: Path, encoding: str, separator: str) -> Iterator[Row]:
    with io.TextIOWrapper(open_bytes(path), encoding, newline="") as file:
        lines = _bounded_lines(path, file)
        reader = split_lines(lines, separator)
        line = 1
        try:
            for cells in reader:
                if reader.line_num > line and _swallows_rows(cells, separator):
                    raise csv.Error
                yield line, cells
                line = reader.line_num + 1
        except csv.Error:
            raise _QuoteError(
                f"{path}, line {line}: a quote is never closed, or a cell is longer than the "
                f"limit of {csv.field_size_limit():,} characters"
            ) from None
        except UnicodeError:
            raise InputError(f"{path}: the text after line {line} is not {encoding}") from None


def _swallows_rows(cells: list[str], separator: str) -> bool:
    """A note may run over several lines, but one that holds rows of figures lacks a quote."""
    figures = re.compile(rf"[\r\n][^\r\n]*?{re.escape(separator)}-?[0-9]")
    return any(figures.search(cell) for cell in cells)


def _bounded_lines(path: Path, file: io.TextIOWrapper) -> Iterator[str]:
    read_line = partial(file.readline, MAX_LINE_CHARACTERS + 1)
    for number, line in enumerate(iter(read_line, ""), start=1):
        if len(line) > MAX_LINE_CHARACTERS:
            limit = f"{MAX_LINE_CHARACTERS:,} characters"
            raise InputError(f"{path}, line {number}: longer than the limit of {limit}")
        yield line.removeprefix("\ufeff")
