"""Synthetic lists in the layouts of ENTSO-E and SMARD, and columns named by their start."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from tests.coordinator.data.markets import NOON, advice, at, feed_of, refusal
from tests.coordinator.data.test_live_feed import piped

KEYS = 'game = "energy"\nimport_price = 2\ntariffs = "grid.csv"\n'
OLD = '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|DE-LU"\n'
NEW = "MTU (CET/CEST),Area,Sequence,Day-ahead Price (EUR/MWh),Intraday Price (EUR/MWh)\n"
GERMAN = "Datum von;Datum bis;Deutschland/Luxemburg [€/MWh] Originalauflösungen;Dänemark 1 [€/MWh]"
GERMAN += ";Dänemark 2 [€/MWh]\n"
SPRING, AUTUMN = datetime(2025, 3, 29, 23, tzinfo=UTC), datetime(2025, 10, 25, 23, tzinfo=UTC)
LAYOUTS = {
    "old": (OLD, '"{0:%d.%m.%Y %H:%M} - {1:%d.%m.%Y %H:%M}","{2:.2f}","EUR"', "Day-ahead"),
    "new": (NEW, "{0:%d/%m/%Y %T (%Z)} - {1:%d/%m/%Y %T (%Z)},BZN|FI,Without,{2:.2f},", "day"),
    "german": (GERMAN, "{0:%d.%m.%Y %H:%M};{1:%d.%m.%Y %H:%M};{3};1,00;-", "Deutschland"),
    "english": (
        "Start date;End date;Germany/Luxembourg [€/MWh] Calculated resolutions\n",
        "{0:%b %d, %Y %I:%M %p};{1:%b %d, %Y %I:%M %p};{2:,.2f}",
        "Germany",
    ),
    "no ends": (
        "Datum;Uhrzeit;Deutschland/Luxemburg[Euro/MWh]\n",
        "{0:%d.%m.%Y;%H:%M};{3}",
        "Deutschland",
    ),
}


def homes(start=NOON, count=2, minutes=60):
    times = [at(minutes * tick, start) for tick in range(count)]
    return "time,member,net_kwh\n" + "".join(f"{time},a,1\n{time},b,-1\n" for time in times)


def keys(name, more=""):
    return f'{KEYS}export_price = "{name}"\n{more}'


def paid(folder, data, market_keys, **files):
    feed = feed_of(folder, data, market_keys, **files)
    return [one.sample and round(one.sample.shared["export_price"] * 1e3, 6) for one in feed]


def listing(layout, start, prices, minutes=60):
    text, row, _ = LAYOUTS[layout]
    for step, price in enumerate(prices):
        ends = (start + timedelta(minutes=minutes * one) for one in (step, step + 1))
        ends = (end.astimezone(ZoneInfo("Europe/Berlin")) for end in ends)
        german = f"{price:,.2f}".translate(str.maketrans(".,", ",."))
        text += row.format(*ends, price, german) + "\n"
    return text


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("start", [SPRING, AUTUMN, datetime(2025, 6, 1, 9, tzinfo=UTC)])
@pytest.mark.parametrize("minutes", [15, 60])
def test_each_price_is_for_its_own_time_in_any_zone(tmp_path, layout, start, minutes):
    prices = [-5.25 + 70 * step for step in range(20)]
    market = keys(LAYOUTS[layout][2], 'timezone = "Australia/Sydney"\n[data]\ndate_order = "mdy"')
    market = market.replace("mdy", "dmy") if layout in ("old", "german", "no ends") else market
    grid = listing(layout, start, prices, minutes)
    assert paid(tmp_path, homes(start, 20, minutes), market, grid=grid) == prices


def test_prices_finer_than_a_tick_are_averaged_and_coarser_ones_repeated(tmp_path):
    grid = listing("old", NOON, [8]) + listing("old", NOON + timedelta(hours=1), [1, 2, 3, 6], 15)
    assert paid(tmp_path, homes(), keys("Day"), grid=grid) == [8, 3]
    assert paid(tmp_path, homes(NOON, 4, 30), keys("Day"), grid=grid) == [8, 8, 1.5, 4.5]


def test_a_header_may_say_utc(tmp_path):
    grid = listing("old", NOON, [1, 2, 3, 4]).replace("CET/CEST", "UTC")
    market = keys("Day", 'timezone = "Europe/Berlin"')
    assert paid(tmp_path, homes(NOON + timedelta(hours=2)), market, grid=grid) == [1, 2]


def test_springs_row_is_passed_over_only_if_it_is_empty(tmp_path):
    grid = listing("old", SPRING, [1, 2, 3]) + "30.03.2025 02:00 - 30.03.2025 03:00,{},\n"
    data = homes(SPRING, 3)
    assert paid(tmp_path, data, keys("Day"), grid=grid.format("")) == [1, 2, 3]
    message = refusal(tmp_path, data, keys("Day"), grid=grid.format(9))
    assert "line 5" in message
    assert paid(tmp_path, data, keys("Day", advice(message)), grid=grid.format(9)) == [1, 2, 3]


@pytest.mark.parametrize("cell", ["-", "n/e", "N/A", ""])
@pytest.mark.parametrize("minutes", [15, 60])
def test_no_other_price_stands_in_for_one_that_is_not_known(tmp_path, cell, minutes):
    grid = listing("old", NOON, [1, 2, 3, 4, 5, 77, 7, 8], 15).replace("77.00", cell)
    data = homes(NOON, 120 // minutes, minutes)
    assert "no export_price for 2025-06-13T13" in refusal(tmp_path, data, keys("Day"), grid=grid)


def test_nor_for_half_of_autumns_hour_or_the_time_past_the_end(tmp_path):
    lines = listing("old", AUTUMN, [1, 2, 3, 4]).splitlines(keepends=True)
    for kept, time in ((lines[:2] + lines[3:], "00:00"), (lines[:-1], "02:00")):
        message = refusal(tmp_path, homes(AUTUMN, 4), keys("Day"), grid="".join(kept))
        assert f"no export_price for 2025-10-26T{time}" in message


def test_smard_gives_an_hourly_price_in_the_hours_first_quarter(tmp_path):
    grid = listing("german", NOON, [4, 0, 0, 0, 5, 0, 0, 0], 15).replace(";0,00", ";-")
    assert paid(tmp_path, homes(NOON, 8, 15), keys("Deu"), grid=grid) == [4] * 4 + [5] * 4
    grid = listing("german", NOON, [4, 4, 4, 4, 5, 0, 0, 0], 15).replace(";0,00", ";-")
    assert "T13:15" in refusal(tmp_path, homes(NOON, 8, 15), keys("Deu"), grid=grid)


def test_a_sequence_must_be_chosen(tmp_path):
    first = listing("new", NOON, [1, 2]).replace("Without", "Sequence Sequence 1")
    second = listing("new", NOON, [3, 4]).replace("Without", "Sequence Sequence 2")
    grid = first + second.removeprefix(NEW)
    choices = refusal(tmp_path, homes(), keys("Day-ahead"), grid=grid).split('"')[3::2]
    found = [paid(tmp_path, homes(), keys(choice), grid=grid) for choice in choices]
    assert found == [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    ("market", "grid", "cause"),
    [
        (keys("Dänemark"), listing("german", NOON, [1, 2]), '"Dänemark 2 [€/MWh]"'),
        (keys("Dänemark 2"), listing("german", NOON, [1, 2]), "holds no price"),
        (keys("Belgien"), listing("german", NOON, [1, 2]), '"Dänemark 1 [€/MWh]"'),
        (KEYS + "export_price = 0", listing("old", NOON, [1, 2]), '"Day-ahead Price [EUR/MWh]"'),
        (keys("Day"), listing("old", NOON, [1, 2]).replace('"EUR"', "PLN", 1), "EUR and PLN"),
        (keys("Day"), listing("old", NOON, [1, 2]) + listing("old", NOON, [3]), "two values"),
        (keys("Day"), listing("old", SPRING, [1, 2]), "no tick uses"),
        (keys("Deu"), listing("german", NOON - timedelta(hours=14), [1, 2], 1440), "averages"),
        (keys("Spot"), "time,Spot A,Spot B\n00:00,1,2\n", '"Spot B"'),
        (keys("Sopt"), "time,Spot\n00:00,1\n", '"Spot"'),
    ],
)
def test_refusals(tmp_path, market, grid, cause):
    assert cause in refusal(tmp_path, homes(), market, grid=grid)


def with_columns(header, cells):
    top, *rows = homes().splitlines()
    return f"{top},{header}\n" + "".join(f"{row},{cells}\n" for row in rows)


@pytest.mark.parametrize("header", ["Spot (EUR/MWh)", "Spot [€/MWh] hourly", "spot_eur_per_mwh"])
def test_a_name_finds_a_column_of_either_file_with_its_unit(tmp_path, header):
    assert paid(tmp_path, homes(), keys("spot"), grid=f"time,{header}\n00:00,70\n") == [70, 70]
    market = keys("spot").replace('tariffs = "grid.csv"', "")
    assert paid(tmp_path, with_columns(header, 70), market) == [70, 70]


def test_an_exact_name_wins(tmp_path):
    alone = keys("Spot").replace('tariffs = "grid.csv"', "")
    assert paid(tmp_path, with_columns("Spot 2,Spot", "0.2,0.1"), alone) == [100, 100]
    grid = "time,Spot\n00:00,0.1\n"
    assert paid(tmp_path, with_columns("Spot 2", 0.2), keys("Spot"), grid=grid) == [100, 100]
    data = with_columns("Spot", 0.2).replace("1,0.2", "1,", 2)
    grid = "time,import_price,Spot 2\n00:00,1,0.1\n"
    assert paid(tmp_path, data, keys("Spot"), grid=grid) == [None, 200]
    message = refusal(tmp_path, with_columns("Spot 1", 0.2), keys("Spot"), grid=grid)
    assert '"Spot 1"\n  "Spot 2"' in message


def test_the_start_of_a_name_never_makes_a_price_of_energy(tmp_path):
    data = f"time,member,import_kwh,export_kwh,spot\n{at(0)},a,1,0.1,0.1\n"
    message = refusal(tmp_path, data, keys("export").replace('tariffs = "grid.csv"', ""))
    assert message.endswith('The choices are:\n  "spot"')


@pytest.mark.parametrize("layout", ["new", "german"])
def test_a_total_under_the_prices_is_none_of_them(tmp_path, layout):
    grid = listing(layout, NOON, [1, 2]) + {"new": "Total,,,3\n", "german": "Summe;;3\n"}[layout]
    assert paid(tmp_path, homes(), keys(LAYOUTS[layout][2]), grid=grid) == [1, 2]


def test_an_export_with_a_column_of_ones_own_needs_no_name(tmp_path):
    zone = "Deutschland/Luxemburg [€/MWh]"
    grid = f"Datum;Uhrzeit;{zone};export_price\n13.06.2025;00:00;90;0,08\n"
    assert paid(tmp_path, homes(), KEYS + f'[data]\nignore = ["{zone}"]', grid=grid) == [80, 80]


def test_a_live_feed_skips_the_tick_that_has_no_price(tmp_path):
    market = keys("Day", 'members = ["a", "b"]')
    feed = feed_of(tmp_path, "-", market, grid=listing("old", NOON, [5]))
    found = piped(feed, homes().encode(), 1000)
    assert found[0].sample.shared["export_price"] == 0.005
    assert found[1].skip_reason == "no export_price"
