"""Markets made in memory, and a simulator to run them in."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from fairtick.coordinator.data.feeds.feed import Feed
from fairtick.coordinator.ledger.records import Reading
from fairtick.coordinator.market.market import Market
from fairtick.coordinator.market.opening import OpenMarket
from fairtick.coordinator.startup import open_ledger
from fairtick.coordinator.ticks.schedule import Timing
from fairtick.deploy.simulator import Simulation
from fairtick.protocol import Network, Rules, Sample, Tracking
from fairtick.protocol.games import load_game
from fairtick.protocol.splits.choice import choose_rule

START = datetime(2025, 6, 1, tzinfo=UTC)


def list_feed(members, samples):
    times = (START + timedelta(minutes=5 * number) for number in range(len(samples)))
    pairs = zip(times, samples, strict=True)
    return Feed(members, [Reading(time, one, "" if one else "no data") for time, one in pairs])


def samples_of(opened):
    return [reading.sample for reading in opened.feed]


def names(count):
    return tuple(f"m{i}" for i in range(count))


def random_sample(game, players, rng, one_tariff=False):
    """Half of the samples are coarse, so that ties and zeros are common."""
    size = len(players)
    places = 1 if rng.random() < 0.5 else 9
    if game == "forecast":
        shared = {"observed": round(rng.random(), places), "reward": 10.0, "capacity": 1.0}
        return Sample(players, {"forecast": rng.random(size).round(places)}, shared)
    if game == "table":
        sizes = np.bitwise_count(np.arange(1 << size))
        table = rng.random(1 << size) * sizes ** rng.choice([0.5, 1.0, 2.0])
        return Sample(players, table=table.round(places))
    own_prices = rng.random() < 0.5 and not one_tariff
    columns = {
        "quantity_kwh": rng.normal(0.2, 1, size).round(places),
        "bid": (0.3 - own_prices * rng.random(size) / 5).round(places),
        "ask": (0.1 + own_prices * rng.random(size) / 5).round(places),
    }
    return Sample(players, columns, {"import_price": 0.3, "export_price": 0.1})


def make_market(
    game="energy",
    solution="core",
    members=4,
    ticks=6,
    *,
    samples=None,
    seed=0,
    kind="value",
    rule=None,
    network=None,
    timing=None,
    sealed=False,
    **tracking,
):
    members = names(members) if isinstance(members, int) else tuple(members)
    rng = np.random.default_rng(seed)
    if samples is None:
        samples = [random_sample(game, members, rng, sealed) for _ in range(ticks)]
    settings = {"game": game, "solution": solution, "kind": kind, "tracking": Tracking(**tracking)}
    settings |= {"privacy": "sealed"} if sealed else {}
    rules = Rules(**settings, rule=choose_rule(Rules(**settings), len(members), rule))
    market = Market(
        Path("market.toml"),
        rules,
        Path("data.csv"),
        members,
        network=network or Network(),
        timing=timing or Timing(),
    )
    return OpenMarket(market, load_game(rules), list_feed(members, samples))


def simulate(opened, faults=None, seed=0, *, ledger=None, tap=None):
    """Run to the end, and give the simulation; its ledger is `coordinator.ledger`."""
    simulation = Simulation(opened, ledger or open_ledger(opened, None), faults, seed)
    simulation.tap = tap
    simulation.run()
    return simulation


def payoff_matrix(ledger):
    return np.array([list(settlement.payoffs.values()) for settlement in ledger.settlements()])


def rounding_otherwise(splitter, job):
    """A peer's `splitter` on other hardware: about half of its figures are one bit off."""

    def nudged(figures):
        return np.where(figures.view(np.int64) >> 3 & 1, np.nextafter(figures, 0), figures)

    sample = job.sample
    columns = {name: nudged(column) for name, column in sample.columns.items()}
    table = None if sample.table is None else nudged(sample.table)
    return splitter(replace(job, sample=replace(sample, columns=columns, table=table)))


def with_other_sines(splitter, job):
    """A sealed peer's on other hardware: a term that takes more than + − × ÷ is a little off."""
    split = splitter(job)
    terms = split.terms

    def nudged(rows, totals):
        found = terms(rows, totals)
        is_rounded = found and found.grain.slack
        return found._replace(figures=found.figures * (1 + 1e-11)) if is_rounded else found

    split.terms = nudged
    return split


def clearing_payoffs(sample):
    """Under one tariff, the scarce side gains the whole margin, and in a balance half of it."""
    quantity_kwh = sample.columns["quantity_kwh"]
    margin = max(sample.shared["import_price"] - sample.shared["export_price"], 0)
    excess = np.sign(quantity_kwh.sum().round(10))
    return margin * np.abs(quantity_kwh) * (1 - np.sign(quantity_kwh) * excess) / 2
