"""The first half of the pipeline: a header and rows → a layout → cells → UTC times → series."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from operator import attrgetter
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from ....protocol.errors import InputError
from ....protocol.text_file import WESTERN
from ..errors import CellError, Notice, excerpt
from ..series import PRESENT, Series, two_units
from ..settings import DataFormat
from ..tables.names import name_key, words
from ..tables.table import Row, Table, TableFile, find_table, is_blank, trim
from ..times.clock import Times
from ..times.local_time import Rows, SkippedTimeError, utc_times
from ..times.stamps import Stamp
from ..times.zones import StatedZone
from .arrangement import read_layout
from .cells import Cells, read_cells
from .codebook import Memory
from .completeness import check_columns
from .day_rows import DayRows
from .evidence import marks_ends
from .header import find_header, titles_above
from .layout import Column, Layout
from .phrases import read_phrase
from .rows import Label, RowReader
from .side_by_side import finest_table
from .survey import Setting
from .vocabulary import METERED, Meaning, Vocabulary

_CELLS_SURVEYED = 2_000


@dataclass(frozen=True)
class TimedRows:
    reader: RowReader
    cells: Cells
    times: Times
    """Each row's time as written, which may be its interval's end."""
    stays: NDArray[np.bool_]
    ends_found: bool = False
    """The figures show that times end their intervals, though nothing says so."""


@dataclass(frozen=True)
class TableReader:
    """All that is known of a table before its header has been seen."""

    vocabulary: Vocabulary
    form: DataFormat
    zone: ZoneInfo
    listed: Collection[str] = ()
    """The `name_key` of each member, where the market file names them."""
    stem: str | None = None
    """What to call the meter, if the table is one meter's and does not name it."""
    check: Callable[[Layout, Vocabulary], None] = check_columns
    known_times: Memory[Stamp] | None = None

    def open(self, file: TableFile) -> tuple[Table, list[str]]:
        """The file's table, and the titles above its header."""
        titles: dict[int, list[str]] = {}

        def find(rows: list[list[str]]) -> tuple[list[str], int] | None:
            if found := find_header(self.vocabulary, rows):
                titles.setdefault(len(found[0]), titles_above(found[1], rows))
            return found

        table = find_table(file, find, f"{self.vocabulary.example}.")
        above = titles[len(table.header)]
        return finest_table(table, above) if self.vocabulary.has_meters else (table, above)

    def row_reader(
        self,
        header: list[str],
        titles: list[str],
        separator: str | None,
        rows: Iterable[list[str]],
        look_ahead: Callable[[], Iterable[list[str]]],
    ) -> RowReader:
        """The first of `rows` show the layout. `look_ahead` is for cells that read two ways."""
        filled = (cells for cells in rows if not is_blank(cells))
        surveyed = islice(filled, max(8, _CELLS_SURVEYED // len(header)))
        first_rows = [[trim(cell) for cell in cells] for cells in surveyed]
        vocabulary = self.vocabulary.for_header(header)
        setting = Setting(vocabulary, self.form, self.listed, self.stem, titles, look_ahead)
        layout = read_layout(header, first_rows, setting)
        self.check(layout, vocabulary)
        clocks = [one.header for one in layout.columns[:1] if one.clock_us is not None]
        headers = [*(header[at] for at in layout.time), *clocks]
        lines = [" ".join(title.split()) for title in titles]
        return RowReader(
            layout,
            vocabulary,
            self.form,
            look_ahead,
            point_is_usual=separator == ",",
            zone=StatedZone(self.zone, self.form.timezone, lines, headers),
            titles=titles,
        )

    def read(
        self, table: Table, titles: list[str], wanted: Callable[[str], bool] = lambda _: True
    ) -> TimedRows:
        try:
            rows = self._marked_rows(table, titles, wanted)
        except CellError as error:
            raise InputError(f"{table.path}: {error}") from None
        reader = rows.reader
        if reader.passed_over and not rows.times.size:
            raise InputError(
                f"{table.path}: there is no electricity, only {_some(reader.passed_over)}"
            )
        if not rows.cells.stamps:
            raise InputError(f"{table.path}: there are no rows of data under the header")
        return rows

    def _marked_rows(
        self, table: Table, titles: list[str], wanted: Callable[[str], bool]
    ) -> TimedRows:
        """Where nothing says which end of its interval a time is, the figures may show it."""

        def cells() -> Iterator[list[str]]:
            return (row for _, row in table.rows())

        def as_ends() -> TimedRows:
            ends = replace(self, form=replace(self.form, time_marks="end"))
            return replace(ends._marked_rows(table, titles, wanted), ends_found=True)

        def shows_ends(rows: TimedRows) -> bool:
            return bool(rows.times.size) and marks_ends(layout, rows.cells, rows.times, self.zone)

        reader = self.row_reader(table.header, titles, table.separator, cells(), cells)
        layout, filled = reader.layout, filled_down(reader, table)
        is_open = self.vocabulary.has_meters and not layout.side
        try:
            rows = timed_rows(table.path, filled, reader, wanted, known=self.known_times)
        except SkippedTimeError:
            # The clocks skip 02:00 as a start, but an interval may well end then.
            with suppress(InputError):
                if is_open and shows_ends(rows := as_ends()):
                    return rows
            raise
        return as_ends() if is_open and shows_ends(rows) else rows


def filled_down(reader: RowReader, rows: Iterable[Row]) -> Iterable[Row]:
    if reader.form.untimed_rows != "fill_down" or not reader.layout.time:
        return rows
    return ((line, reader.times.filled_down(cells)) for line, cells in rows)


def timed_rows(
    path: Path,
    rows: Iterable[Row],
    reader: RowReader,
    wanted: Callable[[str], bool],
    is_second: Callable[[Cells, int, int], bool] | None = None,
    known: Memory[Stamp] | None = None,
) -> TimedRows:
    days = DayRows(reader) if reader.layout.has_day_rows else None
    rows = days.fitted(rows) if days else rows
    cells, marks_end = read_cells(path, rows, reader, wanted, known), reader.layout.marks_end
    cells = days.spread(cells) if days else cells
    times = utc_times(
        cells, reader.zone.zone, reader.form, marks_end=marks_end, is_second=is_second
    )
    return TimedRows(reader, cells, *times)


class TableWarnings:
    """What was passed over on the way to one table's figures."""

    def __init__(self, path: Path) -> None:
        self._name = path.name
        self._odd_lines: dict[str, tuple[int, int]] = {}
        self.unused: dict[str, None] = {}
        self.guessed_encoding = False
        self._foreign: dict[str, None] = {}
        self._doubts: list[str] = []

    @staticmethod
    def of(table: Table, rows: TimedRows) -> "TableWarnings":
        warnings = TableWarnings(table.path)
        warnings.add(rows)
        warnings.guessed_encoding = table.encoding == WESTERN and not rows.reader.form.encoding
        warnings._doubts = list(_doubts(rows))
        warnings._doubts += [f"no use is made of {table.passed_over}"] * bool(table.passed_over)
        return warnings

    def add(self, rows: TimedRows) -> None:
        for cause, lines in rows.cells.odd_lines.items():
            if lines:
                first, count = self._odd_lines.get(cause, (lines[0], 0))
                self._odd_lines[cause] = first, count + len(lines)
        layout = rows.reader.layout
        zones = (name for name in layout.notes if "zone" in name.casefold())
        aside = filter(None, layout.aside)
        self.unused = dict.fromkeys(
            islice(self.unused | dict.fromkeys([*layout.unused, *zones, *aside]), 10)
        )
        self._foreign = rows.reader.passed_over

    def __iter__(self) -> Iterator[Notice]:
        for cause, (first, count) in sorted(self._odd_lines.items()):
            more = f" and {count - 1:,} more" if count > 1 else ""
            yield Notice(f"{self._name}, line {first}{more}: {cause}", cause, count)
        if self.unused:
            yield Notice(f"{self._name}: no use is made of {', '.join(map(repr, self.unused))}")
        if self._foreign:
            yield Notice(f"{self._name}: no use is made of the rows of {_some(self._foreign)}")
        yield from (Notice(f"{self._name}: {text}") for text in self._doubts)
        if self.guessed_encoding:
            yield Notice(
                f"{self._name}: read as Windows-1252; if names look wrong, set `encoding` "
                "under [data]"
            )


def _some(texts: Iterable[str]) -> str:
    return ", ".join(map(excerpt, islice(texts, 10)))


def _doubts(rows: TimedRows) -> Iterator[str]:
    if rows.ends_found:
        yield (
            "each time is taken as the end of its interval, as the figures suggest; `time_marks` "
            "under [data] confirms or changes that"
        )
    columns = [one for one in rows.cells.columns if one.member and one.role in METERED]
    names, roles = {str(one.member) for one in columns}, {one.role for one in columns}
    if columns and len(names) == len(roles) == len(columns) and " " in columns[0].header:
        yield (
            f"the headers are taken to name members, {_some(sorted(names))}; if the file is one "
            "meter's, name its columns under [data.columns]"
        )


def sort_into_series(data: TimedRows) -> list[Series]:
    cells, reader = data.cells, data.reader
    order = np.argsort(cells.label_codes, kind="stable")
    order = order if data.stays.all() else order[data.stays[order]]
    bounds = np.searchsorted(cells.label_codes[order], np.arange(len(cells.labels) + 1))
    sources: dict[Meaning, tuple[Meaning, int, Label, list[Rows]]] = {}
    for label, start, stop in zip(cells.labels, bounds, bounds[1:], strict=False):
        rows = order[start:stop]
        for at, meaning in _meanings(data, label, rows) if rows.size else ():
            key = meaning._replace(unit="", member=meaning.member and name_key(meaning.member))
            first, first_at, _, groups = sources.setdefault(key, (meaning, at, label, []))
            if first.unit != meaning.unit or first_at != at:
                raise cells.fault(rows[0], two_units(meaning, cells.lines[groups[0][0]]))
            groups.append(rows)
    lengths = Counter(map(attrgetter("length_us"), cells.stamps)).most_common(1)
    found, last = [], None
    for meaning, at, label, groups in sources.values():
        rows = groups[0] if len(groups) == 1 else np.sort(np.concatenate(groups))
        if last is None or last[0] is not rows:  # A member's columns share their times and lines.
            last = rows, data.times[rows], cells.lines[rows]
        column = None if meaning.role == PRESENT else cells.columns[at]
        series = Series(
            cells.path,
            meaning,
            last[1],
            cells.values[rows, at] if column else np.ones(rows.size),
            last[2],
            header=_name(column, label, meaning) if column else "",
            is_wide=bool(column and column.member),
            marks_end=reader.layout.marks_end,
            range_us=lengths[0][0],
            qualities=None if cells.qualities is None else cells.qualities[rows, at],
        )
        found.append(series.in_order(timed=bool(reader.layout.time)))
    return found


def _name(column: Column, label: Label, meaning: Meaning) -> str:
    """What the market file would call a meter's channel, in all members and registers at once."""
    if meaning.role not in METERED:
        return column.header
    name = label.name or column.header
    if column.member:
        name = f" {words(name)} ".replace(f" {words(column.member)} ", " ", 1)
    return read_phrase(name).name if column.member or meaning.tariff else name


def _meanings(data: TimedRows, label: Label, rows: Rows) -> list[tuple[int, Meaning]]:
    vocabulary = data.reader.vocabulary
    found = []
    for at, column in enumerate(data.cells.columns):
        if column.member or label.member or label.channel or column.role in vocabulary.shared:
            try:
                found.append((at, data.reader.meaning(column, label)))
            except CellError as error:
                raise data.cells.fault(rows[0], str(error)) from None
    if label.member and not vocabulary.own:
        found.append((0, Meaning(PRESENT, member=label.member)))
    return found
