"""Our connection to a node that listens: which address to try, and when to try again.

Nothing here has a timer. All is looked into when there is a frame to send, and a node that lacks
an answer keeps sending.
"""

import contextlib
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import zmq

from .addresses import join_address
from .file_limit import room_for_sockets
from .keys import KeyPair
from .messages import COORDINATOR, Contact
from .monitors import Monitor
from .outbox import Payload
from .resolver import Resolver
from .sockets import MOST_UNREAD_FROM_COORDINATOR, MOST_UNREAD_FROM_MEMBER, client_socket
from .switchboard import Arrival, Switchboard, take

# Before the next attempt, when one has failed outright.
_FIRST_PAUSE_S, _LAST_PAUSE_S = 0.1, 1.0
# For a handshake, for an answer, and after a refusal.
_FIRST_PATIENCE_S, _LAST_PATIENCE_S = 3.0, 30.0
_UNANSWERED_FRAMES = 5


class Silence:
    """Whether our frames to a node go unanswered."""

    def __init__(self, *, always_answers: bool = False) -> None:
        self.patience_s = _FIRST_PATIENCE_S
        self._always_answers = always_answers
        self._unanswered = 0
        self._first_s = self._last_s = 0.0

    def end(self) -> None:
        self._unanswered = 0

    def lasts(self, now_s: float) -> bool:
        """Count one more frame."""
        # A neighbour owes no answer to the last frames of a tick.
        is_new_talk = now_s - self._last_s > self.patience_s and not self._always_answers
        if is_new_talk or not self._unanswered:
            self._unanswered, self._first_s = 0, now_s
        self._unanswered, self._last_s = self._unanswered + 1, now_s
        return self._unanswered >= _UNANSWERED_FRAMES and now_s - self._first_s > self.patience_s


class AddressOrder:
    """Which of a name's addresses to try next.

    The coordinator tells others to dial a peer where it sees it come from, so a peer must not
    drift to another family whenever the coordinator pauses. The address that worked is given up
    only if it fails once more after another has answered.
    """

    def __init__(self) -> None:
        self._worked = self._standby = ""
        self._attempts = 0

    def note_worked(self, address: str) -> None:
        self._worked, self._standby, self._attempts = address, "", 0

    def note_answered(self, address: str) -> None:
        self._standby = address

    def choose(self, addresses: Sequence[str]) -> tuple[str, bool]:
        """An address, and whether it is only to be probed."""
        attempt, self._attempts = self._attempts, self._attempts + 1
        others = [address for address in addresses if address != self._worked]
        others.sort(key=lambda address: (":" in address) != (":" in self._worked))
        if self._worked not in addresses:
            if not self._worked or (":" in others[0]) != (":" in self._worked):
                return others[attempt % len(others)], False
            self._worked = others.pop(0)  # The name has moved, so its family is what we keep to.
            attempt, self._attempts = 0, 1
        if attempt % 2 == 0 or not others:
            return self._worked, False
        standby, self._standby = self._standby, ""
        return (standby, False) if standby in others else (others[attempt // 2 % len(others)], True)


@dataclass
class _Call:
    """One attempt to connect, and the connection if it succeeds."""

    socket: zmq.Socket
    monitor: Monitor
    address: str
    is_probe: bool
    worked: bool = False


class Dialler:
    def __init__(
        self,
        contact: Contact,
        where: tuple[str, int],
        keys: KeyPair,
        switchboard: Switchboard,
        resolver: Resolver,
        on_arrival: Callable[[str, Arrival], None],
    ) -> None:
        self.silence = Silence(always_answers=contact.name == COORDINATOR)
        self.used_s = time.monotonic()
        self.handshake_failure: zmq.Event | None = None
        self._contact, (self._host, self._port), self._keys = contact, where, keys
        self._switchboard, self._resolver, self._on_arrival = switchboard, resolver, on_arrival
        self._order = AddressOrder()
        self._call: _Call | None = None
        self._dialled_s, self._pause_s = -math.inf, 0.0

    def connection(self) -> object:
        """Something that differs for each connection that the line has had."""
        if call := self._call:
            self._switchboard.monitors.update()
            return call.monitor.name, call.monitor.opened
        return None

    def send(self, data: Payload) -> bool:
        call = self._call
        if call is None or call.is_probe or not self._switchboard.send(call.socket, data):
            return False
        if not call.worked:
            call.worked, self._pause_s = True, _FIRST_PAUSE_S
            self._order.note_worked(call.address)
        return True

    def tend(self, *, sent: bool) -> None:
        """Dial if that is due. `sent` says whether the line took the last frame."""
        call, now_s = self._call, time.monotonic()
        self.used_s = now_s
        addresses = self._resolver.addresses(self._contact.name, self._host, in_doubt=not sent)
        if addresses and (call is None or self._is_over(call, sent, now_s)):
            self.hang_up()
            self._dial(*self._order.choose(addresses))

    def hang_up(self) -> None:
        if self._call:
            self._switchboard.discard(self._call.socket)
            self._call = None

    def _is_over(self, call: _Call, sent: bool, now_s: float) -> bool:
        silence, waited_s = self.silence, now_s - self._dialled_s
        if not sent:
            self._switchboard.monitors.update()
            if call.monitor.failure:
                self.handshake_failure, call.monitor.failure = call.monitor.failure, None
            if call.is_probe and self._switchboard.can_send(call.socket):
                self._order.note_answered(call.address)
                return True
            if call.monitor.ended and not call.monitor.refused:
                return waited_s > self._pause_s
        if call.worked:
            # Its answers may be waiting, if it was we who were busy.
            is_over = silence.lasts(now_s) and not self._switchboard.can_read(call.socket)
        else:
            is_over = waited_s > silence.patience_s and not self._switchboard.can_send(call.socket)
        if is_over:
            silence.patience_s = min(2 * silence.patience_s, _LAST_PATIENCE_S)
        return is_over

    def _dial(self, address: str, is_probe: bool) -> None:
        name, board = self._contact.name, self._switchboard

        def read() -> int:
            arrival = take(dealer, routed=False)
            self._on_arrival(name, arrival)
            return arrival.size

        with room_for_sockets():
            dealer = client_socket(board.context, self._keys, self._contact.key, address)
            board.watch(dealer, read)
            most = MOST_UNREAD_FROM_COORDINATOR if name == COORDINATOR else MOST_UNREAD_FROM_MEMBER
            self._call = _Call(dealer, board.monitor(dealer, most), address, is_probe)
        # While we compute, the heartbeat needs libzmq to reconnect. But a neighbour could then
        # fill one connection after another.
        if name != COORDINATOR:
            dealer.reconnect_ivl = -1
        self._dialled_s = time.monotonic()
        self._pause_s = min(max(2 * self._pause_s, _FIRST_PAUSE_S), _LAST_PAUSE_S)
        self.silence.end()
        with contextlib.suppress(zmq.ZMQError):  # An address that it cannot use is never reached.
            dealer.connect(f"tcp://{join_address(address, self._port)}")
