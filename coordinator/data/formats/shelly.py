"""Shelly EM and 3EM: Wh in ten-minute rows that start at UTC times. The last days have minutes."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..series import Series
from ..settings import DataFormat
from ..tables.names import words
from ..tables.table import TableFile
from ..times.clock import MINUTE_US
from .export import Export, ExportRow
from .known_table import KnownTable, known_table

NAME = "Shelly EM"
_TIME = "date time utc"
_ENERGY = re.compile(r"(active|returned) energy (k?wh)(?: (\w))?")
_STEP_US = 10 * MINUTE_US


def read(file: TableFile) -> Export | None:
    if not (table := known_table(file, _TIME, _ENERGY.pattern)):
        return None
    return table.export(
        lambda: _rows(table),
        DataFormat(timezone="UTC"),
        finish=lambda series: [_in_ten_minutes(one) for one in series],
    )


def _rows(table: KnownTable) -> Iterator[ExportRow]:
    time, matches = table.column(_TIME), (_ENERGY.fullmatch(words(cell)) for cell in table.header)
    values = {at: found.groups("") for at, found in enumerate(matches) if found}
    table.warn_of_others(time, *values, harmless=r"|(min|max) v( \w)?")
    clamps = sorted({clamp for _, _, clamp in values.values()})
    if len(clamps) > 1 and not {*clamps} <= {*"abc"}:
        cause = "there are columns for several clamps, which may measure different things"
        raise table.fault(None, cause, "Keep those of the clamp on the grid's side.")
    if {*clamps} < {*"abc"}:
        phases = " and ".join(clamps).upper()
        table.warnings.add(f"this is only phase {phases}; [members] can add up a home's files")
    for line, cells in table.rows():
        for at, (flow, unit, clamp) in values.items():
            channel, phase = "import" if flow == "active" else "export", clamp * (len(clamps) > 1)
            yield ExportRow(line, "", channel, cells[time], cells[at], unit, tariff=phase)


def _in_ten_minutes(series: Series) -> Series:
    """Rows of a minute beside rows of ten are summed. Fewer than ten of them make a gap."""
    steps, offsets = np.diff(series.times), series.times % _STEP_US
    is_short = steps == MINUTE_US
    is_minute = np.append(is_short, False) | np.append(False, is_short) | (offsets != 0)
    if is_minute.all() or not is_short.any():
        return series
    starts, firsts, counts = np.unique(
        series.times - offsets, return_index=True, return_counts=True
    )
    is_whole = counts == np.where(np.logical_or.reduceat(is_minute, firsts), 10, 1)
    values = np.where(is_whole, np.add.reduceat(series.values, firsts), np.nan)
    return replace(series.only(firsts), times=starts, values=values)
