"""Names, the choice among their addresses, and connections that die. No name server is asked."""

import ctypes
import ipaddress
import socket
import struct
import subprocess
import sys
import threading
from pathlib import Path

import pytest
import zmq

from fairtick.protocol.wire import dialling, resolver
from fairtick.protocol.wire.addresses import split_address
from fairtick.protocol.wire.dialling import AddressOrder
from fairtick.protocol.wire.messages import COORDINATOR, Contact
from fairtick.protocol.wire.resolver import Resolver
from tests.protocol.wire.nodes import call_it, connection_to, deliver, has_ipv6, introduce

needs_ipv6 = pytest.mark.skipif(not has_ipv6(), reason="this machine has no IPv6 loopback")


class NameServer:
    def __init__(self):
        self.names, self.asked, self.dialled = {}, [], []
        self.slow_names_fail = threading.Event()
        self._real = socket.getaddrinfo

    def getaddrinfo(self, host, port, **options):
        if host.endswith(".test"):
            assert threading.current_thread() is not threading.main_thread()
            self.asked.append(host)
        if host.startswith("slow"):
            self.slow_names_fail.wait()
        found = self.names.get(host, [host])
        options["flags"] = socket.AI_NUMERICHOST
        return [entry for address in found for entry in self._real(address, port, **options)]


@pytest.fixture
def dns(monkeypatch):
    server, connect = NameServer(), zmq.Socket.connect

    def connect_to_numbers_only(self, address):
        if address.startswith("tcp://"):
            server.dialled.append(str(ipaddress.ip_address(split_address(address)[0])))
        return connect(self, address)

    monkeypatch.setattr(socket, "getaddrinfo", server.getaddrinfo)
    monkeypatch.setattr(zmq.Socket, "connect", connect_to_numbers_only)
    yield server
    server.slow_names_fail.set()


@pytest.fixture
def hurry(monkeypatch):
    monkeypatch.setattr(dialling, "_FIRST_PATIENCE_S", 0.05)
    monkeypatch.setattr(dialling, "_LAST_PAUSE_S", 0.1)
    monkeypatch.setattr(resolver, "_FRESH_IN_DOUBT_S", 0.05)


async def test_names_that_hang_hold_up_neither_other_names_nor_closing(nodes, dns):
    a, b = nodes("a", address=None), nodes("b")
    call_it(b, "b.test")
    dns.names["b.test"] = ["127.0.0.1"]
    slow = [Contact(f"s{i}", f"{i:064x}", f"slow{i}.test:1") for i in range(40)]
    a.links.admit([*slow, b.contact])
    b.links.admit([a.contact])
    for contact in slow * 3:
        a.links.send(contact.name, b"lost")
    await deliver(nodes, a, b, b"through")
    a.close()
    assert len(dns.asked) == len(set(dns.asked))


def test_a_name_that_hangs_does_not_keep_the_process():
    program = """
import socket, threading
from fairtick.protocol.wire.resolver import Resolver
socket.getaddrinfo = lambda *arguments, **options: threading.Event().wait()
print(Resolver().addresses("a", "slow.test", in_doubt=True))
"""
    assert subprocess.check_output([sys.executable, "-c", program], timeout=60) == b"()\n"


async def test_threads_are_bounded_and_one_is_kept_for_the_coordinator(nodes, dns):
    names, before = Resolver(), set(threading.enumerate())
    for i in range(100):
        names.addresses("restless", f"slow{i}.test", in_doubt=True)
    assert len(set(threading.enumerate()) - before) == 1
    for i in range(100):
        names.addresses(f"member{i}", f"slow{i}.test", in_doubt=True)
    assert len(set(threading.enumerate()) - before) == 64
    dns.names["hub.test"] = ["::1", "127.0.0.1"]
    both = ("127.0.0.1", "::1")
    await nodes.until(lambda: names.addresses(COORDINATOR, "hub.test", in_doubt=True) == both)


async def test_addresses_are_kept_renewed_and_outlast_a_failure(nodes, dns, monkeypatch):
    names = Resolver()

    def known():
        return names.addresses("b", "b.test", in_doubt=False)

    dns.names["b.test"] = ["127.0.0.1"]
    await nodes.until(known)
    dns.names["b.test"] = ["127.0.0.2"]
    assert (known(), dns.asked) == (("127.0.0.1",), ["b.test"])
    monkeypatch.setattr(resolver, "_FRESH_S", 0.0)
    await nodes.until(lambda: known() == ("127.0.0.2",))
    del dns.names["b.test"]
    asked = len(dns.asked)
    await nodes.until(lambda: len(dns.asked) > asked + 2, known)
    assert known() == ("127.0.0.2",)


async def test_a_name_that_comes_late_and_then_moves_is_followed(nodes, dns, hurry):
    a, b = nodes("a", address=None), nodes("b")
    port = b.listener.getsockname()[1]
    call_it(b, "b.test")
    introduce(a, b)
    await nodes.until(lambda: len(dns.asked) > 1, lambda: a.links.send("b", b"early"))
    dns.names["b.test"] = ["127.0.0.1"]
    await deliver(nodes, a, b, b"found")
    moved = nodes("b", f"127.0.0.2:{port}", keys=b.keys)
    moved.links.admit([a.contact])
    b.close()
    dns.names["b.test"] = ["127.0.0.2"]
    await deliver(nodes, a, moved, b"followed")


@needs_ipv6
async def test_a_pause_does_not_move_a_peer_to_another_family(nodes, dns, hurry):
    peer, hub = nodes("peer", address=None), nodes(COORDINATOR, "*:0")
    call_it(hub, "hub.test")
    dns.names["hub.test"] = ["::1", "127.0.0.1"]
    peer.links.admit([hub.contact])
    hub.links.admit([peer.contact])
    await deliver(nodes, peer, hub, b"before")
    hub.paused = True
    dns.dialled.clear()
    await nodes.until(lambda: "::1" in dns.dialled, lambda: peer.links.send(COORDINATOR, b"?"))
    hub.paused = False
    peer.links._lines[COORDINATOR].silence.patience_s = 60  # A busy machine is not a second pause.
    await deliver(nodes, peer, hub, b"after")
    assert hub.links.hosts["peer"].removeprefix("::ffff:") == "127.0.0.1"


@needs_ipv6
async def test_an_address_that_is_gone_gives_way_to_the_other_family(nodes, dns, hurry):
    a, b = nodes("a", address=None), nodes("b", "*:0")
    port = b.listener.getsockname()[1]
    call_it(b, "b.test")
    dns.names["b.test"] = ["127.0.0.1", "::1"]
    introduce(a, b)
    await deliver(nodes, a, b, b"four")
    b.close()
    six = nodes("b", f"[::1]:{port}", keys=b.keys)
    six.links.admit([a.contact])
    await deliver(nodes, a, six, b"six")
    assert six.links.hosts == {"a": "::1"}


def test_the_address_that_worked_is_given_up_only_when_another_has_answered():
    order, both = AddressOrder(), ["127.0.0.1", "::1"]
    assert [order.choose(both) for _ in range(2)] == [("127.0.0.1", False), ("::1", False)]
    order.note_worked("::1")
    assert [order.choose(both) for _ in range(4)] == [("::1", False), ("127.0.0.1", True)] * 2
    order.note_answered("127.0.0.1")
    assert [order.choose(both) for _ in range(2)] == [("::1", False), ("127.0.0.1", False)]
    assert order.choose(["127.0.0.2", "::2"]) == ("::2", False)


def lose_every_packet(connection):
    keep_nothing = ctypes.create_string_buffer(struct.pack("HBBI", 6, 0, 0, 0))
    so_attach_filter, program = 26, struct.pack("HP", 1, ctypes.addressof(keep_nothing))
    with connection:
        connection.setsockopt(socket.SOL_SOCKET, so_attach_filter, program)


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's socket filters")
async def test_a_connection_that_carries_no_answers_is_replaced(nodes, hurry):
    a, b = nodes("a", address=None), nodes("b")
    introduce(a, b)
    await deliver(nodes, a, b, b"before")
    lose_every_packet(connection_to(b.listener.getsockname()[1]))

    def talk():
        a.links.send("b", b"are you there?")
        b.links.send("a", b"yes")

    await nodes.until(lambda: ("b", b"yes") in a.got, talk)
    assert set(a.got) == {("b", b"yes")}


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's socket filters")
async def test_an_idle_connection_that_has_died_is_closed_at_both_ends(nodes):
    a, b = nodes("a", address=None), nodes("b")
    introduce(a, b)
    await deliver(nodes, a, b, b"before")
    ours = connection_to(theirs := b.listener.getsockname()[1])
    port = ours.getsockname()[1]
    lose_every_packet(ours)

    def sockets_open():
        rows = [line.split() for line in Path("/proc/net/tcp").read_text().splitlines()[1:]]
        ends = {f"0100007F:{port:04X}", f"0100007F:{theirs:04X}"}
        return sum(set(row[1:3]) == ends for row in rows)

    assert sockets_open() == 2
    await nodes.until(lambda: sockets_open() == 0)
    await deliver(nodes, a, b, b"after")
