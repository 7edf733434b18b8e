"""Reading a ledger of format 1 changes no byte of it, so the release that wrote it can go on."""

import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from fairtick.coordinator.ledger import Ledger
from tests.coordinator.billing.ledgers import command

DUMPS = sorted(Path(__file__).parent.glob("1/*/ledger.sql"))


def dump_of(path):
    with closing(sqlite3.connect(path)) as db:
        return db.execute("PRAGMA user_version").fetchone(), list(db.iterdump())


@pytest.mark.parametrize("dump", DUMPS, ids=lambda path: path.parent.name)
def test_no_reading_command_alters_it(dump, tmp_path):
    path, backup = tmp_path / "ledger.sqlite", tmp_path / "backup.sqlite"
    with closing(sqlite3.connect(path)) as db:
        db.executescript(dump.read_text())
        db.execute("PRAGMA journal_mode = WAL")
    before = path.read_bytes()
    with Ledger.open(path) as ledger:
        member = ledger.members()[0]
    for name, *arguments in (
        ["audit"],
        ["bills"],
        ["export"],
        ["explain", member],
        ["explain", member, "--tick", 0],
        ["report"],
        ["backup", backup],
        ["backup", backup],
    ):
        assert command(name, tmp_path, *arguments)[0] == 0, name
        assert path.read_bytes() == before, name
        assert not any(log.stat().st_size for log in tmp_path.glob("*-wal")), name
    assert dump_of(backup) == ((1,), dump_of(path)[1])
