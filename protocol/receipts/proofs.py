"""Signed heads, and the proofs that anybody can check against them with no secret."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Literal

import msgspec

from ..errors import InputError
from ..text_file import read_text
from ..wire.receipts import Fork, HashPath, LogHead, Place, Receipt
from ..wire.signing import Signer, is_signed
from .merkle import MerkleTree, is_consistent

_PURPOSE = "log head"
FORK_MEANING = (
    "A ledger that is restored from a backup, or begun anew, shows this as well as one that was "
    "altered, so ask the operator why."
)


class ProvedReceipt(msgspec.Struct, frozen=True):
    place: Place
    receipt: Receipt
    path: HashPath
    """From its entry to the proof's head."""


class ProofFile(msgspec.Struct, frozen=True, omit_defaults=True):
    fairtick_proof: Literal[1]
    fork: Fork | None = None
    head: LogHead | None = None
    receipts: tuple[ProvedReceipt, ...] = ()


def sign_head(signer: Signer, size: int, root: bytes) -> LogHead:
    return LogHead(size, root, signer.key, signer.sign(_PURPOSE, size.to_bytes(8) + root))


def is_genuine(head: LogHead) -> bool:
    return is_signed(head.key, _PURPOSE, head.size.to_bytes(8) + head.root, head.signature)


def fork_between(shorter: LogHead, longer: LogHead, tree: MerkleTree) -> Fork | None:
    """None if the longer log, whose tree this is, begins with the shorter."""
    if not shorter.size or (root := tree.root(shorter.size)) == shorter.root:
        return None
    return Fork(shorter, longer, root, tree.consistency_path(shorter.size))


def fork_holds(fork: Fork) -> bool:
    shorter, longer = fork.shorter, fork.longer
    return (
        fork.root != shorter.root
        and is_consistent(shorter.size, fork.root, longer.size, longer.root, fork.path)
        and is_genuine(shorter)
        and is_genuine(longer)
    )


def write_proof(path: Path, proof: ProofFile) -> None:
    """Whole and synced, since what it proves may be replaced next."""
    draft = path.with_name(f".{path.name}")
    try:
        with draft.open("wb") as file:
            file.write(msgspec.json.format(msgspec.json.encode(proof)) + b"\n")
            file.flush()
            os.fsync(file.fileno())
        put_in_place(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def put_in_place(draft: Path, path: Path) -> None:
    """So that the new name outlasts a power cut, wherever a folder can be synced."""
    draft.replace(path)
    with suppress(OSError):
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def read_proof(path: Path) -> ProofFile:
    try:
        return msgspec.json.decode(read_text(path, 16 << 20), type=ProofFile)
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(
            f"{path}: this is not a proof as a peer or `fairtick verify` writes one ({error})"
        ) from None
