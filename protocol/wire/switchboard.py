"""A node's ZeroMQ sockets in the event loop: which have something to read, and reading them."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass

import zmq

from .backlog import BacklogGuard
from .monitors import Monitor, Monitors
from .outbox import Payload
from .sockets import new_context

# Plain integers: pyzmq's enums cost more than the calls that they go into.
_EVENTS, _POLLIN, _POLLOUT = int(zmq.EVENTS), int(zmq.POLLIN), int(zmq.POLLOUT)
_NOW, _NOW_WITH_MORE = int(zmq.DONTWAIT), int(zmq.DONTWAIT | zmq.SNDMORE)
_SOURCE_DESCRIPTOR = int(zmq.SRCFD)

# From one socket, before the other sockets and the timers have their turn.
_FRAMES_AT_ONCE, _BYTES_AT_ONCE = 64, 256 << 10


@dataclass(slots=True)
class Arrival:
    body: zmq.Frame
    route: bytes
    """Which of a ROUTER's connections it came on."""
    descriptor: int
    parts: int
    size: int
    """Of all its parts. Only the first is kept, since our messages have one."""


class Switchboard:
    def __init__(self, on_activity: Callable[[], None]) -> None:
        self.context = new_context()
        self.monitors = Monitors(self.context)
        self.guard = BacklogGuard(self.monitors)
        self._on_activity = on_activity
        self._loop = asyncio.get_running_loop()
        self._readers: dict[zmq.Socket, Callable[[], int]] = {}
        self._monitor_of: dict[zmq.Socket, Monitor] = {}
        # A socket's descriptor signals only a change, and any call on it may swallow the signal.
        self._unchecked: set[zmq.Socket] = set()

    def watch(self, watched: zmq.Socket, reader: Callable[[], int]) -> None:
        """`reader` takes one message, and gives its size."""
        self._readers[watched] = reader
        self._unchecked.add(watched)
        self._loop.add_reader(watched.fileno(), self._signalled, watched)

    def monitor(self, watched: zmq.Socket, most_bytes: int) -> Monitor:
        """Call this before it connects. No connection of it may get further ahead than this."""
        monitor = self._monitor_of[watched] = self.monitors.add(watched, most_bytes)
        return monitor

    def read_some(self) -> None:
        for waiting in list(self._unchecked):
            size = 0
            for _ in range(_FRAMES_AT_ONCE):
                if not waiting.get(_EVENTS) & _POLLIN:  # pyright: ignore[reportOperatorIssue]
                    self._unchecked.remove(waiting)
                    break
                if (size := size + self._readers[waiting]()) > _BYTES_AT_ONCE:
                    break

    def ran_empty(self, source: zmq.Socket) -> bool:
        return source not in self._unchecked

    def has_more(self) -> bool:
        self._unchecked = {s for s in self._unchecked if s.get(_EVENTS) & _POLLIN}  # pyright: ignore[reportOperatorIssue]
        return bool(self._unchecked)

    def can_read(self, source: zmq.Socket) -> bool:
        self._unchecked.add(source)
        return bool(source.get(_EVENTS) & _POLLIN)  # pyright: ignore[reportOperatorIssue]

    def can_send(self, target: zmq.Socket) -> bool:
        self._unchecked.add(target)
        return bool(target.get(_EVENTS) & _POLLOUT)  # pyright: ignore[reportOperatorIssue]

    def send(self, target: zmq.Socket, data: Payload, route: bytes = b"") -> bool:
        if route and not len(data):
            return False  # Our ROUTER would take it as the order to hang up.
        self._unchecked.add(target)
        try:
            if route:
                target.send(route, _NOW_WITH_MORE)
            target.send(data, _NOW)
        except zmq.ZMQError:  # Not connected, or its queue is full.
            return False
        return True

    def discard(self, watched: zmq.Socket) -> None:
        if monitor := self._monitor_of.pop(watched, None):
            self.monitors.remove(watched, monitor)
        self._loop.remove_reader(watched.fileno())
        self._unchecked.discard(watched)
        del self._readers[watched]
        watched.close(linger=0)

    def close(self) -> None:
        self.guard.close()
        for watched in list(self._readers):
            self.discard(watched)
        self.monitors.close()
        self.context.term()

    def _signalled(self, watched: zmq.Socket) -> None:
        self._unchecked.add(watched)
        self._on_activity()


def take(source: zmq.Socket, *, routed: bool) -> Arrival:
    """The message that is waiting."""
    route = source.recv(_NOW) if routed else b""
    body = part = source.recv(_NOW, copy=False)
    parts, size = 1, len(body)
    while part.more:
        part = source.recv(_NOW, copy=False)
        parts, size = parts + 1, size + len(part)
    return Arrival(body, route, body.get(_SOURCE_DESCRIPTOR), parts, size)  # pyright: ignore[reportArgumentType]
