"""The core point nearest a target, by constraint generation.

The task has two ranks: first the least ε ≥ 0 with x(S) ≥ v(S) − ε for every claim, then the nearest
such x. A linear programme followed by a projection is brittle, as the least core has no interior
and rounding can empty it. So both are done at once. The point (target, −pull) is projected on the
polyhedron of all feasible (x, ε), which always has an interior. Past a finite pull the projection
stops moving, at the answer (Mangasarian and Meyer, Nonlinear perturbation of linear programs,
1979), and the active claims then prove that ε is least.
"""

import math
from collections.abc import Iterable

import daqp
import numpy as np

from ..errors import RunError
from ..sample import Vector
from .coalitions import membership_rows
from .cuts import BoundingSet, CorePoint, Cut
from .rounding import clean_zeros

# Of the game's scale. With a smaller unit, the tolerance below would be finer than a double.
_FINEST = 1e-2
# A claim short by less than this is met.
_TOLERANCE = 1e-13
# An ε below this is rounding in the game's own values, and the core is not empty.
NO_EPSILON = 1e-12
# Rounding grows with the pull, so it starts low and rises only while ε is not proved least.
_PULLS = tuple(8.0**power for power in range(1, 9))
# Proofs are fractions of small whole numbers, far from this unless they are 0.
_PROOF_TOLERANCE = 1e-9

# ε ≥ 0 is the claim of the empty coalition.
_FLOOR = Cut(0, 0.0)


def nearest_point(
    target: Vector,
    total: float,
    scale: float,
    bounding_set: BoundingSet | None,
    cuts: Iterable[Cut] = (),
    stake: float = math.inf,
) -> CorePoint:
    """The least ε ≥ 0, then the point nearest `target` that pays `total` and meets every claim.

    `stake` is what cooperation adds, where that may be far less than the game's scale.
    """
    return _generate(target, total, scale, bounding_set, [_FLOOR, *cuts], stake)


def solver_unit(scale: float, stake: float) -> float:
    """What the tolerances here are relative to."""
    return min(scale, max(stake, _FINEST * scale))


def project(
    point: Vector, total: float, scale: float, bounding_set: BoundingSet, cuts: Iterable[Cut] = ()
) -> CorePoint:
    """The projection on one player's bounding set. `cuts` are claims of that set to try first.

    Such a set is never empty, as its player can be paid ever more, so the least ε is 0.
    """
    return nearest_point(point, total, scale, bounding_set, cuts)


def least_core_point(
    target: Vector, total: float, scale: float, bounding_set: BoundingSet, singles: Vector
) -> CorePoint:
    """As `nearest_point`, but ε may be negative. It needs two players, and their own values."""
    cuts = [Cut(1 << player, value) for player, value in enumerate(singles.tolist())]
    return _generate(target, total, scale, bounding_set, cuts)


def _generate(
    target: Vector,
    total: float,
    scale: float,
    bounding_set: BoundingSet | None,
    cuts: list[Cut],
    stake: float = math.inf,
) -> CorePoint:
    size = len(target)
    origin = target + (total - target.sum()) / size
    known = dict.fromkeys(cuts)
    scale = max(map(abs, [scale, total, *origin.tolist(), *[value for _, value in known]]))
    point = CorePoint(origin, 0.0, ())
    while True:
        unit = solver_unit(scale, stake)
        if len(known) > 1:
            point = _solve(origin, unit or 1.0, list(known))
        if bounding_set is None:
            break
        found = bounding_set.violated(point.payoffs, point.epsilon + _TOLERANCE * unit, 2 * size)
        fresh = [cut for cut in found if cut not in known]
        if not fresh:
            break
        known.update(dict.fromkeys(fresh))
        scale = max(scale, *(abs(cut.value) for cut in fresh))
    epsilon = point.epsilon if abs(point.epsilon) > NO_EPSILON * unit else 0.0
    return CorePoint(clean_zeros(point.payoffs), epsilon, point.binding)


def _solve(origin: Vector, scale: float, cuts: list[Cut]) -> CorePoint:
    """The answer over listed claims. The unknowns are x − origin and ε, in units of `scale`."""
    size = len(origin)
    masks, values = zip(*cuts, strict=True)
    members = membership_rows(masks, size).astype(np.float64)
    excess = (np.array(values) - members @ origin) / scale
    # Centred rows move x only within x(N) = v(N), so that equation needs no row.
    rows = np.empty((len(cuts), size + 1))
    rows[:, :size] = members - (np.array([mask.bit_count() for mask in masks]) / size)[:, None]
    rows[:, size] = 1.0
    for pull in _PULLS:
        step, active = _projection(rows, excess, pull)
        if masks[0] == 0 and active[:1] == [0]:
            step[size] = 0.0  # It rests on the floor, and needs no proof.
        else:
            step = _proved_step(rows[active], excess[active])
        if step is not None and (excess - rows @ step).max() <= _PROOF_TOLERANCE:
            binding = tuple(sorted(cuts[row] for row in active if masks[row]))
            return CorePoint(origin + scale * step[:size], float(scale * step[size]), binding)
    raise RunError("the core's constraints are too ill-conditioned to solve")


def _projection(rows: Vector, excess: Vector, pull: float) -> tuple[Vector, list[int]]:
    """The projection of (0, −pull) on rows · z ≥ excess, and the rows that bind it."""
    count, width = rows.shape
    gradient = np.zeros(width)
    gradient[-1] = pull
    for tolerance in (_TOLERANCE, 1e-12, 1e-11, 1e-10, 1e-9):
        step, _, status, details = daqp.solve(
            np.eye(width),
            gradient,
            rows,
            np.full(count, 1e30),
            excess,
            primal_tol=tolerance,
            cycle_tol=100 + width,
            iter_limit=1000 + 50 * width,
        )
        if status == 1:
            return step, details["lam"].nonzero()[0].tolist()
    raise RunError("the core's constraints are too ill-conditioned to solve")


def _proved_step(rows: Vector, excess: Vector) -> Vector | None:
    """The shortest step that meets these rows exactly, if they prove its ε least.

    The proof is a non-negative mix of the rows in which x cancels: a balanced collection.
    """
    if not len(rows):
        return None
    weights = np.linalg.solve(rows @ rows.T, np.array([excess, rows[:, -1]]).T).T
    step, mix = weights @ rows
    mix[-1] -= 1
    if weights[1].min() < -_PROOF_TOLERANCE or np.abs(mix).max() > _PROOF_TOLERANCE:
        return None
    return step
