"""Recording that a period has been invoiced.

A closing is the one row that a second program may add while a coordinator holds the folder.
"""

import sqlite3
from contextlib import ExitStack, closing
from pathlib import Path

from ...protocol.errors import InputError, RunError
from .log import NEXT_PLACE
from .schema import FORMAT_VERSION, migrate
from .sharing import clear_foreign_log
from .writer import lock_folder, remedy


def add_closing(
    path: Path, period: str, record: str, *, after: int, seen: int | None = None
) -> bool:
    """Durably. False, with nothing written, unless the ledger holds just `after` closings: the
    record's numbers and adjustments follow from those. `seen` is the size of the log that they were
    drawn from, if that is known."""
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
            added = db.execute("INSERT INTO closings VALUES (NULL, ?, ?)", (period, record))
            db.execute(
                f"INSERT INTO log_places (place, closing, seen) VALUES ({NEXT_PLACE}, ?, ?)",
                (added.lastrowid, seen),
            )
            db.execute("COMMIT")
            return True
    except sqlite3.OperationalError as error:
        raise RunError(
            f"{path}: cannot write the ledger ({error}), so no invoice was written: "
            f"{remedy(error, path.parent)}, then run the same command again"
        ) from None


def _lock_for_migration(path: Path, held: ExitStack) -> None:
    try:
        held.enter_context(lock_folder(path.parent))
    except InputError:
        raise InputError(
            f"{path}: the ledger has format 1, and its folder cannot be locked to migrate it. "
            "Stop the run that is writing to it, and see that this user may write there"
        ) from None
