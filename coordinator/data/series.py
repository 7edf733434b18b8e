"""Figures in order of time: one series for each member and role. Every source ends up as these."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from pathlib import Path
from typing import ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from ...protocol.sample import Vector
from .columns.vocabulary import Meaning
from .errors import DataError
from .tables.names import name_key
from .times.clock import Times, show_time

PRESENT = ""
"""The role of a row in a game that has no figures for members: it says who plays."""

Chosen = NDArray[np.bool_] | NDArray[np.intp] | slice
SeriesKey = tuple[str | None, str, str, str, str]


class Quality(IntEnum):
    UNSTATED = 0
    MEASURED = 1
    ESTIMATED = 2


@dataclass(frozen=True)
class Series:
    path: Path
    meaning: Meaning
    times: Times
    """In increasing order, each once, as they are written."""
    values: Vector
    lines: NDArray[np.int32]
    header: str = ""
    is_wide: bool = False
    """It has a column to itself, and so a cell at every time in the file."""
    marks_end: bool = False
    range_us: int | None = None
    """The usual length that its from–to times give."""
    meter: str = ""
    """The meter's own name, where `[members]` has given it to a member."""
    later_paths: tuple[Path, ...] = ()
    # An array that is None stands for zeros.
    lengths: Times | None = None
    """How long each row lasts, if its file says."""
    qualities: NDArray[np.int8] | None = None
    files: NDArray[np.int32] | None = None
    """Which of `path` and `later_paths` each row is from."""

    arrays: ClassVar[tuple[str, ...]] = (
        "times",
        "values",
        "lines",
        "lengths",
        "qualities",
        "files",
    )

    @cached_property
    def owner(self) -> str | None:
        """Its member's `name_key`, or None if it is shared."""
        return self.meaning.member and name_key(self.meaning.member)

    @property
    def key(self) -> SeriesKey:
        meaning = self.meaning
        return self.owner, name_key(self.meter), meaning.role, meaning.part, meaning.tariff

    @property
    def title(self) -> str:
        role = f"{self.meaning.part or self.meaning.role} {self.meaning.tariff}".rstrip()
        meter = f" (meter {self.meter})" if self.meter else ""
        return (
            role if self.meaning.member is None else f"the {role} of {self.meaning.member!r}{meter}"
        )

    @property
    def is_register(self) -> bool:
        """It holds a meter's running readings."""
        return self.meaning.role.endswith("_reading")

    @property
    def members(self) -> tuple[str, ...]:
        """All whom its rows may be about."""
        return (self.meaning.member,) if self.meaning.member else ()

    def named(self, row: int) -> list[str]:
        """The `name_key` of each member that a row is about."""
        return [self.owner] if self.owner else []

    def renamed(self, new_name: Callable[[str], str]) -> Self:
        member = self.meaning.member
        if member is None or new_name(member) == member:
            return self
        return replace(self, meaning=self.meaning._replace(member=new_name(member)))

    def repeated_in(self, later: "Series") -> NDArray[np.bool_]:
        """The rows for which the other has a figure too."""
        return np.isin(self.times, later.times[~np.isnan(later.values)])

    def path_of(self, row: int | np.integer) -> Path:
        return (self.path, *self.later_paths)[0 if self.files is None else self.files[row]]

    def place(self, row: int | np.integer) -> str:
        return f"{self.path_of(row)}, line {self.lines[row]}"

    def fault(self, rows: Chosen, cause: str, advice: str = "") -> DataError:
        path = next(map(self.path_of, np.arange(self.times.size)[rows]), self.path)
        return DataError(path, cause, advice, lines=self.lines[rows])

    def only(self, rows: Chosen) -> Self:
        held = {name: array for name in self.arrays if (array := getattr(self, name)) is not None}
        return replace(self, **{name: array[rows] for name, array in held.items()})

    def is_written_as(self, other: "Series") -> bool:
        return (other.meaning.unit, other.marks_end) == (self.meaning.unit, self.marks_end)

    def joined(self, later: "Series") -> Self:
        if not self.is_written_as(later):
            raise later.fault(slice(None), two_units(later.meaning, self.lines[0]))
        return self.followed_by(later).in_order()

    def followed_by(self, *later: "Series") -> Self:
        """With the rows of series that are written alike, from this file or others."""
        parts, places = [], {}
        for one in (self, *later):
            codes = [places.setdefault(path, len(places)) for path in (one.path, *one.later_paths)]
            files = np.zeros(one.times.size, np.intp) if one.files is None else one.files
            parts.append(
                replace(one, files=np.array(codes, np.int32)[files]) if any(codes) else one
            )
        joined = {}
        for name in self.arrays:
            arrays = [getattr(one, name) for one in parts]
            if dtypes := [array.dtype for array in arrays if array is not None]:
                pairs = zip(parts, arrays, strict=True)
                joined[name] = np.concatenate(
                    [np.zeros(one.times.size, dtypes[0]) if a is None else a for one, a in pairs]
                )
        return replace(self, later_paths=tuple(places)[1:], **joined)

    def in_order(self, *, timed: bool = True) -> Self:
        """A row may be repeated unchanged, fill an empty cell, or be the measurement that replaces
        an estimate. It may not contradict another."""
        if (self.times[1:] > self.times[:-1]).all():
            return self
        qualities = np.zeros(self.times.size, np.int8) if self.qualities is None else self.qualities
        order = np.lexsort((qualities != Quality.MEASURED, np.isnan(self.values), self.times))
        rows, qualities = self.only(order), qualities[order]
        is_first = np.append(True, np.diff(rows.times) != 0)
        firsts = np.maximum.accumulate(np.arange(order.size) * is_first)
        # Another unit may have changed the last digit.
        clashes = np.abs(rows.values - rows.values[firsts]) > 1e-12 * np.abs(rows.values)
        clashes &= (qualities != Quality.ESTIMATED) | (qualities[firsts] != Quality.MEASURED)
        if rows.lengths is not None:
            clashes |= (rows.lengths != rows.lengths[firsts]) & ~np.isnan(rows.values)
        if clashes.any():
            raise rows.contradiction(int(firsts[clashes.argmax()]), int(clashes.argmax()), timed)
        return rows.only(is_first)

    def contradiction(self, first: int, second: int, timed: bool = True) -> DataError:
        when = f" at {show_time(self.times[second])}" if timed else ""
        values = f"{self.values[first]:.15g} and {self.values[second]:.15g}"
        place = f"line {self.lines[first]} and {self.place(second)}"
        advice = "Remove the wrong one."
        if self.path_of(first) == self.path_of(second):
            place = f"lines {self.lines[first]} and {self.lines[second]}"
            advice = (
                "Remove the wrong one. If the times are local and the clocks went back then, give "
                "the file's `timezone` under [market]."
            )
        cause = f"{self.title} has two values{when}, {values}"
        return DataError(self.path_of(first), cause, advice, place=place)

    def recent(self, since_us: int, earlier: int) -> Self:
        """The rows from a time on, so many earlier ones, and those that show when it began."""
        start = int(self.times.searchsorted(since_us)) - earlier
        if start <= 0:
            return self
        kept = np.arange(self.times.size) >= start
        kept[[0, np.isnan(self.values).argmin()]] = True
        return self.only(kept)


def two_units(meaning: Meaning, line: object) -> str:
    return f"{meaning.role} is given in another unit or column than on line {line}; keep to one"
