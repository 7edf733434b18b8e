"""Frames to and from named nodes, over CURVE. Like a datagram, a frame may simply be lost.

A node listens on one ROUTER, and dials a DEALER to a node when it first has something for it.
Either kind of connection carries frames both ways, so a node that can only dial out is reached
over the connections that it made. With neither, a frame goes sealed by way of the coordinator.
A sender is known by its key, never by what it says. docs/links.md has the rules and the limits.
"""

import socket
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial

import zmq

from ..errors import InputError
from .addresses import split_address
from .allowances import Allowances
from .backlog import Turns
from .dialling import Dialler, Silence
from .endpoint import Frame
from .file_limit import room_for_sockets
from .keys import KeyPair
from .messages import COORDINATOR, Contact
from .outbox import Outbox, Payload
from .relay import ACCEPT, OFFER, Parcels, Relay, key_on
from .resolver import Resolver
from .sockets import (
    MOST_UNREAD_FROM_MEMBER,
    Admission,
    answer_zap,
    serve,
    server_socket,
    zap_socket,
)
from .switchboard import Arrival, Switchboard, take

_IDLE_S = 3_600.0
# Of our own frames, for one node and for all: the open jobs of a table of 20 players, and more.
_MOST_UNSENT_BYTES, _MOST_UNSENT_BYTES_IN_ALL = 64 << 20, 1 << 30


@dataclass
class _Route:
    """The connection on which a node that dialled us last spoke."""

    identity: bytes
    takes_parcels: bool = False
    silence: Silence = field(default_factory=Silence)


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
        self._contacts: dict[str, Contact] = {}
        self._names: dict[str, str] = {}
        self._lines: dict[str, Dialler] = {}
        self._routes: dict[str, _Route] = {}
        self._arrived: list[Frame] = []
        self._resolver, self._allowances, self._turns = Resolver(), Allowances(), Turns()
        self._outbox = Outbox(_MOST_UNSENT_BYTES, _MOST_UNSENT_BYTES_IN_ALL, most_frames=None)
        self._parcels, self._relay = Parcels(keys), Relay()
        self._offered_on = object()
        self._router = None
        with room_for_sockets():
            self._board = board = Switchboard(lambda: self.on_activity())
            if listener is not None:
                zap = zap_socket(board.context)
                board.watch(zap, partial(self._read_zap, zap))
                self._router = router = server_socket(board.context, keys)
                board.watch(router, partial(self._read_router, router))
                board.monitor(router, MOST_UNREAD_FROM_MEMBER)
                serve(router, listener)

    def admit(self, contacts: Iterable[Contact]) -> None:
        """From now on, deal with these nodes and no others."""
        known, self._contacts = self._contacts, {contact.name: contact for contact in contacts}
        self._names = {contact.key: name for name, contact in self._contacts.items()}
        for name, before in known.items():
            now = self._contacts.get(name)
            if now is None or now.key != before.key:
                self._routes.pop(name, None)
                self._parcels.forget(before.key)
                self._hang_up(name)
            elif now.address != before.address:
                self._hang_up(name)

    def send(self, name: str, data: bytes) -> None:
        if name in self._contacts and not self._send_directly(name, data):
            self._send_by_relay(name, data)

    def send_if_connected(self, name: str, data: bytes) -> None:
        """Send without dialling, and so without touching the event loop."""
        if line := self._lines.get(name):
            line.send(data)

    def dial(self, name: str) -> None:
        contact = self._contacts[name]
        try:
            where = split_address(contact.address)
        except InputError:
            return  # It has given no address, and will dial us or the coordinator.
        now_s = time.monotonic()
        for idle in [n for n, line in self._lines.items() if now_s - line.used_s > _IDLE_S]:
            self._hang_up(idle)
        if name not in self._lines:
            line = Dialler(contact, where, self._keys, self._board, self._resolver, self._take)
            self._lines[name] = line
            line.tend(sent=False)

    def receive(self) -> list[Frame]:
        """What has arrived, up to a bound that leaves other sockets and timers their turn."""
        self._board.read_some()
        if self._router and self._board.ran_empty(self._router):
            self._turns.start_afresh()
        if cuts := self._board.guard.take_cuts():
            self.dropped["backlog"] += cuts
        frames, self._arrived = self._arrived, []
        return frames

    def metered(self, frames: Iterable[Frame]) -> Iterator[Frame]:
        """Hand these out, and charge each sender for the time until the next is asked for."""
        for sender, data in frames:
            if self._allowances.has_some(sender):
                started_s = time.thread_time()
                yield sender, data
                self._allowances.charge_time(sender, time.thread_time() - started_s)
            else:
                self.dropped["flood"] += 1

    def has_more(self) -> bool:
        return self._board.has_more()

    def close(self) -> None:
        self._lines.clear()
        self._routes.clear()
        self._contacts = {}
        self._board.close()

    @property
    def _is_coordinator(self) -> bool:
        return COORDINATOR not in self._contacts

    def _send_directly(self, name: str, data: bytes) -> bool:
        """False if the frame should take another way, instead or as well."""
        if not self._outbox.has_room(name, len(data)):
            return True  # It reads too slowly, whichever way the frame comes.
        line, route = self._lines.get(name), self._routes.get(name)
        on_line = sent = line is not None and self._outbox.send(name, data, line.send)
        if route and not sent:
            sent = self._outbox.send(name, data, partial(self._send_on, route))
            sent = sent and (self._is_coordinator or not route.silence.lasts(time.monotonic()))
        if self._allowances.is_barred(name):
            return True
        if line:
            line.tend(sent=on_line)
            if name == COORDINATOR and line.handshake_failure:
                self.handshake_failure, line.handshake_failure = line.handshake_failure, None
        elif not sent:
            self.dial(name)
        return sent

    def _send_by_relay(self, name: str, data: bytes) -> None:
        line = self._lines.get(COORDINATOR)
        # After a new connection, the other end may be a release that passes nothing on.
        if line and name != COORDINATOR and self._offered_on == line.connection():
            parcel = self._parcels.wrap(self._contacts[name].key, data)
            if parcel and self._outbox.has_room(COORDINATOR, len(parcel)):
                self._outbox.send(COORDINATOR, parcel, line.send)

    def _send_on(self, route: _Route, data: Payload) -> bool:
        return self._router is not None and self._board.send(self._router, data, route.identity)

    def _read_zap(self, zap: zmq.Socket) -> int:
        answer_zap(zap, self._judge)
        return 0

    def _judge(self, key: str) -> Admission:
        name = self._names.get(key)
        if name is None:
            self.dropped["stranger"] += 1
            self.on_stranger(key)
            return Admission.REFUSED
        is_behind = self._turns.has_a_pile(name, len(self._contacts))
        if is_behind or not self._allowances.admits_connection(name):
            self.dropped["flood"] += 1
            return Admission.NOT_NOW
        return Admission.GRANTED

    def _read_router(self, router: zmq.Socket) -> int:
        arrival = take(router, routed=True)
        name = self._names.get(arrival.body.get("User-Id"))  # pyright: ignore[reportArgumentType]
        self._turns.note(name, arrival.size)
        self._take(name, arrival)
        return arrival.size

    def _take(self, name: str | None, arrival: Arrival) -> None:
        self._board.guard.note_handed(arrival.descriptor, name, arrival.parts, arrival.size)
        if name is None:
            self.dropped["stranger"] += 1
        elif arrival.parts > 1:
            # Reading past its parts holds up everybody, so it gets no second go for a while.
            self.dropped["malformed"] += 1
            self._allowances.bar(name)
            self._board.guard.expel(name)
        elif not self._allowances.admits(name, arrival.size):
            self.dropped["flood"] += 1
        else:
            data = arrival.body.bytes
            self._note_heard(name, arrival, data)
            if data.startswith(ACCEPT):
                self._take_parcel(name, data)
            elif data != OFFER:
                self._arrived.append((name, data))
            elif name == COORDINATOR and (line := self._lines.get(name)):
                self._offered_on = line.connection()
                line.send(ACCEPT)

    def _note_heard(self, name: str, arrival: Arrival, data: bytes) -> None:
        route = self._routes.get(name)
        if arrival.route and (route is None or route.identity != arrival.route):
            route = self._routes[name] = _Route(arrival.route)
            self.hosts[name] = str(arrival.body.get("Peer-Address"))  # pyright: ignore[reportArgumentType]
            # Two processes with one key would otherwise take turns to accept for ever.
            if self._is_coordinator and not data.startswith(ACCEPT):
                self._send_on(route, OFFER)
        if route:
            route.silence.end()
        if line := self._lines.get(name):
            line.silence.end()

    def _take_parcel(self, name: str, parcel: bytes) -> None:
        other = self._names.get(key_on(parcel))
        if self._is_coordinator:
            self._pass_on(name, other, parcel)
        elif name != COORDINATOR or other == COORDINATOR:
            self.dropped["malformed"] += 1
        elif other is None:
            self.dropped["stranger"] += 1
        elif not self._allowances.admits(other, len(parcel)):
            self.dropped["flood"] += 1
        elif (data := self._parcels.unwrap(parcel)) is None:
            self.dropped["seal"] += 1
        else:
            self._arrived.append((other, data))

    def _pass_on(self, sender: str, receiver: str | None, parcel: bytes) -> None:
        if route := self._routes.get(sender):
            route.takes_parcels = True
        # The sender cannot know that the receiver has left, or is of the first release.
        route = None if receiver is None else self._routes.get(receiver)
        if route and route.takes_parcels:
            key = self._contacts[sender].key
            if not self._relay.pass_on(key, parcel, partial(self._send_on, route)):
                self.dropped["backlog"] += 1

    def _hang_up(self, name: str) -> None:
        if line := self._lines.pop(name, None):
            line.hang_up()
