"""Frames: `[version, market, sender, [message, …]]` in msgpack."""

from collections.abc import Iterator, Sequence
from typing import Annotated, Any

import msgspec

from .messages import Message, Refusal
from .packing import MalformedError, pack, unpack, validate

VERSION = 1
# The largest honest message is a job with half a table of 20 players: 4 MiB.
MAX_FRAME_BYTES = 8 << 20
MAX_BATCH = 64


class _Frame(msgspec.Struct, array_like=True):
    version: int
    market: bytes
    sender: str
    messages: Annotated[list[Message], msgspec.Meta(max_length=MAX_BATCH)]


class OversizedError(MalformedError):
    cause = "oversized"


class VersionError(MalformedError):
    cause = "version"

    def __init__(self, theirs: int) -> None:
        super().__init__(f"it speaks protocol version {theirs}, and this release version {VERSION}")


class ClaimError(MalformedError):
    """A sound frame that is not ours to read. `claimed` is the sender's name for itself."""

    def __init__(self, claimed: str, reason: str) -> None:
        super().__init__(reason)
        self.claimed = claimed


class MarketError(ClaimError):
    cause = "market"


class ImpostorError(ClaimError):
    cause = "impostor"


def encode(market: bytes, sender: str, messages: Sequence[Message]) -> Iterator[bytes]:
    """The messages in order, in as few frames as the limits allow."""
    if len(messages) <= MAX_BATCH:
        frame = pack((VERSION, market, sender, messages))
        if len(frame) <= MAX_FRAME_BYTES or len(messages) == 1:
            yield frame
            return
    half = len(messages) // 2
    yield from encode(market, sender, messages[:half])
    yield from encode(market, sender, messages[half:])


def decode(market: bytes, sender: str, data: bytes) -> list[Message]:
    """Check a frame that came from `sender`'s key. Any fault in it is a `MalformedError`."""
    if len(data) > MAX_FRAME_BYTES:
        raise OversizedError(f"a frame of {len(data)} bytes")
    plain: Any = unpack(data)
    # The version comes first and is read alone, so that later versions may change the rest.
    if type(plain) is list and plain and type(plain[0]) is int and plain[0] != VERSION:
        raise VersionError(plain[0])
    frame = validate(plain, _Frame)
    if frame.sender != sender:
        reason = f"it calls itself {frame.sender[:200]!r}, but its key belongs to {sender!r}"
        raise ImpostorError(frame.sender, reason)
    if frame.market != market and not all(isinstance(m, Refusal) for m in frame.messages):
        raise MarketError(frame.sender, "the market's rules differ")
    return frame.messages
