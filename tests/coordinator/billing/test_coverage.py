from datetime import UTC, date, datetime, timedelta

import pytest

from fairtick.coordinator.billing.coverage import gaps_in
from fairtick.coordinator.billing.period import Period
from fairtick.coordinator.ledger.records import Tick
from tests.coordinator.billing.ledgers import Books, market

PAIR = market({"a": 10, "b": -10})
# Midnight in Berlin.
START = datetime(2025, 6, 29, 22, tzinfo=UTC)


def bills(hours, start=START, **options):
    with Books(zone="Europe/Berlin") as books:
        for number, hour in enumerate(hours):
            tick = Tick(
                number, start + timedelta(hours=hour), PAIR.players, PAIR, "", rules=books.rules
            )
            books.add_tick(tick)
            books.settle(PAIR, tick=tick)
        rows, caveats = books.bills(**options)
    return [row["hours_not_covered"] for row in rows if row["member"] == "a"], caveats


def test_time_with_no_tick_is_flagged():
    assert bills([*range(10), *range(30, 48)]) == (
        ["20.00"],
        ["No data for any member, so not billed: 20 h, from 2025-06-30 10:00 to 2025-07-01 06:00."],
    )


def test_a_gap_is_shared_among_the_periods_that_it_crosses():
    hours = [*range(10), *range(30, 48)]
    assert bills(hours, by="month")[0] == ["14.00", "6.00"]
    assert bills(hours, first=date(2025, 7, 1))[0] == ["6.00"]
    assert bills(hours, last=date(2025, 6, 30))[0] == ["14.00"]


def test_a_day_with_no_tick_is_named():
    hours, caveats = bills([*range(24), *range(48, 72)], by="day")
    assert hours == ["0.00", "0.00"]
    assert caveats == ["No bills for 2025-07-01, of which the ledger has no tick."]


def test_dates_asked_for_beyond_the_ledger_are_not_covered():
    assert bills(range(48), first=date(2025, 6, 29), last=date(2025, 7, 3))[0] == ["72.00"]


def test_a_day_of_25_hours_is_no_gap():
    assert bills([0, 24, 49, 73], datetime(2025, 10, 24, 22, tzinfo=UTC)) == (["0.00"], [])


@pytest.mark.parametrize(
    ("ticks", "days", "expected"),
    [
        ([(0, 15), (15, 15), (30, 15), (45, 15), (60, 60), (120, 60)], (), []),
        ([(0, 60), (60, 60), (120, 15), (150, 15)], (), [(135, 150)]),
        ([(0, 60), (75, 60)], (), [(60, 75)]),
        ([(0, 60), (15, 15, "skipped"), (60, 60)], (), []),
        ([(0, 60), (45, 0, "skipped"), (120, 60)], (), [(60, 120)]),
        ([(0, None), (15, None), (30, None), (60, None), (75, 60), (135, 60)], (), [(45, 60)]),
        ([(120, 60), (180, 60), (0, 60)], (), [(60, 120)]),
        ([(60, 60)], (30,), [(0, 60), (120, 1440)]),
        ([(-60, 120), (-30, 15, "skipped"), (60, 1380)], (30,), []),
        ([(0, 1440), (1500, 1440)], (), []),
    ],
)
def test_each_tick_covers_its_own_length(ticks, days, expected):
    """Starts and lengths are in minutes."""
    minute = timedelta(minutes=1)
    with Books(zone="Europe/Berlin") as books:
        for start, length, *skipped in ticks:
            time, length_us = START + start * minute, length and length * 60_000_000
            books.publish(None if skipped else PAIR, "ab", time=time, length_us=length_us)
        gaps = gaps_in(Period(books, *2 * [date(2025, 6, day) for day in days]))
    assert [tuple((end - START) / minute for end in gap) for gap in gaps] == expected
