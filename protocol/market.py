"""A market as its operator describes it. `market_file` reads one from TOML."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .rules import Network, Rules


@dataclass(frozen=True)
class Timing:
    """The `[timing]` section. What is left out follows from the market's size and pace."""

    pace_s: float | None = None
    """Seconds between ticks. Without it a file replays as fast as the peers settle it."""
    deadline_s: float | None = None
    """How long a tick may take before it is settled provisionally."""
    silence_s: float | None = None
    """How long a peer may be silent before it counts as away."""
    patience_s: float | None = None
    """How long a replay waits for absent members before it ends."""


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
