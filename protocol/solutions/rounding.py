"""Payoffs that are 0 should read as 0, and never as a debt of 1e-18."""

import numpy as np

from ..sample import Vector

# A few dozen units in the last place of the largest payoff.
_ROUNDING = 1e-14


def clean_zeros(payoffs: Vector) -> Vector:
    sizes = np.abs(payoffs)
    return np.where(sizes <= _ROUNDING * sizes.max(), 0.0, payoffs)
