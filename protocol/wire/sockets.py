"""ZeroMQ sockets set up so that they never block, never hoard and never let a stranger in."""

import socket
from collections.abc import Container

import zmq

from ..errors import InputError
from .addresses import join_address, split_address
from .codec import MAX_FRAME_BYTES
from .keys import KeyPair

_ZAP_ENDPOINT = "inproc://zeromq.zap.01"
# Frames queued for one connection. More are dropped, and asked for again if they matter.
_QUEUE_FRAMES = 256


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


def server_socket(context: zmq.Context, keys: KeyPair, listener: socket.socket) -> zmq.Socket:
    """A ROUTER on a copy of the listener. It admits nobody unless `answer_zap` says so."""
    router = _socket(context, zmq.ROUTER, keys)
    router.curve_server = True
    router.zap_domain = b"fairtick"
    router.zap_enforce_domain = True
    router.router_mandatory = True
    copy = listener.dup()
    copy.setblocking(False)
    router.use_fd = copy.detach()
    router.bind("tcp://*:0")  # Only names the transport; the listener has the address.
    return router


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


def answer_zap(zap: zmq.Socket, known_keys: Container[str]) -> str | None:
    """Judge one connection, and stamp its messages with its key. Give the key if it is refused."""
    version, request, _domain, _host, _identity, mechanism, *credentials = zap.recv_multipart()
    key = credentials[0].hex() if mechanism == b"CURVE" else ""
    admitted = key in known_keys
    verdict = [b"200", b"", key.encode()] if admitted else [b"400", b"unknown key", b""]
    zap.send_multipart([version, request, *verdict, b""])
    return None if admitted else key


def _socket(context: zmq.Context, kind: int, keys: KeyPair) -> zmq.Socket:
    made = context.socket(kind)
    made.linger = 0
    made.sndhwm = made.rcvhwm = _QUEUE_FRAMES
    made.maxmsgsize = MAX_FRAME_BYTES + 1_024  # CURVE adds its own header.
    # Without these, a connection to a machine that has vanished would be kept for many minutes.
    made.heartbeat_ivl = 3_000
    made.heartbeat_timeout = 10_000
    made.curve_publickey = bytes.fromhex(keys.public)
    made.curve_secretkey = bytes.fromhex(keys.secret)
    return made
