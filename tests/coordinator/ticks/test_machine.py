"""The table at the top of `machine`, as stories: events in, actions compared."""

from datetime import UTC, datetime

import numpy as np

from fairtick.coordinator.ledger.records import Event, Tick
from fairtick.coordinator.ticks.machine import TickMachine
from fairtick.coordinator.ticks.schedule import Schedule
from fairtick.protocol.games import load_game
from fairtick.protocol.rules import Network, Rules
from fairtick.protocol.sample import Sample
from fairtick.protocol.splits.games import Games
from fairtick.protocol.wire.messages import JOB_RULES, Failure, Hello, Job, Report

RULES = Rules("energy", "shapley")
MEMBERS = ("a", "b")
# One buys a kWh from the other, and together they gain 4.
TRADE = Sample(
    MEMBERS,
    {"quantity_kwh": np.array([1.0, -1.0]), "bid": np.full(2, 5.0), "ask": np.full(2, 1.0)},
    {"import_price": 5.0, "export_price": 1.0},
)


class Market:
    """Each method is an event, and gives the ledger's new entries and then the jobs sent."""

    def __init__(self, *up, hurried=True):
        # Nobody is silent for long enough to count as away.
        schedule = Schedule(
            pace_s=0,
            deadline_s=10,
            silence_s=6e3,
            patience_s=10,
            gather_s=0,
            hurried=hurried,
            window=1,
        )
        keys = dict.fromkeys(MEMBERS, "")
        self.machine = TickMachine(
            RULES, Games(RULES, load_game(RULES)), Network(), schedule, keys, era=1, now_s=0
        )
        self.now_s, self.jobs = 0, {}
        for name in up:
            self.hello(name)

    def open(self, sample=TRADE, *, live=True):
        tick = Tick(0, datetime(2025, 6, 1, tzinfo=UTC), MEMBERS, sample, rules=self.machine.rules)
        self.machine.open_tick(tick, self.now_s, live=live)
        return self.at(self.now_s)

    def hello(self, name, incarnation=1, *, busy=False):
        return self._hear(name, Hello(incarnation, directory=1, busy=busy))

    def report(self, name, payoffs, *, job=None, version=1):
        return self._hear(name, Report(job or self.jobs[name], version, np.array(payoffs, float)))

    def fail(self, name):
        return self._hear(name, Failure(self.jobs[name], "it broke"))

    def at(self, now_s):
        self.now_s = now_s
        actions = [_brief(entry) for entry in self.machine.settle(now_s)]
        for name, message in self.machine.sends():
            if isinstance(message, Job):
                self.jobs[name] = message.job
                actions.append(("job", name, *(f"for {MEMBERS[i]} too" for i in message.absent)))
        return actions

    def _hear(self, name, message):
        self.machine.receive(name, message, self.now_s)
        return self.at(self.now_s)


def _brief(entry):
    if isinstance(entry, Event):
        return entry.kind, entry.node
    settlement, _ = entry
    payoffs = list(settlement.payoffs.values())
    return settlement.status, payoffs, *(f"without {name}" for name in settlement.missing)


def test_a_tick_with_no_sample_is_skipped_and_troubles_nobody():
    assert Market("a", "b").open(None) == [("skipped", [0, 0])]


def test_a_tick_is_final_once_every_player_has_reported_and_they_agree():
    market = Market("a", "b")
    assert market.open() == [("job", "a"), ("job", "b")]
    assert market.report("a", [3, 1]) == []
    assert market.report("b", [2, 2]) == []
    assert market.report("a", [2, 2], version=2) == [("final", [2, 2])]


def test_a_restart_replaces_the_job_and_answers_to_the_old_one_do_not_count():
    market = Market("a", "b")
    market.open()
    old = market.jobs["a"]
    assert market.hello("b", incarnation=2) == [("restarted", "b"), ("job", "a"), ("job", "b")]
    assert market.report("a", [2, 2], job=old) == []
    assert market.report("b", [2, 2]) == []
    assert market.report("a", [2, 2]) == [("final", [2, 2])]


def test_a_tick_is_provisional_without_a_player_and_final_when_it_is_back():
    market = Market("a")
    assert market.open() == [("job", "a", "for b too")]
    assert market.report("a", [2, 2]) == [("provisional", [2, 2], "without b")]
    assert market.open(live=False) == []
    assert market.hello("b") == []
    assert market.open(live=False) == [("job", "a"), ("job", "b")]
    assert market.at(1_000) == []  # An old tick has no deadline.
    assert market.report("a", [2, 2]) == []
    assert market.report("b", [2, 2]) == [("final", [2, 2])]


def test_at_half_time_one_peer_covers_for_all_and_at_the_deadline_its_answer_stands():
    market = Market("a", "b")
    market.open()
    assert market.at(4) == []
    assert market.at(5) == [("job", "a", "for b too")]
    assert market.report("a", [3, 1]) == []
    assert market.at(10) == [("provisional", [3, 1], "without a", "without b")]


def test_at_the_deadline_the_reports_in_hand_stand_or_else_equal_parts():
    market = Market("a", "b")
    market.open()
    assert market.report("a", [3, 1]) == []
    assert market.at(10) == [("provisional", [3, 1], "without b")]

    market = Market()
    assert market.open() == []
    assert market.at(10) == [("provisional", [2, 2], "without a", "without b")]


def test_a_replay_waits_for_its_first_player_and_for_peers_at_work():
    market = Market(hurried=False)
    assert market.open() == []
    assert market.at(100) == []
    assert market.hello("a") == [("job", "a", "for b too")]
    for now_s in (104, 108, 112):
        assert market.at(now_s) == []
        assert market.hello("a", busy=True) == []
    assert market.at(122) == [("provisional", [2, 2], "without a", "without b")]


def test_an_old_tick_that_fails_gives_way_after_ten_deadlines():
    market = Market("a", "b")
    market.open(live=False)
    assert market.fail("a") == [("failed", "a")]
    assert market.at(100) == []
    assert market.machine.is_open(0)
    assert market.at(101) == []
    assert market.machine.shelved
    assert not market.machine.is_open(0)


def test_a_peer_that_cannot_follow_a_ticks_rules_is_stood_in_for_and_named():
    market = Market()
    for name in MEMBERS:
        features = () if name == MEMBERS[0] else (JOB_RULES,)
        market._hear(name, Hello(1, directory=1, features=features))
    rules = Rules(RULES.game, "nucleolus", rule="nucleolus")
    market.machine.open_tick(
        Tick(0, datetime(2025, 6, 1, tzinfo=UTC), MEMBERS, TRADE, rules=rules), 0, live=True
    )
    jobs = {name: one for name, one in market.machine.sends() if isinstance(one, Job)}
    assert {name: job.rules for name, job in jobs.items()} == dict.fromkeys(MEMBERS[1:], rules)
    for name, job in jobs.items():
        market.machine.receive(name, Report(job.job, 1, np.zeros(len(TRADE.players))), 0)
    [(settlement, _)] = market.machine.settle(0)
    assert (settlement.status, settlement.missing) == ("provisional", MEMBERS[:1])
    assert f"need a later release at {MEMBERS[0]}" in settlement.note
