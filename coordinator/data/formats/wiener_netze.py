"""Wiener Netze (Vienna): the meter's id, direction and unit are in its column's header.

The portal's own form has local from and to times. The regulator's form has each interval's end.
"""

import re
from collections.abc import Iterator

from ..errors import excerpt
from ..settings import DataFormat
from ..tables.names import words
from ..tables.table import TableFile
from .export import Export, ExportRow
from .known_table import KnownTable, known_table, minutes_between

NAME = "Wiener Netze"
_METER = "(?:.* )?(at[0-9][0-9a-z]{20,}) .*"
_VALUE = re.compile(r"(?i).*(?:-|\)) *(verbrauch|bezug|einspeiser|einspeisung)\W+(\w+)\W*")
_END = "ende ablesezeitraum"


def read(file: TableFile) -> Export | None:
    table = known_table(file, "datum", "zeit von", "zeit bis", _METER)
    if not (table := table or known_table(file, _END, _METER)):
        return None
    form = DataFormat(time_marks="end" if table.columns(_END) else None, timezone="Europe/Vienna")
    return table.export(lambda: _rows(table), form)


def _rows(table: KnownTable) -> Iterator[ExportRow]:
    date, start, end = map(table.column, (f"datum|{_END}", "zeit von", "zeit bis"))
    values = []
    for at, cell in enumerate(table.header):
        if (meter := re.fullmatch(_METER, words(cell))) and (found := _VALUE.fullmatch(cell)):
            channel = "export" if found[1].casefold().startswith("einspeis") else "import"
            values.append((at, meter[1].upper(), channel, found[2]))
    if not values:
        header = table.header[table.columns(_METER)[0]]
        raise table.fault(None, f"{excerpt(header, 120)} is neither Verbrauch nor Einspeiser")
    harmless = "|messintervall|abrechnungsma.*einheit"
    table.warn_of_others(date, start, end, *(one[0] for one in values), harmless=harmless)
    unnamed = table.columns("")
    for line, cells in table.rows(has_remarks=True):
        remarks = [cell for at, cell in enumerate(cells[:-1]) if at in unnamed] + cells[-1:]
        quality = table.warnings.quality(" ".join(remarks).strip(), line)
        time, minutes = cells[date], None
        if start >= 0:
            time, minutes = f"{time} {cells[start]}", minutes_between(cells[start], cells[end])
        for at, meter, channel, unit in values:
            yield ExportRow(line, meter, channel, time, cells[at], unit, quality, minutes)
