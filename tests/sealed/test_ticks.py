"""Sealed ticks in the simulator: what they pay, whom they name, and what they cost."""

from collections import Counter
from contextlib import nullcontext
from dataclasses import replace as replace_fields
from datetime import timedelta

import numpy as np
import pytest
from msgspec.structs import replace

from fairtick.coordinator.audit import audit_ledger
from fairtick.coordinator.audit.proofs import flaw
from fairtick.coordinator.audit.truth import Truth
from fairtick.coordinator.data.feeds.feed import Feed
from fairtick.coordinator.ledger.records import Reading
from fairtick.coordinator.market.market import Change
from fairtick.coordinator.startup import open_ledger
from fairtick.coordinator.ticks.schedule import Timing
from fairtick.deploy.faults import Faults, Lie, Outage
from fairtick.deploy.faults.plan import Blockage
from fairtick.deploy.simulator import Simulation
from fairtick.protocol import GameError, Network, solve
from fairtick.protocol.sealed.disputes import Case
from fairtick.protocol.wire.codec import decode
from fairtick.protocol.wire.messages import COORDINATOR, ERA_SHIFT, Agenda, Directory, Hello, Job
from fairtick.protocol.wire.packing import MalformedError, pack, unpack, validate
from fairtick.protocol.wire.sealed import Masked, SealedJob, SealedReport
from tests.markets import (
    START,
    clearing_payoffs,
    make_market,
    names,
    payoff_matrix,
    random_sample,
    samples_of,
    simulate,
)

GIVEN = "the peers were given the totals"


def market(solution="shapley", members=7, ticks=4, topology="regular", **more):
    network = Network(topology)
    return make_market("energy", solution, members, ticks, network=network, sealed=True, **more)


def start(opened, faults=None):
    simulation = Simulation(opened, open_ledger(opened, None), faults)
    return simulation, {name: node.endpoint.machine for name, node in simulation._nodes.items()}


def assert_right(ledger, opened):
    assert {settlement.status for settlement in ledger.settlements()} == {"final"}
    for paid, sample in zip(payoff_matrix(ledger), samples_of(opened), strict=True):
        table = opened.game.table(sample)
        if opened.market.rules.solution == "core":
            assert paid == pytest.approx(clearing_payoffs(sample), abs=1e-12)
        else:
            assert paid == pytest.approx(solve(table, "shapley").payoffs, abs=1e-4 * table[-1])
        assert paid.sum() == pytest.approx(table[-1], abs=1e-12)
    assert not audit_ledger(ledger, opened.game).findings


def notes(ledger):
    return [settlement.note for settlement in ledger.settlements()]


@pytest.mark.parametrize("solution", ["shapley", "core"])
@pytest.mark.parametrize(
    ("topology", "members", "note"),
    [("regular", 9, ""), ("ring", 3, ""), ("star", 5, GIVEN), ("ring", 2, GIVEN)],
)
def test_the_peers_sum_unless_one_could_cut_the_graph(solution, topology, members, note):
    opened = market(solution, members, topology=topology)
    ledger = simulate(opened).coordinator.ledger
    assert_right(ledger, opened)
    assert set(notes(ledger)) == {note}


def test_an_absent_home_is_stood_in_for_and_paid_its_due():
    opened = market()
    ledger = simulate(opened, Faults(outages=(Outage("crash", ("m0",), 1, 9),))).coordinator.ledger
    assert_right(ledger, opened)
    first, last = ledger.revisions(2)
    assert (first.missing, first.note) == (("m0",), "absent members were stood in for")
    assert first.payoffs == last.payoffs


def test_peers_who_cannot_reach_each_other_are_given_the_totals():
    opened, everybody = market(ticks=1), frozenset(names(7))
    apart = Outage("partition", (), 0, None, blockages=(Blockage(everybody, everybody),))
    ledger = simulate(opened, Faults(outages=(apart,))).coordinator.ledger
    assert_right(ledger, opened)
    assert (notes(ledger), list(ledger.catches())) == ([GIVEN], [])


@pytest.mark.parametrize(
    ("about", "liars", "named_for"),
    [
        ("contribution", ["m0"], "sum"),
        ("contribution", ["m2", "m3", "m4", "m5", "m6"], "sum"),
        ("sum", ["m4"], "sum"),
        ("passing", ["m1"], "sum"),
        ("stories", ["m0"], "sum"),
        ("replay", ["m3"], "sum"),
        ("report", ["m3"], "report"),
        ("accusation", ["m1"], "accusation"),
    ],
)
def test_a_liar_is_named_and_the_tick_is_right(about, liars, named_for):
    """The tick says which sum is false, so four ticks try them all."""
    opened = market(ticks=5, seed=3)
    faults = Faults(lies=tuple(Lie(name, 1, 4, about) for name in liars))
    ledger = simulate(opened, faults).coordinator.ledger
    assert_right(ledger, opened)
    catches = list(ledger.catches())
    assert Counter(one.member for one in catches) == dict.fromkeys(liars, 4)
    assert all(one.proof for one in catches)
    assert {one.about for one in catches} <= {named_for, "sum"}
    assert named_for in {one.about for one in catches}


@pytest.mark.parametrize(
    ("forge", "cause"),
    [
        (lambda case: replace(case, said=()), "shows nothing false"),
        (lambda case: replace(case, job=replace(case.job, parent="")), "is not signed"),
        (lambda case: replace(case, job=replace(case.job, totals=(bytes(48),))), "other data"),
        (lambda case: replace(case, answer=replace(case.answer, payoff=9.0)), "is not signed"),
        (lambda case: replace(case, said=(replace(case.said[0], figures=b"x"),)), "nothing false"),
    ],
)
def test_the_audit_takes_no_forged_proof(forge, cause):
    opened = market("core", ticks=1)
    ledger = simulate(opened, Faults(lies=(Lie("m3", 0),))).coordinator.ledger
    [catch], tick = ledger.catches(), ledger.tick(0)
    truth = Truth(tick.rules, opened.game, tick.sample, 0)
    forged = replace_fields(catch, proof=pack(forge(validate(unpack(catch.proof), Case))))
    assert flaw(catch, tick, truth, ledger.renames) is None
    assert cause in flaw(forged, tick, truth, ledger.renames)
    assert "somebody else" in flaw(replace_fields(catch, member="m4"), tick, truth, ledger.renames)


def test_a_late_frame_of_a_former_coordinator_does_not_make_a_peer_forget_what_it_said():
    opened = market(ticks=1)
    simulation, agents = start(opened, Faults(lies=(Lie("m3", 0, about="report"),)))
    receive = agents["m1"].receive

    def after_a_late_frame(sender, message, now_s):
        if isinstance(message, SealedJob) and message.totals:
            receive(COORDINATOR, Agenda(message.job + (1 << ERA_SHIFT), (), 0.25), now_s)
        receive(sender, message, now_s)

    agents["m1"].receive = after_a_late_frame
    simulation.run()
    assert [catch.member for catch in simulation.coordinator.ledger.catches()] == ["m3"]


def peer_and_job():
    """A peer that has only just started, and a job that was made for it before."""
    simulation, _ = start(market(ticks=1))
    sent, digest = [], simulation.coordinator.machine.rules.digest()
    simulation.tap = lambda by, to, frame: sent.extend(decode(digest, by, frame) * (to == "m1"))
    simulation.run()
    return simulation._make_agent("m1"), next(m for m in sent if isinstance(m, SealedJob))


def test_a_peer_leaves_a_job_that_was_made_for_it_before_it_restarted():
    peer, job = peer_and_job()
    peer.receive(COORDINATOR, replace(job, totals=()), 0.0)
    peer.receive(COORDINATOR, Agenda(job.job + 1, (job.job,), 0.25), 0.0)
    assert [type(message) for _, message in peer.poll(0.0)] == [Hello]


@pytest.mark.parametrize(("neighbours", "is_taken"), [(1, False), (2, True)])
def test_a_peer_sends_nothing_to_a_lone_neighbour(neighbours, is_taken):
    peer, job = peer_and_job()
    others = tuple(replace(one, is_child=False) for one in job.neighbours[:neighbours])
    job = replace(job, mask_key=peer._mask_keys.key, neighbours=others, parent=others[0].name)
    with nullcontext() if is_taken else pytest.raises(MalformedError, match="too few neighbours"):
        peer.receive(COORDINATOR, job, 0.0)
    assert any(isinstance(message, Masked) for _, message in peer.poll(0.0)) == is_taken


def test_a_peer_whose_mask_key_is_useless_is_absent_and_stops_nobody():
    simulation, agents = start(market(ticks=1))
    agents["m2"]._mask_keys.key = bytes(32)
    simulation.run()
    [settlement] = simulation.coordinator.ledger.settlements()
    assert (settlement.status, settlement.missing) == ("provisional", ("m2",))
    assert GIVEN not in settlement.note


def test_a_majority_settles_without_a_peer_that_never_reports():
    opened = market(ticks=1, timing=Timing(final_after_s=1))
    simulation, agents = start(opened)
    agents["m2"].teller = lambda _, sends: [s for s in sends if not isinstance(s[1], SealedReport)]
    simulation.run()
    assert_right(simulation.coordinator.ledger, opened)
    assert "checked by a majority, without m2" in notes(simulation.coordinator.ledger)[0]


def test_a_peer_that_fails_ends_a_replay_with_its_reason():
    simulation, agents = start(market(ticks=1))
    agents["m2"].splitter = lambda job: 1 / 0
    with pytest.raises(GameError, match=r"tick 0 .* m2: ZeroDivisionError"):
        simulation.run()


def test_a_tick_with_a_members_own_price_is_sent_to_nobody():
    sample = random_sample("energy", names(7), np.random.default_rng(0), one_tariff=True)
    sample.columns["bid"][3] = 0.2
    sent = []
    with pytest.raises(GameError, match="one tariff for all, but 'm3' has its own bid"):
        simulate(market(samples=[sample]), tap=lambda *frame: sent.append(frame[2]))
    assert sent
    assert not any(b"quantity_kwh" in frame for frame in sent)


def test_a_total_that_would_wrap_round_is_refused():
    sample = random_sample("energy", names(7), np.random.default_rng(0), one_tariff=True)
    sample.columns["quantity_kwh"][:2] = 9e18
    with pytest.raises(GameError, match="room for 1e\\+18 kWh"):
        simulate(market(samples=[sample]))


@pytest.mark.parametrize("number", range(4))
@pytest.mark.parametrize("figures", [bytes, lambda size: b"\x7f" * size, lambda _: b"short"])
def test_nonsense_for_a_total_names_its_author_and_fails_nobody(number, figures):
    def teller(view, sends):
        return [
            (to, replace(said, figures=figures(len(said.figures))))
            if isinstance(said, Masked) and said.is_total and said.number == number
            else (to, said)
            for to, said in sends
        ]

    opened = market(ticks=1)
    simulation, agents = start(opened)
    agents["m0"].teller = teller
    simulation.run()
    assert_right(simulation.coordinator.ledger, opened)
    assert [catch.member for catch in simulation.coordinator.ledger.catches()] == ["m0"]


def test_once_a_market_is_sealed_a_peer_is_sent_only_its_row_and_its_neighbours(monkeypatch):
    sealed = market("core", 12, 2)
    public = make_market("energy", "core", 12, network=sealed.market.network)
    days = [START + timedelta(days=day) for day in range(2)]
    change = Change(days[1].date(), sealed.market.rules, None, {}, {})
    opened = replace_fields(
        public,
        market=replace_fields(public.market, changes=(change,), timing=Timing(pace_s=1)),
        feed=Feed(names(12), list(map(Reading, days, samples_of(sealed)))),
    )
    simulation, _ = start(opened)
    simulation.coordinator.machine.presence._keys = {name: name for name in names(12)}
    sent, digest = [], opened.market.rules.digest()
    simulation.tap = lambda by, to, frame: sent.extend(decode(digest, by, frame) * (to == "m5"))
    simulation.run()

    [whole] = (m for m in sent if isinstance(m, Job))
    [own] = (m for m in sent if isinstance(m, SealedJob))
    assert (whole.sample.players, own.sample.players) == (names(12), ("m5",))
    before, *_, after = ({c.name for c in m.contacts} for m in sent if isinstance(m, Directory))
    assert (before, after) == (set(names(12)), {one.name for one in own.neighbours})
    assert len(after) == 4
    assert not audit_ledger(simulation.coordinator.ledger, opened.game).findings


def test_a_peer_says_when_its_market_is_no_longer_sealed():
    sealed, public = market("core", ticks=3), make_market("energy", "core", 7)
    days = [START + timedelta(days=day) for day in range(3)]
    change = Change(days[1].date(), public.market.rules, None, {}, {})
    opened = replace_fields(
        sealed,
        market=replace_fields(sealed.market, changes=(change,)),
        feed=Feed(names(7), list(map(Reading, days, samples_of(sealed)))),
    )
    simulation, agents = start(opened)
    agents["m1"].on_unsealed = (said := []).append
    simulation.run()
    assert said == [1]


def test_what_a_peer_sends_and_gets_does_not_grow_with_the_market():
    def busiest_and_mean(members):
        traffic = Counter()

        def tap(source, to, frame):
            traffic.update(dict.fromkeys((source, to), len(frame)))

        simulate(market("core", members, 1), tap=tap)
        return traffic.most_common(2)[1][1], traffic[COORDINATOR] / members

    assert busiest_and_mean(400) == pytest.approx(busiest_and_mean(40), rel=0.1)
