"""SMARD (Germany): wholesale prices in German or English, with a column for each bidding zone."""

import re

from ...tables.names import words
from ...tables.table import TableFile
from .export import PriceExport, PriceRow, table_under

NAME = "SMARD"
_DATED = ("datum von", "start date")
_DAYS = ("datum", "date")
_CLOCKS = ("anfang", "start", "uhrzeit", "time of day")
_ENDS = ("datum bis", "end date", "ende", "end")
_PRICE = re.compile(r"(?i)\[(€|euro?)/mwh\]")
# A list in the same form from elsewhere may be in another time zone.
_OWN_WORDS = re.compile("deutschland luxemburg|germany luxembourg|de at lu|auflosungen|resolutions")


def read(file: TableFile) -> PriceExport | None:
    if (table := table_under(file, _is_header)) is None:
        return None
    names = [words(name) for name in table.header]
    start = [at for at, name in enumerate(names) if name in _DATED][:1] or [
        next(at for at, name in enumerate(names) if name in kind) for kind in (_DAYS, _CLOCKS)
    ]
    end = [at for at, name in enumerate(names) if name in _ENDS][:1]

    def rows(column: str) -> list[PriceRow]:
        price = table.header.index(column)
        return [
            PriceRow(line, _joined(cells, start), _joined(cells, end), cells[price])
            for line, cells in table.full_rows()
        ]

    columns = list(filter(_PRICE.search, table.header))
    return PriceExport(columns, rows, "Europe/Berlin", hourly_in_quarters=True)


def _is_header(row: list[str]) -> bool:
    if not any(_PRICE.search(cell) and _OWN_WORDS.search(words(cell)) for cell in row):
        return False
    names = set(map(words, row))
    return bool(names & {*_DATED} or (names & {*_DAYS} and names & {*_CLOCKS}))


def _joined(cells: list[str], places: list[int]) -> str:
    texts = [cells[at] for at in places]
    return " ".join([*(day.removesuffix("T00:00:00") for day in texts[:-1]), *texts[-1:]])
