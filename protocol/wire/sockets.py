"""ZeroMQ sockets set up so that they never block, never hoard and never let a stranger in."""

import contextlib
import socket
from collections.abc import Callable
from enum import Enum

import zmq

from ..errors import InputError
from .addresses import join_address, split_address
from .backlog import CAN_MEASURE
from .codec import MAX_FRAME_BYTES
from .keys import KeyPair

MOST_UNREAD_FROM_MEMBER = 3 * MAX_FRAME_BYTES
MOST_UNREAD_FROM_COORDINATOR = 16 * MAX_FRAME_BYTES

_ZAP_ENDPOINT = "inproc://zeromq.zap.01"
# Frames queued for one connection. More are dropped, and asked for again if they matter.
_QUEUE_FRAMES = 1_024
_ZERO_COPY_RECV = 10  # pyzmq names it only for a libzmq with the draft API.


class Admission(Enum):
    """ZAP's status codes. The other end is told of a refusal, and not of a delay."""

    GRANTED = b"200"
    NOT_NOW = b"300"
    REFUSED = b"400"


def listen(address: str, default_host: str = "127.0.0.1") -> socket.socket:
    """A listening TCP socket. `*` is every interface, in IPv6 too where the machine has it."""
    host, port = split_address(address, default_host)
    try:
        if host == "*" and socket.has_dualstack_ipv6():
            family, where = socket.AF_INET6, ("::", port)
        else:
            found = socket.getaddrinfo(
                "0.0.0.0" if host == "*" else host, port, type=socket.SOCK_STREAM
            )
            family, *_, where = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        both = where[0] == "::" and socket.has_dualstack_ipv6()
        return socket.create_server(where, family=family, backlog=1024, dualstack_ipv6=both)
    except OSError as error:
        raise InputError(f"cannot listen on {address}: {error.strerror or error}") from None


def listening_address(listener: socket.socket) -> str:
    return join_address(*listener.getsockname()[:2])


def new_context() -> zmq.Context:
    context = zmq.Context()
    context.set(zmq.MAX_SOCKETS, 16_384)
    # Otherwise a part of a few bytes keeps the whole buffer that it was read into.
    with contextlib.suppress(zmq.ZMQError):
        context.set(_ZERO_COPY_RECV, 0)
    return context


def server_socket(context: zmq.Context, keys: KeyPair) -> zmq.Socket:
    """A ROUTER, not yet listening. It admits nobody unless `answer_zap` says so."""
    router = _socket(context, zmq.ROUTER, keys)
    router.curve_server = True
    router.zap_domain = b"fairtick"
    router.zap_enforce_domain = True
    router.router_mandatory = True
    return router


def serve(router: zmq.Socket, listener: socket.socket) -> None:
    copy = listener.dup()
    copy.setblocking(False)
    router.use_fd = copy.detach()
    router.bind("tcp://*:0")  # Only names the transport; the listener has the address.
    # A connection that claims an identity in use would never be read, and never be freed. Set
    # after the bind, this leaves the connections as they are, and has the ROUTER name each itself.
    router.router_raw = True


def client_socket(context: zmq.Context, keys: KeyPair, server_key: str, host: str) -> zmq.Socket:
    """A DEALER, not yet connected, that queues nothing while the other end is away."""
    dealer = _socket(context, zmq.DEALER, keys)
    dealer.curve_serverkey = bytes.fromhex(server_key)
    dealer.immediate = True
    dealer.connect_timeout = 3_000
    dealer.reconnect_ivl_max = 1_000
    dealer.ipv6 = ":" in host
    return dealer


def zap_socket(context: zmq.Context) -> zmq.Socket:
    zap = context.socket(zmq.REP)
    zap.linger = 0
    zap.bind(_ZAP_ENDPOINT)
    return zap


def answer_zap(zap: zmq.Socket, judge: Callable[[str], Admission]) -> None:
    """Judge one connection by its key, and stamp its messages with that key."""
    version, request, _domain, _host, _identity, mechanism, *credentials = zap.recv_multipart()
    key = credentials[0].hex() if mechanism == b"CURVE" else ""
    zap.send_multipart([version, request, judge(key).value, b"", key.encode(), b""])


def _socket(context: zmq.Context, kind: int, keys: KeyPair) -> zmq.Socket:
    made = context.socket(kind)
    made.linger = 0
    made.sndhwm = _QUEUE_FRAMES
    # libzmq aborts if a connection breaks while this queue is full, and it then has a ping to send
    # or to answer (its issue 4364). So the queue is never full, and `BacklogGuard` is its bound.
    made.rcvhwm = 0 if CAN_MEASURE else _QUEUE_FRAMES
    made.maxmsgsize = MAX_FRAME_BYTES + 1_024  # CURVE adds its own header.
    # Without these, a connection to a machine that has vanished would be kept for many minutes.
    made.tcp_keepalive, made.tcp_keepalive_cnt = 1, 3
    made.tcp_keepalive_idle = made.tcp_keepalive_intvl = 3
    made.tcp_maxrt = 12_000
    made.curve_publickey = bytes.fromhex(keys.public)
    made.curve_secretkey = bytes.fromhex(keys.secret)
    return made
