"""Synthetic homes in portals' layouts, read with market files that give no key for the data."""

import csv
import io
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
