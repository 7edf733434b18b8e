"""Members, prices and rules that change within one ledger."""

from datetime import date

import pytest

from fairtick.coordinator import Ledger
from tests.coordinator.billing.ledgers import command
from tests.coordinator.revision.village import Village, corrected, dues, month, without

JAN, FEB, MAR = month(1), month(2), month(3)
HOMES = [f"h{number:02}" for number in range(22)]
OWN_RULE = """
import numpy as np
from fairtick.protocol import DirectRule

class Equal(DirectRule):
    def payoffs(self, game, sample):
        return np.full(len(sample.players), game.total(sample) / len(sample.players))
"""


def by_month(village, what):
    with Ledger.open(village.out) as ledger:
        return list({tick.time.month: what(tick) for tick in ledger.ticks()}.values())


def settle_month_by_month(village):
    for rows in (JAN, FEB):
        village.only(month=rows)
        village.run()
    village.only(month=MAR)


@pytest.mark.parametrize("where", ["tariffs", "prices", "change"])
def test_a_price_backdated_to_before_the_data_is_not_ignored(village, where):
    settle_month_by_month(village)
    files = {
        "tariffs": "time,import_price\n2025-01-10,0.4\n",
        "prices": "time,member,bid\n2025-01-10,a,0.25\n",
    }
    if where == "change":
        village.change(date(2025, 1, 10), import_price=0.4)
    else:
        (village.folder / "list.csv").write_text(files[where])
        village.market[where] = "list.csv"
    assert "Other prices in 6 ticks from 2025-01-15 12:00" in village.refusal()
    village.revise()
    village.assert_as_clean(all=JAN | FEB | MAR)


def test_a_backdated_tariff_leaves_a_members_own_bid_alone(village):
    (village.folder / "bids.csv").write_text("member,bid\na,0.3\n")
    village.market["prices"] = "bids.csv"
    settle_month_by_month(village)
    village.change(date(2025, 1, 10), import_price=0.4)
    village.revise()
    village.assert_as_clean(all=JAN | FEB | MAR)


def test_a_price_file_does_not_overrule_prices_that_earlier_data_gave(village):
    del village.market["import_price"]
    (village.folder / "list.csv").write_text("time,import_price\n2025-01-01,0.4\n")
    village.put(month=JAN)
    path = village.folder / "data" / "month.csv"
    header, *lines = path.read_text().splitlines()
    path.write_text("\n".join([f"{header},import_price", *(f"{line},0.35" for line in lines)]))
    village.run()
    village.only(month=FEB)
    village.market["tariffs"] = "list.csv"
    village.run()
    assert by_month(village, lambda tick: tick.sample.shared["import_price"]) == [0.35, 0.4]


def test_a_price_with_no_date_holds_for_new_data_and_says_so(village, caplog):
    settle_month_by_month(village)
    village.market["import_price"] = 0.4
    village.run()
    assert "import_price was 0.3 and is now 0.4" in caplog.text
    assert by_month(village, lambda tick: tick.sample.shared["import_price"]) == [0.3, 0.3, 0.4]


@pytest.mark.parametrize(
    "keys",
    [
        {"solution": "core"},
        {"solution": "nucleolus"},
        {"solution": "pro_rata", "local_price": "supply_demand"},
        {"solution": "fixed_shares", "shares": {"a": 0.2, "b": 0.1, "c": 0}},
        {"solution": "equal:Equal"},
        {"tracking": {"method": "online"}},
    ],
    ids=lambda keys: keys.get("solution", "online"),
)
def test_any_rule_holds_from_a_date_and_can_be_backdated(village, tmp_path, keys):
    settle_month_by_month(village)
    january = {key: x for key, x in village.payoffs().items() if key[0].month == 1}
    alone = Village(
        tmp_path / "alone", **{k: keys[k] for k in keys.keys() - {"shares", "tracking"}}
    )
    for folder in (village.folder, alone.folder):
        (folder / "equal.py").write_text(OWN_RULE)
    village.change(date(2025, 2, 1), **keys)
    assert "Other rules in 4 ticks from 2025-02-01 12:00" in village.refusal()
    village.revise()

    alone.toml["tracking"] = keys.get("tracking", {})
    for name, share in keys.get("shares", {}).items():
        alone.member(name, share=share)
    alone.put(later=FEB | MAR)
    alone.run()
    assert village.payoffs() == pytest.approx(january | alone.payoffs())
    for words in (["audit"], ["report"], ["explain", "a"]):
        assert command(words[0], village.out, *words[1:])[0] == 0


def test_a_change_starts_at_local_midnight(village):
    village.market["timezone"] = "Pacific/Kiritimati"  # Noon in UTC is 02:00 of the next day.
    village.change(date(2025, 1, 16), solution="core")
    village.member("b", until=date(2025, 1, 15))
    village.put(jan=JAN)
    village.run()
    with Ledger.open(village.out) as ledger:
        found = [(tick.rules.solution, "b" in tick.members) for tick in ledger.ticks()]
    assert found == [("shapley", True)] * 2 + [("core", False)] * 2


def test_a_leaving_date_reaches_ticks_that_the_data_does_not(village):
    settle_month_by_month(village)
    village.member("b", until=date(2025, 1, 14))
    assert "b had a value, and now has none" in village.refusal()
    village.revise()
    village.assert_as_clean(all=JAN | FEB | MAR)


def test_a_market_grows_past_twenty_and_back(village):
    village.market["solution"] = "core"
    # Few have data in the small months, since a table of twenty takes its time.
    for number, names in ((1, HOMES[:4]), (2, HOMES), (3, HOMES[:4])):
        village.only(month=month(number, names))
        village.run()
    assert by_month(village, lambda tick: tick.rules.rule) == ["table", "fourier", "table"]
    assert command("audit", village.out)[0] == 0


@pytest.mark.parametrize("dated", [True, False])
def test_two_leaving_and_two_joining_is_no_market_of_twenty_one(village, dated):
    village.put(jan=month(1, HOMES[:19]), feb=month(2, HOMES[2:21]))
    for name in HOMES[:2] if dated else ():
        village.member(name, until=date(2025, 1, 31))
    for name in HOMES[19:21] if dated else ():
        village.member(name, from_=date(2025, 2, 1))
    status, text, _ = command("check", village.save())
    assert (status, text.split("Rule")[1].split()[0]) == (0, "table.")


def test_a_meter_changes_hands(village, tmp_path, caplog):
    village.member("old", meters=["a"], until=date(2025, 1, 31))
    village.member("new", meters=["a"], from_=date(2025, 2, 1))
    village.put(all=JAN | FEB)
    village.run()
    assert "outside its dates" not in caplog.text
    plain = Village(tmp_path / "plain")
    plain.put(all=JAN | FEB)
    plain.run()
    names = {1: "old", 2: "new"}
    expected = {(t, names[t.month] if n == "a" else n): x for (t, n), x in plain.payoffs().items()}
    assert village.payoffs() == pytest.approx(expected)


def test_a_tick_of_members_who_have_all_left_can_be_revised(village):
    village.put(jan=month(1, "cd"))
    village.run()
    village.only(feb=month(2, "ef"))
    village.run()
    before = dues(village.out)
    village.change(date(2025, 1, 1), solution="pro_rata")
    village.revise()
    assert village.payoffs() and dues(village.out).keys() == before.keys()


def test_a_member_with_a_table_may_be_late_but_not_misspelt(village, caplog):
    village.member("b", max_kw=100)
    village.put(jan=JAN)
    village.run()
    village.only(feb=without(FEB, "b"))
    village.run()
    assert "has no data for b" in caplog.text
    village.member("bb", max_kw=100)
    assert "[members] names 'bb'" in village.refusal()


def test_a_table_market_is_revised(tmp_path):
    village = Village(tmp_path)
    village.toml["market"] = {"game": "table", "solution": "shapley", "data": "data"}
    rows = "time,coalition,value\n" + "".join(
        f"2025-0{m}-01,{c},{v}\n" for m in (1, 2) for c, v in (("a", 1), ("b", 2), ("a+b", 5))
    )
    path = tmp_path / "data" / "game.csv"
    path.write_text(rows)
    village.run()
    path.write_text(rows.replace("01-01,a+b,5", "01-01,a+b,9"))
    village.member("b", until=date(2025, 1, 31))
    village.revise()
    assert list(village.payoffs().values()) == pytest.approx([4, 5, 1])


@pytest.mark.parametrize(
    ("change", "phrase"),
    [
        ({"solution": "fixed_shares"}, "[[change]] from 2025-02-01: there is no share for a"),
        ({"shares": {"zz": 0.5}}, "shares has 'zz', who is no member"),
        ({"shares": {"a": 0.7, "b": 0.7}}, "add up to 1.4 on 2025-02-01"),
        ({"solution": "kore"}, "core"),
        ({"game": "forecast"}, "game"),
        ({"solution": "missing:Rule"}, "there is no module 'missing'"),
        ({"import_price": 34}, "If that is in cents, write 0.34"),
        ({}, "nothing changes"),
    ],
)
def test_a_change_that_cannot_work_is_refused_before_its_day(village, change, phrase):
    village.put(jan=JAN)
    village.run()
    village.change(date(2025, 2, 1), **change)
    assert phrase in village.refusal()


def test_a_ledger_keeps_its_game_even_in_a_revision(village):
    village.put(jan=JAN)
    village.run()
    village.put(jan=corrected(JAN, "a"))
    village.market["game"] = "bilateral"
    assert "A ledger keeps one game" in village.refusal("--revise", "another game")


def test_a_corrected_leaving_date_brings_figures_back_that_no_file_has_any_more(village):
    settle_month_by_month(village)
    village.member("b", until=date(2025, 1, 14))
    village.revise()
    village.change(date(2025, 1, 10), import_price=0.4)
    village.revise()
    village.member("b", until=date(2025, 2, 10))
    assert "in 4 ticks from 2025-01-15 12:00 to 2025-02-01 12:15, for b" in village.refusal()
    village.revise()
    village.assert_as_clean(all=JAN | FEB | MAR)


def test_a_meter_can_change_hands_in_the_past(village):
    settle_month_by_month(village)
    village.member("a", meters=["a"], until=date(2025, 1, 31))
    village.member("new", meters=["a"], from_=date(2025, 2, 1))
    village.revise()
    village.assert_as_clean(all=JAN | FEB | MAR)


def test_dates_that_no_figures_fill_are_not_passed_over(village, caplog):
    settle_month_by_month(village)
    village.only(month=month(3, "abcd"))
    village.member("d", from_=date(2025, 2, 10))
    village.run()
    assert "The ledger lacks d in 2 ticks" in caplog.text
    arguments = ("invoice", village.out, "--period", "2025-Q1", "--out", village.folder / "bills")
    assert command(*arguments)[0] == 2


def test_an_invoice_warns_while_the_files_differ_from_the_ledger(village, caplog):
    village.put(jan=JAN)
    village.run()
    village.put(jan=corrected(JAN, "a"))
    for step, warns in ((village.refusal, True), (village.revise, False)):
        step()
        caplog.clear()
        command("invoice", village.out, "--period=2025-01", "--preview", "--out", village.folder)
        assert ("its files differ from the ledger" in caplog.text) == warns
