"""The messages about receipts. docs/receipts.md says when each is sent."""

from typing import Annotated

import msgspec

from .fields import Part, Tagged, Text
from .signing import Signature, SigningKey

RECEIPTS = "receipts"
"""The feature of keeping receipts. The coordinator speaks of them only to a peer that has it."""
MAX_RECEIPTS = 256

Place = Annotated[int, msgspec.Meta(ge=0, lt=2**62)]
Hash = Annotated[bytes, msgspec.Meta(max_length=32)]
HashPath = Annotated[tuple[Hash, ...], msgspec.Meta(max_length=64)]
Encoded = Annotated[bytes, msgspec.Meta(max_length=8_192)]
"""Kept as it came, since a hash covers these very bytes."""


class LogHead(Part, frozen=True, eq=True):
    """The coordinator's signed word that the log's first `size` entries have this root."""

    size: Place
    root: Hash
    key: SigningKey
    signature: Signature


class LineProof(Part, frozen=True, array_like=True):
    """A member's line, and the path from it to the root in its entry."""

    salt: Hash
    line: Encoded
    index: Place
    path: HashPath


class Receipt(Part, frozen=True, array_like=True):
    """One entry of the log, as one member gets it."""

    entry: Encoded
    lines: Annotated[tuple[LineProof, ...], msgspec.Meta(max_length=16)] = ()
    """None if it had no part. Several if it has since been made one member of several names."""
    lost: bool = False
    """The ledger no longer gives the lines that the entry was made from."""


class Fork(Part, frozen=True):
    """Two heads that cannot be of one log."""

    shorter: LogHead
    longer: LogHead
    root: Hash
    """What the longer log's root was at the shorter one's size."""
    path: HashPath
    """The consistency proof from that root to the longer head."""


class LogNotice(Tagged, frozen=True):
    """The coordinator's answer to a heartbeat."""

    size: Place
    root: Hash = b""
    """Empty until the newest entry has been hashed."""
    formerly: Annotated[tuple[Text, ...], msgspec.Meta(max_length=1_000)] = ()
    """The member's earlier names."""
    keepers: Annotated[tuple[Text, ...], msgspec.Meta(max_length=8)] = ()
    """Some others who keep receipts, with whom to compare heads."""
    ending: bool = False
    """The coordinator is about to exit, and waits to hear that the peer has everything."""


class ReceiptRequest(Tagged, frozen=True):
    start: Place
    most: Annotated[int, msgspec.Meta(ge=0, le=MAX_RECEIPTS)] = MAX_RECEIPTS
    """With 0, it asks only for the head of the first `start` entries."""


class ReceiptBatch(Tagged, frozen=True):
    start: Place
    """As in the request, even if the log is shorter than that."""
    head: LogHead
    """Of the log up to the last of these receipts."""
    size: Place
    """Of the whole log."""
    receipts: Annotated[tuple[Receipt, ...], msgspec.Meta(max_length=MAX_RECEIPTS)] = ()


class HeldHead(Tagged, frozen=True):
    """From a peer to a neighbour: the newest head that it holds."""

    head: LogHead
    fork: Fork | None = None
    """If the neighbour's own head does not fit it."""


ReceiptMessage = LogNotice | ReceiptRequest | ReceiptBatch | HeldHead
