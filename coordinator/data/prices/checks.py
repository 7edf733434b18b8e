"""Prices that are each well formed, and together show a mistake."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice

import numpy as np

from ....protocol.errors import InputError
from ....protocol.sample import Vector
from ...market.market import Market
from ..columns.vocabulary import TARIFFS
from ..errors import Notice, settle_with
from ..times.clock import show_time

# Cents taken for whole money make an ask some 20 times the import price, and a bid 100 times.
MOST_OF_TARIFF, LEAST_OF_TARIFF = 10, 1 / 50
# A spot price may pass a fixed import price for days, and hardly for a whole run.
_NEARLY_ALL = 0.9
# Real tariffs that pass 1 get there by steps. They may also come close to 0, by any ratio.
_LEAP, _LEAST_BEFORE_LEAP = 25, 0.01

Priced = tuple[int, dict[str, Vector], dict[str, float]]
"""A tick's start, its bids and asks, and its tariffs."""


def check_not_swapped(market: Market, members: Sequence[str], ticks: Iterable[Priced]) -> list[str]:
    """Refuse what is reversed throughout, and give a warning for what is so in part."""
    count, reversed_ticks = 0, []
    backward, forward = np.zeros((2, len(members)), np.intp)
    for start_us, own, tariffs in ticks:
        buying, selling = tariffs["import_price"], tariffs["export_price"]
        count += not math.isnan(buying + selling)
        if buying < selling:
            reversed_ticks.append((start_us, buying, selling))
            continue
        has_bid, has_ask = own["bid"] != buying, own["ask"] != selling
        backward += has_bid & has_ask & (own["bid"] < own["ask"])
        forward += (has_bid | has_ask) & (own["bid"] > own["ask"])
    warnings = []
    if reversed_ticks:
        start_us, buying, selling = reversed_ticks[0]
        found = f"import_price is below export_price ({buying:g} and {selling:g})"
        if len(reversed_ticks) >= _NEARLY_ALL * count:
            _refuse(market, f"{found}, so they may be swapped")
            warnings.append("import_price is below export_price, so trade gains nothing")
        elif market.data and not market.accept_reversed_prices:
            warnings.append(f"{found} in some ticks, such as {show_time(start_us)}")
    # One member with a battery may well buy low and sell high.
    if (odd := np.flatnonzero(backward > forward)).size and not market.accept_reversed_prices:
        found = f"the bid is below the ask for {', '.join(repr(members[at]) for at in odd[:5])}"
        found += f" and {odd.size - 5:,} more" * (odd.size > 5)
        found += ", so they may be swapped. A bid is the most that a member pays"
        if odd.size > max(1, np.count_nonzero(forward > backward)):
            _refuse(market, found)
        warnings.append(found)
    return warnings


def check_local_price(market: Market, ticks: Iterable[Priced]) -> list[str]:
    """One outside the grid's two prices leaves a side worse off, which a community may intend."""
    price, judged = market.local_price, [(start_us, tariffs) for start_us, _, tariffs in ticks]
    if isinstance(price, str):
        return []
    dearest = max((t["import_price"] for _, t in judged if t["import_price"] > 0), default=0)
    if abs(price) > MOST_OF_TARIFF * dearest > 0:
        raise InputError(
            f"{market.path}: [market] local_price is {price:g} beside an import price of "
            f"{dearest:g}, so it may be in cents; give it in whole money for a kWh"
        )
    outside = (
        f"local_price is {side} {role} ({price:g} and {tariffs[role]:g}), so {who} do worse than "
        "with the grid" + (f" in ticks such as {show_time(start_us)}" if market.data else "")
        for start_us, tariffs in judged
        for side, role, who, gap in (
            ("above", "import_price", "buyers", price - tariffs["import_price"]),
            ("below", "export_price", "sellers", tariffs["export_price"] - price),
        )
        if gap > 0
    )
    return list(islice(outside, 1))


def cents_doubts(sizes: Mapping[str, Vector]) -> Iterator[Notice]:
    """`sizes` are each role's prices above 0, rising."""
    tariff = sizes["import_price"].max(initial=0)
    for role, own in sizes.items():
        below, above = own[:-1], own[1:]
        leaps = (above > np.maximum(1, _LEAP * below)) & (below >= _LEAST_BEFORE_LEAP)
        if role in TARIFFS and leaps.any():
            yield Notice(
                f"{role} is both {below[leaps][0]:g} and {above[leaps][0]:g}, with nothing "
                "between, so some of it may be in cents",
                ("cents", role),
            )
        elif own.max(initial=0) > MOST_OF_TARIFF * tariff > 0:
            yield Notice(
                f"{role} reaches {own[-1]:g} beside an import price of {tariff:g}, so it may be "
                "in cents",
                ("cents", role),
            )


def _refuse(market: Market, cause: str) -> None:
    if not market.accept_reversed_prices:
        fix = settle_with("market", "accept_reversed_prices = true")
        raise InputError(f"{market.path}: {cause}. Swap them back, unless this is meant. {fix}")
