"""A table under a header that a format knows, with any separator and its columns in any order."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import islice
from typing import Any

from ..errors import CellError, DataError, excerpt, quoted, settle_with
from ..settings import DataFormat
from ..tables.names import is_total, words
from ..tables.table import Row, Sheet, TableFile, fit, is_blank, is_comment, trim
from ..times.clock import MINUTE_US
from ..times.stamps import clock_us
from .export import Export, ExportRow, ExportWarnings

_HEADER_ROWS = 20

cell_words = lru_cache(maxsize=4096)(words)
"""For cells that repeat from row to row."""


@dataclass(frozen=True)
class KnownTable:
    file: TableFile
    sheet: Sheet
    header_at: int
    header: list[str]
    rivals: list[Sheet]
    """Further sheets with such a header."""
    warnings: ExportWarnings = field(default_factory=ExportWarnings)

    def columns(self, pattern: str) -> list[int]:
        """Those whose header's `words` match."""
        return [at for at, cell in enumerate(self.header) if re.fullmatch(pattern, words(cell))]

    def column(self, pattern: str) -> int:
        """If there is none, it is the empty cell that ends each row."""
        first, *others = self.columns(pattern) or [-1]
        if others:
            raise self.fault(None, f"two columns are headed {excerpt(self.header[first])}")
        return first

    def warn_of_others(self, *known: int, harmless: str = "") -> None:
        for at in sorted({*range(len(self.header))} - {*known, *self.columns(harmless)}):
            self.warnings.add(f"the column {excerpt(self.header[at])} is not read")

    def rows(self, *, has_remarks: bool = False) -> Iterator[Row]:
        """Trimmed, with a last cell added. It is empty, or holds what stands in unnamed columns."""
        self._check_sheets()
        width = max(at + 1 for at, cell in enumerate(self.header) if cell)
        header = self.header[:width]
        for line, written in islice(self.sheet.rows(), self.header_at + 1, None):
            cells = [trim(cell) for cell in written]
            if not any(cells) or cells[:width] == header:
                continue
            if is_comment(cells) or (cells[0][:1].isalpha() and is_total(cells[0])):
                self.warnings.add("a total or note is passed over", line)
                continue
            remarks = " ".join(filter(None, cells[width:])) if has_remarks else ""
            try:
                # A figure there is more likely the rest of a number that holds the separator.
                yield (
                    line,
                    [*fit(cells[:width] if remarks[:1].isalpha() else cells, width), remarks],
                )
            except CellError as error:
                raise self.fault(line, str(error)) from None

    def fault(self, line: int | None, cause: str, advice: str = "") -> DataError:
        return DataError(self.file.path, cause, advice, lines=[line or self.header_at + 1])

    def export(
        self, rows: Callable[[], Iterator[ExportRow]], form: DataFormat, **more: Any
    ) -> Export:
        return Export(rows, form, self.sheet.separator == ",", self.warnings, **more)

    def _check_sheets(self) -> None:
        if self.rivals:
            names = [quoted(str(sheet.name)) for sheet in (self.sheet, *self.rivals)]
            cause = f"the sheets {', '.join(names)} all hold such data"
            raise DataError(self.file.path, cause, settle_with("data", f"sheet = {names[0]}"))
        for sheet in self.file.sheets:
            if sheet.name != self.sheet.name and not all(map(is_blank, sheet.first_rows)):
                self.warnings.add(f"the sheet {excerpt(str(sheet.name))} is not read")


def known_table(file: TableFile, *needed: str) -> KnownTable | None:
    """Under the first row in which the `words` of some cell match each pattern."""
    patterns = [re.compile(pattern) for pattern in needed]
    found = []
    for sheet in file.sheets:
        for at, row in enumerate(_top(sheet)):
            if all(any(map(pattern.fullmatch, map(cell_words, row))) for pattern in patterns):
                found.append((sheet, at))
                break
    if not found:
        return None
    sheet, at = max(found, key=lambda one: len(one[0].first_rows[one[1]]) * (not one[0].name))
    rivals = [other for other, _ in found if other.name != sheet.name]
    return KnownTable(file, sheet, at, [trim(cell) for cell in sheet.first_rows[at]], rivals)


def _top(sheet: Sheet) -> list[list[str]]:
    """The rows that may be a header. Every format looks at every file, so they are few."""
    return [
        row if len(row) > 1 and not row[0][:1].isdigit() else []
        for row in sheet.first_rows[:_HEADER_ROWS]
    ]


@lru_cache(maxsize=4096)
def minutes_between(start: str, end: str) -> int | None:
    """Of a row shorter than an hour, from two times of day between which the clocks may change."""
    try:
        return round((clock_us(end) - clock_us(start)) / MINUTE_US) % 60 or None
    except CellError:
        return None
