"""One file's prices, at any time: an exchange's list by `formats`, any other by `price_file`."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from ....protocol.errors import InputError
from ....protocol.sample import Vector
from ...market.market import Market
from ..columns.cells import MAX_FIGURES
from ..columns.vocabulary import TARIFFS
from ..errors import CellError, DataError
from ..settings import DataFormat
from ..tables.table import TableFile
from ..times.clock import DAY_US, HOUR_US, MINUTE_US, Times, offset_at_us, wall_time
from .days import Calendar
from .formats import recognise
from .formats.export import PriceExport
from .formats.reading import read_column
from .naming import columns_named, listed, no_one_column
from .price_file import PriceFile, read_price_file
from .units import UNSTATED
from .validity import LONG_AGO_US, Steps, Validity

Key = tuple[str | None, str]
"""A member's `name_key`, or None for the grid, and a role."""


@dataclass(frozen=True)
class Level:
    """The usual size of one series of prices, by which a wrong unit shows."""

    key: Key
    title: str
    size: float
    has_unit: bool


@dataclass(frozen=True)
class PriceList:
    path: Path
    keys: dict[Key, int]
    starts: Times
    """In UTC. In a daily list, on the clock, with a day for each kind of day."""
    values: Vector
    """Starts × keys. NaN where the file gives no price."""
    levels: list[Level]
    description: list[str]
    """How the file was read, for `fairtick check`."""
    warnings: tuple[str, ...] = ()
    named: dict[str, str] = field(default_factory=dict)
    """By role, the header of each column that the market file names."""
    daily_zone: ZoneInfo | None = None
    """Whose clock it follows, if it returns every day."""
    calendar: Calendar | None = None
    unit_in_doubt: bool = False

    def at(self, moment_us: int) -> Vector:
        if self.daily_zone:
            wall_us = moment_us + offset_at_us(moment_us, self.daily_zone)
            kind = self.calendar.kind_of(wall_time(wall_us)) if self.calendar else 0
            moment_us = kind * DAY_US + wall_us % DAY_US
        return self.values[self.starts.searchsorted(moment_us, side="right") - 1]

    def changes(self, start_us: int, length_us: int) -> list[int]:
        """How far into a tick its prices may change."""
        if not self.daily_zone:
            first, stop = self.starts.searchsorted([start_us + 1, start_us + length_us])
            return (self.starts[first:stop] - start_us).tolist()
        offsets = {offset_at_us(start_us + at, self.daily_zone) for at in (0, length_us)}
        found = [(self.starts[1:] - start_us - offset) % DAY_US for offset in offsets]
        if len(offsets) > 1:  # The clocks change, at some half hour.
            found.append(np.arange(-start_us % (HOUR_US // 2), length_us, HOUR_US // 2))
        edges = np.concatenate(found)
        return edges[(edges > 0) & (edges < length_us)].tolist()


def read_list(path: Path, example: str, market: Market, names: dict[str, str]) -> PriceList:
    """`names` are what the market file calls the tariffs' columns, which may be in the data."""
    try:
        known = recognise(TableFile(path, DataFormat()))
    except DataError:
        raise
    except InputError:  # The general reader has keys for a file that will not open.
        known = None
    try:
        if known and not names:
            with suppress(InputError, CellError):  # A column such as `export_price` may be added.
                found = _general_list(read_price_file(path, example, market, names), market)
                if any(owner is None for owner, _ in found.keys):
                    return found
        if known:
            return _exchanges_list(path, *known, market, names)
        return _general_list(read_price_file(path, example, market, names), market)
    except CellError as error:
        raise InputError(f"{path}: {error}") from None


def _exchanges_list(
    path: Path, source: str, export: PriceExport, market: Market, names: dict[str, str]
) -> PriceList:
    choices, named = export.columns, {}
    if not choices:
        raise CellError("there are no rows of data under the header")
    for role, name in names.items():
        if len(found := columns_named(name, choices, choices)) > 1:
            raise no_one_column(role, name, found, choices)
        named |= {role: found[0]} if found else {}
    for role, name in () if named else names.items():
        raise no_one_column(role, name, [], choices)
    if not named:
        raise CellError(
            f"these are prices from {source}. Under [market], give the file as `tariffs`, and the "
            f"start of a column's name as export_price or import_price. {listed(choices)}"
        )
    steps = [read_column(path, export, column, role, market) for role, column in named.items()]
    when = f"an export of {source}, in the time of {export.timezone}"
    return _joined(path, steps, when, named=named)


def _general_list(file: PriceFile, market: Market) -> PriceList:
    validity, path, calendar = Validity(file), file.table.path, file.calendar
    is_daily = validity.is_daily or calendar is not None
    steps = [
        Steps(one, units, *validity.steps(one), kind)
        for one, units, kind in zip(file.series, file.units, file.kinds, strict=True)
    ]
    when = "each from its time to the next"
    when = "each from its start to its end" if validity.has_ends else when
    when = when if validity.layout.time else "at all times"
    when += ", by weekday or season" if calendar else ", every day" * is_daily
    gaps = (
        f"{one.place(np.isnan(one.values).argmax())}: {one.title} is empty; the market file's holds"
        for one in file.series
        if one.meaning.member is None and np.isnan(one.values).any()
        if one.meaning.role not in file.named
    )
    found = _joined(
        path,
        [_on_its_day(one) for one in steps] if is_daily else steps,
        when,
        warnings=(*file.warnings, *dict.fromkeys(gaps)),
        named=file.named,
        daily_zone=validity.zone if is_daily else None,
        calendar=calendar,
    )
    _check_no_holes(found, market)
    return found


def _on_its_day(steps: Steps) -> Steps:
    """Cut to one day, and moved to the place of its kind. Past its end there is no price."""
    first = steps.starts.searchsorted(0, side="right") - 1
    stop = steps.starts.searchsorted(DAY_US)
    starts = np.append(steps.starts[first:stop].clip(0), DAY_US) + steps.kind * DAY_US
    return steps._replace(starts=starts, values=np.append(steps.values[first:stop], np.nan))


def _joined(path: Path, steps: list[Steps], when: str, **facts: Any) -> PriceList:
    by_key: dict[Key, list[Steps]] = {}
    for one in steps:
        by_key.setdefault((one.series.owner, one.series.meaning.role), []).append(one)
    starts = np.unique(np.concatenate([[LONG_AGO_US], *(one.starts for one in steps)]))
    if starts.size * len(by_key) > MAX_FIGURES:
        raise InputError(f"{path}: times × prices is more than the limit of {MAX_FIGURES:,}")
    values, levels = np.empty((starts.size, len(by_key))), []
    for at, (key, own) in enumerate(by_key.items()):
        rows = np.concatenate([one.starts for one in own]).searchsorted(starts, side="right") - 1
        values[:, at] = np.concatenate([*(one.values for one in own), [np.nan]])[rows]
        sizes = np.abs(np.concatenate([one.series.values for one in own]))
        units = {unit for one in own for unit in one.units}
        if len({unit.scale for unit in units}) > 1 and not all(map(any, units)):
            raise CellError(f"{own[0].series.title} has a unit in some rows only; give it in all")
        if (sizes := sizes[sizes > 0]).size:
            size = float(np.median(sizes))
            levels.append(Level(key, own[0].series.title, size, UNSTATED not in units))
    keys = {key: at for at, key in enumerate(by_key)}
    description = [f"{path}: {when}", *_ranges(steps, facts["named"])]
    return PriceList(path, keys, starts, values, levels, description, **facts)


def _check_no_holes(prices: PriceList, market: Market) -> None:
    """Only the market file's number may stand in for a day or an hour that was left out."""
    if not prices.calendar:
        return
    inside = (prices.starts >= 0) & (prices.starts < len(prices.calendar.lines) * DAY_US)
    starts = np.union1d(prices.starts[inside], np.arange(len(prices.calendar.lines)) * DAY_US)
    values = prices.values[prices.starts.searchsorted(starts, side="right") - 1]
    for role in TARIFFS:
        if (None, role) in prices.keys and role not in market.constants:
            for start_us in starts[np.isnan(values[:, prices.keys[None, role]])].tolist():
                hour, minute = divmod(start_us % DAY_US // MINUTE_US, 60)
                raise CellError(
                    f"no row gives {role} from {hour:02}:{minute:02} on "
                    f"{prices.calendar.show(start_us // DAY_US)}; add one"
                )


def _ranges(steps: list[Steps], named: dict[str, str]) -> Iterator[str]:
    for role in dict.fromkeys(one.series.meaning.role for one in steps):
        chosen = [one for one in steps if one.series.meaning.role == role]
        values = np.concatenate([one.series.values for one in chosen])
        units = {unit for one in chosen for unit in one.units}
        names = {"with no unit" if unit == UNSTATED else f"in {unit}" for unit in units}
        if units:
            shown = show_range(np.nanmin(values), np.nanmax(values))
            column = f", from {named[role]!r}" if role in named else ""
            yield f"  {role} {shown} for a kWh, written {' and '.join(sorted(names))}{column}"


def show_range(least: float, most: float) -> str:
    return " to ".join(dict.fromkeys((f"{least:zg}", f"{most:zg}")))
