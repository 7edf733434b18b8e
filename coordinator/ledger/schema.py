"""The ledger's tables, and the marks by which a file is known for a ledger."""

import sqlite3

import msgspec

from ...protocol.rules import Rules

FORMAT_VERSION = 1
APPLICATION_ID = int.from_bytes(b"ftck")

_SCHEMA = """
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


def create_tables(db: sqlite3.Connection, rules: Rules) -> None:
    db.executescript(
        f"BEGIN; PRAGMA application_id = {APPLICATION_ID};"
        f"PRAGMA user_version = {FORMAT_VERSION}; {_SCHEMA}"
    )
    db.execute("INSERT INTO market VALUES (?)", (msgspec.json.encode(rules).decode(),))
    db.commit()
