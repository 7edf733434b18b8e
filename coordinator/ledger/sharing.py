"""Sharing a ledger among the users of one machine.

Beside a ledger in use, SQLite keeps a log (`-wal`) and its index (`-shm`). Whoever comes first
makes them, and a reader never removes them. Made by another user, they lock the owner out.

So another user attaches only to a log that a run has written. Where there is none, the file
holds the whole ledger, and that user reads a private copy: with no index to register in, a
reader of the file itself would have its pages changed under it by the next run.
"""

import os
import sqlite3
from contextlib import ExitStack, closing
from pathlib import Path

from ...protocol.errors import InputError, RunError

# A copy that outgrows this goes on in a temporary file.
_COPY_CACHE_KIB = 32 << 10


def connect_to_read(path: Path) -> sqlite3.Connection:
    """A connection that sees the ledger as it is now, for as long as it is open."""
    path = path.resolve()
    as_owner = os.geteuid() in (0, path.stat().st_uid)  # Root makes the log in the owner's name.
    while True:
        if as_owner or _has_log(path):
            try:
                db = _attach(path)
            except sqlite3.OperationalError:
                # A full or read-only disk has no room for the index.
                if _has_log(path):
                    raise
            else:
                if as_owner or _has_log(path):
                    return db
                db.close()  # The run ended just then. The next must be free to clear our log.
        if db := _copy(path):
            return db


def clear_foreign_log(path: Path) -> None:
    """Remove a log and an index that we may not write, if they hold nothing and are not in use."""
    path = path.resolve()
    log, index = Path(f"{path}-wal"), Path(f"{path}-shm")
    foreign = [file for file in (log, index) if file.exists() and not os.access(file, os.W_OK)]
    if not foreign or not os.access(path, os.W_OK):
        return
    problem = f"{path}: this user may not write {' and '.join(file.name for file in foreign)}"
    try:
        with closing(sqlite3.connect(path, timeout=1)) as db:
            # In this mode SQLite needs no index, and keeps everybody else out until we close.
            db.execute("PRAGMA locking_mode = EXCLUSIVE")
            db.execute("PRAGMA user_version")
            if log in foreign and _has_log(path):
                raise RunError(
                    f"{problem}. The log may hold settled ticks, so do not delete it: have both "
                    "files given to this user with `chown`"
                )
            for file in foreign:
                file.unlink()
    except sqlite3.OperationalError as error:
        if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_BUSY:
            raise
        raise RunError(
            f"{problem}, and another program has the ledger open. Let it end, then run the same "
            "command again"
        ) from None
    except PermissionError:
        raise RunError(
            f"{problem}, nor delete what a reader left. Have its owner do that, while no program "
            "has the ledger open"
        ) from None


def _attach(path: Path) -> sqlite3.Connection:
    db = sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True, isolation_level=None, timeout=30)
    try:
        db.execute("BEGIN")
        db.execute("PRAGMA user_version")
    except sqlite3.Error:
        db.close()
        raise
    return db


def _copy(path: Path) -> sqlite3.Connection | None:
    """None if a run wrote meanwhile."""
    before = _stamp(path)
    if _has_log(path):
        return None
    with ExitStack() as on_failure:
        copy = on_failure.enter_context(closing(sqlite3.connect("", isolation_level=None)))
        copy.execute(f"PRAGMA cache_size = -{_COPY_CACHE_KIB}")
        try:
            with closing(sqlite3.connect(f"{path.as_uri()}?mode=ro&immutable=1", uri=True)) as db:
                db.backup(copy)
        except sqlite3.DatabaseError as error:
            if error.sqlite_errorcode == sqlite3.SQLITE_FULL:
                raise InputError(
                    f"{path}: there is no room for a copy to read; set TMPDIR to a folder with room"
                ) from None
            if not _has_log(path) and _stamp(path) == before:
                raise
            return None
        if _has_log(path) or _stamp(path) != before:
            return None
        on_failure.pop_all()
        return copy


def _has_log(path: Path) -> bool:
    """The log that a reader makes is empty."""
    try:
        return Path(f"{path}-wal").stat().st_size > 0
    except FileNotFoundError:
        return False


def _stamp(path: Path) -> tuple[int, int, int]:
    found = path.stat()
    return found.st_ino, found.st_size, found.st_mtime_ns
