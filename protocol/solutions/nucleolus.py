"""The nucleolus: the imputation whose excesses, from the largest down, are the least.

Each stage is a linear programme that lowers the largest excess among the coalitions whose payoff
can still move. The coalitions with a positive dual are tight in every optimum, so they are fixed,
and with them all that they span. That takes a dimension away, so n − 1 stages are enough.
"""

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError, RunError
from ..sample import Vector
from .coalitions import membership_rows, player_count, subset_sums

# Relative to the game's values: a surplus within this of 0 is rounding.
_NO_SURPLUS = 1e-13
# The solver's tolerance is an absolute 1e-10, so the surplus is magnified to this.
_SURPLUS = 1e3
_TOLERANCE = 1e-9
_COALITIONS_A_STEP = 200


def nucleolus(table: Vector) -> tuple[Vector, tuple[int, ...]]:
    """The payoffs, and the masks of the coalitions that fixed them, the least content first."""
    from scipy.linalg import null_space

    size = player_count(table)
    singles = table[1 << np.arange(size)]
    surplus = table[-1] - singles.sum()
    rounding = _NO_SURPLUS * (abs(table[-1]) + np.abs(singles).sum())
    if surplus < -rounding:
        raise InputError(
            f"this game has no nucleolus: the players do better alone than all together, by "
            f"{-surplus:.6g}, so no split leaves each as well off as alone; the core solution "
            "gives the split that falls least short"
        )
    if surplus <= rounding:
        return singles + surplus / size, ()

    # From here on a payoff is a gain over standing alone, so imputations are x ≥ 0.
    unit = surplus / _SURPLUS
    claims = (table - subset_sums(singles)) / unit
    gains = np.full(size, _SURPLUS / size)
    fixed = [len(table) - 1]
    while (directions := null_space(membership_rows(fixed, size).astype(float), 1e-9)).size:
        free = np.zeros(len(table), np.bool_)
        for direction in directions.T:
            free |= np.abs(subset_sums(direction)) > _TOLERANCE
        gains, tight = _lower_worst_excess(np.where(free, claims, -np.inf), gains, directions)
        fixed += tight
    return singles + unit * gains, tuple(fixed[1:])


def _lower_worst_excess(
    claims: Vector, gains: Vector, directions: Vector
) -> tuple[Vector, list[int]]:
    """Move `gains` along `directions` to the least largest excess, and say who holds it there."""
    from scipy.optimize import linprog

    size, freedom = directions.shape
    excess = claims - subset_sums(gains)
    excess -= excess.max()
    # No move within the imputations changes a coalition's payoff by more than the surplus.
    excess[excess < -3 * _SURPLUS] = -np.inf
    masks = _largest(excess, -np.inf)
    while True:
        rows = membership_rows(masks.tolist(), size) @ directions
        result = linprog(
            np.eye(freedom + 1)[-1],
            A_ub=-np.block([[rows, np.ones((len(rows), 1))], [directions, np.zeros((size, 1))]]),
            b_ub=np.concatenate([-excess[masks], np.maximum(gains, 0)]),
            bounds=(None, None),
            method="highs-ds",
            options={"primal_feasibility_tolerance": 1e-10, "presolve": False},
        )
        if not result.success:
            raise RunError(f"a linear programme of the nucleolus failed: {result.message}")
        move, worst = directions @ result.x[:-1], result.x[-1]
        left = excess - subset_sums(move)
        left[masks] = -np.inf
        if not len(more := _largest(left, worst + _TOLERANCE)):
            duals = -result.ineqlin.marginals[: len(masks)]
            return gains + move, sorted(masks[duals > _TOLERANCE].tolist())
        masks = np.concatenate([masks, more])


def _largest(excess: Vector, above: float) -> NDArray[np.intp]:
    masks = np.flatnonzero(excess > above)
    if len(masks) <= _COALITIONS_A_STEP:
        return masks
    return masks[np.argpartition(-excess[masks], _COALITIONS_A_STEP)[:_COALITIONS_A_STEP]]
