"""On a usual day a buys 10 kWh for 2.00 and b 5 for 1.00, and c sells 15 for 3.00."""

import random
from collections import Counter
from datetime import UTC, datetime
from decimal import Decimal

import pytest

from fairtick.coordinator.billing.invoices.sums import PeriodSums
from fairtick.protocol.rules import Rules
from tests.coordinator.billing.invoices.community import FEES, MONEY, Community
from tests.coordinator.billing.ledgers import Books, market, table

pytestmark = pytest.mark.usefixtures("figures_only")
MORE = {"a": 20, "b": 5, "c": -25}


def test_energy_fees_and_vat(community, caplog):
    community.describe(FEES + "[members.c]\nvat = 0")
    community.add("06-01", "06-02")
    assert community.close("2025-06") == {
        "a": "4.00 0.00 3.20 1.44 8.64",
        "b": "2.00 0.00 3.10 1.02 6.12",
        "c": "-6.00 0.00 3.30 0.00 -2.70",
    }
    assert "not billed: 672 h" in caplog.text


def test_a_ledger_with_no_market_file_has_no_fees_and_says_so(community, caplog):
    community.add("06-01")
    assert community.close("2025-06")["c"] == "-3.00 0.00 0.00 0.00 -3.00"
    assert "no fees or VAT" in caplog.text


def test_fees_and_vat_change_in_mid_month_and_membership_counts_by_the_day(community):
    change = (
        "[[change]]\nfrom = 2025-06-11\nfee_per_month = 6\nfee_per_local_kwh = 0.02\nvat = 0.1\n"
    )
    community.describe(FEES + change + "[members.b]\nfrom = 2025-06-06\nuntil = 2025-06-15")
    community.add("06-10", "06-11")
    community.add("06-20", kwh={"a": 10, "c": -10})
    money = community.close("2025-06")
    # 20% of 2.00 + 0.10 + 1.00, and 10% of 4.00 + 0.40 + 4.00.
    assert money["a"] == "6.00 0.00 5.50 1.46 12.96"
    # 20% of 1.00 + 0.05 + 0.50, and 10% of 1.00 + 0.10 + 1.00.
    assert money["b"] == "2.00 0.00 1.65 0.52 4.17"


def test_a_year_charges_for_the_months_with_ticks_and_a_newcomer_from_its_first_day(community):
    community.describe("[billing]\nfee_per_month = 3")
    community.add("11-05", kwh={"a": 10, "c": -10})
    community.add("11-21", "12-01")
    money = community.close("2025")
    assert (money["a"], money["b"]) == ("6.00 0.00 6.00 0.00 12.00", "2.00 0.00 4.00 0.00 6.00")


def test_a_period_is_in_the_markets_zone(community):
    start = datetime(2025, 6, 30, 21, tzinfo=UTC)
    with Books(directory=community.run, zone="Europe/Vienna", start=start, minutes=60) as books:
        for kwh in (10, 20, 40):
            books.settle(market({"a": kwh, "c": -kwh}))
    assert community.close("2025-Q2")["a"].startswith("2.00 ")
    assert community.close("2025-07")["a"].startswith("12.00 ")


def test_a_game_that_does_not_trade_invoices_the_amount_due(community):
    with Books(Rules("table", "shapley", kind="cost"), community.run) as books:
        books.settle(table("ab", [0, 6, 4, 8]), payoffs=[5, 3])
        assert [bill["amount_due"] for bill in books.bills()[0]] == ["5.00", "3.00"]
    assert community.close("2025-06")["a"] == "5.00 0.00 0.00 0.00 5.00"


def test_a_revision_is_adjusted_once_at_the_rates_of_its_own_period(community):
    community.describe(FEES + "[[change]]\nfrom = 2025-07-01\nvat = 0.1\nfee_per_local_kwh = 0")
    community.add("06-01", "07-01", "08-01")
    community.close("2025-06")
    community.add("06-01", kwh=MORE, reason="a misread meter")
    assert community.close("2025-07") == {
        "a": "2.00 2.00 3.10 0.92 8.02",  # 10% of 5.00, and 20% of 2.10.
        "b": "1.00 0.00 3.00 0.40 4.40",
        "c": "-3.00 -2.00 3.10 -0.38 -2.28",
    }
    assert community.records()[-1]["reasons"] == {"2025-06": ["a misread meter"]}
    assert community.close("2025-08")["a"] == "2.00 0.00 3.00 0.50 5.50"
    assert [row["number"] for row in community.rows()] == ["7", "8", "9"]


def test_only_a_period_that_has_changed_is_added_up_again(community, monkeypatch):
    community.add("05-01", "06-01", "07-01")
    community.close("2025-05")
    community.close("2025-06")
    community.add("06-02")
    added, add_up = [], PeriodSums._add_up

    def counted(sums, period):
        added.append(period.first_day.month)
        add_up(sums, period)

    monkeypatch.setattr(PeriodSums, "_add_up", counted)
    assert community.close("2025-07")["a"] == "2.00 2.00 0.00 0.00 4.00"
    assert sorted(added) == [6, 7]


def test_a_member_who_left_earlier_than_was_known_gets_its_fee_back(community):
    community.describe(FEES + "[members.b]\nvat = 0")
    community.add("06-01")
    community.close("2025-06")
    community.describe(FEES + "[members.b]\nuntil = 2025-06-10")
    community.add("07-01", kwh={"a": 10, "c": -10})
    assert community.close("2025-07")["b"] == "0.00 0.00 -2.00 0.00 -2.00"


def test_a_rename_keeps_the_members_account_and_its_history(community):
    community.describe(FEES)
    community.add("06-01", "07-01")
    community.close("2025-06")
    community.describe(FEES + '[members."é"]\nformerly = ["a"]\nvat = 0')
    assert community.close("2025-07")["a"] == "2.00 0.00 3.10 0.00 5.10"
    with community.books(renames=[("a", "e\u0301")]):
        pass
    community.add("08-01", kwh={"e\u0301": 10, "b": 5, "c": -15})
    money = community.close("2025-08")
    assert "a" not in money and money["e\u0301"] == "2.00 0.00 3.10 0.00 5.10"


def test_an_edit_of_the_fees_leaves_invoiced_periods_alone_and_says_so(community, caplog):
    community.describe("[billing]\nfee_per_month = 3")
    community.add("06-01", "07-01")
    community.close("2025-06")
    community.describe("[billing]\nfee_per_month = 5")
    assert community.close("2025-07")["a"] == "2.00 0.00 5.00 0.00 7.00"
    assert "other fees or VAT for 2025-06" in caplog.text
    community.describe("[billing]\nfee_per_month = 5\n[members.b]\nvat = 0.1")
    community.add("08-01")
    community.close("2025-08")
    assert "new VAT rate of b does not apply to periods invoiced before" in caplog.text


def test_a_revision_that_is_not_settled_is_no_refund(community):
    community.add("06-01", "07-01", "08-01")
    community.close("2025-06")
    community.add("06-01", kwh=MORE, reason="a misread meter", status=None)
    assert "2025-06, which is to be adjusted, has 1 unsettled tick (0)" in community.refusal(
        "2025-07"
    )
    assert community.close("2025-07", "--force")["a"] == "2.00 0.00 0.00 0.00 2.00"
    with community.books() as books:
        books.settle(market(MORE), tick=books.tick(0), version=1)
    assert community.close("2025-08")["a"] == "2.00 2.00 0.00 0.00 4.00"
    assert community.records()[-1]["reasons"] == {"2025-06": ["a misread meter"]}


def test_corrections_can_follow_the_last_month(community):
    community.describe(FEES)
    community.add("06-01")
    community.close("2025-06")
    assert "nothing to correct" in community.refusal("2025-07", "--force")
    community.add("06-01", kwh=MORE, reason="a misread meter")
    assert "nothing but corrections" in community.refusal("2025-07")
    assert community.close("2025-07", "--force") == {
        "a": "0.00 2.00 0.10 0.42 2.52",
        "c": "0.00 -2.00 0.10 -0.38 -2.28",
    }


@pytest.mark.parametrize("seed", range(2))
def test_invoices_add_up_to_a_clean_run_however_often_data_is_revised(tmp_path, seed):
    chance, months = random.Random(seed), ["03", "04", "05", "06"]
    revised, clean, final = Community(tmp_path / "revised"), Community(tmp_path / "clean"), {}
    totals = {revised: Counter(), clean: Counter()}

    def close(community, month):
        community.describe(FEES + "[[change]]\nfrom = 2025-04-02\nvat = 0.077")
        community.close(f"2025-{month}")
        for row in community.rows():
            totals[community].update({(row["member"], key): Decimal(row[key]) for key in MONEY})
        for key in ("energy", "adjustment"):
            assert sum(Decimal(row[key]) for row in community.rows()) == 0

    chance.shuffle(months)
    for done, month in enumerate(months):
        for day in [f"{month}-01", *(f"{one}-0{chance.randint(1, 3)}" for one in months[:done])]:
            final[day] = {
                name: chance.uniform(1, 9) * (-1 if name in "de" else 1) for name in "abcde"
            }
            revised.add(day, kwh=final[day], reason="corrected")
        close(revised, month)
    for day in sorted(final):
        clean.add(day, kwh=final[day])
    for month in sorted(months):
        close(clean, month)

    got, due = totals[revised], totals[clean]
    for name in "abcde":
        assert got[name, "adjustment"] != 0 == due[name, "adjustment"]
        assert got[name, "energy"] + got[name, "adjustment"] == due[name, "energy"]
        assert got[name, "fees"] == due[name, "fees"]
        assert abs(got[name, "total"] - due[name, "total"]) <= Decimal("0.04")
