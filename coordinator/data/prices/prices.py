"""The grid's tariffs and members' own prices, at any time. docs/prices.md gives the rules.

`price_file` reads a file, with `units`, and `validity` says when each of its rows holds.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from ....protocol.errors import InputError
from ....protocol.sample import Vector
from ...market.market import Market
from ..columns.cells import MAX_FIGURES
from ..columns.vocabulary import OWN_PRICES, TARIFFS
from ..errors import CellError
from ..tables.names import name_key
from ..times.clock import DAY_US, Times, offset_at_us, show_time
from .price_file import PriceFile, read_price_file
from .units import HOW_TO_STATE, UNSTATED
from .validity import LONG_AGO_US, Validity

# Cents taken for whole money make an ask some 20 times the import price, and a bid 100 times.
MOST_OF_TARIFF, LEAST_OF_TARIFF = 10, 1 / 50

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
    zone: ZoneInfo
    is_daily: bool
    keys: dict[Key, int]
    starts: Times
    values: Vector
    """Starts × keys. NaN where the file gives no price."""
    levels: list[Level]
    description: list[str]
    """How the file was read, for `fairtick check`."""
    warnings: tuple[str, ...]
    unit_in_doubt: bool = False

    def at(self, moment_us: int) -> Vector:
        return self.values[self.starts.searchsorted(self._own_us(moment_us), side="right") - 1]

    def changes(self, start_us: int, length_us: int) -> list[int]:
        """How far into a tick its prices change."""
        own_us = self._own_us(start_us)
        first, stop = self.starts.searchsorted([own_us + 1, own_us + length_us])
        return (self.starts[first:stop] - own_us).tolist()

    def _own_us(self, utc_us: int) -> int:
        return (utc_us + offset_at_us(utc_us, self.zone)) % DAY_US if self.is_daily else utc_us


class Prices:
    def __init__(self, market: Market) -> None:
        examples = (
            (market.tariffs, "time,import_price,export_price"),
            (market.prices, "member,bid,ask"),
        )
        self._constants = market.constants
        read = [_read_list(path, one, market) for path, one in examples if path]
        self.lists = [_in_proportion(one, read, self._constants) for one in read]
        self._members: Sequence[str] = ()
        self._places: list[dict[str, np.ndarray]] = []

    def gives(self, role: str) -> bool:
        return any((None, role) in price_list.keys for price_list in self.lists)

    def during(
        self, start_us: int, length_us: int, members: Sequence[str]
    ) -> tuple[dict[str, float], dict[str, Vector]]:
        """The tariffs, and the members' bids and asks, averaged over a tick.

        NaN where the files give none in any part of it.
        """
        changes = {at for one in self.lists for at in one.changes(start_us, length_us)}
        edges = [0, *sorted(changes)]
        parts = [self._at(start_us + edge, members) for edge in edges]
        found = self._average(parts, np.diff([*edges, length_us])) if changes else parts[0]
        return {role: float(found.pop(role)[0]) for role in TARIFFS}, found

    def _at(self, moment_us: int, members: Sequence[str]) -> dict[str, Vector]:
        if members is not self._members or not self._places:
            self._members = members
            self._places = [_places(price_list, members) for price_list in self.lists]
        found = {role: np.full(1, np.nan) for role in TARIFFS}
        found |= {role: np.full(len(members), np.nan) for role in OWN_PRICES}
        for price_list, places in zip(self.lists, self._places, strict=True):
            row = np.append(price_list.at(moment_us), np.nan)
            for role, at in places.items():
                found[role] = np.where(np.isnan(row[at]), found[role], row[at])
                if np.isinf(found[role]).any():
                    raise CellError(f"{price_list.path} has no {role} for {show_time(moment_us)}")
        return found

    def _average(self, parts: list[dict[str, Vector]], lengths_us: Times) -> dict[str, Vector]:
        """A price that holds for part of a tick is averaged with what stands in for the rest."""
        found = {}
        for tariff, own in zip(TARIFFS, OWN_PRICES, strict=True):
            stand_in = self._constants.get(tariff, np.nan)
            for role in (tariff, own):
                listed = np.array([part[role] for part in parts])
                stand_in = np.where(np.isnan(listed), stand_in, listed)
                mean = lengths_us / lengths_us.sum() @ stand_in
                mean = np.where((stand_in == stand_in[0]).all(axis=0), stand_in[0], mean)
                found[role] = np.where(np.isnan(listed).all(axis=0), np.nan, mean)
        return found


def _places(price_list: PriceList, members: Sequence[str]) -> dict[str, np.ndarray]:
    keys = price_list.keys
    places = {role: [keys.get((None, role), -1)] for role in TARIFFS}
    for role in OWN_PRICES:
        places[role] = [
            keys.get((name, role), keys.get((name, "price"), -1)) for name in map(name_key, members)
        ]
    return {role: np.array(at, dtype=np.intp) for role, at in places.items()}


def _read_list(path: Path, example: str, market: Market) -> PriceList:
    file = read_price_file(path, example, market)
    series, validity = file.series, Validity(file)
    steps = [validity.steps(one) for one in series]
    starts = np.unique(np.concatenate([[LONG_AGO_US], *(times for times, _ in steps)]))
    if starts.size * len(series) > MAX_FIGURES:
        raise InputError(f"{path}: times × prices is more than the limit of {MAX_FIGURES:,}")
    values = np.empty((starts.size, len(series)))
    for at, (times, prices) in enumerate(steps):
        values[:, at] = np.append(prices, np.nan)[times.searchsorted(starts, side="right") - 1]
    keys = {
        (one.meaning.member and name_key(one.meaning.member), one.meaning.role): at
        for at, one in enumerate(series)
    }
    levels = [
        Level(key, one.title, float(np.median(sizes)), UNSTATED not in units)
        for key, one, units in zip(keys, series, file.units, strict=True)
        if (sizes := np.abs(one.values[np.abs(one.values) > 0])).size
    ]
    gaps = (
        f"{one.place(np.isnan(one.values).argmax())}: {one.title} is empty; the market file's holds"
        for one in series
        if one.meaning.member is None and np.isnan(one.values).any()
    )
    description, warnings = _describe(file, validity), (*file.warnings, *gaps)
    return PriceList(
        path, validity.zone, validity.is_daily, keys, starts, values, levels, description, warnings
    )


def _in_proportion(
    price_list: PriceList, lists: list[PriceList], constants: Mapping[str, float]
) -> PriceList:
    """Currencies differ, so only the import price can show that another is in the wrong unit."""
    grid: Key = (None, "import_price")
    listed = [level.size for one in lists for level in one.levels if level.key == grid]
    tariff = abs(constants.get("import_price", 0)) or max(listed, default=0)
    if not tariff:
        return price_list
    odd = [level for level in price_list.levels if level.size > MOST_OF_TARIFF * tariff]
    # One member may well ask for next to nothing, and the grid pay it.
    if all(level.size < LEAST_OF_TARIFF * tariff for level in price_list.levels):
        odd = [level for level in price_list.levels if level.key[1] not in ("ask", "export_price")]
    if not odd:
        return price_list
    level = min(odd, key=lambda level: level.has_unit)
    doubt = (
        f"{level.title} is about {level.size:g} for a kWh, beside an import price of {tariff:g}, "
        "so one of the two may be in cents or for a MWh"
    )
    if not level.has_unit:
        raise InputError(
            f"{price_list.path}: {doubt}. {HOW_TO_STATE}. The market file's are in whole money"
        )
    warnings = (*price_list.warnings, f"{price_list.path.name}: {doubt}")
    return replace(price_list, warnings=warnings, unit_in_doubt=True)


def _describe(file: PriceFile, validity: Validity) -> list[str]:
    when = (
        "each from its start to its end" if validity.has_ends else "each from its time to the next"
    )
    when = when + ", every day" * validity.is_daily if validity.layout.time else "at all times"
    lines = [f"{file.table.path}: {when}"]
    for role in dict.fromkeys(one.meaning.role for one in file.series):
        chosen = [at for at, one in enumerate(file.series) if one.meaning.role == role]
        values = np.concatenate([file.series[at].values for at in chosen])
        units = {unit for at in chosen for unit in file.units[at]}
        names = {"with no unit" if unit == UNSTATED else f"in {unit}" for unit in units}
        if units:
            shown = show_range(np.nanmin(values), np.nanmax(values))
            lines.append(f"  {role} {shown} for a kWh, written {' and '.join(sorted(names))}")
    return lines


def show_range(least: float, most: float) -> str:
    return " to ".join(dict.fromkeys((f"{least:zg}", f"{most:zg}")))
