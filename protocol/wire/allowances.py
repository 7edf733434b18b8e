"""How much of a node's attention each member may have.

A member earns one second of allowance every second, and spends it on frames, on bytes and on the
time that they take to decode. What it sends while it has none is dropped unread, and is charged
too, so a flooder is not heard again until it slows down.
"""

import math
import time

from .messages import COORDINATOR

_FRAMES_A_SECOND = 50_000
_BYTES_A_SECOND = 32 << 20
# Size alone would not do: a megabyte of small items takes a thousand times as long as a vector.
_SHARE_OF_TIME = 0.5
_MOST_SAVED_S, _MOST_OWED_S = 3.0, 1.0
_BARRED_S = 30.0
_CONNECTIONS_AT_ONCE, _BETWEEN_CONNECTIONS_S = 8, 2.0


class Allowances:
    def __init__(self) -> None:
        self._paid_up_s: dict[str, float] = {}
        """When each member will have earned all that it has spent."""
        self._barred_until_s: dict[str, float] = {}
        self._next_connection_s: dict[str, float] = {}

    def admits(self, sender: str, size: int) -> bool:
        """Charge for a frame, and say if it may be read."""
        admitted = self.has_some(sender)
        self._charge(sender, 1 / _FRAMES_A_SECOND + size / _BYTES_A_SECOND)
        return admitted

    def has_some(self, sender: str) -> bool:
        return self._paid_up_s.get(sender, -math.inf) <= time.monotonic()

    def charge_time(self, sender: str, spent_s: float) -> None:
        self._charge(sender, spent_s / _SHARE_OF_TIME)

    def admits_connection(self, sender: str) -> bool:
        now_s = time.monotonic()
        earliest_s = now_s - (_CONNECTIONS_AT_ONCE - 1) * _BETWEEN_CONNECTIONS_S
        due_s = max(self._next_connection_s.get(sender, -math.inf), earliest_s)
        if admitted := due_s <= now_s and not self.is_barred(sender):
            self._next_connection_s[sender] = due_s + _BETWEEN_CONNECTIONS_S
        return admitted

    def bar(self, sender: str) -> None:
        """Have no connection with it for a while."""
        if sender != COORDINATOR:
            self._barred_until_s[sender] = time.monotonic() + _BARRED_S

    def is_barred(self, sender: str) -> bool:
        return sender in self._barred_until_s and time.monotonic() < self._barred_until_s[sender]

    def _charge(self, sender: str, cost_s: float) -> None:
        # The coordinator's jobs are large, and it needs no flood to stop a market.
        if sender != COORDINATOR:
            now_s = time.monotonic()
            paid_up_s = max(self._paid_up_s.get(sender, -math.inf), now_s - _MOST_SAVED_S)
            self._paid_up_s[sender] = min(paid_up_s + cost_s, now_s + _MOST_OWED_S)
