"""Events in, messages out."""

import random
from functools import partial

import numpy as np
import pytest
from msgspec.structs import replace

from fairtick.coordinator.startup import open_ledger
from fairtick.deploy.simulator import Simulation
from fairtick.peer import Agent, RefusedError
from fairtick.protocol import Network, Rules, Tracking
from fairtick.protocol.solutions.shapley import shapley_value
from fairtick.protocol.splits import split_tick
from fairtick.protocol.wire.codec import VersionError
from fairtick.protocol.wire.messages import (
    COORDINATOR,
    Agenda,
    Ask,
    Failure,
    Hello,
    Job,
    Refusal,
    Report,
    Share,
    Shares,
)
from fairtick.protocol.wire.packing import MalformedError
from tests.markets import make_market, samples_of
from tests.protocol.wire.fuzzing import damage

OPENED = make_market("forecast", "shapley", members=3, ticks=1)
RULES, SAMPLE = OPENED.market.rules, samples_of(OPENED)[0]


def agent():
    return Agent("m0", RULES, OPENED.game, incarnation=1)


def job(number=10, **fields):
    return Job(number, 0, OPENED.feed.members, SAMPLE, Network(), 1.0, **fields)


def share_from(player, number=10):
    share = Share(player, split_tick(RULES, OPENED.game, SAMPLE, 0).share(player))
    return f"m{player}", Shares(number, shares=(share,))


def step(peer, *events, now_s=0.0):
    for sender, message in events:
        peer.receive(sender, message, now_s)
    return [(to, message) for to, message in peer.poll(now_s) if not isinstance(message, Hello)]


def kinds(sends):
    return [(to, type(message)) for to, message in sends]


def test_it_sends_its_share_then_reports_once_it_holds_them_all():
    peer = agent()
    assert kinds(step(peer, (COORDINATOR, job()))) == [("m1", Shares), ("m2", Shares)]
    assert step(peer, share_from(1), share_from(1)) == []
    [(to, report)] = step(peer, share_from(2))
    assert to == COORDINATOR
    assert report.payoffs == pytest.approx(shapley_value(OPENED.game.table(SAMPLE)))


def test_shares_that_come_before_the_job_are_kept():
    peer = agent()
    assert step(peer, share_from(1), share_from(2)) == []
    assert (COORDINATOR, Report) in kinds(step(peer, (COORDINATOR, job())))


def test_when_stuck_it_asks_and_says_what_it_holds():
    peer = agent()
    step(peer, (COORDINATOR, job()), share_from(2))
    requests = step(peer, now_s=peer.wake_at_s)
    assert [(to, m.again, m.held) for to, m in requests] == [("m1", True, 5), ("m2", True, 5)]


def test_alone_it_stands_in_for_everybody():
    [(_, report)] = step(agent(), (COORDINATOR, job(absent=(1, 2))))
    assert [share.player for share in report.shares] == [0, 1, 2]
    assert report.payoffs == pytest.approx(shapley_value(OPENED.game.table(SAMPLE)))


def test_it_asks_for_a_job_on_the_agenda_that_never_came():
    [(to, ask)] = step(agent(), (COORDINATOR, Agenda(11, (10,), 0.25)))
    assert (to, type(ask), ask.jobs) == (COORDINATOR, Ask, (10,))


def test_a_job_that_is_over_stays_over_however_messages_are_reordered():
    peer = agent()
    step(peer, (COORDINATOR, job()), (COORDINATOR, Agenda(12, (), 0.25)))
    late = [(COORDINATOR, Agenda(11, (10,), 0.25)), (COORDINATOR, job()), share_from(1)]
    assert step(peer, *late, now_s=5.0) == []
    assert peer.dropped["stale"] == 2


def test_a_neighbour_cannot_give_orders():
    for order in (job(), Agenda(99, (), 1.0), Refusal("go away", "m0")):
        with pytest.raises(MalformedError):
            agent().receive("m1", order, 0.0)


def test_a_share_of_the_wrong_length_is_dropped_and_counted():
    peer = agent()
    short = Shares(10, shares=(Share(1, np.zeros(2)),))
    sends = step(peer, (COORDINATOR, job()), ("m1", short), share_from(2))
    assert (COORDINATOR, Report) not in kinds(sends)
    assert peer.dropped["malformed"] == 1


def test_a_refusal_names_the_rules_that_differ():
    refusal = Refusal("the market's rules differ", "m0", Rules("forecast", "core"))
    with pytest.raises(RefusedError, match="solution: 'shapley' here, 'core' at the coordinator"):
        agent().receive(COORDINATOR, refusal, 0.0)


def test_another_version_is_fatal_only_at_first_contact():
    peer = agent()
    with pytest.raises(RefusedError, match="version 7"):
        peer.reject(COORDINATOR, VersionError(7))
    step(peer, (COORDINATOR, Agenda(1, (), 0.25)))
    peer.reject(COORDINATOR, VersionError(7))
    assert kinds(step(peer, (COORDINATOR, job())))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    "settings",
    [
        {"game": "energy", "solution": "core"},
        {"game": "table", "solution": "core"},
        {"game": "forecast", "solution": "shapley", "method": "incremental"},
        {"game": "bilateral", "solution": "core", "method": "online"},
    ],
    ids=lambda settings: settings["game"],
)
def test_no_frame_however_wrong_ends_a_peer_or_the_coordinator(settings):
    """Damaged copies race the real frames, so they meet the very jobs that they name."""
    opened, dropped = make_market(**settings, ticks=3), 0
    for seed in range(25):
        simulation = Simulation(opened, open_ledger(opened, None))
        simulation.coordinator._serving = True
        simulation.tap = partial(forge, simulation, random.Random(seed))
        simulation.run(until_s=0.5)
        dropped += sum(node.endpoint.machine.dropped.total() for node in simulation._nodes.values())
    assert dropped > 500


def forge(simulation, chance, source, destination, frame):
    damaged = damage(frame, chance)
    if source == COORDINATOR:
        # The coordinator may end a peer: by a refusal, or by greeting it in another version.
        is_greeting = not simulation._nodes[destination].endpoint.machine.directory.version
        if b"refusal" in frame or (is_greeting and damaged[1:2] != frame[1:2]):
            return
    simulation._deliver(source, destination, damaged)


@pytest.mark.parametrize(
    ("changes", "phrase"),
    [
        ({"solution": "os:system", "rule": "user"}, "not one that this market names"),
        ({"game": "os:system"}, "another game"),
        ({"tracking": Tracking("online", operator="os:system")}, "an operator"),
        ({"rule": "sampled", "evaluations": 10**12}, "limit"),
        ({"rule": "from a later release"}, "cannot settle"),
    ],
)
def test_a_jobs_own_rules_load_no_code_and_keep_to_the_limits(changes, phrase):
    [(to, failure)] = step(agent(), (COORDINATOR, job(rules=replace(RULES, **changes))))
    assert (to, type(failure)) == (COORDINATOR, Failure)
    assert phrase in failure.reason
