"""A market of one-to-one contracts: a coalition is worth the best matching inside it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..sample import Sample, Vector
from .game import Game

Indices = NDArray[np.intp]

# A preference is a modest premium or discount on a bid; anything past this is a slip.
_LARGEST_FACTOR = 1e6


class BilateralGame(Game):
    """A pair is worth max(0, preference × bid − ask) × min(demand, supply)."""

    columns = ("quantity_kwh", "bid", "ask")
    subject = "meters"
    market_keys = (
        "import_price",
        "export_price",
        "prices",
        "tariffs",
        "accept_reversed_prices",
        "preferences",
    )
    trades = matches_pairs = True

    def __init__(self, preferences: Sequence[Sequence[Any]] = ()) -> None:
        """Each preference is [buyer, seller, factor]; other pairs have the factor 1."""
        self._factors: dict[tuple[str, str], float] = {}
        if not isinstance(preferences, list | tuple):
            raise InputError("preferences must be a list of [buyer, seller, factor]")
        for number, entry in enumerate(preferences, 1):
            match entry:
                case [str(buyer), str(seller), int(factor) | float(factor)] if (
                    not isinstance(factor, bool) and 0 <= factor <= _LARGEST_FACTOR
                ):
                    if (buyer, seller) in self._factors:
                        raise InputError(f"preference {number} repeats {buyer!r} and {seller!r}")
                    self._factors[buyer, seller] = float(factor)
                case _:
                    raise InputError(
                        f"preference {number} must be [buyer, seller, factor], with a factor "
                        f"from 0 to {_LARGEST_FACTOR:,.0f}, not {entry!r:.80}"
                    )

    def pair_values(self, sample: Sample) -> tuple[Indices, Indices, Vector]:
        """The buyers' indices, the sellers' indices, and what each such pair is worth."""
        quantity_kwh = sample.columns["quantity_kwh"]
        buyers, sellers = np.flatnonzero(quantity_kwh > 0), np.flatnonzero(quantity_kwh < 0)
        factors = np.ones((len(buyers), len(sellers)))
        if self._factors:
            rows = {sample.players[player]: row for row, player in enumerate(buyers)}
            columns = {sample.players[player]: column for column, player in enumerate(sellers)}
            for (buyer, seller), factor in self._factors.items():
                if buyer in rows and seller in columns:
                    factors[rows[buyer], columns[seller]] = factor
        margin = factors * sample.columns["bid"][buyers, None] - sample.columns["ask"][sellers]
        volume_kwh = np.minimum(quantity_kwh[buyers, None], -quantity_kwh[sellers])
        return buyers, sellers, np.maximum(margin, 0) * volume_kwh

    def value(self, sample: Sample, coalition: Indices) -> float:
        membership = np.zeros((1, len(sample.players)), np.bool_)
        membership[0, coalition] = True
        return float(self.values(sample, membership)[0])

    def values(self, sample: Sample, membership: NDArray[np.bool_]) -> Vector:
        buyers, sellers, pairs = self.pair_values(sample)
        worth = np.zeros(len(membership))
        for row, inside in enumerate(membership):
            among = pairs[inside[buyers]][:, inside[sellers]]
            worth[row] = among[_matching(among)].sum()
        return worth

    def table(self, sample: Sample) -> Vector:
        """By doubling: each new player stays single, or pairs with one who came before."""
        size = len(sample.players)
        buyers, sellers, pairs = self.pair_values(sample)
        gains = np.zeros((size, size))
        gains[np.ix_(buyers, sellers)] = pairs
        gains = gains + gains.T
        table = np.zeros(1 << size)
        for player in range(size):
            before, after = table[: 1 << player], table[1 << player : 2 << player]
            after[:] = before
            for partner in np.flatnonzero(gains[player, :player]).tolist():
                paired = after.reshape(-1, 2, 1 << partner)[:, 1]
                rest = before.reshape(-1, 2, 1 << partner)[:, 0]
                np.maximum(paired, rest + gains[player, partner], out=paired)
        return table

    def facts(self, sample: Sample) -> dict[str, float]:
        return {"traded_kwh": float(np.maximum(self.local_trade_kwh(sample), 0).sum())}

    def local_trade(self, sample: Sample) -> tuple[Vector, Vector]:
        trade_kwh = self.local_trade_kwh(sample)
        worth = trade_kwh * sample.columns["ask"]
        # A preference scales a bid, so a buyer's worth depends on its partner: it is the pair's
        # surplus plus the seller's ask for the energy.
        buyers, sellers, pairs = self.pair_values(sample)
        rows, columns = _matching(pairs)
        worth[buyers[rows]] = pairs[rows, columns] - worth[sellers[columns]]
        return trade_kwh, worth

    def local_trade_kwh(self, sample: Sample) -> Vector:
        """What each player buys (positive) or sells under one best matching."""
        buyers, sellers, pairs = self.pair_values(sample)
        rows, columns = _matching(pairs)
        buyers, sellers = buyers[rows], sellers[columns]
        quantity_kwh = sample.columns["quantity_kwh"]
        trade_kwh = np.zeros(len(quantity_kwh))
        trade_kwh[buyers] = np.minimum(quantity_kwh[buyers], -quantity_kwh[sellers])
        trade_kwh[sellers] = -trade_kwh[buyers]
        return trade_kwh


def _matching(pairs: Vector) -> tuple[Indices, Indices]:
    """The rows and columns of a best matching, less the pairs that gain nothing."""
    if not pairs.any():
        return np.zeros(0, np.intp), np.zeros(0, np.intp)
    from scipy.optimize import linear_sum_assignment

    rows, columns = linear_sum_assignment(pairs, maximize=True)
    gaining = pairs[rows, columns] > 0
    return rows[gaining], columns[gaining]
