"""The paper's forecasting market: a coalition is worth the accuracy of its pooled forecast."""

from collections.abc import Iterator, Sequence
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from ..sample import Sample, Vector
from ..solutions.coalitions import subset_sums
from ..text import percent
from .display import Bill, Display, FactChart, Facts, Mean
from .game import Game


class _Accuracy(Display):
    means = (Mean("mean_error", "Mean error", lambda sample: np.abs(_errors(sample)), percent),)
    chart = FactChart(
        "Forecast accuracy",
        "As a share of capacity",
        (
            ("Mean error", "warm", "error"),
            ("Outcome", "line-ink", "observed"),
            ("Pooled forecast", "line-main", "pooled_forecast"),
        ),
        in_percent=True,
    )

    def tick_sentences(self, sample: Sample, player: int) -> Iterator[str]:
        forecasts = sample.columns["forecast"]
        yield (
            f"{sample.players[player]} forecast {percent(forecasts[player])} of capacity, the pool "
            f"forecast {percent(forecasts.mean())}, and the outcome was "
            f"{percent(sample.shared['observed'])}."
        )

    def period_sentences(self, bill: Bill) -> Iterator[str]:
        if (error := bill["mean_error"]) is not None:
            yield f"Its mean error was {percent(float(error))} of capacity."

    def tiles(self, bills: Sequence[Bill], facts: Facts) -> Iterator[tuple[str, str, str]]:
        played = (bill for bill in bills if bill["mean_error"] is not None)
        best = min(played, key=lambda bill: bill["mean_error"])
        yield "Error of the pool", percent(facts["error"]), "of capacity, on average"
        yield "Error of the best member", percent(float(best["mean_error"])), best["member"]

    def statement_lines(self, bill: Bill, facts: Facts) -> Iterator[tuple[str, str]]:
        if (error := bill["mean_error"]) is not None:
            yield "Your mean error, as a share of capacity", percent(float(error))
            yield "The pool's mean error", percent(facts["error"])


class ForecastGame(Game):
    """v(S) = reward × (1 − |the mean of S's forecasts − the observation|), in capacity factors."""

    columns = ("forecast",)
    shared_columns = ("observed", "reward")
    subject = "forecasts"
    market_keys = ("capacity", "reward")
    defaults: ClassVar = {"reward": 1.0, "capacity": 1.0}
    display = _Accuracy()

    def value(self, sample: Sample, coalition: NDArray[np.intp]) -> float:
        return _reward(sample) * (1 - abs(float(_errors(sample)[coalition].mean())))

    def values(self, sample: Sample, membership: NDArray[np.bool_]) -> Vector:
        return _worth(sample, membership @ _errors(sample), membership.sum(axis=1))

    def table(self, sample: Sample) -> Vector:
        sizes = np.bitwise_count(np.arange(1 << len(sample.players), dtype=np.uint32))
        return _worth(sample, subset_sums(_errors(sample)), sizes)

    def facts(self, sample: Sample) -> dict[str, float]:
        pooled, observed = float(sample.columns["forecast"].mean()), sample.shared["observed"]
        return {"pooled_forecast": pooled, "observed": observed, "error": abs(pooled - observed)}


def _errors(sample: Sample) -> Vector:
    return sample.columns["forecast"] - sample.shared["observed"]


def _reward(sample: Sample) -> float:
    return sample.shared.get("reward", 1.0)


def _worth(sample: Sample, summed_errors: Vector, sizes: NDArray[np.integer]) -> Vector:
    worth = _reward(sample) * (1 - np.abs(summed_errors) / np.maximum(sizes, 1))
    worth[sizes == 0] = 0.0
    return worth
