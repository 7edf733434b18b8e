"""What an audit reports."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple


class Fault(NamedTuple):
    """What one check found, before it is put down to a tick."""

    cause: str
    member: str | None = None
    peer: str | None = None


@dataclass(frozen=True)
class Finding:
    tick: int
    cause: str
    member: str | None = None
    """The member whose payoff is wrong."""
    peer: str | None = None
    """The peer that told a lie."""
    revision: int = 0

    def __str__(self) -> str:
        place = f"tick {self.tick}" + (f", revision {self.revision}" if self.revision else "")
        who = f"peer {self.peer} " if self.peer else f"{self.member} " if self.member else ""
        return f"{place}: {who}{self.cause}"


class TickError(NamedTuple):
    """How far the newest settlement of a tick lies from the central answer."""

    tick: int
    time: datetime
    error: float
    """The worst payoff's error, as a part of |v(N)|, or of the largest value if v(N) is tiny."""
    distance: float
    """‖settled − central‖, in money."""
    norm: float
    """‖central‖, in money."""
    core_distance: float | None = None
    """When tracking the core: from the settled payoffs to the nearest least-core point."""
    method: str = "exact"


@dataclass
class AuditResult:
    findings: list[Finding] = field(default_factory=list)
    final: int = 0
    provisional: int = 0
    skipped: int = 0
    unsettled: int = 0
    reports: int = 0
    """How many peers' reports were checked."""
    worst_error: float | None = None
    """The largest `TickError.error` among the final ticks, if any was compared. Tracked ticks
    count only if no tick is exact."""
    errors: list[TickError] = field(default_factory=list)
    """For each settled tick, except under `exact` with a rule that is not audited by its table."""
    exact: int = 0
    """How many of the final and provisional ticks follow the `exact` method."""
    superseded: int = 0
    """Settlements of earlier versions, each checked by its own data and rules."""
    unchecked: Counter[str] = field(default_factory=Counter)
    """Those whose game or rule could not be loaded, by cause. No bill rests on them."""
    span: tuple[datetime, datetime] | None = None
    """The starts of the first and the last settled tick."""
    caught: list[Finding] = field(default_factory=list)
    """Lies that moved no final figure. They do not fail the audit."""

    @property
    def settled(self) -> int:
        return self.final + self.provisional + self.skipped

    @property
    def passed(self) -> bool:
        """An audit of nothing is no pass."""
        return self.settled > 0 and not self.findings

    @property
    def tracking_error(self) -> float:
        """Σ ‖settled − central‖ / Σ ‖central‖ over the ticks, so that small ticks count little.

        Exact ticks would water it down, so they count only if no tick is tracked.
        """
        errors = [error for error in self.errors if error.method != "exact"] or self.errors
        return _relative([(error.distance, error.norm) for error in errors])

    @property
    def core_error(self) -> float | None:
        """The same for the distance to the core, any point of which is a right answer online."""
        pairs = [(e.core_distance, e.norm) for e in self.errors if e.core_distance is not None]
        return _relative(pairs) if pairs else None


def _relative(distances_and_norms: list[tuple[float, float]]) -> float:
    norm = sum(norm for _, norm in distances_and_norms)
    return sum(distance for distance, _ in distances_and_norms) / norm if norm else 0.0
