"""From a price file's figures to whole money for a kWh, by the unit that each row is given."""

import re
from dataclasses import replace
from functools import cache, partial

import numpy as np

from ..columns.layout import Layout
from ..errors import CellError
from ..series import Series
from ..tables.money import CURRENCY
from ..tables.numbers import is_missing, written_unit
from .units import PriceUnit, UnclearError, agreed_unit, read_unit, unit_words, with_titles


class Scaler:
    def __init__(
        self,
        layout: Layout,
        rows: dict[int, list[str]],
        others: dict[int, list[str]],
        unit_columns: list[int],
        *,
        in_parts: bool,
    ) -> None:
        """`others` are the lines with no figures: titles, the header, its units, and footnotes.

        With `in_parts`, a series has only the rows of one kind of day.
        """
        self.in_parts = in_parts
        self.layout, self.rows, self.unit_columns = layout, rows, unit_columns
        above = [row for line, row in others.items() if line < min(rows)]
        self.unit_rows = [row for row in above if len(row) > 1 and all(map(read_unit, row[1:]))]
        self.unit_rows = [row for row in self.unit_rows if any(row[1:])]
        titles = [
            " ".join(row)
            for row in others.values()
            if row not in self.unit_rows and not self._is_header(row)
        ]
        self._unit = cache(partial(self._stated, titles))

    def in_whole_money(self, series: Series) -> tuple[Series, set[PriceUnit]]:
        at = self.layout.header.index(series.header)
        headed = self._header_unit(series, at)
        above = (headed, *(row[at] for row in self.unit_rows if at < len(row)))
        scales, units = np.ones(series.lines.size), set()
        for index in np.flatnonzero(~np.isnan(series.values)).tolist():
            row = self.rows[series.lines[index]]
            beside = (row[one] for one in self.unit_columns if not is_missing(row[one]))
            try:
                unit = self._unit((*above, *beside, _in_cell(row[at])))
            except CellError as error:
                raise UnclearError(f"{series.place(index)}: {error}") from None
            scales[index] = unit.scale
            units.add(unit)
        return replace(series, values=series.values * scales), units

    def _header_unit(self, series: Series, at: int) -> str:
        """The layout takes one cell's unit for its whole column, which would hide a mixture."""
        unit = series.meaning.unit
        lines = self.rows if self.in_parts else series.lines.tolist()
        in_cells = (unit_words(_in_cell(self.rows[line][at])) for line in lines)
        return "" if unit not in unit_words(series.header) and unit in in_cells else unit

    @staticmethod
    def _stated(titles: list[str], texts: tuple[str, ...]) -> PriceUnit:
        return with_titles(agreed_unit(texts), titles)

    def _is_header(self, row: list[str]) -> bool:
        pairs = zip(row, self.layout.header, strict=False)
        return len(row) > 1 and any(row[1:]) and all(cell in name for cell, name in pairs)


def _in_cell(cell: str) -> str:
    if not re.search(r"[^0-9.,+\- ]", cell):
        return ""
    currency = re.search(CURRENCY, cell.casefold())
    return f"{currency[0] if currency else ''} {written_unit(cell)}".strip()
