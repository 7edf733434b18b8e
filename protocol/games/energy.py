"""The paper's local electricity market: a coalition is worth the best trade inside it.

The paper states that as a linear programme. Its dual has one variable, the price λ, so with q a
member's load less its PV and p its bid or ask, v(S) = min over λ of Σ_S max(0, q·(p − λ)), and the
least is reached at one of the members' own prices.
"""

import numpy as np
from numpy.typing import NDArray

from ..sample import Sample, Vector
from ..solutions.coalitions import all_rows
from .game import Game

TARIFFS = {"bid": "import_price", "ask": "export_price"}
"""What a member's price is, unless it has one of its own."""

# How many values are worked on at once, so that they stay in the processor's cache.
_BLOCK_VALUES = 1 << 15


class EnergyGame(Game):
    columns = ("quantity_kwh", "bid", "ask")
    subject = "meters"
    market_keys = (
        "import_price",
        "export_price",
        "prices",
        "tariffs",
        "accept_reversed_prices",
        "local_price",
    )
    trades = clears_at_one_price = True

    def value(self, sample: Sample, coalition: NDArray[np.intp]) -> float:
        quantity_kwh, price = orders(sample)
        prices, crossing_kwh = _crossings(quantity_kwh[coalition], price[coalition])
        return float(np.diff(prices) @ crossing_kwh)

    def values(self, sample: Sample, membership: NDArray[np.bool_]) -> Vector:
        surplus = _surpluses(sample)
        worth = np.empty(len(membership))
        step = max(1, 8 * _BLOCK_VALUES // max(surplus.shape))
        for start in range(0, len(membership), step):
            worth[start : start + step] = (surplus @ membership[start : start + step].T).min(axis=0)
        return worth

    def table(self, sample: Sample) -> Vector:
        surplus = _surpluses(sample)
        size = len(sample.players)
        lower = size // 2
        by_column = surplus[:, :lower] @ all_rows(lower).T
        by_row = surplus[:, lower:] @ all_rows(size - lower).T
        table = np.full((by_row.shape[1], by_column.shape[1]), np.inf)
        step = max(1, _BLOCK_VALUES >> lower)
        for start in range(0, len(table), step):
            block = table[start : start + step]
            for rows, columns in zip(by_row[:, start : start + step], by_column, strict=True):
                np.minimum(block, rows[:, None] + columns, out=block)
        return table.ravel()

    def facts(self, sample: Sample) -> dict[str, float]:
        return {"traded_kwh": _volume_kwh(*orders(sample))}

    def local_trade(self, sample: Sample) -> tuple[Vector, Vector]:
        trade_kwh = self.local_trade_kwh(sample)
        return trade_kwh, trade_kwh * orders(sample)[1]

    def local_trade_kwh(self, sample: Sample) -> Vector:
        """What each player buys (positive) or sells locally, pro rata among equal prices."""
        quantity_kwh, price = orders(sample)
        volume_kwh = _volume_kwh(quantity_kwh, price)
        bought_kwh = _fill(np.maximum(quantity_kwh, 0), -price, volume_kwh)
        sold_kwh = _fill(np.maximum(-quantity_kwh, 0), price, volume_kwh)
        return bought_kwh - sold_kwh


def orders(sample: Sample) -> tuple[Vector, Vector]:
    """Each player's quantity, and its price: the bid if it buys, and otherwise the ask."""
    quantity_kwh = sample.columns["quantity_kwh"]
    return quantity_kwh, np.where(quantity_kwh > 0, sample.columns["bid"], sample.columns["ask"])


def _surpluses(sample: Sample) -> Vector:
    """Prices × players: each player's gain at each price at which some coalition may clear."""
    quantity_kwh, price = orders(sample)
    lowest_ask = price[quantity_kwh < 0].min(initial=np.inf)
    highest_bid = price[quantity_kwh > 0].max(initial=-np.inf)
    if lowest_ask >= highest_bid:
        return np.zeros((1, len(price)))
    useful = (quantity_kwh != 0) & (lowest_ask <= price) & (price <= highest_bid)
    prices = np.array(sorted(set(price[useful].tolist())))
    return np.maximum(quantity_kwh * (price - prices[:, None]), 0)


def _crossings(quantity_kwh: Vector, price: Vector) -> tuple[Vector, Vector]:
    """The prices in rising order, and the energy sold from below each gap to above it."""
    order = np.argsort(price)
    ranked_kwh = quantity_kwh[order]
    supply_kwh = np.maximum(-ranked_kwh, 0).cumsum()
    demand_kwh = np.maximum(ranked_kwh[::-1], 0).cumsum()[::-1]
    return price[order], np.minimum(supply_kwh[:-1], demand_kwh[1:])


def _volume_kwh(quantity_kwh: Vector, price: Vector) -> float:
    prices, crossing_kwh = _crossings(quantity_kwh, price)
    return float(crossing_kwh[np.diff(prices) > 0].max(initial=0.0))


def _fill(offered_kwh: Vector, rank: Vector, volume_kwh: float) -> Vector:
    """Share out a volume among offers, the lowest rank first."""
    _, level = np.unique(rank, return_inverse=True)
    level_kwh = np.bincount(level, offered_kwh)
    ahead_kwh = np.concatenate([[0.0], level_kwh.cumsum()[:-1]])
    filled_kwh = np.clip(volume_kwh - ahead_kwh, 0, level_kwh)
    return offered_kwh * (filled_kwh / np.where(level_kwh > 0, level_kwh, 1))[level]
