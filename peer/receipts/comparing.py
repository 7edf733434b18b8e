"""Neighbours compare heads, so that the coordinator cannot show them two histories.

A peer holds every entry up to its own head, so it can judge any head that is no longer, with no
help from the coordinator. Of two neighbours, the one with the longer log does that, and sends the
other the proof.
"""

import logging
import math
from collections.abc import Container

from ...protocol.receipts.proofs import (
    FORK_MEANING,
    ProofFile,
    fork_between,
    fork_holds,
    write_proof,
)
from ...protocol.text import printable
from ...protocol.wire.messages import Send
from ...protocol.wire.receipts import Fork, HeldHead
from .store import PROOF_FILES, ReceiptStore

log = logging.getLogger(__name__)

# The pause between rounds doubles up to this.
_MOST_BEATS = 32
# A neighbour that never answers keeps no receipts, or is of the first release and counts these
# as faults. If it takes up receipts later, it speaks first.
_MOST_UNANSWERED = 3


class HeadComparer:
    def __init__(self, store: ReceiptStore) -> None:
        self.keepers: tuple[str, ...] = ()
        """Whom the coordinator suggests. Neighbours in jobs are asked too, whatever it says."""
        self._store = store
        self._unanswered: dict[str, int] = {}
        self._heard: dict[str, HeldHead] = {}
        self._owed: dict[str, Fork | None] = {}
        self._strange: set[str] = set()
        self._judge_at_s = self._round_at_s = -math.inf
        self._pause_beats = 1

    def meet(self, neighbour: str) -> None:
        self._unanswered.setdefault(neighbour, 0)

    def hear(self, neighbour: str, held: HeldHead) -> None:
        self._heard[neighbour], self._unanswered[neighbour] = held, 0

    def poll(self, now_s: float, beat_s: float, busy: Container[str]) -> list[Send]:
        """Nothing goes to those who are `busy`: the first release drops a whole frame that holds
        a message which it does not know."""
        head = self._store.state.head
        if head is None:
            return []
        if self._heard and now_s >= self._judge_at_s:
            heard, self._heard, self._judge_at_s = self._heard, {}, now_s + beat_s
            for neighbour, held in heard.items():
                self._judge(neighbour, held)
        if now_s >= self._round_at_s:
            self._round_at_s = now_s + self._pause_beats * beat_s
            self._pause_beats = min(2 * self._pause_beats, _MOST_BEATS)
            willing = (name for name, tries in self._unanswered.items() if tries < _MOST_UNANSWERED)
            self._owed = dict.fromkeys((*self.keepers, *willing)) | self._owed
        sends: list[Send] = []
        for name in [name for name in self._owed if name not in busy]:
            sends.append((name, HeldHead(head, self._owed.pop(name))))
            if name in self._unanswered:
                self._unanswered[name] += 1
        return sends

    def _judge(self, neighbour: str, held: HeldHead) -> None:
        store, ours = self._store, self._store.state.head
        assert ours
        tree, keys = store.tree(), store.state.keys.values()
        if held.head.size <= ours.size:
            fork, theirs = fork_between(held.head, ours, tree), held.head
        elif (fork := held.fork) and fork.shorter.size <= ours.size:
            is_about_us = tree.root(fork.shorter.size) == fork.shorter.root
            fork, theirs = fork if is_about_us else None, fork.longer
        else:
            fork, theirs = None, held.head
        if theirs.key not in keys and (fork or theirs.size > ours.size):
            self._note_strange_key(neighbour, theirs.key)
        # Anything less than a proof under the coordinator's key may be the neighbour's invention.
        if not (fork and theirs.key in keys and fork.shorter.key in keys and fork_holds(fork)):
            return
        if theirs is fork.shorter and theirs.size < ours.size:
            self._owed[neighbour] = fork
        if neighbour in store.state.forked or store.once_held(theirs):
            return
        write_proof(path := store.file_for(PROOF_FILES, theirs), ProofFile(1, fork))
        store.update(forked=(*store.state.forked, neighbour))
        log.warning(
            "The coordinator has signed one history for %s and another for this peer. %s The "
            "proof is %s.",
            *(printable(neighbour), FORK_MEANING, printable(str(path))),
        )

    def _note_strange_key(self, neighbour: str, key: bytes) -> None:
        if neighbour not in self._strange:
            self._strange.add(neighbour)
            log.warning(
                "%s holds receipts under the key %s, which the coordinator has never used here, so "
                "they cannot be compared. Unless that key has just changed, one of them is lying.",
                *(printable(neighbour), key.hex()),
            )
