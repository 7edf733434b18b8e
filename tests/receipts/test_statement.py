"""A statement is the member's rows of `bills`."""

from pathlib import Path

import pytest

from fairtick.protocol.rules import Rules
from tests.coordinator.billing.ledgers import HOSTILE_NAMES, Books, command, market
from tests.receipts.member import assert_statement_is_bill, sql, table, verify, write_bills
from tests.receipts.post import fetch

RELEASES = Path(__file__).parent.parent / "releases"


@pytest.mark.parametrize(
    "flags", [(), ("--by", "day"), ("--by", "month", "--from", "2025-01-10", "--to", "2025-02")]
)
def test_it_has_the_columns_periods_and_figures_of_the_bill(village, flags, caplog):
    assert_statement_is_bill(village.folder / "a", village.out, "a", *flags)
    assert "may differ from this one by 0.01" in caplog.text


@pytest.mark.parametrize("name", ["1/bilateral", "1/costs", "1/forecast-online", "2/revised"])
def test_every_kind_of_stored_ledger_gives_receipts(name, tmp_path, caplog):
    sql(tmp_path, (RELEASES / name / "ledger.sql").read_text())
    before = tmp_path / "before.sqlite"
    command("backup", tmp_path, before)
    assert command("simulate", RELEASES / name / "market.toml", "--out", tmp_path)[0] == 0
    member = table("bills", tmp_path)[0]["member"]
    fetch(tmp_path, tmp_path, member)
    assert_statement_is_bill(tmp_path / member, tmp_path, member, "--by", "month")
    for against in (tmp_path, before, write_bills(tmp_path, tmp_path / "bills.csv")):
        text = verify(tmp_path / member, against, 0)
    for said in (text, caplog.text):
        assert ("From a format 1 ledger" in said) == name.startswith("1")


def test_skipped_unpriced_and_provisional_ticks_and_a_late_member(tmp_path):
    with Books(Rules("energy", "shapley"), tmp_path, zone="Pacific/Auckland", minutes=360) as books:
        books.settle(market({"b": 3, "c": -4}))
        books.settle(market({"a": 2, "b": 3, "c": -4}), status="provisional", missing=("a",))
        books.skip("abc")
        books.settle(market({"b": 3, "c": -4}), members="abc")
        books.settle(market({"a": 9, "b": 3, "c": -4}, 0.3, 0.1, tariffs=()))
    fetch(tmp_path, tmp_path, "a")
    for flags in ((), ("--by", "day")):
        assert_statement_is_bill(tmp_path / "a", tmp_path, "a", *flags)
        verify(tmp_path / "a", write_bills(tmp_path, tmp_path / "bills.csv", *flags), 0)


def test_the_page_shows_the_bill_and_names_stay_text(tmp_path):
    name, page = HOSTILE_NAMES[1], tmp_path / "page.html"
    with Books(directory=tmp_path) as books:
        tick = books.settle(market({name: 1, "b": -1}))
        with books.revising(HOSTILE_NAMES[0], "<b>"):
            tick = books.revise(0, market({name: 10, "b": -10}))
        books.settle(tick.sample, tick=tick, payoffs=[1, 1])
    fetch(tmp_path, tmp_path, name)
    assert command("statement", tmp_path / name, "--out", page)[0] == 0
    text = page.read_text()
    assert "You pay the community</span> <strong>2.00" in text
    assert "Revised, with the reason" in text
    assert not any(tag in text for tag in ("<script", "<img", "<b>"))


def test_bad_input_is_named(village):
    receipts = village.folder / "a"
    for arguments, cause in (
        ([village.out], "there are no receipts here"),
        ([village.out / "ledger.sqlite"], "this file holds no receipts"),
        ([village.path], "cannot read these receipts"),
        ([receipts, "--from", "2026-01"], "the receipts run from 2025-01-01 to 2025-02-15"),
        ([receipts, "--out", receipts / "receipts.sqlite"], "ends in .html"),
    ):
        status, _, errors = command("statement", *arguments)
        assert (status, cause in errors) == (2, True), errors
