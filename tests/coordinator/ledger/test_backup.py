import errno
import os
import resource
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from fairtick.coordinator.ledger import Ledger
from tests.coordinator.billing.ledgers import Books, command, market
from tests.support import ROOT

PAIR = market({"a": 10, "b": -10})
WRITER = """
import sys, time
from pathlib import Path
from tests.coordinator.billing.ledgers import Books, market
with Books(directory=Path(sys.argv[1])) as books:
    for number in range(20_000):
        books.settle(market({"a": 10, "b": -10}), payoffs=[1, 1])
        books.commit()
        if number == 0:
            print(flush=True)
        time.sleep(0.001)
"""


def ledger_in(folder, ticks, sample=PAIR):
    folder.mkdir(exist_ok=True)
    with Books(directory=folder) as books:
        for _ in range(ticks):
            books.settle(sample, payoffs=[1, 1])
    return folder


def contents(folder):
    files = (path for path in folder.rglob("*") if not path.name.endswith(("-wal", "-shm")))
    return {path: path.read_bytes() for path in files if path.is_file()}


def test_backups_of_a_running_writer_are_whole_and_stand_alone(tmp_path):
    (safe := tmp_path / "safe").mkdir()
    backup, counts = safe / "a b?#%.sqlite", []
    program = [sys.executable, "-c", WRITER, tmp_path]
    with subprocess.Popen(program, cwd=ROOT, stdout=subprocess.PIPE) as writer:
        try:
            writer.stdout.readline()
            while len(set(counts)) < 5:
                status, out, errors = command("backup", tmp_path, backup)
                assert status == 0 and writer.poll() is None, errors
                with Ledger.open(backup) as ledger:
                    counts.append(ledger.tick_count())
                    paid = sum(one.payoffs["b"] for one in ledger.settlements())
                assert paid == counts[-1] and f"holds {counts[-1]:,} tick" in out
        finally:
            writer.kill()
    assert command("audit", backup)[0] == 0
    assert list(safe.iterdir()) == [backup]
    assert backup.stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize(
    ("name", "refusal"),
    [
        ("out/ledger.sqlite", "the ledger itself"),
        ("link", "the ledger itself"),
        ("out/ledger.sqlite-wal", "a ledger's log"),
        ("other/ledger.sqlite", "a run's ledger"),
        ("starting/ledger.sqlite", "a run's ledger"),
        ("notes.txt", "not a ledger"),
        ("other", "a folder"),
        ("nowhere/backup", "no such folder"),
        ("longer", "records that the ledger lacks"),
        ("different", "records that the ledger lacks"),
    ],
)
def test_nothing_of_value_is_overwritten(tmp_path, name, refusal):
    out = ledger_in(tmp_path / "out", 2)
    other = ledger_in(tmp_path / "other", 1, market({"c": 10, "d": -10}))
    assert command("backup", other, tmp_path / "different")[0] == 0
    assert command("backup", ledger_in(tmp_path / "long", 3), tmp_path / "longer")[0] == 0
    (tmp_path / "link").symlink_to(out / "ledger.sqlite")
    (tmp_path / "notes.txt").write_text("mine")
    (tmp_path / "starting").mkdir()
    (tmp_path / "starting/ledger.lock").touch()
    before = contents(tmp_path)
    status, _, errors = command("backup", out, tmp_path / name)
    assert status == 2 and refusal in errors
    assert contents(tmp_path) == before


@pytest.mark.parametrize("failing", ["write", "sync"])
def test_without_room_the_earlier_backup_stays(tmp_path, monkeypatch, failing):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    out = ledger_in(tmp_path / "out", 1)
    assert command("backup", out, tmp_path / "backup")[0] == 0
    before = contents(ledger_in(out, 1).parent)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    if failing == "sync":
        monkeypatch.setattr(os, "fsync", full)
    else:
        resource.setrlimit(resource.RLIMIT_FSIZE, (40_000, limits[1]))
    try:
        status, _, errors = command("backup", out, tmp_path / "backup")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert status == 1 and "Make room" in errors
    assert contents(tmp_path) == before


def test_a_damaged_ledger_gives_no_backup(tmp_path):
    path = ledger_in(tmp_path / "out", 2) / "ledger.sqlite"
    with closing(sqlite3.connect(path)) as db:
        (page,) = db.execute("SELECT rootpage FROM sqlite_master WHERE name = 'payoffs'").fetchone()
        (size,) = db.execute("PRAGMA page_size").fetchone()
    with path.open("r+b") as file:
        file.seek((page - 1) * size)
        file.write(bytes(size))
    status, _, errors = command("backup", path, tmp_path / "backup")
    assert status != 0 and "damaged" in errors
    assert list(tmp_path.iterdir()) == [path.parent]
