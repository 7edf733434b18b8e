"""`fairtick init --from`, and what a user does next with the file that it writes."""

import csv
import io
import tomllib
from pathlib import Path

import pytest

from fairtick.deploy.cli import main
from tests.coordinator.data.test_exports import FOLDERS, by_time_and_member
from tests.support import shared_file

MARKET = Path("market/market.toml")
ESB = "MPRN,Meter Serial Number,Read Value,Read Type,Read Date and End Time\n" + "".join(
    f"10001,7,1.0,Active Import Interval (kW),13-06-2025 {time}\n" for time in ("13:00", "12:30")
)


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    (folder := tmp_path / "my [own] files").mkdir()
    monkeypatch.chdir(folder)


def meter(path, kwh="1", header="net_kwh"):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(f"time,{header}\n2025-06-13 12:00,{kwh}\n2025-06-13 12:30,{kwh}\n")


def init(*words):
    return main(["init", "--from", *map(str, words)])


def written():
    return tomllib.loads(MARKET.read_text())


def edit(old, new):
    text = MARKET.read_text()
    assert old in text
    MARKET.write_text(text.replace(old, new))


def first_tick(capsys, column="net_kwh", market=MARKET):
    capsys.readouterr()
    assert main(["check", str(market), "--readings"]) == 0
    rows = list(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    return {row["member"]: float(row[column]) for row in rows if row["time"] == rows[0]["time"]}


@pytest.mark.parametrize("name", FOLDERS)
def test_each_export_gives_its_readings_once_the_zone_is_set(name, capsys):
    folder = shared_file(f"inputs/exports/{name}")
    zone = tomllib.loads((folder / "market.toml").read_text())["market"]["timezone"]
    assert init(folder / "data", "market") == main(["check", str(MARKET)]) == 0
    if "timezone" in written()["market"]["unconfirmed"]:
        edit('timezone = "UTC"', f'timezone = "{zone}"')
    assert written()["market"]["timezone"] == zone
    capsys.readouterr()
    assert main(["check", str(MARKET), "--readings"]) == 0
    due = by_time_and_member(
        (folder / "expected.csv").read_text(),
        lambda row: float(row["load_kwh"]) - float(row["pv_kwh"]),
    )
    found = by_time_and_member(capsys.readouterr().out, lambda row: float(row["net_kwh"]))
    assert found == pytest.approx(due, abs=1e-6)
    assert written()["members"].keys() == {member for _, member in due}


@pytest.mark.parametrize(
    ("files", "later"),
    [(["in"], {"c": 3}), (["in/*.csv"], {"c": 3}), (["in/a.csv", "in/b.csv"], {})],
)
def test_files_folders_and_globs_are_found_from_anywhere(tmp_path, capsys, files, later):
    meter("in/a.csv", 1)
    meter("in/b.csv", -2)
    for folder in (Path("market"), Path(), Path("in"), tmp_path / "far/away"):
        assert init(*files, folder) == 0
        assert first_tick(capsys, market=folder / "market.toml") == {"a": 1, "b": -2}
        if folder == Path("in"):
            Path("in/market.toml").unlink()
    meter("in/c.csv", 3)
    assert first_tick(capsys) == {"a": 1, "b": -2} | later


def test_examples_are_warned_of_until_they_are_confirmed(capsys):
    meter("a.csv")
    assert init("a.csv", "market") == 0
    assert "import_price = 0.28" in capsys.readouterr().out
    assert main(["check", str(MARKET)]) == 0
    assert "timezone, import_price, export_price and solution may" in capsys.readouterr().out
    edit("\nunconfirmed =", "\n#")
    assert main(["check", str(MARKET)]) == 0
    assert "No gaps or warnings" in capsys.readouterr().out


def test_no_example_takes_the_place_of_a_price_in_the_data(capsys):
    Path("homes.csv").write_text(
        "time,member,net_kwh,import_price\n2025-06-13T12:00Z,a,1,0.4\n2025-06-13T12:30Z,a,1,0.5\n"
    )
    assert init("homes.csv", "market") == 0
    assert first_tick(capsys, "import_price") == {"a": 0.4}


@pytest.mark.parametrize(
    ("words", "zone", "is_confirmed"),
    [
        (["esb.csv"], "Europe/Dublin", True),
        (["esb.csv", "a.csv"], "Europe/Dublin", False),
        (["a.csv"], "UTC", False),
        (["esb.csv", "--timezone", "europe/london"], "Europe/London", True),
    ],
)
def test_a_zone_stands_if_the_user_or_every_file_gives_it(words, zone, is_confirmed):
    Path("esb.csv").write_text(ESB)
    meter("a.csv")
    assert init(*words, "market") == 0
    market = written()["market"]
    assert (market["timezone"], "timezone" not in market["unconfirmed"]) == (zone, is_confirmed)


def test_meters_can_be_renamed_and_summed(capsys):
    meter("in/a.csv", 1)
    meter("in/b.csv", -3)
    assert init("in", "market") == 0
    edit('[members."a"]', '[members."Ann"]')
    assert first_tick(capsys) == {"Ann": 1, "b": -3}
    edit('["a"]\n\n[members."b"]\nmeters = ["b"]', '["a", "b"]')
    assert first_tick(capsys) == {"Ann": -2}


def test_ids_and_paths_stay_text(capsys):
    ids = ['a"]\n[keys]', "b\\n.#'", "c\x7f\x1b[2J", "007", "É 🏠"]
    name = "-x\xa0\"'#\n[1].csv"
    with Path(name).open("w", newline="") as file:
        rows = ((f"2025-06-13T12:{minute}Z", one, 1) for minute in ("00", "30") for one in ids)
        csv.writer(file).writerows([("time", "member", "net_kwh"), *rows])
    assert init(f"./{name}", "market") == 0
    assert "\x1b" not in capsys.readouterr().out
    assert written().keys() == {"market", "members"}
    assert written()["members"] == {one: {"meters": [one]} for one in ids}
    assert len(first_tick(capsys)) == len(ids)


def test_refused_files_leave_a_market_in_which_to_follow_the_advice(capsys):
    Path("a.csv").write_text("time,net_kwh\n03/04/2025 12:00,1\n03/04/2025 12:30,1\n")
    assert init("a.csv", "market") == 2
    assert "date_order" in capsys.readouterr().err
    MARKET.write_text(MARKET.read_text() + '[data]\ndate_order = "dmy"\n')
    assert first_tick(capsys) == {"a": 1}


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--from a.csv", "--from FILES... DIR"),
        ("--from a.csv a.csv", "is a file"),
        ("--from a.csv b.csv market", "'b.csv' matches no file"),
        ("--from *.xml market", "matches no file"),
        ("--from back\\slash.csv market", "rename it"),
        ("--from a.csv taken", "already holds market.toml"),
        ("--from a.csv market --timezone Paris", "Europe/Paris"),
        ("--from a.csv market --days 2", "no GAME"),
        ("forecast --from a.csv market", "no GAME"),
        ("energy market --timezone UTC", "goes with --from"),
        ("energy", "GAME DIR"),
    ],
)
def test_a_wrong_command_writes_nothing(capsys, words, cause):
    for name in ("a.csv", "back\\slash.csv", "taken/market.toml"):
        meter(name)
    before = {path: path.is_file() and path.read_text() for path in Path().rglob("*")}
    assert main(["init", *words.split()]) == 2
    assert cause in capsys.readouterr().err
    assert {path: path.is_file() and path.read_text() for path in Path().rglob("*")} == before
