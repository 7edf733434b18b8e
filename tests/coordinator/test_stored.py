"""Ledgers as released versions wrote them. A new format adds a folder, and never edits one."""

import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from fairtick.coordinator.ledger import FORMAT_VERSION
from tests.deploy.processes import export, succeed

STORED = Path(__file__).parent / "stored"


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_stored_ledger_opens_whole_and_carries_on(version, tmp_path):
    folder = STORED / f"format-{version}"
    with closing(sqlite3.connect(tmp_path / "ledger.sqlite")) as db:
        db.executescript((folder / "ledger.sql").read_text())

    def figures():
        return [(row["status"], round(float(row["payoff"]), 9)) for row in export(tmp_path)]

    # With energy to spare the buyers split the gain of 0.4 with the seller; without, it gets all.
    scarce = (0.2, 0, 0)
    first = figures()[:3]
    assert first == [("final", 0.2), ("final", 0.1), ("final", 0.1)]
    assert figures()[3:] == [("provisional", payoff) for payoff in scarce]
    succeed("audit", tmp_path)
    succeed("simulate", folder / "market.toml", "--out", tmp_path)
    assert figures() == first + [("final", payoff) for payoff in scarce]
