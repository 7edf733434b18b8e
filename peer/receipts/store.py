"""A member's receipts on disk: every entry of the log up to one signed head, with its own lines."""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import replace

from ...protocol.errors import InputError
from ...protocol.receipts.merkle import MerkleTree
from ...protocol.receipts.proofs import put_in_place
from ...protocol.wire.packing import MalformedError
from ...protocol.wire.receipts import LogHead, Receipt

FILE_NAME = "receipts.sqlite"
EARLIER_FILES, PROOF_FILES = "earlier-*.sqlite", "proof-*.json"
"""Receipts of a history that the coordinator has replaced, and the proofs that a peer has made."""
DAMAGED_FILES = "damaged-*.sqlite"
_PRIVATE = 0o600  # Receipts show when a home is empty.
_APPLICATION_ID, _FORMAT = int.from_bytes(b"ftrc"), 1
_TABLES = f"""
BEGIN;
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {_FORMAT};
CREATE TABLE state (state BLOB NOT NULL);
CREATE TABLE receipts (
    place INTEGER PRIMARY KEY, tick INTEGER, receipt BLOB NOT NULL, nodes BLOB NOT NULL
);
CREATE INDEX receipts_by_tick ON receipts (tick);
"""

ReceiptRow = tuple[int, int | None, Receipt, bytes]
"""The place, the tick if it is about one, the receipt, and its entry's nodes."""


class Discrepancy(msgspec.Struct, frozen=True):
    """A final payoff that is not the one which the member's peer had worked out."""

    tick: int
    version: int
    paid: float
    due: float

    def __str__(self) -> str:
        return (
            f"tick {self.tick}, the coordinator settled a payoff of {self.paid:.9g}, and your peer "
            f"had worked out {self.due:.9g}."
        )


class StoreState(msgspec.Struct, frozen=True):
    member: str
    formerly: tuple[str, ...] = ()
    head: LogHead | None = None
    keys: dict[str, bytes] = {}
    """The signing key that has come with each of the coordinator's keys."""
    refill: int | None = None
    """From this place on, lines under a further name have still to be fetched."""
    log_size: int = 0
    """Of the coordinator's log, as last heard. After a restore it is less than the head's."""
    forked: tuple[str, ...] = ()
    """Neighbours whose other history has been proved already."""
    discrepancies: tuple[Discrepancy, ...] = ()
    """The newest."""


class ReceiptStore:
    """Damage shows as `sqlite3.DatabaseError` or `MalformedError`."""

    def __init__(self, db: sqlite3.Connection, path: Path) -> None:
        self.path, self._db = path, db
        if self._one("PRAGMA application_id") != _APPLICATION_ID:
            raise InputError(f"{path}: this file holds no receipts; give a peer's --receipts")
        if self._one("PRAGMA user_version") > _FORMAT:
            raise InputError(f"{path}: these receipts are from a later release; upgrade fairtick")
        self.state: StoreState = _decode(self._one("SELECT state FROM state"), StoreState)
        if self.state.head and self.tree().root() != self.state.head.root:
            raise MalformedError("its entries do not lead to its signed head")

    @staticmethod
    def for_writing(path: Path, member: str) -> "ReceiptStore":
        path.touch(_PRIVATE)
        # Waiting for another program's lock would hold up the peer.
        db = sqlite3.connect(path, timeout=0.05)
        try:
            db.execute("PRAGMA synchronous = FULL")
            db.execute("PRAGMA cache_size = -256")
            if not db.execute("SELECT 1 FROM sqlite_master").fetchone():
                db.execute("PRAGMA journal_mode = WAL")
                db.executescript(_TABLES)
                db.execute("INSERT INTO state VALUES (?)", (_encode(StoreState(member)),))
                db.commit()
            store = ReceiptStore(db, path)
            db.execute("PRAGMA journal_mode = WAL")
        except BaseException:
            db.close()
            raise
        return store

    @property
    def size(self) -> int:
        return self.state.head.size if self.state.head else 0

    def close(self) -> None:
        self._db.close()

    def tree(self, size: int | None = None) -> MerkleTree:
        return MerkleTree(self.size if size is None else size, self._nodes)

    def receipt(self, place: int) -> Receipt:
        return _decode(self._one("SELECT receipt FROM receipts WHERE place = ?", place), Receipt)

    def receipts(self) -> Iterator[Receipt]:
        rows = self._db.execute("SELECT receipt FROM receipts ORDER BY place")
        return (_decode(receipt, Receipt) for (receipt,) in rows)

    def newest_of(self, tick: int) -> Receipt | None:
        place = self._one("SELECT max(place) FROM receipts WHERE tick = ?", tick)
        return None if place is None else self.receipt(place)

    def update(self, rows: Sequence[ReceiptRow] = (), **changes: Any) -> None:
        """Put in these rows and change the state, durably and together.

        Receipts beyond the new head are dropped.
        """
        state = replace(self.state, **changes)
        if not rows and state == self.state:
            return
        with self._db:
            self._db.executemany(
                "INSERT OR REPLACE INTO receipts VALUES (?, ?, ?, ?)",
                ((place, tick, _encode(receipt), nodes) for place, tick, receipt, nodes in rows),
            )
            size = state.head.size if state.head else 0
            self._db.execute("DELETE FROM receipts WHERE place >= ?", (size,))
            self._db.execute("UPDATE state SET state = ?", (_encode(state),))
        self.state = state

    def file_for(self, pattern: str, head: LogHead) -> Path:
        """Named after a head, so that doing a thing again after a crash leaves one file."""
        return self.path.with_name(pattern.replace("*", f"{head.size}-{head.root.hex()[:8]}"))

    def copy_to(self, path: Path) -> None:
        draft = path.with_name(f".{path.name}")
        try:
            draft.unlink(missing_ok=True)
            draft.touch(_PRIVATE)
            with closing(sqlite3.connect(draft)) as copy:
                self._db.backup(copy)
                copy.execute("PRAGMA journal_mode = DELETE")
            put_in_place(draft, path)
        finally:
            draft.unlink(missing_ok=True)

    def once_held(self, head: LogHead) -> bool:
        """Whether the head is of a history that has been set aside here."""
        for path in self.path.parent.glob(EARLIER_FILES):
            try:
                with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as db:
                    earlier = ReceiptStore(db, path)
                    if head.size <= earlier.size and earlier.tree().root(head.size) == head.root:
                        return True
            except (sqlite3.Error, MalformedError, InputError):
                continue  # `verify` reports it.
        return False

    def _nodes(self, place: int) -> bytes:
        nodes = self._one("SELECT nodes FROM receipts WHERE place = ?", place)
        if not isinstance(nodes, bytes):
            raise MalformedError(f"entry {place} is gone")
        return nodes

    def _one(self, query: str, *parameters: Any) -> Any:
        row = self._db.execute(query, parameters).fetchone()
        return row and row[0]


_encode = msgspec.msgpack.encode


def _decode(stored: Any, kind: type) -> Any:
    try:
        return msgspec.msgpack.decode(stored, type=kind)
    except (msgspec.DecodeError, TypeError, UnicodeError) as error:
        raise MalformedError(f"a record cannot be read: {error}") from None
