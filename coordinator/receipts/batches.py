"""Answering a request for receipts: hashing new entries, and proving one member's lines."""

import logging
from collections import OrderedDict

from ...protocol.receipts.entries import encode_leaf, read_entry
from ...protocol.receipts.proofs import sign_head
from ...protocol.text import printable
from ...protocol.wire.packing import MalformedError
from ...protocol.wire.receipts import LogHead, Receipt, ReceiptBatch, ReceiptRequest
from ...protocol.wire.signing import Signer
from ..ledger.writer import LedgerWriter
from .lines import EntrySource, LineReader, LineTree

log = logging.getLogger(__name__)

# Work is counted in lines hashed. Reading an entry's rows, or giving one receipt, costs these.
_ENTRY_WORK, _RECEIPT_WORK = 30, 3
# Members mostly want the same few entries. The newest of those are kept whatever their size.
_WORK_KEPT, _ENTRIES_KEPT = 20_000, 4


class BatchMaker:
    def __init__(self, ledger: LedgerWriter, signer: Signer) -> None:
        self.work_left = 0
        """The caller sets it. A batch is cut short when it runs out."""
        self._ledger, self._signer = ledger, signer
        self._reader = LineReader(ledger)
        # Once stored it outlives the key. Derived, it also comes back after a restore from before.
        self._secret = ledger.log.secret() or signer.derive("log secret")
        self._kept: OrderedDict[int, tuple[bytes, LineTree | None]] = OrderedDict()
        self._kept_work = 0
        self._faults = 0
        tree = ledger.log.tree()
        self.head = sign_head(signer, tree.size, tree.root())
        """Of all the entries that have been hashed."""

    def answer(self, names: tuple[str, ...], request: ReceiptRequest) -> ReceiptBatch | None:
        """None if the work ran out first. Commit the ledger before the batch is sent."""
        size = self._ledger.log.size()
        start = min(request.start, size)
        end = min(start + request.most, size)
        self._hash_up_to(end)
        if self.head.size < min(start + 1, end):
            return None
        receipts: list[Receipt] = []
        for place in range(start, min(end, self.head.size)):
            # What is in memory is cheap, and a fuller batch saves the member a write.
            if receipts and self.work_left <= 0 and place not in self._kept:
                break
            entry, lines = self._entry(place)
            receipts.append(Receipt(entry, lines.proofs(names) if lines else (), lines is None))
            self.work_left -= _RECEIPT_WORK
        self.work_left -= _ENTRY_WORK
        head = self._head_at(start + len(receipts))
        return ReceiptBatch(request.start, head, size, tuple(receipts))

    def _hash_up_to(self, end: int) -> None:
        if end <= self.head.size or self.work_left <= 0:
            return
        tree, rows = self._ledger.log.tree(), []
        while tree.size < end and self.work_left > 0:
            place = tree.size
            source = self._read(place)
            if source.problem or not source.heading:
                self._complain(place, source.problem or "its rows are gone")
            lines = LineTree(source, self._secret)
            entry = encode_leaf(lines.entry)
            rows.append((place, entry, tree.append(entry)))
            self._keep(place, entry, None if source.problem else lines)
        self.head = sign_head(self._signer, tree.size, tree.root())
        self._ledger.add_log_entries(rows, self._secret, self.head)

    def _entry(self, place: int) -> tuple[bytes, LineTree | None]:
        if place not in self._kept:
            entry, source = self._ledger.log.entry(place), self._read(place)
            lines = LineTree(source, self._secret)
            try:
                is_same = read_entry(entry).root == lines.entry.root
            except MalformedError:
                is_same = False
            if not is_same:
                self._complain(place, "its rows have changed since it was signed")
            self._keep(place, entry, lines if is_same and not source.problem else None)
        return self._kept[place]

    def _read(self, place: int) -> EntrySource:
        source = self._reader.read(self._ledger.log.place(place))
        self.work_left -= _ENTRY_WORK + len(source.lines)
        return source

    def _keep(self, place: int, entry: bytes, lines: LineTree | None) -> None:
        self._kept[place] = entry, lines
        self._kept_work += _work_of(lines)
        while self._kept_work > _WORK_KEPT and len(self._kept) > _ENTRIES_KEPT:
            self._kept_work -= _work_of(self._kept.popitem(last=False)[1][1])

    def _head_at(self, size: int) -> LogHead:
        if size == self.head.size:
            return self.head
        return sign_head(self._signer, size, self._ledger.log.tree().root(size))

    def _complain(self, place: int, problem: str) -> None:
        self._faults += 1
        if self._faults.bit_count() == 1:  # Ever more rarely.
            log.error(
                "Members get no full receipt for entry %d of the log: %s. Run `fairtick audit`.",
                place,
                printable(problem),
            )


def _work_of(lines: LineTree | None) -> int:
    return _ENTRY_WORK + (lines.entry.lines if lines else 0)
