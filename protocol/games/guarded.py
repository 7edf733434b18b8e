"""A user's game, held to its interface: whatever goes wrong in it becomes a `GameError`."""

import reprlib
from collections.abc import Mapping
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from ..errors import GameError
from ..sample import LARGEST_NUMBER, Sample, Vector
from .game import Game
from .loading import describe

_ROUNDING = 1e-9


class Guard:
    """Calls the methods of a user's object, and checks what they return."""

    def __init__(self, code: object) -> None:
        self._code, self._name = code, type(code).__name__

    def call(self, method: str, *arguments: object) -> Any:
        try:
            return getattr(self._code, method)(*arguments)
        except (Exception, SystemExit) as error:
            raise GameError(f"{self._name}.{method} raised {describe(error)}") from error

    def number(self, method: str, result: Any) -> float:
        if not _is_number(result):
            raise self.refusal(method, _shown(result), "a finite number")
        return float(result)

    def vector(self, method: str, result: Any, length: int) -> Vector:
        try:
            array = np.asarray(result)
        except (TypeError, ValueError):
            array = np.asarray(None)
        if array.dtype.kind not in "biuf":
            raise self.refusal(method, _shown(result), f"{length} numbers")
        if array.shape != (length,):
            raise self.refusal(method, f"an array of shape {array.shape}", f"{length} numbers")
        array = array.astype(np.float64)
        if not (usable := np.abs(array) <= LARGEST_NUMBER).all():
            place = usable.argmin()
            raise self.refusal(method, f"{array[place]} at index {place}", "a finite number")
        return array

    def refusal(self, method: str, returned: str, expected: str) -> GameError:
        code = getattr(getattr(self._code, method), "__code__", None)
        place = f" ({code.co_filename}, line {code.co_firstlineno})" if code else ""
        return GameError(f"{self._name}.{method} returned {returned}, not {expected}{place}")


class GuardedGame(Game):
    def __init__(self, game: Game) -> None:
        self.game = game
        self._guard = Guard(game)
        vars(self).update(
            columns=tuple(game.columns), shared_columns=tuple(game.shared_columns), kind=game.kind
        )

    def value(self, sample: Sample, coalition: NDArray[np.intp]) -> float:
        return self._value(read_only(sample), coalition.copy())

    def values(self, sample: Sample, membership: NDArray[np.bool_]) -> Vector:
        sample = read_only(sample)
        filled = membership.any(axis=1)
        worth = np.zeros(len(membership))
        if not self._overrides("values"):
            for row in np.flatnonzero(filled):
                worth[row] = self._value(sample, membership[row].nonzero()[0])
        elif filled.any():
            result = self._guard.call("values", sample, membership[filled])
            worth[filled] = self._guard.vector("values", result, int(filled.sum()))
        return worth

    def table(self, sample: Sample) -> Vector:
        if not self._overrides("table"):
            return super().table(sample)
        result = self._guard.call("table", read_only(sample))
        table = self._guard.vector("table", result, 1 << len(sample.players))
        if table[0] != 0:
            raise self._guard.refusal("table", f"{table[0]} for the empty coalition", "0")
        # Payoffs from a table that disagrees with v(N) would be shifted without a word.
        total = self.total(sample)
        if abs(table[-1] - total) > _ROUNDING * np.abs(table).max():
            raise self._guard.refusal(
                "table", f"{table[-1]} for all players", f"their value, {total}"
            )
        return table

    def total(self, sample: Sample) -> float:
        return float(self.values(sample, np.ones((1, len(sample.players)), np.bool_))[0])

    def facts(self, sample: Sample) -> dict[str, float]:
        facts = self._guard.call("facts", read_only(sample))
        if not isinstance(facts, Mapping) or not all(isinstance(key, str) for key in facts):
            raise self._guard.refusal("facts", _shown(facts), "a dict of names and numbers")
        return {key: self._guard.number("facts", figure) for key, figure in facts.items()}

    def _value(self, sample: Sample, coalition: NDArray[np.intp]) -> float:
        result = self._guard.call("value", sample, coalition)
        if not _is_number(result):
            names = "+".join(sample.players[player] for player in coalition)
            raise self._guard.refusal(
                "value", f"{_shown(result)} for {names:.200}", "a finite number"
            )
        return float(result)

    def _overrides(self, method: str) -> bool:
        return getattr(type(self.game), method) is not getattr(Game, method)


def _is_number(result: Any) -> bool:
    if isinstance(result, np.ndarray) and result.ndim == 0:
        result = result.item()
    if not isinstance(result, float | Real | Decimal | np.bool_):
        return False
    try:
        return abs(float(result)) <= LARGEST_NUMBER
    except (OverflowError, ValueError):
        return False


def _shown(result: object) -> str:
    return reprlib.repr(result.item() if isinstance(result, np.generic) else result)


def read_only(sample: Sample) -> Sample:
    """A game that changed its data would give each coalition a different tick."""

    def locked(array: Vector) -> Vector:
        view = array.view()
        view.flags.writeable = False
        return view

    columns = {name: locked(column) for name, column in sample.columns.items()}
    table = None if sample.table is None else locked(sample.table)
    return replace(sample, columns=columns, shared=dict(sample.shared), table=table)
