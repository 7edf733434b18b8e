"""From a line of CSV or JSON to its time and figures, by the same rules as a file's rows."""

import csv
import json
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from ....protocol.errors import InputError
from ...market.market import DataFormat
from ..columns.completeness import check_columns
from ..columns.header import find_header, titles_above
from ..columns.layout import read_layout
from ..columns.rows import RowReader
from ..columns.series import PRESENT
from ..columns.vocabulary import Meaning, Vocabulary
from ..settings import excerpt
from ..tables.lines import Line
from ..tables.numbers import CellError, TypedNumber, is_number
from ..tables.table import (
    MAX_COLUMNS,
    MAX_TITLE_ROWS,
    SEPARATORS,
    fit,
    is_blank,
    split_lines,
    trim,
)
from ..times.stamps import Stamp, is_date
from ..times.zones import StatedZone

_JSON_SHAPES_KEPT = 64


class Entry(NamedTuple):
    stamp: Stamp
    marks_end: bool
    member: str | None
    """Whom the row itself names."""
    figures: list[tuple[Meaning, float]]
    is_whole: bool
    """No other line has more to say about these members at this time."""


class LiveRows:
    def __init__(
        self,
        vocabulary: Vocabulary,
        form: DataFormat,
        zone: ZoneInfo,
        waiting: Callable[[], Iterable[Line]],
    ) -> None:
        """`waiting` gives the lines that have arrived and are not yet read, this one first."""
        self.vocabulary, self.form, self._waiting = vocabulary, form, waiting
        self.stated = StatedZone(zone, form.timezone)
        self.listed: Collection[str] = ()
        self.csv_reader: RowReader | None = None
        self._is_json = False
        self._separator = ","
        self._json_readers: dict[tuple[str, ...], RowReader] = {}
        self._lines_searched = 0

    def find_start(self, lines: list[Line], *, is_last: bool) -> int | None:
        """How many of the first lines are titles and header. None until the feed shows its form."""
        if self._is_json or self.csv_reader:
            return 0
        for count in range(self._lines_searched + 1, min(len(lines), MAX_TITLE_ROWS) + 1):
            self._lines_searched = count
            if lines[count - 1].text.lstrip().startswith('{"') or _is_json(lines[count - 1].text):
                self._is_json = True
                return 0
            if (start := self._find_header(lines[:count])) is not None:
                return start
        filled = [line.text for line in lines if line.text.strip()]
        if len(lines) >= MAX_TITLE_ROWS or (is_last and len(filled) > 1):
            raise InputError(
                f"stdin: no header was found above a row with a date; it starts with "
                f"{excerpt(''.join(filled[:1]))}. Expected {self.vocabulary.example}, or JSON Lines"
            )
        return len(lines) if is_last else None

    def read(self, text: str, wanted: Callable[[str], bool]) -> Entry | None:
        """None for a line with no data. `wanted` is asked about the members in the header."""
        if not text.strip():
            return None
        reader, cells = self._json_cells(text) if self._is_json else self._csv_cells(text)
        layout = reader.layout
        try:
            row = fit(cells, len(layout.header))
            if self.form.untimed_rows == "fill_down":
                row = reader.times.filled_down(row)
            stamp = reader.stamp([row[at] for at in layout.stamp_columns])
            label = reader.label([row[at] for at in reader.label_columns])
        except CellError:
            if not self._is_json and (is_blank(cells) or reader.is_header(cells)):
                return None
            raise
        if label is None:
            return None
        if len(cells) <= max((column.index for column in layout.columns), default=-1):
            raise CellError(f"the row has {len(cells)} cells and the header {len(layout.header)}")
        figures = [
            (reader.meaning(column, label), reader.figure(row, column, label))
            for column in layout.columns
            if column.member is None or wanted(column.member)
        ]
        if not self.vocabulary.own and label.member:
            figures.append((Meaning(PRESENT, member=label.member), 1.0))
        is_whole = not self._is_json and layout.channel is None
        return Entry(stamp, layout.marks_end, label.member, figures, is_whole)

    def _find_header(self, lines: list[Line]) -> int | None:
        for separator in (self.form.separator,) if self.form.separator else SEPARATORS:
            last = [trim(cell) for cell in _split(lines[-1].text, separator)]
            is_counted = any(cell.isdigit() and len(cell) >= 8 for cell in last)
            if not (any(map(is_date, last)) or is_counted or self.form.time_format):
                continue
            rows = [_split(line.text, separator) for line in lines]
            found = find_header(self.vocabulary, rows)
            if found and found[1] < len(rows) and len(last) > 1 + (not any(map(is_number, last))):
                self._separator = separator
                titles = titles_above(found[1], rows)
                titles += [name for name in found[0] if self._is_time(name)]
                self.stated = StatedZone(self.stated.zone, self.form.timezone, titles)
                try:
                    self.csv_reader = self._reader(found[0], last)
                    check_columns(self.csv_reader.layout, self.vocabulary)
                except CellError as error:
                    raise InputError(f"stdin: {error}") from None
                return found[1]
        return None

    def _is_time(self, header: str) -> bool:
        meaning = self.vocabulary.meaning(header)
        return meaning is not None and meaning.role in ("time", "date", "end")

    def _reader(self, header: list[str], row: list[str]) -> RowReader:
        if len(header) > MAX_COLUMNS:
            raise CellError(f"there are more columns than the limit of {MAX_COLUMNS:,}")
        layout = read_layout(header, [row], self.vocabulary, self.form, self.listed)
        if layout.has_day_rows:
            raise CellError("a live feed needs a row for each time, not one for each day")
        return RowReader(
            layout,
            self.vocabulary,
            self.form,
            lambda: self._rows_ahead(header),
            point_is_usual=self._separator == ",",
            zone=self.stated,
        )

    def _rows_ahead(self, header: list[str]) -> Iterator[list[str]]:
        for line in self._waiting():
            if not self._is_json:
                yield _split(line.text, self._separator)
            elif _is_json(line.text):
                fields = _json_fields(line.text)
                yield [fields.get(name, "") for name in header]

    def _csv_cells(self, text: str) -> tuple[RowReader, list[str]]:
        assert self.csv_reader is not None
        if not (cells := _split(text, self._separator)):
            raise CellError("a cell is longer than the limit")
        return self.csv_reader, cells

    def _json_cells(self, text: str) -> tuple[RowReader, list[str]]:
        fields = _json_fields(text)
        shape, cells = tuple(fields), list(fields.values())
        if shape not in self._json_readers:
            reader = self._reader(list(shape), cells)
            # A line may bring only some of a tick's figures, but a misspelt channel is a fault.
            layout = reader.layout
            is_meter = self.vocabulary.subject == "energy" and layout.member is not None
            if is_meter or not (layout.time and layout.columns):
                check_columns(layout, self.vocabulary)
            if layout.member is None and any(
                column.role in self.vocabulary.own and not column.member
                for column in layout.columns
            ):
                raise CellError("the line names no member")
            if len(self._json_readers) >= _JSON_SHAPES_KEPT:
                self._json_readers.clear()
            self._json_readers[shape] = reader
        return self._json_readers[shape], cells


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
