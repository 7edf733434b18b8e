"""A caller's arrays, checked and brought to ticks × members. NaN is a missing value.

Arrays go by position. But where labels, such as a DataFrame's, are those of the members, the times
or an earlier array in another order, they are put in that order.
"""

from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...protocol.errors import InputError, suggestion
from ...protocol.sample import Vector
from ..ledger.records import to_microseconds
from .tables.names import name_key
from .tables.numbers import MAX_MAGNITUDE
from .times.intervals import Ticks

_FIRST_TIME = datetime(2000, 1, 1, tzinfo=UTC)
_TICK_LENGTH = timedelta(minutes=5)


class Arrays:
    def __init__(
        self,
        data: Mapping[str, ArrayLike],
        members: tuple[str, ...] | None,
        times: Iterable[Any] | None,
    ) -> None:
        if not isinstance(data, Mapping):
            raise InputError("data must be a dict of arrays, by name")
        if not (times is None or isinstance(times, Iterable)):
            raise InputError("times must hold a time for each tick")
        self._given = {str(key): _numbers(key, array) for key, array in data.items()}
        self._axes = {str(key): getattr(array, "axes", ()) for key, array in data.items()}
        self._members = members
        self._times = None if times is None else [_time(one, at) for at, one in enumerate(times)]
        self._shape: tuple[int, ...] = (0, 0)
        self._tick_orders: list[list[Hashable]] = [list(self._times or ())]
        self._member_orders: list[list[Hashable]] = [list(map(name_key, members or ()))]

    def __contains__(self, key: str) -> bool:
        return key in self._given

    def expect(
        self,
        needed: Collection[str],
        optional: Collection[str] = (),
        *,
        by_member: Collection[str],
        by_name: bool = True,
    ) -> None:
        """Check the names, and learn the shape. Without `by_name`, columns are not members."""
        known = dict.fromkeys([*needed, *optional])
        for key in sorted(self._given.keys() - known):
            raise InputError(f"data: this game has no use for {key!r}; {suggestion(key, known)}")
        if lacking := [key for key in needed if key not in self._given]:
            raise InputError(f"data: this game also needs {', '.join(lacking)}")
        if not by_member:
            raise InputError("a game needs at least one name in `columns`")
        key = max(by_member, key=lambda key: self._given[key].ndim)
        if self._given[key].ndim != 2 or not self._given[key].size:
            raise self._misshapen(key, "a row for each tick, none of them empty")
        self._shape = self._given[key].shape
        if not by_name:
            self._member_orders.clear()
        # Tables set the order, so that a row of prices follows them whichever is read first.
        for key in known:
            if key in self and self._given[key].ndim == 2:
                self._aligned(key, (self._tick_orders, self._member_orders))

    def members(self, size: int = 0) -> tuple[str, ...]:
        size = size or self._shape[1]
        members = self._members or tuple(map(str, range(size)))
        if len(members) != size:
            raise InputError(f"members has {len(members)} names, and the data is for {size}")
        return members

    def ticks(self) -> Ticks:
        count, times = self._shape[0], self._times
        if times is None:
            times = [_FIRST_TIME + tick * _TICK_LENGTH for tick in range(count)]
        if len(times) != count:
            raise InputError(f"times has {len(times)} entries, and the data has {count} ticks")
        for tick, (before, after) in enumerate(pairwise(times), start=1):
            if after <= before:
                raise InputError(f"times[{tick}] is {after}, which is not after the one before")
        starts = np.array(list(map(to_microseconds, times)), dtype=np.int64)
        return Ticks(starts, starts + 1, None)

    def by_member(self, key: str) -> Vector:
        """0 if it is not given."""
        shape = self._shape
        if key in self and self._given[key].shape not in (shape, shape[1:], ()):
            raise self._misshapen(key, f"ticks × members {shape}, a number a member, or one number")
        array = self._aligned(key, (self._tick_orders, self._member_orders)) if key in self else 0.0
        return np.broadcast_to(array, shape)

    def by_tick(self, key: str, default: float = 0.0) -> Vector:
        count = self._shape[0]
        if key in self and self._given[key].shape not in ((count,), ()):
            raise self._misshapen(key, f"a number for each of {count} ticks, or one number")
        array = self._aligned(key, (self._tick_orders,)) if key in self else default
        return np.broadcast_to(array, (count,))

    @staticmethod
    def refuse(key: str, array: Vector, faulty: NDArray[np.bool_], cause: str) -> None:
        if faulty.any():
            index = [int(i) for i in np.unravel_index(faulty.argmax(), faulty.shape)]
            raise InputError(f'data["{key}"]{index or ""} is {array[tuple(index)]:g}; {cause}')

    def _aligned(self, key: str, orders: Sequence[list[list[Hashable]]]) -> Vector:
        """`orders` has, for each of the last axes, the orders of labels that are known so far."""
        array, axes = self._given[key], self._axes[key]
        for axis, known in enumerate(orders[len(orders) - len(axes) :] if axes else ()):
            labels = list(
                map(_tick_label if known is self._tick_orders else _member_label, axes[axis])
            )
            places = {label: at for at, label in enumerate(labels)}
            if len(places) < len(labels):
                continue
            alike = (one for one in known if len(one) == len(labels) and {*one} == places.keys())
            if order := next(alike, None):
                array = array.take([places[label] for label in order], axis)
            else:
                known.append(labels)
        return array

    def _misshapen(self, key: str, wanted: str) -> InputError:
        return InputError(f'data["{key}"] has the shape {self._given[key].shape}; give {wanted}')


def _member_label(label: Any) -> Hashable:
    return name_key(str(label))


def _tick_label(label: Any) -> Hashable:
    try:
        return _time(label, 0)
    except InputError:
        return label


def _numbers(key: str, given: Any) -> Vector:
    try:
        array = given if np.ma.isMaskedArray(given) else np.asarray(given)
        textual = array.dtype.kind == "O" and any(isinstance(x, str | bytes) for x in array.flat)
        if textual or array.dtype.kind not in "biufO":
            raise ValueError("it holds text, times or complex numbers")
        numbers = np.ma.filled(array.astype(np.float64), np.nan)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f'data["{key}"] must be an array of numbers: {error}') from None
    Arrays.refuse(key, numbers, np.abs(numbers) > MAX_MAGNITUDE, f"the limit is ±{MAX_MAGNITUDE:g}")
    return numbers


def _time(given: Any, tick: int) -> datetime:
    try:
        time = given.astype("datetime64[us]").item() if isinstance(given, np.datetime64) else given
        time = datetime.fromisoformat(time if isinstance(time, str) else time.isoformat())
    except (AttributeError, ValueError):
        raise InputError(f"times[{tick}] is {given!r:.60}, not a date and time") from None
    return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)
