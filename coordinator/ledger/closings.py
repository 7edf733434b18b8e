"""The periods that have been invoiced, and what invoicing asks of the ledger besides.

A closing is the one row that a second program may add while a coordinator holds the folder.
"""

import sqlite3
from contextlib import ExitStack, closing
from datetime import datetime
from pathlib import Path

from ...protocol.errors import InputError, RunError
from .reader import _CURRENT, Ledger
from .records import from_microseconds, to_microseconds
from .schema import FORMAT_VERSION, migrate
from .sharing import clear_foreign_log
from .writer import _remedy, lock_folder


def closing_records(ledger: Ledger) -> list[str]:
    """In the order in which they were made."""
    rows = ledger._db.execute("SELECT record FROM closings ORDER BY closing")
    return [record for (record,) in rows]


def rows_between(ledger: Ledger, start: datetime, end: datetime) -> int:
    """Samples and settlements with start ≤ time < end. The ledger only grows, so nothing about
    those ticks has changed while this stays the same."""
    query = (
        "SELECT count(*) + coalesce(sum((SELECT count(*) FROM settlements AS s WHERE s.tick = "
        "samples.tick AND s.version = samples.version)), 0) FROM samples "
        "WHERE time_us >= ? AND time_us < ?"
    )
    return ledger._one(query, to_microseconds(start), to_microseconds(end))


def first_times(ledger: Ledger) -> dict[str, datetime]:
    """The start of each member's first tick, by the newest data."""
    rows = ledger._db.execute(
        f"SELECT members, min(time_us) FROM samples JOIN rosters USING (roster) WHERE {_CURRENT} "
        "GROUP BY roster ORDER BY 2 DESC"
    )
    return {name: from_microseconds(us) for names, us in rows for name in ledger._names(names)}


def add_closing(path: Path, period: str, record: str, *, after: int) -> bool:
    """Durably. False, with nothing written, unless the ledger holds just `after` closings: the
    record's numbers and adjustments follow from those."""
    try:
        with ExitStack() as held:
            clear_foreign_log(path)
            address = f"{path.resolve().as_uri()}?mode=rw"
            db = sqlite3.connect(address, uri=True, isolation_level=None, timeout=30)
            held.enter_context(closing(db))
            db.execute("PRAGMA synchronous = FULL")
            db.execute("PRAGMA fullfsync = ON")
            db.execute("BEGIN IMMEDIATE")
            if db.execute("PRAGMA user_version").fetchone()[0] < FORMAT_VERSION:
                _lock_for_migration(path, held)
                migrate(db)
            if db.execute("SELECT count(*) FROM closings").fetchone()[0] != after:
                return False
            db.execute("INSERT INTO closings VALUES (NULL, ?, ?)", (period, record))
            db.execute("COMMIT")
            return True
    except sqlite3.OperationalError as error:
        raise RunError(
            f"{path}: cannot write the ledger ({error}), so no invoice was written: "
            f"{_remedy(error, path.parent)}, then run the same command again"
        ) from None


def _lock_for_migration(path: Path, held: ExitStack) -> None:
    try:
        held.enter_context(lock_folder(path.parent))
    except InputError:
        raise InputError(
            f"{path}: the ledger has format 1, and its folder cannot be locked to migrate it. "
            "Stop the run that is writing to it, and see that this user may write there"
        ) from None
