"""Frames to and from named nodes, over CURVE. Like a datagram, a frame may simply be lost.

A node listens on one ROUTER, and dials a DEALER to a node when it first has something for it.
Either kind of connection carries frames both ways, so a node that can only dial out is reached
over the connections that it made. A sender is known by its key, never by what it says.
"""

import asyncio
import contextlib
import socket
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import zmq
from zmq.utils.monitor import recv_monitor_message

from ..errors import InputError
from .addresses import join_address, split_address
from .endpoint import Frame
from .file_limit import room_for_sockets
from .keys import KeyPair
from .messages import COORDINATOR, Contact
from .sockets import answer_zap, client_socket, server_socket, zap_socket

# Plain integers: pyzmq's enums cost more than the calls that they go into.
_EVENTS, _POLLIN = int(zmq.EVENTS), int(zmq.POLLIN)
_NOW, _NOW_WITH_MORE = int(zmq.DONTWAIT), int(zmq.DONTWAIT | zmq.SNDMORE)
_HANDSHAKE_FAILURES = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
)

_FRAMES_AT_ONCE = 64
_FIRST_REDIAL_S, _LAST_REDIAL_S = 3.0, 30.0
_IDLE_S = 3_600.0


@dataclass
class _Connection:
    """A connection that we dialled."""

    contact: Contact
    socket: zmq.Socket
    redial_after_s: float
    sent_s: float
    unanswered_since_s: float | None = None
    monitor: zmq.Socket | None = None


class Links:
    def __init__(self, keys: KeyPair, listener: socket.socket | None) -> None:
        """Call this in a running event loop, and `admit` before giving way to it."""
        self.on_activity: Callable[[], None] = lambda: None
        self.on_stranger: Callable[[str], None] = lambda key: None
        self.hosts: dict[str, str] = {}
        """Where each node that dialled us came from."""
        self.dropped: Counter[str] = Counter()
        self.handshake_failure: zmq.Event | None = None
        """Why the coordinator last turned us away, if it did."""
        self._keys = keys
        self._loop = asyncio.get_running_loop()
        self._context = zmq.Context()
        self._context.set(zmq.MAX_SOCKETS, 16_384)
        self._contacts: dict[str, Contact] = {}
        self._names: dict[str, str] = {}
        self._lines: dict[str, _Connection] = {}
        self._routes: dict[str, bytes] = {}
        self._dials: Counter[str] = Counter()
        self._readers: dict[zmq.Socket, Callable[[zmq.Socket], Frame | None]] = {}
        # A socket's descriptor signals only a change, and any call on it may swallow the signal.
        self._unchecked: set[zmq.Socket] = set()
        self._router = None
        if listener is not None:
            with room_for_sockets():
                self._watch(zap_socket(self._context), self._read_zap)
                self._router = server_socket(self._context, keys, listener)
            self._watch(self._router, self._read_router)

    def admit(self, contacts: Iterable[Contact]) -> None:
        """From now on, deal with these nodes and no others."""
        known, self._contacts = self._contacts, {contact.name: contact for contact in contacts}
        self._names = {contact.key: name for name, contact in self._contacts.items()}
        for name, before in known.items():
            now = self._contacts.get(name)
            if now is None or now.key != before.key:
                self._routes.pop(name, None)
                self._hang_up(name)
            elif now.address != before.address:
                self._hang_up(name)

    def send(self, name: str, data: bytes) -> None:
        line = self._lines.get(name)
        delivered = line is not None and self._try(line.socket, data)
        if not delivered and self._router and name in self._routes:
            delivered = self._try(self._router, self._routes[name], _NOW_WITH_MORE)
            delivered = delivered and self._try(self._router, data)
        if line is not None:
            self._redial_if_deaf(line)
        elif not delivered and name in self._contacts:
            self.dial(name)

    def send_if_connected(self, name: str, data: bytes) -> None:
        """Send without dialling, and so without touching the event loop."""
        if line := self._lines.get(name):
            self._try(line.socket, data)

    def dial(self, name: str, redial_after_s: float = _FIRST_REDIAL_S) -> None:
        contact, now_s = self._contacts[name], self._loop.time()
        try:
            host, port = split_address(contact.address)
        except InputError:
            return  # It has given no address, and will dial us.
        for idle in [n for n, line in self._lines.items() if now_s - line.sent_s > _IDLE_S]:
            self._hang_up(idle)
        with room_for_sockets():
            dealer = client_socket(self._context, self._keys, contact.key, host)
        # A name may have an address of one family only, so every other attempt tries the other.
        self._dials[name] += 1
        dealer.ipv6 = dealer.ipv6 or self._dials[name] % 2 == 0
        line = self._lines[name] = _Connection(contact, dealer, redial_after_s, now_s)
        self._watch(dealer, lambda _: self._read_line(line))
        if name == COORDINATOR:
            with room_for_sockets():
                line.monitor = dealer.get_monitor_socket(_HANDSHAKE_FAILURES)
            self._watch(line.monitor, self._read_monitor)
        with contextlib.suppress(zmq.ZMQError):  # A host that cannot be a name is never reached.
            dealer.connect(f"tcp://{join_address(host, port)}")

    def receive(self) -> list[Frame]:
        """What has arrived, up to a bound that leaves other sockets and timers their turn."""
        frames = []
        for waiting in list(self._unchecked):
            for _ in range(_FRAMES_AT_ONCE):
                if not waiting.get(_EVENTS) & _POLLIN:  # pyright: ignore[reportOperatorIssue]
                    self._unchecked.remove(waiting)
                    break
                if frame := self._readers[waiting](waiting):
                    frames.append(frame)
        return frames

    def has_more(self) -> bool:
        self._unchecked = {s for s in self._unchecked if s.get(_EVENTS) & _POLLIN}  # pyright: ignore[reportOperatorIssue]
        return bool(self._unchecked)

    def close(self) -> None:
        for name in list(self._lines):
            self._hang_up(name)
        for watched in list(self._readers):
            self._close(watched)
        self._context.term()

    def _try(self, target: zmq.Socket, data: bytes, flags: int = _NOW) -> bool:
        self._unchecked.add(target)
        try:
            target.send(data, flags)
        except zmq.ZMQError:  # Not connected, or its queue is full.
            return False
        return True

    def _redial_if_deaf(self, line: _Connection) -> None:
        """ZeroMQ does not reconnect after a refusal, so we do when our frames go unanswered."""
        now_s = self._loop.time()
        if line.unanswered_since_s is None or now_s - line.sent_s > line.redial_after_s:
            line.unanswered_since_s = now_s
        line.sent_s = now_s
        if now_s - line.unanswered_since_s > line.redial_after_s:
            self._hang_up(line.contact.name)
            self.dial(line.contact.name, min(2 * line.redial_after_s, _LAST_REDIAL_S))

    def _read_router(self, router: zmq.Socket) -> Frame | None:
        route = router.recv(_NOW)
        body = router.recv(_NOW, copy=False)
        name = self._names.get(body.get("User-Id"))  # pyright: ignore[reportArgumentType]
        if self._discard_rest(router, body.more) or name is None:
            self.dropped["stranger" if name is None else "malformed"] += 1
            return None
        if self._routes.get(name) != route:
            self._routes[name] = route
            self.hosts[name] = str(body.get("Peer-Address"))  # pyright: ignore[reportArgumentType]
        if line := self._lines.get(name):
            line.unanswered_since_s = None
        return name, body.bytes

    def _read_line(self, line: _Connection) -> Frame | None:
        body = line.socket.recv(_NOW, copy=False)
        if self._discard_rest(line.socket, body.more):
            self.dropped["malformed"] += 1
            return None
        line.unanswered_since_s = None
        return line.contact.name, body.bytes

    def _read_zap(self, zap: zmq.Socket) -> None:
        if (refused_key := answer_zap(zap, self._names)) is not None:
            self.dropped["stranger"] += 1
            self.on_stranger(refused_key)

    def _read_monitor(self, monitor: zmq.Socket) -> None:
        self.handshake_failure = zmq.Event(recv_monitor_message(monitor)["event"])

    @staticmethod
    def _discard_rest(source: zmq.Socket, more: bool) -> bool:
        """Our messages have one part. Read past any others, and say if there were some."""
        had_more = more
        while more:
            more = source.recv(_NOW, copy=False).more
        return had_more

    def _watch(self, watched: zmq.Socket, reader: Callable[[zmq.Socket], Frame | None]) -> None:
        self._readers[watched] = reader
        self._unchecked.add(watched)
        self._loop.add_reader(watched.fileno(), self._signalled, watched)

    def _signalled(self, watched: zmq.Socket) -> None:
        self._unchecked.add(watched)
        self.on_activity()

    def _hang_up(self, name: str) -> None:
        if line := self._lines.pop(name, None):
            if line.monitor:
                line.socket.disable_monitor()
                self._close(line.monitor)
            self._close(line.socket)

    def _close(self, watched: zmq.Socket) -> None:
        self._loop.remove_reader(watched.fileno())
        self._unchecked.discard(watched)
        del self._readers[watched]
        watched.close(linger=0)
