"""From a known format's rows to series."""

import math
import re
from array import array
from collections.abc import Callable
from dataclasses import fields, replace
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from ..columns.cells import MAX_FIGURES, Cells
from ..columns.codebook import MAX_DISTINCT
from ..columns.rows import ENERGY_UNITS, POWER_UNITS, Label
from ..columns.statuses import VOID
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
_DAY_FIRST = re.compile(r"([0-3][0-9])[-/](0[1-9]|1[0-2])[-/][0-9]{4}")


def read_export(
    path: Path, export: Export, told: DataFormat, zone: ZoneInfo, wanted: Callable[[str], bool]
) -> list[Series]:
    fixed = {key.name: one for key in fields(told) if (one := getattr(export.form, key.name))}
    form = replace(DataFormat(**{key: getattr(told, key) for key in _KEYS}), **fixed)
    collector = _ExportCollector(path, export, form, told, wanted)
    for row in export.rows():
        try:
            collector.add(row)
        except CellError as error:
            raise DataError(path, str(error), lines=[row.line]) from None
    if not collector.channels:
        raise DataError(path, "; ".join(["there are no readings of electricity", *export.warnings]))
    series = collector.series(ZoneInfo(form.timezone) if form.timezone else zone)
    return _with_shared_gaps(export.finish(series)) if series else []


def _with_shared_gaps(series: list[Series]) -> list[Series]:
    """Where one register's row is empty, the others are only a part of the channel's figure."""
    gaps: dict[Meaning, list[np.ndarray]] = {}
    channels = [one.meaning._replace(unit="", tariff="") for one in series]
    for channel, one in zip(channels, series, strict=True):
        if one.meaning.tariff:
            gaps.setdefault(channel, []).append(one.times[np.isnan(one.values)])
    return [
        replace(
            one, values=np.where(np.isin(one.times, np.hstack(gaps[channel])), np.nan, one.values)
        )
        if one.meaning.tariff
        else one
        for channel, one in zip(channels, series, strict=True)
    ]


def _fits_day_first(texts: list[str]) -> bool:
    """Not if a month-first spreadsheet has saved it, whose dates step in the second place."""
    dates = [found for text in texts if (found := _DAY_FIRST.match(text))]
    days, months = ({date[at] for date in dates} for at in (1, 2))
    return len(dates) == len(texts) and (len(days) > 1 or len(months) == 1)


class _ExportCollector:
    def __init__(
        self,
        path: Path,
        export: Export,
        form: DataFormat,
        told: DataFormat,
        wanted: Callable[[str], bool],
    ) -> None:
        self.path, self.export, self.form, self.told, self.wanted = path, export, form, told, wanted
        self.marks_end = form.time_marks == "end"
        self.numbers = NumberReader(
            decimal=None if export.point_is_usual else form.decimal,
            point_is_usual=export.point_is_usual,
            missing=form.missing,
            look_ahead=lambda: (row.value for row in export.rows()),
        )
        self.channels: dict[tuple[str, str, str, str], int | None] = {}
        self.meanings: list[Meaning] = []
        self.stamp_codes: dict[str, int] = {}
        self.stamp_lines: list[int] = []
        self.codes, self.figures = array("i"), array("d")

    def add(self, row: ExportRow) -> None:
        key = row.meter, row.channel, row.unit, row.tariff
        if key not in self.channels:
            self.channels[key] = self._channel(row)
        if (channel := self.channels[key]) is None:
            return
        if row.time not in self.stamp_codes:
            if not trim(row.time):
                raise CellError("the row has no time")
            if len(self.stamp_lines) >= MAX_DISTINCT:
                raise CellError(f"there are more than {MAX_DISTINCT:,} different times")
            self.stamp_codes[row.time] = len(self.stamp_lines)
            self.stamp_lines.append(row.line)
        if len(self.figures) >= 3 * MAX_FIGURES:
            raise CellError(f"there are more figures than the limit of {MAX_FIGURES:,}")
        text, value = trim(row.value), 0.0
        if row.quality == VOID:
            self.export.warnings.add("figures marked as missing count as a gap", row.line)
            value = math.nan
        elif text or row.channel not in self.told.empty_is_zero:
            value = self.numbers.read(text)
        quality = 0 if math.isnan(value) else row.quality
        self.codes.extend((channel, self.stamp_codes[row.time], row.line, quality))
        self.figures.extend((value, row.minutes or 0, row.later_minutes))

    def series(self, zone: ZoneInfo) -> list[Series]:
        channels, stamp_codes, lines, qualities = np.array(self.codes, np.int32).reshape(-1, 4).T
        values, minutes, later_minutes = np.array(self.figures).reshape(-1, 3).T
        # Day and night registers take turns, so only together do they show the order of the hours.
        flows: dict[Label, int] = {}
        labels = [Label(one.member, Meaning(one.role), "") for one in self.meanings]
        codes = np.array([flows.setdefault(one, len(flows)) for one in labels], np.int32)[channels]
        cells = Cells(
            self.path, (), self._stamps(), [*flows], stamp_codes, codes, lines, values[:, None], {}
        )
        times, stays = utc_times(cells, zone, self.form, marks_end=self.marks_end)
        times += later_minutes.astype(np.int64) * MINUTE_US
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

    def _stamps(self) -> list[Stamp]:
        texts, form = [trim(text) for text in self.stamp_codes], self.form
        if self.export.day_first_is_usual and _fits_day_first(texts):
            form = replace(form, date_order="dmy")
        # `time_format` may be meant for other files, so it is tried second.
        reader = StampReader(form, lambda: texts)
        as_told = StampReader(replace(form, time_format=self.told.time_format), lambda: texts)
        stamps = []
        for text, line in zip(texts, self.stamp_lines, strict=True):
            try:
                try:
                    stamps.append(reader.read(text))
                except CellError:
                    stamps.append(as_told.read(text))
            except CellError as error:
                raise DataError(self.path, str(error), lines=[line]) from None
        return stamps

    def _channel(self, row: ExportRow) -> int | None:
        member, unit = str(trim(row.meter)) or self.path.stem, trim(row.unit).casefold()
        if re.fullmatch(r"[0-9][.,][0-9]+[eE]\+[0-9]+", member):
            raise CellError(
                f"a spreadsheet has rounded the meter's id to {member}; use the file as exported"
            )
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
