"""The ticks of a live feed. It cannot look ahead to see how long a row lasts, so it is told."""

import math
from zoneinfo import ZoneInfo

import numpy as np

from ..columns.rows import POWER_UNITS
from ..columns.vocabulary import METERED, Meaning
from ..errors import CellError, choose_from
from ..series import Series
from ..settings import DataFormat
from .clock import DAY_US, HOUR_US, MINUTE_US, Times
from .intervals import (
    Spans,
    Ticks,
    check_in_step,
    even_spans,
    seconds_astray,
    tick_origin_us,
    told_interval_us,
    told_meter_us,
)

_METER_ADVICE = choose_from("data", "meter_minutes = 15    # the time that one line covers")


class Pace:
    def __init__(self, form: DataFormat, zone: ZoneInfo, *, has_meters: bool) -> None:
        self._form, self._zone, self._has_meters = form, zone, has_meters
        told = form.meter_minutes if has_meters else None
        if has_meters and form.interval_minutes and not told:
            raise CellError(
                f"a live feed does not show how many lines fill a tick. {_METER_ADVICE}"
            )
        paces = told.values() if isinstance(told, dict) else [told] if told else []
        lengths_us = [round(minutes * MINUTE_US) for minutes in paces]
        self._told_us = told_interval_us(form) or (math.lcm(*lengths_us) if lengths_us else 0)
        self._sum_us = self._told_us if has_meters else 0
        """Rows are summed into ticks of this length. With 0, each time is a tick."""
        self.origin_us: int | None = None
        self._last_us: int | None = None
        self._steps_us: tuple[int, ...] = ()
        """The least step between the ticks so far, and the greatest divisor of them all."""

    def check_length_is_known(self, meaning: Meaning, *, marks_end: bool) -> None:
        is_metered = self._has_meters and meaning.role in METERED
        needs = is_metered and (meaning.unit in POWER_UNITS or meaning.role.endswith("_reading"))
        if not self._told_us and (marks_end or needs):
            fix = (
                _METER_ADVICE if self._has_meters else choose_from("data", "interval_minutes = 15")
            )
            raise CellError(f"a live feed does not show how long a line lasts. {fix}")

    def spans(self, series: Series) -> Spans:
        if not (self._sum_us and series.meaning.role in METERED):
            shift_us = (1 if self._sum_us else self._told_us) * series.marks_end
            return Spans.instants(series, shift_us)
        return even_spans(series, told_meter_us(self._form, series) or self._sum_us)

    def check(self, spans: list[Spans], open_starts: list[int]) -> int | None:
        """Refuse rows that fit no tick. Gives `origin_us`, to be set if the rows are taken."""
        meters = [span for span in spans if span.series.meaning.role in METERED]
        if not (self._has_meters and meters):
            return self.origin_us
        if not self._sum_us:
            _check_clocks_agree(meters, open_starts)
            return None
        origin_us = self.origin_us
        if origin_us is None and any(span.starts.size for span in meters):
            origin_us = tick_origin_us(meters, self._sum_us, self._zone)
        for span in meters if origin_us is not None else ():
            check_in_step(span, origin_us or 0, self._sum_us, self._sum_us)
        return origin_us

    def tick_starts(self, times: Times) -> Times:
        return times - (times - (self.origin_us or 0)) % self._sum_us if self._sum_us else times

    def bearing(self, series: Series) -> list[Times]:
        """The tick of each row; and for running readings, also the tick that each one closes."""
        if series.is_register:
            return [self.tick_starts(series.times), self.tick_starts(series.times - 1)]
        return [self.tick_starts(self.spans(series).starts)]

    def ticks(self, starts: list[int]) -> Ticks:
        """Where the interval is not told, the steps between the ticks so far show it."""
        array = np.array(starts, dtype=np.int64)
        if self._sum_us:
            return Ticks(array, array + self._sum_us, self._sum_us)
        least_us, divisor_us = self._steps(starts) or (0, None)
        is_even = least_us == divisor_us and not (self._has_meters and least_us >= DAY_US - HOUR_US)
        return Ticks(array, array + 1, least_us if is_even else None)

    def passed(self, start_us: int) -> None:
        self._steps_us, self._last_us = self._steps([start_us]), start_us

    def _steps(self, starts: list[int]) -> tuple[int, ...]:
        known = starts if self._last_us is None else [self._last_us, *starts]
        if not (steps := np.diff(known).tolist()):
            return self._steps_us
        return min([*steps, *self._steps_us[:1]]), math.gcd(*steps, *self._steps_us[1:])


def _check_clocks_agree(meters: list[Spans], open_starts: list[int]) -> None:
    """A slow meter's line some seconds from the others' would be a tick with no one else."""
    newest = np.concatenate([span.starts for span in meters])
    starts = np.union1d(open_starts, newest).astype(np.int64)
    near = np.diff(starts) < MINUTE_US // 2
    doubtful = np.setdiff1d([*starts[:-1][near], *starts[1:][near]], open_starts)
    for span in meters if doubtful.size else ():
        is_slow = (np.diff(span.starts) > 2 * MINUTE_US).all()
        if is_slow and span.starts[-1] in doubtful:
            raise seconds_astray(span.series, span.starts.size - 1)
