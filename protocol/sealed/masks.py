"""Masks that two parties can both make, and nobody else.

X25519 gives two neighbours a secret. HKDF makes from it a key for one sum of one job, and the mask
is that key's ChaCha20 stream. One of the two adds it and the other subtracts it.
"""

from functools import lru_cache

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers import Cipher
from cryptography.hazmat.primitives.ciphers.algorithms import ChaCha20
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from ..wire.packing import pack
from ..wire.sealed import MOST_JOINED
from .figures import from_bytes

SECRET_BYTES = 32


class MaskKeys:
    """A peer's. They last until it restarts, and serve for nothing but masks."""

    def __init__(self, secret: bytes) -> None:
        """A `ValueError` if it has the wrong length."""
        self.secret = secret
        self._private = X25519PrivateKey.from_private_bytes(secret)
        self.key = self._private.public_key().public_bytes_raw()
        self._shared: dict[bytes, bytes] = {}

    def shared_with(self, key: bytes) -> bytes:
        if key not in self._shared:
            if len(self._shared) > MOST_JOINED:
                self._shared.clear()
            self._shared[key] = self._private.exchange(X25519PublicKey.from_public_bytes(key))
        return self._shared[key]


@lru_cache(maxsize=1 << 17)
def is_usable(key: bytes) -> bool:
    """A few keys share no secret with anybody, and would stop their neighbours' work."""
    try:
        _ANYBODY.exchange(X25519PublicKey.from_public_bytes(key))
    except ValueError:
        return False
    return True


def mask(secret: bytes, occasion: tuple[bytes | int, ...], size: int) -> int:
    """Of `size` bytes. No occasion comes twice, so each key makes one stream and needs no nonce."""
    key = HKDF(SHA256(), 32, salt=None, info=b"fairtick mask\0" + pack(occasion)).derive(secret)
    return from_bytes(Cipher(ChaCha20(key, bytes(16)), None).encryptor().update(bytes(size)))


_ANYBODY = X25519PrivateKey.from_private_bytes(bytes(SECRET_BYTES))
