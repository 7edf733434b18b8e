"""A market as its operator describes it. `market_file` reads one from TOML."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ...protocol.rules import Kind, Network, PriceName, RuleName, Rules
from ..data.settings import DataFormat
from ..ticks.schedule import Timing

FIGURE_KEYS = ("import_price", "export_price", "reward", "capacity")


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

    @property
    def source(self) -> Path:
        """What messages call its data."""
        return Path(f"{self.data} and the rest") if self.more_data else self.data or Path("stdin")

    @property
    def constants(self) -> dict[str, float]:
        """The shared figures that the market file gives as numbers."""
        return {
            key: one for key in FIGURE_KEYS if isinstance(one := getattr(self, key), float | int)
        }

    @property
    def figure_columns(self) -> dict[str, str]:
        """Those for which it names a column."""
        return {key: one for key in FIGURE_KEYS if isinstance(one := getattr(self, key), str)}
