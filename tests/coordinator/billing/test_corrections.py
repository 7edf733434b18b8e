"""What audit, explain, report and export say of revised ticks, and of rules that change.

The tariffs are 0.30 and 0.10, so a local kWh is worth 0.20. One buyer and one seller halve that.
"""

import html
import re
from datetime import UTC, datetime

import pytest

from fairtick.coordinator.billing.period import Period
from fairtick.coordinator.billing.report import render_report
from fairtick.coordinator.ledger.changes import alterations
from fairtick.coordinator.ledger.records import Event, Settlement, Tick
from fairtick.protocol.rules import Rules, Tracking
from tests.coordinator.billing.ledgers import ENERGY, HOSTILE_NAMES, Books, command, market, table

PAIR = market({"a": 10, "b": -10})
LESS = market({"a": 10, "b": -6})
# At 0.25 a kWh, the buyer gains 0.05 on each and the seller 0.15.
PRO_RATA = Rules("energy", "pro_rata", rule="pro_rata", local_price=0.25)
ONLINE = Rules("energy", "core", tracking=Tracking("online"))
EARLIER = datetime(2025, 6, 15, 23, 45, tzinfo=UTC)


def said(name, folder, *arguments):
    status, out, errors = command(name, folder, *arguments)
    assert status == 0, out + errors
    if name == "report":
        page = (folder / "report.html").read_text().partition("<body>")[2]
        out = html.unescape(re.sub("<[^>]*>", " ", page))
    return " ".join(out.split())


def assert_says(text, *phrases):
    assert [phrase for phrase in phrases if phrase not in text] == [], text


@pytest.fixture
def corrected(tmp_path):
    """Tick 0 is corrected twice, tick 1 gets other rules, and tick 2 is an earlier one."""
    with Books(directory=tmp_path) as books:
        books.settle(PAIR)
        books.settle(PAIR)
        with books.revising("b's meter"):
            books.settle(LESS, tick=books.revise(0, LESS))
        with books.revising("the vote"):
            books.settle(PAIR, tick=books.revise(1, PAIR, rules=PRO_RATA))
        with books.revising("late file", "EUR"):
            books.settle(PAIR, tick=books.publish(PAIR, time=EARLIER))
            books.revise(0, None, skip_reason="no price")
            books.add_settlement(
                Settlement(0, EARLIER, "skipped", 0, {"a": 0, "b": 0}, version=2), {}
            )
    return tmp_path


def test_the_audit_tells_each_correction(corrected):
    assert_says(
        said("audit", corrected),
        "2 final, 0 provisional, 1 skipped",
        "from 15 June 2025 at 23:45 to 16 June 2025 at 00:15 (UTC)",
        "Also checked: 3 settlements",
        "“b's meter”: tick 0, 16 June 2025. Changed: net kWh of b from -10 to -6 (1 tick). "
        "Value shared: 2.00 EUR before, 1.20 EUR after. "
        "Money moved: 0.80 EUR (due_to_community: a −0.80 and b +0.80).",
        "solution from core to pro_rata",
        "Money moved: 0.50 EUR (due_to_community: a +0.50 and b −0.50).",
        "“late file”: 2 ticks from tick 2 to tick 0, 15 June 2025 to 16 June 2025.",
        "Value shared: 1.20 EUR before, 2.00 EUR after.",
    )


def test_a_tick_is_explained_by_its_own_rules_with_its_history(corrected):
    text = said("explain", corrected, "a", "--tick", 1)
    assert "Shapley" not in text and "should not" not in text
    assert_says(
        text,
        "sold at 0.25 a kWh",
        "“the vote”",
        "a's payoff went from 1.00 to 0.50, and its due to the community went from 2.00 to 2.50",
    )
    assert_says(
        said("explain", corrected, "b", "--tick", 0),
        "skipped (no price)",
        "went from 1.00 to 0.60, and its due to the community went from −2.00 to −1.20",
        "now skipped. There, b's payoff went from 0.60 to 0.00",
    )


def test_a_period_is_explained_rule_by_rule(corrected):
    text = said("explain", corrected, "b")
    assert "should not" not in text
    assert_says(
        text,
        "b's payoff is 2.50",
        "From 16 June 2025 at 00:15: Payoffs are the gains on local energy",
        "It got 1.00 in 1 tick",
        "Its Shapley share comes to 1.00",
        "It got 1.50 in 1 tick",
        "b's payoff went from 1.00 to 1.50",
    )
    text = said("explain", corrected, "b", "--to", "2025-06-15")
    assert "the vote" not in text and "b's payoff went from 0.00 to 1.00" in text


def test_the_report_shows_dues_currency_rules_and_corrections(corrected):
    assert_says(
        said("report", corrected),
        "Members Money is in EUR",
        "Due to the community a 1.50 20.0 0.0 6.00 4.50 4.50 b 2.50",
        "From 15 June 2025 at 23:45: Payoffs are",
        "From 16 June 2025 at 00:15: Payoffs are the gains",
        "a 1.00 0.60 2.00 1.20 b 1.00 0.60 −2.00 −1.20",
        "a 1.00 0.50 2.00 2.50 b 1.00 1.50 −2.00 −2.50",
    )


def test_a_version_that_was_never_settled_moves_no_money(tmp_path):
    with Books(directory=tmp_path) as books:
        books.settle(PAIR)
        books.settle(PAIR)
        with books.revising("first"):
            books.revise(0, market({"a": 1, "b": -1}))
    assert "not settled as revised" in said("explain", tmp_path, "a")
    with Books(directory=tmp_path) as books, books.revising("second"):
        books.settle(LESS, tick=books.revise(0, LESS))
    text = said("audit", tmp_path)
    assert text.count("Money moved") == 1 and "2.00 before, 1.20 after" in text


def test_the_export_warns_of_figures_that_a_revision_has_overtaken(tmp_path, caplog):
    with Books(directory=tmp_path) as books:
        books.settle(PAIR)
        with books.revising("why"):
            books.settle(PAIR, tick=books.publish(PAIR, time=EARLIER))
            books.revise(0, LESS)
    assert [row[0] for row in said("export", tmp_path).split()[1:]] == list("1100")
    assert "old figures: 1 tick." in caplog.text


def test_a_member_who_was_only_missing_from_a_file_never_left(tmp_path):
    whole = market({"a": 5, "b": -10, "c": 5})
    with Books(PRO_RATA, tmp_path) as books:
        for sample in (whole, market({"a": 5, "b": -10}), whole, PAIR):
            books.settle(sample)
        for number, kind in enumerate(("left", "joined", "left"), 1):
            books.add_event(Event(number, kind, "c"))
        with books.revising("whole file"):
            books.settle(whole, tick=books.revise(1, whole, members=whole.players))
    text = said("report", tmp_path)
    assert "c joined" not in text and text.count("c left") == 1
    assert_says(text, "membership added for c", "c 0.00 0.25 0.00 1.25")


def test_the_report_measures_tracked_ticks_alone(tmp_path):
    with Books(directory=tmp_path) as books:
        books.settle(PAIR)
        books.settle(PAIR, payoffs=[1.5, 0.5], tick=books.publish(PAIR, rules=ONLINE))
    assert_says(said("report", tmp_path), "online method's payoffs lay 50.0% from the exact ones")


def test_a_reason_stays_text(tmp_path):
    with Books(directory=tmp_path) as books:
        books.settle(PAIR)
        with books.revising(" ".join(HOSTILE_NAMES), HOSTILE_NAMES[0]):
            books.settle(LESS, tick=books.revise(0, LESS))
    said("report", tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert "<script" not in page and "<img" not in page
    for text in (page, command("audit", tmp_path)[1], command("explain", tmp_path, "a")[1]):
        assert "evil\\u202e\\x1b[2J\\rname" in text


def test_the_report_does_not_grow_with_corrections_or_changes_of_rule():
    def page(ticks):
        with Books(minutes=60) as books:
            for number in range(ticks):
                books.settle(PAIR, payoffs=[1, 1])
                with books.revising("daily"):
                    tick = books.revise(number, LESS, rules=(ENERGY, PRO_RATA)[number % 2])
                    books.settle(LESS, payoffs=[0.6, 0.6], tick=tick)
            return render_report(Period(books), lambda: books.game)

    short, long = page(40), page(240)
    assert len(long) <= len(short)
    assert "230 earlier corrections together" in long and ">138.00<" in long


@pytest.mark.parametrize(
    ("before", "after", "expected"),
    [
        (PAIR, market({"b": -10, "a": 10}), []),
        (
            PAIR,
            market({"a": 10, "b": -10}, tariffs=(0.35, 0.1)),
            ["import_price from 0.3 to 0.35"],
        ),
        (PAIR, market({"a": 10, "b": -10}, bid=[0.2, 0.3]), ["bid of a from 0.3 to 0.2"]),
        (PAIR, market({"a": 10}), ["data removed for b"]),
        (None, PAIR, ["no longer skipped"]),
        (table("ab", [0, 1, 2, 4]), table("ba", [0, 2, 1, 4]), []),
        (table("ab", [0, 1, 2, 4]), table("ab", [0, 1, 2, 5]), ["the coalitions' figures"]),
    ],
)
def test_only_what_differs_is_told(before, after, expected):
    ticks = (Tick(0, EARLIER, ("a", "b"), sample, rules=ENERGY) for sample in (before, after))
    assert list(map(str, alterations(*ticks))) == expected
