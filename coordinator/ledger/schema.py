"""The ledger's tables, and the marks by which a file is known for a ledger.

A new ledger is made in format 1 and migrated, so there is one way to reach each format.
"""

import sqlite3

import msgspec

from ...protocol.rules import Rules

FORMAT_VERSION = 2
APPLICATION_ID = int.from_bytes(b"ftck")

_FORMAT_1 = """
CREATE TABLE market (rules TEXT NOT NULL);
CREATE TABLE runs (run INTEGER PRIMARY KEY, timezone TEXT NOT NULL, synthetic INTEGER NOT NULL);
CREATE TABLE rosters (roster INTEGER PRIMARY KEY, members TEXT NOT NULL UNIQUE);
CREATE TABLE samples (
    tick INTEGER NOT NULL, version INTEGER NOT NULL, time_us INTEGER NOT NULL,
    roster INTEGER NOT NULL REFERENCES rosters, sample BLOB, skip_reason TEXT NOT NULL,
    PRIMARY KEY (tick, version)
);
CREATE UNIQUE INDEX samples_by_time ON samples (time_us, version);
CREATE TABLE settlements (
    tick INTEGER NOT NULL, revision INTEGER NOT NULL, version INTEGER NOT NULL,
    status TEXT NOT NULL CHECK (status IN ('final', 'provisional', 'skipped')),
    value REAL NOT NULL, error_estimate REAL, epsilon REAL NOT NULL, shift REAL NOT NULL,
    spread REAL NOT NULL, missing TEXT NOT NULL, note TEXT NOT NULL, facts TEXT NOT NULL,
    latency_s REAL NOT NULL,
    PRIMARY KEY (tick, revision)
) WITHOUT ROWID;
CREATE INDEX provisional ON settlements (tick) WHERE status = 'provisional';
CREATE TRIGGER final_is_final BEFORE INSERT ON settlements
WHEN EXISTS (SELECT 1 FROM settlements WHERE tick = NEW.tick AND status = 'final')
BEGIN SELECT RAISE(ABORT, 'a final tick never changes'); END;
CREATE TABLE payoffs (
    tick INTEGER NOT NULL, revision INTEGER NOT NULL, position INTEGER NOT NULL,
    member TEXT NOT NULL, payoff REAL NOT NULL, standard_error REAL,
    PRIMARY KEY (tick, revision, position)
) WITHOUT ROWID;
CREATE TABLE contributions (
    tick INTEGER NOT NULL, revision INTEGER NOT NULL, member TEXT NOT NULL, report BLOB NOT NULL
);
CREATE INDEX contributions_by_tick ON contributions (tick, revision);
CREATE TABLE events (
    tick INTEGER NOT NULL, kind TEXT NOT NULL, node TEXT NOT NULL, detail TEXT NOT NULL
);
"""

# Rows of format 1 have NULL in these, and follow the rules in `market`. A sample has a `run` only
# if that run, as it began, put it in the ledger's past.
_NEW_COLUMNS = {
    "samples": {
        "rulebook": "INTEGER REFERENCES rulebooks",
        "run": "INTEGER REFERENCES runs",
        "length_us": "INTEGER",
        "priced": "TEXT",
    },
    "runs": {"rulebook": "INTEGER REFERENCES rulebooks", "reason": "TEXT", "currency": "TEXT"},
}
_NEW_TABLES = (
    "rulebooks (rulebook INTEGER PRIMARY KEY, rules TEXT NOT NULL UNIQUE)",
    "renames (run INTEGER NOT NULL, old TEXT NOT NULL, new TEXT NOT NULL)",
    "journal (entry INTEGER PRIMARY KEY, run INTEGER NOT NULL, first_us INTEGER NOT NULL, "
    "last_us INTEGER NOT NULL, late INTEGER NOT NULL, figures BLOB NOT NULL)",
    "closings (closing INTEGER PRIMARY KEY, period TEXT NOT NULL UNIQUE, record TEXT NOT NULL)",
    "catches (tick INTEGER NOT NULL, version INTEGER NOT NULL, member TEXT NOT NULL, "
    "about TEXT NOT NULL, detail TEXT NOT NULL, proof BLOB NOT NULL, "
    "PRIMARY KEY (tick, version, member))",
    "waits (tick INTEGER NOT NULL, version INTEGER NOT NULL, since_s REAL NOT NULL, "
    "PRIMARY KEY (tick, version))",
    "log_places (place INTEGER PRIMARY KEY, tick INTEGER, revision INTEGER, inherited INTEGER, "
    "closing INTEGER, seen INTEGER)",
    "log_entries (place INTEGER PRIMARY KEY, entry BLOB NOT NULL, nodes BLOB NOT NULL)",
    "log_head (secret BLOB NOT NULL, head BLOB NOT NULL)",
)
_FINAL_IS_FINAL = """
CREATE TRIGGER final_is_final BEFORE INSERT ON settlements
WHEN EXISTS (
    SELECT 1 FROM settlements WHERE tick = NEW.tick AND version >= NEW.version AND status = 'final'
)
BEGIN SELECT RAISE(ABORT, 'a final tick never changes without new data'); END
"""


def create_tables(db: sqlite3.Connection, rules: Rules) -> None:
    db.executescript(f"BEGIN; PRAGMA application_id = {APPLICATION_ID}; {_FORMAT_1}")
    db.execute("INSERT INTO market VALUES (?)", (msgspec.json.encode(rules).decode(),))
    migrate(db)
    db.commit()


def migrate(db: sqlite3.Connection) -> None:
    """From format 1, within the caller's transaction. No row is rewritten."""
    for table in _NEW_TABLES:
        db.execute(f"CREATE TABLE {table}")
    for table, columns in _NEW_COLUMNS.items():
        for name, kind in columns.items():
            db.execute(f"ALTER TABLE {table} ADD COLUMN {name} {kind}")
    db.execute(
        "INSERT INTO log_places (place, tick, revision, inherited) "
        "SELECT row_number() OVER (ORDER BY tick, revision) - 1, tick, revision, 1 FROM settlements"
    )
    db.execute("CREATE INDEX journal_by_time ON journal (last_us)")
    db.execute("DROP TRIGGER IF EXISTS final_is_final")
    db.execute(_FINAL_IS_FINAL)
    db.execute(f"PRAGMA user_version = {FORMAT_VERSION}")


def show_as_migrated(db: sqlite3.Connection) -> None:
    """Let a reader see format 1 as today's, through names that live in its own memory."""
    db.execute("PRAGMA temp_store = MEMORY")
    for table in _NEW_TABLES:
        db.execute(f"CREATE TEMP TABLE {table}")
    for table, columns in _NEW_COLUMNS.items():
        nulls = ", ".join(f"NULL AS {name}" for name in columns)
        db.execute(f"CREATE TEMP VIEW {table} AS SELECT *, {nulls} FROM main.{table}")
