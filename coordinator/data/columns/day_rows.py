"""Rows that hold a whole day, in a column for each time.

On a day of 23 or 25 hours, some programs keep each figure under its time. Others just write as
many figures as the day has, and those are counted from midnight.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ....protocol.errors import InputError
from ..errors import CellError
from ..tables.table import Row, is_blank
from ..times.clock import DAY_US, offsets_us
from ..times.local_time import candidates
from ..times.stamps import Stamp
from .cells import Cells
from .codebook import MAX_DISTINCT
from .rows import RowReader


class DayRows:
    def __init__(self, reader: RowReader) -> None:
        self._reader, self._width = reader, len(reader.layout.header)
        columns = [one for one in reader.layout.columns if one.clock_us is not None]
        self._clocks_us = [one.clock_us or 0 for one in columns]
        self._first, self._stop = columns[0].index, columns[-1].index + 1
        self._step_us = self._clocks_us[1] - self._clocks_us[0]
        self._is_whole_day = (
            self._stop - self._first == len(columns)
            and set(np.diff(self._clocks_us)) == {self._step_us}
            and len(columns) * self._step_us >= DAY_US
        )
        self._counted_lines: set[int] = set()

    def fitted(self, rows: Iterable[Row]) -> Iterator[Row]:
        """At the header's width. A 25th hour becomes a second row of the same line."""
        for line, cells in rows:
            try:
                day = self._reader.stamp([cells[at] for at in self._reader.layout.stamp_columns])
            except (CellError, IndexError):
                yield line, cells
                continue
            if (figures := self._counted(line, day, cells)) is None:
                yield line, cells
                continue
            self._counted_lines.add(line)
            count, after = len(self._clocks_us), cells[self._first + len(figures) :]
            after = cells[self._stop :] if len(figures) < count <= self._held(cells) else after
            for part in (figures[at : at + count] for at in range(0, len(figures), count)):
                yield line, [*cells[: self._first], *part, *[""] * (count - len(part)), *after]

    def spread(self, cells: Cells) -> Cells:
        """Turn each row into a row for each of its times."""
        at = [place for place, column in enumerate(cells.columns) if column.clock_us is not None]
        rest = [place for place in range(len(cells.columns)) if place not in at]
        if len(cells.stamps) * len(at) > MAX_DISTINCT:
            raise InputError(f"{cells.path}: there are more than {MAX_DISTINCT:,} different times")
        days, codes = list(cells.stamps), cells.stamp_codes.copy()
        kept = np.ones((codes.size, len(at)), np.bool_)
        for row in np.flatnonzero(np.isin(cells.lines, list(self._counted_lines))):
            day = cells.stamps[codes[row]]
            done = len(at) * bool(row and cells.lines[row - 1] == cells.lines[row])
            kept[row, self._parts(day) - done :] = False
            offset_us = day.offset_us
            if offset_us is None:
                offset_us = offsets_us(day.wall_us, self._reader.zone.zone)[0]
            codes[row] = len(days)
            days.append(Stamp(day.wall_us + done * self._step_us, offset_us))

        def spread(table: np.ndarray) -> np.ndarray:
            others = table[:, rest].repeat(len(at), axis=0)
            return np.column_stack([table[:, at].ravel(), others])[kept.ravel()]

        return replace(
            cells,
            columns=(cells.columns[at[0]], *(cells.columns[place] for place in rest)),
            stamps=[
                Stamp(day.wall_us + us, day.offset_us) for day in days for us in self._clocks_us
            ],
            stamp_codes=(codes[:, None] * len(at) + np.arange(len(at), dtype="i4"))[kept],
            label_codes=cells.label_codes.repeat(len(at))[kept.ravel()],
            lines=cells.lines.repeat(len(at))[kept.ravel()],
            values=spread(cells.values),
            qualities=None if cells.qualities is None else spread(cells.qualities),
        )

    def _parts(self, day: Stamp) -> int:
        return self._reader.times.day_length_us(day) // self._step_us

    def _held(self, cells: list[str]) -> int:
        """How many figures the row's length has room for."""
        return len(cells) - self._width + len(self._clocks_us)

    def _counted(self, line: int, day: Stamp, cells: list[str]) -> list[str] | None:
        """The day's figures, if they are counted from midnight."""
        length_us = self._reader.times.day_length_us(day)
        is_long = not is_blank(cells[self._width :])
        if not self._is_whole_day:
            if is_long if length_us > DAY_US else length_us < DAY_US and len(cells) < self._width:
                raise CellError(
                    f"on line {line} the clocks change, and the day's hours do not fit the "
                    "header's times. Export the data with a row for each time"
                )
            return None
        parts, count = self._parts(day), len(self._clocks_us)
        figures, spare = cells[self._first :][:parts], cells[self._first + parts : self._stop]
        if parts >= count:
            is_counted = is_long if parts > count else length_us > DAY_US
            return figures if is_counted else None
        skipped = [cell for cell, us in zip(figures, self._clocks_us, strict=False)
                   if self._is_skipped(day, us)]  # fmt: skip
        if self._held(cells) == parts or (is_blank(spare) and not (skipped and is_blank(skipped))):
            return figures
        if not is_blank(cells[self._first + DAY_US // self._step_us : self._stop]):
            raise CellError(f"line {line} has more figures than its day has time for")
        return None

    def _is_skipped(self, day: Stamp, clock_us: int) -> bool:
        stamp, reader = Stamp(day.wall_us + clock_us, day.offset_us), self._reader
        early, late = candidates(stamp, reader.zone.zone, marks_end=reader.layout.marks_end)
        return early > late
