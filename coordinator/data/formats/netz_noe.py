"""Netz NÖ (Lower Austria): one meter, with no id. Each time ends its quarter-hour."""

from collections.abc import Iterator

from ..series import Quality
from ..settings import DataFormat
from ..tables.names import words
from ..tables.numbers import is_number
from ..tables.table import TableFile
from .export import Export, ExportRow
from .known_table import KnownTable, known_table

NAME = "Netz NÖ"
_CHANNELS = {
    "import": "(gemessener )?verbrauch [km]?wh",
    "export": "(gemessene )?einspeisung [km]?wh",
}
_FLAGS = {"g": Quality.MEASURED}


def read(file: TableFile) -> Export | None:
    if not (table := known_table(file, "messzeitpunkt", "|".join(_CHANNELS.values()))):
        return None
    form = DataFormat(time_marks="end", timezone="Europe/Vienna")
    return table.export(lambda: _rows(table), form)


def _rows(table: KnownTable) -> Iterator[ExportRow]:
    time, flag, substitute = map(table.column, ("messzeitpunkt", "qualit(a|ae)t", "ersatzwert.*"))
    values = [
        (channel, at, words(table.header[at]).split()[-1])
        for channel, pattern in _CHANNELS.items()
        if (at := table.column(pattern)) >= 0
    ]
    table.warn_of_others(time, flag, substitute, *(at for _, at, _ in values))
    for line, cells in table.rows():
        quality = table.warnings.quality(cells[flag], line, _FLAGS)
        quality = max(quality, Quality.ESTIMATED) if cells[substitute] else quality
        stand_in = cells[substitute] if len(values) == 1 and is_number(cells[substitute]) else ""
        for channel, at, unit in values:
            yield ExportRow(line, "", channel, cells[time], cells[at] or stand_in, unit, quality)
