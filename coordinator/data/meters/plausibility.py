"""Readings that a member's other data shows to be wrong: a spike, or a stretch in another unit.

That data includes the ledger's. No reading is too high that a household's connection could carry.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....protocol.sample import Vector
from ...ledger.records import Tick, to_microseconds
from ...market.market import Member
from ..errors import DataError, Notice, quoted, settle_with
from ..series import Series
from ..tables.names import name_key
from ..times.clock import HOUR_US, Times, show_time
from ..times.intervals import Spans
from .quantities import register_steps, sign_of, to_kwh

# Three phases of 63 A carry 43 kW. In a row of a few seconds, rounding alone can exceed that.
HOUSEHOLD_KW, _LEAST_KWH = 50.0, 5.0
_SPIKE_RATIO = 10
_MOST_SPIKES = 0.1
# Wh for kWh is a factor of 1,000, of which the seasons may hide some.
_UNIT_RATIO = 100
_READINGS_TO_JUDGE_BY = 8
# An empty house may use a fiftieth of what it used, and its meter repeats a few figures.
_DROP_RATIO, _VALUES_OF_A_BUSY_METER = 300, 20
_OTHER_UNIT = (
    "From then on the figures may be in Wh, or running readings. "
    "Figures in Wh belong in a file whose header says (Wh). "
)


class Powers(NamedTuple):
    """Average power, whichever way it flowed."""

    times: Times
    kw: Vector


class _Metered(NamedTuple):
    """A meter's rows, with each one's energy and power."""

    meter: Series
    kwh: Vector
    kw: Vector


def settled_powers(ticks: Iterable[Tick], column: str) -> dict[str, Powers]:
    """Each member's, by its `name_key`."""
    times, found = [], {}
    for tick in ticks:
        times.append(to_microseconds(tick.time))
        if tick.sample and column in tick.sample.columns:
            for name, kwh in zip(
                tick.sample.players, tick.sample.columns[column].tolist(), strict=True
            ):
                found.setdefault(name, []).append((times[-1], abs(kwh)))
    hours = _usual_hours(np.array(times))
    return {
        name_key(name): Powers(
            np.array([at for at, _ in own]), np.array([kwh for _, kwh in own]) / hours
        )
        for name, own in found.items()
    }


def implausible(spans: list[Spans], past: Powers | None, told: Member) -> Iterator[DataError]:
    """`spans` are one member's meters."""
    meters = [_metered(span) for span in spans]
    first_us = min((one.meter.times[0] for one in meters if one.kw.size), default=0)
    earlier_kw = np.zeros(0) if past is None else past.kw[past.times < first_us]
    yield from _too_high(meters, earlier_kw, told.max_kw or 0)
    # Snow on the panels can take away nearly all of their yield.
    for one in (one for one in meters if sign_of(one.meter) > 0):
        yield from _too_low(one, _positive(earlier_kw), told.min_kw)


def unit_doubts(members: Mapping[str, list[Spans]], told: Mapping[str, Member]) -> Iterator[Notice]:
    """A meter that is in Wh throughout has only the other meters to be judged by."""
    whole: list[tuple[str, Spans]] = []
    others: list[tuple[str, Spans]] = []
    for owner, spans in members.items():
        for span in spans:
            if (figures := span.values[span.values != 0][:100]).size:
                (others if np.nansum(figures % 1) else whole).append((owner, span))
    if not (whole and others):
        return
    others_kw = [kw for _, span in others if (kw := _usual_kw(_metered(span).kw))]
    most_kw = max(HOUSEHOLD_KW, _UNIT_RATIO * np.median(others_kw or [math.inf]))
    passed = {owner for owner, one in told.items() if one.max_kw is not None}
    for owner, span in whole:
        if owner not in passed and (kw := _usual_kw(_metered(span).kw)) > most_kw:
            passed.add(owner)  # One warning for each member.
            yield Notice(
                f"the usual power of {span.series.meaning.member!r} is {kw:,.0f} kW, far above the "
                f"others', so {span.series.path.name} may be in Wh; if it is right, give that "
                "member a `max_kw` under [members]",
                ("unit", owner),
            )


def _too_high(meters: list[_Metered], others: Vector, max_kw: float) -> Iterator[DataError]:
    highs = [(kw > max(max_kw, HOUSEHOLD_KW)) & (kwh > _LEAST_KWH) for _, kwh, kw in meters]
    if not any(high.any() for high in highs):
        return
    times = np.concatenate([meter.times for meter, _, _ in meters])
    kw, high = np.concatenate([kw for _, _, kw in meters]), np.concatenate(highs)
    files = np.concatenate([_file_codes(meter) for meter, _, _ in meters])
    channels = np.repeat(np.arange(len(meters)), [meter.times.size for meter, _, _ in meters])
    # The unit may change for all of a member's channels, or for one alone.
    scopes = [np.ones_like(high), *(channels == one for one in np.unique(channels[high]))]
    stretches = [
        (scope & rows, scope & ~rows)
        for scope in scopes
        for rows in (
            (times >= times[scope & high].min()) & (times <= times[scope & high].max()),
            np.isin(files, files[scope & high]),
        )
    ]
    if any(_is_in_another_unit(kw[rows], np.append(kw[rest], others)) for rows, rest in stretches):
        wrong, doubt = high, _OTHER_UNIT
    else:
        wrong, doubt = high & (kw >= _least_spike_kw(np.append(kw, others), kw[high].min())), ""
    usual_kw = _usual_kw(np.append(kw[~high], others))
    for channel, (meter, kwh, own_kw) in enumerate(meters):
        if (rows := wrong[channels == channel]).any():
            at, accepted = int(rows.argmax()), math.ceil(kw[wrong].max())
            yield meter.fault(
                rows,
                f"{meter.title} at {show_time(meter.times[at])} is {kwh[at]:,.6g} kWh, or "
                f"{own_kw[at]:,.0f} kW, where this member's usual power is {usual_kw:.2g} kW",
                doubt + _accepting(meter, f"max_kw = {accepted}"),
            )


def _too_low(metered: _Metered, earlier_kw: Vector, min_kw: float | None) -> Iterator[DataError]:
    """A file that is as busy as the others, at a thousandth of their size."""
    meter, _, kw = metered
    has_past = earlier_kw.size >= _READINGS_TO_JUDGE_BY
    if not (has_past or meter.later_paths) or not (is_on := kw > 0).any():
        return
    files = np.zeros(kw.size, np.intp) if meter.files is None else meter.files
    counts = np.bincount(files[is_on])
    means_kw = np.bincount(files[is_on], kw[is_on]) / np.maximum(counts, 1)
    known_kw = np.append(means_kw[counts > 0], [earlier_kw.mean()] if has_past else [])
    usual_kw = np.quantile(known_kw, 0.75, method="higher")
    least_kw = min(usual_kw / _DROP_RATIO, math.inf if min_kw is None else min_kw)
    for file in np.flatnonzero((counts >= _VALUES_OF_A_BUSY_METER) & (means_kw < least_kw)):
        rows = is_on & (files == file)
        if np.unique(kw[rows]).size >= _VALUES_OF_A_BUSY_METER:
            yield meter.fault(
                rows,
                f"{meter.title} averages {means_kw[file]:.2g} kW from "
                f"{show_time(int(meter.times[rows][0]))}, and {usual_kw:.2g} kW at other times",
                "One of the two may be in another unit than it says. "
                + _accepting(meter, "min_kw = 0"),
            )


def _accepting(meter: Series, key: str) -> str:
    return "Mend the data. Only if it is right, accept it. " + settle_with(
        f"members.{quoted(meter.meaning.member or '')}", key
    )


def _metered(span: Spans) -> _Metered:
    meter = span.series
    if meter.is_register:
        meter, kwh = register_steps(span)
        return _Metered(meter.only(slice(1, None)), kwh, kwh * HOUR_US / np.diff(meter.times))
    if span.values.size < meter.values.size:
        meter = meter.only(~np.isnan(meter.values))
    kwh = np.abs(span.values * to_kwh(meter.meaning.unit, span.lengths))
    # A length of 1 stands for one that is not known.
    hours = span.lengths / HOUR_US
    if (span.lengths == 1).any():
        hours = np.where(span.lengths == 1, _usual_hours(meter.times), hours)
    return _Metered(meter, kwh, kwh / hours)


def _usual_kw(kw: Vector) -> float:
    return float(np.median(on)) if (on := _positive(kw)).size else 0.0


def _usual_hours(times: Times) -> float:
    return float(np.median(np.diff(times))) / HOUR_US if times.size > 1 else 1.0


def _file_codes(meter: Series) -> NDArray[np.int64]:
    codes = np.array([hash(path) for path in (meter.path, *meter.later_paths)])
    return np.full(meter.times.size, codes[0]) if meter.files is None else codes[meter.files]


def _is_in_another_unit(inside_kw: Vector, outside_kw: Vector) -> bool:
    """A busy spell has its quiet moments. In another unit, even those are above all the rest."""
    inside_kw, outside_kw = _positive(inside_kw), _positive(outside_kw)
    return (
        inside_kw.size > 1
        and outside_kw.size >= _READINGS_TO_JUDGE_BY
        and bool(np.median(inside_kw) > _UNIT_RATIO * np.median(outside_kw))
        and bool(np.quantile(inside_kw, 0.25) > _SPIKE_RATIO * np.quantile(outside_kw, 0.9))
    )


def _least_spike_kw(kw: Vector, floor_kw: float) -> float:
    """The lowest of a few readings that stand far above all others; infinite if none do."""
    most = min(max(2, int(_MOST_SPIKES * _positive(kw).size)), kw.size - _READINGS_TO_JUDGE_BY)
    ranked = np.sort(np.nan_to_num(kw))[::-1][: max(most, 0) + 1]
    # A meter that is idle otherwise may be a plant's at dawn.
    above, below = ranked[:-1], np.where(ranked[1:] > 0, ranked[1:], HOUSEHOLD_KW)
    spikes = above[(above >= floor_kw) & (above > _SPIKE_RATIO * below)]
    return float(spikes.min(initial=math.inf))


def _positive(kw: Vector) -> Vector:
    return kw[kw > 0]
