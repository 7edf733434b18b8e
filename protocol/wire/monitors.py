"""What becomes of each socket's connections, from the events that libzmq reports."""

import itertools
import math
import threading
import time
from dataclasses import dataclass, field

import zmq
from zmq.utils.monitor import parse_monitor_message

_OPENED = zmq.EVENT_ACCEPTED | zmq.EVENT_CONNECTED
_ENDED = zmq.EVENT_DISCONNECTED | zmq.EVENT_CLOSED
_HANDSHAKE_FAILED = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
)
_EVENTS, _POLLIN = int(zmq.EVENTS), int(zmq.POLLIN)


@dataclass
class TcpStream:
    """One connection, and the `BacklogGuard`'s account of it. libzmq owns the descriptor."""

    descriptor: int
    most_bytes: int
    accepted_s: float
    """Infinite if we dialled."""
    received_bytes: int = 0
    held_bytes: int = 0
    sender: str | None = None
    is_cut: bool = False


@dataclass
class Monitor:
    """One socket, as of the last `Monitors.update`."""

    name: bytes
    most_bytes: int
    opened: int = 0
    """How many connections there have been."""
    ended: bool = False
    """The last connection, or the last attempt at one, is over."""
    refused: bool = False
    failure: zmq.Event | None = None
    """Why a handshake last failed."""
    streams: dict[int, TcpStream] = field(default_factory=dict)

    def note(self, event: zmq.Event, descriptor: int) -> None:
        if event & _OPENED:
            accepted_s = time.monotonic() if event == zmq.Event.ACCEPTED else math.inf
            self.streams[descriptor] = TcpStream(descriptor, self.most_bytes, accepted_s)
            self.opened, self.ended = self.opened + 1, False
        elif event & _ENDED:
            self.streams.pop(descriptor, None)
            self.ended = True
        else:
            self.failure, self.refused = event, event == zmq.Event.HANDSHAKE_FAILED_AUTH


class Monitors:
    """All on one socket, since each socket is an open file. Any thread may call these."""

    def __init__(self, context: zmq.Context) -> None:
        self._events = context.socket(zmq.ROUTER)
        self._events.rcvhwm = 0  # libzmq's I/O thread would wait for room.
        self._monitors: dict[bytes, Monitor] = {}
        self._numbers = itertools.count()
        self._lock = threading.Lock()

    def add(self, watched: zmq.Socket, most_bytes: int) -> Monitor:
        with self._lock:
            address = f"inproc://monitor-{next(self._numbers)}"
            monitor = Monitor(address.encode(), most_bytes)
            watched.monitor(address, _OPENED | _ENDED | _HANDSHAKE_FAILED)
            self._events.set(zmq.CONNECT_ROUTING_ID, monitor.name)
            self._events.connect(address)
            self._monitors[monitor.name] = monitor
        return monitor

    def remove(self, watched: zmq.Socket, monitor: Monitor) -> None:
        with self._lock:
            watched.disable_monitor()
            del self._monitors[monitor.name]

    def update(self) -> None:
        with self._lock:
            while self._events.get(_EVENTS) & _POLLIN:  # pyright: ignore[reportOperatorIssue]
                name, *parts = self._events.recv_multipart()
                if monitor := self._monitors.get(name):
                    message = parse_monitor_message(parts)
                    monitor.note(zmq.Event(message["event"]), int(message["value"]))

    def streams(self) -> list[TcpStream]:
        """The open connections, each socket's oldest first."""
        self.update()
        with self._lock:
            return [s for monitor in self._monitors.values() for s in monitor.streams.values()]

    def close(self) -> None:
        self._events.close(linger=0)
