"""Readings that cannot be right stop before they are billed, and real ones raise no alarm."""

import numpy as np
import pytest

from fairtick.coordinator.market.opening import open_market
from fairtick.deploy.cli import main
from fairtick.deploy.synthetic import homes
from tests.coordinator.data.markets import ENERGY, HOMES, advice, at, feed_of, read, refusal, write
from tests.coordinator.data.test_live_feed import causes, live, send
from tests.support import shared_file

_, LOAD, PV = homes(5, days=4, minutes=30, seed=2)
NAMES = ["h1", "h2", "h3", "h4", "h5"]
DAY = 48


def rows(load=LOAD, pv=PV, ticks=range(4 * DAY), names=NAMES):
    lines = (
        f"{at(30 * tick)},{name},{load[tick, i]:.10g},{pv[tick, i]:.10g}\n"
        for tick in ticks
        for i, name in enumerate(names)
    )
    return HOMES + "".join(lines)


def changed(array, where, value):
    array = array.copy()
    array[where] = value
    return array


@pytest.mark.parametrize("kwh", [1169, 60])
@pytest.mark.parametrize("channel", ["load", "pv"])
def test_a_spike_is_refused_until_the_market_file_accepts_it(tmp_path, channel, kwh):
    data = rows(**{channel: changed({"load": LOAD, "pv": PV}[channel], (70, 1), kwh)})
    message = refusal(tmp_path, data)
    assert f"line {2 + 70 * 5 + 1}: the {channel} of 'h2' at 2025-06-14T23:00:00Z" in message
    net = read(tmp_path, data, ENERGY + advice(message))[at(30 * 70)]["h2"]
    assert net == pytest.approx(kwh - PV[70, 1] if channel == "load" else LOAD[70, 1] - kwh)


@pytest.mark.parametrize("days", [[2, 3], [0], [1, 2, 3], [1]])
def test_days_in_wh_under_a_header_of_kwh(tmp_path, days):
    factor = np.repeat([1000 if day in days else 1 for day in range(4)], DAY)[:, None]
    assert "may be in Wh" in refusal(tmp_path, rows(LOAD * factor, PV * factor))


def test_files_in_wh_on_both_sides_of_a_sound_one(tmp_path):
    (folder := tmp_path / "exports").mkdir()
    for day, factor in enumerate([1000, 1, 1, 1000]):
        text = rows(LOAD * factor, PV * factor, range(day * DAY, (day + 1) * DAY))
        (folder / f"{day}.csv").write_text(text)
    assert "0.csv, line 2: the load of 'h1'" in refusal(tmp_path, folder)


def test_a_file_in_kwh_under_a_header_of_wh(tmp_path):
    (folder := tmp_path / "exports").mkdir()
    for day, factor in enumerate([1000, 1]):
        text = rows(LOAD * factor, PV * factor, range(day * DAY, (day + 1) * DAY), ["h1"])
        (folder / f"{day}.csv").write_text(text.replace("_kwh", "_wh"))
    message = refusal(tmp_path, folder)
    assert "1.csv, line 2: the load of 'h1' averages" in message
    net = read(tmp_path, folder, ENERGY + advice(message))[at(30 * DAY)]["h1"]
    assert net == pytest.approx((LOAD - PV)[DAY, 0] / 1000, abs=1e-9)


def test_a_member_in_wh_throughout_is_judged_by_its_neighbours(tmp_path):
    load, pv = (changed(one, (slice(None), 1), (1000 * one[:, 1]).round()) for one in (LOAD, PV))
    (warning,) = feed_of(tmp_path, rows(load, pv)).warnings
    assert "'h2'" in warning and "may be in Wh" in warning
    assert not feed_of(tmp_path, rows(load, pv), ENERGY + "[members.h2]\nmax_kw = 9000").warnings


def test_a_spike_in_a_meter_that_is_idle_otherwise(tmp_path):
    data = rows(changed(0 * LOAD, (70, 0), 1169), 0 * PV, names=["h1"])
    assert "is 1,169 kWh" in refusal(tmp_path, data)


def test_running_readings_that_go_on_in_wh(tmp_path):
    readings = 500 + LOAD[:, 0].cumsum()
    readings[2 * DAY :] *= 1000
    lines = "".join(f"{at(30 * tick)},h1,{one:.3f}\n" for tick, one in enumerate(readings))
    assert "may be in Wh" in refusal(tmp_path, "time,member,import_reading_kwh\n" + lines)


def test_a_later_file_is_judged_by_the_ledger(tmp_path, capsys):
    def settle(data):
        return main(["simulate", str(write(tmp_path, data)), "--out", str(tmp_path / "out")])

    later = range(DAY, 2 * DAY)
    assert settle(rows(ticks=range(DAY))) == 0
    assert settle(rows(1000 * LOAD, 1000 * PV, later)) == 2
    assert "the load of 'h1' at 2025-06-14T12:00:00Z" in capsys.readouterr().err
    assert settle(rows(LOAD, 1000 * PV, later)) == 2
    assert "the pv of 'h" in capsys.readouterr().err
    assert settle(rows(LOAD / 1000, PV / 1000, later)) == 2
    assert "min_kw" in capsys.readouterr().err
    assert settle(rows(ticks=later)) == 0


def test_a_live_spike_is_turned_down_and_may_be_sent_again(tmp_path):
    feed = live(tmp_path, ENERGY + 'members = ["h1"]')
    send(feed, 0, *rows(ticks=range(10), names=["h1"]).splitlines()[1:])
    assert send(feed, 0, f"{at(300)},h1,1169,0") == {}
    assert "max_kw" in causes(feed)[12]
    assert send(feed, 0, f"{at(300)},h1,1.169,0") == {at(300): {"h1": 1.169}}


@pytest.mark.parametrize("code", [999, 9999, 99999.9, 65535, -9999])
def test_a_code_for_no_value_becomes_a_gap(tmp_path, code):
    data = rows(changed(LOAD, ([5, 6], 0), code))
    found = read(tmp_path, data, ENERGY + advice(refusal(tmp_path, data)))
    assert [time for time, tick in found.items() if "h1" not in tick] == [at(150), at(180)]


@pytest.mark.parametrize("parts", [[0, 1], [1, 3, 4], [0, 1, 2, 3, 4]])
def test_a_column_that_adds_up_others_is_no_member(tmp_path, parts):
    load, pv = (np.column_stack([one, one[:, parts].sum(axis=1).round(3)]) for one in (LOAD, PV))
    data = rows(load, pv, names=[*NAMES, "North"])
    message = refusal(tmp_path, data)
    assert "'North' is the sum of" in message
    assert feed_of(tmp_path, data, ENERGY + advice(message)).members == tuple(NAMES)


def test_a_subtotal_beside_a_total(tmp_path):
    load, pv = (
        np.column_stack([one, one[:, :2].sum(1), one[:, 2:].sum(1), one.sum(1)])
        for one in (LOAD, PV)
    )
    data, keys = rows(load, pv, names=[*NAMES, "North", "South", "Street"]), ENERGY
    for _ in range(3):
        keys = ENERGY + advice(refusal(tmp_path, data, keys))
    assert feed_of(tmp_path, data, keys).members == tuple(NAMES)


def test_sound_members_that_are_no_homes(tmp_path):
    hours = np.arange(4 * DAY) % DAY / 2
    is_weekend = np.arange(4 * DAY) >= 2 * DAY
    load = np.column_stack(
        [
            np.where(np.arange(4 * DAY) == 100, 11, 0.02),  # An empty flat, and a car at 22 kW.
            np.where((abs(hours - 12) < 5) & ~is_weekend, 120 * LOAD[:, 1] + 60, 3),  # A works.
            np.full(4 * DAY, 0.1),  # A solar farm's own draw.
            np.where(is_weekend, LOAD[:, 3], 0.01),  # A home that was empty.
            LOAD[:, 4],
        ]
    )
    pv = changed(np.zeros_like(PV), (slice(None), 2), 300 * PV[:, 2])
    assert feed_of(tmp_path, rows(load, pv)).warnings == ()


@pytest.mark.parametrize("rows_read", [161 * 9, 161 * 48, None])
def test_real_homes_raise_no_alarm(tmp_path, rows_read):
    header, *lines = shared_file("data/homes_ausgrid.csv").read_text().splitlines(keepends=True)
    feed = open_market(write(tmp_path, header + "".join(sorted(lines)[:rows_read]))).feed
    assert (len(feed.members), feed.warnings) == (161, ())


@pytest.mark.parametrize("days", [[2, 3], [0], [3]])
@pytest.mark.parametrize("channel", ["load", "pv"])
def test_one_channel_alone_goes_over_to_wh(tmp_path, channel, days):
    factor = np.repeat([1000 if day in days else 1 for day in range(4)], DAY)[:, None]
    message = refusal(tmp_path, rows(**{channel: {"load": LOAD, "pv": PV}[channel] * factor}))
    assert f"the {channel} of 'h" in message and "header says (Wh)" in message


def test_one_channel_in_wh_throughout_is_judged_by_the_other_meters(tmp_path):
    (warning,) = feed_of(tmp_path, rows(pv=(1000 * PV).round(), names=["h1"])).warnings
    assert "'h1'" in warning and "may be in Wh" in warning
