"""The tables of the ledger's log. docs/receipts.md gives its format.

A settlement or a closing takes its place in the log as it is written. Its entry is hashed later,
when a member first asks for it, so a tick never waits for that. Members' lines are not stored:
they follow from the other tables, and their salts from one secret.
"""

import sqlite3
from collections.abc import Iterator
from typing import Any, NamedTuple

from ...protocol.receipts.merkle import MerkleTree
from ...protocol.wire.packing import unpack, validate
from ...protocol.wire.receipts import LogHead

_PLACES = "SELECT place, tick, revision, inherited, closing, seen FROM log_places"
NEXT_PLACE = "(SELECT coalesce(max(place) + 1, 0) FROM log_places)"


class LogPlace(NamedTuple):
    """Of a settlement, or else of a closing."""

    place: int
    tick: int | None
    revision: int | None
    inherited: int | None
    closing: int | None
    seen: int | None


class LedgerLog:
    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def size(self) -> int:
        return self._one(f"SELECT {NEXT_PLACE}")

    def place(self, place: int) -> LogPlace:
        row = self._db.execute(f"{_PLACES} WHERE place = ?", (place,)).fetchone()
        return LogPlace(*row) if row else LogPlace(place, None, None, None, None, None)

    def places(self, start: int) -> Iterator[LogPlace]:
        return map(LogPlace._make, self._db.execute(f"{_PLACES} WHERE place >= ?", (start,)))

    def newest_revisions(self) -> Iterator[tuple[int, int]]:
        """Each settled tick with its newest revision, whether or not that has a place."""
        return self._db.execute("SELECT tick, max(revision) FROM settlements GROUP BY tick")

    def size_if_settled(self) -> int | None:
        """None while data that was revised in is not settled yet."""
        waiting = self._one(
            "SELECT 1 FROM samples WHERE (version > 0 OR run IS NOT NULL) AND NOT EXISTS (SELECT 1 "
            "FROM settlements AS s WHERE s.tick = samples.tick AND s.version >= samples.version)"
        )
        # In format 1, the migration will give each settlement a place.
        return None if waiting else self.size() or self._one("SELECT count(*) FROM settlements")

    def tree(self) -> MerkleTree:
        """Of the entries that have been hashed."""
        return MerkleTree(
            self._one("SELECT coalesce(max(place) + 1, 0) FROM log_entries"),
            lambda place: self._bytes("SELECT nodes FROM log_entries WHERE place = ?", place),
        )

    def entry(self, place: int) -> bytes:
        return self._bytes("SELECT entry FROM log_entries WHERE place = ?", place)

    def secret(self) -> bytes:
        """Empty until an entry has been hashed."""
        return self._bytes("SELECT secret FROM log_head")

    def head(self) -> LogHead | None:
        """The newest, which covers all the entries that have been hashed."""
        packed = self._bytes("SELECT head FROM log_head")
        return validate(unpack(packed), LogHead) if packed else None

    def closing_rows(self, closing: int) -> str:
        return self._one("SELECT record FROM closings WHERE closing = ?", closing) or ""

    def settlement_rows(self, tick: int, revision: int) -> tuple[Any, ...] | None:
        """All that a bill takes from it, just as it was written. The first two are the tick's
        members and its sample."""
        key = (tick, revision)
        row = self._db.execute(
            "SELECT members, sample, tick, revision, version, time_us, length_us, status, value, "
            "coalesce((SELECT rules FROM rulebooks WHERE rulebook = samples.rulebook), "
            "(SELECT rules FROM market)) "
            "FROM settlements CROSS JOIN samples USING (tick, version) JOIN rosters USING (roster) "
            "WHERE tick = ? AND revision = ?",
            key,
        ).fetchone()
        query = (
            "SELECT member, payoff FROM payoffs WHERE tick = ? AND revision = ? ORDER BY position"
        )
        return row and (*row, self._db.execute(query, key).fetchall())

    def _one(self, query: str, *parameters: Any) -> Any:
        row = self._db.execute(query, parameters).fetchone()
        return row and row[0]

    def _bytes(self, query: str, *parameters: Any) -> bytes:
        found = self._one(query, *parameters)
        return found if isinstance(found, bytes) else b""
