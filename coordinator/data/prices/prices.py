"""The grid's tariffs and members' own prices, at any time. docs/prices.md gives the rules.

`price_list` reads a file, and `checks` looks for prices that are swapped.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np
from msgspec.structs import replace as replace_struct

from ....protocol.errors import InputError
from ....protocol.sample import Sample, Vector
from ...ledger.records import PARTLY, Reading, to_microseconds
from ...market.market import Market
from ..columns.vocabulary import OWN_PRICES, TARIFFS
from ..errors import CellError, Notice
from ..tables.names import name_key, words
from ..times.clock import DAY_US, Times, show_time
from ..times.intervals import Ticks
from .checks import (
    LEAST_OF_TARIFF,
    MOST_OF_TARIFF,
    Priced,
    cents_doubts,
    check_local_price,
    check_not_swapped,
)
from .naming import is_exact
from .price_list import Key, PriceList, read_list
from .units import HOW_TO_STATE

# Enough to show a swap. A prime, so that they fall on all times of day.
_TICKS_JUDGED = 997


class Prices:
    def __init__(self, market: Market) -> None:
        self._market, self._constants = market, market.constants
        names = {role: name for role, name in market.figure_columns.items() if role in TARIFFS}
        files = (
            (market.tariffs, "time,import_price,export_price", names),
            (market.prices, "member,bid,ask", {}),
        )
        read = [read_list(path, one, market, named) for path, one, named in files if path]
        self.lists = [_in_proportion(one, read, self._constants) for one in read]
        self.named = read[0].named if read else {}
        """By role, the column of the tariffs file that the market file's name fits."""
        self._outranked = {
            role
            for role, header in self.named.items()
            if not (is_exact(names[role], header) or words(header).startswith(words(role)))
        }
        """If the data has one of these too, it has the exact name, and this is not meant."""
        self.warnings = [text for one in self.lists for text in one.warnings]
        fixed = [(role, np.array([self._constants.get(role, math.nan)])) for role in TARIFFS]
        listed = [(key[1], one.values[:, at]) for one in self.lists for key, at in one.keys.items()]
        self._sizes = _sizes(fixed + listed, dict.fromkeys((*TARIFFS, *OWN_PRICES), np.zeros(0)))
        for role in market.dated_figures:
            if self.gives(role):
                raise InputError(
                    f"{market.path}: [[change]] gives {role}, and so does a price file, which "
                    "comes first; put the change in that file"
                )
        self._members: Sequence[str] = ()
        self._places: list[dict[str, np.ndarray]] = []

    def of_tick(
        self,
        start_us: int,
        length_us: int,
        members: Sequence[str],
        own: Mapping[str, Vector],
        shared: Mapping[str, float],
    ) -> tuple[dict[str, Vector], dict[str, float]]:
        """A price in the data comes first, then one in a price file, then the market file's."""
        listed_tariffs, listed = self.during(start_us, length_us, members)
        listed_tariffs |= dict.fromkeys(self._outranked & shared.keys(), math.nan)
        tariffs, columns, constants = {}, {}, self._market.constants_at(start_us)
        for role in TARIFFS:
            given = (shared.get(role), listed_tariffs[role], constants.get(role))
            known = (price for price in given if price is not None and not math.isnan(price))
            tariffs[role] = next(known, math.nan)
        for role, tariff in zip(OWN_PRICES, tariffs.values(), strict=True):
            prices = np.where(np.isnan(listed[role]), tariff, listed[role])
            columns[role] = (
                np.where(np.isnan(own[role]), prices, own[role]) if role in own else prices
            )
        return columns, tariffs

    def of_stored(self, stored: Reading, shared: Mapping[str, float]) -> Sample | None:
        """See `Columns.repriced`."""
        sample, start_us = stored.sample, to_microseconds(stored.time)
        if sample is None or not (shared or self._dated.lists or self._market.dated_figures):
            return sample
        tariffs, listed = self._dated._if_listed(stored)
        _, undated = (
            self._if_listed(stored) if len(self._dated.lists) < len(self.lists) else ({}, listed)
        )
        constants = self._market.constants_at(start_us)
        tariffs |= {role: constants[role] for role in self._market.dated_figures}
        new_shared, columns = dict(sample.shared), dict(sample.columns)
        for role, own in zip(TARIFFS, OWN_PRICES, strict=True):
            old = sample.shared[role]
            says_nothing = role in stored.priced or math.isnan(tariffs[role])
            new_shared[role] = shared.get(role, old if says_nothing else tariffs[role])
            if own not in stored.priced:
                # A bid or ask that equals the tariff was the tariff, unless a list gives it.
                follows = (columns[own] == old) & (undated[own] != old)
                is_listed = ~np.isnan(listed[own]) & (follows | (PARTLY + own not in stored.priced))
                prices = np.where(follows, new_shared[role], columns[own])
                columns[own] = np.where(is_listed, listed[own], prices)
        return replace_struct(sample, shared=new_shared, columns=columns)

    def _if_listed(self, stored: Reading) -> tuple[dict[str, float], dict[str, Vector]]:
        """A hole in a list says nothing of the past either."""
        players = stored.sample.players if stored.sample else ()
        with suppress(CellError):
            return self.during(to_microseconds(stored.time), stored.length_us, players)
        nothing = np.full(len(players), np.nan)
        return dict.fromkeys(TARIFFS, math.nan), dict.fromkeys(OWN_PRICES, nothing)

    @cached_property
    def _dated(self) -> "Prices":
        """With only the lists that give dates."""
        dated = copy(self)
        dated.lists, dated._places = [one for one in self.lists if _dates_in(one).size], []
        return dated

    def check_ticks(
        self,
        ticks: Ticks,
        members: Sequence[str],
        own: Mapping[str, Vector],
        shared: Mapping[str, Vector],
    ) -> None:
        """Refuse a tick with no tariff, a file that no tick uses, and prices that are swapped.

        `own` and `shared` are the data's figures, by tick.
        """
        starts, length_us = ticks.starts.tolist(), ticks.interval_us or 0

        def in_data(tick: int) -> tuple[dict[str, Vector], dict[str, float]]:
            return (
                {role: own[role][tick] for role in OWN_PRICES if role in own},
                {role: float(values[tick]) for role, values in shared.items()},
            )

        def priced(tick: int) -> Priced:
            return starts[tick], *self.of_tick(starts[tick], length_us, members, *in_data(tick))

        for one in self.lists:
            places = _places(one, members)
            uses = (
                _is_used(one, places, start_us, length_us, *in_data(tick))
                for tick, start_us in enumerate(starts)
            )
            if not any(uses):
                raise InputError(_unused(one, starts))
        try:
            for tick in range(len(starts)) if self.lists else ():
                for role, price in priced(tick)[2].items():
                    if math.isnan(price) and role not in shared:
                        raise InputError(self._no_price(role, starts[tick]))
        except CellError as error:
            raise InputError(str(error)) from None
        self._judge(members, list(map(priced, _spread(np.arange(len(starts))))))

    def notices(self, in_data: Iterable[tuple[str, Vector]]) -> Iterator[Notice]:
        """`in_data` are the data's own prices, each with its role."""
        yield from map(Notice, self.warnings)
        if not any(one.unit_in_doubt for one in self.lists):
            yield from cents_doubts(_sizes(in_data, self._sizes))

    def check_ahead(self) -> None:
        """A live feed's ticks are yet to come, so the lists are judged at times of their own."""
        members = sorted({name for one in self.lists for name, _ in one.keys if name})
        moments = np.concatenate([np.empty(0, np.int64), *map(_dates_in, self.lists)])
        moments = moments if moments.size else np.arange(0, 366 * DAY_US, DAY_US // 24)

        def priced() -> Iterator[Priced]:
            for moment_us in _spread(moments if self.lists else moments[:1]):
                with suppress(CellError):
                    yield moment_us, *self.of_tick(moment_us, 0, members, {}, {})

        self._judge(members, list(priced()))

    def _judge(self, members: Sequence[str], ticks: list[Priced]) -> None:
        self.warnings += check_not_swapped(self._market, members, ticks)
        self.warnings += check_local_price(self._market, ticks)

    def _no_price(self, role: str, start_us: int) -> str:
        path = self._market.tariffs or self._market.prices
        fix = f"add a row, or give {role} under [market] for the times that it leaves out"
        if role in self.named:
            fix = f"add it under {self.named[role]!r}, or leave that time out of the data"
        return f"{path} has no {role} for {show_time(start_us)}; {fix}"

    def gives(self, role: str) -> bool:
        return any((None, role) in price_list.keys for price_list in self.lists)

    def during(
        self, start_us: int, length_us: int, members: Sequence[str]
    ) -> tuple[dict[str, float], dict[str, Vector]]:
        """The tariffs, and the members' bids and asks, averaged over a tick.

        NaN where the files give none in any part of it.
        """
        changes = {at for one in self.lists for at in one.changes(start_us, length_us)}
        edges = [0, *sorted(changes)]
        parts = [self._at(start_us + edge, members) for edge in edges]
        found = self._average(parts, np.diff([*edges, length_us])) if changes else parts[0]
        return {role: float(found.pop(role)[0]) for role in TARIFFS}, found

    def _at(self, moment_us: int, members: Sequence[str]) -> dict[str, Vector]:
        if members != self._members or not self._places:
            self._members = members
            self._places = [_places(price_list, members) for price_list in self.lists]
        found = {role: np.full(1, np.nan) for role in TARIFFS}
        found |= {role: np.full(len(members), np.nan) for role in OWN_PRICES}
        for price_list, places in zip(self.lists, self._places, strict=True):
            row = np.append(price_list.at(moment_us), np.nan)
            for role, at in places.items():
                found[role] = np.where(np.isnan(row[at]), found[role], row[at])
                if np.isinf(found[role]).any():
                    raise CellError(f"{price_list.path} has no {role} for {show_time(moment_us)}")
        return found

    def _average(self, parts: list[dict[str, Vector]], lengths_us: Times) -> dict[str, Vector]:
        """A price that holds for part of a tick is averaged with what stands in for the rest."""
        found = {}
        for tariff, own in zip(TARIFFS, OWN_PRICES, strict=True):
            stand_in = self._constants.get(tariff, np.nan)
            for role in (tariff, own):
                listed = np.array([part[role] for part in parts])
                stand_in = np.where(np.isnan(listed), stand_in, listed)
                mean = lengths_us / lengths_us.sum() @ stand_in
                mean = np.where((stand_in == stand_in[0]).all(axis=0), stand_in[0], mean)
                found[role] = np.where(np.isnan(listed).all(axis=0), np.nan, mean)
        return found


def _places(price_list: PriceList, members: Sequence[str]) -> dict[str, np.ndarray]:
    keys = price_list.keys
    places = {role: [keys.get((None, role), -1)] for role in TARIFFS}
    for role in OWN_PRICES:
        places[role] = [
            keys.get((name, role), keys.get((name, "price"), -1)) for name in map(name_key, members)
        ]
    return {role: np.array(at, dtype=np.intp) for role, at in places.items()}


def _sizes(prices: Iterable[tuple[str, Vector]], known: dict[str, Vector]) -> dict[str, Vector]:
    """A live feed asks again and again, so only the roles that get more are sorted anew."""
    more: dict[str, list[Vector]] = {}
    for role, values in prices:
        # A member's one `price` is its bid as well as its ask.
        parts = more.setdefault(role if role in known else "bid", [])
        parts.append(np.unique(values[np.isfinite(values) & (values > 0)]))
    return known | {
        role: np.union1d(known[role], np.concatenate(parts)) for role, parts in more.items()
    }


def _spread(numbers: np.ndarray) -> list[int]:
    places = np.linspace(0, numbers.size - 1, min(numbers.size, _TICKS_JUDGED))
    return numbers[places.round().astype(np.intp)].tolist()


def _is_used(
    price_list: PriceList,
    places: dict[str, np.ndarray],
    start_us: int,
    length_us: int,
    own: Mapping[str, Vector],
    shared: Mapping[str, float],
) -> bool:
    """Whether it has a price for any part of a tick, which the data does not overrule."""
    for edge in {0, *price_list.changes(start_us, length_us)}:
        has_price = np.append(np.isfinite(price_list.at(start_us + edge)), False)
        for role, at in places.items():
            if (has_price[at] & np.isnan(own.get(role, shared.get(role, np.nan)))).any():
                return True
    return False


def _unused(price_list: PriceList, starts: list[int]) -> str:
    dates = price_list.starts[price_list.starts > DAY_US]
    own = ""
    if dates.size and not price_list.daily_zone:
        own = f", and its prices change from {show_time(dates[0])} to {show_time(dates[-1])}"
    return (
        f"{price_list.path}: no tick uses any of its prices. The ticks run from "
        f"{show_time(starts[0])} to {show_time(starts[-1])}{own}. Check its times and names, and "
        "whether the data has prices of its own; or take the file out of the market file"
    )


def _in_proportion(
    price_list: PriceList, lists: list[PriceList], constants: Mapping[str, float]
) -> PriceList:
    """Currencies differ, so only the import price can show that another is in the wrong unit."""
    grid: Key = (None, "import_price")
    listed = [level.size for one in lists for level in one.levels if level.key == grid]
    tariff = abs(constants.get("import_price", 0)) or max(listed, default=0)
    if not tariff:
        return price_list
    odd = [level for level in price_list.levels if level.size > MOST_OF_TARIFF * tariff]
    # One member may well ask for next to nothing, and the grid pay it.
    if all(level.size < LEAST_OF_TARIFF * tariff for level in price_list.levels):
        odd = [level for level in price_list.levels if level.key[1] not in ("ask", "export_price")]
    if not odd:
        return price_list
    level = min(odd, key=lambda level: level.has_unit)
    doubt = (
        f"{level.title} is about {level.size:g} for a kWh, beside an import price of {tariff:g}, "
        "so one of the two may be in cents or for a MWh"
    )
    if not level.has_unit:
        raise InputError(
            f"{price_list.path}: {doubt}. {HOW_TO_STATE}. The market file's are in whole money"
        )
    warnings = (*price_list.warnings, f"{price_list.path.name}: {doubt}")
    return replace(price_list, warnings=warnings, unit_in_doubt=True)


def _dates_in(price_list: PriceList) -> Times:
    starts = price_list.starts
    return starts[:0] if price_list.daily_zone else starts[starts > DAY_US]
