"""A market as its operator describes it. `market_file` reads one from TOML."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from msgspec import UNSET
from numpy.typing import ArrayLike, NDArray

from ...protocol.rules import Kind, Network, PriceName, RuleName, Rules
from ...protocol.wire.description import Description
from ..data.settings import DataFormat
from ..data.tables.names import name_key
from ..ledger.records import from_microseconds, to_microseconds
from ..ticks.schedule import Timing
from .billing_keys import Billing

FIGURE_KEYS = ("import_price", "export_price", "reward", "capacity")
_NEVER_US = 2**62


@dataclass(frozen=True)
class Member:
    """One table of `[members]`."""

    meters: tuple[str, ...] = ()
    """The names in the data that are summed into this member."""
    max_kw: float | None = None
    """Readings up to this average power are taken as plausible."""
    min_kw: float | None = None
    """So is a file whose readings average this or more."""
    share: float | None = None
    """Of the local supply, under fixed shares."""
    first_day: date = date.min
    last_day: date = date.max
    formerly: tuple[str, ...] = ()

    @property
    def is_dated(self) -> bool:
        return (self.first_day, self.last_day) != (date.min, date.max)

    def counts_on(self, day: date) -> bool:
        return self.first_day <= day <= self.last_day


_UNTABLED = Member()


@dataclass(frozen=True)
class Change:
    """One `[[change]]`, with all that still holds of the earlier ones."""

    first_day: date
    rules: Rules
    asked_rule: RuleName | None
    figures: dict[str, float]
    """Prices or the reward."""
    shares: dict[str, float]


@dataclass(frozen=True)
class Market:
    path: Path
    rules: Rules
    """`rules.rule` stands only once the members are known: see `opening.open_market`."""
    data: Path | None
    """A file, folder or glob; None for a live feed on stdin. See `data.files.data_files`."""
    members: tuple[str, ...] | None = None
    timezone: str = "UTC"
    network: Network = field(default_factory=Network)
    timing: Timing = field(default_factory=Timing)
    keys: dict[str, str] = field(default_factory=dict)
    """The `[keys]` section: each member's public key."""
    hosts: dict[str, Any] = field(default_factory=dict)
    """The `[hosts]` section as written; `deploy` checks it."""
    synthetic: bool = False
    """The data was generated, and whatever shows results says so."""
    import_price: float | str | None = None
    """Like the next three, a number or the name of a column of the data or of `tariffs`."""
    export_price: float | str | None = None
    capacity: float | str | None = None
    reward: float | str | None = None
    prices: Path | None = None
    """Members' own bids and asks."""
    tariffs: Path | None = None
    """The grid's prices over time."""
    accept_reversed_prices: bool = False
    """Bids below asks, or an import price below the export price, are meant."""
    preferences: Path | None = None
    data_format: DataFormat = field(default_factory=DataFormat)
    asked_rule: RuleName | None = None
    asked_kind: Kind | None = None
    topology_given: bool = False
    more_data: tuple[Path, ...] = ()
    """The rest, if `data` is a list."""
    member_tables: dict[str, Member] = field(default_factory=dict)
    unconfirmed: tuple[str, ...] = ()
    """Keys that hold the examples of `init --from`, until the user says otherwise."""
    local_price: float | PriceName = "mid"
    """`rules` hold it only if their solution uses it, so that it binds no other ledger."""
    base_rule: RuleName | None = None
    """The rule in the peers' description. Each tick still gets the one that suits it."""
    changes: tuple[Change, ...] = ()
    """In order of date."""
    billing: Billing = field(default_factory=Billing)
    known: tuple[str, ...] = ()
    """Everyone in its ledger, who need not be in today's data."""

    @property
    def own_rules(self) -> tuple[str, ...]:
        """The user's own rules that its changes name."""
        named = (change.rules.solution for change in self.changes)
        return tuple(dict.fromkeys(name for name in named if ":" in name))

    def description(self, coordinator_key: str, address: str) -> Description:
        own_rules = self.own_rules or UNSET
        return Description(self.rules, coordinator_key, address, own_rules=own_rules)

    def day_of(self, moment: datetime) -> date:
        return moment.astimezone(ZoneInfo(self.timezone)).date()

    def start_us(self, day: date) -> int:
        if day in (date.min, date.max):
            return _NEVER_US if day == date.max else -_NEVER_US
        return to_microseconds(datetime.combine(day, time(), ZoneInfo(self.timezone)))

    def member(self, name: str) -> Member:
        return self._tables.get(name_key(name), _UNTABLED)

    def term_us(self, name: str) -> tuple[int, int]:
        """When a member's first day starts, and when its last one ends."""
        member = self.member(name)
        end = min(member.last_day, date.max - timedelta(1)) + timedelta(1)
        return self.start_us(member.first_day), self.start_us(end)

    @cached_property
    def has_dates(self) -> bool:
        return any(member.is_dated for member in self.member_tables.values())

    def members_on(self, day: date, names: Iterable[str]) -> tuple[str, ...]:
        """Those of these whose dates include the day."""
        if not self.has_dates:
            return tuple(names)
        return tuple(name for name in names if self.member(name).counts_on(day))

    def days_of_joining(self, first: date, end: date) -> list[date]:
        """The first day, and each later one before `end` on which the market grows."""
        days = {member.first_day for member in self.member_tables.values()}
        return [first, *sorted(day for day in days if first < day < end)]

    @cached_property
    def stretches(self) -> tuple[Change, ...]:
        """What holds at the start, and then each change."""
        return Change(date.min, self.rules, self.asked_rule, {}, {}), *self.changes

    @property
    def is_ever_sealed(self) -> bool:
        return any(one.rules.is_sealed for one in self.stretches)

    @cached_property
    def sealed_spans_us(self) -> list[tuple[int, int]]:
        """The start and the end of each sealed stretch."""
        days = pairwise([*(one.first_day for one in self.stretches), date.max])
        return [
            (self.start_us(first), self.start_us(end))
            for one, (first, end) in zip(self.stretches, days, strict=True)
            if one.rules.is_sealed and first < end
        ]

    def is_sealed_at(self, times_us: ArrayLike) -> NDArray[np.bool_]:
        edges_us = np.array(self.sealed_spans_us, np.int64).ravel()
        return edges_us.searchsorted(np.asarray(times_us), side="right") % 2 == 1

    def change_on(self, day: date) -> Change:
        """What holds on that day."""
        return next(one for one in reversed(self.stretches) if one.first_day <= day)

    def constants_at(self, start_us: int) -> dict[str, float]:
        """`constants`, as the changes until then have left them."""
        if not self.dated_figures:
            return self.constants
        return self.constants | self.change_on(self.day_of(from_microseconds(start_us))).figures

    @cached_property
    def dated_figures(self) -> tuple[str, ...]:
        """The constants that some change gives anew."""
        return tuple(self.stretches[-1].figures)

    @cached_property
    def _tables(self) -> dict[str, Member]:
        return {name_key(name): member for name, member in self.member_tables.items()}

    @property
    def source(self) -> Path:
        """What messages call its data."""
        return Path(f"{self.data} and the rest") if self.more_data else self.data or Path("stdin")

    @cached_property
    def constants(self) -> dict[str, float]:
        """The shared figures that the market file gives as numbers."""
        return {
            key: one for key in FIGURE_KEYS if isinstance(one := getattr(self, key), float | int)
        }

    @property
    def figure_columns(self) -> dict[str, str]:
        """Those for which it names a column."""
        return {key: one for key in FIGURE_KEYS if isinstance(one := getattr(self, key), str)}
