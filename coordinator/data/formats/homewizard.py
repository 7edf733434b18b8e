"""HomeWizard: running readings at local times, with a register for each tariff and direction."""

import re
from collections.abc import Iterator

import numpy as np

from ..errors import CellError
from ..settings import DataFormat
from ..tables.names import words
from ..tables.numbers import NumberReader
from ..tables.table import TableFile, trim
from .export import Export, ExportRow
from .known_table import KnownTable, known_table

NAME = "HomeWizard"
_REGISTER = re.compile("(import|export)(?: (t[1-4]))? kwh")
_PEAKS = "|(l[1-3] )?max w"

Registers = dict[int, re.Match[str]]


def read(file: TableFile) -> Export | None:
    if table := known_table(file, "time", "total gas used|water usage dl"):
        return table.export(lambda: _no_electricity(table), DataFormat())
    if not (table := known_table(file, "time", "import( t1)? kwh")):
        return None
    matches = (_REGISTER.fullmatch(words(cell)) for cell in table.header)
    registers = {at: found for at, found in enumerate(matches) if found}
    # These headers are anyone's, so it takes them alone, over figures that run on.
    others = len(table.header) - len(registers) - len(table.columns(_PEAKS))
    if others > 1 or not _run_on(table, registers):
        return None
    return table.export(lambda: _rows(table, registers), DataFormat())


def _no_electricity(table: KnownTable) -> Iterator[ExportRow]:
    raise table.fault(None, "this is a gas or water meter's export", "Leave it out of `data`.")


def _run_on(table: KnownTable, registers: Registers) -> bool:
    """Whether the first rows are running readings: they move one way, in small steps."""
    rows = [row for row in table.sheet.first_rows[table.header_at + 1 :] if row[max(registers) :]]
    cells = [trim(row[at]) for row in rows for at in registers]
    numbers = NumberReader(point_is_usual=True, look_ahead=lambda: cells)
    figures = []
    for cell in cells:
        try:
            figures.append(numbers.read(cell))
        except CellError:
            figures.append(np.nan)
    whole = np.reshape(figures, (-1, len(registers)))
    whole = whole[~np.isnan(whole).any(axis=1)]
    steps = np.diff(whole, axis=0)
    fewer, more = sorted(((steps > 0).sum(), (steps < 0).sum()))
    if any(found[2] for found in registers.values()):
        # An export that starts before the meter was fitted starts with empty rows.
        return fewer <= more / 10 and (more > 2 or not whole.size or whole.max() >= 100)
    return more > 1 and fewer == 0 and whole.max(axis=1).min() > 10 * np.abs(steps).max()


def _rows(table: KnownTable, registers: Registers) -> Iterator[ExportRow]:
    time = table.column("time")
    for line, cells in table.rows():
        for at, found in registers.items():
            channel, tariff = f"{found[1]}_reading", found[2] or ""
            yield ExportRow(line, "", channel, cells[time], cells[at], "kWh", tariff=tariff)
