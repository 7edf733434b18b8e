"""An energy market's order book, its clearing prices, and the core points that they give.

At a price λ a member with quantity q and limit p gains max(0, q·(p − λ)). No coalition can do
better than the sum of its members' gains, at any λ, and at a clearing price the gains add up to
v(N). So the gains at a clearing price are in the core (Owen, On the core of linear production
games, 1975).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..sample import Vector

# Demand and supply that differ by less than this part are equal but for rounding, as 0.1 + 0.2
# and 0.3 are.
BALANCE_TOLERANCE = 1e-12


class Book(NamedTuple):
    """Who could trade across each gap between neighbouring prices, cheapest gap first.

    v(N) = Σ width × min(demand, supply), and likewise within any coalition. Only gaps with a
    buyer above and a seller below are listed, and only members who could trade across one.
    """

    buyers: NDArray[np.intp]
    """Highest bid first."""
    sellers: NDArray[np.intp]
    """Lowest ask first."""
    bids_kwh: Vector
    """What each of `buyers` would buy; `offers_kwh` likewise, and also positive."""
    offers_kwh: Vector
    prices: Vector
    """The gaps' ends: one more than there are gaps."""
    buyer_counts: NDArray[np.intp]
    """For each gap, how many of `buyers` bid at or above it; `seller_counts` likewise."""
    seller_counts: NDArray[np.intp]
    demand_kwh: Vector
    supply_kwh: Vector


def order_book(quantity_kwh: Vector, price: Vector) -> Book:
    lowest_ask = price[quantity_kwh < 0].min(initial=np.inf)
    highest_bid = price[quantity_kwh > 0].max(initial=-np.inf)
    buyers = np.flatnonzero((quantity_kwh > 0) & (price > lowest_ask))
    sellers = np.flatnonzero((quantity_kwh < 0) & (price < highest_bid))
    buyers = buyers[np.argsort(-price[buyers], kind="stable")]
    sellers = sellers[np.argsort(price[sellers], kind="stable")]
    prices = np.array(sorted({*price[buyers].tolist(), *price[sellers].tolist()}))
    buyer_counts = np.searchsorted(-price[buyers], -prices[1:], side="right")
    seller_counts = np.searchsorted(price[sellers], prices[:-1], side="right")
    bids_kwh, offers_kwh = quantity_kwh[buyers], -quantity_kwh[sellers]
    return Book(
        buyers=buyers,
        sellers=sellers,
        bids_kwh=bids_kwh,
        offers_kwh=offers_kwh,
        prices=prices,
        buyer_counts=buyer_counts,
        seller_counts=seller_counts,
        demand_kwh=bids_kwh.cumsum()[buyer_counts - 1],
        supply_kwh=offers_kwh.cumsum()[seller_counts - 1],
    )


def clearing_prices(book: Book) -> tuple[float, float]:
    """The lowest and the highest price at which the market clears. The book must have a gap."""
    unmet = (book.demand_kwh - book.supply_kwh) / (book.demand_kwh + book.supply_kwh)
    gap = int(np.abs(unmet).argmin())
    if abs(unmet[gap]) <= BALANCE_TOLERANCE:
        return float(book.prices[gap]), float(book.prices[gap + 1])
    price = float(book.prices[np.count_nonzero(unmet > 0)])
    return price, price


def gains(quantity_kwh: Vector, price: Vector, clearing_price: float) -> Vector:
    return np.maximum(quantity_kwh * (price - clearing_price), 0.0) + 0.0  # never −0.0


def nearest_gains(
    quantity_kwh: Vector, price: Vector, lowest: float, highest: float, target: Vector
) -> Vector:
    """The gains nearest `target` among clearing prices, along which they move in a line."""
    start = gains(quantity_kwh, price, lowest)
    step = gains(quantity_kwh, price, highest) - start
    if not step.any():
        return start
    direction = step / np.abs(step).max()
    return start + step * np.clip((target - start) @ direction / (step @ direction), 0.0, 1.0)


def excess_bound(quantity_kwh: Vector, price: Vector, payoffs: Vector) -> float:
    """No coalition could gain more than this by leaving. At 0 it proves the payoffs stable.

    The bound is min over λ of Σ max(0, gain(λ) − payoff). A member paid x has something to gain
    only past a limit worse than its own by x/|q|, so this is the welfare of a market with those
    limits, plus any negative payoffs.
    """
    paid = np.maximum(payoffs, 0.0)
    worse = price - paid / np.where(quantity_kwh == 0, 1.0, quantity_kwh)
    book = order_book(quantity_kwh, worse)
    welfare = np.diff(book.prices) @ np.minimum(book.demand_kwh, book.supply_kwh)
    return float(welfare + (paid - payoffs).sum())


def price_rounding(quantity_kwh: Vector, price: Vector, payoffs: Vector) -> float:
    """How much of `excess_bound` may come from rounding the limits of those who are paid."""
    return float(1e-15 * np.abs(quantity_kwh * price)[payoffs > 0].sum())
