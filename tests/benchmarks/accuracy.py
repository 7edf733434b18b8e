"""The tables of docs/large-markets.md: `python -m tests.benchmarks.accuracy`."""

import numpy as np

from fairtick.protocol.games import EnergyGame, ForecastGame
from fairtick.protocol.games.energy import orders
from fairtick.protocol.rules import Rules
from fairtick.protocol.solutions.clearing import order_book
from fairtick.protocol.solutions.fourier import plan_bands, shapley_part
from fairtick.protocol.solutions.shapley import shapley_value
from tests.benchmarks.estimators import HOMES, relative_error
from tests.large_markets import forecasts, homes, metered_quantities_kwh, settle
from tests.protocol.splits.test_fourier import CORE, MARKETS, SHAPLEY
from tests.protocol.splits.test_sampled import GAMES, rules_of

ENERGY = EnergyGame()


def series_errors(label, samples):
    figures = []
    for sample in samples:
        if not (total := ENERGY.total(sample)):
            continue
        if (size := len(sample.players)) <= 20:
            truth = shapley_value(ENERGY.table(sample))
        else:
            truth = shapley_part(plan_bands(order_book(*orders(sample)), 2.7), size).payoffs
        payoffs, _, estimate = settle(SHAPLEY, ENERGY, sample)
        error = np.abs(payoffs - truth).max()
        figures.append((error / total, estimate / total, error / estimate))
    error, estimate, ratio = np.max(figures, axis=0)
    print(
        f"{label}: {len(figures)} ticks, error {error:.0e}, estimate {estimate:.0e}, {ratio=:.2f}"
    )


def sampling_coverage(name):
    game, make, kind = GAMES[name]
    rules, rng = rules_of(2_000, kind), np.random.default_rng(0)
    errors, covered = [], []
    for market in range(20):
        sample = make(18, rng)
        truth = rules.sign * shapley_value(game.table(sample))
        for tick in range(10 * market, 10 * market + 10):
            payoffs, standard_errors, _ = settle(rules, game, sample, tick)
            errors.append(relative_error(payoffs, truth))
            covered.append(np.abs(payoffs - truth) <= 1.96 * standard_errors)
    print(f"{name}: error {np.mean(errors):.1%}, covered {np.mean(covered):.1%}")


def sampling_by_size(size):
    rules, rng, errors = Rules("forecast", "shapley", rule="sampled"), np.random.default_rng(0), []
    for tick in range(10):
        payoffs, standard_errors, _ = settle(rules, ForecastGame(), forecasts(size, rng), tick)
        errors.append(np.linalg.norm(standard_errors) / np.linalg.norm(payoffs))
    print(f"{size} forecasters: standard error {np.mean(errors):.1%}")


def sellers_part(half_hour, quantity_kwh):
    sample, selling = homes(quantity_kwh), quantity_kwh < 0
    core, shapley = (
        settle(rules, ENERGY, sample).payoffs[selling].sum() / ENERGY.total(sample)
        for rules in (CORE, SHAPLEY)
    )
    demand_kwh, supply_kwh = quantity_kwh[~selling].sum(), -quantity_kwh[selling].sum()
    print(
        f"{half_hour // 2:02}:{half_hour % 2 * 30:02}, {len(quantity_kwh)} homes: "
        f"{demand_kwh=:.1f}, {supply_kwh=:.1f}, sellers get {core=:.0%}, {shapley=:.0%}"
    )


def main():
    rng = np.random.default_rng(0)
    by_time = metered_quantities_kwh(HOMES) if HOMES.exists() else np.zeros((0, 0))
    for prices, price_rng in (("tariffs", None), ("own prices", rng)):
        small = [make(rng, size) for make in MARKETS.values() for size in range(2, 21)]
        series_errors(f"2 to 20, {prices}", (homes(market, price_rng) for market in small))
        if len(by_time):
            series_errors(f"161, {prices}", (homes(row, price_rng) for row in by_time[14:38:2]))
        series_errors(f"1,000, {prices}", [homes(rng.normal(size=1000), price_rng)])
    for name in GAMES:
        sampling_coverage(name)
    for size in (30, 100, 1000):
        sampling_by_size(size)
    for half_hour in (16, 18, 20, 24, 31) if len(by_time) else ():
        sellers_part(half_hour, by_time[half_hour])


if __name__ == "__main__":
    main()
