"""Home Assistant's history: a row for each change of a sensor, whose name is all that describes it.

A state holds until the next, so the running readings are taken at even times.
"""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..errors import DataError, excerpt, quoted, settle_with
from ..series import Series
from ..settings import DataFormat
from ..tables.names import words
from ..tables.table import TableFile
from ..times.clock import DAY_US, HOUR_US, MINUTE_US, Times
from .export import Export, ExportRow
from .known_table import KnownTable, known_table

NAME = "Home Assistant's history"
_NEEDED = ("entity id", "state", "last (changed|updated)")
_NO_STATE = ("unavailable", "unknown")
_AT_THE_GRID = r"(?=.*\b(grid|meter|p1|dsmr|netz)\b).*\b"
_ROLES = {
    "import_reading": r"\b(import(ed)?|from grid|(netz)?bezug|afname|1 8 [0-2])\b"
    rf"|^{_AT_THE_GRID}(consumption|consumed)\b",
    "export_reading": r"\b(export(ed)?|to grid|feed ?in|return(ed)?|(netz)?einspeisung"
    r"|teruglevering|injecti(on|e)|2 8 [0-2])\b|\belectricity meter energy production\b",
}
_NO_METER = re.compile(
    r"^(?!sensor )|\b(gas|water|costs?|price|compensation|battery|voltage|current|temperature"
    r"|humidity|frequency|reactive|apparent|kosten|preis|batterie|leistung|vermogen|k?w$)\b"
    r"|^(?!.*\b(total|energy|k?wh)\b).*\bpower\b"
)
_SOLAR = re.compile(r"\b(solar|pv|inverter)\b")
_FEED_IN = re.compile(r"\bfeed ?in\b")
_TARIFF = re.compile(r" (t[1-4]|(tariff?|tarief) ?[1-4]|(off ?)?peak|night|ht|nt|dal|piek)\b")
# A state this near an even time is the reading for that time.
_WANDER_US = 90_000_000
# No home draws this in many of its hours, but every home draws that many Wh.
_IMPLAUSIBLE_KW = 60
_MAX_DAYS = 4_000
_PACES_US = [minutes * MINUTE_US for minutes in (60, 30, 15, 10, 5)]


def read(file: TableFile) -> Export | None:
    if not (table := known_table(file, *_NEEDED)):
        return None
    history = _History(table, file.form or DataFormat())
    return table.export(
        history.rows, DataFormat(timezone="UTC"), finish=history.finish, roles_named=history.roles
    )


class _History:
    def __init__(self, table: KnownTable, told: DataFormat) -> None:
        self.table, self.told = table, told
        self.named = {
            sensor: role
            for role, sensors in told.columns.items()
            for sensor in sensors
            if role.endswith("_reading") and "." in sensor
        }
        # With the keys for its columns too, the market file describes a table of its own.
        is_described = told.columns.keys() & {"channel", "member"}
        self.roles = () if is_described else tuple(self.named.values())

    def rows(self) -> Iterator[ExportRow]:
        columns = sensor, state, time = [self.table.column(pattern) for pattern in _NEEDED]
        self.table.warn_of_others(*columns)
        lines: dict[str, int] = {}
        for line, cells in self.table.rows():
            lines.setdefault(cells[sensor], line)
        roles = self._chosen(lines)
        units = {name: self._unit(name) or "kWh" for name in roles}
        for line, cells in self.table.rows():
            if role := roles.get(name := cells[sensor]):
                value = "" if cells[state] in _NO_STATE else cells[state]
                yield ExportRow(line, "", role, cells[time], value, units[name], tariff=name)

    def finish(self, series: list[Series]) -> list[Series]:
        for one in series:
            self._check_runs_on(one)
        stamps = np.unique(np.concatenate([one.times for one in series]))
        if np.ptp(stamps) > _MAX_DAYS * DAY_US:
            raise DataError(self.table.file.path, f"it spans more than {_MAX_DAYS:,} days")
        step_us = self._step_us(series)
        first_us = -((_WANDER_US - stamps[0]) // step_us) * step_us
        times = np.arange(first_us, stamps[-1] + _WANDER_US + 1, step_us)
        sampled = [found for one in series if (found := _sampled(one, times)).times.size]
        if times.size < 2:
            cause = f"the states span no whole step of {step_us // MINUTE_US} minutes"
            raise DataError(self.table.file.path, cause)
        roles = [one.meaning.role for one in sampled]
        for one in sampled:
            self._check_unit(one, step_us)
        return [
            one
            if roles.count(one.meaning.role) > 1
            else replace(one, meaning=one.meaning._replace(tariff=""))
            for one in sampled
        ]

    def _unit(self, sensor: str) -> str | None:
        found = re.search(r"_([km]?wh)(_|$)", sensor)
        return found[1] if found else self.told.unit

    def _chosen(self, lines: dict[str, int]) -> dict[str, str]:
        """The role of each sensor that is read, from the sensors' first lines."""
        sensors = [name for name in lines if name not in self.told.ignore]
        if chosen := {name: self.named[name] for name in sensors if name in self.named}:
            return self._beside(chosen, [name for name in sensors if name not in chosen], lines)
        meters = [name for name in sensors if not _NO_METER.search(words(name))]
        for name in meters:
            roles = [role for role, pattern in _ROLES.items() if re.search(pattern, words(name))]
            chosen |= {name: roles[0]} if len(roles) == 1 else {}
        for role in _ROLES:
            own = [name for name in chosen if chosen[name] == role]
            parts = [name for name in own if _TARIFF.search(words(name))]
            if len(own) - len(parts) > 1 or len({_TARIFF.sub("", words(one)) for one in own}) > 1:
                raise self._ask(lines[own[1]], f"several sensors may be the grid's {role}", meters)
            for name in parts if len(parts) < len(own) else ():
                del chosen[name]
                meters.remove(name)
        has_both = len(set(chosen.values())) == len(_ROLES)
        for name in meters:
            # Some call it feed-in when the grid feeds the home. An import sensor rules that out.
            is_known = name in chosen and (has_both or not _FEED_IN.search(words(name)))
            if not is_known and not (has_both and _SOLAR.search(words(name))):
                raise self._ask(lines[name], f"{excerpt(name)} does not say what it counts", meters)
        return self._beside(chosen, [name for name in sensors if name not in chosen], lines)

    def _beside(
        self, chosen: dict[str, str], unread: list[str], lines: dict[str, int]
    ) -> dict[str, str]:
        for name in unread:
            self.table.warnings.add(f"{excerpt(name)} is not read", lines[name])
        return chosen

    def _ask(self, line: int, cause: str, sensors: list[str]) -> DataError:
        choices = ", ".join(map(quoted, sensors[:12]))
        keys = [f"# {role} = [...]" for role in _ROLES]
        advice = f"Name the grid meter's running readings, among {choices}. Several add up. "
        return self.table.fault(line, cause, advice + settle_with("data.columns", *keys))

    def _check_runs_on(self, one: Series) -> None:
        steps = np.diff(one.values[~np.isnan(one.values)])
        if (falls := (steps < 0).sum()) > 1 and 4 * falls > (steps > 0).sum():
            sensor = one.meaning.tariff
            raise one.fault(
                slice(1),
                f"{excerpt(sensor)} rises and falls, so it is no running reading of energy",
                "Export the sensors that count the grid's kWh, and leave this one out.",
            )

    def _check_unit(self, one: Series, step_us: int) -> None:
        rises = np.diff(one.values) * HOUR_US / step_us
        is_open = self._unit(one.meaning.tariff) is None and (rises > 0).any()
        if is_open and (usual := np.median(rises[rises > 0])) > _IMPLAUSIBLE_KW:
            raise one.fault(
                slice(1),
                f"{excerpt(one.meaning.tariff)} has no unit, and rises by {usual:,.0f} an hour",
                settle_with("data", 'unit = "Wh"    # or "kWh", if it is that large'),
            )

    def _step_us(self, series: list[Series]) -> int:
        """The pace that the states keep. If they keep none, an hour, or what the market asks."""
        own = [one.times[~np.isnan(one.values)] for one in series]
        stamps, steps = np.concatenate(own), np.concatenate([np.diff(times) for times in own])
        # Older states are kept only for each hour, and those cannot be split.
        has_hours = any(((np.diff(at) == HOUR_US) & (at[1:] % HOUR_US == 0)).any() for at in own)
        for step_us in (HOUR_US,) if has_hours else _PACES_US:
            is_near = (stamps + _WANDER_US) % step_us <= 2 * _WANDER_US
            if steps.size and is_near.mean() >= 0.9 and np.median(steps) > step_us - 2 * _WANDER_US:
                return step_us
        minutes = 60 if has_hours else min(60, max(5, round(self.told.interval_minutes or 60)))
        self.table.warnings.add(f"states come at uneven times, and are taken every {minutes} min")
        return minutes * MINUTE_US


def _sampled(states: Series, times: Times) -> Series:
    """At each time, the nearest state if one is near, and otherwise the one that holds."""
    times = times[times >= states.times[0] - _WANDER_US]
    later = states.times.searchsorted(times, side="right")
    before, after = np.maximum(later - 1, 0), np.minimum(later, states.times.size - 1)
    wait_us = np.abs(states.times[after] - times)
    is_nearer = wait_us <= np.minimum(_WANDER_US, np.abs(times - states.times[before]))
    is_nearer &= ~np.isnan(states.values[after])
    return replace(states.only(np.where(is_nearer, after, before)), times=times)
