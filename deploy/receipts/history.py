"""A member's receipts, read back and checked again against their signed head."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import date, datetime
from functools import cached_property
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from ...coordinator.ledger.records import from_microseconds
from ...coordinator.ledger.sharing import connect_to_read
from ...peer.receipts.store import FILE_NAME, PROOF_FILES, Discrepancy, ReceiptStore
from ...protocol.errors import InputError
from ...protocol.games import game_class
from ...protocol.receipts.entries import (
    Figures,
    InvoicesHeading,
    TickHeading,
    figures_of,
    open_receipt,
)
from ...protocol.receipts.merkle import MerkleTree
from ...protocol.receipts.proofs import is_genuine
from ...protocol.rules import Rules
from ...protocol.text import count, listed
from ...protocol.wire.packing import MalformedError

_AT_TARIFFS = ("due_to_grid", "own_price_margin")


class TickRecord(NamedTuple):
    place: int
    heading: TickHeading
    figures: Figures | None
    """None if the member has no line in it."""


class InvoicesRecord(NamedTuple):
    place: int
    heading: InvoicesHeading
    figures: Figures | None
    invoices: int
    """Of all members."""


class History:
    def __init__(self, store: ReceiptStore) -> None:
        self.store, self.path, self.member = store, store.path, store.state.member
        self.names = (self.member, *store.state.formerly)
        self.ticks: list[TickRecord] = []
        """Every settlement, in the log's order."""
        self.closings: list[InvoicesRecord] = []
        self.lost: set[int] = set()
        """The places for which the coordinator said that it could give no lines."""
        self._names_used: dict[str, None] = {}
        self.tree = MerkleTree()
        for receipt in store.receipts():
            place, (entry, lines) = self.tree.size, open_receipt(receipt)
            self.tree.append(receipt.entry)
            if any(
                x is None and name not in _AT_TARIFFS
                for one in lines
                for name, x in one.figures.items()
            ):
                raise InputError(
                    f"{self.path}: the coordinator left figures blank in entry {place}"
                )
            self._names_used |= dict.fromkeys(line.member for line in lines)
            if isinstance(heading := entry.heading, TickHeading):
                self.ticks.append(TickRecord(place, heading, figures_of(lines)))
            elif heading:
                self.closings.append(InvoicesRecord(place, heading, figures_of(lines), entry.lines))
            if not lines and (receipt.lost or heading is None):
                self.lost.add(place)
        head = store.state.head
        if head and not (is_genuine(head) and self.tree.root() == head.root):
            raise MalformedError("its entries do not lead to its signed head")
        if not (head and self.ticks):
            raise InputError(f"{self.path}: there are no receipts here yet")
        self.head = head
        self.newest = {record.heading.tick: record for record in self.ticks}
        """Each tick as it now stands."""
        self.terms = terms = self.ticks[-1].heading
        self.rules = Rules(terms.game, "shapley", terms.kind)
        """Good only for the game and its kind, which decide the columns of a bill."""
        self.trades = game_class(terms.game).trades
        self.zone = self.zone_called(terms.timezone)

    def zone_called(self, name: str) -> ZoneInfo:
        try:
            return ZoneInfo(name)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise InputError(f"{self.path}: unknown time zone {name!r}") from None

    @property
    def is_catching_up(self) -> bool:
        state = self.store.state
        return state.log_size > self.head.size or state.refill is not None

    @cached_property
    def last(self) -> TickHeading:
        """The latest tick in time."""
        return max((one.heading for one in self.newest.values()), key=lambda one: one.time_us)

    def local(self, heading: TickHeading) -> datetime:
        return from_microseconds(heading.time_us).astimezone(self.zone)

    def tick_name(self, heading: TickHeading) -> str:
        return f"tick {heading.tick} ({self.local(heading):%Y-%m-%d %H:%M})"

    def reaches(self, day: date) -> bool:
        """Whether the receipts go on to the end of this day."""
        end = from_microseconds(self.last.time_us + self.last.length_us)
        return end.astimezone(self.zone).date() > day

    def due(self, figures: Figures | None) -> float:
        """What the treasurer collects."""
        if self.trades:
            return (figures or {}).get("due_to_community") or 0.0
        return -self.rules.sign * ((figures or {}).get("payoff") or 0.0)

    def discrepancies(self) -> list[Discrepancy]:
        """Those that no revision has replaced."""
        versions = {tick: record.heading.version for tick, record in self.newest.items()}
        return [
            one for one in self.store.state.discrepancies if versions.get(one.tick) == one.version
        ]

    def proofs(self) -> list[Path]:
        """Those that the peer has made, unless these receipts are a copy or of an old history."""
        return sorted(self.path.parent.glob(PROOF_FILES)) if self.path.name == FILE_NAME else []

    def caveats(self) -> Iterator[str]:
        """What these receipts do not show, a sentence each."""
        yield (
            f"The receipts end with {self.tick_name(self.last)}, and know of nothing that was "
            "settled or revised after the peer last fetched them."
        )
        if self.is_catching_up:
            yield "The peer had not caught up with the coordinator. Let it run, and ask again."
        own = [one.heading for one in self.newest.values() if one.figures is not None]
        if inherited := [heading for heading in own if heading.inherited]:
            yield (
                f"From a format 1 ledger: {count(len(inherited), 'tick')}, up to "
                f"{self.tick_name(max(inherited, key=lambda one: one.time_us))}. They are covered "
                "from the migration on, and a change before that would not show."
            )
        if self.lost:
            yield (
                f"The coordinator gave no lines for {count(len(self.lost), 'settlement')}, since "
                "its ledger has changed under them. They count for nothing here."
            )
        times_us = [heading.time_us for heading in own]
        first_us, last_us = min(times_us, default=0), max(times_us, default=0)
        if absent := sum(
            one.figures is None and one.place not in self.lost
            for one in self.newest.values()
            if first_us < one.heading.time_us < last_us
        ):
            yield f"The coordinator says that you were no member in {count(absent, 'tick')}."
        if former := [name for name in self._names_used if name != self.member]:
            yield f"Some lines are for {listed(former)}, which the coordinator says that you were."


@contextmanager
def open_history(receipts: Path) -> Iterator[History]:
    """From a peer's folder, or a file of receipts. It is safe while the peer runs."""
    path = receipts if receipts.is_file() else receipts / FILE_NAME
    if not path.is_file():
        raise InputError(f"{receipts}: there are no receipts here; give a peer's --receipts")
    advice = "Stop the peer, move the file away and start it again, and it fetches them anew"
    try:
        db = connect_to_read(path)
    except sqlite3.DatabaseError as error:
        raise InputError(f"{path}: cannot read these receipts: {error}") from None
    with closing(db):
        try:
            history = History(ReceiptStore(db, path))
        except (sqlite3.DatabaseError, MalformedError) as error:
            raise InputError(f"{path}: the receipts are damaged: {error}. {advice}") from None
        yield history
