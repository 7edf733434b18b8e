"""The bilateral market: what a tick costs one agent, as the market grows."""

import logging
import time
from collections import defaultdict
from collections.abc import Sequence
from contextlib import closing

import numpy as np

from ...coordinator.market.opening import OpenMarket
from ...coordinator.startup import open_ledger
from ...peer.operators import Step, core_update
from ...protocol.errors import InputError
from ...protocol.rules import Tracking
from ...protocol.sample import Vector
from ...protocol.wire.messages import COORDINATOR
from ..api.results import readings_of
from ..simulator import Simulation
from .figures import Curve, Figure, Panel, Result
from .recording import Recording

log = logging.getLogger(__name__)

# The proposals agree once no payoff differs among them by more than this share of the mean.
AGREEMENT = 0.01
_MOST_ROUNDS = 20_000
_TICKS, _CONVERGED_TICKS = 24, 3
_ONLINE, _CONVERGED, _EXACT = "online, one round", "online, until it converges", "exact"


def study_bilateral(
    recording: Recording, days: float, sizes: Sequence[int]
) -> tuple[list[Figure], list[Result]]:
    sizes = sorted({min(size, len(recording.members)) for size in sizes})
    rows: dict[int, tuple[float, float, float, float]] = {}
    for size in sizes:
        try:
            daylight = recording.first(size, days).daylight()
        except InputError:
            if size == sizes[-1]:
                raise
            log.warning("The first %d members never trade, so that size is left out.", size)
        else:
            rows[size] = _measure(daylight)
    online_ms, converged_ms, exact_ms, rounds = np.array(list(rows.values())).T
    members = np.array(list(rows), np.float64)
    series = [
        Curve(label, members, times_ms)
        for label, times_ms in (
            (_ONLINE, online_ms),
            (_CONVERGED, converged_ms),
            (_EXACT, exact_ms),
        )
    ]
    figure = Figure(
        "bilateral-time",
        f"An agent's work in a bilateral market, {recording.label}",
        "growth",
        "members",
        "CPU time per agent and tick (ms)",
        [Panel("the core, on a graph of degree 4", series)],
    )
    largest = f"{sizes[-1]} members"
    return [figure], [
        *(
            Result(f"CPU time per agent and tick, {largest}", s.label, s.y[-1], "ms")
            for s in series
        ),
        Result(f"rounds, {largest}", _CONVERGED, rounds[-1], ""),
    ]


def _measure(daylight: Recording) -> tuple[float, float, float, float]:
    """The three methods' times, and the rounds to converge: means over ticks spread evenly."""
    chosen = daylight.rows(_spread(len(daylight.times_s), _TICKS))
    online_ms = _agent_ms(chosen.open("core", Tracking("online"), "regular"))
    exact_ms = _agent_ms(chosen.open("core", Tracking(), "regular"))
    times_ms, rounds = [], []
    for tick in _spread(len(chosen.times_s), _CONVERGED_TICKS):
        single = chosen.rows(np.array([tick]))
        watched = _UntilAgreed()
        opened = single.open("core", Tracking("online", _MOST_ROUNDS), "regular")
        times_ms.append(_agent_ms(opened, watched))
        rounds.append(watched.rounds)
        if not watched.agreed:
            log.warning("No agreement in %d rounds, so that time is a lower bound.", _MOST_ROUNDS)
    return online_ms, float(np.mean(times_ms)), exact_ms, float(np.mean(rounds))


def _spread(count: int, most: int) -> np.ndarray:
    most = min(count, most)
    return (2 * np.arange(most) + 1) * count // (2 * most)


def _agent_ms(opened: OpenMarket, watched: "_UntilAgreed | None" = None) -> float:
    with closing(open_ledger(opened, None)) as ledger:
        simulation = _TimedSimulation(opened, ledger, operator=watched)
        simulation.watched = watched
        simulation.run()
    return 1e3 * simulation.agents_s / len(opened.feed.members) / len(readings_of(opened))


class _TimedSimulation(Simulation):
    """Counts the agents' CPU time, with that of their codec but not the coordinator's."""

    agents_s = 0.0
    watched: "_UntilAgreed | None" = None

    def _step(self, name: str) -> None:
        started_s = time.thread_time()
        super()._step(name)
        if name != COORDINATOR:
            self.agents_s += time.thread_time() - started_s
        # No peer can know by itself that all agree, so the run is ended from outside.
        if self.watched and self.watched.agreed:
            self.coordinator.finished = True


class _UntilAgreed:
    """The paper's update. Each proposal meets its own peer's claims, so agreed ones meet all."""

    def __init__(self) -> None:
        self.rounds = 0
        self.agreed = False
        self._proposals: dict[int, list[Vector]] = defaultdict(list)

    def __call__(self, step: Step) -> Vector:
        proposal = core_update(step)
        self._proposals[step.count].append(proposal)
        if len(self._proposals[step.count]) == len(step.players):
            self.rounds = step.count + 1
            spread = np.ptp(self._proposals.pop(step.count), axis=0).max()
            self.agreed = spread <= AGREEMENT * step.total / len(step.players)
        return proposal
