"""The coordinator, wrapped so that it also hands out receipts.

It says how long the log is in answer to a heartbeat, and the peer asks for what it lacks. So
nothing is sent again on a timer, and a peer that keeps no receipts hears nothing of them. The work
is done in short turns between ticks; while ticks are open, there is one turn in each beat.
"""

import math
from collections import defaultdict

from ...protocol.wire.messages import Hello, Message, Send
from ...protocol.wire.receipts import RECEIPTS, LogNotice, ReceiptRequest
from ...protocol.wire.wrapper import Wrapper
from ..ticks.coordinator import Coordinator
from .batches import BatchMaker

# About ten milliseconds of work, and then as long for everything else.
_TURN_WORK, _REST_S = 1_500, 0.01
_SILENT_BEATS = 12
# Before it exits, the coordinator waits this long for some member to get further.
_PATIENT_BEATS = 40


class ReceiptIssuer(Wrapper):
    def __init__(self, coordinator: Coordinator) -> None:
        super().__init__(coordinator)
        self.ending = False
        """Set this once there is no more to settle, and exit when `all_served`."""
        self._coordinator, self._ledger = coordinator, coordinator.ledger
        self._beat_s = coordinator.machine.schedule.beat_s
        self._batches = BatchMaker(self._ledger, coordinator.signer)
        self._formerly: defaultdict[str, tuple[str, ...]] = defaultdict(tuple)
        for old, new in self._ledger.renames.items():
            self._formerly[new] += (old,)
        self._heard_s: dict[str, float] = {}
        """Of those who keep receipts."""
        self._ring: dict[str, tuple[str, ...]] = {}
        self._greeted: list[str] = []
        self._requests: dict[str, ReceiptRequest] = {}
        self._alike: list[str] = []
        """Those still to be served of some who asked from the same place."""
        self._holds: dict[str, int] = {}
        self._now_s = self._progress_s = self._turn_at_s = self._review_at_s = -math.inf
        self._was_busy = False

    @property
    def wake_at_s(self) -> float:
        return min(self._inner.wake_at_s, self._turn_at_s if self._requests else math.inf)

    @property
    def all_served(self) -> bool:
        if not self._heard_s or self._now_s - self._progress_s > _PATIENT_BEATS * self._beat_s:
            return True
        size = self._ledger.log.size()
        return all(self._holds.get(name, 0) >= size for name in self._heard_s)

    def receive(self, sender: str, message: Message, now_s: float) -> None:
        if isinstance(message, ReceiptRequest):
            self._requests[sender] = message
            if message.most:
                if message.start > self._holds.get(sender, 0):
                    self._progress_s = now_s
                self._holds[sender] = message.start
            return
        self._inner.receive(sender, message, now_s)
        if isinstance(message, Hello):
            if RECEIPTS in message.features:
                self._heard_s[sender] = now_s
                self._greeted.append(sender)
            else:
                self._forget(sender)

    def poll(self, now_s: float) -> list[Send]:
        sends = self._inner.poll(now_s)
        self._now_s = now_s
        if not self.ending:
            self._progress_s = now_s
        if self._heard_s or self._requests:
            self._review(now_s)
            sends += self._notices() + self._take_turn(now_s)
        return sends

    def _forget(self, name: str) -> None:
        """It may be back as the first release, which must be sent nothing that it cannot read."""
        self._heard_s.pop(name, None)
        self._requests.pop(name, None)

    def _review(self, now_s: float) -> None:
        if now_s < self._review_at_s:
            return
        self._review_at_s = now_s + self._beat_s
        for name, heard_s in list(self._heard_s.items()):
            if now_s - heard_s > _SILENT_BEATS * self._beat_s:
                self._forget(name)
        # A sealed market's peers learn no names but their neighbours', and compare with those.
        names = [] if self._ledger.is_ever_sealed else sorted(self._heard_s)
        self._ring = {
            name: tuple(sorted({names[at - 1], names[(at + 1) % len(names)]} - {name}))
            for at, name in enumerate(names)
        }

    def _notices(self) -> list[Send]:
        greeted, self._greeted = self._greeted, []
        if not greeted:
            return []
        size, head = self._ledger.log.size(), self._batches.head
        root = head.root if head.size == size else b""
        return [
            (
                name,
                LogNotice(size, root, self._formerly[name], self._ring.get(name, ()), self.ending),
            )
            for name in dict.fromkeys(greeted)
            if name in self._heard_s
        ]

    def _take_turn(self, now_s: float) -> list[Send]:
        is_busy = bool(self._coordinator.machine.open_count(live=True))
        if is_busy != self._was_busy:
            self._was_busy, self._turn_at_s = is_busy, now_s + (self._beat_s if is_busy else 0)
        if not self._requests or now_s < self._turn_at_s:
            return []
        sends: list[Send] = []
        self._batches.work_left = _TURN_WORK
        while self._requests and self._batches.work_left > 0:
            name = self._next_to_serve()
            if (request := self._requests.pop(name, None)) is None:
                continue
            if batch := self._batches.answer((name, *self._formerly[name]), request):
                sends.append((name, batch))
            else:
                self._requests[name], self._progress_s = request, now_s
        self._ledger.commit()  # A head that was sent must never be taken back by a crash.
        if is_busy or self._batches.work_left <= 0:
            self._turn_at_s = now_s + (self._beat_s if is_busy else 2 * _REST_S)
        return sends

    def _next_to_serve(self) -> str:
        """All who want the same entry in a row, or its lines would be hashed again for each."""
        if not self._alike:
            start = next(iter(self._requests.values())).start
            self._alike = [name for name, one in self._requests.items() if one.start == start][::-1]
        return self._alike.pop()
