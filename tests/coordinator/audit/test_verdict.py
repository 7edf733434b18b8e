"""Honest ledgers from the simulator pass, and each way of altering one is found."""

import numpy as np
import pytest
from msgspec.structs import replace

from fairtick.coordinator.audit import audit_ledger
from fairtick.deploy.faults import Faults, Lie, Outage
from fairtick.protocol import Sample
from fairtick.protocol.wire.messages import Claim, Handover, Share
from fairtick.protocol.wire.packing import pack
from tests.markets import make_market, names, random_sample, simulate


class Books:
    def __init__(self, opened, faults=None):
        self.game, self.ledger = opened.game, simulate(opened, faults).coordinator.ledger

    def execute(self, script):
        self.ledger._db.executescript(script)

    def change_report(self, member, **changes):
        report = self.ledger.reports(self.ledger.revisions(0)[-1])[member]
        self.ledger._db.execute(
            "UPDATE contributions SET report = ? WHERE tick = 0 AND member = ?",
            (pack(replace(report, **changes)), member),
        )

    def audit(self):
        return audit_ledger(self.ledger, self.game)

    def liars(self):
        result = self.audit()
        return {(one.peer, one.tick) for one in (*result.findings, *result.caught) if one.peer}


def patchy_books(solution="core", **tracking):
    """Tick 0 is whole, m3 sits out tick 1, and tick 2 is skipped."""
    rng = np.random.default_rng(0)
    samples = [random_sample("forecast", names(size), rng) for size in (4, 3)]
    return Books(make_market("forecast", solution, samples=[*samples, None], **tracking))


def shift(tick, member, amount):
    row = f"tick = {tick} AND member = '{member}'"
    return f"UPDATE payoffs SET payoff = payoff + {amount} WHERE {row};"


@pytest.mark.parametrize("method", ["exact", "online"])
@pytest.mark.parametrize("solution", ["shapley", "core"])
@pytest.mark.parametrize(
    ("game", "kind"),
    [*((game, "value") for game in ("energy", "forecast", "bilateral")), ("table", "cost")],
)
def test_an_honest_ledger_passes(game, kind, solution, method):
    result = Books(make_market(game, solution, 5, 8, kind=kind, method=method)).audit()
    assert result.findings == []
    assert (result.final, result.provisional, result.skipped, result.unsettled) == (8, 0, 0, 0)
    if method == "online":
        assert result.tracking_error > 1e-3
        assert result.core_error is None or result.core_error <= result.tracking_error + 1e-9
    else:
        assert (result.worst_error or 0) < 1e-9


@pytest.mark.parametrize("game", ["energy", "table"])
def test_provisional_ticks_of_an_honest_market_pass(game):
    away = Outage("crash", ("m1",), at_tick=2, for_s=None)
    result = Books(make_market(game), Faults(outages=(away,))).audit()
    assert result.findings == []
    assert (result.final, result.provisional) == (2, 4)


def test_the_incremental_method_has_no_tracking_error():
    result = patchy_books("shapley", method="incremental").audit()
    assert result.passed
    assert [error.tick for error in result.errors] == [0, 1]
    assert result.tracking_error < 1e-9


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        (shift(0, "m1", 1e-7), "tick 0: the payoffs add up"),
        (shift(0, "m1", 1e-4) + shift(0, "m2", -1e-4), "tick 0: m1 is paid"),
        (shift(1, "m3", 1e-12), "tick 1: m3 is paid 1e-12 but did not play"),
        (shift(2, "m0", 1), "tick 2: m0 is paid 1 in a skipped tick"),
        (shift(0, "m1", "9e999"), "tick 0: m1 is paid inf"),
        ("UPDATE payoffs SET payoff = 'lots' WHERE member = 'm2'", "tick 0: m2 is paid 'lots'"),
        ("DELETE FROM payoffs WHERE tick = 1 AND member = 'm3'", "tick 1: m3 has no payoff row"),
        ("INSERT INTO payoffs VALUES (0, 0, 9, 'eve', 0, NULL)", "tick 0: eve has a payoff row"),
        ("UPDATE settlements SET value = value + 0.01", "tick 1: the value is"),
        ("UPDATE settlements SET value = 'x'", "tick 1: the value is 'x'"),
        ("UPDATE settlements SET epsilon = 0", "tick 0: ε is 0, but the least is"),
        ("""UPDATE settlements SET facts = '{"error": 7}'""", "tick 0: error is 7"),
        ("UPDATE settlements SET status = 'skipped'", "tick 0: it is marked as skipped"),
        ("UPDATE settlements SET status = 'final'", "tick 2: it is marked as final"),
        ("UPDATE contributions SET report = x'c1'", "tick 0: a peer's report cannot be read"),
        ("DELETE FROM samples WHERE tick = 1", "tick 1: the data of 1 tick(s)"),
        (
            "INSERT INTO samples (tick, version, time_us, roster, sample, skip_reason) "
            "SELECT tick, 1, time_us, roster, sample, '' FROM samples",
            "tick 0: it was final, yet was changed afterwards",
        ),
        (
            f"UPDATE samples SET sample = x'{pack(Sample(names(4))).hex()}'",
            "tick 0: its data is damaged",
        ),
    ],
)
def test_an_altered_ledger_fails(script, expected):
    books = patchy_books()
    assert books.audit().passed
    books.execute(script)
    assert any(str(finding).startswith(expected) for finding in books.audit().findings)


@pytest.mark.parametrize("method", ["online", "incremental"])
def test_money_moved_within_a_tracked_tick_is_found(method):
    books = patchy_books("shapley", method=method)
    books.execute(shift(1, "m0", 1e-4) + shift(1, "m2", -1e-4))
    assert [(f.tick, f.member) for f in books.audit().findings] == [(1, "m0"), (1, "m2")]


@pytest.mark.parametrize(
    ("game", "solution", "rule"),
    [
        ("energy", "core", "fourier"),
        ("bilateral", "core", None),
        ("forecast", "shapley", "sampled"),
    ],
)
def test_money_moved_within_a_tick_without_a_table_is_found(game, solution, rule):
    books = Books(make_market(game, solution, 6, 2, rule=rule))
    assert books.audit().passed
    books.execute(shift(1, "m0", 1e-4) + shift(1, "m2", -1e-4))
    assert {finding.tick for finding in books.audit().findings} == {1}


@pytest.mark.parametrize("scale", [1e-9, 1e9])
@pytest.mark.parametrize("total", [0.0, 1e-12, 1.0])
def test_the_tolerance_follows_the_game(scale, total):
    sample = Sample(names(2), table=scale * np.array([0, 1, -2, total]))
    books = Books(make_market("table", members=2, samples=[sample]))
    for part, passes in ((5e-7, True), (3e-6, False)):
        books.execute(shift(0, "m0", part * scale) + shift(0, "m1", -part * scale))
        assert books.audit().passed is passes


def test_nothing_may_be_paid_at_night():
    books = Books(make_market("table", members=2, samples=[Sample(names(2), table=np.zeros(4))]))
    assert books.audit().passed
    books.execute(shift(0, "m0", 1e-9) + shift(0, "m1", -1e-9))
    assert not books.audit().passed


@pytest.mark.parametrize(
    ("game", "solution", "about", "method"),
    [
        ("energy", "shapley", "contribution", "exact"),
        ("forecast", "shapley", "contribution", "online"),
        ("table", "core", "contribution", "exact"),
        ("energy", "core", "cut", "exact"),
    ],
)
def test_a_lying_peer_is_named_with_the_tick(game, solution, about, method):
    faults = Faults(lies=(Lie("m2", 3, about=about),))
    assert Books(make_market(game, solution, 5, method=method), faults).liars() == {("m2", 3)}


def test_a_lie_fails_the_audit_only_beside_a_wrong_figure():
    books = patchy_books()
    books.change_report("m1", shares=(Share(1, np.zeros(4)),))
    assert books.audit().passed
    books.execute(shift(0, "m0", 1) + shift(0, "m1", -1))
    assert {finding.peer for finding in books.audit().findings} == {"m1", None}


def test_the_first_releases_handovers_lead_back_to_whoever_altered_a_share():
    books = patchy_books()
    books.change_report("m3", receipts=(Handover(0, 2, 0),))
    books.change_report("m2", receipts=(Handover(0, 1, 0),))
    assert books.liars() == {("m1", 0)}


def test_a_false_claim_is_put_down_to_its_owner_not_to_those_who_repeat_it():
    books = patchy_books()
    books.change_report("m0", claims=(Claim(0b0110, 99.0, 2),))
    assert books.liars() == {("m2", 0)}


@pytest.mark.parametrize(
    "change",
    [
        {"claims": (Claim(1 << 9, 1.0, 0),)},
        {"shares": (Share(9, np.zeros(4)),)},
        {"shares": (Share(0, np.zeros(3)),)},
        {"shares": (Share(0, np.zeros(4)),)},
        {"receipts": (Handover(0, 9, 0),)},
    ],
)
def test_an_impossible_report_names_its_sender(change):
    books = patchy_books()
    books.change_report("m1", **change)
    assert books.liars() == {("m1", 0)}


def test_a_share_altered_on_its_way_is_traced_to_the_peer_that_altered_it():
    books = patchy_books()
    books.change_report("m2", receipts=(Handover(0, 1, 7),))
    books.change_report("m3", receipts=(Handover(0, 2, 7),))
    assert books.liars() == {("m1", 0)}
    books.change_report("m1", receipts=(Handover(0, 2, 7),))
    assert books.liars() == {("m1", 0), ("m2", 0)}
