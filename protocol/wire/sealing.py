"""Frames between two members that whoever carries them can neither read nor alter.

X25519 on the two CURVE keys gives a shared secret. HKDF makes from it a key for one direction and
one session, and ChaCha20-Poly1305 seals each frame under that key with a counter as its nonce.
The sender draws the session at random, so no nonce meets a key twice, even after a restart.
"""

import secrets

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from .keys import KeyPair

_SESSION_BYTES, _NONCE_BYTES = 16, 12
_HEAD_BYTES = _SESSION_BYTES + _NONCE_BYTES
_SESSIONS_KEPT = 16


class Seal:
    """Our end of the frames to and from one other key."""

    def __init__(self, ours: KeyPair, theirs: str) -> None:
        """A `ValueError` if `theirs` is one of the few keys that share no secret."""
        self._ours, self._theirs = bytes.fromhex(ours.public), bytes.fromhex(theirs)
        private = X25519PrivateKey.from_private_bytes(bytes.fromhex(ours.secret))
        self._shared = private.exchange(X25519PublicKey.from_public_bytes(self._theirs))
        self._session = secrets.token_bytes(_SESSION_BYTES)
        self._sealer = self._cipher(self._session, self._ours, self._theirs)
        self._sealed = 0
        self._heard: dict[bytes, tuple[ChaCha20Poly1305, bytes]] = {}
        """Their sessions, each with its last nonce."""

    def seal(self, data: bytes) -> bytes:
        self._sealed += 1
        nonce = self._sealed.to_bytes(_NONCE_BYTES, "big")
        return self._session + nonce + self._sealer.encrypt(nonce, data, None)

    def open(self, sealed: bytes) -> bytes | None:
        """None if they did not seal this for us, or if a later frame has been opened."""
        session, nonce = sealed[:_SESSION_BYTES], sealed[_SESSION_BYTES:_HEAD_BYTES]
        known = self._heard.get(session)
        cipher, last = known or (self._cipher(session, self._theirs, self._ours), b"")
        if len(nonce) < _NONCE_BYTES or nonce <= last:
            return None
        try:
            data = cipher.decrypt(nonce, sealed[_HEAD_BYTES:], None)
        except InvalidTag:
            return None
        self._heard[session] = cipher, nonce
        if len(self._heard) > _SESSIONS_KEPT:
            del self._heard[next(iter(self._heard))]
        return data

    def _cipher(self, session: bytes, sender: bytes, receiver: bytes) -> ChaCha20Poly1305:
        info = b"fairtick relay\0" + sender + receiver
        return ChaCha20Poly1305(HKDF(SHA256(), 32, salt=session, info=info).derive(self._shared))
