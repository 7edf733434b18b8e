"""One tick solved in one place, by other formulas and other solvers than the peers use.

The Shapley value is the plain sum over marginal contributions. The least ε comes from a linear
programme, and the nearest core point from non-negative least squares (Lawson and Hanson, Solving
Least Squares Problems, chapter 23). Either is accepted only once every coalition is content.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from math import factorial
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog, lsq_linear, nnls

from ...protocol.errors import RunError
from ...protocol.games import Game
from ...protocol.rules import Rules, Solution
from ...protocol.sample import Sample, Vector
from ...protocol.splits import rule_of, split_tick

# Relative to the largest value. The slack gives a core that is a single point some room.
_SLACKS = (1e-13, 1e-12, 1e-11, 1e-10)
_LP_TOLERANCE = 1e-10
_COALITIONS_A_STEP = 256


class Answer(NamedTuple):
    payoffs: Vector
    epsilon: float


def central_payoffs(rules: Rules, game: Game, sample: Sample, tick: int = 0) -> Vector:
    """What each of `sample.players` is due, in the ledger's convention: costs for a cost game.

    Under the sampled rule, this is the estimate from the coalitions that `tick` draws.
    """
    if rule_of(rules).audited_by_table:
        return rules.sign * solve_table(rules.sign * game.table(sample), rules.solution).payoffs
    return rules.sign * split_tick(rules, game, sample, tick).central()


def solve_table(table: Vector, solution: Solution, near: Vector | None = None) -> Answer:
    """The Shapley value, or the least-core point nearest to it or else to `near`."""
    size, scale = len(table).bit_length() - 1, np.abs(table).max()
    if scale == 0:
        return Answer(np.zeros(size), 0.0)
    table = table / scale
    start = _shapley(table, size) if near is None else near / scale
    start += (table[-1] - start.sum()) / size
    if solution == "shapley" or size == 1:
        return Answer(scale * start, 0.0)
    # What each coalition lacks at the start: the unknown is the step from there.
    lack = table - _paid(start)
    lack[[0, -1]] = -np.inf
    epsilon = 0.0
    step = _shortest_step(lack, size, _SLACKS[0])
    if step is None:
        epsilon = _least_epsilon(lack, size)
        steps = (_shortest_step(lack - epsilon, size, slack) for slack in _SLACKS)
        step = next((step for step in steps if step is not None), None)
    if step is None:
        raise RunError("the audit's own solver found no point in the least core")
    return Answer(scale * (start + step), float(scale * epsilon))


def _shapley(table: Vector, size: int) -> Vector:
    weights = _order_weights(size)
    halves = (table.reshape(-1, 2, 1 << player) for player in range(size))
    return np.array([weights @ (half[:, 1] - half[:, 0]).ravel() for half in halves])


@cache
def _order_weights(size: int) -> Vector:
    """For each coalition of the other players, the chance that just they come first."""
    by_count = [factorial(s) * factorial(size - 1 - s) / factorial(size) for s in range(size)]
    return np.array(by_count)[np.bitwise_count(np.arange(1 << (size - 1)))]


def _paid(payoffs: Vector) -> Vector:
    """x(S) for every coalition."""
    paid = np.zeros(1)
    for payoff in payoffs:
        paid = np.concatenate([paid, paid + payoff])
    return paid


def _shortest_step(lack: Vector, size: int, slack: float) -> Vector | None:
    """The shortest d with d(N) = 0 and d(S) ≥ lack(S) − slack, or None if there is none."""
    if lack.max() <= slack:
        return np.zeros(size)
    if (reach := lack.max()) > 1:
        step = _shortest_step(lack / reach, size, slack)
        return None if step is None else reach * step

    def solve(rows: Vector, needs: Vector) -> tuple[Vector, float] | None:
        rows = rows - rows.mean(axis=1, keepdims=True)
        matrix, unit = np.vstack([rows.T, needs - slack]), np.eye(size + 1)[-1]
        weights, distance = _non_negative_fit(matrix, unit)
        # The distance is 1/√(1 + |d|²), and 0 where the claims cannot all be met.
        if distance < 1e-6:
            return None
        tight = weights > 0
        step = np.linalg.lstsq(rows[tight], needs[tight] - slack)[0]
        # Claims that all but contradict each other get huge weights, which prove nothing.
        if np.abs(step * distance**2 - weights @ rows).max() > 1e-10 or weights.max() > 1e4:
            return None
        return step - step.mean(), 2 * slack

    step = _over_all_coalitions(solve, lack, size)
    return step if step is not None and (lack - _paid(step)).max() <= 10 * slack else None


def _non_negative_fit(matrix: Vector, goal: Vector) -> tuple[Vector, float]:
    """The w ≥ 0 that brings matrix · w nearest the goal, and the distance left."""
    with suppress(RuntimeError):
        weights, distance = nnls(matrix, goal, maxiter=100 * matrix.shape[1])
        residual = matrix @ weights - goal
        # With many tied claims, scipy's quick solver can return a wrong answer without a word.
        if max(abs(np.linalg.norm(residual) - distance), -(residual @ matrix).min()) <= 1e-11:
            return weights, distance
    weights = lsq_linear(matrix, goal, bounds=(0, np.inf), method="bvls", tol=1e-15).x
    weights = np.where(weights > 1e-14 * weights.max(), weights, 0.0)
    return weights, float(np.linalg.norm(matrix @ weights - goal))


def _least_epsilon(lack: Vector, size: int) -> float:
    # The solver's tolerance is absolute, so it is given larger numbers than it needs.
    magnified = 1e3

    def solve(rows: Vector, needs: Vector) -> tuple[Vector, float] | None:
        result = linprog(
            np.eye(size + 1)[-1],
            A_ub=-np.column_stack([rows, np.ones(len(rows))]),
            b_ub=-magnified * needs,
            A_eq=[[1.0] * size + [0.0]],
            b_eq=[0.0],
            bounds=[(None, None)] * size + [(0, None)],
            method="highs-ds",
            options={"primal_feasibility_tolerance": _LP_TOLERANCE, "presolve": False},
        )
        if not result.success:
            return None
        return result.x[:size] / magnified, result.x[size] / magnified + _SLACKS[0]

    step = _over_all_coalitions(solve, lack, size)
    if step is None:
        raise RunError("the audit's own linear programme failed")
    return max(0.0, float((lack - _paid(step)).max()))


def _over_all_coalitions(
    solve: Callable[[Vector, Vector], tuple[Vector, float] | None], lack: Vector, size: int
) -> Vector | None:
    """Solve over more and more coalitions, until no other one lacks more than `solve` allows."""
    singles = 1 << np.arange(size)
    masks = np.union1d(_worst(lack, -np.inf), [singles, len(lack) - 1 - singles])
    while solved := solve((masks[:, None] & singles > 0).astype(np.float64), lack[masks]):
        step, allowed = solved
        left = lack - _paid(step)
        left[masks] = -np.inf
        if not len(more := _worst(left, allowed)):
            return step
        masks = np.concatenate([masks, more])
    return None


def _worst(lack: Vector, allowed: float) -> np.ndarray:
    masks = np.flatnonzero(lack > allowed)
    if len(masks) <= _COALITIONS_A_STEP:
        return masks
    return masks[np.argpartition(-lack[masks], _COALITIONS_A_STEP)[:_COALITIONS_A_STEP]]
