"""One line of the benchmark table, and the timing behind it.

Each benchmark module has `measure() -> list[Row]`.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    work: str
    beside: str
    ours: str
    """Our figure as text, with its unit; `theirs` likewise."""
    theirs: str
    ratio: float
    """How many times better ours is: below 1, theirs is the better."""


def best_times_s(*calls: Callable[[], object], repeats: int = 5) -> list[float]:
    """The shortest time of each call. They take turns, so a busy spell slows them alike."""
    best_s = [math.inf] * len(calls)
    for _ in range(repeats):
        for place, call in enumerate(calls):
            started_s = time.perf_counter()
            call()
            best_s[place] = min(best_s[place], time.perf_counter() - started_s)
    return best_s


def duration_text(seconds: float) -> str:
    for unit, unit_s in (("µs", 1e-6), ("ms", 1e-3)):
        if seconds < 999.5 * unit_s:
            return f"{seconds / unit_s:.3g} {unit}"
    return f"{seconds:.2f} s"
