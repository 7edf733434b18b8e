"""From a live feed's lines of CSV or JSON to rows of cells, each with the reader that suits it."""

import csv
import json
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from ....protocol.errors import InputError
from ..errors import CellError, excerpt
from ..tables.lines import Line
from ..tables.numbers import TypedNumber, is_number
from ..tables.table import MAX_COLUMNS, MAX_TITLE_ROWS, SEPARATORS, split_lines, trim
from ..times.stamps import is_date
from .completeness import check_columns
from .data_file import TableReader
from .header import find_header, titles_above
from .layout import Layout
from .rows import RowReader
from .vocabulary import Vocabulary

_JSON_SHAPES_KEPT = 64


class LiveRows:
    def __init__(self, tables: TableReader, waiting: Callable[[], Iterable[Line]]) -> None:
        """`waiting` gives the lines that have arrived and are not yet read."""
        self.tables, self._waiting = tables, waiting
        self.csv_reader: RowReader | None = None
        self._is_json = False
        self._separator = ","
        self._json_readers: dict[tuple[str, ...], RowReader] = {}
        self._lines_searched = 0

    def amend(self, tables: TableReader) -> None:
        """Read on under other settings, keeping what earlier lines have shown."""
        self.tables = tables
        for reader in filter(None, [self.csv_reader, *self._json_readers.values()]):
            reader.amend(tables.form)

    def find_start(self, lines: list[Line], *, is_last: bool) -> int | None:
        """How many of the first lines are titles and header. None until the feed shows its form."""
        for count in range(self._lines_searched + 1, min(len(lines), MAX_TITLE_ROWS) + 1):
            self._lines_searched = count
            if lines[count - 1].text.lstrip().startswith('{"') or _is_json(lines[count - 1].text):
                self._is_json = True
                return 0
            if (start := self._find_header(lines, count)) is not None:
                return start
        filled = [line.text for line in lines if line.text.strip()]
        if len(lines) >= MAX_TITLE_ROWS or (is_last and len(filled) > 1):
            raise InputError(
                f"stdin: no header was found above a row with a date; it starts with "
                f"{excerpt(''.join(filled[:1]))}. Expected {self.tables.vocabulary.example}, or "
                "JSON Lines"
            )
        return len(lines) if is_last else None

    def row(self, text: str) -> tuple[RowReader, list[str]]:
        if self.csv_reader:
            if not (cells := _split(text, self._separator)):
                raise CellError("a cell is longer than the limit")
            return self.csv_reader, cells
        fields = _json_fields(text)
        shape, cells = tuple(fields), list(fields.values())
        if shape not in self._json_readers:
            if len(self._json_readers) >= _JSON_SHAPES_KEPT:
                self._json_readers.clear()
            tables = replace(self.tables, check=_check_piece)
            self._json_readers[shape] = self._reader(tables, list(shape), [], [cells])
        return self._json_readers[shape], cells

    def _find_header(self, lines: list[Line], count: int) -> int | None:
        """Where the data starts, if the first `count` lines are a header and a row under it."""
        form = self.tables.form
        for separator in (form.separator,) if form.separator else SEPARATORS:
            last = [trim(cell) for cell in _split(lines[count - 1].text, separator)]
            is_counted = any(cell.isdigit() and len(cell) >= 8 for cell in last)
            if not (any(map(is_date, last)) or is_counted or form.time_format):
                continue
            rows = [_split(line.text, separator) for line in lines[:count]]
            found = find_header(self.tables.vocabulary, rows)
            if found and found[1] < len(rows) and len(last) > 1 + (not any(map(is_number, last))):
                self._separator, (header, start) = separator, found
                first_rows = [_split(line.text, separator) for line in lines[start:]]
                try:
                    titles = titles_above(start, rows)
                    self.csv_reader = self._reader(self.tables, header, titles, first_rows)
                except CellError as error:
                    raise InputError(f"stdin: {error}") from None
                return start
        return None

    def _reader(
        self, tables: TableReader, header: list[str], titles: list[str], rows: list[list[str]]
    ) -> RowReader:
        if len(header) > MAX_COLUMNS:
            raise CellError(f"there are more columns than the limit of {MAX_COLUMNS:,}")
        ahead = partial(self._rows_ahead, header)
        reader = tables.row_reader(header, titles, self._separator, rows, ahead)
        if reader.layout.has_day_rows:
            raise CellError("a live feed needs a row for each time, not one for each day")
        return reader

    def _rows_ahead(self, header: list[str]) -> Iterator[list[str]]:
        for line in self._waiting():
            if not self._is_json:
                yield _split(line.text, self._separator)
            elif _is_json(line.text):
                fields = _json_fields(line.text)
                yield [fields.get(name, "") for name in header]


def _check_piece(layout: Layout, vocabulary: Vocabulary) -> None:
    """A line of JSON may bring only some of a tick's figures, but a misspelt channel is a fault."""
    if (vocabulary.has_meters and layout.member is not None) or not (
        layout.time and layout.columns
    ):
        check_columns(layout, vocabulary)
    own = (column for column in layout.columns if column.role in vocabulary.own)
    if layout.member is None and not all(column.member for column in own):
        raise CellError("the line names no member")


def _split(text: str, separator: str) -> list[str]:
    try:
        return next(split_lines([text], separator), [])
    except csv.Error:
        return []


def _is_json(text: str) -> bool:
    try:
        return bool(_json_fields(text))
    except CellError:
        return False


def _json_fields(text: str) -> dict[str, str]:
    try:
        pairs = json.loads(
            text,
            parse_float=TypedNumber,
            parse_int=TypedNumber,
            parse_constant=str,
            object_pairs_hook=tuple,
        )
    except (ValueError, RecursionError) as error:
        raise CellError(
            f"this is not JSON ({getattr(error, 'msg', 'nested too deeply')})"
        ) from None
    if not isinstance(pairs, tuple) or not pairs:
        raise CellError("a JSON object with a time and figures is needed")
    fields = {trim(name): _cell(value) for name, value in pairs}
    if len(fields) < len(pairs):
        raise CellError("a key is given twice")
    return fields


def _cell(value: Any) -> str:
    if isinstance(value, list) and all(isinstance(name, str) for name in value):
        return "+".join(value)  # A coalition's members.
    if isinstance(value, list | tuple):
        return "(nested)"
    return "" if value is None else value if isinstance(value, str) else json.dumps(value)
