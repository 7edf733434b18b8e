"""From a member's meters to its quantity in each tick: load − PV, in kWh."""

from collections.abc import Collection, Iterator
from itertools import permutations

import numpy as np

from ....protocol.sample import Vector
from ..columns.rows import ENERGY_UNITS, POWER_UNITS
from ..errors import Notice, choose_from, quoted
from ..series import Quality, Series
from ..settings import DataFormat
from ..tables.names import name_key
from ..times.clock import DAY_US, HOUR_US, Times, show_time
from ..times.intervals import Spans, Ticks
from .registers import step_energies_kwh

SIGNS = {"load": 1.0, "pv": -1.0, "import": 1.0, "export": -1.0, "net": 1.0}
# A portal that shows consumption beside export, and no PV, means consumption from the grid.
_WHOLE_ACCOUNTS = (("load", "pv"), ("import", "export"), ("net",), ("load", "export"))
# A channel that is empty this often, while the member's other one is not, is hardly failing.
_SHARE_LEFT_EMPTY = 0.1
_MEMBERS_NAMED = 10


def flow_of(meter: Series) -> str:
    return meter.meaning.role.removesuffix("_reading")


def sign_of(meter: Series) -> float:
    return SIGNS[flow_of(meter)]


def is_flipped(form: DataFormat, meter: Series) -> bool:
    flips = form.flip_sign
    if isinstance(flips, dict):
        flips = flips.get(name_key(meter.meter), flips.get(meter.owner or "", ()))
    return meter.meaning.role in flips


def is_whole_account(meters: Collection[Series]) -> bool:
    return any(set(map(flow_of, meters)).issuperset(account) for account in _WHOLE_ACCOUNTS)


def to_kwh(unit: str, length_us: float | Times) -> float | Vector:
    """The factor from a figure in this unit, over this long, to kWh."""
    return ENERGY_UNITS.get(unit) or POWER_UNITS[unit] * length_us / HOUR_US


def energies_kwh(span: Spans, form: DataFormat) -> Vector:
    kwh = span.values * to_kwh(span.series.meaning.unit, span.lengths)
    return -kwh if is_flipped(form, span.series) else kwh


def counted_meters(meters: list[Series]) -> list[Series]:
    """Those of one meter's series that make up its quantity."""
    filled = [meter for meter in meters if not np.isnan(meter.values).all()]
    usable = list(filled)
    # Empty PV throughout means no panels, but an empty load is a gap.
    if all(sign_of(meter) < 0 for meter in filled):
        partners = {"load" if flow_of(meter) == "pv" else "import" for meter in filled}
        usable += [meter for meter in meters if flow_of(meter) in partners]
    # Energies go before running readings of the same flow.
    ranked = sorted(usable or meters, key=lambda meter: not meter.is_register)
    roles = {flow_of(meter): meter.meaning.role for meter in ranked}
    flows = next((account for account in _WHOLE_ACCOUNTS if roles.keys() >= set(account)), None)
    if flows is None and {"import", "pv"} <= roles.keys():
        pv = next(meter for meter in meters if flow_of(meter) == "pv")
        raise meters[0].fault(
            slice(0),
            f"{meters[0].meaning.member!r} has import and PV, which leave open how much of the PV "
            "it used itself",
            "If the PV figures are what it fed into the grid, say so. "
            + choose_from(
                "data.columns", f"{pv.meaning.role.replace('pv', 'export')} = {quoted(pv.header)}"
            ),
        )
    chosen = {roles[flow] for flow in flows or [flow for flow in SIGNS if flow in roles][:1]}
    counted = [meter for meter in meters if meter.meaning.role in chosen]
    # A day or more of PV with no load at all is a plant's. For less, the load has a gap.
    with_values = {meter.meaning.role for meter in filled}
    given = [meter for meter in counted if meter.meaning.role in with_values]
    is_plant = given and all(
        sign_of(meter) < 0 and np.ptp(meter.times) >= DAY_US - HOUR_US for meter in given
    )
    return given if is_plant else counted


def quantity_kwh(
    spans: list[Spans], ticks: Ticks, form: DataFormat, resets: dict[str, dict[int, int]]
) -> Vector:
    """One member's quantity in each tick, NaN where any of its meters has a gap.

    `resets` gets the time and line of each reset, under its meter's title.
    """
    total = np.zeros(ticks.starts.size)
    for span in spans:
        if span.series.is_register:
            energy = _register_energy(span, ticks, resets)
        else:
            energy = ticks.total(span.starts, span.starts + span.lengths, energies_kwh(span, form))
        if (since_us := _panels_since_us(span, spans)) is not None:
            energy[ticks.starts < since_us] = 0.0
        total += sign_of(span.series) * energy
    return total


def meter_notices(
    meters: list[list[Series]], counted: list[list[Spans]], resets: dict[str, dict[int, int]]
) -> Iterator[Notice]:
    """Wherever nothing was taken for 0, or a figure for nothing. Each list is one member's."""
    for sign, flows in ((-1, "PV or export"), (1, "load or import")):
        empty = [
            repr(own[0].meaning.member)
            for own, spans in zip(meters, counted, strict=True)
            if any(sign_of(meter) == sign for meter in own)
            and not any(
                sign_of(one.series) == sign or flow_of(one.series) == "net" for one in spans
            )
        ]
        if empty:
            names = ", ".join(empty[:_MEMBERS_NAMED]) + (", …" if empty[_MEMBERS_NAMED:] else "")
            yield Notice(f"{flows} is empty throughout, and counts as 0, for {names}")
    if differing := [repr(own[0].meaning.member) for own in meters if _accounts_differ(own)]:
        yield Notice(
            "load less PV is settled, though import less export differs from it, as with a "
            f"battery, for {', '.join(differing[:_MEMBERS_NAMED])}; to settle what passes the "
            "meter, `ignore` the columns of load and PV under [data]"
        )
    for spans in counted:
        for span in spans:
            title = span.series.title
            if lines := resets.get(title):
                more = f", and {len(lines) - 1:,} more times" if len(lines) > 1 else ""
                yield Notice(
                    f"{title} is reset or jumps at {show_time(min(lines))} "
                    f"(line {lines[min(lines)]}){more}; the member sits that tick out"
                )
            if (since_us := _panels_since_us(span, spans)) is not None:
                yield Notice(f"{title} starts at {show_time(since_us)}, and counts as 0 until then")


def _accounts_differ(meters: list[Series]) -> bool:
    """For a member that has both, in the same rows."""
    flows = {meter.meaning.role: meter for meter in meters}
    four = [flows[role] for role in ("load", "pv", "import", "export") if role in flows]
    if len(four) < 4 or len({(one.meaning.unit, one.times.size) for one in four}) > 1:
        return False
    load, pv, taken, fed = (np.abs(meter.values) for meter in four)
    return bool(np.nansum(np.abs(load - pv - taken + fed)) > 0.05 * np.nansum(taken + fed))


def empty_cells_advice(
    spans_by_member: list[list[Spans]], told: tuple[str, ...]
) -> Iterator[Notice]:
    """For the channels whose empty cells look like zeros that the portal left out."""
    roles = set()
    for spans in spans_by_member:
        meters = [span.series for span in spans if not span.series.is_register]
        for meter, other in permutations(meters, 2):
            empty = meter.times[np.isnan(meter.values)]
            if empty.size and meter.meaning.role != other.meaning.role:
                alone = np.isin(empty, other.times[~np.isnan(other.values)]).sum()
                if alone >= max(2, _SHARE_LEFT_EMPTY * meter.times.size):
                    roles.add(meter.meaning.role)
    # Where the key is set already, the figures were marked as missing and not left empty.
    if roles := roles.difference(told):
        key = f"empty_is_zero = [{', '.join(map(quoted, sorted({*roles, *told})))}]"
        yield Notice(
            f"if empty cells of {' and '.join(sorted(roles))} mean 0, add {key} under [data]"
        )


def _panels_since_us(span: Spans, spans: list[Spans]) -> int | None:
    """PV or export that is empty for a member's first day or more is 0 until then, and no gap."""
    if sign_of(span.series) > 0 or len(spans) < 2 or not (covered_us := span.covered_us()):
        return None
    first_us = min(int(one.starts[0]) for one in spans if one.starts.size)
    return covered_us[0] if covered_us[0] - first_us >= DAY_US else None


def register_steps(span: Spans) -> tuple[Series, Vector]:
    """The running readings that have a value, and the energy from each to the next."""
    meter = span.series.only(~np.isnan(span.series.values))
    steps = np.diff(meter.times) / (span.lengths.min() if span.lengths.size else 1)
    return meter, step_energies_kwh(meter.values * to_kwh(meter.meaning.unit, 0), steps)


def estimates_in(ticks: Ticks, meter: Series) -> Vector:
    """How many of its readings in each tick are flagged as estimates."""
    flagged = (meter.qualities == Quality.ESTIMATED) & ~np.isnan(meter.values)
    times = meter.times[flagged] - (meter.marks_end and not meter.is_register)
    return (times.searchsorted(ticks.ends) - times.searchsorted(ticks.starts)).astype(np.float64)


def _register_energy(span: Spans, ticks: Ticks, resets: dict[str, dict[int, int]]) -> Vector:
    meter, energy_kwh = register_steps(span)
    times = meter.times
    in_ticks = (times[1:] >= ticks.starts[0]) & (times[1:] <= ticks.ends[-1])
    for at in np.flatnonzero(np.isnan(energy_kwh) & in_ticks) + 1:
        resets.setdefault(meter.title, {})[int(times[at])] = int(meter.lines[at])
    return ticks.total(times[:-1], times[1:], energy_kwh)
