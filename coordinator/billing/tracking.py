"""How far a tracking method's payoffs lay from the exact ones, by the audit's measure."""

import random
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...protocol.errors import GameError, InputError
from ...protocol.games import Game
from ..audit.findings import AuditResult
from ..audit.trusted_code import TickGames
from ..audit.truth import Truth
from .charts import Chart, Trace, draw
from .period import Period
from .timeline import Timeline

# Each tick has to be solved again, so a long period is judged on a random sample of them.
MOST_TICKS = 2_000
PATIENCE_S = 20.0


class TrackingError(NamedTuple):
    ticks: int
    """How many were looked at."""
    error: float
    core_error: float | None
    chart: Chart


def measure_tracking(
    period: Period, tracked: Sequence[int], timeline: Timeline, load_game: Callable[[], Game]
) -> TrackingError | str:
    """The error in the `tracked` ticks, or the reason why it cannot be measured."""
    try:
        return _measure(period, tracked, timeline, TickGames(period.ledger, load_game()))
    except (InputError, GameError) as error:
        return str(error)


def _measure(
    period: Period, tracked: Sequence[int], timeline: Timeline, games: TickGames
) -> TrackingError:
    deadline = time.monotonic() + PATIENCE_S
    audit, ticks = AuditResult(), 0
    by_step = [AuditResult() for _ in range(timeline.length)]
    for number in random.Random(0).sample(tracked, min(len(tracked), MOST_TICKS)):
        if time.monotonic() > deadline:
            break
        ticks += 1
        tick, revisions = period.tick(number), period.ledger.revisions(number)
        if not (tick.sample and revisions and revisions[-1].version == tick.version):
            continue
        if revisions[-1].status == "skipped":
            continue
        error = Truth(tick.rules, games(tick.rules), tick.sample, number).error_of(revisions[-1])
        audit.errors.append(error)
        by_step[timeline.step(number, period.local(tick))].errors.append(error)

    errors = [
        step.tracking_error if any(error.norm for error in step.errors) else np.nan
        for step in by_step
    ]
    chart = draw([Trace("Tracking error", "warm", 100 * np.array(errors))], "%")
    return TrackingError(ticks, audit.tracking_error, audit.core_error, chart)
