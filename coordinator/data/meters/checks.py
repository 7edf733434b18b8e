"""Habits of meter portals that would give figures which are wrong and look right."""

import re

import numpy as np

from ....protocol.errors import InputError
from ....protocol.sample import Vector
from ...market.market import DataFormat
from ..columns.rows import total_advice
from ..settings import quoted, settle_with
from ..times.intervals import Spans, is_register
from .flows import is_flipped, to_kwh

# An inverter's own draw at night stays well above this.
_NOISE_KWH = -0.2
_RISES_OF_A_REGISTER = 8
# With fewer different values, a member may equal the sum of the others by chance.
_VALUES_OF_A_TOTAL = 4
_NINES = re.compile(r"-99+(\.9+)?")


def check_meters(spans: list[Spans], form: DataFormat) -> None:
    """A column that the market file names is taken as it is, apart from a glaring -999."""
    flows = [span for span in spans if not is_register(span.series)]
    for span in flows:
        _check_no_placeholder(span, form)
    unnamed = [span for span in flows if span.series.meaning.role not in {"net", *form.columns}]
    _check_signs(unnamed, form)
    for span in unnamed:
        _check_is_no_register(span, form)


def check_no_total(quantities: Vector, members: tuple[str, ...], source: object) -> None:
    """Refuse a member who is the sum of the others in every tick, give or take rounding."""
    sums, sizes = np.zeros(len(quantities)), np.zeros(len(members))
    for at, own in enumerate(quantities.T):
        sums += np.nan_to_num(own)
        sizes[at] = np.nansum(np.abs(own))
    for at, own in enumerate(quantities.T):
        miss_kwh = np.nansum(np.abs(sums - 2 * own))
        if miss_kwh >= 0.02 * sizes[at]:
            continue
        # Two equal members beside idle ones are no sum: the lesser parts must count too.
        known = ~np.isnan(own)
        others = np.delete(np.nansum(np.abs(quantities[known]), axis=0), at)
        lesser_kwh = others.sum() - others.max(initial=0)
        if miss_kwh < 0.1 * lesser_kwh and np.unique(own[known]).size >= _VALUES_OF_A_TOTAL:
            raise InputError(
                f"{source}: {members[at]!r} is the sum of the others in every tick. "
                + total_advice(members[at])
            )


def _kwh(span: Spans, form: DataFormat) -> Vector:
    meaning = span.series.meaning
    kwh = (span.values * to_kwh(meaning.unit, span.lengths))[~np.isnan(span.values)]
    return -kwh if is_flipped(form, meaning) else kwh


def _as_it_is(role: str) -> str:
    return f"To take it as it is, name it under [data.columns] as `{role}`."


def _check_no_placeholder(span: Spans, form: DataFormat) -> None:
    meter, role = span.series, span.series.meaning.role
    values = meter.values[~np.isnan(meter.values)]
    lowest = values.min(initial=0)
    if lowest >= 0:
        return
    rest, written = values[values != lowest], f"{lowest:.15g}"
    largest, is_nines = np.abs(rest).max(initial=0), bool(_NINES.fullmatch(written))
    is_glaring = is_nines and lowest <= -999 and -lowest > 10 * largest
    is_one_way = role not in {"net", *form.columns} and not is_flipped(form, meter.meaning)
    is_isolated = (
        is_one_way
        and largest > 0
        and _kwh(span, form).min() < _NOISE_KWH
        and rest.min() > lowest / 20
        and rest.max() > 0
        and (is_nines or -lowest > 10 * largest)
    )
    if is_glaring or is_isolated:
        raise InputError(
            f"{meter.place(np.nanargmin(meter.values))}: {meter.title} is {written}, far below "
            "its other figures, which is how some meters say that they have no value. "
            + ("" if is_glaring else f"{_as_it_is(role)} ")
            + settle_with("data", f"missing = [{', '.join(map(quoted, (*form.missing, written)))}]")
        )


def _check_signs(spans: list[Spans], form: DataFormat) -> None:
    if not (wrong := [span.series for span in spans if _is_negative(_kwh(span, form))]):
        return
    # The advice replaces the key, so it covers every meter that the file writes as negative.
    as_written = [(span.series.meaning, _kwh(span, DataFormat())) for span in spans]
    negative = [meaning for meaning, kwh in as_written if _is_negative(kwh)]
    positive = {meaning.role for meaning, kwh in as_written if _is_negative(-kwh)}
    flips = f"[{', '.join(sorted({quoted(meaning.role) for meaning in negative}))}]"
    if any(meaning.role in positive for meaning in negative):
        by_member: dict[str, list[str]] = {}
        for meaning in negative:
            by_member.setdefault(quoted(meaning.member or ""), []).append(quoted(meaning.role))
        pairs = (f"{name} = [{', '.join(own)}]" for name, own in by_member.items())
        flips = f"{{ {', '.join(pairs)} }}"
    raise InputError(
        f"{wrong[0].path}: {wrong[0].title} is negative throughout, so the file may count it the "
        f"other way round. {_as_it_is(wrong[0].meaning.role)} "
        + settle_with("data", f"flip_sign = {flips}")
    )


def _is_negative(kwh: Vector) -> bool:
    return bool(kwh.size and kwh.min() < _NOISE_KWH and kwh.max() <= -_NOISE_KWH / 10)


def _check_is_no_register(span: Spans, form: DataFormat) -> None:
    meter, role, kwh = span.series, span.series.meaning.role, _kwh(span, form)
    rises = np.diff(kwh)
    if (
        (rises > 0).sum() >= _RISES_OF_A_REGISTER
        and (rises >= 0).all()
        and kwh[-1] > max(50, 10 * rises.max())
    ):
        raise InputError(
            f"{meter.path}: {meter.title} only ever rises, as a meter's running reading does. "
            f"{_as_it_is(role)} "
            + settle_with("data.columns", f"{role}_reading = {quoted(meter.header)}")
        )
