"""Forecasts of one output, and what was observed. Samples hold them as shares of a capacity."""

import math
from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from ....protocol.errors import InputError
from ....protocol.sample import Vector
from ..arrays import Arrays
from ..columns.vocabulary import Vocabulary
from ..errors import CellError, DataError, Notice, choose_from, settle_with
from ..gaps import Gaps
from ..series import Series
from ..times.intervals import Spans, Ticks
from .columns import Block, Columns, Figures

# A farm draws a little when idle and a forecast may overshoot, but not by this much.
_LEAST_FACTOR, _MOST_FACTOR = -0.5, 1.5
_OUTPUTS = ("forecast", "observed")
_OBSERVED = (
    "observations?|obs|actuals?|measured|measurement|realised|realized|truth|ist|istwert|gemessen"
)


class _ForecastVocabulary(Vocabulary):
    bare_role, outcome = _OUTPUTS


class Forecasts(Columns):
    def _vocabulary(self) -> Vocabulary:
        return _ForecastVocabulary(
            {"forecast": "forecasts|prediction|predicted|prognose"},
            {"observed": _OBSERVED, "reward": "", "capacity": ""},
            "time,observed, and a column for each forecaster",
        )

    def faults(self, spans: list[Spans]) -> Iterator[DataError]:
        outputs = [span for span in spans if span.series.meaning.role in _OUTPUTS]
        if len(units := {span.series.meaning.unit for span in outputs} - {""}) > 1:
            cause = "forecasts and observations need one unit, and here they have "
            raise DataError(self.market.source, cause + " and ".join(sorted(units)))
        listed = next((span for span in spans if span.series.meaning.role == "capacity"), None)
        is_given = listed is not None or self.market.capacity is not None
        usual = self.constants.get("capacity", math.nan if is_given else self.defaults["capacity"])
        for span in outputs:
            series, capacity = span.series, np.full(span.starts.size, usual)
            if listed:
                capacity = Ticks(span.starts, span.starts + 1, None).mean(
                    listed.starts, listed.values
                )
            values = span.values * self.scale(series)
            if (wild := _is_wild(values, capacity) & (capacity > 0)).any():
                at = wild.argmax()
                cause, advice = _out_of_range(values[at], capacity[at] if is_given else None)
                place = f"line {series.lines[at]}, column {series.header}"
                yield DataError(series.path, cause, advice, lines=series.lines[wild], place=place)

    def check_whole(self, block: Block) -> None:
        if "observed" not in block.shared:
            fix = choose_from("data.columns", 'observed = "the column\'s header"')
            raise InputError(f"{self.market.source}: no column holds `observed`. {fix}")

    def figures(
        self, block: Block, start_us: int, own: dict[str, Vector], shared: dict[str, float]
    ) -> Figures:
        known = {"observed": math.nan, **self.defaults, **shared}
        known |= self.market.constants_at(start_us)
        capacity = known["capacity"]
        if capacity <= 0:
            raise CellError("the capacity is not above 0")
        if known["reward"] < 0:
            raise CellError("the reward is below 0")
        if math.isnan(known["observed"]):
            raise CellError("no observation")
        if _is_wild(np.append(own["forecast"], known["observed"]), capacity).any():
            raise CellError("a figure is far outside 0 to the capacity")
        known["observed"] /= capacity
        return {"forecast": own["forecast"] / capacity}, known

    def from_arrays(self, arrays: Arrays) -> Block:
        block = super().from_arrays(arrays)
        capacity, reward = (
            arrays.by_tick(key, self.defaults[key]) for key in ("capacity", "reward")
        )
        arrays.refuse("capacity", capacity, capacity <= 0, "it must be above 0")
        arrays.refuse("reward", reward, reward < 0, "it must be at least 0")
        for key, array in (
            ("forecast", block.own["forecast"]),
            ("observed", block.shared["observed"]),
        ):
            cause = 'that is far outside 0 to "capacity", which is 1 unless the data gives it'
            arrays.refuse(key, array, _is_wild(array.T, capacity).T, cause)
        return block

    def _skips(self, block: Block) -> Mapping[str, NDArray[np.bool_]]:
        rewards = block.shared.get("reward", np.zeros(len(block)))
        return {**super()._skips(block), "a reward below 0": rewards < 0}

    def notices(self, series: list[Series], spans: list[Spans], gaps: Gaps) -> Iterator[Notice]:
        outputs = [one for one in series if one.meaning.role in _OUTPUTS]
        largest = max((np.nanmax(np.abs(one.values), initial=0) for one in outputs), default=0)
        if 0 < largest < self.constants.get("capacity", 0) / 200:
            text = f"no figure exceeds {largest:g}; is `capacity` in the data's unit?"
            yield Notice(text, "capacity")
        yield from super().notices(series, spans, gaps)


def _is_wild(values: Vector, capacity: Vector | float) -> NDArray[np.bool_]:
    return (values < _LEAST_FACTOR * capacity) | (values > _MOST_FACTOR * capacity)


def _out_of_range(value: float, capacity: float | None) -> tuple[str, str]:
    if capacity is None:
        return f"{value:g} is no capacity factor, which lies between 0 and 1", choose_from(
            "market", "capacity = 2000    # the plant's, in the data's unit"
        )
    return f"{value:g} is far outside 0 to capacity = {capacity:g}", (
        "Check that the two have the same unit. If this figure stands for no value, say so. "
        + settle_with("data", f'missing = ["{value:g}"]')
    )
