"""`fairtick proof`: check a member's proof. It needs no secret, no receipts and no coordinator."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from pathlib import Path

from ...coordinator.ledger.records import from_microseconds, iso_time
from ...protocol.receipts.entries import TickHeading, open_receipt
from ...protocol.receipts.merkle import is_included
from ...protocol.receipts.proofs import FORK_MEANING, ProofFile, fork_holds, is_genuine, read_proof
from ...protocol.text import printable
from ...protocol.wire.packing import MalformedError


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="PROOF.json", type=Path, help="from a peer, or `verify`")


def run(options: Namespace) -> int:
    try:
        lines = list(_shown(read_proof(options.file)))
    except MalformedError as error:
        print(printable(f"{options.file} proves nothing: {error}."))
        return 1
    for line in lines:
        print(printable(line))
    return 0


def _shown(proof: ProofFile) -> Iterator[str]:
    keys: list[bytes] = []
    if fork := proof.fork:
        if not fork_holds(fork):
            raise MalformedError("its two heads are not both signed, or do not conflict")
        keys += [fork.shorter.key, fork.longer.key]
        yield (
            f"Two histories were signed, of sizes {fork.shorter.size:,} and {fork.longer.size:,}, "
            f"and neither begins with the other. {FORK_MEANING}"
        )
    if proof.receipts:
        if not (head := proof.head) or not is_genuine(head):
            raise MalformedError("its head is not signed")
        keys.append(head.key)
        yield "These lines were signed. Hold them against the ledger's `fairtick export`:"
        for one in proof.receipts:
            if not is_included(one.receipt.entry, one.place, head.size, head.root, one.path):
                raise MalformedError(f"entry {one.place} is not in the signed log")
            entry, lines = open_receipt(one.receipt)
            what = f"entry {one.place}"
            if isinstance(heading := entry.heading, TickHeading):
                time = iso_time(from_microseconds(heading.time_us))
                what = (
                    f"tick {heading.tick} ({time}), revision {heading.revision}, {heading.status}"
                )
            elif heading:
                what = f"the invoices of {heading.period}"
            for line in lines:
                figures = (f"{name} {x:.9g}" for name, x in line.figures.items() if x is not None)
                yield f"  {what}, {line.member}: {', '.join(figures) or 'nothing'}"
            if not lines:
                yield f"  {what}: no line is shown"
    if not keys:
        raise MalformedError("it is empty")
    yield from (f"Signed with the key {key.hex()}" for key in dict.fromkeys(keys))
    yield (
        "Anybody can make a key, so this holds against the operator only if each is the "
        "coordinator's. `fairtick verify` shows any other member the key of its own receipts."
    )
