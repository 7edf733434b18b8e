"""Rounding a table of money to cents so that it still adds up, across and down.

Rounding each figure to the nearest cent breaks the sums. Instead each figure goes to the cent
just above or just below it, chosen so that every sum holds. Such a choice always exists when the
sums within a row are nested or disjoint: the conditions are then those of a flow in a network,
and the exact table is one such flow (controlled rounding).
"""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from fractions import Fraction

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import lil_array

from ...protocol.rules import MAX_MEMBERS
from ...protocol.sample import Vector

# Figures are first made whole numbers of these, which drops the noise of floating point.
_GRAINS_PER_CENT = 1_000_000
# Where there is a choice, the totalled column stays nearest to its exact figures.
_WEIGHT_OF_TOTALLED = 100.0


def round_table(
    parts: Mapping[str, Vector],
    sums: Mapping[str, Sequence[str]],
    totalled: str,
    balanced: str | None = None,
) -> dict[str, list[Decimal]]:
    """Every column of `parts` and `sums` in whole cents, each less than a cent from exact.

    In every row, each of `sums` is the sum of the parts that it names. The `totalled` part adds up
    to its exact total, rounded half away from zero. The `balanced` part adds up to zero, as its
    exact figures must.
    """
    grains = {name: _grains(column, name == balanced) for name, column in parts.items()}
    for name, terms in sums.items():
        grains[name] = [sum(row) for row in zip(*(grains[term] for term in terms), strict=True)]
    cents = _cents(grains, sums, [totalled, balanced] if balanced else [totalled])
    return {name: [Decimal(f"{cent}e-2") for cent in column] for name, column in cents.items()}


def _cents(
    grains: dict[str, list[int]], sums: Mapping[str, Sequence[str]], fixed: list[str]
) -> dict[str, list[int]]:
    floors = {name: [g // _GRAINS_PER_CENT for g in column] for name, column in grains.items()}
    rests = np.array([[g % _GRAINS_PER_CENT for g in column] for column in grains.values()])
    if not rests.any():
        return floors

    # One unknown for each figure: 1 if it is rounded up.
    unknowns = dict(zip(grains, np.arange(rests.size).reshape(rests.shape), strict=True))
    rows = rests.shape[1]
    matrix = lil_array((len(sums) * rows + len(fixed), rests.size))
    targets: list[int] = []
    for name, terms in sums.items():
        equations = len(targets) + np.arange(rows)
        matrix[equations, unknowns[name]] = -1
        for term in terms:
            matrix[equations, unknowns[term]] = 1
        targets += [floors[name][i] - sum(floors[t][i] for t in terms) for i in range(rows)]
    for name in fixed:
        matrix[len(targets), unknowns[name]] = 1
        targets.append(_nearest_cent(sum(grains[name])) - sum(floors[name]))

    weights = np.array([[_WEIGHT_OF_TOTALLED if name == fixed[0] else 1.0] for name in grains])
    # What rounding up adds to a figure's error. Between equals, the earlier row goes up.
    costs = weights * (_GRAINS_PER_CENT - 2 * rests + np.arange(rows) / rows)
    # The simplex method alone gives whole numbers for a flow, and the integer solver's time grows
    # with the square of the rows. But they break ties differently, and bills must never change.
    is_large = rows > MAX_MEMBERS
    result = milp(
        costs.ravel(),
        constraints=LinearConstraint(matrix.tocsr(), targets, targets),  # pyright: ignore[reportArgumentType]
        integrality=np.full(rests.size, not is_large),
        bounds=Bounds(0, (rests > 0).ravel()),  # pyright: ignore[reportArgumentType]
        options={"mip_rel_gap": 0, "presolve": not is_large},
    )
    assert result.success, result.message
    return {
        name: [
            floor + round(up) for floor, up in zip(column, result.x[unknowns[name]], strict=True)
        ]
        for name, column in floors.items()
    }


def _grains(column: Vector, balanced: bool) -> list[int]:
    exact = [Fraction(figure) * 100 * _GRAINS_PER_CENT for figure in column.tolist()]
    grains = [round(figure) for figure in exact]
    # The largest figure takes up the stray grains, so that the column's total is unharmed.
    grains[np.abs(column).argmax()] += (0 if balanced else round(sum(exact))) - sum(grains)
    return grains


def _nearest_cent(grains: int) -> int:
    cents = (abs(grains) + _GRAINS_PER_CENT // 2) // _GRAINS_PER_CENT
    return cents if grains >= 0 else -cents
