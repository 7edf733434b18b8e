"""One data file, in a known format or by the general reader, as series."""

import glob
from contextlib import suppress
from dataclasses import replace
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

from ....protocol.errors import InputError
from ..columns.codebook import Memory
from ..columns.data_file import TableWarnings
from ..columns.description import describe
from ..columns.evidence import check_series
from ..errors import advice_for_files
from ..formats import recognise
from ..formats.export import Export
from ..formats.reading import read_export
from ..roster import Roster
from ..series import Series
from ..settings import DataFormat, fits
from ..subjects import Columns
from ..tables.names import words
from ..tables.table import TableFile
from ..times.stamps import Stamp


class FileData(NamedTuple):
    path: Path
    series: list[Series]
    warnings: list[str]
    description: dict[str, str]
    """How it was read, for `fairtick check`."""


class FileReader:
    def __init__(self, subject: Columns, roster: Roster, paths: list[Path]) -> None:
        self._subject, self._roster, self._paths = subject, roster, paths
        self._roles_found: set[str] = set()
        self._times: Memory[Stamp] = Memory()

    def read_all(self) -> list[FileData]:
        form, path = self._subject.form, self._subject.market.path
        for pattern in form.files:
            if not any(fits(one, pattern) for one in self._paths):
                raise InputError(f"{path}: [data.files] {pattern!r} fits none of the data files")
        found = [self._read_or_advise(one) for one in self._paths]
        self._times = Memory()
        for role in form.columns.keys() - self._roles_found if len(found) > 1 else ():
            raise InputError(f"{path}: [data.columns] {role} names a column that no file has")
        return found

    def _read_or_advise(self, path: Path) -> FileData:
        try:
            return self._read(path)
        except InputError:
            if (pattern := self._pattern_of_those_like(path)) is None:
                raise
        with advice_for_files(pattern):
            return self._read(path)

    def _read(self, path: Path) -> FileData:
        subject, roster = self._subject, self._roster
        form = subject.form.for_file(path)
        file = TableFile(path, form)
        if known := self._recognise(file, form):
            (name, export), zone = known, ZoneInfo(subject.market.timezone)
            series = roster.owned(read_export(path, export, form, zone, roster.admit))
            warnings = [f"{path.name}: {text}" for text in export.warnings]
            self._roles_found.update(export.roles_named)
            return FileData(path, series, warnings, {"File": f"an export of {name}"})
        if len(self._paths) > 1:
            # Of several files, some may have the columns that the market file names, and some not.
            form = replace(form, columns=_columns_in(file, form))
            self._roles_found |= form.columns.keys()
        reader = subject.table_reader(roster.expected, form)
        reader = replace(reader, stem=path.stem, known_times=self._times)
        table, titles = reader.open(file)
        by_coalition = reader.vocabulary.has_coalitions
        rows = reader.read(table, titles, (lambda _: True) if by_coalition else roster.admit)
        warnings = [notice.text for notice in TableWarnings.of(table, rows)]
        check_series(series := subject.series(rows, roster), reader.vocabulary)
        return FileData(path, series, warnings, describe(table, rows))

    def _recognise(self, file: TableFile, form: DataFormat) -> tuple[str, Export] | None:
        """A file whose columns the market file names is read as it says."""
        known = recognise(file) if self._subject.vocabulary.has_meters else None
        with suppress(InputError):
            return None if known and not known[1].roles_named and _columns_in(file, form) else known
        return known

    def _pattern_of_those_like(self, path: Path) -> str | None:
        """None if a key would suit all the files that the general reader reads."""
        own = self._layout(path)
        layouts = {other: self._layout(other) for other in self._paths}
        if own is None or set(layouts.values()) <= {own, None}:
            return None
        alike = [other for other, layout in layouts.items() if layout == own]
        names = [other.name for other in alike]
        start, end = _common_start(names), _common_start([name[::-1] for name in names])
        patterns = [f"{glob.escape(start)}*{glob.escape(end[::-1])}", f"{glob.escape(start)}*"]
        for pattern in (*patterns, f"{glob.escape(path.parent.name)}/*"):
            if len(alike) > 1 and [one for one in self._paths if fits(one, pattern)] == alike:
                return pattern
        is_unique = [other.name for other in self._paths].count(path.name) == 1
        return path.name if is_unique else glob.escape(f"{path.parent.name}/{path.name}")

    def _layout(self, path: Path) -> tuple[str, ...] | None:
        """The words of its header. None for a known format."""
        form = self._subject.form.for_file(path)
        file = TableFile(path, form)
        try:
            if self._recognise(file, form):
                return None
            return tuple(map(words, self._subject.table_reader(()).open(file)[0].header))
        except InputError:
            return (str(path),)


def _columns_in(file: TableFile, form: DataFormat) -> dict[str, tuple[str, ...]]:
    """Those keys of [data.columns] whose headers the file has."""
    if not form.columns:
        return {}
    cells = {cell for sheet in file.sheets for row in sheet.first_rows for cell in row}
    text = f" {' '.join(map(words, cells))} "
    return {
        role: headers
        for role, headers in form.columns.items()
        if any(f" {words(header)} " in text for header in headers)
    }


def _common_start(names: list[str]) -> str:
    alike = takewhile(lambda letters: len(set(letters)) == 1, zip(*names, strict=False))
    return "".join(letters[0] for letters in alike)
