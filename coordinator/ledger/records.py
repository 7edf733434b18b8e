"""What the ledger holds about a tick, and how it writes times."""

from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Literal, NamedTuple

from ...protocol.checks.falsehoods import Falsehood
from ...protocol.rules import Rules
from ...protocol.sample import Sample
from ...protocol.wire.messages import Report

Status = Literal["final", "provisional", "skipped"]
PresenceKind = Literal["away", "back", "restarted", "running twice"]
FaultKind = Literal["crash", "pause", "partition", "lie", "links"]
EventKind = PresenceKind | FaultKind | Literal["joined", "left", "failed"]

NOBODY = "no member has data"
PARTLY = "some_"
_UNRECORDED = Rules("", "")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)


@dataclass(frozen=True)
class Reading:
    """One interval of a feed: a sample with at least one player, or the reason for none."""

    time: datetime
    """The start of the interval, in UTC."""
    sample: Sample | None
    skip_reason: str = ""
    length_us: int = 0
    """Of metered time. Other data is about an instant, and has 0."""
    priced: tuple[str, ...] = ()
    """The prices that the data gave itself, and that no price file can therefore correct.

    One that it gave for only some of the players has `PARTLY` before its name.
    """


@dataclass(frozen=True)
class Tick:
    number: int
    """Counts from 0 as ticks enter the ledger. That is their order of time, unless earlier data
    has been revised in."""
    time: datetime
    members: tuple[str, ...]
    """Everyone in the market at that time, playing or not."""
    sample: Sample | None
    skip_reason: str = ""
    version: int = 0
    """Rises whenever its data, its members or its rules are corrected."""
    rules: Rules = field(default=_UNRECORDED, kw_only=True)
    reason: str = field(default="", kw_only=True)
    """The operator's, if this version came with a revision. Given by the ledger."""
    length_us: int | None = field(default=None, kw_only=True)
    priced: tuple[str, ...] | None = field(default=None, kw_only=True)
    """These two are the reading's. Format 1 did not record them."""

    @property
    def end_us(self) -> int:
        """The earliest start of another tick."""
        return to_microseconds(self.time) + (self.length_us or 1)


@dataclass(frozen=True)
class Settlement:
    """One revision of a tick's split. For a cost game, `value` and `payoffs` are costs."""

    tick: int
    time: datetime
    status: Status
    value: float
    payoffs: dict[str, float]
    """For every member of the tick, in order; 0 for those who sat it out."""
    standard_errors: dict[str, float] = field(default_factory=dict)
    error_estimate: float | None = None
    epsilon: float = 0.0
    """How far short of its own value a coalition may fall; above 0 only if the core is empty."""
    shift: float = 0.0
    """What was added to each player's payoff to make them add up to the value."""
    spread: float = 0.0
    """The furthest that any peer's proposal lay from the average, in any payoff."""
    missing: tuple[str, ...] = ()
    note: str = ""
    facts: dict[str, float] = field(default_factory=dict)
    """The game's own figures: traded_kwh, or pooled_forecast, observed and error."""
    latency_s: float = 0.0
    version: int = 0
    """The version of the tick's data that was settled."""
    revision: int = 0
    """Given by the ledger."""


@dataclass(frozen=True)
class Event:
    """Something that happened to a node: away, back, restarted, joined, left, or a fault."""

    tick: int
    """The newest tick at the time."""
    kind: EventKind
    node: str
    detail: str = ""
    """For people to read. Programs go by `kind`."""


@dataclass(frozen=True)
class Catch:
    """A peer that was caught lying about one version of a tick."""

    tick: int
    version: int
    member: str
    about: Falsehood
    detail: str
    """For people to read: what it said, and what is so."""
    proof: bytes = b""
    """What it signed. With none, as from a peer of the first release, this is the coordinator's
    word."""


@dataclass(frozen=True)
class Correction:
    """What one run with `--revise` put in the ledger."""

    reason: str
    versions: tuple[tuple[int, int], ...]
    """Each tick's number and new version, in order of time. Version 0 is a tick that was new."""


class JournalEntry(NamedTuple):
    """Figures of a live feed, stored as they came in."""

    first_us: int
    last_us: int
    """The starts of the first and last tick that they bear on."""
    late: bool
    """The first had left already."""
    figures: bytes


Reports = dict[str, Report]


def to_microseconds(time: datetime) -> int:
    return (time - _EPOCH) // _MICROSECOND


def from_microseconds(time_us: int) -> datetime:
    return _EPOCH + time_us * _MICROSECOND


def iso_time(time: datetime) -> str:
    return time.astimezone(UTC).isoformat().replace("+00:00", "Z")
