"""Spellings of a time, the order of day and month, and both changes of the clocks."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from tests.coordinator.data.markets import BERLIN, ENERGY, FORECAST, advice, at, read, refusal

KEYS = FORECAST + BERLIN
AUTUMN = datetime(2025, 10, 25, 21, tzinfo=UTC)
SPRING = datetime(2025, 3, 29, 22, tzinfo=UTC)


def forecasts(*times):
    rows = (f'"{time}",0.5,{number / 100}\n' for number, time in enumerate(times))
    return "time,observed,n\n" + "".join(rows)


@pytest.mark.parametrize(
    "text",
    [
        *("2025-06-13T12:30:00Z", "2025-06-13 12:30:00+00:00", "2025-06-13T14:30:00.000+0200"),
        *("2025-06-13 14:30", "2025/06/13 14:30", "2025.06.13 14:30:00", "20250613T143000"),
        *("13.06.2025 14:30", "13.6.25, 14.30 Uhr", "13-06-2025 14:30", "13/06/25 14h30"),
        *("6/13/2025 2:30 PM", "06/13/25 02:30:00 p.m.", "13-Jun-25 14:30", "13JUN2025 14:30"),
        *("Fri, 13 Jun 2025 12:30:00 GMT", "Friday, June 13th, 2025 at 2:30pm"),
        *("13. Juni 2025 14:30", "13 juin 2025 14:30", "13.06.2025 - 14:30"),
        *("2025-06-13 14:30 CEST", "2025-06-13 12:30 UTC", "2025-06-13 13:30 UTC+1"),
        *("2025-06-13 07:30-05:00", "2025-06-13T14:30+02:00[Europe/Berlin]", "2025-06-13t12:30z"),
        *("202506131430", "1749817800", "1749817800000", "45821.6041666667"),
        *("13.06.2025 14:30 - 14:45", "13.06.2025 14:30-14:45", "13.06.2025 14:30 – 14:44"),
        "13.06.2025 14:30 - 13.06.2025 14:45 (CET/CEST)",
        "2025-06-13T12:30Z/2025-06-13T12:45Z",
        "2025-06-13T12:30:00Z - 2025-06-13T12:45:00Z",
    ],
)
def test_spellings_of_one_time(tmp_path, text):
    assert list(read(tmp_path, forecasts(text), KEYS)) == ["2025-06-13T12:30Z"]


@pytest.mark.parametrize(
    "text",
    ["14:30", "3", "2025-02-30", "2025-06-13 25:00", "13/13/2025", "0001-01-01", "June 2025"],
)
def test_what_is_no_time(tmp_path, text):
    assert "line 2" in refusal(tmp_path, forecasts(text), KEYS)


@pytest.mark.parametrize(
    ("dates", "first"),
    [
        (["03/04/2025", "13/04/2025"], "2025-04-03"),
        (["03/04/2025", "03/13/2025"], "2025-03-04"),
        (["03.04.2025"], "2025-04-03"),
        (["04/04/2025"], "2025-04-04"),
    ],
)
def test_any_date_in_the_file_may_show_the_order(tmp_path, dates, first):
    assert min(read(tmp_path, forecasts(*dates), FORECAST)).startswith(first)


@pytest.mark.parametrize(
    "dates", [["04/04/2025", "05/04/2025"], ["13/04/2025", "04/14/2025"], ["25-06-13"]]
)
def test_an_order_that_is_open_or_mixed_is_refused(tmp_path, dates):
    assert "date_order" in refusal(tmp_path, forecasts(*dates), FORECAST)


def test_keys_settle_the_order_the_form_and_the_end(tmp_path):
    told = FORECAST + "[data]\n"
    assert list(read(tmp_path, forecasts("03/04/2025"), told + 'date_order = "MDY"')) == [
        "2025-03-04T00:00Z"
    ]
    assert list(read(tmp_path, forecasts("2025 164"), told + 'time_format = "%Y %j"')) == [
        "2025-06-13T00:00Z"
    ]
    data = forecasts("2025-06-13 23:00", "2025-06-13 24:00")
    ended = read(tmp_path, data, FORECAST + advice(refusal(tmp_path, data, FORECAST)))
    assert list(ended) == ["2025-06-13T22:00Z", "2025-06-13T23:00Z"]


def test_a_header_that_says_utc_overrides_the_markets_zone(tmp_path):
    data = "Time (local),Time (UTC),observed,n\n2025-06-13 14:00,2025-06-13 12:00,0.5,0.5\n"
    assert list(read(tmp_path, data, KEYS)) == [at(0)]


def local_rows(start, minutes, naming="start"):
    """Eight hours of two homes in Berlin's local time, and what they must give."""
    rows, expected, step = [], {}, timedelta(minutes=minutes)
    for tick in range(480 // minutes):
        time = start + tick * step
        named = (time + step * (naming == "end")).astimezone(ZoneInfo("Europe/Berlin"))
        named = named.replace(tzinfo=None) + step * (naming == "end by the old clock")
        expected[at(0, time)] = {"a": tick, "b": -tick}
        rows += [f"{named},a,{tick}\n", f"{named},b,{-tick}\n"]
    return rows, expected


ORDERS = {
    "by time": list,
    "newest first": lambda rows: rows[::-1],
    "by member": lambda rows: rows[::2] + rows[1::2],
}
NET = "time,member,net_kwh\n"


@pytest.mark.parametrize("naming", ["start", "end", "end by the old clock"])
@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("minutes", [15, 30, 60])
@pytest.mark.parametrize("start", [AUTUMN, SPRING])
def test_local_times_through_a_change_of_the_clocks(tmp_path, start, minutes, order, naming):
    rows, expected = local_rows(start, minutes, naming)
    keys = ENERGY + BERLIN + f'[data]\ntime_marks = "{naming.split()[0]}"'
    assert read(tmp_path, NET + "".join(ORDERS[order](rows)), keys) == expected


def test_a_file_that_grows_through_the_repeated_hour_never_changes_a_tick(tmp_path):
    rows, expected = local_rows(AUTUMN, 15)
    for count in range(10, 24):
        found = read(tmp_path, NET + "".join(rows[: 2 * count]), ENERGY + BERLIN)
        assert found == dict(list(expected.items())[:count])


def test_the_others_rows_place_a_member_with_a_gap_in_one_pass(tmp_path):
    rows, expected = local_rows(AUTUMN, 15)
    for tick in range(15, 11, -1):
        del rows[2 * tick], expected[at(15 * tick, AUTUMN)]["a"]
    assert read(tmp_path, NET + "".join(rows), ENERGY + BERLIN) == expected


def test_a_repeated_hour_that_the_order_does_not_show_needs_a_key(tmp_path):
    rows, expected = local_rows(AUTUMN, 15)
    keys = ENERGY + BERLIN + "[data]\n"
    by_label = NET + "".join(sorted(rows, key=lambda row: row[:19]))
    assert "occurs twice" in refusal(tmp_path, by_label, keys)
    assert read(tmp_path, by_label, keys + 'repeated_hour = "in_order"') == expected
    once = NET + "".join(rows[:24] + rows[32:])
    assert "occurs twice" in refusal(tmp_path, once, keys)
    found = read(tmp_path, once, keys + 'repeated_hour = "second"')
    assert found.items() < expected.items()
    assert len(found) == len(expected) - 4


def test_a_time_that_never_was(tmp_path):
    data = forecasts("2025-03-30 01:00", "2025-03-30 02:00", "2025-03-30 03:00")
    message = refusal(tmp_path, data, KEYS)
    assert 'timezone = "UTC+1"' in message
    assert [time[11:16] for time in read(tmp_path, data, KEYS + advice(message, "skip"))] == [
        "00:00",
        "01:00",
    ]
    winter = read(tmp_path, data, FORECAST + 'timezone = "UTC+1"')
    assert [time[11:16] for time in winter] == ["00:00", "01:00", "02:00"]


SUMMER, WINTER = "2025-06-13 12:00", "2025-01-13 12:00"


@pytest.mark.parametrize(
    ("header", "time", "zone", "utc"),
    [
        ("time (CET)", WINTER, "UTC", "11:00"),
        ("time_cet", WINTER, "Europe/London", "11:00"),
        ("TimeCET", WINTER, "UTC", "11:00"),
        ("Zeit (MESZ)", SUMMER, "UTC", "10:00"),
        ("Zeit [MEZ/MESZ]", SUMMER, "UTC", "10:00"),
        ("Time (EET/EEST)", SUMMER, "Europe/Berlin", "09:00"),
        ("time Europe/Lisbon", SUMMER, "Europe/Berlin", "11:00"),
        ("time (+05:30)", SUMMER, "UTC", "06:30"),
        ("time (UTC+1)", SUMMER, "Europe/Berlin", "11:00"),
        ("time (EST)", WINTER, "America/New_York", "17:00"),
        ("time (last)", SUMMER, "Europe/Berlin", "10:00"),
    ],
)
def test_a_zone_in_the_header_holds(tmp_path, header, time, zone, utc):
    found = read(tmp_path, f"{header},member,net_kwh\n{time},a,1\n", f'{ENERGY}timezone = "{zone}"')
    assert list(found) == [f"{time[:10]}T{utc}Z"]


@pytest.mark.parametrize(
    "text",
    [
        "date (MESZ),time,member,net_kwh\n2025-06-13,12:00,a,1\n",
        f"time,member,net\nMESZ,,kWh\n{SUMMER},a,1\n",
        f"Meter data (MESZ)\ntime,member,net_kwh\n{SUMMER},a,1\n",
    ],
)
def test_so_does_one_over_the_date_among_the_units_or_in_a_title(tmp_path, text):
    assert list(read(tmp_path, text)) == ["2025-06-13T10:00Z"]


@pytest.mark.parametrize(
    ("header", "time", "zone", "utc"),
    [
        ("time (CET)", SUMMER, "UTC", "10:00"),
        ("time (CET)", SUMMER, "Europe/Vienna", "10:00"),
        ("Zeit (MESZ)", WINTER, "UTC", "11:00"),
        ("time (EST)", SUMMER, "America/New_York", "16:00"),
    ],
)
def test_one_that_leaves_summer_time_open_is_asked_about(tmp_path, header, time, zone, utc):
    text, keys = f"{header},member,net_kwh\n{time},a,1\n", f'{ENERGY}timezone = "{zone}"\n'
    keys += advice(refusal(tmp_path, text, keys), 'timezone = "Eu', 'timezone = "Am')
    assert list(read(tmp_path, text, keys)) == [f"{time[:10]}T{utc}Z"]


def test_a_header_in_a_zone_that_is_not_known_is_refused(tmp_path):
    assert "'PST'" in refusal(tmp_path, f"time (PST),member,net_kwh\n{WINTER},a,1\n")
