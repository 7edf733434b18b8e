"""Tariffs by weekday and season, files that nothing uses, and prices that are swapped."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from tests.coordinator.data.markets import BERLIN, ENERGY, advice, at, feed_of, figures, refusal
from tests.coordinator.data.test_exchange_prices import homes
from tests.coordinator.data.test_prices import ALONE, BACKED, NIGHT, OWN, import_prices

SEASONS = """season,days,from,to,import_price (ct/kWh)
15 Oct - 14 Apr,Mon-Fri,07:00,22:00,40
15.4.-14.10.,weekdays,07:00,22:00,30
,Mo-Fr,22:00,07:00,20
all year,"Sat, Sun",,,10
"""
WEEK = "days,from,to,import_price\n"


def test_a_year_of_tariffs_by_weekday_and_season(tmp_path):
    def due(hour):
        local = (start + timedelta(hours=hour)).astimezone(ZoneInfo("Europe/Berlin"))
        by_day = 0.3 if (4, 15) <= (local.month, local.day) <= (10, 14) else 0.4
        return 0.1 if local.weekday() > 4 else by_day if 7 <= local.hour < 22 else 0.2

    start = datetime(2023, 12, 20, tzinfo=UTC)
    found = import_prices(tmp_path, SEASONS, ALONE, homes(start, 7_700))
    assert found == list(map(due, range(7_700)))


@pytest.mark.parametrize(
    ("grid", "expected"),
    [
        ("days,import_price\nWed-Mon,1\nTue,2\n", [1, 1, 2, 2]),
        ("day;time;import_price\nMon;00:00;1\nMon;23:00;3\nTue-Sun;00:00;2\n", [1, 3, 2, 2]),
        ("month,import_price\nNov-Jun,1\nJul-Oct,2\n", [1, 1, 2, 2]),
        ("Monate;import_price\n11-6;1\n7-10;2\n", [1, 1, 2, 2]),
        ("days,time,import_price\nMon,22:30-24:00,0.5\n", [0.39, 0.5, 0.28, 0.28]),
    ],
)
def test_other_ways_to_write_them(tmp_path, grid, expected):
    assert import_prices(tmp_path, grid) == expected


def test_a_tick_is_averaged_across_midnight_and_a_change_of_the_clocks(tmp_path):
    data = homes(datetime(2025, 3, 29, 20, tzinfo=UTC), 2, 600)
    keys = ALONE + "[data]\ninterval_minutes = 600\n"
    grid = WEEK + "Mon-Sat,,,1\nSun,00:00,06:00,2\nSun,06:00,24:00,4\n"
    feed = feed_of(tmp_path, data, keys, grid=grid)
    first = next(iter(feed))
    local = [(first.time + timedelta(hours=n)).astimezone(ZoneInfo("CET")) for n in range(10)]
    hours = [1 if one.day == 29 else 2 if one.hour < 6 else 4 for one in local]
    assert {*hours} == {1, 2, 4}
    assert first.sample.shared["import_price"] == pytest.approx(sum(hours) / 10)


def test_a_members_bid_may_go_by_weekday(tmp_path):
    feed = feed_of(tmp_path, NIGHT, OWN + BERLIN, own="member,days,bid\na,Tue,0.2\n")
    assert [tick["a"] for tick in figures(feed, "bid").values()] == [0.28, 0.28, 0.2, 0.2]


@pytest.mark.parametrize(
    ("grid", "cause"),
    [
        (SEASONS.replace("15.4.", "14.4."), "lines 2 and 3: the periods overlap on a Monday, 14 A"),
        (SEASONS.replace("15.4.", "16.4."), "import_price from 07:00 on a Monday, 15 April"),
        (WEEK + "Mon-Sun,,,1\nSat,17:00,20:00,2\n", "lines 2 and 3: the periods overlap"),
        (WEEK + "Mon-Sat,,,1\nSun,00:00,20:00,2\n", "from 20:00 on Sundays"),
        ("season,import_price\n1 Mar - 28 Feb,1\n", "on 29 February"),
        ("season,import_price\nwinter,1\n", "line 2, column season: 'winter' does not say"),
        ("season,import_price\n11-3,1\n", "does not say which days"),
        ("days,import_price\n1-5,1\n", "does not say which days"),
        ("days,import_price\nSun and holidays,1\n", "does not say which days"),
        ("days,import_price\nMon-Fri,32 ct\nSat-Sun,21\n", "in some rows only"),
        ("from,days,import_price\n2025-01-01,Mon-Sun,1\n", "rows with dates"),
    ],
)
def test_overlaps_holes_and_unclear_days_are_refused(tmp_path, grid, cause):
    assert cause in refusal(tmp_path, NIGHT, ALONE, grid=grid)


@pytest.mark.parametrize(
    ("keys", "files"),
    [
        (BACKED, {"grid": "time,import_price\n2026-01-01,0.4\n"}),
        (BACKED, {"grid": "month,import_price\n2024-06,0.4\n"}),
        (BACKED, {"grid": "days,import_price\nSat,0.4\n"}),
        (OWN, {"own": "time,member,bid\n2026-01-01,a,0.2\n"}),
        (OWN + '[data]\nignore = ["c"]', {"own": "member,bid\nc,0.2\n"}),
    ],
)
def test_a_file_that_no_tick_uses_is_refused(tmp_path, keys, files):
    assert f"{next(iter(files))}.csv: no tick uses" in refusal(tmp_path, NIGHT, keys, **files)


GAME = 'game = "energy"\nmembers = ["a", "b"]\n'


@pytest.mark.parametrize("data", [NIGHT, "-"])
@pytest.mark.parametrize(
    ("keys", "text"),
    [
        (GAME + "import_price = 0.06\nexport_price = 0.28\n", ""),
        (GAME + 'tariffs = "own.csv"\n', "time,import_price,export_price\n07:00,0.1,0.3\n"),
        (OWN + 'members = ["a", "b"]\n', "member,bid,ask\na,0.1,0.25\nb,0.08,0.2\n"),
    ],
)
def test_swapped_prices_need_a_key(tmp_path, data, keys, text):
    message = refusal(tmp_path, data, keys, own=text)
    assert "may be swapped" in message
    feed = feed_of(tmp_path, data, keys + advice(message).replace("[market]", ""), own=text)
    assert feed.members == ("a", "b")


def test_and_so_they_do_in_columns_of_the_data(tmp_path):
    data = f"time,member,net_kwh,bid,ask\n{at(0)},a,1,0.1,0.2\n{at(0)},b,-1,0.1,0.2\n"
    assert "'a', 'b', so they may be swapped" in refusal(tmp_path, data, ENERGY)


def test_one_trader_or_a_spike_draws_only_a_warning(tmp_path):
    feed = feed_of(tmp_path, NIGHT, OWN, own="member,bid,ask\na,0.1,0.2\n")
    assert "the bid is below the ask for 'a'" in feed.warnings[0]
    feed = feed_of(tmp_path, NIGHT, BACKED, grid="from,to,export_price\n23:00,24:00,0.9\n")
    assert "such as 2025-06-30T21:00" in feed.warnings[0]
