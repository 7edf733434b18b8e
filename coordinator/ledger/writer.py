"""The one writer of a ledger. Nothing counts until `commit` has returned."""

import fcntl
import json
import shutil
import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import IO

from ...protocol.errors import InputError, RunError
from ...protocol.rules import Rules
from ...protocol.wire.packing import pack
from .reader import FILE_NAME, Ledger
from .records import Event, Reports, Settlement, Tick, to_microseconds
from .schema import create_tables
from .sharing import clear_foreign_log

# With less than this free, a failed write is put down to the disk being full.
_LEAST_ROOM_BYTES = 1 << 20


def lock_folder(directory: Path) -> IO[bytes]:
    """Claim a run's folder until the file is closed. The system lets go if the holder dies."""
    try:
        directory.mkdir(parents=True, exist_ok=True)
        lock = (directory / "ledger.lock").open("ab")
    except OSError as error:
        raise InputError(f"{directory}: cannot write here: {error.strerror}") from None
    # A run that has just been killed may take a moment to go.
    for _ in range(10):
        with suppress(BlockingIOError):
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return lock
        time.sleep(0.03)
    lock.close()
    raise InputError(
        f"{directory}: another run is writing to this ledger; stop it or choose another --out"
    )


class LedgerWriter(Ledger):
    def __init__(self, directory: Path | None, rules: Rules, *, durable: bool = True) -> None:
        """Open the folder's ledger, or start one with these rules; with None, in memory.

        The caller holds `lock_folder`. Without `durable`, a commit outlives a killed process
        but perhaps not a power cut.
        """
        self.path = Path(":memory:") if directory is None else directory / FILE_NAME
        try:
            with self._writing():
                if directory is not None and not (self.path.exists() and self.path.stat().st_size):
                    _create_file(self.path, rules)
                elif directory is not None:
                    clear_foreign_log(self.path)
                self._db = sqlite3.connect(self.path, timeout=30)
                # Memory stays flat: writes go to the ends of tables, which a small cache holds.
                self._db.execute("PRAGMA cache_size = -512")
                self._db.execute(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
                # On macOS a plain sync stops at the drive's cache. This covers checkpoints too.
                self._db.execute(f"PRAGMA fullfsync = {'ON' if durable else 'OFF'}")
                if directory is None:
                    create_tables(self._db, rules)
                super().__init__(self._db, self.path)
                # Readers must never block us, and a restored copy may have lost the setting.
                self._db.execute("PRAGMA journal_mode = WAL")
        except sqlite3.DatabaseError as error:
            raise InputError(f"{self.path}: cannot read the ledger: {error}") from None

    def begin_run(self, timezone: str, synthetic: bool = False) -> None:
        with self._writing():
            self._db.execute("INSERT INTO runs VALUES (NULL, ?, ?)", (timezone, synthetic))
        self.commit()

    def add_tick(self, tick: Tick) -> None:
        members = json.dumps(tick.members, ensure_ascii=False)
        sample = None if tick.sample is None else pack(tick.sample)
        time_us = to_microseconds(tick.time)
        with self._writing():
            self._db.execute("INSERT OR IGNORE INTO rosters VALUES (NULL, ?)", (members,))
            self._db.execute(
                "INSERT INTO samples SELECT ?, ?, ?, roster, ?, ? FROM rosters WHERE members = ?",
                (tick.number, tick.version, time_us, sample, tick.skip_reason, members),
            )

    def add_settlement(self, settlement: Settlement, reports: Reports) -> None:
        revision = self._one("SELECT count(*) FROM settlements WHERE tick = ?", settlement.tick)
        key = (settlement.tick, revision)
        with self._writing():
            self._db.execute(
                "INSERT INTO settlements VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                (
                    *key,
                    settlement.version,
                    settlement.status,
                    settlement.value,
                    settlement.error_estimate,
                    settlement.epsilon,
                    settlement.shift,
                    settlement.spread,
                    json.dumps(settlement.missing, ensure_ascii=False),
                    settlement.note,
                    json.dumps(settlement.facts),
                    settlement.latency_s,
                ),
            )
            self._db.executemany(
                "INSERT INTO payoffs VALUES (?, ?, ?, ?, ?, ?)",
                (
                    (*key, position, member, payoff, settlement.standard_errors.get(member))
                    for position, (member, payoff) in enumerate(settlement.payoffs.items())
                ),
            )
            self._db.executemany(
                "INSERT INTO contributions VALUES (?, ?, ?, ?)",
                ((*key, member, pack(report)) for member, report in reports.items()),
            )

    def add_event(self, event: Event) -> None:
        with self._writing():
            self._db.execute(
                "INSERT INTO events VALUES (?, ?, ?, ?)",
                (event.tick, event.kind, event.node, event.detail),
            )

    def commit(self) -> None:
        if self._db.in_transaction:
            with self._writing():
                self._db.commit()

    def tick_at(self, start: datetime) -> Tick | None:
        number = self._one("SELECT tick FROM samples WHERE time_us = ?", to_microseconds(start))
        return None if number is None else self.tick(number)

    def next_unsettled(self, after: int) -> int | None:
        """The first later tick whose newest data has no settlement of any kind."""
        return self._one(
            "SELECT tick FROM samples WHERE tick > ? AND NOT EXISTS (SELECT 1 FROM settlements "
            "AS s WHERE s.tick = samples.tick AND s.version >= samples.version) ORDER BY tick",
            after,
        )

    def next_provisional(self, after: int) -> tuple[int, list[str]] | None:
        """The first later tick that is still provisional, and who was missing from it."""
        row = self._db.execute(
            "SELECT tick, missing FROM settlements WHERE status = 'provisional' AND tick > ? "
            "AND NOT EXISTS (SELECT 1 FROM settlements AS s WHERE s.tick = settlements.tick "
            "AND s.revision > settlements.revision) ORDER BY tick",
            (after,),
        ).fetchone()
        return row and (row[0], json.loads(row[1]))

    def last_reported_ticks(self) -> dict[str, int]:
        return dict(self._db.execute("SELECT member, max(tick) FROM contributions GROUP BY member"))

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as error:
            raise RunError(
                f"{self.path}: cannot write the ledger ({error}). What was settled is safe: "
                f"{_remedy(error, self.path.parent)}, then run the same command to carry on"
            ) from None


def _remedy(error: sqlite3.OperationalError, folder: Path) -> str:
    code = error.sqlite_errorcode & 0xFF  # The higher bits only give detail.
    # SQLite has other codes for a full disk if it was opening a file, or growing the log's index.
    may_be_full = code in (sqlite3.SQLITE_IOERR, sqlite3.SQLITE_CANTOPEN)
    if code == sqlite3.SQLITE_FULL or (may_be_full and _is_full(folder)):
        return "make room on the disk"
    if code in (sqlite3.SQLITE_READONLY, sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_PERM):
        return "see that this user may write the file and its folder"
    if code in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED):
        return "close the other program that has locked it"
    if code == sqlite3.SQLITE_IOERR:
        return "check the disk, and any quota or limit on a file's size"
    return "put that right"


def _is_full(folder: Path) -> bool:
    with suppress(OSError):
        return shutil.disk_usage(folder).free < _LEAST_ROOM_BYTES
    return False


def _create_file(path: Path, rules: Rules) -> None:
    """The ledger appears whole or not at all, so no reader can get in the way of its making."""
    draft = path.with_name(f".{path.name}")
    # The log of a ledger that was deleted must not be taken for the new one's.
    for leftover in (draft, f"{draft}-journal", f"{draft}-wal", f"{path}-wal", f"{path}-shm"):
        Path(leftover).unlink(missing_ok=True)
    with closing(sqlite3.connect(draft)) as db:
        create_tables(db, rules)
        db.execute("PRAGMA journal_mode = WAL")
    draft.replace(path)
