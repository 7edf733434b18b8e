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
    advice,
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
    lines = [f"{at(0)},b,2,0", f"{at(5)},a,x,0", f"{at(5)},c,1,0", "nonsense", "soon,a,1,0"]
    lines += [f"{at(5)},a,1,0", f"{at(5)},a,1,0", f"{at(5)},a,1,7", "", HOMES[:-1]]
    assert send(feed, 1, *lines, f"{at(5)},b,2,0") == {at(5): {"a": 1, "b": 2}}
    found = causes(feed)
    expected = {
        4: "late",
        5: "not a number",
        6: "not a member",
        7: "passed over",
        8: "date",
        11: "lines 9 and 11",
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
    feed.amend(feed_of(tmp_path, "-", ENERGY + 'members = ["c", "a"]'))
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


def prices_of(readings):
    return [tuple(reading.sample.shared.values()) for reading in readings]


def test_changed_prices_hold_for_every_tick_that_has_not_left(tmp_path):
    feed = live(tmp_path, header=NET)
    feed.push(
        "".join(f"{at(5 * tick)},{name},1\n" for tick in range(3) for name in "ab").encode(), 0
    )
    first = feed.pop(0)
    keys = 'game = "energy"\nimport_price = 0.5\ntariffs = "t.csv"\nprices = "p.csv"\n' + TWO
    files = {"t": "time,export_price\n00:00,0.01\n", "p": "member,bid,ask\na,0.4,0.2\n"}
    feed.amend(feed_of(tmp_path, "-", keys, **files))
    later = drain(feed, 0)
    assert prices_of([first, *later]) == [(0.28, 0.06), (0.5, 0.01), (0.5, 0.01)]
    assert figures(later[:1], "bid") == {at(5): {"a": 0.4, "b": 0.5}}


def test_a_changed_deadline_holds_for_the_next_tick(tmp_path):
    feed = live(tmp_path, header=NET)
    feed.amend(feed_of(tmp_path, "-", ENERGY + TWO + "[timing]\ndeadline_s = 3"))
    send(feed, 1, f"{at(0)},a,1")
    assert feed.wake_at_s == 4


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        (ENERGY + TWO + BERLIN, r"\[market\] timezone needs a restart"),
        (ENERGY + TWO + "[data]\ntime_marks = 'end'", r"\[data\] time_marks needs a restart"),
        (TWO + "game = 'energy'\nimport_price = 'x'\nexport_price = 0", "import_price needs a"),
        (TWO + "game = 'energy'\nexport_price = 0", "import_price is missing"),
    ],
)
def test_a_change_that_cannot_take_effect_is_refused_whole(tmp_path, keys, cause):
    feed = live(tmp_path, header=NET)
    send(feed, 0, f"{at(0)},a,1")
    with pytest.raises(InputError, match=cause):
        feed.amend(feed_of(tmp_path, "-", keys))
    feed.push(f"{at(0)},b,1\n".encode(), 0)
    assert prices_of(drain(feed, 0)) == [(0.28, 0.06)]


def test_pv_written_as_negative_is_turned_down_until_the_market_file_says_so(tmp_path):
    feed = live(tmp_path)
    send(feed, 0, f"{at(0)},a,1,-2", f"{at(0)},b,1,0")
    send(feed, 0, f"{at(5)},a,1,-0.1", f"{at(5)},b,1,0")
    assert send(feed, 0, f"{at(10)},a,1,0", f"{at(10)},b,1,0") == {}
    found = causes(feed)
    assert list(found) == [2, 4]
    assert "negative throughout" in found[4]
    feed.amend(feed_of(tmp_path, "-", ENERGY + TWO + advice(found[2])))
    assert send(feed, 1, f"{at(0)},a,1,-2", f"{at(5)},a,1,-0.1") == {
        at(0): {"a": -1, "b": 1},
        at(5): {"a": 0.9, "b": 1},
        at(10): {"a": 1, "b": 1},
    }


@pytest.mark.parametrize("learns", [False, True])
@pytest.mark.parametrize(
    ("key", "text"),
    [
        ("prices", "member,bid,ask\nanna,0.2,0.1\n"),
        ("preferences", "buyer,seller,weight\nanna,b,2\n"),
    ],
)
def test_a_misspelt_name_in_another_file_is_refused(tmp_path, key, text, learns):
    keys = ENERGY.replace("energy", "bilateral") + f'{key} = "side.csv"\n'
    path = write(tmp_path, "-", keys + ("" if learns else 'members = ["ann", "b"]'), side=text)
    chunks = iter([f"{NET}{at(0)},ann,1\n{at(0)},b,1\n".encode()])
    with pytest.raises(InputError, match="'anna' is not a member; did you mean 'ann'"):
        open_market(path, learn_members=lambda _: next(chunks, b""))


@pytest.mark.parametrize("is_large", [False, True])
def test_a_warning_is_given_when_it_is_new_when_it_has_doubled_and_at_the_end(
    tmp_path, monkeypatch, is_large
):
    if is_large:
        monkeypatch.setattr("fairtick.coordinator.data.feeds.live._MOST_MEMBERS_TO_WARN_AT_ONCE", 0)
    feed, told = live(tmp_path, header=NET), []
    for tick in range(7):
        send(feed, 0, f"{at(5 * tick)},a,1", f"{at(5 * tick)},b,{'' if tick else 1}")
        told += feed.take_warnings()
    feed.close(0)
    told += feed.take_warnings()
    assert [text.partition("sits out ")[2][:8] for text in told] == [
        *("the tick", "2 ticks,", "4 ticks,", "6 ticks,")
    ]


def test_prices_may_come_in_the_feed(tmp_path):
    keys = 'game = "energy"\n' + TWO
    feed = live(tmp_path, keys, "time,member,net_kwh,import_price (ct/kWh),export_price\n")
    feed.push(f"{at(0)},a,1,30,0.1\n{at(0)},b,-1,30,0.1\n".encode(), 0)
    assert prices_of(drain(feed, 0)) == [(0.3, 0.1)]

    feed = live(tmp_path, keys, "")
    lines = [{"member": "a", "net_kwh": 1}, {"member": "b", "net_kwh": -1}, {"import_price": 0.3}]
    assert send(feed, 0, *(json.dumps({"time": at(0)} | line) for line in lines)) == {}
    feed.push(json.dumps({"time": at(0), "export_price": 0.1}).encode() + b"\n", 0)
    assert prices_of(drain(feed, 0)) == [(0.3, 0.1)]

    with pytest.raises(InputError, match="import_price is missing"):
        live(tmp_path, keys, f"{NET}{at(0)},a,1\n")
