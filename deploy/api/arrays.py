"""From a caller's arrays to the samples of a feed. NaN is a missing value."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import compress, pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...coordinator.data.samples import LEAST_FACTOR, MOST_FACTOR, NOBODY, SampleMaker
from ...coordinator.data.tables.numbers import MAX_MAGNITUDE
from ...coordinator.ledger.records import Reading, to_microseconds
from ...coordinator.market.market import Market
from ...protocol.errors import InputError, suggestion
from ...protocol.games import Game
from ...protocol.rules import MAX_TABLE_PLAYERS, Kind
from ...protocol.sample import Sample, Vector

FIRST_TIME = datetime(2000, 1, 1, tzinfo=UTC)
TICK_LENGTH = timedelta(minutes=5)


@dataclass(frozen=True)
class ArrayFeed:
    members: tuple[str, ...]
    readings: list[Reading]
    warnings: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.readings)

    def __iter__(self) -> Iterator[Reading]:
        return iter(self.readings)


class Arrays:
    """A market's data, checked and in the form that its game reads."""

    def __init__(self, market: Market, game: Game, data: Mapping[str, ArrayLike]) -> None:
        if not isinstance(data, Mapping):
            raise InputError("data must be a dict of arrays, by name")
        self._given = {str(key): _numbers(key, array) for key, array in data.items()}
        self._maker = SampleMaker(market, game)
        self._own: dict[str, Vector] = {}
        self._shared: dict[str, Vector] = {}
        self._tables: Vector | None = None
        self.kind: Kind = game.kind
        self.ticks = self.size = 0
        match market.rules.game:
            case "energy" | "bilateral":
                self._take_orders()
            case "forecast":
                self._take_forecasts()
            case "table":
                self._take_tables()
            case _:
                self._expect((*game.columns, *game.shared_columns), by_member=game.columns)
                self._own = {key: self._by_member(key) for key in game.columns}
                self._shared = {key: self._by_tick(key) for key in game.shared_columns}

    def feed(self, members: tuple[str, ...], times: Iterable[Any] | None) -> ArrayFeed:
        if len(members) != self.size:
            raise InputError(f"members has {len(members)} names, and the data is for {self.size}")
        moments = enumerate(_times(times, self.ticks))
        return ArrayFeed(members, [self._reading(tick, time, members) for tick, time in moments])

    def _reading(self, tick: int, time: datetime, members: tuple[str, ...]) -> Reading:
        if self._tables is None:
            own = {key: column[tick] for key, column in self._own.items()}
            shared = {key: float(column[tick]) for key, column in self._shared.items()}
            return self._maker.reading(to_microseconds(time), 0, members, own, shared)
        playing, table = _played_table(self._tables[tick], tick, members)
        if not playing.any():
            return Reading(time, None, NOBODY)
        return Reading(time, Sample(tuple(compress(members, playing)), table=table))

    def _take_orders(self) -> None:
        netted = "quantity_kwh" in self._given
        energy = ("quantity_kwh",) if netted else ("load_kwh", "pv_kwh")
        tariffs, prices = ("import_price", "export_price"), ("bid", "ask")
        self._expect((*energy, *tariffs), prices, by_member=energy)
        self._own = {key: self._by_member(key) for key in prices if key in self._given}
        self._shared = {key: self._by_tick(key) for key in tariffs}
        if not self._own and (self._shared["export_price"] > self._shared["import_price"]).all():
            raise InputError("data: export_price is always above import_price; are they swapped?")
        self._own["quantity_kwh"] = self._by_member(energy[0]) - self._by_member("pv_kwh", 0.0)

    def _take_forecasts(self) -> None:
        self._expect(("forecast", "observed"), ("capacity", "reward"), by_member=("forecast",))
        capacity, reward = self._by_tick("capacity", 1.0), self._by_tick("reward", 1.0)
        _refuse("capacity", capacity, capacity <= 0, "it must be above 0")
        _refuse("reward", reward, reward < 0, "it must be at least 0")
        forecast, observed = self._by_member("forecast"), self._by_tick("observed")
        for key, array in (("forecast", forecast), ("observed", observed)):
            factor = (array.T / capacity).T
            cause = 'that is far outside 0 to "capacity", which is 1 unless the data gives it'
            _refuse(key, array, (factor < LEAST_FACTOR) | (factor > MOST_FACTOR), cause)
        self._own = {"forecast": forecast}
        self._shared = {"observed": observed, "reward": reward, "capacity": capacity}

    def _take_tables(self) -> None:
        self.kind = key = "cost" if "cost" in self._given else "value"
        self._expect((key,), by_member=(key,))
        self._tables, width = self._given[key], self.size
        self.size = width.bit_length() - 1
        if width != 1 << self.size or not 1 <= self.size <= MAX_TABLE_PLAYERS:
            raise InputError(
                f'data["{key}"] has {width:,} columns; a table has 2^n, in bitmask order, for 1 '
                f"to {MAX_TABLE_PLAYERS} members"
            )
        empty = self._tables[:, :1]
        _refuse(key, empty, np.abs(empty) > 0, "the empty coalition is worth 0")

    def _expect(
        self, needed: Collection[str], optional: Collection[str] = (), *, by_member: Collection[str]
    ) -> None:
        """Check the names, and learn the numbers of ticks and members."""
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
        self.ticks, self.size = self._given[key].shape

    def _by_member(self, key: str, default: float = 0.0) -> Vector:
        array, shape = self._given.get(key, np.array(default)), (self.ticks, self.size)
        if array.shape not in (shape, shape[1:], ()):
            raise self._misshapen(key, f"ticks × members {shape}, a number a member, or one number")
        return np.broadcast_to(array, shape)

    def _by_tick(self, key: str, default: float = 0.0) -> Vector:
        array = self._given.get(key, np.array(default))
        if array.shape not in ((self.ticks,), ()):
            raise self._misshapen(key, f"a number for each of {self.ticks} ticks, or one number")
        return np.broadcast_to(array, (self.ticks,))

    def _misshapen(self, key: str, wanted: str) -> InputError:
        return InputError(f'data["{key}"] has the shape {self._given[key].shape}; give {wanted}')


def _numbers(key: str, given: Any) -> Vector:
    try:
        array = given if np.ma.isMaskedArray(given) else np.asarray(given)
        textual = array.dtype.kind == "O" and any(isinstance(x, str | bytes) for x in array.flat)
        if textual or array.dtype.kind not in "biufO":
            raise ValueError("it holds text, times or complex numbers")
        numbers = np.ma.filled(array.astype(np.float64), np.nan)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f'data["{key}"] must be an array of numbers: {error}') from None
    _refuse(key, numbers, np.abs(numbers) > MAX_MAGNITUDE, f"the limit is ±{MAX_MAGNITUDE:g}")
    return numbers


def _refuse(key: str, array: Vector, faulty: NDArray[np.bool_], cause: str) -> None:
    if faulty.any():
        index = [int(i) for i in np.unravel_index(faulty.argmax(), faulty.shape)]
        raise InputError(f'data["{key}"]{index or ""} is {array[tuple(index)]:g}; {cause}')


def _played_table(
    row: Vector, tick: int, members: tuple[str, ...]
) -> tuple[NDArray[np.bool_], Vector]:
    """Who plays, and the table among them. A member sits out if all its coalitions are NaN."""
    masks, given = np.arange(len(row)), ~np.isnan(row)
    players = np.bitwise_or.reduce(masks[given])
    among = masks & ~players == 0
    for mask in masks[among & ~given & (masks > 0)][:1]:
        coalition = "+".join(name for bit, name in enumerate(members) if mask >> bit & 1)
        raise InputError(
            f"data: row {tick} has NaN for {coalition}; a member sits a tick out only if all "
            "its coalitions are NaN"
        )
    return players >> np.arange(len(members)) & 1 == 1, np.nan_to_num(row[among])


def _times(times: Iterable[Any] | None, ticks: int) -> list[datetime]:
    if times is None:
        return [FIRST_TIME + tick * TICK_LENGTH for tick in range(ticks)]
    if not isinstance(times, Iterable):
        raise InputError("times must hold a time for each tick")
    moments = [_time(given, tick) for tick, given in enumerate(times)]
    if len(moments) != ticks:
        raise InputError(f"times has {len(moments)} entries, and the data has {ticks} ticks")
    for tick, (before, after) in enumerate(pairwise(moments), start=1):
        if after <= before:
            raise InputError(f"times[{tick}] is {after}, which is not after the one before")
    return moments


def _time(given: Any, tick: int) -> datetime:
    try:
        time = given.astype("datetime64[us]").item() if isinstance(given, np.datetime64) else given
        time = datetime.fromisoformat(time if isinstance(time, str) else time.isoformat())
    except (AttributeError, ValueError):
        raise InputError(f"times[{tick}] is {given!r:.60}, not a date and time") from None
    return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)
