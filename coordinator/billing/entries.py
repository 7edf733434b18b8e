"""From one tick's payoffs to the money that changes hands. docs/bills.md derives it.

An energy payoff is a surplus, not a payment: it is what a member's local trade is worth at the
member's own bid or ask, less what the member pays for it. So the payment is that worth less the
payoff. The worths add up to v(N), as the payoffs do, and so the payments add up to zero.
"""

import math

import numpy as np

from ...protocol.errors import RunError
from ...protocol.games import BilateralGame, EnergyGame, load_game
from ...protocol.games.energy import orders
from ...protocol.rules import Rules
from ...protocol.sample import Sample, Vector
from ..ledger.records import Settlement

TRADING_GAMES = ("energy", "bilateral")
ENERGY_COLUMNS = ("bought_local_kwh", "sold_local_kwh", "bought_grid_kwh", "sold_grid_kwh")

Entries = dict[str, Vector]
"""One figure for each player under each name; NaN where a tariff is needed and not known."""

# Far above rounding in a sum of payoffs, and far below a cent in any real bill.
_TOLERANCE = 1e-9


class Bookkeeper:
    """It never loads a user's own game, so bills need nothing but the ledger."""

    def __init__(self, rules: Rules) -> None:
        self._name = rules.game
        self._game = load_game(rules) if rules.game in TRADING_GAMES else None

    def entries(self, sample: Sample, settlement: Settlement) -> Entries:
        payoffs = np.array([settlement.payoffs.get(player, math.nan) for player in sample.players])
        entries = {"payoff": payoffs}
        _check_balance(settlement, payoffs, np.array([settlement.value]))
        if isinstance(self._game, EnergyGame | BilateralGame):
            local_kwh, worth = _local_trade(self._game, sample, settlement)
            _check_balance(settlement, payoffs, worth)
            grid_kwh = sample.columns["quantity_kwh"] - local_kwh
            flows_kwh = np.maximum([local_kwh, -local_kwh, grid_kwh, -grid_kwh], 0)
            entries |= zip(ENERGY_COLUMNS, flows_kwh, strict=True)
            entries["due_to_community"] = worth - payoffs
            entries["due_to_grid"] = _at_tariffs(grid_kwh, sample)
            entries["own_price_margin"] = _at_tariffs(local_kwh, sample) - worth
        elif self._name == "forecast":
            entries["error"] = np.abs(sample.columns["forecast"] - sample.shared["observed"])
        elif sample.table is not None:
            entries["alone"] = sample.table[1 << np.arange(len(payoffs))]
        return entries


def _local_trade(
    game: EnergyGame | BilateralGame, sample: Sample, settlement: Settlement
) -> tuple[Vector, Vector]:
    """What each player buys (positive) or sells locally, and its worth at its own price."""
    if settlement.value == 0:
        return np.zeros(len(sample.players)), np.zeros(len(sample.players))
    local_kwh = game.local_trade_kwh(sample)
    worth = local_kwh * orders(sample)[1]
    if isinstance(game, BilateralGame):
        from scipy.optimize import linear_sum_assignment

        # A preference scales a bid, so a buyer's worth depends on its partner: it is the pair's
        # surplus plus the seller's ask for the energy.
        buyers, sellers, pairs = game.pair_values(sample)
        for row, column in zip(*linear_sum_assignment(pairs, maximize=True), strict=True):
            if pairs[row, column] > 0:
                worth[buyers[row]] = pairs[row, column] - worth[sellers[column]]
    return local_kwh, worth


def _at_tariffs(energy_kwh: Vector, sample: Sample) -> Vector:
    """What the grid charges for energy bought (positive) or sold."""
    import_price = sample.shared.get("import_price", math.nan)
    export_price = sample.shared.get("export_price", math.nan)
    return np.where(
        energy_kwh == 0, 0, energy_kwh * np.where(energy_kwh > 0, import_price, export_price)
    )


def _check_balance(settlement: Settlement, payoffs: Vector, worth: Vector) -> None:
    paid, created = payoffs.sum(), worth.sum()
    if not abs(paid - created) <= _TOLERANCE * (1 + np.abs(payoffs).sum() + np.abs(worth).sum()):
        raise RunError(
            f"tick {settlement.tick} pays out {paid:.10g} but is worth {created:.10g}, so bills "
            "would not balance; `fairtick audit` shows what is wrong with the ledger"
        )
