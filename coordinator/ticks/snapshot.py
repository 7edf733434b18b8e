"""The coordinator's view of the market at one moment, for `status`, the page and the metrics."""

from datetime import UTC, datetime, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import msgspec

STATUS_FILE = "status.json"


class PeerState(msgspec.Struct, frozen=True):
    name: str
    up: bool
    address: str
    silent_s: float | None
    """Since its last message; None if it has never been heard."""
    lag_ticks: int
    """How many ticks are provisional for want of this peer."""
    payoff: float
    """Its running total."""
    dropped: int
    """Messages that it refused since it started."""
    caught: int = 0
    """At how many ticks it was caught lying."""


class RecentTick(msgspec.Struct, frozen=True):
    tick: int
    time: str
    """Its start, in UTC."""
    status: str
    value: float
    missing: tuple[str, ...]
    latency_s: float


class Snapshot(msgspec.Struct, frozen=True):
    taken_at: float
    """Seconds since the epoch."""
    running: bool
    game: str
    solution: str
    method: str
    rule: str
    peers: tuple[PeerState, ...]
    links: tuple[tuple[int, int], ...]
    """The graph in use, as indices of `peers`."""
    ticks: dict[str, int]
    """How many are final, provisional and skipped."""
    ticks_expected: int | None
    last_final_tick: int | None
    value: float
    recent: tuple[RecentTick, ...]
    """Newest first."""
    dropped: dict[str, int]
    """Messages that the coordinator refused, by cause."""
    problem: str = ""
    """Why the newest market file or data is not in force, if it is not."""
    timezone: str = "UTC"
    """The market's, in which people are shown times."""

    @property
    def zone(self) -> tzinfo:
        """UTC on a machine that does not know the market's. Shown times name this one."""
        try:
            return ZoneInfo(self.timezone)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            return UTC

    def local_recent(self) -> list[tuple[datetime, RecentTick]]:
        """With their starts in the zone, latest first."""
        starts = ((datetime.fromisoformat(tick.time), tick) for tick in self.recent)
        latest_first = sorted(starts, key=lambda pair: pair[0], reverse=True)
        return [(start.astimezone(self.zone), tick) for start, tick in latest_first]
