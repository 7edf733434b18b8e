"""How far a tracking method's payoffs lay from the exact ones, by the audit's measure."""

import random
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...protocol.errors import GameError, InputError
from ...protocol.games import Game
from ..audit import central_payoffs
from ..audit.central import solve_table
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
    """Σ ‖paid − exact‖ / Σ ‖exact‖."""
    core_error: float | None
    """The same for the distance to the core, any point of which is a right answer online."""
    chart: Chart


def measure_tracking(
    period: Period, timeline: Timeline, load_game: Callable[[], Game]
) -> TrackingError | str:
    """The error, or the reason why it cannot be measured."""
    try:
        return _measure(period, timeline, load_game())
    except (InputError, GameError) as error:
        return str(error)


def _measure(period: Period, timeline: Timeline, game: Game) -> TrackingError:
    rules, deadline = period.ledger.rules, time.monotonic() + PATIENCE_S
    has_core_table = rules.solution == "core" and rules.rule == "table"
    distances, norms = np.zeros((2, timeline.length))
    core_distance, ticks = 0.0, 0
    for number in random.Random(0).sample(period.numbers, min(len(period.numbers), MOST_TICKS)):
        if time.monotonic() > deadline:
            break
        ticks += 1
        tick, revisions = period.tick(number), period.ledger.revisions(number)
        if not (tick.sample and revisions and revisions[-1].version == tick.version):
            continue
        if revisions[-1].status == "skipped":
            continue
        paid = np.array([revisions[-1].payoffs[player] for player in tick.sample.players])
        exact = central_payoffs(rules, game, tick.sample)
        step = timeline.step(number, period.local(tick))
        distances[step] += np.linalg.norm(paid - exact)
        norms[step] += np.linalg.norm(exact)
        if has_core_table:
            table, values = rules.sign * game.table(tick.sample), rules.sign * paid
            core_distance += np.linalg.norm(values - solve_table(table, "core", values).payoffs)

    norm = norms.sum() or 1.0
    by_step = np.divide(distances, norms, out=np.full_like(norms, np.nan), where=norms > 0)
    return TrackingError(
        ticks=ticks,
        error=float(distances.sum() / norm),
        core_error=float(core_distance / norm) if has_core_table else None,
        chart=draw([Trace("Tracking error", "warm", 100 * by_step)], "%"),
    )
