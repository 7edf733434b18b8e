"""A member's quantity from the channels that it has. Files and live feeds share these rules."""

from collections.abc import Collection

from ....protocol.sample import Vector
from ...market.market import DataFormat
from ..columns.rows import ENERGY_UNITS, POWER_UNITS
from ..columns.vocabulary import Meaning
from ..settings import settle_with
from ..tables.names import name_key
from ..tables.numbers import CellError
from ..times.local_time import Times
from ..times.stamps import DAY_US, HOUR_US

SIGNS = {"load": 1.0, "pv": -1.0, "import": 1.0, "export": -1.0, "net": 1.0}
# A portal that shows consumption beside export, and no PV, means consumption from the grid.
_WHOLE_ACCOUNTS = (("load", "pv"), ("import", "export"), ("net",), ("load", "export"))

# No home draws this in one step, and only a running reading or a swapped meter shows it.
_IMPLAUSIBLE_KWH = 100.0
_IMPLAUSIBLE_RATIO = 100.0
_STEPS_TO_LEARN = 4


def flow_of(role: str) -> str:
    return role.removesuffix("_reading")


def is_flipped(form: DataFormat, meaning: Meaning) -> bool:
    flips = form.flip_sign
    if isinstance(flips, dict):
        flips = flips.get(name_key(meaning.member or ""), ())
    return meaning.role in flips


def is_whole_account(roles: Collection[str]) -> bool:
    flows = set(map(flow_of, roles))
    return any(flows.issuperset(account) for account in _WHOLE_ACCOUNTS)


def counted_roles(member: str, roles: Collection[str], filled: Collection[str]) -> list[str]:
    """Which of a member's roles make up its quantity. `filled` are those that have any value."""
    usable = set(filled)
    # Empty PV throughout means no panels, but an empty load is a gap.
    if all(SIGNS[flow_of(role)] < 0 for role in filled):
        partners = {"load" if flow_of(role) == "pv" else "import" for role in filled}
        usable |= {role for role in roles if flow_of(role) in partners}
    by_flow = {flow_of(role): role for role in sorted(usable or roles, key=len, reverse=True)}
    for account in _WHOLE_ACCOUNTS:
        if by_flow.keys() >= set(account):
            return [by_flow[flow] for flow in account]
    if {"import", "pv"} <= by_flow.keys():
        raise CellError(
            f"{member!r} has import and PV, which leave open how much of the PV it used itself. "
            "If the PV figures are what it fed into the grid, say so. "
            + settle_with("data.columns", 'export = "the header of that column"')
        )
    return [by_flow[flow] for flow in SIGNS if flow in by_flow][:1]


def to_kwh(unit: str, length_us: float | Times) -> float | Vector:
    """The factor from a figure in this unit, over this long, to kWh."""
    return ENERGY_UNITS.get(unit) or POWER_UNITS[unit] * length_us / HOUR_US


def panels_came_later(first_row_us: int, first_value_us: int | None) -> bool:
    """Whether empty PV or export before the first value is 0. For less than a day, it is a gap."""
    return first_value_us is None or first_value_us - first_row_us >= DAY_US


class Register:
    """A running reading, turned into the energy of each step."""

    def __init__(self, later_step_kwh: float = 0.0) -> None:
        """`later_step_kwh` is a large step soon after the first rise, where that is known."""
        self._first_limit_kwh = (
            max(10.0, 20 * later_step_kwh) if later_step_kwh else _IMPLAUSIBLE_KWH
        )
        self._last_kwh: float | None = None
        self._before_drop_kwh = 0.0
        self._drop_kwh = 0.0
        self._largest_step_kwh = 0.0
        self._rises = 0
        self._has_jumped = False

    def advance(self, reading_kwh: float, steps: float = 1) -> float | None:
        """The energy since the last reading, `steps` intervals ago. None after a reset or swap."""
        last_kwh, self._last_kwh = self._last_kwh, reading_kwh
        if last_kwh is None:
            return None
        energy_kwh = round(reading_kwh - last_kwh, 9)
        if energy_kwh < 0:
            self._has_jumped = False
            self._before_drop_kwh, self._drop_kwh = last_kwh, -energy_kwh
            return None
        # A meter that showed 0 for a while comes back with all that it had dropped.
        if self._drop_kwh and reading_kwh >= self._before_drop_kwh:
            drop_kwh, self._drop_kwh = self._drop_kwh, 0.0
            if energy_kwh > drop_kwh / 2:
                return None
        step_kwh = energy_kwh / max(steps, 1)
        if self._rises >= _STEPS_TO_LEARN:
            limit_kwh = max(_IMPLAUSIBLE_KWH, _IMPLAUSIBLE_RATIO * self._largest_step_kwh)
        elif last_kwh:
            limit_kwh = max(10 * _IMPLAUSIBLE_KWH, last_kwh)
        else:  # Portals show 0 until a meter first reports.
            limit_kwh = self._first_limit_kwh
        # A swap happens once. A second large step in a row is the member's real pace.
        self._has_jumped = step_kwh > limit_kwh and not self._has_jumped
        if self._has_jumped:
            return None
        self._largest_step_kwh = max(self._largest_step_kwh, step_kwh)
        self._rises += energy_kwh > 0
        return energy_kwh
