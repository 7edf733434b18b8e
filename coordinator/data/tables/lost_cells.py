"""The cells that the workbook library gives as empty or as 0, though they are neither.

An error becomes the text that a CSV file would hold, and a formula that was never worked out
becomes `UNSAVED`. So either is refused, or is a gap, only where a figure is needed of it.
"""

import io
import posixpath
import re
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from xml.parsers import expat

from .names import ERROR_CELL, UNSAVED

Lost = Iterator[tuple[int, int, str]]
"""Each cell's row and column, from 0, and its text."""
Attributes = dict[str, str]

SIGNS = (b'"e"', b"'e'", b"<f>", b"<f ", b"<f/", b":f>", b":f ", b":formula=", b'"error"')
"""A part with none of these has no such cell, and is not parsed."""
_TOLD_AT_START = ("row", "table")
_XLSB_ROW, _XLSB_ERRORS = 0, (3, 11)


class WorkbookError(Exception):
    """The caller names the file."""


def column_number(letters: str) -> int:
    """A is 1."""
    return sum((ord(letter) - 64) * 26**at for at, letter in enumerate(reversed(letters)))


def in_xlsx(archive: zipfile.ZipFile, sheet: str, suspects: set[str]) -> Lost:
    book = next(name for name in archive.namelist() if name.lower().endswith("workbook.xml"))
    folder, name = posixpath.split(book)
    facts = list(_elements(archive, book))
    link = next(one["id"] for tag, one, _ in facts if tag == "sheet" and one["name"] == sheet)
    links = _elements(archive, posixpath.join(folder, "_rels", f"{name}.rels"))
    target = next(one["Target"] for _, one, _ in links if one.get("Id") == link)
    path = posixpath.normpath(posixpath.join("/", folder, target)).lower()
    part = next((one for one in suspects if f"/{one.lower()}" == path), None)
    # A program that cannot work formulas out may save 0 for each, and ask for all to be redone.
    is_stale = any(one.get("fullCalcOnLoad") in ("1", "true") for _, one, _ in facts)
    row, column, inside = 0, -1, {}
    for tag, attributes, text in _elements(archive, part) if part else ():
        if tag == "row":
            row, column = row + 1, -1
        elif tag == "<row":
            row = int(attributes.get("r", row + 1)) - 1
        elif tag in ("f", "v", "is"):
            inside[tag] = text.strip()
        elif tag == "c":
            column += 1
            if address := re.fullmatch("([A-Z]+)([0-9]+)", attributes.get("r", "")):
                row, column = int(address[2]) - 1, column_number(address[1]) - 1
            kind, value = attributes.get("t"), inside.get("v")
            is_text = "is" in inside or (kind == "str" and value is not None)
            if kind == "e":
                yield row, column, value or "#N/A"
            elif "f" in inside and not is_text and (not value or (is_stale and value == "0")):
                yield row, column, UNSAVED
            inside = {}


def in_ods(archive: zipfile.ZipFile, sheet: str) -> Lost:
    row = column = 0
    name, shown, found = None, None, []
    for tag, attributes, text in _elements(archive, "content.xml"):
        if tag == "<table":
            name, row = attributes.get("name"), 0
        elif tag == "p":
            shown = text.strip()
        elif tag in ("table-cell", "covered-table-cell"):
            count = int(attributes.get("number-columns-repeated", 1))
            kind, is_formula = attributes.get("value-type"), "formula" in attributes
            if kind == "error" or (is_formula and ERROR_CELL.fullmatch(shown or "")):
                found.append((range(column, column + count), shown or "#N/A"))
            elif is_formula and kind is None and shown is None:
                found.append((range(column, column + count), UNSAVED))
            column, shown = column + count, None
        elif tag == "table-row":
            rows = range(row, row + int(attributes.get("number-rows-repeated", 1)))
            for columns, lost in found if name == sheet else ():
                yield from ((down, across, lost) for down in rows for across in columns)
            row, column, found = rows.stop, 0, []


def in_xls(path: Path, sheet: str) -> Lost:
    import xlrd

    try:
        with xlrd.open_workbook(str(path), logfile=io.StringIO(), on_demand=True) as book:
            cells = book.sheet_by_name(sheet)
    except Exception as error:  # It has no one class for a damaged file.
        raise WorkbookError(f"{error}; save it as .xlsx") from None
    for row in range(cells.nrows):
        for column, kind in enumerate(cells.row_types(row)):
            if kind == xlrd.XL_CELL_ERROR:
                code = int(cells.cell_value(row, column))
                yield row, column, xlrd.error_text_from_code.get(code, "#N/A")


def check_xlsb(archive: zipfile.ZipFile, part: str) -> None:
    """A sheet is a run of records, each a kind, a size and its bytes."""
    row = 0
    with io.BufferedReader(archive.open(part)) as file:  # pyright: ignore[reportArgumentType]
        while file.peek(1):
            kind, record = _short_number(file.read), file.read(_short_number(file.read))
            if kind == _XLSB_ROW:
                row = int.from_bytes(record[:4], "little")
            elif kind in _XLSB_ERRORS:
                raise WorkbookError(
                    f"row {row + 1} of {posixpath.basename(part).removesuffix('.bin')} holds an "
                    "error such as #N/A, which .xlsb would give as empty; save it as .xlsx"
                )


def _short_number(read: Callable[[int], bytes]) -> int:
    number = 0
    for shift in range(0, 28, 7):
        byte = int.from_bytes(read(1))
        number |= (byte & 127) << shift
        if byte < 128:
            break
    return number


def _elements(archive: zipfile.ZipFile, part: str) -> Iterator[tuple[str, Attributes, str]]:
    """Each element as it ends, with its text and no prefixes; "<row" and "<table" as they start."""
    found: list[tuple[str, Attributes, str]] = []
    opened: list[tuple[str, Attributes, list[str]]] = []

    def start(tag: str, written: Attributes) -> None:
        tag = tag.rpartition(":")[2]
        attributes = {key.rpartition(":")[2]: value for key, value in written.items()}
        if len(opened) > 100:
            raise WorkbookError("its XML is nested more than 100 deep")
        if tag in _TOLD_AT_START:
            found.append((f"<{tag}", attributes, ""))
        opened.append((tag, attributes, []))

    def end(_: str) -> None:
        tag, attributes, texts = opened.pop()
        found.append((tag, attributes, "".join(texts)))

    def refuse(*_: object) -> None:
        raise WorkbookError("its XML declares a document type, as no spreadsheet's does")

    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = lambda text: opened[-1][2].append(text)
    parser.StartDoctypeDeclHandler = refuse
    with archive.open(part) as file:
        while block := file.read(1 << 18):
            parser.Parse(block)
            yield from found
            found.clear()
    parser.Parse(b"", True)
    yield from found
