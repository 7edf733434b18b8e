"""Seeded games of every awkward kind, each as a table of values."""

import numpy as np

from fairtick.protocol import Sample
from fairtick.protocol.games import BilateralGame, EnergyGame, ForecastGame


def names(size):
    return tuple(f"p{player}" for player in range(size))


def membership(size):
    return (np.arange(1 << size)[:, None] >> np.arange(size) & 1).astype(bool)


def homes(quantity_kwh, bid=0.28, ask=0.06):
    size = len(quantity_kwh)
    columns = {"quantity_kwh": quantity_kwh, "bid": bid, "ask": ask}
    return Sample(names(size), {name: np.zeros(size) + value for name, value in columns.items()})


def priced_homes(rng, size):
    return homes(rng.normal(size=size), rng.uniform(0.1, 0.3, size), rng.uniform(0, 0.2, size))


def tied_homes(rng, size):
    bid, ask = rng.integers(1, 4, size) / 10, rng.integers(0, 3, size) / 10
    return homes(rng.integers(-2, 3, size) / 10, bid, ask)


def forecasts(values, observed, reward=1.0):
    columns = {"forecast": np.array(values, dtype=float)}
    return Sample(names(len(values)), columns, {"observed": observed, "reward": reward})


def _balanced_homes(rng, size):
    """Supply all but equals demand, so the clearing price hangs on the last digits."""
    quantity_kwh = rng.normal(size=size)
    quantity_kwh[0] -= quantity_kwh.sum() + 10.0 ** rng.integers(-16, -5)
    return EnergyGame().table(homes(quantity_kwh))


def _voting(rng, size):
    weights = rng.integers(1, 6, size)
    return membership(size) @ weights > weights.sum() * rng.uniform(0.4, 0.9)


def _symmetric(rng, size):
    return rng.integers(0, 5, size + 1)[membership(size).sum(axis=1)]


def _additive(rng, size):
    return membership(size) @ rng.normal(size=size)


def _barely_balanced(rng, size):
    """Half of all coalitions are tight at one point, which is not the Shapley value."""
    slack = rng.random(1 << size) * rng.integers(0, 2, 1 << size)
    slack[-1] = 0
    return _additive(rng, size) - slack


def _with_noise(make):
    """Ties broken at about the solvers' tolerances, where cycling would start."""
    return lambda rng, n: make(rng, n) + rng.normal(size=1 << n) * 10.0 ** rng.integers(-15, -6)


_KINDS = {
    "tariff": lambda rng, n: EnergyGame().table(homes(rng.normal(size=n).round(3))),
    "own prices": lambda rng, n: EnergyGame().table(priced_homes(rng, n)),
    "tied prices": lambda rng, n: EnergyGame().table(tied_homes(rng, n)),
    "balanced": _balanced_homes,
    "uneven": lambda rng, n: EnergyGame().table(
        homes(rng.normal(size=n) * 10.0 ** rng.integers(-9, 3, n))
    ),
    "bilateral": lambda rng, n: BilateralGame().table(priced_homes(rng, n)),
    "forecast": lambda rng, n: ForecastGame().table(forecasts(rng.random(n), rng.random())),
    "tied forecast": lambda rng, n: ForecastGame().table(forecasts(rng.random(n).round(1), 0.5)),
    "random": lambda rng, n: rng.normal(size=1 << n),
    "growing": lambda rng, n: rng.random(1 << n) * membership(n).sum(axis=1),
    "integer": lambda rng, n: rng.integers(0, 4, 1 << n),
    "convex": lambda rng, n: (membership(n) @ rng.random(n)) ** 2,
    "airport": lambda rng, n: -(membership(n) * rng.integers(1, 5, n)).max(axis=1),
    "voting": _voting,
    "symmetric": _symmetric,
    "additive": _additive,
    "barely balanced": _barely_balanced,
    "large and additive": lambda rng, n: 1e6 * _additive(rng, n) + rng.random(1 << n),
    "noisy voting": _with_noise(_voting),
    "noisy symmetric": _with_noise(_symmetric),
    "noisy additive": _with_noise(_additive),
    "noisy barely balanced": _with_noise(_barely_balanced),
    "noisy tied prices": _with_noise(lambda rng, n: EnergyGame().table(tied_homes(rng, n))),
}
KINDS = tuple(_KINDS)


def synthetic_table(kind, size, seed):
    table = np.array(_KINDS[kind](np.random.default_rng([seed, size]), size), dtype=float)
    table[0] = 0
    return table
