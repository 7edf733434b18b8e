"""A bound on what libzmq has read from a connection and not yet handed to us.

libzmq has none. It counts whole messages, and gathers all the parts of one before it shows the
first. But Linux counts the bytes that each connection has received, and we count those that we
were handed. A thread compares the two, also while the node computes, and cuts a connection that
is too far ahead. libzmq then frees the unfinished message.
"""

import contextlib
import math
import socket
import struct
import sys
import threading
import time
from collections import Counter
from collections.abc import Iterator

from .monitors import Monitors, TcpStream

CAN_MEASURE = sys.platform == "linux"

_LOOK_S = 0.2
# A process that has hardly run has hardly read, and many idle peers may share one machine.
_IDLE_CPU_S, _IDLE_LOOK_S = 0.01, 2.0
_MOST_BYTES_IN_ALL = 256 << 20
# One in use, and room for those of a restarted peer that are not yet known to be dead.
_MOST_CONNECTIONS = 4
# Until it speaks we cannot tell whose a connection is, and so cannot count it.
_NAMELESS_S = 30.0
# A part's headers take up to 42 bytes. The rest makes up for a first-release node's pings, which
# are never handed to us.
_BYTES_AROUND_A_PART = 128
# What a ROUTER has given without running empty, before we take it that frames are piling up.
_PILE_BYTES, _LEAST_FRAME_BYTES = 16 << 20, 4 << 10
_TCP_INFO = 11
_BYTES_RECEIVED = struct.Struct("128xQ")  # In Linux's `struct tcp_info`.


class BacklogGuard:
    def __init__(self, monitors: Monitors) -> None:
        self._monitors = monitors
        self._lock = threading.Lock()
        self._handed: dict[int, tuple[str | None, int]] = {}
        self._expelled: set[str] = set()
        self._cuts = 0
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def note_handed(self, descriptor: int, sender: str | None, parts: int, size: int) -> None:
        with self._lock:
            _, before = self._handed.get(descriptor, (None, 0))
            self._handed[descriptor] = sender, before + size + parts * _BYTES_AROUND_A_PART

    def expel(self, sender: str) -> None:
        """Cut all the connections on which this node has spoken."""
        with self._lock:
            self._expelled.add(sender)

    def take_cuts(self) -> int:
        with self._lock:
            cuts, self._cuts = self._cuts, 0
        return cuts

    def close(self) -> None:
        self._stopped.set()
        self._thread.join()

    def _run(self) -> None:
        cpu_s = due_s = 0.0
        while not self._stopped.wait(_LOOK_S):
            if time.process_time() - cpu_s > _IDLE_CPU_S or time.monotonic() > due_s:
                cpu_s, due_s = time.process_time(), time.monotonic() + _IDLE_LOOK_S
                self._look()

    def _look(self) -> None:
        # Ours first: then all that was handed to us is in the kernel's count too.
        with self._lock:
            handed, self._handed = self._handed, {}
            expelled, self._expelled = self._expelled, set()
        streams = [stream for stream in self._monitors.streams() if not stream.is_cut]
        connections: Counter[str | None] = Counter()
        for stream in reversed(streams):
            stream.sender, handed_bytes = handed.get(stream.descriptor, (stream.sender, 0))
            stream.held_bytes = max(0, stream.held_bytes + _newly_received(stream) - handed_bytes)
            connections[stream.sender] += 1
            is_extra = stream.sender is not None and connections[stream.sender] > _MOST_CONNECTIONS
            if is_extra or stream.held_bytes > stream.most_bytes or stream.sender in expelled:
                self._cut(stream)
            elif stream.sender is None and time.monotonic() - stream.accepted_s > _NAMELESS_S:
                _shut(stream)
        while sum(stream.held_bytes for stream in streams) > _MOST_BYTES_IN_ALL:
            self._cut(max(streams, key=lambda stream: stream.held_bytes))

    def _cut(self, stream: TcpStream) -> None:
        with self._lock:
            self._cuts += 1
        _shut(stream)


class Turns:
    """Whose frames are piling up in a ROUTER.

    Those of a closed connection stay, out of the guard's sight, so a member could fill one
    connection after another. But a ROUTER reads its connections in turn, so it has nothing from a
    member who has had no turn for two rounds.
    """

    def __init__(self) -> None:
        self.start_afresh()

    def start_afresh(self) -> None:
        self._turn = self._bytes = 0
        self._last_turns: dict[str | None, int] = {}

    def note(self, sender: str | None, size: int) -> None:
        self._turn = self._last_turns[sender] = self._turn + 1
        self._bytes += max(size, _LEAST_FRAME_BYTES)

    def has_a_pile(self, sender: str, members: int) -> bool:
        turns_ago = self._turn - self._last_turns.get(sender, -math.inf)
        return self._bytes > _PILE_BYTES and turns_ago < 2 * _MOST_CONNECTIONS * members


def _shut(stream: TcpStream) -> None:
    stream.is_cut, stream.held_bytes = True, 0
    with contextlib.suppress(OSError), _borrowed(stream.descriptor) as connection:
        connection.shutdown(socket.SHUT_RDWR)


def _newly_received(stream: TcpStream) -> int:
    before = stream.received_bytes
    if CAN_MEASURE:
        # The connection may have ended this instant.
        with contextlib.suppress(OSError, struct.error), _borrowed(stream.descriptor) as connection:
            info = connection.getsockopt(socket.IPPROTO_TCP, _TCP_INFO, _BYTES_RECEIVED.size)
            (stream.received_bytes,) = _BYTES_RECEIVED.unpack(info)
    return stream.received_bytes - before


@contextlib.contextmanager
def _borrowed(descriptor: int) -> Iterator[socket.socket]:
    """Not a copy: if the number has passed to the ledger, closing a copy would drop its locks."""
    connection = socket.socket(socket.AF_INET, socket.SOCK_STREAM, 0, descriptor)
    try:
        yield connection
    finally:
        connection.detach()
