"""What a format's file gives: `read(file: TableFile) -> PriceExport | None`.

It only turns its layout into rows. Times and numbers stay as text.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from ...settings import DateOrder
from ...tables.table import Table, TableFile, trim


class PriceRow(NamedTuple):
    line: int
    start: str
    end: str
    """Empty if the file does not say."""
    value: str
    currency: str = ""


@dataclass(frozen=True)
class PriceExport:
    columns: list[str]
    """The names to choose from, each with its unit."""
    rows: Callable[[str], list[PriceRow]]
    """Those of one column."""
    timezone: str
    date_order: DateOrder | None = None
    hourly_in_quarters: bool = False
    """An hour's price may stand in its first quarter alone."""


def table_under(file: TableFile, is_header: Callable[[list[str]], bool]) -> Table | None:
    for sheet in file.sheets:
        for at, row in enumerate(sheet.first_rows):
            if len(header := [trim(cell) for cell in row]) > 1 and is_header(header):
                return Table(
                    file.path,
                    header,
                    sheet.separator,
                    sheet.encoding,
                    sheet.name,
                    sheet.rows,
                    at + 1,
                )
    return None
