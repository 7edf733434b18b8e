"""CURVE keys, written as 64 hex digits so that no shell or config format needs them quoted."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path

import zmq
from zmq.utils import z85

from ..errors import InputError
from .signing import Signer

_KEY = re.compile(r"[0-9a-fA-F]{64}")
# A secret never looks like a public key, so that it cannot be pasted or sent as one by mistake.
_SECRET_PREFIX = "fairtick-secret-key:"


@dataclass(frozen=True)
class KeyPair:
    public: str
    secret: str = field(repr=False)

    @staticmethod
    def generate() -> "KeyPair":
        public, secret = zmq.curve_keypair()
        return KeyPair(z85.decode(public).hex(), z85.decode(secret).hex())

    @staticmethod
    def from_secret(secret: str) -> "KeyPair":
        public = zmq.curve_public(z85.encode(bytes.fromhex(secret)))
        return KeyPair(z85.decode(public).hex(), secret)

    @staticmethod
    def load(path: Path) -> "KeyPair":
        try:
            with path.open(encoding="utf-8-sig", errors="replace") as file:
                text = file.read(1_000).strip()
        except OSError as error:
            raise InputError(f"{path}: cannot read the key: {error.strerror}") from None
        secret = text.removeprefix(_SECRET_PREFIX)
        if secret == text or not _KEY.fullmatch(secret):
            what = "a public key" if _KEY.fullmatch(text) else "not a key"
            raise InputError(f"{path}: this is {what}; give the secret file of `fairtick keys`")
        return KeyPair.from_secret(secret)

    def signer(self) -> Signer:
        return Signer(bytes.fromhex(self.secret))

    def file_text(self) -> str:
        return f"{_SECRET_PREFIX}{self.secret}\n"

    def save(self, path: Path) -> None:
        """Write the secret for its owner's eyes alone. A key is never overwritten."""
        try:
            descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
        except OSError as error:
            raise InputError(f"{path}: cannot write the key: {error.strerror}") from None
        with os.fdopen(descriptor, "w") as file:
            file.write(self.file_text())


def public_key(text: str, place: str) -> str:
    """Check a public key that a user gave at `place`."""
    if text.strip().startswith(_SECRET_PREFIX):
        raise InputError(f"{place}: this is a secret key, and is secret no more; make a new pair")
    if not _KEY.fullmatch(text.strip()):
        raise InputError(f"{place}: a public key is 64 hex digits, as `fairtick keys` prints it")
    return text.strip().lower()
