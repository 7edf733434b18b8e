"""Putting a member's figures together: across files, tariff registers and meters."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import replace
from functools import reduce

import numpy as np

from ..series import Series
from ..settings import DataFormat
from ..times.intervals import row_lengths
from .quantities import counted_meters, to_kwh


def written_alike(parts: list[Series], form: DataFormat) -> list[Series]:
    """One meter's series from several files. If they differ, each becomes kWh by its start."""
    ways = {(one.meaning.unit, one.marks_end, one.lengths is None, one.range_us) for one in parts}
    paces = {int(np.diff(one.times).min()) for one in parts if one.times.size > 1}
    return parts if len(ways) == 1 and len(paces) < 2 else [_as_kwh(one, form) for one in parts]


def members_meters(series: list[Series]) -> list[Series]:
    """Those of one member's series that are summed to give its quantity."""
    counted = []
    for meter in _grouped(series, lambda one: one.key[1]):
        channels = _grouped(meter, lambda one: (one.meaning.role, one.meaning.part))
        flows = [_registers_added(registers) for registers in channels]
        counted += (chosen := counted_meters(flows))
        _check_nothing_is_lost(flows, chosen)
    alike = _grouped(counted, lambda one: (one.meaning._replace(member=None), one.marks_end))
    return [one for meters in alike for one in _in_succession(meters)]


def _check_nothing_is_lost(flows: list[Series], counted: list[Series]) -> None:
    """One file may give load and PV, and the next import and export. Only one pair counts."""
    paths = {path for one in counted for path in (one.path, *one.later_paths)}
    for flow in (one for one in flows if paths - {one.path} and all(one is not c for c in counted)):
        known = np.concatenate([one.times[~np.isnan(one.values)] for one in counted])
        if (lost := ~np.isnan(flow.values) & ~np.isin(flow.times, known)).any():
            roles = " and ".join(one.meaning.role for one in counted)
            raise flow.fault(
                lost,
                f"{flow.title} would be passed over, since {counted[0].path} gives {roles}",
                "Give this meter's columns the same meaning in both files, under [data.columns].",
            )


def _grouped(series: Iterable[Series], key: Callable[[Series], Hashable]) -> list[list[Series]]:
    groups: dict[Hashable, list[Series]] = {}
    for one in series:
        groups.setdefault(key(one), []).append(one)
    return list(groups.values())


def _as_kwh(series: Series, form: DataFormat) -> Series:
    meaning, unit = series.meaning._replace(unit="kwh"), series.meaning.unit
    if series.is_register:
        values = series.values * to_kwh(unit, 0)
        return replace(series, meaning=meaning, values=values, marks_end=False, lengths=None)
    lengths = row_lengths(series, form)
    return replace(
        series,
        meaning=meaning,
        times=series.times - lengths * series.marks_end,
        values=series.values * to_kwh(unit, lengths),
        marks_end=False,
        lengths=lengths,
    )


def _registers_added(registers: list[Series]) -> Series:
    """T1 + T2. Where the file gives their total too, that stands."""
    first = registers[0]
    if len(registers) == 1 and not first.meaning.tariff:
        return first
    for one in registers:
        if (one.meaning.unit, one.marks_end) != (first.meaning.unit, first.marks_end):
            raise one.fault(slice(1), f"{one.title} is written otherwise than {first.title}")
    rows = first.followed_by(*registers[1:])
    times, firsts, places = np.unique(rows.times, return_index=True, return_inverse=True)
    parts = np.array([_at(times, one) for one in registers if one.meaning.tariff])
    if first.is_register:
        values = parts.sum(axis=0)
    else:
        values = np.where(np.isnan(parts).all(axis=0), np.nan, np.nansum(parts, axis=0))
    for total in (one for one in registers if not one.meaning.tariff):
        filled = total.only(~np.isnan(total.values))
        values[times.searchsorted(filled.times)] = filled.values
    added = replace(rows.only(firsts), meaning=first.meaning._replace(tariff=""), values=values)
    if rows.qualities is not None and added.qualities is not None:
        np.maximum.at(added.qualities, places, rows.qualities)
    return added


def _at(times: np.ndarray, register: Series) -> np.ndarray:
    """NaN where it has no row; but a running reading with no row has stood still."""
    rows = np.maximum(register.times.searchsorted(times, side="right") - 1, 0)
    has_row = (register.times[rows] == times) | register.is_register
    return np.where(has_row, register.values[rows], np.nan)


def _in_succession(meters: list[Series]) -> list[Series]:
    """A meter that begins after another has ended has replaced it, and neither has a gap."""
    lines: list[list[Series]] = []
    for meter in sorted(meters, key=lambda one: one.times[0]):
        begins_us = meter.times[0] + meter.is_register
        line = next((line for line in lines if line[-1].times[-1] < begins_us), None)
        if line is None:
            lines.append([meter])
        else:
            line.append(meter)
    return [reduce(_replaced, line) for line in lines]


def _replaced(old: Series, new: Series) -> Series:
    if old.is_register:
        # The new one counts on from the old one's last reading. Any time between them is a gap.
        offset = np.append(0, old.values[~np.isnan(old.values)])[-1]
        offset -= np.append(new.values[~np.isnan(new.values)], 0)[0]
        new = replace(new, values=new.values + offset).only(new.times > old.times[-1])
    if (old.lengths is None) != (new.lengths is None):
        old, new = replace(old, lengths=None), replace(new, lengths=None)
    return replace(old.followed_by(new), meter=f"{old.meter}, then {new.meter}")
