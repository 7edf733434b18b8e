"""A ring of 10 real processes: beside bare ZeroMQ, and beside the paper's iteration."""

from itertools import count
from statistics import mean, median

import numpy as np

from fairtick.protocol import Rules, solve
from fairtick.protocol.games import EnergyGame
from fairtick.protocol.solutions.coalitions import subset_sums
from fairtick.protocol.solutions.core import project
from fairtick.protocol.splits import split_tick
from fairtick.protocol.wire import codec
from fairtick.protocol.wire.messages import Proposal
from tests.benchmarks import bare_ring
from tests.benchmarks.live_market import DATA, live_market, net_kwh, sample_of
from tests.benchmarks.rows import Row, duration_text

HOMES = 10
ROUNDS = 2_000
ACCURACY = 1e-6


def measure():
    return [*round_rows(), *core_rows()]


def round_rows():
    [frame] = codec.encode(bytes(8), "m0", [Proposal(1 << 60, ROUNDS, np.ones(HOMES))])
    net, bare, ours = net_kwh(HOMES), [], []
    with live_market(HOMES, "shapley", method="online", rounds=ROUNDS) as market:
        settled = market.settle(net[0])
        check_fixed_point(settled, net[0])
        for _ in range(3):
            bare.append(bare_ring.rounds_a_second(HOMES, len(frame), ROUNDS))
            ours.append(ROUNDS / market.settle(net[0]).latency_s)
    with live_market(HOMES, "shapley", method="online") as market:
        whole_ticks = 1 / median(market.settle(row).latency_s for row in net)

    def row(work, rate):
        texts = (f"{figure:,.0f} a second" for figure in (rate, max(bare)))
        return Row(work, "a bare, blocking ring with CURVE", *texts, rate / max(bare))

    yield row(f"`online` Shapley rounds, ring of {HOMES}", max(ours))
    yield row("The same with one round a tick, the ledger's sync included", whole_ticks)


def check_fixed_point(settlement, net):
    """After many rounds, the proposals' mean is the Shapley value."""
    expected = solve(EnergyGame().table(sample_of(net))).payoffs
    assert np.abs(list(settlement.payoffs.values()) - expected).max() < 1e-9 * settlement.value


def core_rows():
    """The paper's iteration is told how many rounds it needs, and pays for no stopping rule.

    Most ticks need few and some very many, so there is a row for the mean and one for the median.
    """
    net = net_kwh(HOMES)
    needed = list(rounds_to_converge(net))
    for name, average in (("mean", mean), ("median", median)):
        rounds = round(average(needed))
        with (
            live_market(HOMES, "core") as exact,
            live_market(HOMES, "core", method="online", rounds=rounds) as online,
        ):
            exact.settle(net[0])
            online.settle(net[0])
            ours_s, theirs_s = [], []
            for number, row in enumerate(net):
                ours_s.append(checked_core(exact.settle(row), row).latency_s)
                # With its rounds fixed, the iteration takes much the same time on any tick.
                if number % 8 == 0:
                    theirs_s.append(online.settle(row).latency_s)
        yield Row(
            f"The {name} `exact` core tick, {HOMES} {DATA} homes on a ring",
            f"the paper's iteration to 1e-6: {rounds:,} rounds",
            duration_text(average(ours_s)),
            duration_text(average(theirs_s)),
            average(theirs_s) / average(ours_s),
        )


def checked_core(settlement, net):
    expected = solve(EnergyGame().table(sample_of(net)), solution="core").payoffs
    assert np.abs(list(settlement.payoffs.values()) - expected).max() < ACCURACY * settlement.value
    return settlement


def rounds_to_converge(net):
    """Until the proposals agree and lie in the core, each tick starting from the one before."""
    game, proposals = EnergyGame(), None
    for sample in map(sample_of, net):
        split, table = split_tick(Rules("energy", "core"), game, sample, 0), game.table(sample)
        sets = [split.bounding_set([i]) for i in range(HOMES)]
        proposals = split.total * np.eye(HOMES) if proposals is None else proposals
        for rounds in count(1):
            mixed = (proposals + np.roll(proposals, 1, 0) + np.roll(proposals, -1, 0)) / 3
            projections = map(lambda y, own: project(y, split.total, split.scale, own), mixed, sets)
            proposals = np.array([point.payoffs for point in projections])
            shortfall = (table - subset_sums(proposals.mean(axis=0))).max()
            if max(shortfall, np.ptp(proposals, axis=0).max()) <= ACCURACY * split.total:
                yield rounds
                break
