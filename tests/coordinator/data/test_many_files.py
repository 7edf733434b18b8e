"""A folder of exports: which files are read, how they are merged, and whose the meters are."""

import csv
import io

import pytest

from fairtick.coordinator.market.opening import open_market
from fairtick.deploy.cli import main
from fairtick.protocol import InputError
from tests.coordinator.data.markets import ENERGY, advice, at, figures

ONE_METER = "time,import_kwh,export_kwh"


def table(header, *cells, start=0, minutes=15):
    return "".join(
        [f"{header}\n", *(f"{at(start + minutes * i)},{c}\n" for i, c in enumerate(cells))]
    )


def market(folder, files, data='"exports"', keys=""):
    for name, text in files.items():
        (path := folder / "exports" / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    (folder / "market.toml").write_text(
        f'[market]\nsolution = "core"\ndata = {data}\n{ENERGY}{keys}'
    )
    return folder / "market.toml"


def read(*arguments, **options):
    """Each member's quantities, with None where it sits out."""
    feed = open_market(market(*arguments, **options)).feed
    ticks = figures(feed).values()
    return {
        name: [tick.get(name) if isinstance(tick, dict) else None for tick in ticks]
        for name in feed.members
    }


def refusal(*arguments, **options):
    with pytest.raises(InputError) as caught:
        read(*arguments, **options)
    return str(caught.value)


HOMES = {"ann.csv": table(ONE_METER, "1,0", "2,0"), "sub/bob.csv": table(ONE_METER, "0,3", "0,4")}


@pytest.mark.parametrize(
    "data",
    [
        '"exports"',
        '"."',
        '"exports/**/*.csv"',
        '["exports/ann.csv", "exports/s*", "exports/a*.csv"]',
    ],
)
def test_a_folder_a_glob_or_a_list(tmp_path, data):
    (folder := tmp_path / "site [1]").mkdir()
    litter = {".DS_Store": "\0", "~$ann.csv": "\0", "__MACOSX/ann.csv": "\0"}
    assert read(folder, HOMES | litter, data) == {"ann": [1, 2], "bob": [-3, -4]}


@pytest.mark.parametrize(
    ("files", "data", "cause"),
    [
        (HOMES, '["exports", "exports/*.xml"]', "no file matches"),
        (HOMES | {"notes.txt": "Ask about the flat."}, '"exports"', "notes.txt: no header"),
        (HOMES | {"cy.csv": ""}, '"exports"', "cy.csv: no header was found; the file is empty"),
        (HOMES, '["exports", "-"]', "cannot list"),
    ],
)
def test_nothing_that_is_named_is_passed_over(tmp_path, files, data, cause):
    assert cause in refusal(tmp_path, files, data)


def test_files_that_overlap_and_agree_however_they_are_written(tmp_path):
    files = {
        "1.csv": table("time,member,net_kwh", "a,0.1", "a,0.2", "a,0.3"),
        "2.csv": table("time,member,net (Wh)", "a,300", "a,400", start=30),
        "3.csv": table("end,member,net (kW)", "a,1.6", "a,2", start=60),
    }
    assert read(tmp_path, files) == {"a": [0.1, 0.2, 0.3, 0.4, 0.5]}


def test_where_they_disagree_both_places_are_named(tmp_path):
    header = "time,member,net_kwh"
    files = {"1.csv": table(header, "a,1", "a,2"), "2.csv": table(header, "a,2.5", start=15)}
    message = refusal(tmp_path, files)
    assert f"1.csv, line 3 and {tmp_path}/exports/2.csv, line 2" in message
    assert "2 and 2.5" in message


def test_files_of_two_paces_for_one_time_are_not_mixed(tmp_path):
    header = "time,member,net_kwh"
    files = {
        "1.csv": table(header, *["a,0"] * 4),
        "2.csv": table(header, "a,0", "a,4", start=45, minutes=60),
    }
    assert "2.csv, line 2" in refusal(tmp_path, files)


@pytest.mark.parametrize("order", [(1, 2), (2, 1)])
def test_a_measurement_replaces_an_estimate_and_the_rest_are_counted(tmp_path, capsys, order):
    header = "time,member,net_kwh,status"
    files = {
        f"{order[0]}.csv": table(header, "a,1,estimated", "a,2,estimated", "a,3,measured"),
        f"{order[1]}.csv": table(header, "a,1.5,measured"),
        "b.csv": table("time,net_kwh", -1, -1, -1),
    }
    assert read(tmp_path, files)["a"] == [1.5, 2, 3]
    path, out = str(tmp_path / "market.toml"), str(tmp_path / "out")
    assert main(["check", path]) == 0
    assert "1 estimated reading, of a" in capsys.readouterr().out
    assert main(["simulate", path, "--out", out]) == 0
    capsys.readouterr()
    assert main(["bills", out]) == 0
    bills = csv.DictReader(io.StringIO(capsys.readouterr().out))
    assert {bill["member"]: bill["estimated_readings"] for bill in bills} == {"a": "1", "b": "0"}


@pytest.mark.parametrize(
    "statuses", [("estimated", "estimated"), ("estimated", ""), ("measured", "measured")]
)
def test_no_other_flag_settles_a_disagreement(tmp_path, statuses):
    files = {
        f"{i}.csv": table("time,member,net_kwh,status", f"a,{i},{one}")
        for i, one in enumerate(statuses)
    }
    assert "two values" in refusal(tmp_path, files)


def test_a_month_under_other_channels_is_not_passed_over(tmp_path):
    files = {
        "1.csv": table("time,member,load_kwh,pv_kwh", "a,1,0", "a,2,0"),
        "2.csv": table("time,member,import_kwh,export_kwh", "a,1,0", "a,2,0", start=30),
    }
    assert "2.csv, line 2: the import of 'a' would be passed over" in refusal(tmp_path, files)


def test_a_members_meters_are_summed(tmp_path):
    files = {
        "in.csv": table("time,import_kwh", 1, 2, ""),
        "out.csv": table("time,export_kwh", 4, 0, 1),
        "barn.csv": table("time,net_kwh", 0.5, 0.5, 0.5),
        "bob.csv": table("time,net_kwh", 1, 1, 1),
    }
    keys = '[members."Haus 1"]\nmeters = ["in", "out", "barn"]'
    assert read(tmp_path, files, keys=keys) == {"Haus 1": [-2.5, 2.5, None], "bob": [1, 1, 1]}


@pytest.mark.parametrize(
    ("header", "old", "new"),
    [
        ("time,import_kwh", (1, 2), (3, 4)),
        ("time,import_reading_kwh", (500, 501, 503), (7, 10, 14)),
    ],
)
def test_a_meter_that_replaces_another_leaves_no_gap(tmp_path, header, old, new):
    files = {"old.csv": table(header, *old), "new.csv": table(header, *new, start=30)}
    assert read(tmp_path, files, keys='[members.a]\nmeters = ["new", "old"]') == {"a": [1, 2, 3, 4]}


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ('[members.x]\nmeters = ["anna"]', "names 'anna', which is not in"),
        ("[members.anna]\nmax_kw = 90", "did you mean 'ann'"),
        ('[members.x]\nmeters = ["ann"]\n[members.y]\nmeters = ["ann"]', "as 'x' has"),
        ('[members.bob]\nmeters = ["ann"]', "a meter of the same name"),
        ('[data.files."*.xls"]\nunit = "Wh"', "fits none of the data files"),
        ('[data.columns]\npv = "Roof"', "a column that no file has"),
    ],
)
def test_a_slip_in_the_market_file(tmp_path, keys, cause):
    assert cause in refusal(tmp_path, HOMES, keys=keys)


def test_advice_is_for_the_files_that_need_it(tmp_path):
    odd = {f"gw-{name}.csv": table("time,net", 500, 250) for name in "xy"}
    message = refusal(tmp_path, HOMES | odd)
    assert '[data.files."gw-*.csv"]' in advice(message, "unit")
    found = read(tmp_path, HOMES | odd, keys='[data.files."gw-*.csv"]\nunit = "Wh"')
    assert (found["ann"], found["gw-y"]) == ([1, 2], [0.5, 0.25])


def test_data_from_which_no_tick_could_be_settled_is_an_error(tmp_path):
    assert "every tick would be skipped" in refusal(
        tmp_path, {"a.csv": table("time,net_kwh", "", "")}
    )
