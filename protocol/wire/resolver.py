"""Host names, looked up on threads of their own.

libzmq would look a name up on its only I/O thread, where one slow name stops every connection.
asyncio would use a pool that slow names can fill, and that the process waits for when it exits.
"""

import ipaddress
import math
import socket
import threading
import time
from dataclasses import dataclass

from .messages import COORDINATOR

_MOST_THREADS = 64
_MOST_ADDRESSES = 8
_FRESH_S = 60.0
_FRESH_IN_DOUBT_S = 2.0


@dataclass
class _Lookup:
    host: str
    addresses: tuple[str, ...] = ()
    ended_s: float = -math.inf

    def run(self) -> None:
        # A name server that is down says nothing against the addresses that it gave before.
        self.addresses = _look_up(self.host) or self.addresses
        self.ended_s = time.monotonic()


class Resolver:
    def __init__(self) -> None:
        self._lookups: dict[str, _Lookup] = {}
        # One for each node, so that a member cannot take them all by changing its address.
        self._threads: dict[str, threading.Thread] = {}

    def addresses(self, node: str, host: str, *, in_doubt: bool) -> tuple[str, ...]:
        """The numeric addresses known so far. This never waits, so ask again if there are none."""
        lookup = self._lookups.get(node)
        if lookup is None or lookup.host != host:
            lookup = _Lookup(host, (host,), math.inf) if _is_numeric(host) else _Lookup(host)
            self._lookups[node] = lookup
        if time.monotonic() - lookup.ended_s > (_FRESH_IN_DOUBT_S if in_doubt else _FRESH_S):
            self._start(node, lookup)
        return lookup.addresses

    def _start(self, node: str, lookup: _Lookup) -> None:
        self._threads = {name: t for name, t in self._threads.items() if t.is_alive()}
        has_room = len(self._threads) < _MOST_THREADS or node == COORDINATOR
        if has_room and node not in self._threads:
            self._threads[node] = threading.Thread(target=lookup.run, daemon=True)
            self._threads[node].start()


def _is_numeric(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True


def _look_up(host: str) -> tuple[str, ...]:
    try:
        found = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):  # The second is for what cannot be a name, such as `a..b`.
        return ()
    four: dict[str, None] = {}
    six: dict[str, None] = {}
    for *_, where in found:
        match where:
            case (str(address), _):
                four[address] = None
            case (str(address), _, _, scope):
                six[f"{address}%{scope}" if scope else address] = None
    return (*list(four)[:_MOST_ADDRESSES], *list(six)[:_MOST_ADDRESSES])
