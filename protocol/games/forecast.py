"""The paper's forecasting market: a coalition is worth the accuracy of its pooled forecast."""

from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from ..sample import Sample, Vector
from ..solutions.coalitions import subset_sums
from .game import Game


class ForecastGame(Game):
    """v(S) = reward × (1 − |the mean of S's forecasts − the observation|), in capacity factors."""

    columns = ("forecast",)
    shared_columns = ("observed", "reward")
    subject = "forecasts"
    market_keys = ("capacity", "reward")
    defaults: ClassVar = {"reward": 1.0, "capacity": 1.0}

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
