"""Frames between peers that have no connection, passed on by the coordinator.

On each new connection the coordinator sends `OFFER`, and the peer answers `ACCEPT`. A parcel is
`ACCEPT`'s byte, a public key and a sealed frame. The key is the receiver's on the way to the
coordinator, which puts the sender's in its place.

A first-release node reads the offer as a frame of no messages, and is never sent anything else.
"""

from collections.abc import Callable

from .keys import KeyPair
from .messages import COORDINATOR
from .outbox import Outbox, Payload
from .packing import pack
from .sealing import Seal

OFFER = pack((1, b"relay", COORDINATOR, ()))
# msgpack never uses this byte, so no other frame starts with it.
ACCEPT = b"\xc1"

_KEY_END = len(ACCEPT) + 32
# From one member to another. The frames are a quarter of a connection's queue, which leaves room
# for the coordinator's own.
_MOST_BYTES, _MOST_FRAMES = 4 << 20, 256
_MOST_BYTES_IN_ALL = 128 << 20


def key_on(parcel: bytes) -> str:
    return parcel[len(ACCEPT) : _KEY_END].hex()


class Parcels:
    """A peer's part: it wraps and unwraps them."""

    def __init__(self, keys: KeyPair) -> None:
        self._keys = keys
        self._seals: dict[str, Seal | None] = {}

    def wrap(self, receiver_key: str, data: bytes) -> bytes | None:
        seal = self._seal(receiver_key)
        return seal and ACCEPT + bytes.fromhex(receiver_key) + seal.seal(data)

    def unwrap(self, parcel: bytes) -> bytes | None:
        """Call this only if the key on it is a member's."""
        seal = self._seal(key_on(parcel))
        return seal and seal.open(parcel[_KEY_END:])

    def forget(self, key: str) -> None:
        self._seals.pop(key, None)

    def _seal(self, key: str) -> Seal | None:
        if key not in self._seals:
            try:
                self._seals[key] = Seal(self._keys, key)
            except ValueError:
                self._seals[key] = None
        return self._seals[key]


class Relay:
    """The coordinator's part. It has no queue but the receiver's connection."""

    def __init__(self) -> None:
        self._outbox = Outbox(_MOST_BYTES, _MOST_BYTES_IN_ALL, _MOST_FRAMES)

    def pass_on(self, sender_key: str, parcel: bytes, transmit: Callable[[Payload], bool]) -> bool:
        """False if too much is waiting already."""
        flow = sender_key, key_on(parcel)
        if has_room := self._outbox.has_room(flow, len(parcel)):
            readdressed = ACCEPT + bytes.fromhex(sender_key) + parcel[_KEY_END:]
            self._outbox.send(flow, readdressed, transmit)
        return has_room
