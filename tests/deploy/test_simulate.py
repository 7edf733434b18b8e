"""Stories of faults, in the simulator."""

import numpy as np
import pytest

from fairtick.coordinator.audit import audit_ledger
from fairtick.coordinator.startup import open_ledger
from fairtick.coordinator.ticks.schedule import Timing
from fairtick.deploy.faults import Faults, Lie, LinkQuality, Outage
from fairtick.deploy.faults.plan import Blockage
from fairtick.deploy.simulator import Simulation
from fairtick.protocol import Network, Sample, solve
from fairtick.protocol.wire import codec
from fairtick.protocol.wire.messages import COORDINATOR, Claims, Job, Shares
from tests.deploy.processes import refusal, succeed, write_homes, write_toml
from tests.markets import make_market, payoff_matrix, samples_of, simulate
from tests.published_games import GAMES


def crash(node, at_tick, for_s=None, after_s=0.0):
    return Outage("crash", (node,), at_tick, for_s, after_s)


def ledger_of(opened, *outages, **faults):
    return simulate(opened, Faults(outages=outages, **faults)).coordinator.ledger


def test_a_seed_gives_the_same_ledger_byte_for_byte_and_another_seed_does_not(tmp_path):
    market = write_homes(tmp_path)
    faults = write_toml(
        tmp_path / "faults.toml",
        links={"drop": 0.3, "delay_ms": [0, 50]},
        crash=[{"node": "h2", "at_tick": 3, "for_s": 4}],
    )
    for out, seed in (("a", 1), ("b", 1), ("c", 2)):
        succeed("simulate", market, "--out", tmp_path / out, "--faults", faults, "--seed", seed)
    a, b, c = ((tmp_path / out / "ledger.sqlite").read_bytes() for out in "abc")
    assert a == b != c


def test_a_failed_simulation_prints_its_replay(tmp_path):
    faults = write_toml(tmp_path / "faults.toml", links={"drop": 1})
    arguments = ("simulate", write_homes(tmp_path), "--out", tmp_path / "a", "--faults", faults)
    message = refusal(*arguments, "--seed", 9, status=1)
    assert "12 ticks are not settled" in message
    assert f"--faults {faults} --seed 9" in message


def test_a_market_that_outgrows_the_rule_that_it_asks_for_is_told_which_suits_it(tmp_path):
    market = write_homes(tmp_path, members=21, ticks=2, market={"rule": "table"})
    assert 'rule = "fourier" suits this market' in refusal("simulate", market, "--out", tmp_path)


def test_a_change_of_members_is_said_aloud_and_another_market_is_refused(tmp_path):
    def market(members):
        return "simulate", write_homes(tmp_path, market={"members": members}), "--out", tmp_path

    succeed(*market(["h0", "h1"]))
    assert (
        "Joining: h2. Leaving: h0. This holds from tick 12" in succeed(*market(["h1", "h2"])).stderr
    )
    assert "among other members" in refusal(*market(["h2", "h3"]))


def test_two_dead_peers_do_not_cut_a_ring_and_their_stand_ins_are_right():
    opened = make_market(members=8)
    ledger = ledger_of(opened, crash("m1", 2), crash("m5", 2))
    assert [s.missing for s in ledger.settlements()] == [()] * 2 + [("m1", "m5")] * 4
    assert payoff_matrix(ledger) == pytest.approx(payoff_matrix(ledger_of(opened)), abs=1e-9)


def test_for_private_coalitions_a_stand_in_has_the_coordinators_figures():
    opened = make_market("table", "shapley")
    ledger = ledger_of(opened, crash("m1", 2, for_s=5))
    first, second = ledger.revisions(2)
    assert (first.status, first.missing, second.status) == ("provisional", ("m1",), "final")
    assert sum(first.payoffs.values()) == pytest.approx(first.value)
    assert first.payoffs == pytest.approx(second.payoffs)
    assert payoff_matrix(ledger) == pytest.approx(payoff_matrix(ledger_of(opened)))


def test_a_long_backlog_does_not_hold_up_live_ticks():
    opened = make_market("forecast", "shapley", ticks=300, timing=Timing(pace_s=0.5))
    slow = (LinkQuality(delay_ms=(60, 60)),)
    ledger = ledger_of(opened, crash("m1", 10, for_s=100), links=slow)
    assert ledger.revised_ticks() > 190
    after_return = [s for s in ledger.settlements() if s.revision == 0 and s.tick > 215]
    assert len(after_return) == 84
    assert max(s.latency_s for s in after_return) < 0.5


def test_when_peers_cannot_reach_each_other_one_stands_in_by_the_deadline():
    opened = make_market(timing=Timing(pace_s=1, deadline_s=2))
    left, right = frozenset({"m0", "m1"}), frozenset({"m2", "m3"})
    split = Outage(
        "partition", ("m0",), 1, 20, blockages=(Blockage(left, right), Blockage(right, left))
    )
    first, second = ledger_of(opened, split).revisions(1)
    assert first.status == "provisional"
    assert first.latency_s == pytest.approx(2)
    assert first.payoffs == pytest.approx(second.payoffs, abs=1e-9)


def test_a_peer_that_cannot_hear_the_coordinator_counts_as_away():
    deaf = Outage(
        "partition",
        ("m2",),
        1,
        None,
        blockages=(Blockage(frozenset([COORDINATOR]), frozenset(["m2"])),),
    )
    assert [s.missing for s in ledger_of(make_market(), deaf).settlements()][1:] == [("m2",)] * 5


@pytest.mark.parametrize("method", ["online", "incremental"])
def test_tracking_carries_on_through_restarts_as_if_there_were_none(method):
    opened = make_market("forecast", "shapley", ticks=10, method=method, rounds=2)
    restarts = (crash(COORDINATOR, 3, 5, after_s=0.002), crash("m1", 6, 0.1, after_s=0.002))
    ledgers = ledger_of(opened), ledger_of(opened, *restarts)
    calm, rough = (
        [ledger.reports(s)["m1"].payoffs for s in ledger.settlements()] for ledger in ledgers
    )
    assert np.array_equal(calm, rough)


@pytest.mark.parametrize(
    ("game", "solution", "about"),
    [("forecast", "shapley", "contribution"), ("energy", "core", "cut"), ("table", "core", "cut")],
)
def test_the_audit_blames_a_tracking_liar_alone_at_that_tick_alone(game, solution, about):
    opened = make_market(game, solution, members=6, method="online", seed=1)
    assert opened.game.total(samples_of(opened)[3]) > 0
    findings = audit_ledger(
        ledger_of(opened, lies=(Lie("m4", 3, about=about),)), opened.game
    ).findings
    assert {finding.tick for finding in findings} == {3}
    assert {finding.peer for finding in findings if finding.peer} == {"m4"}


def test_ticks_that_a_peer_always_fails_do_not_block_the_backlog_behind_them():
    opened = make_market("forecast", "shapley", ticks=12, timing=Timing(pace_s=1))
    simulation = Simulation(
        opened, open_ledger(opened, None), Faults(outages=(crash("m1", 8, 30),))
    )
    simulation.coordinator._serving = True
    agent = simulation._nodes["m2"].endpoint.machine
    honest = agent.splitter
    agent.splitter = lambda job: honest(job) if job.tick >= 6 else 1 / 0
    simulation.run(until_s=200)
    statuses = [s.status for s in simulation.coordinator.ledger.settlements()]
    assert statuses == ["provisional"] * 6 + ["final"] * 6


def test_a_peer_is_sent_only_its_own_coalitions_and_the_coordinator_relays_nothing():
    opened, sent = make_market("table", "core", members=5, ticks=1, seed=4), []
    table, market = samples_of(opened)[0].table, opened.market.rules.digest()
    assert len(set(table)) == 32
    simulate(opened, tap=lambda *frame: sent.append(frame))
    for player, name in enumerate(opened.feed.members):
        frames = [data for source, to, data in sent if (source, to) == (COORDINATOR, name)]
        seen = {mask for mask in range(1, 32) if table[mask].tobytes() in b"".join(frames)}
        assert seen == {mask for mask in range(32) if mask >> player & 1}
        kinds = {type(m) for data in frames for m in codec.decode(market, COORDINATOR, data)}
        assert Job in kinds
        assert not kinds & {Shares, Claims}


@pytest.mark.parametrize("game", GAMES, ids=lambda game: game.name)
def test_a_published_game_through_the_network(game):
    values = np.array(game.values, dtype=float)
    shapley, core = (
        next(
            ledger_of(
                make_market(
                    "table",
                    solution,
                    game.players,
                    samples=[Sample(game.players, table=values)],
                    kind=game.kind,
                )
            ).settlements()
        )
        for solution in ("shapley", "core")
    )
    assert list(shapley.payoffs.values()) == pytest.approx(game.shapley, abs=game.tolerance)
    assert (core.epsilon > 0) == game.core_empty
    central = solve(values, solution="core", kind=game.kind).payoffs
    assert list(core.payoffs.values()) == pytest.approx(central, abs=1e-9 * values.max())


@pytest.mark.parametrize(
    ("game", "solution", "members"),
    [
        ("energy", "shapley", 30),
        ("energy", "core", 30),
        ("bilateral", "core", 30),
        ("forecast", "shapley", 30),
        pytest.param("bilateral", "core", 300, marks=pytest.mark.slow),
        pytest.param("energy", "shapley", 1_000, marks=pytest.mark.slow),
        pytest.param("energy", "core", 1_000, marks=pytest.mark.slow),
    ],
)
def test_a_large_market_settles_through_loss_and_a_crash(game, solution, members):
    opened = make_market(game, solution, members, ticks=2, network=Network("regular"))
    ledger = ledger_of(opened, crash("m0", 1, for_s=25), links=(LinkQuality(drop=0.02),))
    assert [(s.status, s.revision) for s in ledger.settlements()] == [("final", 0), ("final", 1)]
    assert audit_ledger(ledger, opened.game).findings == []
