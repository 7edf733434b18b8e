"""One game solved in one place, with no network."""

from functools import cached_property
from typing import Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, suggestion
from ..rules import MAX_TABLE_PLAYERS, Kind
from ..sample import LARGEST_NUMBER, Vector
from .coalitions import gain_from_cooperation, player_count, players_of
from .core import NO_EPSILON, least_core_point, nearest_point, solver_unit
from .cuts import CorePoint
from .nucleolus import nucleolus
from .rounding import clean_zeros
from .shapley import shapley_value
from .table_claims import TableClaims

Concept = Literal["shapley", "core", "nucleolus"]


class Coalition(NamedTuple):
    """How a coalition fares under some payoffs."""

    players: tuple[int, ...]
    value: float
    """Its own value, or in a cost game its own cost."""
    payoff: float
    excess: float
    """How much better off it would be alone; negative if it gains by staying."""


class LeastCore(NamedTuple):
    payoffs: Vector
    """The point of the least core that is nearest the Shapley value."""
    epsilon: float
    """The least possible largest excess: negative if every coalition can gain by staying."""


class SolvedGame:
    """What `solve` returns. All but `payoffs` and `binding` is worked out when first read."""

    payoffs: Vector
    binding: tuple[Coalition, ...]
    """The coalitions that hold the payoffs where they are; none for the Shapley value."""

    def __init__(self, table: Vector, solution: Concept, kind: Kind) -> None:
        self.solution, self.kind = solution, kind
        self._given = table
        self._sign = -1.0 if kind == "cost" else 1.0
        with np.errstate(invalid="ignore", over="ignore"):
            self._shapley = self._sign * shapley_value(table)
        # Every value enters the Shapley value, so one look at that spares a pass over the table.
        if not np.abs(self._shapley).max() <= LARGEST_NUMBER:
            _checked_scale(table)
        match solution:
            case "shapley":
                payoffs, masks = self._shapley, ()
            case "core":
                payoffs, masks = self._core.payoffs, [cut.mask for cut in self._core.binding]
            case "nucleolus":
                payoffs, masks = nucleolus(self._table)
        self.payoffs = self._as_given(payoffs)
        self.binding = tuple(self._coalition(mask, payoffs) for mask in masks)

    def __repr__(self) -> str:
        return f"SolvedGame(solution={self.solution!r}, payoffs={self.payoffs!r})"

    @property
    def shapley(self) -> Vector:
        return self._as_given(self._shapley)

    @property
    def epsilon(self) -> float:
        """The least ε ≥ 0 by which some coalition must fall short."""
        return self._core.epsilon

    @property
    def core_empty(self) -> bool:
        return self.epsilon > 0

    @property
    def shapley_stable(self) -> bool:
        """Whether the Shapley value lies in the core."""
        return self.objection is None

    @cached_property
    def objection(self) -> Coalition | None:
        """The coalition that would gain most by leaving the Shapley value, if any would."""
        slack = NO_EPSILON * solver_unit(self._scale, self._stake)
        worst = self._claims.violated(self._shapley, slack, 1)
        return self._coalition(worst[0].mask, self._shapley) if worst else None

    @cached_property
    def least_core(self) -> LeastCore:
        table, size = self._table, len(self._shapley)
        if size == 1 or self.core_empty:
            point = self._core
        else:
            singles = table[1 << np.arange(size)]
            point = least_core_point(self._shapley, table[-1], self._scale, self._claims, singles)
        return LeastCore(self._as_given(point.payoffs), point.epsilon)

    @cached_property
    def _table(self) -> Vector:
        """Our own copy, as values. It costs more than the Shapley value, so is made on demand."""
        table = self._sign * self._given
        if self.solution == "shapley" and not np.array_equal(shapley_value(table), self._shapley):
            raise InputError("the values have changed since they were solved; solve them again")
        return table

    @cached_property
    def _scale(self) -> float:
        return _checked_scale(self._table)

    @cached_property
    def _stake(self) -> float:
        return gain_from_cooperation(self._table)

    @cached_property
    def _claims(self) -> TableClaims:
        return TableClaims(self._table)

    @cached_property
    def _core(self) -> CorePoint:
        total, claims = self._table[-1], self._claims
        return nearest_point(self._shapley, total, self._scale, claims, stake=self._stake)

    def _as_given(self, payoffs: Vector) -> Vector:
        return clean_zeros(self._sign * payoffs)

    def _coalition(self, mask: int, payoffs: Vector) -> Coalition:
        players = players_of(mask)
        value, payoff = float(self._table[mask]), float(payoffs[players].sum())
        sign = self._sign
        return Coalition(tuple(players), sign * value + 0.0, sign * payoff + 0.0, value - payoff)


def solve(values: ArrayLike, solution: Concept = "shapley", kind: Kind = "value") -> SolvedGame:
    """Solve a game given as a value, or cost, for each coalition in bitmask order.

    "core" is the core point nearest the Shapley value, or, where the core is empty, the nearest
    point of the least core.
    """
    for name, word, choices in (("solution", solution, Concept), ("kind", kind, Kind)):
        if word not in get_args(choices):
            raise InputError(
                f"there is no {name} {word!r}; {suggestion(str(word), get_args(choices))}"
            )
    return SolvedGame(_as_table(values), solution, kind)


def _checked_scale(table: Vector) -> float:
    scale = max(float(table.max()), -float(table.min()))
    if not scale <= LARGEST_NUMBER:
        mask = int(np.argmin(np.abs(table) <= LARGEST_NUMBER))
        raise InputError(
            f"values[{mask}], for the players {players_of(mask)}, is {table[mask]}; each must be "
            f"a number within ±{LARGEST_NUMBER:g}"
        )
    return scale


def _as_table(values: ArrayLike) -> Vector:
    try:
        given = np.asarray(values)
        if given.dtype.kind not in "biufO" or np.ma.is_masked(values):
            raise ValueError("they hold text, complex or masked entries")
        if given.ndim != 1:
            raise ValueError(f"their shape is {given.shape}")
        table = np.ascontiguousarray(given, np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"values must be a flat list of numbers: {error}") from None
    size = player_count(table)
    if size < 1 or len(table) != 1 << size:
        raise InputError(
            f"a table has 2^n values for n ≥ 1 players, starting with 0 for the empty coalition, "
            f"and this one has {len(table):,}"
        )
    if size > MAX_TABLE_PLAYERS:
        raise InputError(f"a table can have {MAX_TABLE_PLAYERS} players, and this one has {size}")
    if table[0] != 0:
        raise InputError(f"values[0] is for the empty coalition and must be 0, not {table[0]}")
    return table
