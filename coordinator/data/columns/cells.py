"""Rows as arrays: a whole file's, or those that a live feed has just brought.

Times and labels become codes, and figures are converted a batch at a time. A row of two figures
takes 28 bytes.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import chain, repeat
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ....protocol.errors import InputError
from ....protocol.sample import Vector
from ..errors import CellError, DataError
from ..tables.batches import Grid, batches
from ..tables.table import Row, fit, is_blank
from ..times.stamps import Stamp
from .codebook import LEFT_OUT, Codebook, Codes, Memory
from .layout import Column
from .rows import Label, RowReader
from .statuses import VOID, is_unknown, read_status

# Seven times a year of 15-minute load and PV for 100 homes.
MAX_FIGURES = 50_000_000
_BATCH_CELLS = 8_192

PASSED_OVER = "a total, note or header, and passed over"
_SHORT = "shorter than the header, so the last cells count as empty"
_REMARKS = "text beyond the header's last column is passed over"
_VOID = "marked as missing or invalid, so the figures count as a gap"
_UNKNOWN = "every figure is 0 beside a status that is not known, and counts as 0"

Qualities = NDArray[np.int8]


@dataclass(frozen=True)
class Cells:
    path: Path
    columns: tuple[Column, ...]
    stamps: list[Stamp]
    labels: list[Label]
    stamp_codes: Codes
    label_codes: Codes
    lines: Codes
    values: Vector
    """Rows × columns, NaN where there is no value."""
    odd_lines: dict[str, list[int]]
    """The lines that are worth a warning, by its cause."""
    qualities: Qualities | None = None
    """Rows × columns, if the file states any."""

    def fault(self, row: int | np.integer, cause: str) -> DataError:
        return DataError(self.path, cause, lines=[self.lines[row]])


def read_cells(
    path: Path,
    rows: Iterable[Row],
    reader: RowReader,
    wanted: Callable[[str], bool],
    known: Memory[Stamp] | None = None,
) -> Cells:
    """`wanted` is asked about each member's name. The others' figures are never looked at."""
    return _Collector(path, reader, wanted, known).collect(rows)


class _Collector:
    def __init__(
        self,
        path: Path,
        reader: RowReader,
        wanted: Callable[[str], bool],
        known: Memory[Stamp] | None,
    ) -> None:
        self.path, self.reader, self.layout, self.wanted = path, reader, reader.layout, wanted
        self.columns = tuple(
            column
            for column in self.layout.columns
            if column.member is None or wanted(column.member)
        )
        stamp = reader.stamp if self.layout.time else lambda _: Stamp(0, 0)
        self.stamps = Codebook(self.layout.stamp_columns, stamp, known, reader.times.context)
        self.labels = Codebook(reader.label_columns, self._label)
        self.odd_lines: dict[str, list[int]] = {
            cause: [] for cause in (PASSED_OVER, _SHORT, _VOID, _UNKNOWN, _REMARKS)
        }

    def collect(self, rows: Iterable[Row]) -> Cells:
        width = len(self.layout.header)
        parts: list[list[np.ndarray]] = [[array] for array in self._read(Grid.of([], width))]
        count = 0
        for batch in batches(rows, max(16, _BATCH_CELLS // width), width):
            for arrays, array in zip(parts, self._read(batch), strict=True):
                arrays.append(array)
            count += len(batch)
            if count * max(1, len(self.columns)) > MAX_FIGURES:
                raise InputError(
                    f"{self.path}: there are more figures than the limit of {MAX_FIGURES:,}; "
                    "settle a shorter period at a time"
                )
        stamp_codes, label_codes, lines, values, qualities = map(np.concatenate, parts)
        stamps, stamp_codes = self.stamps.close(stamp_codes)
        labels, label_codes = self.labels.close(label_codes)
        return Cells(
            self.path,
            self.columns,
            stamps,
            labels,
            stamp_codes,
            label_codes,
            lines,
            values,
            self.odd_lines,
            qualities if qualities.any() else None,
        )

    def _read(self, batch: Grid | list[Row]) -> tuple[Codes, Codes, Codes, Vector, Qualities]:
        width = len(self.layout.header)
        try:
            if not isinstance(batch, Grid):
                raise CellError
            stamps, labels = self.stamps.encode(batch), self.labels.encode(batch)
        except CellError:
            rows = [(line, row) for line, cells in batch if (row := self._sift(line, cells))]
            batch = Grid.of(rows, width)
            stamps, labels = self.stamps.encode(batch), self.labels.encode(batch)
        if not (kept := labels != LEFT_OUT).all():
            batch = batch.only(kept.tolist())
        values = self._figures(batch)
        return stamps[kept], labels[kept], batch.lines, values, self._amend(values, batch)

    def _amend(self, values: Vector, batch: Grid) -> Qualities:
        """Apply `empty_is_zero` and the rows' statuses, and give the figures' qualities."""
        reader, header = self.reader, self.layout.header
        for row, at in np.argwhere(np.isnan(values)).tolist() if reader.form.empty_is_zero else ():
            if reader.is_zero(batch[row][1], self.columns[at]):
                values[row, at] = 0.0
        if not any(column.statuses for column in self.columns):
            return np.zeros((len(batch), 0), np.int8)
        said = {
            at: np.array(list(map(read_status, batch.columns[at], repeat(header[at]))), np.int8)
            for at in {at for column in self.columns for at in column.statuses}
        }
        statuses = np.zeros(values.shape, np.int8)
        for place, column in enumerate(self.columns):
            for at in column.statuses:
                statuses[:, place] = np.maximum(statuses[:, place], said[at])
        is_idle = (values == 0).any(1) & ~np.nan_to_num(values).any(1)
        for row in np.flatnonzero(is_idle & ~statuses.any(1)).tolist():
            if any(is_unknown(batch.columns[at][row]) for at in said):
                self.odd_lines[_UNKNOWN].append(int(batch.lines[row]))
        values[statuses == VOID] = np.nan
        self.odd_lines[_VOID] += batch.lines[(statuses == VOID).any(1)].tolist()
        return np.where(np.isnan(values), np.int8(0), statuses)

    def _sift(self, line: int, cells: list[str]) -> list[str] | None:
        """The row at the header's width, or None if it holds no data."""
        if self.reader.has_remarks(cells):
            self.odd_lines[_REMARKS].append(line)
            cells = cells[: len(self.layout.header)]
        try:
            row = fit(cells, len(self.layout.header))
            if not self.layout.time and self.reader.is_furniture(row):
                return None
            self.stamps.code(row)
            self.labels.code(row)
        except CellError as error:
            if not self.reader.is_furniture(cells):
                raise DataError(self.path, str(error), lines=[line]) from None
            if not is_blank(cells):
                self.odd_lines[PASSED_OVER].append(line)
            return None
        if self.columns and len(cells) <= max(column.index for column in self.columns):
            self.odd_lines[_SHORT].append(line)
        return row

    def _label(self, cells: Sequence[str]) -> Label | None:
        if not self.layout.time and cells and self.reader.is_heading(cells[0]):
            raise CellError(f"{cells[0]!r} is no member's name")
        label = self.reader.label(cells)
        if label is None or label.member is None or self.wanted(label.member):
            return label
        # The row of someone who takes no part may still hold the tick's shared figures.
        shared = any(column.role in self.reader.vocabulary.shared for column in self.columns)
        return Label(None, None, "") if shared else None

    def _figures(self, batch: Grid) -> Vector:
        values, numbers = np.empty((len(batch), len(self.columns))), self.reader.numbers
        tried_with: str | None = ""
        for row, (line, cells) in enumerate(batch):
            # The rest may be plain once a figure has shown the decimal mark.
            if numbers.decimal != tried_with:
                tried_with = numbers.decimal
                texts = (batch.columns[column.index][row:] for column in self.columns)
                if (plain := numbers.read_plain(list(chain.from_iterable(texts)))) is not None:
                    values[row:] = plain.reshape(len(self.columns), len(batch) - row).T
                    break
            for at, column in enumerate(self.columns):
                try:
                    values[row, at] = self.reader.number(cells[column.index], column)
                except CellError as error:
                    place = f"line {line}, column {column.header}"
                    raise DataError(self.path, str(error), place=place) from None
        return values
