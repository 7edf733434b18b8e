"""How long each meter's rows last, and the ticks into which they are summed.

A step longer than a meter's usual one is a gap. A meter that keeps to longer steps than the others
is a slower meter, and the market ticks at its pace, since energy can be summed but not split.
Where the rows could mean either, the market file has to say which.
"""

import math
from dataclasses import dataclass
from typing import NoReturn
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from ....protocol.errors import InputError
from ....protocol.sample import Vector
from ..columns.rows import POWER_UNITS
from ..errors import DataError, choose_from, settle_with
from ..series import Series
from ..settings import DataFormat
from ..tables.names import name_key
from .clock import DAY_US, HOUR_US, MINUTE_US, Times, offset_at_us, show_minutes, show_time

# So many equal steps, in a meter that has no shorter one, make it a slower meter.
_STEPS_OF_A_SLOW_METER = 3
# So many equal long steps, in a meter that also has short ones, are hardly gaps by chance.
_STEPS_OF_A_CHANGE = 12
_LENGTH_ADVICE = choose_from("data", "meter_minutes = 15    # the time that one row covers")
_ROUNDING_ADVICE = settle_with("data", "round_minutes = 1    # round each time to the minute")


@dataclass(frozen=True)
class Ticks:
    starts: Times
    ends: Times
    interval_us: int | None
    """None if ticks differ in length, or there is only one."""

    def only(self, rows: slice) -> "Ticks":
        return Ticks(self.starts[rows], self.ends[rows], self.interval_us)

    def total(self, starts: Times, ends: Times, values: Vector) -> Vector:
        """The sum in each tick of the spans that lie within it; NaN unless they fill it."""
        at = np.searchsorted(self.starts, starts, side="right") - 1
        within = (at >= 0) & (ends <= self.ends[at]) & ~np.isnan(values)
        at, count = at[within], self.starts.size
        covered = np.bincount(at, (ends - starts)[within], count)
        return np.where(
            covered == self.ends - self.starts, np.bincount(at, values[within], count), np.nan
        )

    def mean(self, times: Times, values: Vector) -> Vector:
        """The average in each tick of the values at times within it."""
        at = self.starts.searchsorted(times, side="right") - 1
        known = (at >= 0) & (times < self.ends[at]) & ~np.isnan(values)
        counts = np.bincount(at[known], minlength=self.starts.size)
        sums = np.bincount(at[known], values[known], self.starts.size)
        return np.where(counts, sums / np.maximum(counts, 1), np.nan)

    def have_rows(self, span: "Spans") -> NDArray[np.bool_]:
        """Whether rows fill each tick, with or without values."""
        ones = np.ones(span.starts.size)
        return ~np.isnan(self.total(span.starts, span.starts + span.lengths, ones))


@dataclass(frozen=True)
class Spans:
    """The time that each of a meter's figures covers. A running reading covers what follows it."""

    series: Series
    starts: Times
    lengths: Times
    values: Vector

    @staticmethod
    def of(meter: Series, times: Times, lengths: Times, values: Vector) -> "Spans":
        if meter.is_register:
            return Spans(meter, times[:-1], lengths[:-1], values[:-1])
        return Spans(meter, times - lengths if meter.marks_end else times, lengths, values)

    @staticmethod
    def instants(series: Series, shift_us: int) -> "Spans":
        """For figures that are not summed. Each one's tick starts `shift_us` before its time."""
        return Spans(series, series.times - shift_us, np.ones_like(series.times), series.values)

    def covered_us(self) -> tuple[int, ...]:
        """The start of the first figure and the end of the last, if there is any."""
        if not (filled := np.flatnonzero(~np.isnan(self.values))).size:
            return ()
        return int(self.starts[filled[0]]), int(self.starts[filled[-1]] + self.lengths[filled[-1]])


def told_interval_us(form: DataFormat) -> int | None:
    return round(form.interval_minutes * MINUTE_US) if form.interval_minutes else None


def told_meter_us(form: DataFormat, meter: Series) -> int | None:
    told = form.meter_minutes
    if isinstance(told, dict):
        by_key = {name_key(name): minutes for name, minutes in told.items()}
        told = by_key.get(name_key(meter.meter)) or by_key.get(meter.owner or "")
    return round(told * MINUTE_US) if told else None


def lay_out_instants(series: list[Series], form: DataFormat) -> tuple[Ticks, list[Spans]]:
    """For figures that are not summed: each time is a tick."""
    times = np.empty(0, np.int64)
    for one in series:
        times = times if np.array_equal(times, one.times) else np.union1d(times, one.times)
    steps, shift_us = np.diff(times), 0
    if series and series[0].marks_end:
        shift_us = told_interval_us(form) or (steps.size and steps[0] == steps.min() and steps[0])
        if not shift_us:
            raise InputError(
                f"{series[0].path}: times end their intervals, and do not show how long those are. "
                + choose_from("data", "interval_minutes = 15    # or however long they are")
            )
    starts, is_even = times - shift_us, steps.size and not (steps % steps.min()).any()
    ticks = Ticks(starts, starts + 1, int(steps.min()) if is_even else None)
    return ticks, [Spans.instants(one, int(shift_us)) for one in series]


def lay_out_ticks(
    meters: list[Series], form: DataFormat, zone: ZoneInfo
) -> tuple[Ticks, list[Spans]]:
    try:
        return _lay_out(meters, form, zone)
    except InputError:
        _check_clocks_agree(meters)
        raise


def _check_clocks_agree(meters: list[Series]) -> None:
    """Slow meters that stamp their rows some seconds off fit no tick, however long a row lasts."""
    for meter in meters:
        is_slow = (np.diff(meter.times) > 2 * MINUTE_US).all()
        if is_slow and (off := meter.times % MINUTE_US != 0).any():
            raise seconds_astray(meter, int(off.argmax())) from None


def seconds_astray(meter: Series, at: int) -> DataError:
    cause = f"{meter.title} at {show_time(meter.times[at])} is some seconds out of step"
    return meter.fault(slice(at, at + 1), f"{cause}, so it fits no tick", _ROUNDING_ADVICE)


def _lay_out(
    meters: list[Series],
    form: DataFormat,
    zone: ZoneInfo,
) -> tuple[Ticks, list[Spans]]:
    told_us = told_interval_us(form)
    steps = [int(np.diff(meter.times).min()) for meter in meters if meter.times.size > 1]
    steps += [int(meter.lengths.min()) for meter in meters if meter.lengths is not None]
    finest_us = min(
        [*steps, *filter(None, [*(meter.range_us for meter in meters), told_us])], default=None
    )
    is_told = told_us is not None or form.meter_minutes is not None
    is_told |= any(
        meter.lengths is not None and meter.lengths.min() < DAY_US - HOUR_US for meter in meters
    )
    if not is_told and (finest_us is None or finest_us >= DAY_US - HOUR_US):
        return _as_written(meters)
    end_us = max(int(meter.times[-1]) for meter in meters)
    spans = [_spans(meter, form, finest_us, end_us) for meter in meters]
    lengths_us = {int(length) for span in spans for length in np.unique(span.lengths)}
    interval_us = told_us or math.lcm(*lengths_us)
    origin_us = tick_origin_us(spans, interval_us, zone)
    try:
        for span in spans:
            check_in_step(span, origin_us, interval_us, finest_us or interval_us)
    except DataError:
        if is_told or len(lengths_us) > 1:
            raise
        return _as_written(meters)
    if told_us is None:
        _check_pace_is_set_at_the_start(spans, interval_us, origin_us)
    return _regular_ticks(spans, interval_us, origin_us), spans


def row_lengths(meter: Series, form: DataFormat) -> Times:
    """From one meter's rows alone, each taken to last as long as its shortest step."""
    if meter.lengths is not None:
        return meter.lengths
    steps = np.diff(meter.times)
    length_us = told_meter_us(form, meter) or meter.range_us or (steps.size and int(steps.min()))
    return np.full(meter.times.size, length_us) if length_us else _ask_length(meter)


def _stated_spans(meter: Series, lengths: Times) -> Spans:
    spans = Spans.of(meter, meter.times, lengths, meter.values)
    if (overlaps := (spans.starts + lengths)[:-1] > spans.starts[1:]).any():
        raise meter.contradiction(int(overlaps.argmax()), int(overlaps.argmax()) + 1)
    return spans


def even_spans(meter: Series, length_us: int) -> Spans:
    if (too_soon := np.diff(meter.times) < length_us).any():
        _refuse_astray(meter, int(meter.times[1:][too_soon][0]), length_us)
    return Spans.of(meter, meter.times, np.full(meter.times.size, length_us), meter.values)


def _spans(meter: Series, form: DataFormat, finest_us: int | None, end_us: int) -> Spans:
    times, values = meter.times, meter.values
    marks_end = meter.marks_end and not meter.is_register
    if meter.lengths is not None and not meter.is_register:
        return _stated_spans(meter, meter.lengths)
    if told_us := told_meter_us(form, meter):
        return even_spans(meter, told_us)
    if finest_us is None:
        _ask_length(meter)
    lengths = np.full(times.size, _own_length_us(meter, form, finest_us, end_us))
    filled = ~np.isnan(values) if meter.is_wide else np.ones(times.size, dtype=np.bool_)
    slow_runs = _slow_runs(times[filled], int(lengths[0]))
    if slow_runs:
        if form.interval_minutes is None:
            _ask_interval(meter, slow_runs[0][2], int(lengths[0]))
        times, values, lengths = times[filled], values[filled], lengths[filled]
    for first, last, step_us in slow_runs:
        # A run's outer row covers a long step too, unless a short one follows on.
        first += marks_end and first > 0
        lengths[first : last + (marks_end or last == times.size - 1)] = step_us
    return Spans.of(meter, times, lengths, values)


def _own_length_us(meter: Series, form: DataFormat, finest_us: int, end_us: int) -> int:
    steps = np.diff(meter.times)
    own_us = int(steps.min()) if steps.size else finest_us
    if own_us == finest_us or (steps == own_us).sum() >= _STEPS_OF_A_SLOW_METER:
        return own_us
    if form.interval_minutes is not None:
        return own_us if own_us <= (told_interval_us(form) or 0) else finest_us
    # Two or three rows say little, but a slower meter would end where the others do.
    last_us = meter.times[-1] + (0 if meter.marks_end or meter.is_register else own_us - finest_us)
    if last_us == end_us and (steps == own_us).all() and not meter.is_register:
        _ask_interval(meter, own_us, finest_us)
    return finest_us


def _slow_runs(times: Times, usual_us: int) -> list[tuple[int, int, int]]:
    """The first row, last row and step of each long run of equal steps above the usual one."""
    steps = np.diff(times)
    edges = np.flatnonzero(np.diff(steps, prepend=-1, append=-1))
    long = np.flatnonzero(np.diff(edges) >= _STEPS_OF_A_CHANGE)
    runs = [(int(edges[at]), int(edges[at + 1]), int(steps[edges[at]])) for at in long]
    return [run for run in runs if run[2] > usual_us]


def check_in_step(span: Spans, origin_us: int, interval_us: int, finest_us: int) -> None:
    if (astray := (span.starts - origin_us) % span.lengths != 0).any() or interval_us > DAY_US:
        _refuse_astray(span.series, int(span.starts[astray.argmax()]), int(span.lengths[0]))
    if (too_long := interval_us % span.lengths != 0).any():
        _ask_interval(span.series, int(span.lengths[too_long][0]), finest_us)


def tick_origin_us(spans: list[Spans], interval_us: int, zone: ZoneInfo) -> int:
    """A time at which a tick starts: with a meter of the same pace, or else at local midnight."""
    for span in spans:
        if (whole := span.starts[span.lengths == interval_us]).size:
            return int(whole[0])
    return -offset_at_us(min(int(span.series.times[0]) for span in spans), zone)


def _regular_ticks(spans: list[Spans], interval_us: int, origin_us: int) -> Ticks:
    starts = np.empty(0, dtype=np.int64)
    for span in spans:
        own = span.starts - (span.starts - origin_us) % interval_us
        starts = starts if np.array_equal(starts, own) else np.union1d(starts, own)
    if starts.size and ends_within(spans, int(starts[-1]), interval_us):
        starts = starts[:-1]
    return Ticks(starts, starts + interval_us, interval_us)


def ends_within(spans: list[Spans], start_us: int, interval_us: int) -> bool:
    """A tick that the data ends within is left for later, or appending rows would change it."""
    ends = (span.starts[-1] + span.lengths[-1] for span in spans if span.starts.size)
    return any(start_us < end < start_us + interval_us for end in ends)


def _check_pace_is_set_at_the_start(spans: list[Spans], interval_us: int, origin_us: int) -> None:
    """A slower meter that joins later would otherwise regroup ticks that are already settled."""
    spans = [span for span in spans if span.starts.size]
    ticks = [(int(span.starts[0]) - origin_us) // interval_us for span in spans]
    first = min(ticks, default=0)
    at_start = [int(span.lengths[0]) for span, at in zip(spans, ticks, strict=True) if at == first]
    first_interval_us = math.lcm(*at_start)
    for span in spans:
        if first_interval_us % int(span.lengths[0]):
            _ask_interval(span.series, interval_us, min(at_start))


def _as_written(meters: list[Series]) -> tuple[Ticks, list[Spans]]:
    """Days, months or uneven times: each time is a tick, if the meters agree on the times."""
    owners: dict[str | None, Times] = {}
    for meter in meters:
        if meter.meaning.unit in POWER_UNITS or (meter.marks_end and not meter.is_register):
            _ask_length(meter)
        member = meter.meaning.member
        owners[member] = np.union1d(owners.get(member, meter.times), meter.times)
    times, counts = np.unique(np.concatenate(list(owners.values())), return_counts=True)
    spans = []
    ends = np.append(times[1:], times[-1] + 1)
    is_daily = (np.diff(times) >= DAY_US - HOUR_US).all()
    for meter in meters:
        at = np.searchsorted(times, meter.times)
        if not is_daily and len(owners) > 1 and (alone := counts[at] == 1).any():
            _refuse_astray(meter, int(meter.times[alone][0]), None)
        kept = at[: at.size - meter.is_register]
        spans.append(Spans(meter, times[kept], (ends - times)[kept], meter.values[: kept.size]))
    count = times.size - all(meter.is_register for meter in meters)
    return Ticks(times[:count], ends[:count], None), spans


def _refuse_astray(meter: Series, time_us: int, length_us: int | None) -> NoReturn:
    at = min(int(np.searchsorted(meter.times, time_us)), meter.times.size - 1)
    rhythm = f"steps of {show_minutes(length_us)} minutes" if length_us else "the other meters"
    raise meter.fault(
        slice(at, at + 1),
        f"{meter.title} at {show_time(meter.times[at])} is out of step with {rhythm}, so it fits "
        "no tick",
        "Mend the time, or say how long a row lasts. " + _LENGTH_ADVICE,
    )


def _ask_length(meter: Series) -> NoReturn:
    raise DataError(
        meter.path,
        f"the times do not show how long a row of {meter.title} lasts, which average "
        "power and times that end an interval both need. " + _LENGTH_ADVICE,
    )


def _ask_interval(meter: Series, slow_us: int, fast_us: int) -> NoReturn:
    slow, fast = show_minutes(slow_us), show_minutes(fast_us)
    raise DataError(
        meter.path,
        f"{meter.title} has rows {slow} minutes apart, and other rows or ticks last "
        f"{fast}. It may be a slower meter, whose energy cannot be split, or one with gaps. "
        + choose_from(
            "data",
            f"interval_minutes = {show_minutes(math.lcm(slow_us, fast_us))}    # a slower meter",
            f"meter_minutes = {fast}    # if they are gaps",
        ),
    )
