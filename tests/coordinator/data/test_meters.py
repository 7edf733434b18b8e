"""Meters of different paces, gaps, running readings, and prices that vary."""

import pytest

from fairtick.coordinator.market.opening import open_market
from tests.coordinator.data.markets import (
    BERLIN,
    ENERGY,
    HOMES,
    advice,
    at,
    feed_of,
    figures,
    read,
    refusal,
    write,
)

NET = "time,member,net_kwh\n"
NO_TARIFFS = 'game = "energy"\n'


def rows(member, minutes, value=1):
    return "".join(f"{at(minute)},{member},{value}\n" for minute in minutes)


def readings(*values):
    lines = (f"{at(30 * tick)},a,{value}\n" for tick, value in enumerate(values) if value != "gap")
    return "time,member,import_reading_kwh\n" + "".join(lines)


def test_faster_meters_are_summed_to_the_slowest(tmp_path):
    data = NET + rows("a", range(0, 120, 10)) + rows("b", range(0, 120, 15))
    feed = feed_of(tmp_path, data + rows("c", range(0, 120, 30)))
    assert figures(feed) == {at(minute): {"a": 3, "b": 2, "c": 1} for minute in range(0, 120, 30)}
    assert "summed to ticks of 30" in feed.warnings[0]


def test_power_lasts_for_its_own_meters_step(tmp_path):
    data = (
        "time,member,net_kw\n" + rows("a", range(0, 240, 15), 4) + rows("b", range(0, 240, 60), 4)
    )
    assert read(tmp_path, data) == {at(minute): {"a": 4, "b": 4} for minute in range(0, 240, 60)}


def test_a_gap_is_never_taken_as_a_longer_step(tmp_path):
    data = "time,member,net_kw\n" + rows("a", [0, 30, 60, 90], 2) + rows("b", [0, 30, 90], 2)
    feed = feed_of(tmp_path, data)
    assert [len(tick) for tick in figures(feed).values()] == [2, 2, 1, 2]
    assert figures(feed)[at(30)] == {"a": 1, "b": 1}
    assert feed.warnings == ("'b' has a gap, and sits out the tick at 2025-06-13T13:00:00Z",)
    assert len(read(tmp_path, NET + rows("a", [0, 30, 60]) + rows("b", [0, 60]))) == 3


def test_a_tick_that_a_meter_only_partly_covers_is_sat_out(tmp_path):
    data = NET + rows("a", [0, 15, 45, 60, 75, 90]) + rows("b", range(0, 120, 15))
    found = read(tmp_path, data, ENERGY + "[data]\ninterval_minutes = 30")
    # The last tick waits, since the rest of it may yet be appended.
    assert found == {at(0): {"a": 2, "b": 2}, at(30): {"b": 2}, at(60): {"a": 2, "b": 2}}


@pytest.mark.parametrize(
    "data",
    [
        NET + rows("a", [*range(0, 480, 30), *range(480, 600, 15)]),
        NET + rows("a", range(0, 600, 15)) + rows("b", range(300, 600, 30)),
        NET + rows("a", range(0, 60, 15)) + rows("b", [0, 30]),
        "time,a net_kwh,b net_kwh\n"
        + "".join(f"{at(15 * tick)},1,{'' if tick % 2 else 1}\n" for tick in range(40)),
    ],
    ids=["changed pace", "slower newcomer", "two rows", "every other cell"],
)
def test_a_slower_meter_or_gaps_must_be_told_apart(tmp_path, data):
    message = refusal(tmp_path, data)
    summed = read(tmp_path, data, ENERGY + advice(message, "interval_minutes"))
    gapped = read(tmp_path, data, ENERGY + "[data]\nmeter_minutes = 15")
    assert all(time.endswith(("00Z", "30Z")) for time in summed)
    assert {value for tick in gapped.values() for value in tick.values()} == {1}
    totals = [sum(sum(tick.values()) for tick in found.values()) for found in (summed, gapped)]
    assert totals[0] == totals[1]


@pytest.mark.parametrize(
    ("data", "keys", "cause"),
    [
        (NET + rows("a", [0, 30, 60]) + rows("b", [15, 45, 75]), "", "out of step"),
        (NET + rows("a", [0, 30, 37, 60]) + rows("b", [0, 30, 60]), "", "line 4"),
        (NET + rows("a", range(0, 300, 60)), "interval_minutes = 15", "cannot be split"),
        ("time,member,net_kw\n" + rows("a", [0]), "", "meter_minutes"),
        (NET + rows("a", [0]), 'unit = "kW"', "two units"),
        (readings(*range(5000, 5020)).replace("_reading", ""), "", "import_reading = "),
    ],
)
def test_meters_that_cannot_be_read_safely(tmp_path, data, keys, cause):
    assert cause in refusal(tmp_path, data, f"{ENERGY}[data]\n{keys}")


def test_days_and_uneven_times_are_ticks_as_they_stand(tmp_path):
    days = NET + "".join(f"2025-03-{day},a,{day}\n" for day in range(10, 32))
    found = read(tmp_path, days, ENERGY + BERLIN)
    assert [tick["a"] for tick in found.values()] == list(range(10, 32))
    assert len(read(tmp_path, NET + rows("a", [0, 7, 30]) + rows("b", [0, 7, 30]))) == 3


@pytest.mark.parametrize(
    ("values", "energies"),
    [
        ((5000, 5001, 5003.5), [1, 2.5]),
        ((5000, 5001, 0.2, 0.7), [1, None, 0.5]),
        ((5000, 5001, 0, 5003, 5004), [1, None, None, 1]),
        ((5000, 5001, 80000, 80001), [1, None, 1]),
        ((5000, 5001, "", 5003, 5004), [1, None, None, 1]),
        ((5000, 5001, "gap", 5003, 5004), [1, None, 1]),
    ],
    ids=["plain", "reset", "drop and return", "swap", "empty", "absent"],
)
def test_a_reset_or_gap_in_a_running_reading_is_no_consumption(tmp_path, values, energies):
    feed = feed_of(tmp_path, readings(*values))
    assert [one.sample and one.sample.columns["quantity_kwh"][0] for one in feed] == energies
    assert bool(feed.warnings) == (None in energies)


def test_panels_that_come_later_leave_earlier_ticks_as_they_were(tmp_path):
    before = HOMES + rows("a", range(0, 3000, 60), "1,")
    after = read(tmp_path, before + rows("a", [3000], "1,3"))
    assert after == read(tmp_path, before) | {at(3000): {"a": -2}}


HOURS = NET + rows("a", range(0, 240, 60)) + rows("b", range(0, 240, 60), -1)


def import_prices(feed):
    return [round(reading.sample.shared["import_price"], 9) for reading in feed]


@pytest.mark.parametrize(
    "prices",
    [
        "member,bid,ask\na,0.25,\nb,,-0.02\n",
        "Prices for 2025\n\nName;Bid (ct/kWh);Ask [EUR/MWh]\na;25,0;n/a\nb;-;-20\nAverage;25;-20\n",
        "member,ask,bid\na,,€0.25\nb,(0.02),\n",
    ],
)
def test_members_prices_fall_back_on_the_tariffs(tmp_path, prices):
    feed = feed_of(tmp_path, HOURS, ENERGY + 'prices = "prices.csv"', prices=prices)
    assert figures(feed, "bid")[at(0)] == {"a": 0.25, "b": 0.28}
    assert figures(feed, "ask")[at(0)] == {"a": 0.06, "b": -0.02}


def test_a_members_price_holds_until_its_next(tmp_path):
    prices = f"time,member,bid\n{at(60)},a,0.2\n{at(180)},a,0.1\n"
    feed = feed_of(tmp_path, HOURS, ENERGY + 'prices = "prices.csv"', prices=prices)
    assert [tick["a"] for tick in figures(feed, "bid").values()] == [0.28, 0.2, 0.2, 0.1]


@pytest.mark.parametrize(
    ("tariffs", "expected"),
    [
        (f"2025-01-01,0.3,0\n{at(120)},-0.1,-0.2\n", [0.3, 0.3, -0.1, -0.1]),
        ("15:00,0.4,0\n16:30,0.2,0\n", [0.2, 0.4, 0.3, 0.2]),
        ("".join(f"{at(30 * step)},{step},0\n" for step in range(8)), [0.5, 2.5, 4.5, 6.5]),
    ],
    ids=["from a date", "daily, local", "finer than a tick"],
)
def test_tariffs_vary_by_time(tmp_path, tariffs, expected):
    keys = NO_TARIFFS + BERLIN + 'tariffs = "grid.csv"'
    feed = feed_of(tmp_path, HOURS, keys, grid="time,import_price,export_price\n" + tariffs)
    assert import_prices(feed) == expected
    assert [tick["a"] for tick in figures(feed, "bid").values()] == expected


def test_tariffs_in_the_data(tmp_path):
    data = f"time,member,net_kwh,Spot (EUR/MWh)\n{at(0)},a,1,120\n{at(60)},a,1,-5\n"
    keys = NO_TARIFFS + 'import_price = "Spot (EUR/MWh)"\nexport_price = "-0,1"'
    assert import_prices(feed_of(tmp_path, data, keys)) == [0.12, -0.005]


@pytest.mark.parametrize(
    ("key", "text", "cause"),
    [
        ("prices", "member,bid,ask\naa,1,0\n", "'aa' is not in"),
        ("prices", "member,bid,ask\na,1,0\na,2,0\n", "lines 2 and 3"),
        ("prices", "member,bid,ask\na,cheap,0\n", "line 2, column bid"),
        ("prices", "member,bid,aks\na,1,0\n", "'aks' is unknown"),
        ("tariffs", f"time,import_price\n{at(60)},1\n", "no import_price for 2025-06-13T12:00"),
        (
            "tariffs",
            "time,import_price\n" + "".join(f"{at(30 * step)},1\n" for step in range(6)),
            "no import_price for 2025-06-13T15:00",
        ),
        ("prices", "member,bid\na,1\n", "import_price is missing"),
    ],
)
def test_bad_prices(tmp_path, key, text, cause):
    keys = f'{NO_TARIFFS}export_price = 0\n{key} = "side.csv"\n'
    keys += "import_price = 1" if key == "prices" and "missing" not in cause else ""
    assert cause in refusal(tmp_path, HOURS, keys, side=text)


def test_preferences_and_edges_find_a_name_however_its_accent_is_stored(tmp_path):
    data = NET + rows("Zoë", [0]) + rows("Haus 3", [0], -1)
    keys = ENERGY.replace("energy", "bilateral") + 'preferences = "likes.csv"\n'
    keys += '[network]\nedges = [["Zoe\u0308", "Haus 3"]]'
    likes = "buyer,seller,preference\nZoe\u0308,Haus\xa03,2\n"
    opened = open_market(write(tmp_path, data, keys, likes=likes))
    assert opened.game.total(next(iter(opened.feed)).sample) == pytest.approx(2 * 0.28 - 0.06)
    assert opened.market.network.edges == (("Zoë", "Haus 3"),)


def test_beside_import_and_pv_an_unknown_energy_is_offered_as_the_export(tmp_path):
    data = "time,member,Import (kWh),Production (kWh),Surplus (kWh)\n"
    data += f"{at(0)},a,1,5,3\n{at(30)},a,2,1,0\n"
    message = refusal(tmp_path, data)
    assert "Production" not in message
    keys = ENERGY + advice(message, "export =")
    assert read(tmp_path, data, keys) == {at(0): {"a": -2}, at(30): {"a": 2}}
