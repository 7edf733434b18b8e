"""Files that are late, corrected, cut short or laid out in other ticks."""

from datetime import UTC, date, datetime, timedelta

import pytest

from fairtick.coordinator import Ledger
from tests.coordinator.billing.ledgers import command
from tests.coordinator.revision.village import as_csv, corrected, month, renamed, without

JAN, FEB, MAR = month(1), month(2), month(3)
NOON = datetime(2025, 1, 1, 12, tzinfo=UTC)


def quarters(*rows):
    return {
        (NOON + timedelta(minutes=minutes), name): kwh
        for minutes, figures in rows
        for name, kwh in figures.items()
    }


def test_a_late_home_is_shown_with_the_ticks_and_the_money_and_then_revised_in(village):
    whole = quarters(*((15 * at, {"a": 2, "b": 3, "c": -10}) for at in range(6)))
    gone = {(NOON + timedelta(minutes=15 * at), "b") for at in (2, 3)}
    for start in (0, 2, 4):
        part = dict(list(whole.items())[3 * start : 3 * start + 6])
        village.only(part={key: kwh for key, kwh in part.items() if key not in gone})
        village.run()
    village.only(whole=whole)
    refusal = village.refusal()
    assert "in 2 ticks from 2025-01-01 12:30 to 2025-01-01 12:45, for b" in refusal
    # A local kWh is worth 0.20: two ticks of 2 kWh, and then of 5.
    assert "a value of 0.80 has been shared, and 2.00 is to be" in refusal
    before = village.history()
    village.revise("b's file came late")
    after = village.history()
    assert [len(one) for one in after] == [1, 1, 2, 2, 1, 1]
    assert [one[:1] for one in after] == before
    assert "b's file came late" in command("audit", village.out)[1]
    village.assert_as_clean()


def test_a_revision_that_finds_nothing_adds_nothing(village):
    village.put(jan=JAN)
    village.run()
    before = village.history()
    village.revise()
    assert village.history() == before


@pytest.mark.parametrize("how", ["unlisted", "until", "renamed"])
def test_a_correction_for_a_member_who_has_gone_or_been_renamed_is_not_ignored(village, how):
    jan, feb = month(1, "abcd"), month(2, "abcd")
    village.put(jan=jan)
    village.run()
    if how == "unlisted":
        village.market["members"] = list("abc")
    elif how == "until":
        village.member("d", until=date(2025, 1, 31))
    else:
        village.member("e", formerly=["d"])
        feb = renamed(feb, "d", "e")
    village.put(feb=feb)
    village.run()
    village.put(jan=corrected(jan, "d"))
    assert f"quantity_kwh of {'e' if how == 'renamed' else 'd'} was" in village.refusal()
    village.revise()
    if how == "unlisted":
        del village.market["members"]
        village.member("d", until=date(2025, 1, 31))
    village.assert_as_clean()


def test_a_new_name_that_is_not_declared_hides_no_correction_and_is_never_billed_twice(village):
    village.put(jan=JAN)
    village.run()
    village.put(jan=corrected(renamed(JAN, "a", "e"), "e"), feb=renamed(FEB, "a", "e"))
    for flags in ((), ("--revise", "corrected")):
        assert 'formerly = ["a"] under [members."e"]' in village.refusal(*flags)
    village.member("e", formerly=["a"])
    village.revise()
    village.assert_as_clean()


def test_two_names_in_the_ledger_become_one_member_unless_they_played_together(village):
    village.put(jan=JAN, feb=renamed(FEB, "a", "e"))
    village.run()
    village.member("e", formerly=["b"])
    village.only(mar=month(3, "ce"))
    assert "both have figures" in village.refusal()
    village.member("e", formerly=["a"])
    village.only(jan=JAN, feb=renamed(FEB, "a", "e"))
    village.run()
    village.assert_as_clean()


def test_a_former_name_is_not_given_to_somebody_else(village):
    village.put(jan=JAN)
    village.run()
    village.member("e", formerly=["a"])
    village.run()
    del village.toml["members"]
    village.only(feb=month(2, "abce"))
    assert "'a' is a former name of 'e'" in village.refusal()


def test_a_newcomers_earlier_rows_stay_a_warning_until_it_has_a_first_day(village, caplog):
    village.put(jan=JAN)
    village.run()
    before = village.history()
    village.put(jan=month(1, "abcd"), feb=month(2, "abcd"))
    for _ in range(2):
        caplog.clear()
        village.run()
        assert "rows for d in 4 ticks from before joining" in caplog.text
    assert village.history()[:4] == before
    village.member("d", from_=date(2025, 1, 10))
    assert "in 2 ticks from 2025-01-15 12:00" in village.refusal()
    village.revise()
    village.assert_as_clean()


def test_a_home_that_is_late_for_the_very_first_month_is_named_and_can_be_revised_in(
    village, caplog
):
    village.put(jan=without(JAN, "a"))
    village.run()
    village.put(jan=JAN)
    village.run()
    assert "rows for a in 4 ticks from before joining. They count only if you" in caplog.text
    village.revise()
    village.assert_as_clean()


@pytest.mark.parametrize("beside", [{}, {"feb": FEB}])
def test_one_homes_file_corrects_that_home_and_leaves_the_rest(village, caplog, beside):
    village.put(jan=JAN)
    village.run()
    final = corrected(JAN, "b")
    village.only(b=without(final, "a", "c"), **beside)
    village.revise()
    assert "says nothing of a and c in 4 ticks" in caplog.text
    village.assert_as_clean(jan=final, **beside)


def test_a_late_file_of_one_home_with_a_first_day_may_come_by_itself(village):
    village.member("a", from_=date(2025, 1, 1))
    village.put(jan=without(JAN, "a"))
    village.run()
    village.only(a=without(JAN, "b", "c"))
    assert "a had no value" in village.refusal()
    village.revise()
    village.assert_as_clean(jan=JAN)


def test_earlier_data_is_revised_in(village):
    village.put(jan=JAN, mar=MAR)
    village.run()
    village.put(feb=FEB, dec=month(12, year=2024))
    assert "Data that the ledger lacks in 8 ticks" in village.refusal()
    village.revise()
    village.put(apr=month(4))
    village.run()
    village.assert_as_clean()
    assert command("report", village.out)[0] == 0


def wide(rows):
    times, names = (list(dict.fromkeys(key[at] for key in rows)) for at in (0, 1))
    lines = [[time.isoformat(), *(str(rows[time, name]) for name in names)] for time in times]
    header = ["time", *(f"{name} net_kwh" for name in names)]
    return "".join(",".join(line) + "\n" for line in (header, *lines))


@pytest.mark.parametrize("layout", [as_csv, wide])
def test_a_file_cut_anywhere_in_its_last_tick_settles_none_of_it(village, layout):
    text, path = layout(JAN), village.folder / "data" / "jan.csv"
    start = text.index("2025-01-15T12:15")
    # Within the very last figure, nothing shows that a file was cut.
    for end in range(start, text.rindex(",") + 1, 3):
        path.write_text(text[:end])
        status, _, _ = command("simulate", village.save(), "--out", village.out)
        assert status in (0, 2)
        assert len(village.history()) == 3, text[start:end]
    path.write_text(text)
    village.run()
    village.assert_as_clean()


def test_empty_cells_say_that_a_last_tick_is_whole(village):
    village.put(jan=JAN | {list(JAN)[-1]: ""})
    village.run()
    assert len(village.history()) == 4


def test_ticks_of_another_length_replace_the_old_ones_and_no_energy_counts_twice(village):
    fine = quarters(*((5 * at, {"a": 1, "c": -2}) for at in range(9)))
    coarse = quarters(*((15 * at, {"a": 4, "c": -6}) for at in range(3)))
    village.put(data=fine)
    village.run()
    village.put(data=coarse)
    village.revise()
    village.assert_as_clean()
    assert sum(village.payoffs().values()) == pytest.approx(3 * 4 * 0.2)
    with Ledger.open(village.out) as ledger:
        assert sum(tick.sample is None for tick in ledger.ticks()) == 6

    village.put(data=dict(list(fine.items())[2:]))
    assert "covers only a part of it" in village.refusal("--revise", "part")
    village.put(data=without(fine, "a"))
    assert "lacks a" in village.refusal("--revise", "one home")
    village.put(data=fine)
    village.revise()
    assert sum(village.payoffs().values()) == pytest.approx(9 * 0.2)


@pytest.mark.parametrize("method", ["online", "incremental"])
def test_tracked_ticks_after_a_revised_one_follow_it(village, method):
    village.toml["tracking"] = {"method": method}
    village.put(jan=JAN, feb=FEB, mar=MAR)
    village.run()
    village.put(feb=corrected(FEB, "a"), apr=month(4))
    village.revise()
    assert [len(one) for one in village.history()] == [1] * 4 + [2] * 8 + [1] * 4
    village.assert_as_clean()


@pytest.mark.parametrize("reason", ["", " ", "x" * 501])
def test_a_revision_needs_a_reason_of_sensible_length(village, reason):
    village.put(jan=JAN)
    village.run()
    assert "say why" in village.refusal("--revise", reason)
