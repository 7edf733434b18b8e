"""Prices that are each well formed, and together show a mistake."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from ....protocol.errors import InputError
from ....protocol.sample import Vector
from ...market.market import Market
from ..errors import settle_with
from ..times.clock import show_time

# A spot price may pass a fixed import price for days, and hardly for a whole run.
_NEARLY_ALL = 0.9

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


def _refuse(market: Market, cause: str) -> None:
    if not market.accept_reversed_prices:
        fix = settle_with("market", "accept_reversed_prices = true")
        raise InputError(f"{market.path}: {cause}. Swap them back, unless this is meant. {fix}")
