"""Synthetic homes in portals' layouts, read with market files that give no key for the data."""

import csv
import io
import re
import shutil
from datetime import datetime

import pytest

from fairtick.deploy.cli import main
from tests.support import shared_file

FOLDERS = (
    *("per-meter", "per-month", "nem12", "green-button-xml", "fluvius", "fluvius-autumn", "enedis"),
    *("eda-report", "netz-noe", "wiener-netze", "datadis", "esb-hdf", "ha-history", "ha-energy"),
    *("shelly-em", "homewizard-p1", "entsoe", "smard"),
)


def by_time_and_member(text, figure):
    rows = csv.DictReader(io.StringIO(text))
    return {(datetime.fromisoformat(row["time"]), row.get("member")): figure(row) for row in rows}


def test_no_folder_of_exports_is_left_untried():
    markets = shared_file("inputs/exports").glob("*/market.toml")
    assert {market.parent.name for market in markets} == set(FOLDERS)


@pytest.mark.parametrize("name", FOLDERS)
def test_an_export_gives_the_readings_that_it_was_made_from(name, capsys):
    folder = shared_file(f"inputs/exports/{name}")
    assert main(["check", str(folder / "market.toml"), "--readings"]) == 0
    printed = capsys.readouterr().out
    due = by_time_and_member(
        (folder / "expected.csv").read_text(),
        lambda row: float(row["load_kwh"]) - float(row["pv_kwh"]),
    )
    found = by_time_and_member(printed, lambda row: float(row["net_kwh"]))
    assert found == pytest.approx(due, abs=1e-6)
    if (path := folder / "expected_prices.csv").exists():
        due = by_time_and_member(path.read_text(), lambda row: float(row["price_per_kwh"]))
        found = by_time_and_member(printed, lambda row: float(row["export_price"]))
        assert found == pytest.approx({key: due[key[0], None] for key in found})


DATE = re.compile(
    r"\b(?:(?P<y>20\d\d)[-/](?P<m>\d\d)[-/](?P<d>\d\d)(?![\dT])"
    r"|(?P<day>\d\d)[-./](?P<month>\d\d)[-./](?P<year>20\d\d)\b)"
)


def saved_again(path, separator, encoding, date_form):
    def date(found):
        year, month, day = found.group(*("ymd" if found["y"] else ("year", "month", "day")))
        return date_form.format(int(year), int(month), int(day))

    text = path.read_text("utf-8-sig")
    rows = csv.reader(io.StringIO(text), delimiter=";" if ";" in text else ",")
    with path.open("w", encoding=encoding, newline="") as file:
        cells = ([DATE.sub(date, cell) for cell in row] for row in rows)
        csv.writer(file, delimiter=separator).writerows(cells)


@pytest.mark.parametrize("name", sorted({*FOLDERS} - {"eda-report", "green-button-xml"}))
@pytest.mark.parametrize(
    "way",
    [
        (",", "cp1252", "{1}/{2}/{0}"),
        (";", "utf-8-sig", "{2:02}.{1:02}.{0}"),
        ("\t", "utf-16", "{0}-{1:02}-{2:02}"),
    ],
    ids=["american", "german", "unicode"],
)
def test_an_export_saved_another_way_is_read_alike(name, way, tmp_path, capsys):
    source = shared_file(f"inputs/exports/{name}")
    folder = shutil.copytree(source, tmp_path / name, copy_function=shutil.copyfile)
    for path in [*folder.glob("data/*"), *folder.glob("prices.csv")]:
        saved_again(path, *way)
    printed = []
    for one in (source, folder):
        assert main(["check", str(one / "market.toml"), "--readings"]) == 0
        printed.append(capsys.readouterr().out.splitlines())
    assert printed[0] == printed[1]
