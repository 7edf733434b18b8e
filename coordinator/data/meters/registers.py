"""A meter's running readings, turned into the energy of each step."""

import numpy as np

from ....protocol.sample import Vector

# No home draws this in one step, and only a running reading or a swapped meter shows it.
_IMPLAUSIBLE_KWH = 100.0
_IMPLAUSIBLE_RATIO = 100.0
_STEPS_TO_LEARN = 4
_RISES_AHEAD = 96
_ALWAYS_PLAUSIBLE_KWH = 10.0


def step_energies_kwh(readings_kwh: Vector, steps: Vector) -> Vector:
    """The energy from each reading to the next, `steps` intervals on. NaN at a reset or swap."""
    rises_kwh = np.diff(readings_kwh) / np.maximum(steps, 1)
    if ((rises_kwh >= 0) & (rises_kwh <= _ALWAYS_PLAUSIBLE_KWH)).all():
        return np.diff(readings_kwh).round(9)
    later_kwh = rises_kwh[rises_kwh > 0][1:_RISES_AHEAD]
    # Not the very largest, which may be a second jump.
    usual_kwh = float(np.quantile(later_kwh, 0.9, method="lower")) if later_kwh.size else 0.0
    advances = map(_Register(usual_kwh).advance, readings_kwh.tolist(), [0, *steps.tolist()])
    return np.array(list(advances)[1:], dtype=np.float64)


class _Register:
    def __init__(self, later_step_kwh: float) -> None:
        """`later_step_kwh` is a large step soon after the first rise, where that is known."""
        self._first_limit_kwh = (
            max(_ALWAYS_PLAUSIBLE_KWH, 20 * later_step_kwh) if later_step_kwh else _IMPLAUSIBLE_KWH
        )
        self._last_kwh: float | None = None
        self._before_drop_kwh = 0.0
        self._drop_kwh = 0.0
        self._largest_step_kwh = 0.0
        self._rises = 0
        self._has_jumped = False

    def advance(self, reading_kwh: float, steps: float) -> float | None:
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
