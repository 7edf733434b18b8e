"""The sheets of an Excel or OpenDocument workbook, as rows of text."""

import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta
from functools import cache, partial
from itertools import chain, repeat
from pathlib import Path
from typing import Any
from xml.parsers.expat import ExpatError

from ....protocol.errors import InputError, suggestion
from ..errors import excerpt
from .lost_cells import (
    SIGNS,
    Lost,
    WorkbookError,
    check_xlsb,
    column_number,
    in_ods,
    in_xls,
    in_xlsx,
)
from .numbers import TypedNumber

# A workbook is held in memory whole. A full sheet of meter data unpacks to about half of this.
MAX_UNPACKED_BYTES = 512 << 20
# A sheet is held as a rectangle, however few of its cells are filled.
MAX_SHEET_CELLS = 20_000_000
_TOO_WIDE = f"a sheet spans more than {MAX_SHEET_CELLS:,} cells; save it as CSV"
_DAY_ZERO = {1900: datetime(1899, 12, 31), 1904: datetime(1904, 1, 1)}
_CELL_ADDRESS = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]{1,3})([0-9]{1,9})"')


def is_workbook(start: bytes) -> bool:
    return start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def read_sheets(
    path: Path, wanted: str | None
) -> list[tuple[str, Callable[[], Iterator[tuple[int, list[str]]]]]]:
    """The name of each visible sheet, or of the wanted one, and a way to walk its rows."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    with _refusing(lambda: f"{path}: this cannot be opened as a workbook"):
        suspects = _survey(path)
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
        sheets = {name: book.get_sheet_by_name(name) for name in names}
        return [
            (name, partial(_rows, path, sheet, _lost_cells(path, name, suspects)))
            for name, sheet in sheets.items()
        ]


@contextmanager
def _refusing(problem: Callable[[], str]) -> Iterator[None]:
    from python_calamine import CalamineError

    damage = CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OverflowError
    damage += ExpatError, WorkbookError, LookupError, ValueError
    try:
        yield
    except InputError:
        raise
    except BaseException as error:
        # A panic in Rust is no Exception, and its class cannot be imported.
        if isinstance(error, damage) or type(error).__module__ == "pyo3_runtime":
            raise InputError(f"{problem()} ({error})") from None
        raise


def _survey(path: Path) -> set[str]:
    """Refuse a workbook past the limits, and give the parts in which cells may be lost."""
    if not zipfile.is_zipfile(path):
        return set()
    suspects = set()
    with zipfile.ZipFile(path) as archive:
        if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
            limit = f"{MAX_UNPACKED_BYTES >> 20} MiB"
            raise InputError(f"{path}: the workbook unpacks to more than {limit}; save it as CSV")
        for name in archive.namelist():
            if re.search(r"worksheets/[^/]*\.bin$", name):
                check_xlsb(archive, name)
            elif "worksheets/" in name or name == "content.xml":
                extent, is_suspect = _scan(archive, name)
                if extent > MAX_SHEET_CELLS:
                    raise InputError(f"{path}: {_TOO_WIDE}")
                suspects |= {name} if is_suspect else set()
    return suspects


def _scan(archive: zipfile.ZipFile, name: str) -> tuple[int, bool]:
    columns, last_row, tail, is_suspect = {b"A"}, 0, b"", False
    with archive.open(name) as part:
        while block := part.read(1 << 20):
            if addresses := _CELL_ADDRESS.findall(text := tail + block):
                columns.update(column for column, _ in addresses)
                last_row = max(last_row, *(int(row) for _, row in addresses))
            is_suspect = is_suspect or any(sign in text for sign in SIGNS)
            tail = block[-200:]
    return last_row * max(column_number(column.decode()) for column in columns), is_suspect


def _lost_cells(path: Path, sheet: str, suspects: set[str]) -> dict[int, dict[int, str]]:
    """By row and column."""

    def find() -> Lost:
        if not zipfile.is_zipfile(path):
            yield from in_xls(path, sheet)
        elif suspects:
            with zipfile.ZipFile(path) as archive:
                is_ods = "content.xml" in suspects
                yield from in_ods(archive, sheet) if is_ods else in_xlsx(archive, sheet, suspects)

    lost: dict[int, dict[int, str]] = {}
    height = width = 0
    for row, column, text in find():
        height, width = max(height, row + 1), max(width, column + 1)
        if height * width > MAX_SHEET_CELLS:
            raise InputError(f"{path}: {_TOO_WIDE}")
        lost.setdefault(row, {})[column] = text
    return lost


def _rows(
    path: Path, sheet: Any, lost: dict[int, dict[int, str]]
) -> Iterator[tuple[int, list[str]]]:
    if sheet.start is None:
        return
    # The library leaves out the columns before the first that it has a value in.
    columns = {sheet.start[1], sheet.end[1], *(at for row in lost.values() for at in row)}
    first, number = min(columns), 0
    before, after = [""] * (sheet.start[1] - first), [""] * (max(columns) - sheet.end[1])
    below = repeat([""] * sheet.width, max(lost, default=0) - sheet.end[0])
    has_clocks = cache(lambda: any(type(cell) is time for row in sheet.iter_rows() for cell in row))
    # A cell becomes a date or a duration only now, and one out of all range fails.
    where = f"{path}, sheet {excerpt(sheet.name)}"
    with _refusing(lambda: f"{where}, row {number + 1}: a cell cannot be read; check its date"):
        for row in chain(sheet.iter_rows(), below):
            cells = before + [_text(cell, has_clocks) for cell in row] + after
            for column, text in lost.get(number, {}).items():
                cells[column - first] = text
            number += 1
            yield number, cells


def _text(cell: Any, has_clocks: Callable[[], bool]) -> str:
    if isinstance(cell, str):
        # OpenDocument's 24:00, which the library cannot make a time of.
        found = cell.startswith("PT") and re.fullmatch("PT([0-9]+)H([0-9]{2})M([0-9]{2})S", cell)
        return ":".join(found.groups()) if found else cell
    if isinstance(cell, bool):
        return str(cell)
    if isinstance(cell, int | float):
        return TypedNumber(repr(cell).removesuffix(".0"))
    # 24:00 is stored as day 1 of the workbook's calendar, and comes back as that date.
    if isinstance(cell, date) and cell.year in _DAY_ZERO and cell.month == 1 and has_clocks():
        moment = cell if isinstance(cell, datetime) else datetime.combine(cell, time())
        cell = moment - _DAY_ZERO[cell.year]
    # Times are stored as fractions of a day, and come back a little off the second.
    if isinstance(cell, datetime):
        return (cell + timedelta(seconds=0.5)).isoformat(timespec="seconds")
    if isinstance(cell, date):
        return cell.isoformat()
    if isinstance(cell, time):
        cell = datetime.combine(date.min, cell) - datetime.min
    minutes, seconds = divmod(round(cell.total_seconds()), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
