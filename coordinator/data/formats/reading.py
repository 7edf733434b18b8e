"""From a known format's rows to series."""

from array import array
from collections.abc import Callable
from dataclasses import fields, replace
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from ..columns.cells import MAX_DISTINCT, MAX_FIGURES, Cells
from ..columns.rows import ENERGY_UNITS, POWER_UNITS, Label
from ..columns.vocabulary import Meaning
from ..errors import CellError, DataError, excerpt
from ..series import Series
from ..settings import DataFormat
from ..tables.numbers import NumberReader
from ..tables.table import trim
from ..times.clock import MINUTE_US
from ..times.local_time import utc_times
from ..times.stamps import Stamp, StampReader
from .export import Export, ExportRow

# The market file may settle these where the format does not. Its other keys are about layouts.
_KEYS = ("decimal", "missing", "date_order", "timezone", "repeated_hour", "skipped_hour")


def read_export(
    path: Path, export: Export, told: DataFormat, zone: ZoneInfo, wanted: Callable[[str], bool]
) -> list[Series]:
    fixed = {key.name: one for key in fields(told) if (one := getattr(export.form, key.name))}
    form = replace(DataFormat(**{key: getattr(told, key) for key in _KEYS}), **fixed)
    collector = _ExportCollector(path, export, form, wanted, told.empty_is_zero)
    for row in export.rows():
        try:
            collector.add(row)
        except CellError as error:
            raise DataError(path, str(error), lines=[row.line]) from None
    if not collector.channels:
        raise DataError(path, "there are no rows of data")
    return collector.series(ZoneInfo(form.timezone) if form.timezone else zone)


class _ExportCollector:
    def __init__(
        self,
        path: Path,
        export: Export,
        form: DataFormat,
        wanted: Callable[[str], bool],
        empty_is_zero: tuple[str, ...],
    ) -> None:
        self.path, self.form, self.wanted, self.empty_is_zero = path, form, wanted, empty_is_zero
        self.marks_end = form.time_marks == "end"
        self.stamp_reader = StampReader(form, lambda: (trim(row.time) for row in export.rows()))
        self.numbers = NumberReader(
            decimal=form.decimal,
            point_is_usual=export.point_is_usual,
            missing=form.missing,
            look_ahead=lambda: (row.value for row in export.rows()),
        )
        self.channels: dict[tuple[str, str, str, str], int | None] = {}
        self.meanings: list[Meaning] = []
        self.stamp_codes: dict[str, int] = {}
        self.stamps: list[Stamp] = []
        self.codes, self.figures = array("i"), array("d")

    def add(self, row: ExportRow) -> None:
        key = row.meter, row.channel, row.unit, row.tariff
        if key not in self.channels:
            self.channels[key] = self._channel(row)
        if (channel := self.channels[key]) is None:
            return
        if row.time not in self.stamp_codes:
            if len(self.stamps) >= MAX_DISTINCT:
                raise CellError(f"there are more than {MAX_DISTINCT:,} different times")
            self.stamp_codes[row.time] = len(self.stamps)
            self.stamps.append(self.stamp_reader.read(trim(row.time)))
        if len(self.figures) >= 2 * MAX_FIGURES:
            raise CellError(f"there are more figures than the limit of {MAX_FIGURES:,}")
        text = trim(row.value)
        value = self.numbers.read(text) if text or row.channel not in self.empty_is_zero else 0.0
        self.codes.extend((channel, self.stamp_codes[row.time], row.line, row.quality))
        self.figures.extend((value, row.minutes or 0))

    def series(self, zone: ZoneInfo) -> list[Series]:
        channels, stamp_codes, lines, qualities = np.array(self.codes, np.int32).reshape(-1, 4).T
        values, minutes = np.array(self.figures).reshape(-1, 2).T
        # Day and night registers take turns, so only together do they show the order of the hours.
        flows: dict[Label, int] = {}
        labels = [Label(one.member, Meaning(one.role), "") for one in self.meanings]
        codes = np.array([flows.setdefault(one, len(flows)) for one in labels], np.int32)[channels]
        cells = Cells(
            self.path, (), self.stamps, [*flows], stamp_codes, codes, lines, values[:, None], {}
        )
        times, stays = utc_times(cells, zone, self.form, marks_end=self.marks_end)
        order = np.argsort(channels, kind="stable")
        groups = np.split(order, np.searchsorted(channels[order], range(1, len(self.meanings))))
        return [
            Series(
                self.path,
                meaning,
                times[rows],
                values[rows],
                lines[rows],
                header=meaning.role,
                marks_end=self.marks_end,
                lengths=(minutes[rows] * MINUTE_US).round().astype(np.int64)
                if minutes[rows].all()
                else None,
                qualities=qualities[rows].astype(np.int8) if qualities[rows].any() else None,
            ).in_order()
            for meaning, group in zip(self.meanings, groups, strict=False)
            if (rows := group[stays[group]]).size
        ]

    def _channel(self, row: ExportRow) -> int | None:
        member, unit = str(trim(row.meter)) or self.path.stem, trim(row.unit).casefold()
        if not self.wanted(member):
            return None
        if unit not in ENERGY_UNITS and (
            unit not in POWER_UNITS or row.channel.endswith("_reading")
        ):
            raise CellError(f"{row.channel} cannot be in {excerpt(row.unit)}; kWh or Wh is needed")
        meaning = Meaning(row.channel, unit, member, tariff=row.tariff)
        if meaning not in self.meanings:
            self.meanings.append(meaning)
        return self.meanings.index(meaning)
