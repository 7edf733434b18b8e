"""ESB Networks (Ireland): the harmonised download file, with a row for each half hour's end."""

import re
from collections.abc import Iterator

from ..errors import excerpt
from ..settings import DataFormat
from ..tables.table import TableFile
from .export import Export, ExportRow
from .known_table import KnownTable, cell_words, known_table

NAME = "ESB Networks"
_NEEDED = ("mprn", "read value", "read type", "read date (and )?end time")
_READ_TYPE = re.compile("active (import|export) interval (kwh?)")


def read(file: TableFile) -> Export | None:
    if not (table := known_table(file, *_NEEDED)):
        return None
    form = DataFormat(time_marks="end", timezone="Europe/Dublin")
    return table.export(lambda: _rows(table), form, day_first_is_usual=True)


def _rows(table: KnownTable) -> Iterator[ExportRow]:
    columns = [table.column(pattern) for pattern in _NEEDED]
    table.warn_of_others(*columns, harmless="|meter serial number")
    for line, cells in table.rows():
        mprn, value, read_type, end = (cells[at] for at in columns)
        if not (found := _READ_TYPE.fullmatch(cell_words(read_type))):
            cause = f"{excerpt(read_type)} is no half hour's import or export"
            raise table.fault(line, cause, "Download the 30-minute readings, in kW or kWh.")
        yield ExportRow(line, mprn, found[1], end, value, found[2], minutes=30)
