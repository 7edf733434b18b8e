"""Ledgers, keys and descriptions that a release wrote open whole, and carry on as they did."""

import csv
import io
import json
import re
import sqlite3
from contextlib import ExitStack, closing
from pathlib import Path

import pytest

from fairtick.coordinator.ledger.schema import FORMAT_VERSION
from fairtick.deploy.cli import main
from tests.deploy.processes import background, succeed

HERE = Path(__file__).parent
MARKETS = sorted(path.parent for path in HERE.glob("*/*/ledger.sql"))
SITES = sorted(HERE.glob("*/site"))


def restore(market, directory):
    with closing(sqlite3.connect(directory / "ledger.sqlite")) as db:
        db.executescript((market / "ledger.sql").read_text())


def assert_as_released(text, released):
    """A later release may add columns, and differ in the last digits."""

    def cells(rows):
        plain = re.compile(r"-?[0-9.]+(e-?[0-9]+)?")
        found = (row[name] for row in rows for name in expected[0])
        return [float(cell) if plain.fullmatch(cell) else cell for cell in found]

    expected = list(csv.DictReader(io.StringIO(released.read_text())))
    assert cells(csv.DictReader(io.StringIO(text))) == pytest.approx(cells(expected), abs=1e-9)


def test_every_format_of_ledger_is_among_them():
    dumps = "".join((market / "ledger.sql").read_text() for market in MARKETS)
    assert {*map(int, re.findall(r"user_version = (\d+)", dumps))} == {
        *range(1, FORMAT_VERSION + 1)
    }


@pytest.mark.parametrize("market", MARKETS, ids=lambda path: f"{path.parent.name}-{path.name}")
def test_a_stored_ledger_opens_whole_and_carries_on(market, tmp_path, capsys):
    def output(*arguments):
        assert main(list(map(str, arguments))) == 0
        return capsys.readouterr().out

    restore(market, tmp_path)
    assert_as_released(output("export", tmp_path), market / "stored.csv")
    output("audit", tmp_path)
    output("simulate", market / "market.toml", "--out", tmp_path)
    assert_as_released(output("export", tmp_path), market / "export.csv")
    assert_as_released(output("bills", tmp_path), market / "bills.csv")
    output("audit", tmp_path)
    output("report", tmp_path)


@pytest.mark.parametrize("site", SITES, ids=lambda path: path.parent.name)
def test_stored_keys_and_a_description_finish_a_stored_ledger(site, tmp_path):
    market = site.parent / "energy"
    restore(market, tmp_path)
    serve = ("coordinator", site / "market.toml", "--key", site / "coordinator.key")
    described = json.loads(succeed(*serve, "--describe").stdout)
    stored = json.loads((site / "market.json").read_text())
    assert described["coordinator_key"] == stored["coordinator_key"]
    with ExitStack() as stack:
        coordinator = stack.enter_context(
            background(*serve, "--out", tmp_path, "--bind", "127.0.0.1:0", "--until-done")
        )
        address = re.search(r"127\.0\.0\.1:\d+", coordinator.stderr.readline())[0]
        for name in "abc":
            peer = ("peer", site / "market.json", "--member", name, "--key", site / f"{name}.key")
            stack.enter_context(
                background(*peer, "--coordinator", address, "--bind", "127.0.0.1:0")
            )
        assert coordinator.wait(90) == 0
    assert_as_released(succeed("export", tmp_path).stdout, market / "export.csv")
