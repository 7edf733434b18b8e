"""A process that is killed between any two statements of a migration or revision loses nothing."""

import os
import shutil
import signal
import sqlite3
from contextlib import closing
from itertools import count

import pytest

from fairtick.coordinator import Ledger
from fairtick.coordinator.audit import audit_ledger, ledger_game
from tests.coordinator.billing.ledgers import command
from tests.releases.test_stored import HERE, restore

RELEASED = HERE / "1" / "energy"
_WRITES = ("BEGIN", "COMMIT", "CREATE", "ALTER", "DROP", "INSERT", "PRAGMA user_version =")


def killed_at(write, *arguments):
    """Run the command in a child, which dies before its write of this number. Whether it did."""
    if (child := os.fork()) == 0:
        writes, connect = count(), sqlite3.connect

        def trace(statement):
            if statement.startswith(_WRITES) and "TEMP" not in statement and next(writes) == write:
                os.kill(os.getpid(), signal.SIGKILL)

        def traced(*arguments, **options):
            (db := connect(*arguments, **options)).set_trace_callback(trace)
            return db

        try:
            sqlite3.connect = traced
            command(*arguments)
        finally:
            os._exit(0)
    return os.WIFSIGNALED(os.waitpid(child, 0)[1])


def rows(directory):
    with closing(sqlite3.connect(directory / "ledger.sqlite")) as db:
        assert db.execute("PRAGMA integrity_check").fetchone() == ("ok",)
        columns = {"samples": "tick, version, time_us, sample", "settlements": "*", "payoffs": "*"}
        return {
            (table, *row)
            for table, names in columns.items()
            for row in db.execute(f"SELECT {names} FROM {table}")
        }


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("step", [11, pytest.param(1, marks=pytest.mark.slow)])
def test_a_format_1_ledger_is_migrated_and_revised_whenever_the_kill_comes(tmp_path, step):
    shutil.copy(RELEASED / "homes.csv", tmp_path)
    market = tmp_path / "market.toml"
    market.write_text((RELEASED / "market.toml").read_text().replace('"core"', '"pro_rata"'))
    assert "pro_rata" in market.read_text()
    assert command("simulate", market, "--out", tmp_path / "clean")[0] == 0
    expected = command("bills", tmp_path / "clean")[1]

    for write in count(0, step):
        (out := tmp_path / str(write)).mkdir()
        restore(RELEASED, out)
        stored, revise = rows(out), ("simulate", market, "--out", out, "--revise", "a new rule")
        was_killed = killed_at(write, *revise)
        assert rows(out) >= stored
        with Ledger.open(out) as ledger:
            assert audit_ledger(ledger, ledger_game(ledger)).findings == []
        assert command(*revise)[0] == 0
        assert command("bills", out)[1] == expected
        with Ledger.open(out) as ledger:
            assert [one.reason for one in ledger.corrections()] == ["a new rule"]
        if not was_killed:
            break
    assert write > 30
