"""A market as its operator describes it. `market_file` reads one from TOML."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from ...protocol.rules import Kind, Network, RuleName, Rules
from ..ticks.schedule import Timing

DateOrder = Literal["dmy", "mdy", "ymd"]
Unit = Literal["kWh", "Wh", "MWh", "kW", "W", "MW"]


@dataclass(frozen=True)
class DataFormat:
    """The `[data]` section: whatever a data file does not say about itself."""

    encoding: str | None = None
    separator: str | None = None
    sheet: str | None = None
    decimal: str | None = None
    missing: tuple[str, ...] = ()
    """Further ways in which the file says that it has no value."""
    date_order: DateOrder | None = None
    time_format: str | None = None
    time_marks: Literal["start", "end"] | None = None
    timezone: str | None = None
    """The zone of the data's times, if it is not the market's."""
    midnight: Literal["ends_day", "starts_day"] | None = None
    """Where in its date 00:00 lies, in a column of times that end their intervals."""
    round_minutes: float | None = None
    numbered_from: int | None = None
    """The number of a day's first part, where parts are counted and not timed."""
    numbered_minutes: float | None = None
    untimed_rows: Literal["skip", "fill_down"] | None = None
    repeated_hour: Literal["first", "second", "in_order"] | None = None
    skipped_hour: Literal["drop"] | None = None
    unit: Unit | None = None
    interval_minutes: float | None = None
    """The length of a tick."""
    meter_minutes: float | dict[str, float] | None = None
    """The time that one row covers, for all meters or by member."""
    channel: str | None = None
    """What columns hold that are headed by a member's name alone."""
    flip_sign: tuple[str, ...] | dict[str, tuple[str, ...]] = ()
    """Channels, for all meters or by member."""
    empty_is_zero: tuple[str, ...] = ()
    ignore: tuple[str, ...] = ()
    columns: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """From our name for a column or channel to the file's. Several are added up."""


@dataclass(frozen=True)
class Market:
    path: Path
    rules: Rules
    """`rules.rule` stands only once the members are known: see `coordinator.feeds.open_market`."""
    data: Path | None
    """None for a live feed on stdin."""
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
    """Like the next three, a number or the name of a column of the data."""
    export_price: float | str | None = None
    capacity: float | str | None = None
    reward: float | str | None = None
    prices: Path | None = None
    """Members' own bids and asks."""
    tariffs: Path | None = None
    """The grid's prices over time."""
    preferences: Path | None = None
    data_format: DataFormat = field(default_factory=DataFormat)
    asked_rule: RuleName | None = None
    asked_kind: Kind | None = None
    topology_given: bool = False
