"""From meters' series to each member's quantity in each tick: load − PV, in kWh."""

from itertools import permutations

import numpy as np

from ....protocol.errors import InputError
from ....protocol.sample import Vector
from ...market.market import DataFormat
from ..columns.series import Series
from ..settings import quoted
from ..tables.numbers import CellError
from ..times.intervals import Spans, Ticks, is_register
from ..times.stamps import DAY_US, HOUR_US, show_time
from .flows import SIGNS, Register, counted_roles, flow_of, is_flipped, panels_came_later, to_kwh

_RISES_AHEAD = 96
# A channel that is empty this often, while the member's other one is not, is hardly failing.
_SHARE_LEFT_EMPTY = 0.1


def counted_meters(member: str, meters: list[Series]) -> list[Series]:
    """Those of a member's series that make up its quantity."""
    filled = {meter.meaning.role for meter in meters if not np.isnan(meter.values).all()}
    try:
        roles = counted_roles(member, {meter.meaning.role for meter in meters}, filled)
    except CellError as error:
        raise InputError(f"{meters[0].path}: {error}") from None
    counted = [meter for meter in meters if meter.meaning.role in roles]
    # A day or more of PV with no load at all is a plant's. For less, the load has a gap.
    given = [meter for meter in counted if meter.meaning.role in filled]
    is_plant = given and all(
        SIGNS[flow_of(meter.meaning.role)] < 0 and np.ptp(meter.times) >= DAY_US - HOUR_US
        for meter in given
    )
    return given if is_plant else counted


def empty_cells_advice(spans_by_member: list[list[Spans]]) -> str | None:
    """For the channels whose empty cells look like zeros that the portal left out."""
    roles = set()
    for spans in spans_by_member:
        meters = [span.series for span in spans if not is_register(span.series)]
        for meter, other in permutations(meters, 2):
            empty = meter.times[np.isnan(meter.values)]
            if empty.size and meter.meaning.role != other.meaning.role:
                alone = np.isin(empty, other.times[~np.isnan(other.values)]).sum()
                if alone >= max(2, _SHARE_LEFT_EMPTY * meter.times.size):
                    roles.add(meter.meaning.role)
    if not roles:
        return None
    key = f"empty_is_zero = [{', '.join(map(quoted, sorted(roles)))}]"
    return f"if empty cells of {' and '.join(sorted(roles))} mean 0, add {key} under [data]"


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
            kwh = -kwh if is_flipped(form, meter.meaning) else kwh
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
    rises_kwh = np.diff(readings_kwh) / np.maximum(steps[1:], 1)
    later_kwh = rises_kwh[rises_kwh > 0][1:_RISES_AHEAD]
    # Not the very largest, which may be a second jump.
    usual_kwh = float(np.quantile(later_kwh, 0.9, method="lower")) if later_kwh.size else 0.0
    advances = map(Register(usual_kwh).advance, readings_kwh.tolist(), steps.tolist())
    energy_kwh = np.array(list(advances)[1:], dtype=np.float64)
    if (breaks := filled[1:][np.isnan(energy_kwh)]).size:
        more = f", and {breaks.size - 1:,} more times" if breaks.size > 1 else ""
        warnings.append(
            f"{meter.title} is reset or jumps at {show_time(int(meter.times[breaks[0]]))} "
            f"(line {meter.lines[breaks[0]]}){more}; the member sits that tick out"
        )
    return ticks.total(times[:-1], times[1:], energy_kwh)
