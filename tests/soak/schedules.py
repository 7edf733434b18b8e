"""A seed decides everything: the market, its data, and all that goes wrong. Every fault heals."""

import random
from dataclasses import replace
from datetime import timedelta
from itertools import permutations
from typing import get_args

import numpy as np
from msgspec.structs import replace as replace_struct

from fairtick.coordinator.data.feeds.feed import Feed
from fairtick.coordinator.ledger.records import Reading
from fairtick.coordinator.market.market import Change, Member
from fairtick.coordinator.market.opening import OpenMarket
from fairtick.coordinator.ticks.schedule import Timing
from fairtick.deploy.faults.plan import Blockage, Faults, Lie, LinkQuality, Outage, Subterfuge
from fairtick.protocol import Network
from fairtick.protocol.rules import MAX_TABLE_PLAYERS
from fairtick.protocol.splits import rule_of
from fairtick.protocol.splits.choice import choose_rule
from fairtick.protocol.wire.messages import COORDINATOR
from tests.markets import START, make_market, names, random_sample

TOPOLOGIES = ("ring", "complete", "line", "star", "regular", "random", "edges")


def schedule(seed, sealed=False):
    chance = random.Random(f"sealed {seed}" if sealed else seed)
    opened = (_sealed_market if sealed else _market)(chance, np.random.default_rng(seed))
    return opened, _faults(chance, opened.feed.members, len(opened.feed))


def revision(seed, opened):
    """For half of the seeds: other data, perhaps earlier data and another rule, and more faults."""
    chance, rng = random.Random(f"revision {seed}"), np.random.default_rng([seed, 1])
    if chance.random() < 0.5:
        return None
    market, members = opened.market, opened.feed.members
    rules = market.rules

    def sample():
        players = tuple(name for name in members if chance.random() < 0.85)
        return random_sample(rules.game, players, rng, rules.is_sealed) if players else None

    readings = [Reading(START - timedelta(hours=1), sample())] * (chance.random() < 0.4)
    readings += [Reading(r.time, sample()) if chance.random() < 0.5 else r for r in opened.feed]
    is_usual = rules.solution in ("core", "shapley")
    if is_usual and rules.tracking.method != "incremental" and chance.random() < 0.4:
        other = replace_struct(rules, solution="core" if rules.solution != "core" else "shapley")
        other = replace_struct(other, rule=choose_rule(other, len(members)))
        market = replace(market, changes=(Change(START.date(), other, None, {}, {}),))
    # All strike as the revision begins, since it has no new tick to strike at.
    faults = _faults(chance, members, 1)
    return OpenMarket(market, opened.game, Feed(members, readings)), faults


def with_liars(faults, seed, ticks):
    """Some lies are told in a calm, where none is lost, and some as a deadline passes."""
    chance = random.Random(f"lies {seed} {len(ticks)}")
    lies, setting = _lies(chance, ticks), chance.random()
    if lies and setting < 0.15:
        return Faults(links=(LinkQuality(),), lies=lies)
    if lies and setting < 0.25:
        lie = chance.choice(lies)
        members = frozenset(next(tick[1] for tick in ticks if tick[0] == lie.at_tick))
        apart = Outage("partition", (), lie.at_tick, 7, blockages=(Blockage(members, members),))
        faults = replace_struct(faults, outages=(*faults.outages, apart))
    return replace_struct(faults, lies=lies)


def _lies(chance, ticks):
    """In most `exact` markets: at some ticks, any of the members but one player."""
    told = []
    if chance.random() < 0.25:
        return ()
    for number, members, sample, rules in ticks:
        if sample and rules.tracking.method == "exact" and chance.random() < 0.4:
            honest = chance.choice(sample.players)
            others = [name for name in members if name != honest]
            count = chance.choice([1, len(others), chance.randint(1, len(others))])
            kinds = [about for about in get_args(Subterfuge) if _can_be_told(about, rules, sample)]
            kinds = chance.choice([kinds, [chance.choice(kinds)]])
            by = chance.choice([0.1, 0.1, 1e3, 1e-3, 3e-6, 1e-8])
            liars = chance.sample(others, count)
            told += [Lie(name, number, about=chance.choice(kinds), by=by) for name in liars]
    return tuple(told)


def _can_be_told(about, rules, sample):
    sums = len(sample.players) > MAX_TABLE_PLAYERS or rules.is_sealed
    return {"cut": rule_of(rules).weighs_claims, "sum": sums}.get(about, True)


def _market(chance, rng):
    members = names(chance.choice([2, 3, 3, 4, 4, 5, 6, chance.randint(2, 12)]))
    game = chance.choice(["energy", "forecast", "bilateral", "table"])
    method = chance.choice(["exact"] * 4 + ["online", "incremental"])
    solution = "shapley" if method == "incremental" else chance.choice(["shapley", "core"])
    if (other := chance.random()) < 0.05:
        game, method, solution = "energy", "exact", "pro_rata"
        members = names(MAX_TABLE_PLAYERS + 1) if other < 0.01 else members  # These send sums.
    elif other < 0.06:
        game, method, solution, members = "energy", "exact", "nucleolus", members[:4]
    tracking = {} if method == "exact" else {"rounds": chance.randint(1, 3)}
    return _filled(chance, rng, game, solution, members, TOPOLOGIES, method=method, **tracking)


def _sealed_market(chance, rng):
    members = names(chance.choice([2, 3, 4, 5, 6, 7, chance.randint(6, 14)]))
    solution = chance.choice(["shapley", "shapley", "core", "pro_rata", "fixed_shares"])
    # On the other graphs, peers are mostly given the totals.
    topologies = (*TOPOLOGIES, *("regular", "ring") * 4)
    opened = _filled(chance, rng, "energy", solution, members, topologies, sealed=True)
    if solution != "fixed_shares":
        return opened
    shares = zip(members, rng.dirichlet(np.ones(len(members))).tolist(), strict=True)
    tables = {name: Member(share=share) for name, share in shares}
    return replace(opened, market=replace(opened.market, member_tables=tables))


def _filled(chance, rng, game, solution, members, topologies, sealed=False, **tracking):
    samples = []
    for _ in range(chance.randint(2, 5)):
        sitting_out = 0.3 if chance.random() < 0.25 else 0.0
        players = tuple(name for name in members if chance.random() >= sitting_out)
        usable = players and chance.random() > 0.05
        samples.append(random_sample(game, players, rng, sealed) if usable else None)

    topology = chance.choice(topologies)
    tree = tuple((name, chance.choice(members[:i])) for i, name in enumerate(members) if i)
    paced = Timing(pace_s=chance.choice([0.2, 1.0]), deadline_s=chance.choice([None, 1.0]))
    timing = paced if chance.random() < 0.25 else Timing()
    return make_market(
        game,
        solution,
        members,
        samples=samples,
        kind="cost" if game == "table" and chance.random() < 0.3 else "value",
        network=Network(topology, tree if topology == "edges" else (), chance.randrange(100)),
        timing=replace(timing, final_after_s=chance.choice([None, None, None, 0.0, 2.0])),
        sealed=sealed,
        **tracking,
    )


def _faults(chance, members, ticks):
    quality = LinkQuality(
        drop=chance.choice([0, 0.3, chance.uniform(0, 0.3)]),
        burst=chance.choice([1, 1, 4]),
        duplicate=chance.choice([0, 0.5, chance.uniform(0, 0.5)]),
        delay_ms=(0, chance.choice([0, 5, 50, 300])),
        reorder=chance.choice([0, 0.2]),
    )
    outages = [_outage(chance, members, ticks) for _ in range(chance.randint(0, 3))]
    return Faults(links=(quality,), outages=tuple(outages))


def _outage(chance, members, ticks):
    nodes = [*members, COORDINATOR]
    kind = chance.choice(["crash", "crash", "pause", "partition"])
    struck = [COORDINATOR] if chance.random() < 0.25 else [chance.choice(members)]
    blockages = ()
    if kind == "partition":
        struck = chance.sample(nodes, chance.randint(1, len(nodes) - 1))
        others = set(nodes) - set(struck)
        if len(others) > 1 and chance.random() < 0.3:
            others.discard(COORDINATOR)  # It sees everybody, while they cannot see each other.
        blockages = [
            Blockage(*sides) for sides in permutations([frozenset(struck), frozenset(others)])
        ]
        blockages = tuple(blockages if chance.random() < 0.6 else [chance.choice(blockages)])
    return Outage(
        kind,
        tuple(struck),
        at_tick=chance.randrange(ticks),
        for_s=chance.choice([0.01, chance.uniform(0, 2), chance.uniform(2, 8)]),
        after_s=chance.choice([0, chance.uniform(0, 0.01), chance.uniform(0, 0.5)]),
        blockages=blockages,
    )
