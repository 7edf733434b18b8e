"""Every time limit and window of a run, from the market file's few keys and the market's size."""

import math
from dataclasses import dataclass

BEATS_PER_SILENCE = 6
# A replay stays for a `final_after_s` up to this long.
_LONGEST_STAY_S = 3_600.0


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
    final_after_s: float | None = None
    """How long a provisional tick waits for all its players before a majority will do."""


@dataclass(frozen=True)
class Schedule:
    pace_s: float
    deadline_s: float
    silence_s: float
    patience_s: float
    gather_s: float
    """At the start, how long to wait for one more member before going on without it."""
    hurried: bool
    """Ticks follow the wall clock. Otherwise a deadline yields to peers that are at work."""
    window: int
    """How many live ticks are open at once."""
    final_after_s: float = math.inf

    @property
    def beat_s(self) -> float:
        return self.silence_s / BEATS_PER_SILENCE


def make_schedule(timing: Timing, members: int, *, live: bool, sequential: bool) -> Schedule:
    """`sequential` is for the tracking methods, where each tick starts from the one before."""
    pace_s = timing.pace_s or 0.0
    # Many processes on few cores answer slowly, and a slow market has no need to chatter.
    silence_s = timing.silence_s or max(1.5, min(members / 10, 15), min(pace_s / 10, 15))
    deadline_s = timing.deadline_s or 4 * silence_s
    if timing.silence_s is None:
        silence_s = min(silence_s, max(0.6, deadline_s / 2))
    final_after_s = math.inf if timing.final_after_s is None else timing.final_after_s
    stay_s = final_after_s + 2 * deadline_s if final_after_s <= _LONGEST_STAY_S else 0.0
    patience_s = max(10.0, deadline_s, stay_s) if timing.patience_s is None else timing.patience_s
    return Schedule(
        pace_s=pace_s,
        deadline_s=deadline_s,
        silence_s=silence_s,
        patience_s=max(patience_s, silence_s),
        gather_s=max(10.0, 2 * silence_s),
        hurried=live or pace_s > 0,
        # Overlap hides latency and shares a disk sync among ticks, but a table costs memory.
        window=1 if sequential else 8 if members <= 16 else 2,
        final_after_s=final_after_s,
    )
