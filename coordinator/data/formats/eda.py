"""EDA (Austria): an energy community's report, with labelled rows above its quarter-hours.

Each meter has several columns. One is measured, and the others are the community's shares of it.
"""

import re
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

from ..errors import excerpt
from ..settings import DataFormat
from ..tables.names import words
from ..tables.table import Row, TableFile
from ..times.stamps import is_date
from .export import Export, ExportRow
from .known_table import KnownTable, known_table

NAME = "EDA"
_MEASURED = re.compile(
    r"(?:(?P<import>gesamtverbrauch lt messung.*)|gesamte gemeinschaftliche erzeugung)"
    r" (?P<unit>\w+)"
)
_SHARES = re.compile(
    "(anteil|eigendeckung|restuberschuss|gesamt uberschusserzeugung|.* teilnahmefaktor) .*"
    "|keine daten verfugbar"
)
_DIRECTIONS = {"import": "consumption", "export": "generation"}


class _MeasuredColumn(NamedTuple):
    at: int
    flag_at: int
    meter: str
    channel: str
    unit: str
    minutes: int | None


def read(file: TableFile) -> Export | None:
    if not (table := known_table(file, "metering ?point ?id")):
        return None
    if not any(words(row[0]) == "metercode" for row in table.sheet.first_rows if row):
        return None
    return table.export(lambda: _rows(table), DataFormat(timezone="Europe/Vienna"))


def _rows(table: KnownTable) -> Iterator[ExportRow]:
    labelled: dict[str, Row] = {}
    rows = table.rows()
    for first in rows:
        if is_date(first[1][0]):
            break
        if first[1][0][:1].isdigit():
            raise table.fault(first[0], f"{excerpt(first[1][0])} is not a date and time")
        labelled[words(first[1][0])] = first
    else:
        return
    columns = list(_measured(table, labelled))
    for line, cells in chain([first], rows):
        for at, flag_at, meter, channel, unit, minutes in columns:
            quality = table.warnings.quality(cells[flag_at], line)
            yield ExportRow(line, meter, channel, cells[0], cells[at], unit, quality, minutes)


def _measured(table: KnownTable, labelled: dict[str, Row]) -> Iterator[_MeasuredColumn]:
    absent = 0, [""] * len(table.header)
    line, codes = labelled.get("metercode", absent)
    directions = labelled.get("energy direction", absent)[1]
    intervals = labelled.get("metering interval", absent)[1]
    meters = {
        at: meter
        for at, meter in enumerate(table.header)
        if at and meter.upper() not in ("MM", "TOTAL") and (meter or any(codes[at : at + 1]))
    }
    unread, flag_columns = dict.fromkeys(meters.values()), table.columns("mm")
    for at, meter in meters.items():
        if not (found := _MEASURED.fullmatch(words(codes[at]))):
            if not _SHARES.fullmatch(words(codes[at])):
                table.warnings.add(f"columns of {excerpt(codes[at])} are not read", line)
            continue
        channel = "import" if found["import"] else "export"
        if not meter:
            raise table.fault(None, f"column {at + 1} has no meter's id")
        if words(directions[at]) not in ("", _DIRECTIONS[channel]):
            cause = f"column {at + 1} is {_DIRECTIONS[channel]} by its Metercode"
            raise table.fault(line, f"{cause}, but its direction is {excerpt(directions[at])}")
        unread.pop(meter, None)
        flag_at = at + 1 if at + 1 in flag_columns else -1
        minutes = 15 if intervals[at].startswith("QH") else None
        yield _MeasuredColumn(at, flag_at, meter, channel, found["unit"], minutes)
    for meter in filter(None, unread):
        table.warnings.add(f"{excerpt(meter)} has no measured column, and is left out")
