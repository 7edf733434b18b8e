"""Datadis (Spain), and distributors' files with the same columns. Hours 1 to 24 end their rows."""

import re
from collections.abc import Iterator
from itertools import groupby

from ..errors import CellError, excerpt
from ..settings import DataFormat
from ..tables.table import Row, TableFile
from ..times.clock import wall_time
from ..times.stamps import StampReader
from .export import Export, ExportRow
from .known_table import KnownTable, known_table

NAME = "Datadis"
_NEEDED = ("cups", "fecha", "hora", "(consumo|ae) kwh")
_OPTIONAL = ("(energia ?vertida|as) kwh", "metodo ?(de )?obtencion|real estimado")
_BEHIND_THE_METER = "(energia ?(generada|autoconsumida)|ae autocons) kwh"
_HOUR = re.compile("([0-9]{1,2})(?::([0-5][0-9])(?::00)?)?")


def read(file: TableFile) -> Export | None:
    if not (table := known_table(file, *_NEEDED)):
        return None
    # The zone is the market's, since the Canary Islands have their own.
    return table.export(lambda: _rows(table), DataFormat(time_marks="end"), day_first_is_usual=True)


def _rows(table: KnownTable) -> Iterator[ExportRow]:
    columns = cups, date, hour, used, fed_in, method = [*map(table.column, (*_NEEDED, *_OPTIONAL))]
    unbilled = table.columns(_BEHIND_THE_METER)
    table.warn_of_others(*columns, *unbilled)
    channels = [("import", used), ("export", fed_in)][: 1 + (fed_in >= 0)]
    for (meter, day), group in groupby(table.rows(), lambda row: (row[1][cups], row[1][date])):
        for (line, cells), time, later in _timed(table, day, hour, list(group)):
            quality = table.warnings.quality(cells[method], line)
            for at in unbilled:
                if cells[at].strip("0.,"):
                    table.warnings.add(f"the column {excerpt(table.header[at])} is not read")
            for channel, at in channels:
                yield ExportRow(
                    line, meter, channel, time, cells[at], "kWh", quality, later_minutes=later
                )


def _timed(
    table: KnownTable, day: str, hour: int, rows: list[Row]
) -> Iterator[tuple[Row, str, int]]:
    """Each row of a day, with its `time` and `later_minutes`."""
    ends = []
    for line, cells in rows:
        if not (found := _HOUR.fullmatch(cells[hour])) or not cells[hour].strip("0:"):
            raise table.fault(line, f"{excerpt(cells[hour])} is not an hour from 01:00 to 24:00")
        ends.append((int(found[1]), int(found[2] or 0)))
    # Distributors label the hours of a short or long day in several ways, but keep their order.
    if _clocks_change(day, len(rows)) and not any(minute for _, minute in ends):
        places = range(len(rows))[:: 1 if ends[0] < ends[-1] else -1]
        for count, at in enumerate(sorted(places, key=ends.__getitem__), start=1):
            yield rows[at], day, 60 * count
        return
    for row, (hours, minutes) in zip(rows, ends, strict=True):
        yield row, f"{day} {hours:02}:{minutes:02}", 0


def _clocks_change(day: str, hours: int) -> bool:
    """Whether a day of so many hours is a last Sunday, of March for 23 or of October for 25."""
    try:
        moment = wall_time(StampReader(DataFormat()).read(day).wall_us)
    except CellError:
        return False
    is_last_sunday = moment.weekday() == 6 and moment.day >= 25
    return is_last_sunday and (moment.month, hours) in ((3, 23), (10, 25))
