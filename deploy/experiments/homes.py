"""The local electricity market: how well one exchange a tick tracks the core.

The paper measures from the core point at which the iteration would end if it were left to run.
Here it is the nearest core point, which needs no thousands of rounds a tick. So the tracking
error is a lower bound on the paper's: a figure that is missed here is missed there too.
"""

import numpy as np

from ...coordinator.audit.central import solve_table
from ...protocol.rules import Tracking
from ...protocol.sample import Sample, Vector
from ..api.run import settle
from .errors import Comparison, by_tick
from .figures import Curve, Figure, Panel, Result
from .recording import Recording

HOMES = 10
_MINUTES = (10, 5, 2)
_PAYOFF_MINUTES = 5
_PAPER_ERROR, _PAPER_DIFFERENCE = 5.0, 1.6


def study_homes(recording: Recording, days: float) -> tuple[list[Figure], list[Result]]:
    recording = recording.first(HOMES, days)
    settings = [(Tracking("online"), minutes) for minutes in _MINUTES]
    errors, gross, net, negative = [], [], [], []
    for tracking, minutes in [*settings, (Tracking(), _PAYOFF_MINUTES)]:
        label = f"{tracking.method}, {minutes} min"
        found = _compare(recording.every(minutes).daylight(), tracking)
        run = found.run
        hours = np.arange(1, len(run.values) + 1) * minutes / 60
        errors.append(Curve(label, hours, found.settled_error()))
        if minutes == _PAYOFF_MINUTES:
            gross.append(Curve(label, run.members, found.gross_difference()))
            net.append(Curve(label, run.members, found.net_difference()))
            share = 100 * (run.payoffs.min(axis=1) < -1e-9 * run.values).mean()
            negative.append(Result("ticks with a negative payoff", label, share, "%"))

    setting = f"{len(recording.members)} homes on a ring, in daylight, {recording.label}"
    error_figure = Figure(
        "energy-error",
        f"Tracking the core: {setting}",
        "trajectory",
        "daylight so far (hours)",
        "mean cumulative error (% of v(N))",
        [Panel("from the average that is paid to the nearest core point", errors, _PAPER_ERROR)],
    )
    payoff_figure = Figure(
        "energy-payoffs",
        f"Payoffs against the nearest core point: {setting}",
        "bars",
        "home",
        "difference (% of all value)",
        [
            Panel("every tick's difference, added up", gross, _PAPER_DIFFERENCE),
            Panel("difference of the totals", net, _PAPER_DIFFERENCE),
        ],
    )
    under, most = f"under {_PAPER_ERROR:g}%", f"at most {_PAPER_DIFFERENCE:g}%"
    return [error_figure, payoff_figure], [
        *(Result("error, as paid", s.label, s.y[-1], "%", under) for s in errors),
        *(Result("largest difference, tick by tick", s.label, s.y.max(), "%", most) for s in gross),
        *(Result("largest difference of totals", s.label, s.y.max(), "%", most) for s in net),
        *negative,
    ]


def _compare(recording: Recording, tracking: Tracking) -> Comparison:
    opened = recording.open("core", tracking)
    run = settle(opened)

    def nearest(tick: int, sample: Sample) -> Vector:
        paid = run.payoffs[tick, run.played[tick]]
        return solve_table(opened.game.table(sample), "core", near=paid).payoffs

    return Comparison(run, by_tick(opened, nearest))
