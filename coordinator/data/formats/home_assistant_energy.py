"""Home Assistant's energy dashboard: a row for each sensor, a column for each period's start."""

import re
from collections import Counter
from collections.abc import Iterator

from ..errors import excerpt
from ..settings import DataFormat
from ..tables.table import TableFile
from .export import Export, ExportRow
from .known_table import KnownTable, known_table

NAME = "Home Assistant's energy dashboard"
_NEEDED = ("entity id", "type", "unit")
_CHANNELS = {"grid_consumption": "import", "grid_return": "export"}
# Money, other meters, and flows within the home, which the grid's meter has already netted.
_UNBILLED = re.compile(
    r"\w+_(cost|compensation)|calculated_\w+|battery_(in|out)|solar_production"
    r"|(gas|water|device)_consumption\w*"
)


def read(file: TableFile) -> Export | None:
    table = known_table(file, *_NEEDED)
    if not table or not any(cell[:1].isdigit() for cell in table.header):
        return None
    return table.export(lambda: _rows(table), DataFormat(timezone="UTC"))


def _rows(table: KnownTable) -> Iterator[ExportRow]:
    labels = sensor, kind, unit = [table.column(pattern) for pattern in _NEEDED]
    times = [at for at, cell in enumerate(table.header) if at not in labels and cell[:1].isdigit()]
    table.warn_of_others(*labels, *times)
    rows = list(table.rows())
    counts = Counter(cells[kind] for _, cells in rows)
    if "solar_production" in counts and "grid_return" not in counts:
        table.warnings.add("there is solar_production but no grid_return, so nothing is exported")
    for line, cells in rows:
        if (channel := _CHANNELS.get(cells[kind])) is None:
            if cells[kind].startswith("grid") and not _UNBILLED.fullmatch(cells[kind]):
                raise table.fault(line, f"the type {excerpt(cells[kind])} is unknown")
            if not _UNBILLED.fullmatch(cells[kind]):
                table.warnings.add(f"rows of type {excerpt(cells[kind])} are not read", line)
            continue
        own, source = times, ""
        if counts[cells[kind]] > 1:
            # One source may replace another, so each counts from its first figure to its last.
            filled = [at for at in times if cells[at]] or [-1]
            own, source = [at for at in times if filled[0] <= at <= filled[-1]], cells[sensor]
            if own != times:
                table.warnings.add(f"{excerpt(source)} counts as 0 before and after its figures")
        for at in own:
            yield ExportRow(
                line, "", channel, table.header[at], cells[at], cells[unit], tariff=source
            )
