"""Synthetic NEM12 files, with hourly values."""

import io
import subprocess
import sys
import zipfile

import pytest

from tests.coordinator.data.exports import flags, nets, refused, saved, warnings
from tests.coordinator.data.markets import HOMES, write

START = "100,NEM12,202502020400,MDP,RETAILER\n"


def channel(suffix, unit="kWh"):
    return f"200,NMI1,E1B1,1,{suffix},N1,M1,{unit},60,\n"


def day(value, quality="A", count=24, date="20250131"):
    return f"300,{date},{f'{value},' * count}{quality},,,20250202030000,\n"


IMPORT = channel("E1") + day(1)


@pytest.mark.parametrize("start", [START, "", "\n"])
def test_imports_add_up_on_the_markets_own_clock_and_reactive_energy_is_left(tmp_path, start):
    text = start + IMPORT + channel("E2") + day(0.5) + channel("B1", "Wh") + day(250)
    text += channel("Q1", "kVArh") + day(9) + "500,S,ORDER,20250201,1\n900\n"
    found = nets(tmp_path, text)["NMI1"]
    assert [*found][::23] == ["01-30 14:00", "01-31 13:00"]
    assert [*found.values()] == [1.25] * 24
    assert "channel 'Q1', in 'kVArh'" in warnings(tmp_path, text)


def test_western_australia_keeps_its_own_time(tmp_path):
    assert min(nets(tmp_path, START.replace("MDP", "WPNTKS") + IMPORT)["NMI1"]) == "01-30 16:00"


def test_flags_are_kept_and_a_null_in_one_channel_is_a_gap(tmp_path):
    ranges = "400,1,2,A\n400,3,4,S14,32,\n400,5,5,F51,,\n400,6,7,N,,\n400,8,24,E52,,\n"
    text = channel("E1") + day(1, "V") + ranges
    assert flags(tmp_path, text) == {"import": "MMEEE--" + "E" * 17}
    assert [*nets(tmp_path, text + channel("E2") + day(1))["NMI1"].values()] == [2] * 22


def test_a_measured_day_replaces_its_estimate(tmp_path):
    assert {*nets(tmp_path, channel("E1") + day(2, "E52"), IMPORT)["NMI1"].values()} == {1}


def test_a_zip_file_or_a_spreadsheets_copy_is_read_alike(tmp_path):
    text, packed = channel("E1") + day(0.25), io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("meter.csv", text)
    due = nets(tmp_path, text)
    assert nets(tmp_path, packed.getvalue()) == due
    assert nets(tmp_path, text.replace(",", ";").replace(".", ",").encode("utf-16")) == due


def test_a_missing_end_and_a_channel_with_fewer_days_draw_warnings(tmp_path):
    said = warnings(tmp_path, START + IMPORT + day(1, date="20250201") + channel("E2") + day(1))
    assert "no record 900" in said
    assert "channel E2 of 'NMI1' lacks 1 of 2 days" in said


@pytest.mark.parametrize(
    ("records", "cause"),
    [
        (channel("E1") + day(1, count=20), "line 3: record 300 has 20 values"),
        (channel("E1") + day(1, count=48), "line 3: record 300 has 48 values"),
        (channel("E1") + day("x"), "line 3: 'x' is not a number"),
        (channel("E1") + day(1, date="20250231"), "line 3: '20250231' is not a date"),
        (channel("E1") + day(1, "V") + "400,1,9,A,,\n", "line 3: the day's quality is V"),
        (channel("E1", "kVAh") + day(1), "line 3: import cannot be in 'kVAh'"),
        (channel("E1").replace("60", "0"), "line 2: record 200 needs"),
        (channel("Q1", "kVArh") + day(1), "no readings of electricity; channel 'Q1'"),
        (day(1), "line 2: record 300 has no record 200"),
        (channel("E1") + "400,1,9,A,,\n", "line 3: record 400 does not follow"),
        (IMPORT + "400,1,25,A,,\n", "line 4: record 400 needs a range"),
        (IMPORT + "400,1,2,X,,\n", "line 4: 'X' is not a quality"),
        (IMPORT + "350,1\n", "line 4: '350' is not a record"),
        ("100,NEM13,202502020400,MDP,RETAILER\n", "line 2: this is NEM13"),
    ],
)
def test_what_nemreader_would_skip_or_crash_on_is_refused_by_its_line(tmp_path, records, cause):
    assert cause in refused(tmp_path, START + records)


def test_other_files_do_not_import_pandas(tmp_path):
    market = write(tmp_path, saved(tmp_path, f"{HOMES}2025-06-13T12:00Z,a,1,0\n"))
    code = (
        "import sys, pathlib; from fairtick.coordinator.market.opening import open_market; "
        "open_market(pathlib.Path(sys.argv[1])); print('pandas' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code, market], text=True) == "False\n"
