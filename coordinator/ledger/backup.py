"""A ledger as it stands at one moment, copied into one file that needs nothing beside it."""

import errno
import fcntl
import os
import shutil
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from ...protocol.errors import InputError, RunError
from .reader import FILE_NAME, Ledger
from .schema import APPLICATION_ID

_SIDE_FILES = ("-wal", "-shm", "-journal")
# Rows by which two histories are told apart, though one has as many as the other.
_COMPARED = {
    "samples": ("tick", "version", "time_us", "sample"),
    "settlements": ("tick", "revision", "version", "status"),
    "closings": ("closing", "record"),
    "log_entries": ("place", "entry"),
}


def back_up(ledger: Ledger, target: Path) -> None:
    """Write what this reader sees. The file appears whole, checked and synced, or not at all."""
    try:
        place = Path(os.path.realpath(target))
        _check_place(ledger, place)
        # Only its owner may read what this makes: a ledger shows when homes are empty.
        handle, name = tempfile.mkstemp(prefix=f".{place.name[:50]}.", dir=place.parent)
        os.close(handle)
    except OSError as error:
        kind = RunError if error.errno in (errno.ENOSPC, errno.EDQUOT) else InputError
        raise kind(f"{target}: cannot write here: {error.strerror}") from None
    draft = Path(name)
    try:
        _write(ledger, draft)
        _check_place(ledger, place)  # A run may have started there meanwhile.
        if place.exists():
            _check_nothing_lost(place, draft)
        _sync(draft)
        draft.replace(place)
        _sync(place.parent)
    except (sqlite3.OperationalError, OSError) as error:
        cause = getattr(error, "strerror", None) or error
        free_mib = shutil.disk_usage(place.parent).free / 2**20
        raise RunError(
            f"{target}: cannot write the backup ({cause}). Make room on that disk, which had "
            f"{free_mib:,.0f} MiB left, or choose another. The ledger is unharmed"
        ) from None
    finally:
        for ending in ("", *_SIDE_FILES):
            Path(f"{draft}{ending}").unlink(missing_ok=True)


def _check_place(ledger: Ledger, place: Path) -> None:
    if not place.parent.is_dir():
        raise InputError(f"{place.parent}: there is no such folder")
    if place.is_dir():
        raise InputError(f"{place}: this is a folder; give the name of a file")
    if refusal := _refusal(ledger, place):
        raise InputError(f"{place}: {refusal}; choose another name for the backup")


def _refusal(ledger: Ledger, place: Path) -> str | None:
    if place.exists() and place.samefile(ledger.path):
        return "this is the ledger itself"
    if place.name.endswith(_SIDE_FILES):
        return "SQLite keeps such names for a ledger's log"
    if place.name == FILE_NAME and place.with_name("ledger.lock").exists():
        return "this is the place of a run's ledger"
    if place.exists():
        header = b""
        if place.is_file():
            with place.open("rb") as file:
                header = file.read(100)
        if not header.startswith(b"SQLite") or header[68:72] != APPLICATION_ID.to_bytes(4):
            return "this file is not a ledger, and is left as it is"
        if header[18] != 1:  # Every run turns the write-ahead log on, and no backup has it.
            return "this is a run's ledger, or a plain copy of one"
    # SQLite would play such a log into the new file.
    if any(log.exists() for log in (Path(f"{place}{ending}") for ending in _SIDE_FILES)):
        return "the log of another ledger lies beside it"
    return None


def _write(ledger: Ledger, draft: Path) -> None:
    with closing(sqlite3.connect(draft)) as copy:
        copy.execute("PRAGMA journal_mode = OFF")
        ledger.copy_to(copy)
    with closing(sqlite3.connect(draft)) as copy:
        copy.execute("PRAGMA journal_mode = DELETE")
        (verdict,) = copy.execute("PRAGMA integrity_check(1)").fetchone()
    if verdict == "ok":
        with Ledger.open(draft) as backup:
            if _extent(backup) == _extent(ledger):
                return
        verdict = "it holds other ticks"
    raise RunError(
        f"{ledger.path}: the copy failed its check ({verdict}), so no backup was made. The "
        "ledger or a disk is damaged: keep your earlier backups"
    )


def _extent(ledger: Ledger) -> tuple[int, int]:
    return ledger.tick_count(), ledger.settled_count()


def _check_nothing_lost(earlier: Path, draft: Path) -> None:
    """A ledger only grows, so a later backup of it has every row of an earlier one."""
    advice = "choose another name for the backup, or delete that one"
    try:
        with closing(sqlite3.connect(f"{earlier.as_uri()}?mode=ro", uri=True)) as db:
            db.execute("ATTACH ? AS later", (f"{draft.as_uri()}?mode=ro",))
            was, now = _row_counts(db, "main"), _row_counts(db, "later")
            holds_more = any(rows > now.get(table, 0) for table, rows in was.items()) or any(
                _has_other_rows(db, table) for table in _COMPARED if was.get(table)
            )
    except sqlite3.DatabaseError as error:
        raise InputError(
            f"{earlier}: cannot read this earlier backup ({error}); {advice}"
        ) from None
    if holds_more:
        raise InputError(f"{earlier}: this backup holds records that the ledger lacks; {advice}")


def _row_counts(db: sqlite3.Connection, schema: str) -> dict[str, int]:
    tables = db.execute(f"SELECT name FROM {schema}.sqlite_master WHERE type = 'table'").fetchall()
    names = (name for (name,) in tables if name.isidentifier())
    return {
        one: db.execute(f'SELECT count(*) FROM {schema}."{one}"').fetchone()[0] for one in names
    }


def _has_other_rows(db: sqlite3.Connection, table: str) -> bool:
    same = " AND ".join(f"one.{name} IS other.{name}" for name in _COMPARED[table])
    twin = f"SELECT 1 FROM later.{table} AS other WHERE {same}"
    return bool(
        db.execute(f"SELECT 1 FROM main.{table} AS one WHERE NOT EXISTS ({twin})").fetchone()
    )


def _sync(path: Path) -> None:
    handle = os.open(path, os.O_RDONLY)
    try:
        os.fsync(handle)
        # On macOS a plain sync stops at the drive's cache.
        if full_sync := getattr(fcntl, "F_FULLFSYNC", None):
            fcntl.fcntl(handle, full_sync)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # Not every network drive can.
            raise
    finally:
        os.close(handle)
