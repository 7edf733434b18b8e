"""The Shapley value past a table: our error beside that of other estimators.

An error is the Euclidean distance from the true payoffs over their length, averaged over cases.
"""

import importlib.util
import time
import warnings
from functools import partial

import numpy as np

from fairtick.protocol.games import EnergyGame, ForecastGame
from fairtick.protocol.games.energy import orders
from fairtick.protocol.rules import Rules
from fairtick.protocol.solutions.clearing import order_book
from fairtick.protocol.solutions.fourier import plan_bands, shapley_part
from fairtick.protocol.solutions.shapley import shapley_value
from tests.benchmarks.rows import Row, best_times_s, duration_text
from tests.large_markets import forecasts, homes, metered_quantities_kwh, settle
from tests.support import ROOT

HOMES = ROOT.parent / "shared" / "data" / "homes_ausgrid.csv"
# 08:00, 10:00, 12:00, 14:00 and 16:00 on the first day.
HALF_HOURS = (16, 20, 24, 28, 32)
FORECASTERS = 20
SEEDS = range(6)
PERMUTATIONS_A_STEP = 100


def measure() -> list[Row]:
    rows = [fourier_row()]
    if importlib.util.find_spec("shapiq") is None:
        warnings.warn("shapiq is not installed, so its rows are left out", stacklevel=2)
        return rows
    return rows + [sampling_row(evaluations) for evaluations in (2_000, 20_000)]


def fourier_row() -> Row:
    if HOMES.exists():
        kind, markets = "real", metered_quantities_kwh(HOMES)[list(HALF_HOURS)]
    else:
        kind, markets = "synthetic", np.random.default_rng(0).normal(0.05, 0.3, (5, 161))
    rules, game = Rules("energy", "shapley", rule="fourier"), EnergyGame()
    ours, theirs, times_s = [], [], []
    for seed, quantity_kwh in enumerate(markets):
        sample = homes(quantity_kwh)
        bands = plan_bands(order_book(*orders(sample)), refinement=8)
        truth = shapley_part(bands, len(quantity_kwh)).payoffs
        times_s += best_times_s(partial(settle, rules, game, sample), repeats=3)
        ours.append(relative_error(settle(rules, game, sample).payoffs, truth))
        theirs.append(relative_error(by_permutations(sample, times_s[-1], seed), truth))
        if theirs[-1] > 0.1:
            raise AssertionError("the series and the permutations do not agree")
    return error_row(
        f"Energy Shapley value, {markets.shape[1]} {kind} homes",
        f"permutation sampling, given the same {duration_text(np.mean(times_s))}",
        np.mean(ours),
        np.mean(theirs),
    )


def by_permutations(sample, time_s, seed):
    """Mean marginal contributions under one tariff, each order also taken backwards."""
    quantity_kwh, price = orders(sample)
    rng, size = np.random.default_rng(seed), len(quantity_kwh)
    players = np.tile(np.arange(size), (PERMUTATIONS_A_STEP, 1))
    summed_kwh, count = np.zeros(size), 0
    until_s = time.perf_counter() + time_s
    while time.perf_counter() < until_s:
        forwards = rng.permuted(players, axis=1)
        order = np.concatenate([forwards, forwards[:, ::-1]])
        imbalance_kwh = np.abs(quantity_kwh[order].cumsum(axis=1))
        added_kwh = np.diff(imbalance_kwh, axis=1, prepend=0)
        summed_kwh += np.bincount(order.ravel(), added_kwh.ravel())
        count += len(order)
    return np.ptp(price) * (np.abs(quantity_kwh) - summed_kwh / count) / 2


def sampling_row(evaluations: int) -> Row:
    rules = Rules("forecast", "shapley", rule="sampled", evaluations=evaluations)
    ours, theirs = [], {}
    for seed in SEEDS:
        sample, game = forecasts(FORECASTERS, np.random.default_rng(seed)), CountedForecasts()
        truth = shapley_value(game.table(sample))
        ours.append(relative_error(settle(rules, game, sample, tick=seed).payoffs, truth))
        if game.evaluations > evaluations:
            raise AssertionError(f"{game.evaluations} evaluations were used, not {evaluations}")
        for name, payoffs in by_shapiq(sample, evaluations, seed):
            theirs.setdefault(name, []).append(relative_error(payoffs, truth))
    best = min(theirs, key=lambda name: np.mean(theirs[name]))
    return error_row(
        f"Sampled Shapley value, {FORECASTERS} synthetic forecasters, {evaluations:,} evaluations",
        f"shapiq's best of {len(theirs)}: {best}",
        np.mean(ours),
        np.mean(theirs[best]),
    )


class CountedForecasts(ForecastGame):
    evaluations = 0

    def value(self, sample, coalition):
        self.evaluations += 1
        return super().value(sample, coalition)

    def values(self, sample, membership):
        self.evaluations += len(membership)
        return super().values(sample, membership)


def by_shapiq(sample, evaluations, seed):
    """Each dense estimator's name and payoffs.

    The jump from v(∅) = 0 to about 1 is noise to shapiq's regressions. So every estimator is given
    the game less v(N), but for the empty coalition, and v(N)/n is added back to each payoff.
    """
    from shapiq import approximator

    game = ForecastGame()
    total = game.total(sample)

    def values(membership):
        membership = np.atleast_2d(membership).astype(np.bool_)
        return game.values(sample, membership) - total * membership.any(axis=1)

    for name, options in (
        ("KernelSHAP", {"pairing_trick": True}),
        ("UnbiasedKernelSHAP", {"pairing_trick": True}),
        ("kADDSHAP", {"pairing_trick": True, "max_order": 2}),
        ("SVARM", {}),
        ("StratifiedSamplingSV", {}),
        ("OwenSamplingSV", {}),
        ("PermutationSamplingSV", {}),
    ):
        estimator = getattr(approximator, name)(n=FORECASTERS, random_state=seed, **options)
        estimate = estimator.approximate(evaluations, values)
        yield name, np.array([estimate[(i,)] for i in range(FORECASTERS)]) + total / FORECASTERS


def relative_error(payoffs, truth):
    return float(np.linalg.norm(payoffs - truth) / np.linalg.norm(truth))


def error_row(work, beside, ours, theirs):
    ours_text, theirs_text = (f"{error:.2g} relative error" for error in (ours, theirs))
    return Row(work, beside, ours_text, theirs_text, float(theirs / ours))
