"""The tables of `open_tick` and `public_tick`, as stories: events in, actions compared."""

from datetime import UTC, datetime

import numpy as np

from fairtick.coordinator.ledger.records import Catch, Event, Tick
from fairtick.coordinator.ticks.machine import TickMachine
from fairtick.coordinator.ticks.open_tick import Wait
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

    def __init__(self, *up, hurried=True, checking=False):
        """Unless `checking`, the peers are of the first release."""
        self.key = bytes(32) if checking else b""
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
        self.machine.open_tick(tick, self.now_s, None if live else Wait())
        return self.at(self.now_s)

    def hello(self, name, incarnation=1, *, busy=False):
        return self._hear(name, Hello(incarnation, directory=1, busy=busy, signing_key=self.key))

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
                kind = "careful job" if message.care else "job"
                actions.append((kind, name, *(f"for {MEMBERS[i]} too" for i in message.absent)))
        return actions

    def _hear(self, name, message):
        self.machine.receive(name, message, self.now_s)
        return self.at(self.now_s)


def _brief(entry):
    if isinstance(entry, Event):
        return entry.kind, entry.node
    if isinstance(entry, Catch):
        return "caught", entry.member
    settlement, _ = entry
    payoffs = list(settlement.payoffs.values())
    return settlement.status, payoffs, *(f"without {name}" for name in settlement.missing)


def test_a_tick_with_no_sample_is_skipped_and_troubles_nobody():
    assert Market("a", "b").open(None) == [("skipped", [0, 0])]


def test_a_tick_is_final_once_every_player_has_checked_it_and_they_agree():
    market = Market("a", "b", checking=True)
    assert market.open() == [("job", "a"), ("job", "b")]
    assert market.report("a", [3, 1]) == []
    # With no honest player, nothing is promised.
    assert market.report("b", [3, 1]) == [("final", [3, 1])]


def test_peers_that_do_not_check_are_not_taken_at_their_word():
    market = Market("a", "b")
    market.open()
    assert market.report("a", [3, 1]) == []
    assert market.report("b", [3, 1]) == [("final", [2, 2])]


def test_whoever_reports_a_wrong_answer_is_stood_in_for():
    market = Market("a", "b", checking=True)
    market.open()
    assert market.report("a", [3, 1]) == []
    assert market.report("b", [2, 2]) == [("caught", "a"), ("job", "b", "for a too")]
    assert market.report("b", [2, 2]) == [("final", [2, 2])]


def test_a_doubt_makes_the_job_careful_and_only_a_failure_of_that_is_recorded():
    market = Market("a", "b", checking=True)
    market.open()
    assert market.fail("a") == [("careful job", "a"), ("careful job", "b")]
    assert market.fail("a") == [("failed", "a")]
    assert market.report("b", [2, 2]) == [("provisional", [2, 2], "without a")]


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
    assert market.at(9) == []
    assert market.report("a", [2, 2]) == []
    assert market.report("b", [2, 2]) == [("final", [2, 2])]


def test_an_old_tick_has_no_deadline_but_turns_careful_when_stuck():
    market = Market("a", "b", checking=True)
    market.open(live=False)
    assert market.at(10) == [("careful job", "a"), ("careful job", "b")]
    assert market.at(1_000) == []
    assert market.machine.is_open(0)


def test_at_half_time_one_peer_covers_for_all_and_at_the_deadline_the_right_answer_stands():
    market = Market("a", "b")
    market.open()
    assert market.at(4) == []
    assert market.at(5) == [("job", "a", "for b too")]
    assert market.report("a", [3, 1]) == []
    assert market.at(10) == [("provisional", [2, 2], "without a", "without b")]


def test_at_the_deadline_no_report_is_paid_unchecked():
    market = Market("a", "b")
    market.open()
    assert market.report("a", [3, 1]) == []
    assert market.at(10) == [("provisional", [2, 2], "without b")]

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
    market = Market("a", "b", checking=True)
    market.open(live=False)
    market.fail("a")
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
        Tick(0, datetime(2025, 6, 1, tzinfo=UTC), MEMBERS, TRADE, rules=rules), 0
    )
    jobs = {name: one for name, one in market.machine.sends() if isinstance(one, Job)}
    assert {name: job.rules for name, job in jobs.items()} == dict.fromkeys(MEMBERS[1:], rules)
    for name, job in jobs.items():
        market.machine.receive(name, Report(job.job, 1, np.full(2, 2.0)), 0)
    [(settlement, _)] = market.machine.settle(0)
    assert (settlement.status, settlement.missing) == ("provisional", MEMBERS[:1])
    assert f"need a later release at {MEMBERS[0]}" in settlement.note
