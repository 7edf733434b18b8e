"""The forecasting market: how well one exchange a tick tracks the Shapley value."""

from collections.abc import Sequence

from ...coordinator.audit import central_payoffs
from ...protocol.rules import Tracking
from ..api.run import settle
from .errors import Comparison, by_tick
from .figures import Curve, Figure, Panel, Result
from .recording import Recording

FORECASTERS = 6
_MINUTES = 5
_PAPER_ERROR = 4.0


def study_forecasters(
    recording: Recording, days: float, alphas: Sequence[float]
) -> tuple[list[Figure], list[Result]]:
    recording = recording.first(FORECASTERS, days).every(_MINUTES)
    recording.values()
    opened = recording.open("shapley", Tracking())
    rules, game = opened.market.rules, opened.game
    due = by_tick(opened, lambda tick, sample: central_payoffs(rules, game, sample, tick))
    methods = {f"online, α = {alpha:g}": Tracking("online", alpha=alpha) for alpha in alphas}
    methods |= {"incremental": Tracking("incremental"), "exact": Tracking()}
    runs = {
        label: Comparison(settle(recording.open("shapley", tracking)), due)
        for label, tracking in methods.items()
    }

    elapsed_days = (recording.times_s - recording.times_s[0]) / 86_400
    names = recording.members
    stacked = [Curve(label, elapsed_days, run.stacked_error()) for label, run in runs.items()]
    settled = [Curve(label, elapsed_days, run.settled_error()) for label, run in runs.items()]
    gross = [Curve(label, names, run.gross_difference()) for label, run in runs.items()]
    net = [Curve(label, names, run.net_difference()) for label, run in runs.items()]
    setting = f"{len(names)} forecasters on a ring, {_MINUTES}-minute ticks, {recording.label}"
    errors = Figure(
        "forecast-error",
        f"Tracking the Shapley value: {setting}",
        "trajectory",
        "time (days)",
        "mean cumulative error (% of v(N))",
        [
            Panel("all proposals, stacked (the paper's norm)", stacked, _PAPER_ERROR),
            Panel("the average that is paid", settled),
        ],
    )
    payoffs = Figure(
        "forecast-payoffs",
        f"Payoffs against the Shapley value: {setting}",
        "bars",
        "forecaster",
        "difference (% of all value)",
        [Panel("every tick's difference, added up", gross), Panel("difference of the totals", net)],
    )
    paper = f"under {_PAPER_ERROR:g}%"
    return [errors, payoffs], [
        *(Result("error, stacked", s.label, s.y[-1], "%", paper) for s in stacked),
        *(Result("error, as paid", s.label, s.y[-1], "%") for s in settled),
        *(Result("largest difference, tick by tick", s.label, s.y.max(), "%") for s in gross),
        *(Result("largest difference of totals", s.label, s.y.max(), "%") for s in net),
    ]
