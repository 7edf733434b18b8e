"""Nodes on real sockets on loopback, for the `nodes` fixture."""

import socket
from contextlib import contextmanager, suppress
from pathlib import Path

import zmq

from fairtick.protocol.wire.keys import KeyPair
from fairtick.protocol.wire.links import Links
from fairtick.protocol.wire.messages import Contact
from fairtick.protocol.wire.sockets import listen, listening_address


class Node:
    def __init__(self, name, address="127.0.0.1:0", keys=None):
        self.keys = keys or KeyPair.generate()
        self.listener = listen(address) if address else None
        where = listening_address(self.listener) if address else ""
        self.contact = Contact(name, self.keys.public, where)
        self.links = Links(self.keys, self.listener)
        self.got = []
        self.paused = False

    def close(self):
        if self.links:
            self.links.close()
            self.links = None
            if self.listener:
                self.listener.close()


def introduce(*nodes):
    for node in nodes:
        node.links.admit(other.contact for other in nodes)


async def deliver(nodes, sender, receiver, data):
    await nodes.until(
        lambda: (sender.contact.name, data) in receiver.got,
        lambda: sender.links.send(receiver.contact.name, data),
    )


def has_ipv6():
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        return False
    return True


def call_it(node, host):
    """Give the node's address with this name in it."""
    port = node.listener.getsockname()[1]
    node.contact = Contact(node.contact.name, node.keys.public, f"{host}:{port}")


@contextmanager
def bare_dealer(keys, server, **options):
    """A member's connection with none of our code behind it."""
    with zmq.Context() as context, context.socket(zmq.DEALER) as dealer:
        dealer.linger = 0
        dealer.curve_publickey = bytes.fromhex(keys.public)
        dealer.curve_secretkey = bytes.fromhex(keys.secret)
        dealer.curve_serverkey = bytes.fromhex(server.key)
        for option, value in options.items():
            setattr(dealer, option, value)
        dealer.connect(f"tcp://{server.address}")
        yield dealer


def connection_to(port):
    """This process's own end of the one connection that it has made to this port."""
    for entry in Path("/proc/self/fd").iterdir():
        with suppress(OSError):
            found = socket.socket(fileno=int(entry.name))
            try:
                if found.family == socket.AF_INET and found.getpeername()[1] == port:
                    return found.dup()
            finally:
                found.detach()
    return None
