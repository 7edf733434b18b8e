"""A closing is recorded whole, once, and before any document."""

import os
import shutil
import signal
import sqlite3
from itertools import count
from pathlib import Path

import pytest

from fairtick.coordinator.ledger.schema import _NEW_COLUMNS, _NEW_TABLES
from fairtick.coordinator.ledger.writer import lock_folder
from fairtick.deploy.commands import invoice
from tests.coordinator.billing.invoices.community import FEES, RULES, USUAL, Community
from tests.coordinator.billing.ledgers import Books, command, market


def to_format_1(community):
    for table, columns in _NEW_COLUMNS.items():
        for column in columns:
            community.sql(f"ALTER TABLE {table} DROP COLUMN {column}")
    for table in _NEW_TABLES:
        community.sql(f"DROP TABLE {table.split()[0]}")
    community.sql("PRAGMA user_version = 1")


def test_a_failed_audit_stops_it_even_when_forced(community):
    community.add("06-01", payoffs=[1.5, 0, 1.5])
    status, _, errors = community.invoice("2025-06", "--force")
    assert status == 1 and "the audit failed" in errors
    assert community.records() == [] and not community.out.exists()


def test_format_1_is_migrated_by_a_closing_and_by_nothing_less(community, figures_only):
    community.add("06-01")
    to_format_1(community)
    before = (community.run / "ledger.sqlite").read_bytes()
    preview = community.close("2025-06", "--preview")
    with lock_folder(community.run):
        assert "Stop the run" in community.refusal("2025-06")
    assert (community.run / "ledger.sqlite").read_bytes() == before
    assert community.close("2025-06") == preview
    assert community.sql("PRAGMA user_version") == [(2,)]


def test_a_coordinator_may_hold_the_folder_and_carry_on(community, figures_only):
    with lock_folder(community.run), Books(RULES, community.run) as books:
        books.settle(market(USUAL))
        books.commit()
        assert community.close("2025-06")["a"].startswith("2.00 ")
        books.settle(market(USUAL))
    assert community.close("2025-07", "--force")["a"].startswith("0.00 2.00 ")


def test_a_copy_of_the_ledger_is_not_closed(community, tmp_path):
    community.add("06-01")
    copy = shutil.copy(community.run / "ledger.sqlite", tmp_path / "backup.sqlite")
    status, _, errors = command("invoice", copy, "--period", "2025-06", "--out", community.out)
    assert status == 2 and "numbers twice" in errors


@pytest.mark.parametrize(("other", "numbers", "closings"), [("08", "789", 3), ("07", "456", 2)])
def test_two_commands_at_once_share_no_number_and_no_adjustment(
    community, figures_only, monkeypatch, other, numbers, closings
):
    community.add("06-01", "07-01", "08-01")
    community.close("2025-06")
    community.add("06-02")
    add_closing = invoice.add_closing

    def overtaken(*arguments, **options):
        monkeypatch.setattr(invoice, "add_closing", add_closing)
        community.close(f"2025-{other}")
        return add_closing(*arguments, **options)

    monkeypatch.setattr(invoice, "add_closing", overtaken)
    community.close("2025-07")
    assert [row["number"] for row in community.rows()] == list(numbers)
    adjusted = [list(record["reasons"]) for record in community.records()]
    assert adjusted == [[], ["2025-06"], []][:closings]


def killed_at(step, community):
    """Whether it got as far as this statement of SQL or change to a file, and was killed there."""
    if child := os.fork():
        return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == -signal.SIGKILL
    steps, connect = count(), sqlite3.connect

    def tick(*_):
        if next(steps) == step:
            os.kill(os.getpid(), signal.SIGKILL)

    def traced(address, **options):
        db = connect(address, **options)
        db.set_trace_callback(tick if "mode=rw" in str(address) else None)
        return db

    try:
        sqlite3.connect = traced
        for name in ("write_bytes", "replace", "rename", "unlink"):
            change = getattr(Path, name)
            setattr(Path, name, lambda *a, change=change, **k: tick() or change(*a, **k))
        community.invoice("2025-06")
    finally:
        os._exit(0)


def test_a_kill_at_any_step_loses_nothing(tmp_path, figures_only):
    first = Community(tmp_path / "first")
    first.describe(FEES)
    first.add("06-01", kwh={"a": 10, "c": -10})
    to_format_1(first)
    first.close("2025-06", "--preview")
    outcomes = []
    for step in count():
        community = Community(tmp_path / str(step))
        shutil.copytree(first.run, community.run, dirs_exist_ok=True)
        shutil.copytree(first.out, community.out)
        killed = killed_at(step, community)
        migrated = community.sql("PRAGMA user_version") == [(2,)]
        assert len(community.records()) == 1 if migrated else community.files() == first.files()
        if "invoices.csv" in community.files():
            assert {row["file"] for row in community.rows()} <= set(community.files())
        assert community.close("2025-06")["a"] == "2.00 0.00 3.10 1.02 6.12"
        outcomes.append((migrated, community.files(), community.records()))
        if not killed:
            break
    assert [migrated for migrated, *_ in outcomes].count(False) > 10
    assert [migrated for migrated, *_ in outcomes].count(True) > 10
    assert all(outcome[1:] == outcomes[-1][1:] for outcome in outcomes)
