"""Every kind of lie, under every kind of rule: the tick is final and right, and the liar named."""

from functools import partial

import numpy as np
import pytest
from msgspec.structs import replace

from fairtick.coordinator.audit import audit_ledger
from fairtick.coordinator.startup import open_ledger
from fairtick.coordinator.ticks.schedule import Timing
from fairtick.deploy.faults import Faults, Lie, Outage
from fairtick.deploy.simulator import Simulation
from fairtick.protocol import Network, Sample, solve
from fairtick.protocol.checks.statements import Proof
from fairtick.protocol.solutions.coalitions import subset_sums
from fairtick.protocol.wire.codec import MAX_FRAME_BYTES
from fairtick.protocol.wire.messages import COORDINATOR, Report, Share
from fairtick.protocol.wire.packing import pack, unpack, validate
from tests.markets import make_market, names, payoff_matrix, rounding_otherwise, simulate

MARKETS = {
    "shapley": {"game": "forecast", "solution": "shapley", "members": 6},
    "core": {"game": "energy", "solution": "core", "members": 6},
    "pairs": {"game": "bilateral", "solution": "core", "members": 6},
    "table": {"game": "table", "solution": "core", "members": 6},
    "costs": {"game": "table", "solution": "shapley", "members": 6, "kind": "cost"},
    "nucleolus": {"game": "energy", "solution": "nucleolus", "members": 4},
    "pro rata": {"game": "energy", "solution": "pro_rata", "members": 21},
    "fourier": {"game": "energy", "solution": "shapley", "members": 6, "rule": "fourier"},
    "sampled": {"game": "forecast", "solution": "shapley", "members": 4, "rule": "sampled"},
    "many pairs": {"game": "bilateral", "solution": "core", "members": 21},
}
TOLD_AS = {
    "contribution": {"share", "sum"},
    "cut": {"claim"},
    "sum": {"sum"},
    "report": {"report"},
    "passing": {"share", "sum", "claim"},
    "stories": {"share", "sum"},
    "replay": {"share", "sum"},
    "accusation": {"accusation"},
}


def market(name, ticks=2, **more):
    return make_market(**MARKETS[name], ticks=ticks, seed=1, **{"network": Network("line")} | more)


def assert_right(ledger, opened):
    assert {settlement.status for settlement in ledger.settlements()} == {"final"}
    honest = payoff_matrix(simulate(opened).coordinator.ledger)
    assert np.abs(honest).max() > 0
    assert payoff_matrix(ledger) == pytest.approx(honest, abs=1e-8)


def named(ledger):
    return {(catch.member, catch.tick) for catch in ledger.catches()}


def agent_of(simulation, name):
    return simulation._nodes[name].endpoint.machine


@pytest.mark.parametrize(
    ("name", "about"),
    [
        *((name, "contribution") for name in MARKETS),
        *(("core", about) for about in TOLD_AS if about not in ("contribution", "sum")),
        *(("table", about) for about in ("cut", "report", "passing", "accusation")),
        *(("costs", about) for about in ("passing", "stories", "replay")),
        *(("pro rata", about) for about in ("sum", "passing", "stories", "replay")),
        ("pairs", "cut"),
        ("costs", "report"),
        ("fourier", "report"),
        ("sampled", "accusation"),
    ],
)
def test_a_liar_is_named_with_proof_and_moves_no_money(name, about):
    # Where one player solves for all, it is m1's turn.
    opened, lie = market(name), Lie("m1", 1, about=about)
    ledger = simulate(opened, Faults(lies=(lie,))).coordinator.ledger
    assert_right(ledger, opened)
    [catch] = ledger.catches()
    assert (catch.member, catch.tick) == ("m1", 1)
    assert catch.about in TOLD_AS[about]
    assert "caught lying and stood in for: m1" in ledger.revisions(1)[-1].note
    result = audit_ledger(ledger, opened.game)
    assert result.passed
    assert [(one.peer, "signed proof" in one.cause) for one in result.caught] == [("m1", True)]


@pytest.mark.parametrize("name", ["core", "table", "fourier"])
def test_one_honest_player_is_enough(name):
    opened = market(name)
    lies = tuple(Lie(liar, 1) for liar in names(6) if liar != "m3")
    ledger = simulate(opened, Faults(lies=lies)).coordinator.ledger
    assert_right(ledger, opened)
    assert named(ledger) == {(lie.node, 1) for lie in lies}


@pytest.mark.parametrize("name", ["shapley", "table"])
def test_while_the_only_honest_player_is_away_the_provisional_figures_are_right(name):
    opened = market(name)
    lies = tuple(Lie(liar, 1) for liar in names(5))
    faults = Faults(outages=(Outage("crash", ("m5",), 1, 8),), lies=lies)
    ledger = simulate(opened, faults).coordinator.ledger
    first, last = ledger.revisions(1)
    assert (first.status, first.missing) == ("provisional", ("m5",))
    assert first.payoffs == pytest.approx(last.payoffs)
    assert_right(ledger, opened)


def test_no_way_of_accusing_an_honest_peer_sticks():
    """By tick: a true message, a message from another job, and a doctored one."""
    opened = market("shapley", ticks=6, timing=Timing(pace_s=1))
    lie = Lie("m2", 0, for_ticks=6, about="accusation")
    ledger = simulate(opened, Faults(lies=(lie,))).coordinator.ledger
    assert named(ledger) == {("m2", tick) for tick in range(6)}
    assert_right(ledger, opened)


@pytest.mark.parametrize("name", [name for name in MARKETS if name != "many pairs"])
def test_a_peer_whose_last_bits_differ_is_never_named(name):
    opened = market(name)
    faults = Faults(lies=(Lie("m1", 1, about="accusation"),))  # It makes the job careful.
    simulation = Simulation(opened, open_ledger(opened, None), faults)
    for other in ("m0", "m2"):
        agent = agent_of(simulation, other)
        agent.splitter = partial(rounding_otherwise, agent.splitter)
    simulation.run()
    assert named(simulation.coordinator.ledger) == {("m1", 1)}
    assert_right(simulation.coordinator.ledger, opened)


def test_a_lie_too_small_to_name_still_moves_no_money():
    opened = market("shapley")
    ledger = simulate(opened, Faults(lies=(Lie("m1", 1, by=5e-7),))).coordinator.ledger
    assert named(ledger) == set()
    assert_right(ledger, opened)


@pytest.mark.parametrize("name", ["core", "table"])
def test_a_peer_that_reports_but_passes_nothing_on_holds_up_no_tick_for_long(name):
    opened = market(name)
    simulation = Simulation(opened, open_ledger(opened, None))
    agent_of(simulation, "m2").teller = lambda _, sends: [s for s in sends if s[0] == COORDINATOR]
    simulation.run(until_s=60)
    assert_right(simulation.coordinator.ledger, opened)


def test_a_huge_lie_cannot_silence_the_peer_that_would_report_it():
    opened = market("shapley", ticks=1)
    simulation = Simulation(opened, open_ledger(opened, None))
    huge = (Share(2, np.ones(MAX_FRAME_BYTES // 8 - 30)),)
    agent_of(simulation, "m2").teller = lambda view, sends: [
        (to, replace(one, shares=huge) if to and view.job.care else one)
        for to, one in (sends if view.job.care else [view.doubt("on purpose")])
    ]
    simulation.run(until_s=5)
    assert_right(simulation.coordinator.ledger, opened)


def test_a_peer_that_claims_to_be_of_the_first_release_is_named_on_the_coordinators_word():
    opened = market("shapley")
    simulation = Simulation(opened, open_ledger(opened, None), Faults(lies=(Lie("m1", 1),)))
    agent = agent_of(simulation, "m1")
    hello = agent.hello
    agent.hello = lambda busy: replace(hello(busy=busy), signing_key=b"")
    simulation.run()
    ledger = simulation.coordinator.ledger
    assert_right(ledger, opened)
    [line] = audit_ledger(ledger, opened.game).caught
    assert (line.peer, "on the coordinator's word" in line.cause) == ("m1", True)


@pytest.mark.parametrize("name", ["core", "table"])
@pytest.mark.parametrize("trouble", ["dead", "sulking", "obstructing"])
def test_after_final_after_s_a_majority_will_do(name, trouble):
    def settled(**timing):
        opened = market(name, timing=Timing(**timing))
        dead = (Outage("crash", ("m2",), 0, None),) * (trouble == "dead")
        simulation = Simulation(opened, open_ledger(opened, None), Faults(outages=dead))
        silent_to = {COORDINATOR} if trouble == "sulking" else {COORDINATOR, *names(6)}
        agent_of(simulation, "m2").teller = lambda _, sends: [
            send for send in sends if send[0] not in silent_to
        ]
        simulation.run(until_s=200)
        return simulation, simulation.coordinator.ledger, opened

    assert {one.status for one in settled()[1].settlements()} == {"provisional"}
    simulation, ledger, opened = settled(final_after_s=30)
    assert 30 < simulation.now_s < 60
    assert_right(ledger, opened)
    assert {one.note for one in ledger.settlements()} == {"checked by a majority, without m2"}


def test_half_of_the_players_are_no_majority():
    opened = market("core", timing=Timing(final_after_s=1))
    faults = Faults(outages=(Outage("crash", ("m0", "m1", "m2"), 1, None),))
    ledger = simulate(opened, faults).coordinator.ledger
    assert [one.status for one in ledger.settlements()] == ["final", "provisional"]


def test_the_wait_for_a_majority_outlasts_a_restart_of_the_coordinator():
    opened = market("core", timing=Timing(final_after_s=60))
    outages = (Outage("crash", ("m2",), 1, None), Outage("crash", (COORDINATOR,), 1, 1, after_s=40))
    simulation = simulate(opened, Faults(outages=outages))
    assert 60 < simulation.now_s < 70
    assert_right(simulation.coordinator.ledger, opened)


@pytest.mark.parametrize(
    ("change", "flaw"),
    [
        (lambda p: replace(p, author=2), "about somebody else"),
        (lambda p: replace(p, key=bytes(32)), "not signed"),
        (lambda p: replace(p, job=replace(p.job, job=p.job.job + 1)), "not signed"),
        (lambda p: replace(p, job=replace(p.job, tick=0)), "other data"),
        (lambda p: replace(p, message=Report(1, 1, np.zeros(6))), "not signed"),
    ],
)
def test_an_operator_cannot_name_a_liar_by_a_false_proof(change, flaw):
    opened = market("shapley")
    ledger = simulate(opened, Faults(lies=(Lie("m1", 1),))).coordinator.ledger
    [catch] = ledger.catches()
    proof = change(validate(unpack(catch.proof), Proof))
    ledger._db.execute("UPDATE catches SET proof = ?", (pack(proof),))
    [finding] = audit_ledger(ledger, opened.game).findings
    assert flaw in finding.cause


@pytest.mark.parametrize("dummy", [0, 3e8, 7.3e11])
@pytest.mark.parametrize("topology", ["star", "ring", "line"])
def test_a_rich_dummy_does_not_blur_the_core_of_the_others(topology, dummy):
    """One left glove and two right ones: the core gives the left one everything."""
    masks = np.arange(16)
    table = ((masks & 1 > 0) & (masks & 6 > 0)) + subset_sums(np.array([0, 0, 0, dummy]))
    opened = make_market(
        "table", "core", samples=[Sample(names(4), table=table)], network=Network(topology)
    )
    ledger = simulate(opened).coordinator.ledger
    due = pytest.approx([1, 0, 0, dummy], abs=1e-12 + 2e-15 * dummy, rel=0)
    assert (list(payoff_matrix(ledger)[0]), named(ledger)) == (due, set())
    assert list(solve(table, "core").payoffs) == due
    assert audit_ledger(ledger, opened.game).passed
    if dummy == 3e8:
        blurred = "payoff + iif(member = 'm0', -0.12, 0.06) WHERE member != 'm3'"
        ledger._db.execute(f"UPDATE payoffs SET payoff = {blurred}")
        assert not audit_ledger(ledger, opened.game).passed
