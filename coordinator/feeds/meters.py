"""From meters' series to each member's quantity in each tick: load − PV, in kWh."""

import numpy as np

from ...protocol.errors import InputError
from ...protocol.files.numbers import CellError
from ...protocol.files.settings import quoted, settle_with
from ...protocol.market import DataFormat
from ...protocol.sample import Vector
from .flows import SIGNS, Register, counted_roles, flow_of, panels_came_later, to_kwh
from .intervals import Spans, Ticks, is_register
from .series import Series
from .stamps import show_time

# An inverter's own draw at night stays well above this.
_NOISE_KWH = -0.2
_RISES_OF_A_REGISTER = 8


def counted_meters(member: str, meters: list[Series]) -> list[Series]:
    """Those of a member's series that make up its quantity."""
    filled = {meter.meaning.role for meter in meters if not np.isnan(meter.values).all()}
    try:
        roles = counted_roles(member, {meter.meaning.role for meter in meters}, filled)
    except CellError as error:
        raise InputError(f"{meters[0].path}: {error}") from None
    return [meter for meter in meters if meter.meaning.role in roles]


def quantity_kwh(spans: list[Spans], ticks: Ticks, form: DataFormat, warnings: list[str]) -> Vector:
    """One member's quantity in each tick, NaN where any of its meters has a gap."""
    first_row_us = min(int(span.series.times[0]) for span in spans)
    total = np.zeros(ticks.starts.size)
    for span in spans:
        meter, flow = span.series, flow_of(span.series.meaning.role)
        if is_register(meter):
            energy = _register_energy(span, ticks, warnings)
        else:
            kwh = span.values * to_kwh(meter.meaning.unit, span.lengths)
            kwh = -kwh if flow in form.flip_sign else kwh
            if meter.meaning.role not in form.columns:
                _check_is_as_named(meter, kwh[~np.isnan(kwh)])
            energy = ticks.total(span.starts, span.starts + span.lengths, kwh)
        if SIGNS[flow] < 0 and len(spans) > 1:
            known = np.flatnonzero(~np.isnan(energy))
            if known.size and panels_came_later(first_row_us, int(ticks.starts[known[0]])):
                energy[: known[0]] = 0.0
                since = show_time(int(ticks.starts[known[0]]))
                warnings.append(f"{meter.title} starts at {since}, and counts as 0 until then")
        total += SIGNS[flow] * energy
    return total


def _register_energy(span: Spans, ticks: Ticks, warnings: list[str]) -> Vector:
    meter = span.series
    filled = np.flatnonzero(~np.isnan(meter.values))
    times = meter.times[filled]
    readings_kwh = meter.values[filled] * to_kwh(meter.meaning.unit, 0)
    usual_us = span.lengths.min() if span.lengths.size else 1
    steps = np.diff(times, prepend=times[:1]) / usual_us
    advances = map(Register().advance, readings_kwh.tolist(), steps.tolist())
    energy_kwh = np.array(list(advances)[1:], dtype=np.float64)
    if (breaks := filled[1:][np.isnan(energy_kwh)]).size:
        more = f", and {breaks.size - 1:,} more times" if breaks.size > 1 else ""
        warnings.append(
            f"{meter.title} is reset or jumps at {show_time(int(meter.times[breaks[0]]))} "
            f"(line {meter.lines[breaks[0]]}){more}; the member sits that tick out"
        )
    return ticks.total(times[:-1], times[1:], energy_kwh)


def _check_is_as_named(meter: Series, kwh: Vector) -> None:
    """Two habits of meter portals would otherwise give figures that are wrong and look right."""
    role, header = meter.meaning.role, quoted(meter.header)
    as_it_is = f"To take it as it is, name it under [data.columns] as `{role}`."
    if role != "net" and kwh.size and kwh.min() < _NOISE_KWH and kwh.max() <= -_NOISE_KWH / 10:
        raise InputError(
            f"{meter.path}: {meter.title} is negative throughout, so the file may count it the "
            f"other way round. {as_it_is} " + settle_with("data", f'flip_sign = ["{role}"]')
        )
    rises = np.diff(kwh)
    if (
        role != "net"
        and (rises > 0).sum() >= _RISES_OF_A_REGISTER
        and (rises >= 0).all()
        and kwh[-1] > max(50, 10 * rises.max())
    ):
        raise InputError(
            f"{meter.path}: {meter.title} only ever rises, as a meter's running reading does. "
            f"{as_it_is} " + settle_with("data.columns", f"{role}_reading = {header}")
        )
