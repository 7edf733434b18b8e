"""A file, and the same rows fed live, give the same samples, warnings and refusals."""

import csv
import io
import json
from datetime import UTC, datetime
from itertools import combinations
from pathlib import Path
from tempfile import TemporaryDirectory

from hypothesis import Phase, event, given, reject, settings
from hypothesis import strategies as st

from fairtick.coordinator.data.columns.cells import PASSED_OVER
from fairtick.coordinator.data.errors import DataError
from fairtick.coordinator.data.feeds.window import ROWS_KEPT
from fairtick.protocol import InputError
from tests.coordinator.data.markets import ENERGY, FORECAST, HOMES, TABLE, at, feed_of, whole
from tests.coordinator.data.test_live_feed import piped

MEMBERS = ("a", "Haus 2", "c")
START = datetime(2025, 6, 13, 10, tzinfo=UTC)
SEEDED = settings(
    max_examples=120, derandomize=True, deadline=None, database=None, phases=[Phase.generate]
)
TARIFFS = "time,import_price,export_price\n00:00,0.3,0.1\n10:20,0.4,0.05\n"

amounts = st.sampled_from(["0.5", "1.25", "2", "3.75"])
now_and_then = st.sampled_from([False] * 7 + [True])
chunk_sizes = st.sampled_from([1, 40, 200, 1 << 16])


def cell(draw, tick, values=amounts):
    """A feed cannot know of a channel before its first value, so the first tick has them all."""
    return draw(st.sampled_from(["", "n/a"]) if tick and draw(now_and_then) else values)


@st.composite
def meter_rows(draw):
    flows = draw(
        st.sampled_from(
            [
                ("load_kwh", "pv_kwh"),
                ("import (W)", "export (W)"),
                ("net_kwh",),
                ("import reading kWh", "export reading kWh"),
            ]
        )
    )
    extras = draw(
        st.lists(st.sampled_from(["import_price", "bid", "status", "volts"]), unique=True)
    )
    minutes = {name: draw(st.sampled_from([15, 15, 30])) for name in MEMBERS}
    minutes = dict.fromkeys(MEMBERS, 15) if "reading" in flows[0] else minutes
    rows, totals = [], {}
    for half_hour in range(draw(st.integers(2, 5))):
        if 0 < half_hour < 2 and draw(now_and_then):
            continue
        for minute in (0, 15):
            for name in (name for name in MEMBERS if minute % minutes[name] == 0):
                row = {"time": at(30 * half_hour + minute, START), "member": name}
                for flow in flows:
                    row[flow] = cell(draw, half_hour)
                    if "reading" in flow and row[flow][:1].isdigit():
                        before = (
                            0 if half_hour and draw(now_and_then) else totals.get((name, flow), 50)
                        )
                        row[flow] = totals[name, flow] = before + float(row[flow])
                for extra in extras:
                    row[extra] = cell(draw, half_hour, st.just(f"0.3{minute}"))
                if "status" in extras:
                    row["status"] = "missing" if half_hour and draw(now_and_then) else "ok"
                if not (half_hour == 1 and name != "a" and draw(now_and_then)):
                    rows.append(row)
    own = ", ".join(f'"{name}" = {length}' for name, length in minutes.items())
    keys = draw(st.sampled_from([ENERGY, 'game = "energy"\ntariffs = "tariffs.csv"\n']))
    return rows, keys, f"meter_minutes = {{{own}}}\ninterval_minutes = 30"


@st.composite
def forecast_rows(draw):
    times = [at(15 * tick, START) for tick in range(6) if tick < 2 or not draw(now_and_then)]
    names = ("observed", *MEMBERS, *draw(st.sampled_from([(), ("reward",)])))
    rows = [
        {"time": time} | {name: cell(draw, tick) for name in names}
        for tick, time in enumerate(times)
    ]
    return rows, FORECAST + "capacity = 4\n", ""


@st.composite
def coalition_rows(draw):
    rows = []
    for tick in range(3):
        players = MEMBERS[: 2 if tick and draw(st.booleans()) else 3]
        groups = [group for size in (1, 2, 3) for group in combinations(players, size)]
        for group in draw(st.permutations(groups)):
            rows.append(
                {"time": at(15 * tick), "coalition": "+".join(group), "value": draw(amounts)}
            )
    return rows, TABLE, ""


@st.composite
def ride_rows(draw):
    rows = [
        {"time": at(15 * tick), "member": name, "distance_km": cell(draw, tick)}
        for tick in range(4)
        for name in MEMBERS
    ]
    return rows, 'game = "fairtick.protocol.games.examples:SharedRides"\n', ""


markets = st.one_of(meter_rows(), meter_rows(), forecast_rows(), coalition_rows(), ride_rows())


def as_csv(rows):
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([rows[0], *(row.values() for row in rows)])
    return text.getvalue()


def both_ways(text, keys, data_keys, size, live_text=None):
    """What the file gave, or its refusal; and the live feed, with its readings."""
    keys += f"members = {json.dumps(MEMBERS)}\n[data]\n{data_keys}"
    with TemporaryDirectory() as name:
        try:
            file = feed_of(Path(name), text, keys, tariffs=TARIFFS)
        except InputError as error:
            file = error
        live = feed_of(Path(name), "-", keys, tariffs=TARIFFS)
    readings = piped(live, (live_text or text).encode(), size)
    # A file in which no tick can be settled is refused, where a feed may have better to come.
    if not (isinstance(file, DataError) or any(reading.sample for reading in readings)):
        reject()
    return file, live, readings


def warnings(feed):
    return sorted(warning.replace("data.csv", "stdin") for warning in feed.warnings)


@SEEDED
@given(markets, chunk_sizes, st.booleans(), st.data())
def test_the_same_samples_and_warnings(market, size, has_note, data):
    rows, keys, data_keys = market
    lines = as_csv(rows).splitlines(keepends=True)
    if has_note:
        lines.insert(data.draw(st.integers(2, len(lines))), "# checked\n")
    file, live, readings = both_ways("".join(lines), keys, data_keys, size)
    event(f"{min(len(file.warnings), 3)} warnings")
    assert whole(readings) == whole(file)
    assert warnings(live) == warnings(file)
    assert [line.cause for line in live.take_rejected()] == [PASSED_OVER] * has_note


@SEEDED
@given(markets, chunk_sizes)
def test_the_same_samples_from_json(market, size):
    rows, keys, data_keys = market
    lines = "".join(json.dumps(row) + "\n" for row in rows)
    file, live, readings = both_ways(as_csv(rows), keys, data_keys, size, lines)
    assert whole(readings) == whole(file)
    assert live.take_rejected() == []


@SEEDED
@given(markets, chunk_sizes, st.data())
def test_the_same_refusals(market, size, data):
    rows, keys, data_keys = market
    place = data.draw(st.integers(1, len(rows) - 1))
    row = rows[place]
    figure = list(row)[2]
    spoilt = [{figure: "lots"}, {figure: "1e99"}, {"time": "2025-06-31T10:00Z"}]
    if keys != TABLE and "reading" not in figure and "km" not in figure:
        spoilt.append({figure: "-9999"} | ({"status": "ok"} if "status" in row else {}))
    fault = data.draw(st.sampled_from([*spoilt, "negative", "contradiction"]))
    if fault == "negative" and "pv_kwh" in row:
        for one in rows:
            one["pv_kwh"] = f"-{one['pv_kwh']}" if one["pv_kwh"][:1].isdigit() else ""
    elif isinstance(fault, str):
        rows.insert(1, rows[0] | {figure: "0.125"})
        if "observed" in row:  # One line is a whole tick, so a second would only be late.
            size = 1 << 16
    else:
        rows[place] = row | fault
    file, live, _ = both_ways(as_csv(rows), keys, data_keys, size)
    assert isinstance(file, DataError)
    assert file.detail in [line.cause for line in live.take_rejected()]


def test_a_feed_longer_than_what_it_keeps_reads_as_its_file():
    """One home gets its panels on the third day, and then their meter fails for a week."""
    lines = [HOMES]
    for tick in range(2 * ROWS_KEPT):
        for name in MEMBERS:
            pv = "" if name == "a" and not 200 <= tick < 250 else tick % 3
            lines.append(f"{at(15 * tick)},{name},{1 + tick % 2},{pv}\n")
    file, live, readings = both_ways("".join(lines), ENERGY, "", 2_000)
    assert whole(readings) == whole(file)
    assert warnings(live) == warnings(file)
    assert [len(one.sample.players) for one in (readings[0], readings[-1])] == [3, 2]
