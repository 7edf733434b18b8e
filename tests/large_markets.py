"""Seeded markets of any size, and the peers' route to their payoffs, for tests and benchmarks."""

import csv
from collections import defaultdict

import numpy as np

from fairtick.protocol.sample import Sample
from fairtick.protocol.splits import split_tick

IMPORT_PRICE, EXPORT_PRICE = 0.28, 0.06


def sample_of(shared=None, **columns):
    columns = {name: np.array(column, np.float64) for name, column in columns.items()}
    size = len(next(iter(columns.values())))
    return Sample(tuple(f"m{player}" for player in range(size)), columns, shared or {})


def homes(quantity_kwh, price_rng=None):
    """At the grid's tariffs, or with each member's own bid and ask if given a generator."""
    size = len(quantity_kwh)
    bid, ask = np.full(size, IMPORT_PRICE), np.full(size, EXPORT_PRICE)
    if price_rng is not None:
        bid, ask = price_rng.uniform(0.10, 0.30, size), price_rng.uniform(0.04, 0.20, size)
    return sample_of(quantity_kwh=quantity_kwh, bid=bid, ask=ask)


def forecasts(size, rng):
    return sample_of({"observed": rng.uniform()}, forecast=rng.uniform(size=size))


def metered_quantities_kwh(path):
    """Times × homes, from a clean file of loads and PV."""
    by_time = defaultdict(list)
    with path.open(newline="") as lines:
        for row in csv.DictReader(lines):
            by_time[row["time"]].append(float(row["load_kwh"]) - float(row["pv_kwh"]))
    return np.array(list(by_time.values()))


def settle(rules, game, sample, tick=0):
    """What every peer gets: all shares, summed and finished."""
    split = split_tick(rules, game, sample, tick)
    return split.finish(sum(split.share(player) for player in range(split.size)))
