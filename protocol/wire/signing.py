"""Ed25519 signatures. CURVE tells a node who spoke; a signature lets it show that to others.

A node's signing key is derived from its CURVE secret, so one key file serves for both.
"""

from typing import Annotated

import msgspec
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

SigningKey = Annotated[bytes, msgspec.Meta(max_length=32)]
"""The public half. Empty for a node of the first release, which has none."""
Signature = Annotated[bytes, msgspec.Meta(max_length=64)]


class Signer:
    def __init__(self, secret: bytes) -> None:
        self._secret = secret
        self._private = Ed25519PrivateKey.from_private_bytes(self.derive("signing key"))
        self.key = self._private.public_key().public_bytes_raw()

    def derive(self, purpose: str) -> bytes:
        """A secret of 32 bytes, from which neither the node's nor another purpose's follows."""
        return HKDF(SHA256(), 32, salt=None, info=_labelled(purpose, b"")).derive(self._secret)

    def sign(self, purpose: str, body: bytes) -> bytes:
        return self._private.sign(_labelled(purpose, body))


def is_signed(key: bytes, purpose: str, body: bytes, signature: bytes) -> bool:
    try:
        Ed25519PublicKey.from_public_bytes(key).verify(signature, _labelled(purpose, body))
    except (InvalidSignature, ValueError):
        return False
    return True


def _labelled(purpose: str, body: bytes) -> bytes:
    """So that what was signed for one purpose can never pass for another."""
    return b"fairtick " + purpose.encode() + b"\0" + body
