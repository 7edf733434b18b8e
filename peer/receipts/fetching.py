"""A peer's conversation with the coordinator about the log.

The peer appends each batch to its own tree, and keeps it only if that gives the root which the
coordinator signed. If it does not, the peer asks for heads of sizes that it holds. One that
differs is proof of a rewritten past, and halving finds where the two histories part. The old one
is kept in a file of its own, and the peer carries on with the new.

Each request answers a notice or a batch. If either is lost, the next heartbeat brings a notice.
"""

import logging
from dataclasses import dataclass

from msgspec.structs import replace

from ...protocol.errors import InputError
from ...protocol.receipts.entries import LogEntry, MemberLine, TickHeading, open_receipt
from ...protocol.receipts.proofs import (
    FORK_MEANING,
    ProofFile,
    fork_between,
    fork_holds,
    is_genuine,
    write_proof,
)
from ...protocol.text import printable
from ...protocol.wire.packing import MalformedError
from ...protocol.wire.receipts import MAX_RECEIPTS, LogHead, LogNotice, ReceiptBatch, ReceiptRequest
from .earnings import Earnings
from .store import EARLIER_FILES, PROOF_FILES, ReceiptRow, ReceiptStore
from .witness import Witness

log = logging.getLogger(__name__)

_MOST_KEPT = 100
_Opened = list[tuple[LogEntry, list[MemberLine]]]


@dataclass
class _Search:
    differs_at: int
    agrees: LogHead | None = None

    @property
    def agrees_at(self) -> int:
        return self.agrees.size if self.agrees else 0


class Fetcher:
    def __init__(
        self,
        store: ReceiptStore,
        member: str,
        coordinator_key: str,
        earnings: Earnings,
        witness: Witness,
    ) -> None:
        self._store, self._member, self._earnings = store, member, earnings
        self._coordinator_key, self._witness = coordinator_key, witness
        self._search: _Search | None = None
        self._reached: tuple[int, bytes] | None = None
        """The end of the coordinator's log, as last seen."""
        self._is_named = False
        self._warned: set[str] = set()

    @property
    def is_searching(self) -> bool:
        return self._search is not None

    def take_notice(self, notice: LogNotice) -> ReceiptRequest | None:
        self._follow_names(notice.formerly)
        is_news = (notice.size, notice.root) != self._reached
        has_work = self._search or self._store.state.refill is not None
        return self._next_request() if is_news or has_work or notice.ending else None

    def take_batch(self, batch: ReceiptBatch) -> ReceiptRequest | None:
        store, head = self._store, batch.head
        start = head.size - len(batch.receipts)
        if not self._is_named or start < 0 or (head.size > store.size and start != store.size):
            return None  # It answers a request that was made twice, or before a restart.
        try:
            opened = self._open(batch)
        except MalformedError as error:
            self._warn(f"Refused the coordinator's receipts: {error}.")
            return None
        if head.size > store.size:
            return self._extend(batch, opened)
        if self._differs(head) or self._search:
            return self._narrow(head)
        if start == store.state.refill and batch.receipts:
            return self._refill(batch, opened)
        if head.size == batch.size and batch.start == store.size:
            self._note_end(head)
        return None

    def _next_request(self) -> ReceiptRequest:
        if search := self._search:
            return ReceiptRequest((search.agrees_at + search.differs_at) // 2, most=0)
        size, refill = self._store.size, self._store.state.refill
        if refill is None:
            return ReceiptRequest(size)
        return ReceiptRequest(refill, min(size - refill, MAX_RECEIPTS))

    def _follow_names(self, formerly: tuple[str, ...]) -> None:
        store, names = self._store, {self._member, *formerly}
        known = {store.state.member, *store.state.formerly}
        if store.size and not names & known:
            raise InputError(
                f"{store.path}: these are the receipts of {store.state.member!r}; give "
                f"{self._member!r} a folder of its own"
            )
        # Two members may have been made one, and the other's lines were never sent here.
        refill = 0 if store.size and names - known else store.state.refill
        earlier = (names | known if store.size else names) - {self._member}
        store.update(member=self._member, formerly=tuple(sorted(earlier)), refill=refill)
        self._is_named = True

    def _open(self, batch: ReceiptBatch) -> _Opened:
        state, key = self._store.state, batch.head.key
        if batch.head != state.head and not is_genuine(batch.head):
            raise MalformedError("the signature on their head is false")
        # One follows from the other. With a fresh key for each head, nothing could be proved.
        if state.keys.get(self._coordinator_key, key) != key:
            raise MalformedError("its signing key has changed, though its own key has not")
        opened = [open_receipt(receipt) for receipt in batch.receipts]
        names = (state.member, *state.formerly)
        if any(line.member not in names for _, lines in opened for line in lines):
            raise MalformedError("a line is another member's")
        return opened

    def _learn_key(self, head: LogHead) -> None:
        keys = self._store.state.keys
        if self._coordinator_key not in keys:
            self._store.update(keys=keys | {self._coordinator_key: head.key})
            word = "now signs" if keys else "signs"
            log.info("The coordinator %s receipts with the key %s", word, head.key.hex())

    def _extend(self, batch: ReceiptBatch, opened: _Opened) -> ReceiptRequest | None:
        store, head = self._store, batch.head
        if self._search:
            return None
        tree = store.tree()
        rows: list[ReceiptRow] = [
            (tree.size, _tick_of(entry), receipt, tree.append(receipt.entry))
            for receipt, (entry, _) in zip(batch.receipts, opened, strict=True)
        ]
        if tree.root() != head.root:
            self._warn("The coordinator's log does not go on from the receipts that are kept here.")
            return ReceiptRequest(store.size, most=0)
        if any(receipt.lost for receipt in batch.receipts):
            self._warn("The coordinator cannot give some lines: its ledger has changed under them.")
        self._learn_key(head)
        ticks = {tick for _, tick, _, _ in rows if tick is not None}
        before = {tick: open_receipt(one)[1] for tick in ticks if (one := store.newest_of(tick))}
        odd = (*store.state.discrepancies, *self._witness.discrepancies(opened))[-_MOST_KEPT:]
        store.update(rows, head=head, log_size=max(head.size, batch.size), discrepancies=odd)
        self._earnings.add(opened, before)
        if head.size < batch.size:
            return self._next_request()
        self._reached = head.size, head.root
        return None

    def _refill(self, batch: ReceiptBatch, opened: _Opened) -> ReceiptRequest | None:
        store, end = self._store, batch.head.size
        tree, rows = store.tree(end - len(batch.receipts)), []
        for receipt, (entry, _) in zip(batch.receipts, opened, strict=True):
            held = store.receipt(place := tree.size)
            if receipt.entry != held.entry:
                self._warn("Refused the coordinator's receipts: they are not those of its head.")
                return None
            # A line that was once given is never taken back.
            lines = {line.index: line for line in (*receipt.lines, *held.lines)}
            both = replace(receipt, lines=tuple(lines.values()), lost=held.lost and receipt.lost)
            rows.append((place, _tick_of(entry), both, tree.append(receipt.entry)))
        store.update(rows, refill=end if end < store.size else None)
        return self._next_request()

    def _note_end(self, head: LogHead) -> None:
        store = self._store
        self._reached = head.size, head.root
        self._learn_key(head)
        if head.size == store.size:
            store.update(head=head if head.size else None, log_size=head.size)
            return
        if store.state.log_size >= store.size:
            log.warning(
                "The coordinator's log has %d entries, though it has signed %d. %s The receipts "
                "are kept.",
                *(head.size, store.size, FORK_MEANING),
            )
        store.update(log_size=head.size)

    def _differs(self, head: LogHead) -> bool:
        """If it does, and that is news, the proof is kept and the search begins."""
        store, held = self._store, self._store.state.head
        fork = held and fork_between(head, held, store.tree())
        if not (held and fork):
            return False
        if not fork_holds(fork):
            raise MalformedError("its entries do not lead to its signed head")
        if self._search is None:
            self._learn_key(head)
            write_proof(path := store.file_for(PROOF_FILES, held), ProofFile(1, fork))
            log.warning(
                "The coordinator has rewritten the past that it signed. %s The proof is %s.",
                *(FORK_MEANING, printable(str(path))),
            )
            self._search = _Search(head.size)
        return True

    def _narrow(self, head: LogHead) -> ReceiptRequest | None:
        store, search = self._store, self._search
        assert search and store.state.head
        if not search.agrees_at < head.size <= search.differs_at:
            return None
        if head.size == search.differs_at or store.tree().root(head.size) != head.root:
            search.differs_at = head.size
        else:
            search.agrees = head
        if search.differs_at - search.agrees_at == 1:
            store.copy_to(path := store.file_for(EARLIER_FILES, store.state.head))
            refill = 0 if search.agrees and store.state.refill is not None else None
            store.update(head=search.agrees, refill=refill, log_size=search.differs_at, forked=())
            log.warning(
                "The two histories part at entry %d. The earlier receipts are kept as %s, and "
                "this peer carries on with the new ones. `fairtick verify` shows what changed.",
                *(search.agrees_at, printable(str(path))),
            )
            self._search = self._reached = None
        return self._next_request()

    def _warn(self, text: str) -> None:
        if text not in self._warned and len(self._warned) < 100:
            self._warned.add(text)
            log.warning("%s", printable(text))


def _tick_of(entry: LogEntry) -> int | None:
    return entry.heading.tick if isinstance(entry.heading, TickHeading) else None
