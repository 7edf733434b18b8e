from datetime import UTC, datetime

import pytest

from tests.coordinator.billing.invoices.community import FEES, USUAL
from tests.coordinator.billing.ledgers import Books, market

pytestmark = pytest.mark.usefixtures("figures_only")
WITHOUT_B = {"a": 10, "c": -10}


def test_open_ticks_are_refused_and_put_right_once_settled(community):
    community.add("06-01", status="provisional", missing=("b",))
    community.add("06-02", status=None)
    community.add("07-01")
    errors = community.refusal("2025-06")
    assert "1 provisional tick (0), waiting for b" in errors
    assert "1 unsettled tick (1)" in errors and "--force" in errors
    assert not community.out.exists()
    assert community.close("2025-06", "--force")["a"] == "2.00 0.00 0.00 0.00 2.00"
    with community.books() as books:
        for number in (0, 1):
            books.settle(market(USUAL), tick=books.tick(number))
    assert community.close("2025-07")["a"] == "2.00 2.00 0.00 0.00 4.00"


@pytest.mark.parametrize("members", [None, "abc"], ids=["dropped out", "no data"])
def test_a_member_who_goes_needs_a_leaving_date(community, members):
    community.add("06-01")
    community.add("06-02", "06-03", "07-01", kwh=WITHOUT_B, members=members)
    assert "b has no data from tick 1 (2025-06-02 00:00) on" in community.refusal("2025-06")
    assert "b has no data in 2025-07" in community.refusal("2025-07")
    community.describe("[members.b]\nuntil = 2025-06-01")
    assert "b" in community.close("2025-06")
    community.close("2025-07")


def test_a_member_who_drops_out_and_comes_back_is_refused(community):
    community.add("06-01")
    community.add("06-02", kwh=WITHOUT_B)
    community.add("06-03")
    assert "b is out of the market for 1 day, first on 2025-06-02" in community.refusal("2025-06")


def test_single_gaps_are_a_note(community, caplog):
    community.add("06-01", "06-03")
    community.add("06-02", "06-04", kwh=WITHOUT_B, members="abc")
    assert community.close("2025-06")["b"].startswith("2.00 ")
    assert "No data in some ticks for b" in caplog.text
    assert "your data: 2 intervals" in str(community.records()[0]["invoices"][1]["remarks"])


@pytest.mark.parametrize(
    ("tables", "phrase"),
    [
        ("[members.d]\nfrom = 2025-06-01", "d has no data in 2025-06"),
        ("[members.b]\nuntil = 2025-06-01", "b is billed for 1 day outside its `from` and `until`"),
        ("[members.B]\nvat = 0", "keys for 'B', who is not in the ledger; did you mean 'b'?"),
        ('[members.b]\nformerly = "a"', "makes one member of 'a' and 'b'"),
        ("[billing]\nvat = 20", "[billing] vat must be below 1; for 20%, write 0.2"),
        ("[[change]]\nfrom = 2026-01-01\nvat = 1", "[[change]] number 1: vat must be below 1"),
        ("[billing]\nfee_per_month = -1", "fee_per_month must be at least 0"),
        ('[billing]\ncreditor_id = "DE98ZZZ09999999998"', "creditor_id does not match its check"),
        ('[billing]\nbic = "BANK"', "[billing] bic cannot be"),
        ('[members.a]\niban = "AT611904300234573210"', "[members.a] iban does not match its check"),
        ('[members.a]\niban = "1904"', "[members.a] iban cannot be"),
        ('[members.a]\nmandate = "Müller"', "[members.a] mandate cannot be"),
        (f'[members.a]\naddress = "{"x" * 401}"', "[members.a] address may have"),
    ],
)
def test_a_market_file_that_does_not_fit_is_refused(community, tables, phrase):
    community.add("06-01", "06-02")
    community.describe(tables)
    assert phrase in community.refusal("2025-06")


def test_a_member_who_is_yet_to_join_or_left_before_the_data_is_passed_over(community):
    community.add("06-02")
    community.describe(
        FEES + "[members.d]\nfrom = 2025-07-01\nvat = 0\n[members.e]\nuntil = 2025-06-01"
    )
    assert list(community.close("2025-06")) == ["a", "b", "c"]


def test_fees_are_never_dropped_for_want_of_the_market_file(community):
    community.add("06-01", "07-01")
    community.describe(FEES)
    moved = community.market.rename(community.market.with_name("moved.toml"))
    assert "market file is gone" in community.refusal("2025-06", "--force")
    assert community.close("2025-06", "--market", moved)["a"] == "2.00 0.00 3.10 1.02 6.12"
    (community.run / "origin.json").unlink()
    assert "earlier invoices had a market file" in community.refusal("2025-07", "--force")


def test_no_day_is_invoiced_twice_or_forgotten(community, caplog):
    community.add("04-01", "06-01")
    community.close("2025/6")
    assert "Not invoiced yet, though earlier: the ticks of 2025-04" in caplog.text
    assert "2025-Q2 overlaps 2025-06" in community.refusal("2025-q2", "--force")
    assert "written like 2025-06" in community.refusal("2025-13")


def test_a_period_that_has_not_ended_needs_data_to_its_end(community):
    with Books(directory=community.run, start=datetime(2999, 6, 30, 23, tzinfo=UTC)) as books:
        for _ in range(3):
            books.settle(market(USUAL))
        books.commit()
        assert "has not ended, and the data stops at tick 2" in community.refusal("2999-06")
        books.settle(market(USUAL))
    assert len(community.close("2999-06")) == 3


def test_adjustments_are_not_carried_into_another_currency(community):
    community.describe('[billing]\ncurrency = "BGN"')
    community.add("06-01", "07-01")
    community.close("2025-06")
    community.describe('[billing]\ncurrency = "EUR"')
    community.add("06-02")
    assert "2025-06 was invoiced in BGN" in community.refusal("2025-07")
