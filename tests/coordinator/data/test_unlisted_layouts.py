"""The general reader on layouts that nobody listed, and its advice when followed to the letter."""

import re
import tomllib

import pytest

from fairtick.protocol.errors import InputError
from tests.coordinator.data.markets import BERLIN, ENERGY, advice, at, feed_of, read, refusal
from tests.coordinator.data.unlisted import (
    DAYS,
    NEED_ADVICE,
    READ_AS_THEY_ARE,
    ZONE,
    Layout,
    expected,
    intervals,
    text,
)

KEYS = ENERGY + BERLIN


def followed(folder, data, true):
    """Paste what each refusal gives, and of its choices those that are true."""
    sections = {}
    for _ in range(4):
        keys = "".join(f"{name}\n{''.join(lines.values())}" for name, lines in sections.items())
        try:
            return read(folder, data, KEYS + keys)
        except InputError as error:
            lines = advice(str(error), *true).splitlines()
            assert lines, error
        for line in lines:
            if line.startswith("["):
                section = sections.setdefault(line, {})
            else:
                (key,) = tomllib.loads(line)
                assert section.get(key) != line + "\n", f"{line} is advised again"
                section[key] = line + "\n"
    pytest.fail("the advice does not end")


@pytest.mark.parametrize("days", DAYS)
@pytest.mark.parametrize("name", READ_AS_THEY_ARE)
def test_an_ordinary_layout_needs_no_key(tmp_path, name, days):
    layout = READ_AS_THEY_ARE[name]
    assert read(tmp_path, text(layout, days), KEYS) == expected(layout, days)


@pytest.mark.parametrize("name", NEED_ADVICE)
def test_advice_leads_to_the_right_readings(tmp_path, name):
    layout = NEED_ADVICE[name]
    assert refusal(tmp_path, text(layout), KEYS)
    assert followed(tmp_path, text(layout), layout.true) == expected(layout)


@pytest.mark.parametrize("name", NEED_ADVICE)
def test_advice_pasted_blindly_gives_the_right_readings_or_a_refusal(tmp_path, name):
    layout = NEED_ADVICE[name]
    message = refusal(tmp_path, text(layout), KEYS)
    assert not re.search('= .?"(Status|Státusz|Meter Serial Number|Cost|NMI)"', message)
    assert not re.search('(load|import) = .?"Injection', message)
    try:
        found = read(tmp_path, text(layout), KEYS + advice(message))
    except InputError as error:
        assert str(error) == message or advice(str(error)) != advice(message)
    else:
        assert found == expected(layout)


@pytest.mark.parametrize("days", DAYS)
@pytest.mark.parametrize("title", ["H{}", "{:02}:00", "Hour {}"])
def test_a_row_for_each_day_may_have_23_or_25_hours(tmp_path, days, title):
    layout, rows = READ_AS_THEY_ARE["swedish"], {}
    for time, *energies in intervals(60, days):
        for channel, wh in zip(("Import", "Export"), energies, strict=True):
            day = time.astimezone(ZONE).date()
            rows.setdefault(f"{day},{channel},Wh", []).append(str(wh))
    header = ",".join(["Date,Direction,Unit", *(title.format(hour + 1) for hour in range(24))])
    lines = [",".join([start, *figures]) for start, figures in rows.items()]
    assert read(tmp_path, "\n".join([header, *lines]), KEYS) == expected(layout, days)


def test_of_two_tables_side_by_side_the_finer_is_read_only_if_they_are_alike(tmp_path):
    layout = READ_AS_THEY_ARE["feed-in alone"]._replace(row="{s:%d.%m.%Y %H:%M};{e}")
    lines = text(layout).splitlines()[1:]
    days = ["13.06.2025 00:00;17,1", "14.06.2025 00:00;18,2"] + [";"] * len(lines)
    rows = "".join(f"{day};{line}\n" for day, line in zip(days, lines, strict=False))
    table = "Beginn;Einspeisung (kWh);Beginn;Einspeisung (kWh)\n" + rows
    assert read(tmp_path, "Haus;;Haus;\n" + table, KEYS) == expected(layout)
    assert "side by side" in refusal(tmp_path, "Haus;;Stall;\n" + table, KEYS)


def test_a_running_reading_that_is_named_as_energy_is_still_refused(tmp_path):
    layout = Layout("Time,kWh.first", "{t:%Y-%m-%d %H:%M},{i_sum}")
    message = refusal(tmp_path, text(layout), KEYS + '[data.columns]\nimport = "kWh.first"')
    assert advice(message) == '[data.columns]\nimport_reading = "kWh.first"\n'


def test_readings_with_no_direction_are_not_passed_over_beside_other_readings(tmp_path):
    header = "Tijd;Stand dal (kWh);Stand normaal (kWh);Stand teruglevering (kWh)"
    data = text(Layout(header, "{t:%d-%m-%Y %H:%M};{i1_sum};{i2_sum};{e_sum}"))
    assert "'Stand dal (kWh)' does not say" in refusal(tmp_path, data, KEYS)
    one = '[data.columns]\nimport_reading = "Stand dal (kWh)"'
    assert "'Stand normaal (kWh)' does not say" in refusal(tmp_path, data, KEYS + one)


def test_a_battery_between_the_two_accounts_is_pointed_out(tmp_path):
    header = "Time,Load (kWh),PV (kWh),Import (kWh),Export (kWh)"
    for figures, count in (("{i},{e},{i},{e}", 0), ("{i},{e},{i},0", 1)):
        data = text(Layout(header, "{s:%Y-%m-%d %H:%M}," + figures))
        assert sum("battery" in one for one in feed_of(tmp_path, data, KEYS).warnings) == count


def test_a_yes_under_estimated_flags_the_reading(tmp_path):
    data = f"time,import_kwh,Estimated?\n{at(0)},1,N\n{at(15)},2,Y\n{at(30)},2,yes\n"
    assert [one.sample.estimated is not None for one in feed_of(tmp_path, data)] == [0, 1, 1]


def test_naming_an_unknown_column_does_not_vouch_for_its_sign(tmp_path):
    layout = Layout("Time,Import (kWh),Spill (kWh)", "{s:%Y-%m-%d %H:%M},{i},-{e}")
    assert followed(tmp_path, text(layout), ["export"]) == expected(layout)


def test_ends_that_are_sorted_through_the_repeated_hour(tmp_path):
    layout = READ_AS_THEY_ARE["portuguese"]
    header, *rows = text(layout, "autumn").splitlines()
    data = "\n".join([header, *sorted(rows, key=lambda row: row[:16])])
    assert followed(tmp_path, data, ['repeated_hour = "in_order"']) == expected(layout, "autumn")
