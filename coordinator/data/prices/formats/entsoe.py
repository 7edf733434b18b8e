"""ENTSO-E's Transparency Platform: day-ahead prices, by market time unit (MTU).

The newer export has a row for each area and sequence. A sequence is an auction of its own.
"""

import re

from ...errors import DataError, excerpt
from ...tables.names import words
from ...tables.table import TableFile
from ...times.stamps import ZONE_NAMES
from .export import PriceExport, PriceRow, table_under

NAME = "ENTSO-E"
_TIME = re.compile("mtu ([a-z]+)( [a-z]+)?")
_PRICE = re.compile("day ahead price .*mwh")


def read(file: TableFile) -> PriceExport | None:
    if (table := table_under(file, _is_header)) is None:
        return None
    header, names = table.header, [words(name) for name in table.header]
    time, price = _place(_TIME, header), _place(_PRICE, header)
    if (zone := ZONE_NAMES.get(names[time].split()[1])) is None:
        raise DataError(file.path, f"{excerpt(header[time])} names no known zone; export it in UTC")
    rows = [(line, cells) for line, cells in table.full_rows() if re.search("[0-9]", cells[time])]
    labels = [names.index(name) for name in ("area", "sequence") if name in names]
    labels = [at for at in labels if len({cells[at] for _, cells in rows}) > 1]
    columns: dict[str, list[PriceRow]] = {}
    for line, cells in rows:
        name = " ".join([header[price], *(cells[at] for at in labels)])
        start, end, *_ = *re.split(" [-–] ", cells[time]), ""
        currency = cells[names.index("currency")] if "currency" in names else ""
        row = PriceRow(line, start, end, cells[price], currency)
        columns.setdefault(name.replace("Sequence Sequence", "Sequence"), []).append(row)
    return PriceExport([*columns], columns.__getitem__, zone[1], date_order="dmy")


def _is_header(row: list[str]) -> bool:
    return _place(_TIME, row) >= 0 and _place(_PRICE, row) >= 0


def _place(pattern: re.Pattern[str], row: list[str]) -> int:
    return next((at for at, cell in enumerate(row[:12]) if pattern.fullmatch(words(cell))), -1)
