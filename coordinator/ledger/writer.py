"""The one writer of a ledger. Nothing counts until `commit` has returned."""

import fcntl
import json
import shutil
import sqlite3
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import astuple
from datetime import datetime
from pathlib import Path
from typing import IO

import msgspec

from ...protocol.errors import InputError, RunError
from ...protocol.rules import Rules
from ...protocol.wire.packing import pack
from ...protocol.wire.receipts import LogHead
from .log import NEXT_PLACE
from .reader import FILE_NAME, Ledger
from .records import Catch, Event, JournalEntry, Reports, Settlement, Tick, to_microseconds
from .schema import create_tables, migrate
from .sharing import clear_foreign_log

_LOCK_FILE = "ledger.lock"
_UNSETTLED = """NOT EXISTS (
    SELECT 1 FROM settlements AS s WHERE s.tick = samples.tick AND s.version >= samples.version
)"""
# With less than this free, a failed write is put down to the disk being full.
_LEAST_ROOM_BYTES = 1 << 20


def lock_folder(directory: Path) -> IO[bytes]:
    """Claim a run's folder until the file is closed. The system lets go if the holder dies."""
    try:
        directory.mkdir(parents=True, exist_ok=True)
        lock = (directory / _LOCK_FILE).open("ab")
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
        f"{directory}: another run is writing to this ledger; stop it or choose another --out. "
        "To have it revise, use `fairtick revise`"
    )


def is_locked(directory: Path) -> bool:
    """Whether a run holds the folder."""
    try:
        with (directory / _LOCK_FILE).open("rb") as lock:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


class LedgerWriter(Ledger):
    def __init__(self, directory: Path | None, rules: Rules, *, durable: bool = True) -> None:
        """Open the folder's ledger, or start one with these rules; with None, in memory.

        The caller holds `lock_folder`. Without `durable`, a commit outlives a killed process
        but perhaps not a power cut.
        """
        self._revising_run: int | None = None
        self._rulebook_of: dict[bytes, int] = {}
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
                self._never_block()
        except sqlite3.DatabaseError as error:
            raise InputError(f"{self.path}: cannot read the ledger: {error}") from None

    def _meet_format_1(self) -> None:
        """The migration is part of the first commit, so a run that is refused changes nothing."""
        self._never_block()
        self._db.execute("BEGIN IMMEDIATE")
        migrate(self._db)

    def _never_block(self) -> None:
        """Nor may readers. A restored copy may have lost the setting."""
        if not self._db.in_transaction:
            self._db.execute("PRAGMA journal_mode = WAL")

    @contextmanager
    def starting_run(
        self,
        rules: Rules,
        timezone: str,
        *,
        synthetic: bool = False,
        currency: str = "",
        reason: str | None = None,
        renames: Sequence[tuple[str, str]] = (),
    ) -> Iterator[None]:
        """Ticks added in the block carry the reason. All of it is committed, or none."""
        with self._writing():
            if not self._db.in_transaction:
                self._db.execute("BEGIN IMMEDIATE")
            self._db.execute("SAVEPOINT run")
        try:
            with self._writing():
                run = (timezone, synthetic, self._rulebook(rules), reason, currency)
                self._revising_run = self._db.execute(
                    "INSERT INTO runs VALUES (NULL, ?, ?, ?, ?, ?)", run
                ).lastrowid
                rows = ((self._revising_run, *pair) for pair in renames)
                self._db.executemany("INSERT INTO renames VALUES (?, ?, ?)", rows)
            self._read_heading()
            yield
        except BaseException:
            with suppress(sqlite3.Error):  # After some errors SQLite has rolled back by itself.
                self._db.execute("ROLLBACK TO run")
                self._read_heading()
            self._rulebook_of.clear()
            raise
        finally:
            self._revising_run = None
        self.commit()

    def add_tick(self, tick: Tick) -> None:
        members = json.dumps(tick.members, ensure_ascii=False)
        sample = None if tick.sample is None else pack(tick.sample)
        key = (tick.number, tick.version, to_microseconds(tick.time))
        priced = None if tick.priced is None else " ".join(tick.priced)
        with self._writing():
            terms = (self._rulebook(tick.rules), self._revising_run, tick.length_us, priced)
            self._db.execute("INSERT OR IGNORE INTO rosters VALUES (NULL, ?)", (members,))
            self._db.execute(
                "INSERT INTO samples SELECT ?, ?, ?, roster, ?, ?, ?, ?, ?, ? FROM rosters "
                "WHERE members = ?",
                (*key, sample, tick.skip_reason, *terms, members),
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
            self._db.execute(
                f"INSERT INTO log_places (place, tick, revision) VALUES ({NEXT_PLACE}, ?, ?)", key
            )

    def add_log_entries(
        self, rows: Iterable[tuple[int, bytes, bytes]], secret: bytes, head: LogHead
    ) -> None:
        """Each row has a place, its entry and its nodes."""
        with self._writing():
            self._db.executemany("INSERT INTO log_entries VALUES (?, ?, ?)", rows)
            self._db.execute(
                "INSERT OR REPLACE INTO log_head (rowid, secret, head) VALUES (1, ?, ?)",
                (secret, pack(head)),
            )

    def add_event(self, event: Event) -> None:
        with self._writing():
            self._db.execute(
                "INSERT INTO events VALUES (?, ?, ?, ?)",
                (event.tick, event.kind, event.node, event.detail),
            )

    def add_catch(self, catch: Catch) -> None:
        with self._writing():
            self._db.execute("INSERT INTO catches VALUES (?, ?, ?, ?, ?, ?)", astuple(catch))

    def add_entries(self, entries: Iterable[JournalEntry]) -> None:
        with self._writing():
            self._db.executemany(
                "INSERT INTO journal VALUES (NULL, (SELECT max(run) FROM runs), ?, ?, ?, ?)",
                entries,
            )

    def commit(self) -> None:
        if self._db.in_transaction:
            with self._writing():
                self._db.commit()

    def tick_at(self, start: datetime) -> Tick | None:
        number = self._one("SELECT tick FROM samples WHERE time_us = ?", to_microseconds(start))
        return None if number is None else self.tick(number)

    def unsettled(self) -> list[int]:
        """The ticks whose newest data has no settlement of any kind, in order of time."""
        rows = self._db.execute(
            f"SELECT DISTINCT tick FROM samples WHERE {_UNSETTLED} ORDER BY time_us"
        )
        return [number for (number,) in rows]

    def unsettled_members(self) -> tuple[str, ...]:
        rows = self._db.execute(
            f"SELECT DISTINCT members FROM samples JOIN rosters USING (roster) WHERE {_UNSETTLED}"
        )
        return tuple(dict.fromkeys(name for (names,) in rows for name in self._names(names)))

    def late_entries(self) -> Iterator[JournalEntry]:
        rows = self._db.execute("SELECT first_us, last_us, late, figures FROM journal WHERE late")
        return (JournalEntry(*row) for row in rows)

    def entries_for(self, start_us: int, reach_us: int) -> list[tuple[JournalEntry, bool]]:
        """Those that bear on one tick, of which none runs on for more than `reach_us` after it.

        With each, whether it is late and has come since that tick was last revised.
        """
        rows = self._db.execute(
            "SELECT first_us, last_us, late, figures, late AND run >= (SELECT "
            "coalesce(max(run), 0) FROM samples JOIN runs USING (run) WHERE time_us = ?1 "
            "AND reason IS NOT NULL) FROM journal "
            "WHERE last_us BETWEEN ?1 AND ?1 + ?2 AND first_us <= ?1 ORDER BY +entry",
            (start_us, reach_us),
        )
        return [(JournalEntry(*entry), bool(is_new)) for *entry, is_new in rows]

    def longest_entry_us(self) -> int:
        return self._one("SELECT coalesce(max(last_us - first_us), 0) FROM journal")

    def next_provisional(self, after: int) -> tuple[int, list[str]] | None:
        """The first later tick that is provisional and could become final, and who was missing."""
        rows = self._db.execute(
            "SELECT tick, missing, rulebook FROM settlements JOIN samples USING (tick, version) "
            "WHERE status = 'provisional' AND tick > ? AND NOT EXISTS (SELECT 1 FROM settlements "
            "AS s WHERE s.tick = settlements.tick AND s.revision > settlements.revision) "
            "AND version = (SELECT max(version) FROM samples AS s WHERE s.tick = samples.tick) "
            "ORDER BY tick",
            (after,),
        )
        with closing(rows):
            exact = (row for row in rows if self._rules(row[2]).tracking.method == "exact")
            return next(((tick, list(self._names(missing))) for tick, missing, _ in exact), None)

    def waiting_since_s(self, tick: int, clock_s: float) -> float:
        """When the tick's newest data was first known to be provisional, by the wall clock."""
        key = (tick, self._one("SELECT max(version) FROM samples WHERE tick = ?", tick))
        since_s = self._one("SELECT since_s FROM waits WHERE tick = ? AND version = ?", *key)
        if since_s is not None and since_s <= clock_s:
            return since_s
        with self._writing():
            self._db.execute("INSERT OR REPLACE INTO waits VALUES (?, ?, ?)", (*key, clock_s))
        return clock_s

    def last_reported_ticks(self, before: datetime | None) -> list[int]:
        """For each member, the latest tick before this time on which it reported; oldest first."""
        rows = self._db.execute(
            "SELECT max(time_us), tick FROM contributions JOIN samples USING (tick) "
            "WHERE version = 0 AND time_us < ? GROUP BY member",
            (2**62 if before is None else to_microseconds(before),),
        )
        return [number for _, number in sorted(set(rows))]

    def _rulebook(self, rules: Rules) -> int:
        text = msgspec.json.encode(rules, order="sorted")
        if text not in self._rulebook_of:
            self._db.execute("INSERT OR IGNORE INTO rulebooks VALUES (NULL, ?)", (text.decode(),))
            query = "SELECT rulebook FROM rulebooks WHERE rules = ?"
            self._rulebook_of[text] = self._one(query, text.decode())
        return self._rulebook_of[text]

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as error:
            raise RunError(
                f"{self.path}: cannot write the ledger ({error}). What was settled is safe: "
                f"{remedy(error, self.path.parent)}, then run the same command to carry on"
            ) from None


def remedy(error: sqlite3.OperationalError, folder: Path) -> str:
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
