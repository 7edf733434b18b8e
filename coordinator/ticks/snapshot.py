"""The coordinator's view of the market at one moment, for `status`, the page and the metrics."""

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


class RecentTick(msgspec.Struct, frozen=True):
    tick: int
    time: str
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
