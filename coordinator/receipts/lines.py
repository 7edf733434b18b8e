"""From the ledger's rows to the members' lines in an entry of the log.

Lines are worked out again whenever a member catches up, so they must come out the same for ever:
under the names that the rows were written with, and whatever the processor.
"""

import hmac
import json
import math
from typing import NamedTuple

import msgspec
import numpy as np

from ...protocol.errors import InputError, RunError
from ...protocol.receipts.entries import (
    Figures,
    InvoicesHeading,
    LogEntry,
    MemberLine,
    TickHeading,
    encode_leaf,
)
from ...protocol.receipts.merkle import MerkleTree
from ...protocol.wire.packing import MalformedError
from ...protocol.wire.receipts import LineProof
from ..billing.accounts import Bookkeepers, Entries
from ..billing.invoices.record import Invoice, decode_closing
from ..ledger.log import LogPlace
from ..ledger.reader import Ledger
from ..ledger.records import to_microseconds
from ..ledger.samples import read_sample

GRAIN = 2.0**-30
"""Figures that are worked out are whole numbers of these, which hides a processor's last bits."""
_MAX_TEXT = 300
# What rows that were edited by hand can make of the code that reads them.
_UNREADABLE = (InputError, RunError, MalformedError, msgspec.DecodeError)
_UNREADABLE += (ValueError, TypeError, LookupError, OverflowError)


class EntrySource(NamedTuple):
    heading: TickHeading | InvoicesHeading | None
    lines: list[MemberLine]
    rows: bytes
    problem: str = ""
    """Why the ledger gives no bill for it. Any lines then hold the payoffs alone."""

    def rows_hash(self, secret: bytes) -> bytes:
        return hmac.digest(secret, b"rows" + self.rows, "sha256")


class LineReader:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._bookkeepers = Bookkeepers()
        self._terms = ledger.timezone, ledger.currency[:_MAX_TEXT], ledger.synthetic

    def read(self, place: LogPlace) -> EntrySource:
        try:
            if place.closing is not None:
                return self._closing(place.closing, place.seen)
            if place.tick is not None and place.revision is not None:
                return self._settlement(place.tick, place.revision, bool(place.inherited))
        except _UNREADABLE as error:
            return EntrySource(None, [], b"", f"its rows cannot be read ({error})")
        return EntrySource(None, [], b"")

    def _settlement(self, number: int, revision: int, inherited: bool) -> EntrySource:
        rows = self._ledger.log.settlement_rows(number, revision)
        if rows is None:
            return EntrySource(None, [], b"")
        tick, settlement = self._ledger.settled_as(number, revision)
        heading = TickHeading(
            number,
            revision,
            tick.version,
            to_microseconds(tick.time),
            tick.length_us or 0,
            settlement.status,
            inherited,
            tick.reason[:_MAX_TEXT],
            tick.rules.game[:_MAX_TEXT],
            tick.rules.kind,
            *self._terms,
        )
        problem = ""
        try:
            entries = self._bookkeepers.entries(tick, settlement)
        except RunError as error:
            assert tick.sample
            payoffs = [settlement.payoffs.get(name, math.nan) for name in tick.sample.players]
            entries, problem = {"payoff": np.array(payoffs, float)}, str(error)
        players = read_sample(rows[1]).players if entries else ()
        played = dict(zip(players, _by_player(entries), strict=True))
        lines = [MemberLine(name, played.get(name, {})) for name in json.loads(rows[0])]
        return EntrySource(heading, lines, encode_leaf(rows), problem)

    def _closing(self, number: int, seen: int | None) -> EntrySource:
        if not (record := self._ledger.log.closing_rows(number)):
            return EntrySource(None, [], b"")
        closing = decode_closing(record)
        lines = [MemberLine(one.member, _invoiced(one, closing.period)) for one in closing.invoices]
        heading = InvoicesHeading(
            closing.period, *closing.days, closing.usages[closing.period].zone, seen
        )
        return EntrySource(heading, lines, record.encode())


def _by_player(entries: Entries) -> list[Figures]:
    names = sorted(entries)
    columns = (
        entries[name] if name == "payoff" else np.round(entries[name] / GRAIN) * GRAIN
        for name in names
    )
    return [
        {"played": 1.0}
        | {name: x if math.isfinite(x) else None for name, x in zip(names, row, strict=True) if x}
        for row in zip(*(column.tolist() for column in columns), strict=True)
    ]


def _invoiced(invoice: Invoice, period: str) -> Figures:
    shares = [line for line in invoice.lines if line.kind == "share"]
    figures = {
        "number": invoice.number,
        "energy": sum(line.amount for line in shares if line.period == period),
        "adjustment": sum(line.amount for line in shares if line.period != period),
        "fees": invoice.net - sum(line.amount for line in shares),
        "vat": invoice.vat,
        "total": invoice.total,
    }
    return {name: float(figure) for name, figure in figures.items() if figure}


class LineTree:
    """The members' lines in one entry, salted and hashed. Half a bill is never signed."""

    def __init__(self, source: EntrySource, secret: bytes) -> None:
        rows = source.rows_hash(secret)
        lines = [] if source.problem else source.lines
        self._indices = {line.member: index for index, line in enumerate(lines)}
        self._leaves = [
            hmac.digest(secret, b"salt" + rows + line.member.encode(), "sha256") + encode_leaf(line)
            for line in lines
        ]
        self._tree = MerkleTree.of(self._leaves)
        self.entry = LogEntry(source.heading, len(self._leaves), self._tree.root(), rows)

    def proofs(self, names: tuple[str, ...]) -> tuple[LineProof, ...]:
        indices = sorted(self._indices[name] for name in names if name in self._indices)
        return tuple(
            LineProof(
                self._leaves[at][:32], self._leaves[at][32:], at, self._tree.inclusion_path(at)
            )
            for at in indices
        )
