"""One ledger, several users, and what the writer says when it cannot write."""

import os
import shutil
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path
from types import SimpleNamespace

import pytest

from fairtick.coordinator import Ledger
from fairtick.coordinator.ledger.records import Tick
from fairtick.coordinator.ledger.writer import LedgerWriter
from fairtick.protocol.errors import RunError
from fairtick.protocol.rules import Rules

RULES = Rules("energy", "core")
OWNER, OTHER, GROUP = 61_001, 61_002, 61_000
# It loads all that it needs as root, since another user may not be able to reach this checkout.
AS_USER = """
import os, sqlite3, sys
from pathlib import Path
from fairtick.coordinator import Ledger
from fairtick.coordinator.ledger.writer import LedgerWriter
from fairtick.protocol.errors import RunError
from fairtick.protocol.rules import Rules
user, group, program = sys.argv[1:]
os.setgroups([]), os.setgid(int(group)), os.setuid(int(user)), os.umask(0o022)
try:
    exec(program)
except RunError as error:
    print(error)
"""
BEGIN = """w = LedgerWriter(Path(), Rules('energy', 'core'))
with w.starting_run(w.rules, '{}'): pass
print('written')"""
WRITE = BEGIN.format("UTC") + "; w.close()"
CRASH = BEGIN.format("Europe/Oslo") + "; os._exit(0)"
READ = "r = Ledger.open('.'); print(r.timezone); r.close()"
READ_AS_FIRST_RELEASE = (
    "db = sqlite3.connect('file:ledger.sqlite?mode=ro', uri=True);db.execute('PRAGMA user_version')"
)


class SharedFolder:
    def __init__(self, path):
        self.path = path

    def start(self, user, program):
        command = [sys.executable, "-u", "-c", AS_USER, str(user), str(GROUP), program]
        pipe = subprocess.PIPE
        return subprocess.Popen(command, cwd=self.path, stdin=pipe, stdout=pipe, text=True)

    def run(self, user, program):
        return self.start(user, program).communicate()[0].strip()

    def owners(self):
        return {file.stat().st_uid for file in self.path.iterdir()}


@pytest.fixture
def shared():
    if os.geteuid() != 0:
        pytest.skip("only root can act as two users")
    with tempfile.TemporaryDirectory(dir="/tmp") as name:
        try:
            os.chown(name, 0, GROUP)
        except OSError:
            pytest.skip("this container has no other users")
        Path(name).chmod(0o775)
        folder = SharedFolder(Path(name))
        assert folder.run(OWNER, WRITE) == "written"
        yield folder


def test_another_user_reads_and_leaves_nothing(shared):
    assert shared.run(OTHER, READ) == "UTC"
    assert shared.owners() == {OWNER}
    assert shared.run(OWNER, CRASH) == "written"
    assert shared.run(OTHER, READ) == "Europe/Oslo"
    assert shared.owners() == {OWNER}


def test_what_an_older_reader_left_is_cleared_once_it_has_gone(shared):
    with shared.start(OTHER, f"{READ_AS_FIRST_RELEASE}; print(); sys.stdin.read()") as reader:
        reader.stdout.readline()
        assert "another program has the ledger open" in shared.run(OWNER, WRITE)
    assert shared.owners() == {OWNER, OTHER}
    shared.path.chmod(0o1775)
    assert "ledger.sqlite-shm, nor delete" in shared.run(OWNER, WRITE)
    shared.path.chmod(0o775)
    assert shared.run(OWNER, WRITE) == "written"
    assert shared.owners() == {OWNER}


def test_a_log_that_holds_something_is_never_cleared(shared):
    shared.run(OWNER, CRASH)
    log, index = (shared.path / f"ledger.sqlite-{end}" for end in ("wal", "shm"))
    for file in (log, index):
        os.chown(file, OTHER, GROUP)
    assert "do not delete it" in shared.run(OWNER, WRITE)
    os.chown(log, OWNER, GROUP)
    program = "print(LedgerWriter(Path(), Rules('energy', 'core')).timezone)"
    assert shared.run(OWNER, program) == "Europe/Oslo"


def test_a_ledger_that_is_another_users_is_not_blamed_on_the_disk(shared):
    assert "see that this user may write the file" in shared.run(OTHER, WRITE)
    assert shared.run(OWNER, WRITE) == "written"


def add_ticks(folder, count):
    with closing(LedgerWriter(folder, RULES, durable=False)) as ledger:
        first = ledger.tick_count()
        for number in range(first, first + count):
            time = datetime(2025, 6, 1, tzinfo=UTC) + timedelta(hours=number)
            ledger.add_tick(Tick(number, time, ("a",), None, "no data", rules=ledger.rules))
        ledger.commit()


@pytest.fixture
def as_stranger(monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: os.getuid() + 1)


def test_a_stranger_sees_the_ledger_as_it_was_though_a_run_comes_and_goes(tmp_path, as_stranger):
    add_ticks(tmp_path, 500)
    with Ledger.open(tmp_path) as ledger:
        assert [file.name for file in tmp_path.iterdir()] == ["ledger.sqlite"]
        add_ticks(tmp_path, 500)
        assert [tick.number for tick in ledger.ticks()] == list(range(500))


def test_a_copy_that_a_run_overtook_is_made_again(tmp_path, as_stranger, monkeypatch):
    add_ticks(tmp_path, 500)
    runs, connect = [500], sqlite3.connect

    class Overtaken(sqlite3.Connection):
        def backup(self, target):
            super().backup(target)
            if runs:
                add_ticks(tmp_path, runs.pop())

    monkeypatch.setattr(sqlite3, "connect", lambda *a, **k: connect(*a, **k, factory=Overtaken))
    with Ledger.open(tmp_path) as ledger:
        assert ledger.tick_count() == 1_000


@pytest.mark.parametrize(
    ("pragma", "remedy"),
    [("max_page_count = 1", "make room on the disk"), ("query_only = ON", "may write the file")],
)
def test_a_failed_write_names_its_cause(tmp_path, pragma, remedy):
    with closing(LedgerWriter(tmp_path, RULES)) as ledger:
        ledger._db.execute(f"PRAGMA {pragma}")
        with pytest.raises(RunError, match=remedy):
            ledger.starting_run(ledger.rules, "x" * 100_000).__enter__()


@pytest.mark.parametrize(("free", "remedy"), [(0, "make room"), (1 << 30, "check the disk")])
def test_a_failing_disk_is_called_full_only_if_it_is(tmp_path, monkeypatch, free, remedy):
    error = sqlite3.OperationalError("disk I/O error")
    error.sqlite_errorcode = sqlite3.SQLITE_IOERR_SHMSIZE
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=free))
    with closing(LedgerWriter(tmp_path, RULES)) as ledger:  # noqa: SIM117
        with pytest.raises(RunError, match=remedy), ledger._writing():
            raise error


def test_a_locked_ledger_is_not_blamed_on_the_disk(tmp_path):
    with (
        closing(LedgerWriter(tmp_path, RULES)) as ledger,
        closing(sqlite3.connect(ledger.path)) as other,
    ):
        ledger._db.execute("PRAGMA busy_timeout = 0")
        other.execute("BEGIN IMMEDIATE")
        with pytest.raises(RunError, match="close the other program"):
            ledger.starting_run(ledger.rules, "UTC").__enter__()


@pytest.mark.parametrize("durable", [True, False])
def test_a_durable_ledger_asks_macos_to_flush_the_drive(tmp_path, durable):
    with closing(LedgerWriter(tmp_path, RULES, durable=durable)) as ledger:
        assert ledger._db.execute("PRAGMA fullfsync").fetchone() == (durable,)
