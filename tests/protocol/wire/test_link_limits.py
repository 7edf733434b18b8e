"""What one member can make another node hold, or spend its time on."""

import asyncio
import json
import signal
import socket
import struct
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pytest
import zmq

from fairtick.protocol.wire import allowances, backlog
from fairtick.protocol.wire.addresses import split_address
from fairtick.protocol.wire.codec import MAX_FRAME_BYTES
from fairtick.protocol.wire.keys import KeyPair
from fairtick.protocol.wire.messages import COORDINATOR, Contact
from fairtick.protocol.wire.shell import Shell
from tests.protocol.wire.nodes import bare_dealer, connection_to, deliver, introduce

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux counts the bytes")
MIB = bytes(1 << 20)


class BusyNode:
    def __init__(self, process, member, honest):
        self.process, self.member, self._honest = process, member, honest
        self.contact = Contact("busy", *process.stdout.readline().split())

    @contextmanager
    def connection(self, **options):
        with bare_dealer(self.member, self.contact, reconnect_ivl=-1, **options) as dealer:
            dealer.send(b"first")
            assert self.process.stdout.readline() == "computing\n"
            yield dealer

    def dropped(self):
        """Let it read on, and see that it still hears another member."""
        with bare_dealer(self._honest, self.contact) as dealer:
            dealer.send(b"last")
            said, _ = self.process.communicate("\n", timeout=60)
        assert self.process.returncode == 0
        return json.loads(said)


@pytest.fixture
def busy():
    member, honest = KeyPair.generate(), KeyPair.generate()
    program = [sys.executable, Path(__file__).with_name("busy_node.py")]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([*program, member.public, honest.public], **pipes) as process:
        yield BusyNode(process, member, honest)
        process.kill()


@on_linux
@pytest.mark.parametrize("wait_s", [0.05, pytest.param(3.5, marks=pytest.mark.slow)])
def test_a_hang_up_behind_many_unread_frames_aborts_nothing(busy, wait_s):
    """libzmq has a first-release peer's ping to answer, and in the longer wait could send one."""
    with busy.connection(sndhwm=0, heartbeat_ivl=5, heartbeat_timeout=60_000) as dealer:
        with connection_to(split_address(busy.contact.address)[1]) as connection:
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        busy.process.send_signal(signal.SIGSTOP)  # So that it reads frames and pings in one go.
        for _ in range(30):
            for _ in range(50):
                dealer.send(b"x")
            time.sleep(0.006)
        busy.process.send_signal(signal.SIGCONT)
        time.sleep(0.05)
    time.sleep(wait_s)
    assert busy.dropped() == {}


@on_linux
@pytest.mark.parametrize("whole", [True, False], ids=["many frames", "many parts"])
def test_a_connection_that_gets_too_far_ahead_is_cut_even_during_a_computation(busy, whole):
    with busy.connection() as dealer, dealer.get_monitor_socket(zmq.EVENT_DISCONNECTED) as cut:
        with suppress(zmq.Again):
            for _ in range(30 if whole else 2_000):
                dealer.send(MIB, zmq.DONTWAIT | (0 if whole else zmq.SNDMORE), copy=False)
            dealer.send(b"end", zmq.DONTWAIT)
        assert cut.poll(30_000)
        dealer.disable_monitor()
    assert busy.dropped() == {"backlog": 1}


@on_linux
async def test_a_neighbour_that_we_dialled_is_cut_too(nodes, monkeypatch):
    monkeypatch.setattr(backlog, "_MOST_BYTES_IN_ALL", 2 << 20)
    a, b = nodes("a", address=None), nodes("b")
    introduce(a, b)
    await deliver(nodes, a, b, b"hello")
    a.paused = True
    for _ in range(4):
        b.links.send("a", MIB)
    await nodes.until(a.links._board.guard.take_cuts)
    a.paused = False
    await deliver(nodes, a, b, b"hello again")
    assert b.links.dropped == {}


async def test_a_member_keeps_only_its_newest_connections(nodes):
    member, server = nodes("member", address=None), nodes("server")
    introduce(member, server)
    with ExitStack() as stack:
        for _ in range(7):
            stack.enter_context(bare_dealer(member.keys, server.contact, reconnect_ivl=-1)).send(
                b""
            )
        await nodes.until(lambda: server.links.dropped["backlog"] >= 3)
    assert server.links.dropped == {"backlog": 3}


async def test_a_member_cannot_hoard_connections_by_keeping_silent(nodes, monkeypatch):
    monkeypatch.setattr(allowances, "_BETWEEN_CONNECTIONS_S", 1_000.0)
    member, server = nodes("member", address=None), nodes("server")
    introduce(member, server)
    with ExitStack() as stack:
        dealers = [
            stack.enter_context(bare_dealer(member.keys, server.contact, reconnect_ivl=-1))
            for _ in range(10)
        ]
        await nodes.until(lambda: server.links.dropped["flood"] == 2)
        monkeypatch.setattr(backlog, "_NAMELESS_S", 0.0)
        await nodes.until(lambda: not any(d.get(zmq.EVENTS) & zmq.POLLOUT for d in dealers))
    assert server.links.dropped == {"flood": 2}


async def test_no_new_connection_while_the_last_ones_frames_are_waiting(nodes, monkeypatch):
    monkeypatch.setattr(backlog, "_PILE_BYTES", 1 << 20)
    member, server = nodes("member", address=None), nodes("server")
    introduce(member, server)
    with bare_dealer(member.keys, server.contact, sndhwm=0) as first:
        for _ in range(50_000):  # The fixture reads them a few at a time.
            first.send(b"x")
        await nodes.until(lambda: len(server.got) > 1_000)
        with bare_dealer(member.keys, server.contact) as second:
            second.send(b"more")
            await nodes.until(lambda: server.links.dropped["flood"])
    assert set(server.got) == {("member", b"x")}


async def test_a_connection_that_claims_an_identity_in_use_is_read_and_so_freed(nodes):
    member, server = nodes("member", address=None), nodes("server")
    introduce(member, server)
    with ExitStack() as stack:
        for word in (b"first", b"second"):
            stack.enter_context(bare_dealer(member.keys, server.contact, identity=b"me")).send(word)
            await nodes.until(lambda word=word: ("member", word) in server.got)
    assert server.links.dropped == {}


async def test_a_message_of_several_parts_shuts_its_sender_out_and_nobody_else(nodes):
    bad, good, server = nodes("bad", address=None), nodes("good", address=None), nodes("server")
    introduce(bad, good, server)
    with bare_dealer(bad.keys, server.contact) as dealer:
        dealer.send_multipart([b"one", b"two"])
        await nodes.until(lambda: server.links.dropped["flood"])
    await deliver(nodes, good, server, b"fine")
    assert set(server.got) == {("good", b"fine")}
    assert server.links.dropped["malformed"] == 1


async def test_little_waits_for_a_member_that_does_not_read(nodes):
    member, server = nodes("member", address=None), nodes("server")
    introduce(member, server)
    with bare_dealer(member.keys, server.contact, rcvhwm=1) as dealer:
        dealer.send(b"hello")
        await nodes.until(lambda: server.got)
        for _ in range(200):
            server.links.send("member", MIB)
        sizes = []

        def read():
            server.links.send("member", b"end")
            while dealer.poll(0):
                sizes.append(len(dealer.recv()))

        await nodes.until(lambda: len(b"end") in sizes, read)
    assert 64 <= sizes.count(len(MIB)) < 128


@pytest.mark.parametrize(("limit", "size"), [("_FRAMES_A_SECOND", 1), ("_BYTES_A_SECOND", 1_000)])
async def test_a_flood_is_dropped_and_others_are_heard(nodes, monkeypatch, limit, size):
    monkeypatch.setattr(allowances, limit, 5 * size)
    monkeypatch.setattr(allowances, "_MOST_OWED_S", 0.3)
    bad, good, server = nodes("bad", address=None), nodes("good", address=None), nodes("server")
    introduce(bad, good, server)

    def flood():
        for _ in range(20):
            bad.links.send("server", bytes(size))

    await nodes.until(lambda: server.links.dropped["flood"] > 100, flood)
    await deliver(nodes, good, server, b"g")
    assert server.got.count(("bad", bytes(size))) < server.links.dropped["flood"]


async def test_frames_that_take_long_to_read_count_for_more(nodes, monkeypatch):
    monkeypatch.setattr(allowances, "_SHARE_OF_TIME", 0.0001)
    monkeypatch.setattr(allowances, "_MOST_OWED_S", 100.0)
    bad, good, server = nodes("bad", address=None), nodes("good", address=None), nodes("server")
    introduce(bad, good, server)
    server.paused, read = True, []

    class SlowReader:
        machine = type("Machine", (), {"wake_at_s": 1e12})

        def step(self, frames, now_s):
            for sender, _ in frames:
                read.append(sender)
                until_s = time.thread_time() + 0.02
                while sender == "bad" and time.thread_time() < until_s:
                    pass
            return []

    shell = Shell(SlowReader(), server.links)
    serving = asyncio.create_task(shell.run())
    await nodes.until(lambda: server.links.dropped["flood"], lambda: bad.links.send("server", b""))
    await nodes.until(lambda: "good" in read, lambda: good.links.send("server", b""))
    shell.stop()
    await serving
    assert read.count("bad") == 1


async def test_the_largest_jobs_and_a_fast_replay_lose_nothing(nodes):
    peer, hub = nodes("peer", address=None), nodes(COORDINATOR)
    peer.links.admit([hub.contact])
    hub.links.admit([peer.contact])
    await deliver(nodes, peer, hub, b"hello")
    job = bytes(MAX_FRAME_BYTES)
    for _ in range(4):
        hub.links.send("peer", job)
    for _ in range(500):
        peer.links.send(COORDINATOR, b"report")
    await nodes.until(lambda: len(peer.got) == 4 and hub.got.count(("peer", b"report")) == 500)
    assert peer.links.dropped == hub.links.dropped == {}
