"""What the log's leaves say.

The log has an entry for each settlement and each invoiced period. An entry holds the root of a
tree of its own, with a salted leaf for each member's line. Every member takes every entry, so none
can be hidden from it, and an entry says nothing of any one member.
"""

from datetime import date
from typing import Annotated, Literal

import msgspec

from ..rules import Kind
from ..sample import Finite
from ..wire.packing import MalformedError
from ..wire.receipts import Hash, Place, Receipt
from .merkle import HASH_BYTES, is_included

# From the year 100 to the year 9000, so that any zone can show it.
_Microseconds = Annotated[int, msgspec.Meta(ge=-59 * 10**15, le=221 * 10**15)]


class TickHeading(msgspec.Struct, frozen=True, array_like=True, tag="tick"):
    tick: Place
    revision: Place
    version: Place
    time_us: _Microseconds
    length_us: Annotated[int, msgspec.Meta(ge=0, le=10**16)]
    status: Literal["final", "provisional", "skipped"]
    inherited: bool
    """It was settled in a ledger of format 1, and entered the log only with the migration."""
    reason: str
    game: str
    kind: Kind
    timezone: str
    currency: str
    synthetic: bool


class InvoicesHeading(msgspec.Struct, frozen=True, array_like=True, tag="invoices"):
    period: str
    first_day: date
    last_day: date
    timezone: str
    seen: Place | None
    """How many entries the invoices were drawn from; None if a revision was being settled."""


class LogEntry(msgspec.Struct, frozen=True, array_like=True):
    heading: TickHeading | InvoicesHeading | None
    """None if the ledger was too damaged to say."""
    lines: Place
    root: Hash
    rows: Hash
    """A keyed hash of the ledger's rows behind it. Only the ledger has the key."""


class MemberLine(msgspec.Struct, frozen=True, array_like=True):
    member: str
    figures: dict[str, Finite | None]
    """One that is left out is 0. None needs a tariff that the market does not give."""


Figures = dict[str, float | None]

_ENTRY, _LINE = msgspec.msgpack.Decoder(LogEntry), msgspec.msgpack.Decoder(MemberLine)
encode_leaf = msgspec.msgpack.Encoder().encode


def read_entry(encoded: bytes) -> LogEntry:
    try:
        return _ENTRY.decode(encoded)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise MalformedError(f"an entry cannot be read: {error}") from None


def open_receipt(receipt: Receipt) -> tuple[LogEntry, list[MemberLine]]:
    """Its entry, and its lines, each of which is proved to be in that entry."""
    entry, lines = read_entry(receipt.entry), []
    for one in receipt.lines:
        included = is_included(one.salt + one.line, one.index, entry.lines, entry.root, one.path)
        if len(one.salt) != HASH_BYTES or not included:
            raise MalformedError("a line is not in its entry")
        try:
            lines.append(_LINE.decode(one.line))
        except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
            raise MalformedError(f"a line cannot be read: {error}") from None
    if len({line.member for line in lines}) < len(lines):
        raise MalformedError("an entry has two lines under one name")
    return entry, lines


def figures_of(lines: list[MemberLine]) -> Figures | None:
    """One member's lines in an entry, taken together. None if it has none."""
    total: Figures = {}
    for line in lines:
        for name, figure in line.figures.items():
            before = total.get(name, 0.0)
            total[name] = None if figure is None or before is None else before + figure
    return total if lines else None
