"""Above 20 players, what peers report and what the ledger keeps grow only as the market does."""

from functools import cache, partial

import numpy as np
import pytest
from msgspec.structs import replace

from fairtick.coordinator.audit import audit_ledger
from fairtick.coordinator.ledger.records import Catch
from fairtick.coordinator.startup import open_ledger
from fairtick.deploy.faults import Faults, Lie, Outage
from fairtick.deploy.simulator import Simulation, simulated_signer
from fairtick.protocol import DirectRule, Network
from fairtick.protocol.checks.statements import Proof
from fairtick.protocol.splits.user import with_own_rule
from fairtick.protocol.wire.codec import decode
from fairtick.protocol.wire.messages import Job, Report
from fairtick.protocol.wire.packing import pack
from tests.deploy.test_liars import agent_of, named
from tests.markets import make_market, payoff_matrix, rounding_otherwise

MARKETS = {
    "fourier": {"game": "energy", "solution": "shapley"},
    "clearing price": {"game": "energy", "solution": "core"},
    "pairs": {"game": "bilateral", "solution": "core"},
    "sampled": {"game": "forecast", "solution": "shapley"},
}


class Equal(DirectRule):
    def payoffs(self, game, sample):
        return np.full(len(sample.players), game.total(sample) / len(sample.players))


class Run:
    """One tick. `prepare` may meddle with the peers first."""

    def __init__(self, name, members=21, faults=None, prepare=lambda agent: None):
        settings = MARKETS.get(name) or {"solution": name}
        self.opened = opened = make_market(
            **settings, members=members, ticks=1, network=Network("regular")
        )
        with_own_rule(opened.game, opened.market.rules, None)
        self.ledger, self.jobs, self.reports = open_ledger(opened, None), {}, {}
        simulation = Simulation(opened, self.ledger, faults)
        simulation.tap = self._overhear
        for member in opened.feed.members:
            prepare(agent_of(simulation, member))
        simulation.run(until_s=60)
        assert [one.status for one in self.ledger.settlements()] == ["final"]

    def _overhear(self, source, _, frame):
        for message in decode(self.opened.market.rules.digest(), source, frame):
            if isinstance(message, Job):
                self.jobs[message.job] = message
            elif isinstance(message, Report):
                self.reports.setdefault(source, message)

    @property
    def steps(self):
        jobs = self.jobs.values()
        return ["careful" if job.care else "brief" if job.brief else "full" for job in jobs]

    @property
    def reported_bytes(self):
        return len(pack(list(self.reports.values())))

    @property
    def stored_bytes(self):
        query = self.ledger._db.execute
        tables = query("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall()
        rows = (row for (table,) in tables for row in query(f"SELECT * FROM {table}"))
        return sum(len(one) if isinstance(one, str | bytes) else 8 for row in rows for one in row)


honest = cache(Run)


def assert_paid_rightly(run, name):
    assert payoff_matrix(honest(name).ledger).any()
    assert payoff_matrix(run.ledger) == pytest.approx(payoff_matrix(honest(name).ledger), abs=1e-9)


@pytest.mark.parametrize("name", MARKETS)
def test_twice_the_members_take_twice_the_reports_and_twice_the_ledger(name):
    small, large = honest(name), honest(name, 42)
    assert large.reported_bytes < 2.05 * small.reported_bytes
    assert large.stored_bytes < 2.05 * small.stored_bytes
    assert small.steps == large.steps == ["brief"]


def test_a_market_of_twenty_reports_and_keeps_everything():
    run = Run("pairs", 20)
    kept = run.ledger.reports(run.ledger.revisions(0)[-1]).values()
    assert [(len(one.payoffs), len(one.shares)) for one in kept] == [(20, 1)] * 20


def test_a_rule_of_the_users_own_is_left_to_the_peers():
    assert Run(f"{__name__}:Equal").steps == ["full"]


@pytest.mark.parametrize(
    ("name", "about", "steps"),
    [
        ("fourier", "contribution", ["brief", "full", "full"]),
        ("sampled", "sum", ["brief", "full", "careful", "careful"]),
        ("clearing price", "report", ["brief", "brief"]),
        ("pairs", "contribution", ["brief", "brief"]),
    ],
)
def test_a_liar_is_named_with_proof_and_moves_no_money(name, about, steps):
    run = Run(name, faults=Faults(lies=(Lie("m1", 0, about=about),)))
    assert_paid_rightly(run, name)
    assert run.steps == steps
    result = audit_ledger(run.ledger, run.opened.game)
    assert result.passed
    assert [(one.peer, "signed proof" in one.cause) for one in result.caught] == [("m1", True)]


@pytest.mark.parametrize("name", ["fourier", "clearing price"])
def test_peers_on_other_hardware_or_of_an_earlier_release_need_no_second_job(name):
    def prepare(agent):
        if agent.name in ("m0", "m2"):
            agent.splitter = partial(rounding_otherwise, agent.splitter)
        if agent.name == "m3":
            take = agent._take_job
            agent._take_job = lambda job: take(replace(job, brief=False))

    run = Run(name, prepare=prepare)
    assert [len(run.reports[one].payoffs) for one in ("m2", "m3")] == [1, 21]
    assert (run.steps, named(run.ledger)) == (["brief"], set())
    assert_paid_rightly(run, name)


def test_a_stand_in_reports_the_payoff_of_the_absent_player_too():
    run = Run("clearing price", faults=Faults(outages=(Outage("crash", ("m4",), 0, 8),)))
    assert sorted(len(one.payoffs) for one in run.reports.values()) == [1] * 20 + [2]
    first, last = run.ledger.revisions(0)
    assert (first.note, first.payoffs) == ("absent members were stood in for", last.payoffs)
    assert (set(run.steps), named(run.ledger)) == ({"brief"}, set())


def test_an_operator_cannot_pass_a_brief_report_off_as_a_full_one_that_is_false():
    run = Run("clearing price")
    [job] = run.jobs.values()
    job = replace(job, brief=False, rules=run.opened.market.rules)
    proof = Proof(job, simulated_signer("m1").key, 1, None, run.reports["m1"])
    run.ledger.add_catch(Catch(0, 0, "m1", "report", "reported too little", pack(proof)))
    [finding] = audit_ledger(run.ledger, run.opened.game).findings
    assert "shows nothing false" in finding.cause
