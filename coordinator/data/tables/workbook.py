"""The sheets of an Excel or OpenDocument workbook, as rows of text."""

import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta
from functools import partial
from pathlib import Path
from typing import Any

from ....protocol.errors import InputError, suggestion
from ..errors import excerpt
from .numbers import TypedNumber

# A workbook is held in memory whole. A full sheet of meter data unpacks to about half of this.
MAX_UNPACKED_BYTES = 512 << 20
# A sheet is held as a rectangle, however few of its cells are filled.
MAX_SHEET_CELLS = 20_000_000
_CELL_ADDRESS = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]{1,3})([0-9]{1,9})"')


def is_workbook(start: bytes) -> bool:
    return start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def read_sheets(
    path: Path, wanted: str | None
) -> list[tuple[str, Callable[[], Iterator[tuple[int, list[str]]]]]]:
    """The name of each visible sheet, or of the wanted one, and a way to walk its rows."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    with _refusing(lambda: f"{path}: this cannot be opened as a workbook"):
        _check_size(path)
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        if wanted is None:
            shown = SheetVisibleEnum.Visible
            names = [sheet.name for sheet in book.sheets_metadata if sheet.visible == shown]
        else:
            names = [name for name in book.sheet_names if name.casefold() == wanted.casefold()]
            if not names:
                hint = suggestion(wanted, book.sheet_names)
                raise InputError(f"{path}: there is no sheet {excerpt(wanted)}; {hint}")
        return [(name, partial(_rows, path, book.get_sheet_by_name(name))) for name in names]


@contextmanager
def _refusing(problem: Callable[[], str]) -> Iterator[None]:
    from python_calamine import CalamineError

    damage = CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OverflowError
    try:
        yield
    except BaseException as error:
        # A panic in Rust is no Exception, and its class cannot be imported.
        if isinstance(error, damage) or type(error).__module__ == "pyo3_runtime":
            raise InputError(f"{problem()} ({error})") from None
        raise


def _check_size(path: Path) -> None:
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
            limit = f"{MAX_UNPACKED_BYTES >> 20} MiB"
            raise InputError(f"{path}: the workbook unpacks to more than {limit}; save it as CSV")
        for name in archive.namelist():
            if "worksheets/" in name and _extent(archive, name) > MAX_SHEET_CELLS:
                raise InputError(
                    f"{path}: a sheet spans more than {MAX_SHEET_CELLS:,} cells; save it as CSV"
                )


def _extent(archive: zipfile.ZipFile, name: str) -> int:
    columns, last_row, tail = {b"A"}, 0, b""
    with archive.open(name) as part:
        while block := part.read(1 << 20):
            if addresses := _CELL_ADDRESS.findall(tail + block):
                columns.update(column for column, _ in addresses)
                last_row = max(last_row, *(int(row) for _, row in addresses))
            tail = block[-200:]
    letters = max(columns, key=lambda column: (len(column), column))
    return last_row * sum((letter - 64) * 26**at for at, letter in enumerate(reversed(letters)))


def _rows(path: Path, sheet: Any) -> Iterator[tuple[int, list[str]]]:
    if sheet.start is None:
        return
    number = 0
    # A cell becomes a date or a duration only now, and one out of all range fails.
    where = f"{path}, sheet {excerpt(sheet.name)}"
    with _refusing(lambda: f"{where}, row {number + 1}: a cell cannot be read; check its date"):
        for row in sheet.iter_rows():
            cells = [_text(cell) for cell in row]
            number += 1
            yield number, cells


def _text(cell: Any) -> str:
    if isinstance(cell, str | bool):
        return str(cell)
    if isinstance(cell, int | float):
        return TypedNumber(repr(cell).removesuffix(".0"))
    # Times are stored as fractions of a day, and come back a little off the second.
    if isinstance(cell, datetime):
        return (cell + timedelta(seconds=0.5)).isoformat(timespec="seconds")
    if isinstance(cell, date):
        return cell.isoformat()
    if isinstance(cell, time):
        cell = datetime.combine(date.min, cell) - datetime.min
    minutes, seconds = divmod(round(cell.total_seconds()), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
