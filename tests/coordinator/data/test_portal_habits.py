"""Exports that would look right and bill wrongly, and advice that leads to the right figures."""

import re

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


def series(member, values, step=15):
    return "".join(f"{at(step * tick)},{member},{value}\n" for tick, value in enumerate(values))


def own(found, member):
    return [tick.get(member) if isinstance(tick, dict) else None for tick in found.values()]


def as_advised(folder, data, keys=ENERGY, chosen=()):
    return read(folder, data, keys + advice(refusal(folder, data, keys), *chosen))


def fed(folder, data, keys=ENERGY, members='["a"]'):
    """The ticks and the causes of rejection, when the data comes a line at a time."""
    feed = open_market(write(folder, "-", f"members = {members}\n{keys}")).feed
    for line in data.splitlines(keepends=True):
        feed.push(line.encode(), 0)
    feed.close(0)
    return figures(iter(lambda: feed.pop(0), None)), [one.cause for one in feed.take_rejected()]


@pytest.mark.parametrize(
    ("readings", "energies"),
    [
        ((0, 0, 5000, 5001, 5003), [0, None, 1, 2]),
        ((0, 60, 60.5, 61), [None, 0.5, 0.5]),
        ((0, 5000), [None]),
        ((0, 2, 3), [2, 1]),
        ((0, 300, 650, 900), [300, 350, 250]),
    ],
)
def test_a_register_that_starts_at_zero(tmp_path, readings, energies):
    data = "time,member,import_reading_kwh\n" + series("a", readings)
    data += series("b", range(len(readings)))
    assert own(read(tmp_path, data), "a") == energies


A, B = [0.5, 1.25, -2, 3, 0.75], [1, 0.5, 0.25, -1, 2.5]


@pytest.mark.parametrize("name", ["Gesamtergebnis", "Community total", "Suma", "合計"])
@pytest.mark.parametrize("is_wide", [False, True])
def test_a_total_is_no_member(tmp_path, name, is_wide):
    totals = [a + b + 0.001 for a, b in zip(A, B, strict=True)]
    data = NET + series("a", A) + series("b", B) + series(name, totals)
    if is_wide:
        cells = [f"{b},{total}" for b, total in zip(B, totals, strict=True)]
        data = f"time,a net kWh,b net kWh,{name} net kWh\n" + "".join(
            f"{at(15 * tick)},{A[tick]},{rest}\n" for tick, rest in enumerate(cells)
        )
    assert as_advised(tmp_path, data)[at(0)] == {"a": 0.5, "b": 1}
    assert name in read(tmp_path, data, f'{ENERGY}members = ["a", "b", "{name}"]')[at(0)]


@pytest.mark.parametrize(
    "members",
    [(A, A), (A, A, [0] * 5), (A, A, [0.001] * 5), ([0] * 5,) * 3, ([1] * 5, [1] * 5, [2] * 5)],
)
def test_a_coincidence_is_no_total(tmp_path, members):
    data = NET + "".join(series(f"m{place}", values) for place, values in enumerate(members))
    assert len(read(tmp_path, data)[at(0)]) == len(members)


@pytest.mark.parametrize(
    ("header", "start"),
    [
        ("Timestamp (end of interval)", -15),
        ("Read Date and End Time", -15),
        ("IntervalEndUTC", -15),
        ("Intervallende", -15),
        ("Date de fin", -15),
        ("Time (converted to UTC+0 by the portal)", 0),
        ("Calendar time", 0),
    ],
)
def test_a_header_says_end_in_any_words(tmp_path, header, start):
    assert next(iter(read(tmp_path, f"{header},member,net_kwh\n" + series("a", A)))) == at(start)


@pytest.mark.parametrize("day", [13, 14])
def test_an_interval_that_ends_at_midnight(tmp_path, day):
    header = "date,end,member,net_kwh\n"
    rows = ["2025-06-13,23:45,a,1\n", f"2025-06-{day},00:00,a,2\n", "2025-06-14,00:15,a,3\n"]
    expected = {at(690): {"a": 1}, at(705): {"a": 2}, at(720): {"a": 3}}
    assert read(tmp_path, header + "".join(rows)) == expected
    assert read(tmp_path, header + "".join(reversed(rows))) == expected
    keys = ENERGY + "[data]\nmeter_minutes = 15"
    assert fed(tmp_path, header + "".join(rows), keys) == (expected, [])


def test_a_lone_midnight_needs_its_key(tmp_path):
    data = "date,end,member,net_kwh\n2025-06-13,00:00,a,2\n"
    assert "midnight =" in refusal(tmp_path, data)
    keys = ENERGY + '[data]\nmeter_minutes = 15\nmidnight = "ends_day"'
    assert read(tmp_path, data, keys) == {at(705): {"a": 2}}


@pytest.mark.parametrize(
    ("data", "minutes"),
    [
        ("Time zone: UTC\n\ntime,member,net_kwh\n{},a,1\n", 0),
        ("Zeitraum: Juni,Zeitzone,Europe/London\ntime,member,net_kwh\n{},a,1\n", -60),
        ("All times are in UTC\ntime,member,net_kwh\n{},a,1\n", 0),
        ("Created on 15 June (UTC)\ntime,member,net_kwh\n{},a,1\n", -120),
        ("time (Europe/London),member,net_kwh\n{},a,1\n", -60),
        ("time,member,net_kwh,timezone\n{},a,1,UTC\n", 0),
        ("time,member,net_kwh,TZ\n{},a,1,CEST\n", -120),
        ("time,member,net_kwh,UTC offset\n{},a,1,-04:00\n", 240),
    ],
)
def test_a_stated_zone_counts(tmp_path, data, minutes):
    data, expected = data.format("2025-06-13 12:00"), {at(minutes): {"a": 1}}
    assert read(tmp_path, data, ENERGY + BERLIN) == expected
    assert fed(tmp_path, data, ENERGY + BERLIN) == (expected, [])


def test_a_zone_that_may_have_summer_time_needs_its_key(tmp_path):
    data = f"Time zone: CET\n{NET}2025-06-13 12:00,a,1\n"
    assert list(as_advised(tmp_path, data, ENERGY + BERLIN, [BERLIN.strip()])) == [at(-120)]
    assert list(read(tmp_path, data, ENERGY + BERLIN + '[data]\ntimezone = "UTC+1"')) == [at(-60)]


@pytest.mark.parametrize(
    ("column", "mark"), [("load_kwh", -999), ("load_kwh", -99.9), ("net_kwh", -9999)]
)
def test_a_placeholder_is_not_energy_sold(tmp_path, column, mark):
    data = f"time,member,{column}\n" + series("a", [1, mark, 2])
    assert own(as_advised(tmp_path, data), "a") == [1, None, 2]


def test_a_placeholder_in_a_live_feed_is_kept_aside(tmp_path):
    found, causes = fed(tmp_path, HOMES + series("a", ["1,0", "-999,0"]))
    assert found == {at(0): {"a": 1}}
    assert 'missing = ["-999"]' in causes[0]


def test_a_status_makes_a_gap_even_where_empty_is_zero(tmp_path):
    cells = ["1,,valid", "0,0,Missing", ",,invalid", "2,0,estimated", "3,0,no error"]
    data = "time,member,load_kwh,pv_kwh,Status\n" + series("a", cells)
    keys = ENERGY + '[data]\nempty_is_zero = ["load", "pv"]'
    assert own(read(tmp_path, data, keys), "a") == [1, None, None, 2, 3]
    assert own(fed(tmp_path, data, keys)[0], "a") == [1, None, None, 2, 3]


def test_a_members_status_is_its_own(tmp_path):
    data = f"time,a net_kwh,a status,b net_kwh,b status\n{at(0)},0,missing,2,ok\n"
    assert read(tmp_path, data) == {at(0): {"b": 2}}


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        ("time,member,Net export (kWh)\n" + series("a", [-1, 2]), [1, -2]),
        ("time,member,Saldo (kWh)\n" + series("a", [-1, 2]), [-1, 2]),
        ("time,member,load (Wh)\n" + series("a", [245, '"1,279"']), [0.245, 1.279]),
        (HOMES + series("a", ["1,-3", "1,0"]) + series("b", ["1,2", "1,0"]), [-2, 1]),
        (NET + series("a", [1, 2]) + series("b", [3, 4]).replace("Z", ":02Z"), [1, 2]),
        (NET + series("a", [1, 2]) + ",,3\n", [1, 2]),
        (NET + f"{at(0)},b,5\n,a,1\n{at(15)},b,5\n,a,2\n,,13\n", [1, 2]),
    ],
    ids=["net export", "balance", "thousands", "one negative", "seconds", "total", "fill down"],
)
def test_the_advice_gives_the_right_figures(tmp_path, data, expected):
    true = ["net", 'decimal = "."', 'untimed_rows = "fill_down"', *["flip"] * ("export" in data)]
    assert own(as_advised(tmp_path, data, chosen=true), "a") == expected


def test_seconds_of_jitter_make_no_ticks_of_their_own_in_a_live_feed(tmp_path):
    data = f"{NET}{at(0)},a,1\n2025-06-13T12:00:01Z,b,2\n"
    _, causes = fed(tmp_path, data, members='["a", "b"]')
    found = fed(tmp_path, data, ENERGY + advice(causes[0]), '["a", "b"]')
    assert found == ({at(0): {"a": 1, "b": 2}}, [])


def test_a_short_year_may_come_first(tmp_path):
    assert '"ymd"' in refusal(tmp_path, NET + "25-06-13 12:00,a,1\n")


@pytest.mark.parametrize(("day", "hours"), [("2025-10-26", 25), ("2025-03-30", 23)])
def test_a_day_row_at_a_change_of_the_clocks(tmp_path, day, hours):
    header = "member,channel,date," + ",".join(f"{hour}:00" for hour in range(24))
    data = f"{header}\na,net_kwh,{day}{',1' * hours}\n"
    assert own(read(tmp_path, data, ENERGY + BERLIN), "a") == [1] * hours


@pytest.mark.parametrize(
    ("day", "numbers", "first", "last"),
    [
        ("2025-06-13", range(1, 25), "2025-06-12T22:00Z", "2025-06-13T21:00Z"),
        ("2025-06-13", range(24), "2025-06-12T22:00Z", "2025-06-13T21:00Z"),
        ("2025-10-26", range(1, 26), "2025-10-25T22:00Z", "2025-10-26T22:00Z"),
        ("2025-03-30", range(1, 24), "2025-03-29T23:00Z", "2025-03-30T21:00Z"),
    ],
)
def test_numbered_hours(tmp_path, day, numbers, first, last):
    data = "date,hour,member,net_kwh\n" + "".join(f"{day},{one},a,{one}\n" for one in numbers)
    # Hours 1 to 23 may as well be a day without its first.
    is_open, keys = numbers == range(1, 24), ENERGY + BERLIN
    chosen = ["numbered_from = 1"]
    found = as_advised(tmp_path, data, keys, chosen) if is_open else read(tmp_path, data, keys)
    assert (min(found), max(found), own(found, "a")) == (first, last, list(numbers))


def test_empty_cells_that_mean_zero(tmp_path):
    data = "time,member,import_kwh,export_kwh\n" + series("a", ["1,", ",2", "3,", ",4", "n/a,"])
    key = 'empty_is_zero = ["export", "import"]'
    assert key in refusal(tmp_path, data)
    assert own(read(tmp_path, data, f"{ENERGY}[data]\n{key}"), "a") == [1, -2, 3, -4, None]


@pytest.mark.parametrize(
    ("told", "advised"), [("[]", ['["pv"]']), ('["load"]', ['["load", "pv"]']), ('["pv"]', [])]
)
def test_advice_on_empty_cells_builds_on_what_was_followed(tmp_path, told, advised):
    data = "time,member,load_kwh,pv_kwh\n" + series("a", ["1,1", "2,n/a", "3,n/a", "1,2"])
    warnings = feed_of(tmp_path, data, f"{ENERGY}[data]\nempty_is_zero = {told}").warnings
    assert re.findall(r"empty_is_zero = (\[.*?\])", "".join(warnings)) == advised


def test_a_producer_with_no_load_trades(tmp_path):
    feed = feed_of(tmp_path, HOMES + series("a", ["1,0"] * 24, 60) + series("b", [",2"] * 24, 60))
    assert own(figures(feed), "b") == [-2] * 24
    assert feed.warnings == ("load or import is empty throughout, and counts as 0, for 'b'",)


def test_joining_and_leaving_are_no_gaps(tmp_path):
    data = NET + series("a", [1] * 4) + series("b", ["", 1, 1, 1]) + series("c", [1, 1, 1])
    joins, leaves = feed_of(tmp_path, data).warnings
    assert joins.startswith("'b' starts at 2025-06-13T12:15:00Z, so")
    assert leaves.startswith("'c' ends at 2025-06-13T12:45:00Z, so")


def test_a_price_file_is_not_sent_to_the_data_files_zone_key(tmp_path):
    grid = "Time zone: CET\ntime,import_price,export_price\n2025-06-13 00:00,0.3,0.1\n"
    keys = f'game = "energy"\n{BERLIN}tariffs = "grid.csv"'
    message = refusal(tmp_path, NET + series("a", A), keys, grid=grid)
    assert "Name it like Europe/Berlin" in message
    assert not advice(message)
