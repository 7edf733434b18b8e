"""The errors and sizes of the sealed Shapley series, for docs/large-markets.md."""

import numpy as np

from fairtick.protocol.solutions.shapley import shapley_value
from fairtick.protocol.splits.one_tariff import shares_by_kind
from tests.benchmarks.estimators import HOMES
from tests.large_markets import metered_quantities_kwh
from tests.protocol.splits.exact_shapley import by_convolution, by_counting
from tests.protocol.splits.test_sealed_rules import (
    GAME,
    MARGIN,
    MARKETS,
    cut,
    market,
    public_shapley,
    sealed,
    synthetic_kwh,
)


def between(rng, low, high):
    return low * (high / low) ** rng.random()


def near(rng, number):
    return number * (1 + between(rng, 1e-4, 0.1) * rng.normal())


# Three kinds of member: what each kind holds together, and how many share it.
def farm(rng):
    return [-1, rng.normal(0, 0.1), between(rng, 0.5, 10)], [between(rng, 1, 4), 1, 99_990]


def lattice(rng):
    counts = np.floor([between(rng, 1, 7), between(rng, 1, 1000), between(rng, 1, 20)])
    return counts * [-1, near(rng, rng.choice([0.5, 1, 2])), near(rng, rng.choice([-1, 1]))], counts


def giants(rng):
    count, dust = int(between(rng, 1, 30)), rng.choice([-1, 1]) * between(rng, 1e-4, 1)
    return [-1, near(rng, count), dust], [1, count, between(rng, 1, 3000)]


def searched_error(make, rng):
    """The worst of many markets, and then of small changes to that one."""

    def error(amounts, counts):
        quantities = cut(amounts / counts, counts)
        return np.abs(shares_by_kind(quantities, counts) - by_counting(quantities, counts)).max()

    drawn = [(np.array(a), np.array(c, int)) for a, c in (make(rng) for _ in range(400))]
    amounts, counts = max(drawn, key=lambda one: error(*one))
    worst = error(amounts, counts)
    for _ in range(200):
        changed = np.array([near(rng, amount) for amount in amounts])
        if (found := error(changed, counts)) > worst:
            worst, amounts = found, changed
    return worst


def by_table(sample):
    return shapley_value(GAME.table(sample))


def by_units(sample):
    units = sample.columns["quantity_kwh"]
    kinds, kind, counts = np.unique(units, return_inverse=True, return_counts=True)
    return MARGIN * by_convolution(kinds, counts)[kind]


def row(label, markets, judge):
    figures = []
    for quantity_kwh in markets:
        split = sealed("shapley", sample := market(quantity_kwh))
        if split.total:
            errors = np.abs(split.answer - judge(sample))
            # The table's own rounding would swamp a residue.
            most = MARGIN * np.maximum(np.abs(quantity_kwh), 1e-3)
            size = len(split.totals[2].figures)
            figures.append((errors.max() / split.total, (errors / most).max(), size))
    error, own, largest = np.max(figures, axis=0)
    sizes = f"{np.median(figures, axis=0)[2]:,.0f} | {largest:,.0f}"
    return f"| {label} | {len(figures)} | {error:.0e} | {own:.0e} | {sizes} |"


def table():
    rng = np.random.default_rng(0)
    yield "| Members | Ticks | Error, of v(N) | Error, of own trade | Median figures | Most |"
    yield "|---|---|---|---|---|---|"
    extreme = (make(rng, size) for make in MARKETS.values() for size in [*range(2, 19)] * 2)
    yield row("2 to 18, synthetic, mostly extreme", extreme, by_table)
    if HOMES.exists():
        by_time = metered_quantities_kwh(HOMES)
        few = (rng.choice(tick, rng.integers(6, 21), replace=False) for tick in by_time)
        yield row("6 to 20 Sydney homes", few, by_table)
        yield row("161 Sydney homes", by_time[::3], public_shapley)
        for size in (1_000, 10_000):
            drawn = (np.round(10 * rng.choice(tick, size)) for tick in by_time[14:38:2])
            yield row(f"{size:,} drawn from those", drawn, by_units)
    units = (np.round(4 * synthetic_kwh(rng, 100_000, sun)) for sun in (0.4, 0.98, 2.5))
    yield row("100,000, synthetic", units, by_units)
    yield ""
    for make in (farm, lattice, giants):
        yield f"Worst {make.__name__} found: {searched_error(make, rng):.0e} of v(N)"
