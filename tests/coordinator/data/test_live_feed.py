"""The live feed: bytes and times in, readings and rejected lines out."""

import json
import math

import pytest

from fairtick.coordinator.data.feeds.live import MAX_OPEN_TICKS
from fairtick.coordinator.market.opening import open_market
from fairtick.deploy.synthetic import EXAMPLES, write_market
from fairtick.protocol.errors import InputError
from tests.coordinator.data.markets import (
    BERLIN,
    ENERGY,
    FORECAST,
    HOMES,
    INPUTS,
    TABLE,
    at,
    feed_of,
    figures,
    refusal,
    whole,
    write,
)
from tests.coordinator.data.test_saved_forms import FORMS, KEYS
from tests.coordinator.data.test_times import AUTUMN, NET, SPRING, local_rows

TWO = 'members = ["a", "b"]\n'


def live(folder, keys=ENERGY + TWO, header=HOMES):
    feed = feed_of(folder, "-", keys + "\n[timing]\ndeadline_s = 10")
    feed.push(header.encode(), 0)
    return feed


def send(feed, now_s, *lines):
    feed.push("".join(f"{line}\n" for line in lines).encode(), now_s)
    return figures(drain(feed, now_s))


def drain(feed, now_s):
    return list(iter(lambda: feed.pop(now_s), None))


def piped(feed, content, size):
    readings = []
    for start in range(0, len(content), size):
        feed.push(content[start : start + size], 0)
        readings += drain(feed, 0)
    feed.close(0)
    readings += drain(feed, 0)
    assert feed.finished
    return readings


def causes(feed):
    return {line.line_number: line.cause for line in feed.take_rejected()}


@pytest.mark.parametrize("size", [3, 1 << 16])
@pytest.mark.parametrize(
    "name", [name for name in FORMS if not any(one in name for one in ("xlsx", "day_", "newest"))]
)
def test_a_file_piped_in_gives_the_samples_of_the_file(tmp_path, name, size):
    keys = KEYS[name.partition("/")[0]]
    file = feed_of(tmp_path, INPUTS / name, keys)
    keys += f"members = {json.dumps(file.members)}\n"
    keys += "[data]\nmeter_minutes = 30" if "power" in name or "readings" in name else ""
    feed = feed_of(tmp_path, "-", keys)
    assert whole(piped(feed, (INPUTS / name).read_bytes(), size)) == whole(file)


@pytest.mark.parametrize("game", EXAMPLES)
def test_every_game_learns_its_members_and_reads_as_its_file(tmp_path, game):
    path = write_market(game, tmp_path, members=3)
    file = open_market(path)
    content = file.market.data.read_bytes()
    path.write_text(path.read_text().replace(f'"{file.market.data.name}"', '"-"'))
    chunks = iter([content[:900]])
    opened = open_market(path, learn_members=lambda _: next(chunks, None))
    assert (opened.market.members, opened.market.rules) == (file.market.members, file.market.rules)
    assert opened.feed.pop(1e6) is not None  # Deadlines start only now.
    assert whole(piped(opened.feed, content[900:], 500)) == whole(file.feed)[1:]


@pytest.mark.parametrize("minutes", [15, 30, 60])
@pytest.mark.parametrize("start", [AUTUMN, SPRING])
def test_local_times_through_a_change_of_the_clocks(tmp_path, start, minutes):
    rows, expected = local_rows(start, minutes)
    feed = live(tmp_path, ENERGY + BERLIN + TWO, NET)
    assert figures(piped(feed, "".join(rows).encode(), 20)) == expected


def test_a_tick_leaves_when_it_is_complete_or_its_time_is_up(tmp_path):
    feed = live(tmp_path)
    assert feed.wake_at_s == math.inf
    assert send(feed, 1, f"{at(0)},a,1,0") == {}
    assert send(feed, 2, f"{at(0)},b,0,2") == {at(0): {"a": 1, "b": -2}}
    assert send(feed, 3, f"{at(5)},a,1,0", f"{at(10)},a,3,0", f"{at(10)},b,,") == {}
    assert (feed.wake_at_s, send(feed, 12.9)) == (13, {})
    assert send(feed, 13) == {at(5): {"a": 1}, at(10): {"a": 3}}
    assert not feed.finished


def test_late_and_bad_lines_are_kept_aside_and_the_market_goes_on(tmp_path):
    feed = live(tmp_path)
    send(feed, 0, f"{at(0)},a,1,0", f"{at(0)},b,1,0")
    lines = [f"{at(0)},b,2,0", f"{at(5)},a,x,0", f"{at(5)},c,1,0", "nonsense", f"{at(5)},a,1"]
    lines += [f"{at(5)},a,1,0", f"{at(5)},a,1,0", f"{at(5)},a,1,7", "", HOMES[:-1]]
    assert send(feed, 1, *lines, f"{at(5)},b,2,0") == {at(5): {"a": 1, "b": 2}}
    found = causes(feed)
    expected = {
        4: "late",
        5: "not a number",
        6: "not a member",
        7: "date",
        8: "3 cells",
        11: "line 9",
    }
    assert found.keys() == expected.keys()
    assert all(expected[line] in found[line] for line in expected)


def test_json_lines_may_bring_a_tick_in_pieces(tmp_path):
    feed = live(tmp_path, FORECAST + TWO, "")
    time = {"time": at(0)}
    pieces = [time | {"member": "a", "forecast": 0.125}, time | {"member": "b", "forecast": None}]
    bad = ["[1]", "{", "[" * 100_000, json.dumps(time | {"member": "a", "forecast": 80})]
    assert send(feed, 0, *map(json.dumps, pieces), *bad) == {}
    assert send(feed, 1, json.dumps(time | {"observed": 0.5})) == {at(0): {"a": 0.125}}
    wide = {"time": at(5), "observed": 0.5, "a": 0.25, "b": "0.75"}
    assert send(feed, 2, json.dumps(wide)) == {at(5): {"a": 0.25, "b": 0.75}}
    assert list(causes(feed)) == [3, 4, 5, 6]


def test_json_channels_wait_for_each_other(tmp_path):
    feed = live(tmp_path, ENERGY + 'members = ["7"]', "")
    line = {"time": at(0), "member": 7}
    assert send(feed, 0, json.dumps(line | {"load_kwh": 1.234})) == {}
    assert send(feed, 0, json.dumps(line | {"load_kwh": 1.234, "pv_kwhh": 1})) == {}
    assert send(feed, 0, json.dumps(line | {"pv_kwh": 1})) == {at(0): {"7": 0.234}}
    assert "pv_kwhh" in causes(feed)[2]


def test_meters_of_two_paces_are_summed(tmp_path):
    feed = live(tmp_path, ENERGY + TWO + "[data]\nmeter_minutes = {a = 15, b = 30}", NET)
    assert send(feed, 0, f"{at(0)},a,1", f"{at(0)},b,5") == {}
    assert send(feed, 0, f"{at(15)},b,9", f"{at(15)},a,2") == {at(0): {"a": 3, "b": 5}}
    assert "out of step" in causes(feed)[4]


def test_a_meter_whose_clock_is_far_ahead_does_not_make_the_others_late(tmp_path):
    feed = live(tmp_path, header=NET)
    send(feed, 0, *(f"{at(minute)},{name},1" for minute in (0, 5) for name in "ab"))
    settled = {}
    for tick in range(2, 8):
        settled |= send(feed, 300 * tick, f"{at(5 * tick + 600)},b,1", f"{at(5 * tick)},a,1")
        settled |= send(feed, 300 * tick + 11)
    assert settled == {at(5 * tick): {"a": 1} for tick in range(2, 8)}


def test_the_feed_goes_on_after_an_outage_with_only_one_meter_back(tmp_path):
    feed = live(tmp_path, header=NET)
    send(feed, 0, *(f"{at(minute)},{name},1" for minute in (0, 5) for name in "ab"))
    send(feed, 100, f"{at(600)},a,1")
    send(feed, 400, f"{at(605)},a,1")
    assert list(send(feed, 410)) == [at(600), at(605)]


def test_members_join_and_leave(tmp_path):
    feed = live(tmp_path, header=NET)
    send(feed, 0, f"{at(0)},a,1")
    feed.members = ("c", "a")
    assert send(feed, 1, f"{at(0)},b,2", f"{at(0)},c,3") == {at(0): {"c": 3, "a": 1}}
    assert list(causes(feed)) == [3]


def test_a_backlog_is_bounded_and_loses_no_line(tmp_path):
    feed = live(tmp_path, ENERGY + 'members = ["a", "b", "away"]', NET)
    lines = [f"{at(tick)},{name},1\n" for tick in range(MAX_OPEN_TICKS) for name in "ab"]
    feed.push("".join(lines[:-1]).encode(), 0)
    assert feed.full
    assert len(drain(feed, 1000)) == MAX_OPEN_TICKS - 1
    assert not feed.full
    send(feed, 1001, lines[-1].strip())
    assert list(send(feed, 1010).values()) == [{"a": 1, "b": 1}]


def test_an_endless_line_is_rejected_once(tmp_path):
    feed = live(tmp_path, header=NET)
    for _ in range(40):
        feed.push(b"x" * (1 << 16), 0)
    assert send(feed, 0, "", f"{at(0)},a,1", f"{at(0)},b,1") == {at(0): {"a": 1, "b": 1}}
    (rejected,) = feed.take_rejected()
    assert "longer than" in rejected.cause
    assert len(rejected.text) < 10_000


def test_a_table_with_a_coalition_missing_is_skipped(tmp_path):
    feed = live(tmp_path, TABLE + TWO, "time,coalition,value\n")
    assert send(feed, 0, f"{at(0)},a,1", f"{at(0)},b,1") == {}
    assert send(feed, 10) == {at(0): "the coalition a+b is missing"}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"time,member,load_kw,pv_kw\n{at(0)},a,1,0\n", "meter_minutes"),
        (f"time,member,load,pv\n{at(0)},a,1,0\n", "unit = "),
        (f"time,member,usage_kwh,roof_kwh\n{at(0)},a,1,0\n", "pv = "),
        ("words\n" * 100, "no header"),
    ],
    ids=["power", "no unit", "unknown column", "no header"],
)
def test_a_header_that_cannot_be_used_stops_the_run(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        live(tmp_path, header=text)


def test_members_come_from_the_list_or_the_keys(tmp_path):
    assert "members = [" in refusal(tmp_path, "-")
    path = write(tmp_path, "-", ENERGY + '[keys]\n"Haus 3" = "k"\nb = "l"')
    assert open_market(path).market.members == ("Haus 3", "b")
