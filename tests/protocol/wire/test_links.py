"""Real sockets on loopback."""

from contextlib import suppress

import pytest
import zmq

from fairtick.protocol import InputError
from fairtick.protocol.wire.addresses import complete_address, split_address
from fairtick.protocol.wire.codec import MAX_FRAME_BYTES
from fairtick.protocol.wire.keys import KeyPair, public_key
from fairtick.protocol.wire.messages import Contact
from tests.protocol.wire.nodes import deliver, has_ipv6, introduce


async def test_a_frame_is_known_by_the_key_that_sent_it(nodes):
    a, b, c = nodes("a"), nodes("b"), nodes("c")
    introduce(a, b, c)
    await deliver(nodes, a, c, b"from a")
    await deliver(nodes, b, c, b"from b")
    assert set(c.got) == {("a", b"from a"), ("b", b"from b")}
    assert c.links.hosts == {"a": "127.0.0.1", "b": "127.0.0.1"}


async def test_a_node_that_only_dials_out_is_answered_on_its_own_connection(nodes):
    home, server = nodes("home", address=None), nodes("server")
    introduce(home, server)
    await deliver(nodes, home, server, b"question")
    await deliver(nodes, server, home, b"answer")


@pytest.mark.skipif(not has_ipv6(), reason="this machine has no IPv6 loopback")
async def test_ipv6(nodes):
    a, b = nodes("a", address=None), nodes("b", "[::1]:0")
    introduce(a, b)
    await deliver(nodes, a, b, b"six")
    assert b.links.hosts == {"a": "::1"}


async def test_a_host_name(nodes):
    a, b = nodes("a", address=None), nodes("b")
    b.contact = Contact("b", b.keys.public, f"localhost:{b.listener.getsockname()[1]}")
    introduce(a, b)
    await deliver(nodes, a, b, b"by name")


async def test_a_node_that_moves_is_found_at_its_new_address(nodes):
    a, b = nodes("a", address=None), nodes("b")
    introduce(a, b)
    await deliver(nodes, a, b, b"before")
    moved = nodes("b", keys=b.keys)
    b.close()
    introduce(a, moved)
    await deliver(nodes, a, moved, b"after")


async def test_an_unknown_key_is_kept_out_until_it_is_admitted(nodes):
    a, b = nodes("a", address=None), nodes("b")
    a.links.admit([b.contact])
    await nodes.until(lambda: b.links.dropped["stranger"], lambda: a.links.send("b", b"early"))
    assert b.got == []
    b.links.admit([a.contact])
    await deliver(nodes, a, b, b"at last")


async def test_a_withdrawn_key_is_ignored_on_its_open_connection(nodes):
    a, b = nodes("a", address=None), nodes("b")
    introduce(a, b)
    await deliver(nodes, a, b, b"member")
    b.links.admit([])
    await nodes.until(lambda: b.links.dropped["stranger"] > 3, lambda: a.links.send("b", b"gone"))
    assert ("a", b"gone") not in b.got


async def test_a_client_without_curve_fails_the_handshake(nodes):
    server = nodes("server")
    with zmq.Context() as context, context.socket(zmq.DEALER) as plain:
        plain.linger = 0
        failed = zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
        with plain.get_monitor_socket(failed) as monitor:
            plain.connect(f"tcp://{server.contact.address}")
            with suppress(zmq.Again):  # If the handshake has failed already, a send would block.
                plain.send(b"let me in", zmq.NOBLOCK)
            await nodes.until(lambda: monitor.poll(0))
            plain.disable_monitor()
    assert server.got == []


async def test_an_oversized_frame_is_lost_and_the_link_recovers(nodes):
    a, b = nodes("a", address=None), nodes("b")
    introduce(a, b)
    await deliver(nodes, a, b, b"small")
    a.links.send("b", bytes(2 * MAX_FRAME_BYTES))
    await deliver(nodes, a, b, b"small again")
    assert {data for _, data in b.got} == {b"small", b"small again"}


def test_a_secret_key_is_private_never_overwritten_and_never_taken_for_a_public_one(tmp_path):
    keys, path = KeyPair.generate(), tmp_path / "my.key"
    keys.save(path)
    assert path.stat().st_mode & 0o777 == 0o600
    with pytest.raises(InputError, match="exists"):
        KeyPair.generate().save(path)
    assert KeyPair.load(path) == keys
    assert keys.secret not in repr(keys)
    with pytest.raises(InputError, match="secret"):
        public_key(path.read_text(), "here")


@pytest.mark.parametrize(
    ("advertised", "seen_at", "address"),
    [
        (":7401", "192.0.2.7", "192.0.2.7:7401"),
        (":7401", "::ffff:192.0.2.7", "192.0.2.7:7401"),
        (":7401", "2001:db8::7", "[2001:db8::7]:7401"),
        ("home.example:80", "192.0.2.7", "home.example:80"),
        ("", "192.0.2.7", ""),
        ("ipc:///run/other", "192.0.2.7", ""),
        ("a:1;b:2", "192.0.2.7", ""),
    ],
)
def test_where_a_peer_is_dialled(advertised, seen_at, address):
    assert complete_address(advertised, seen_at) == address


@pytest.mark.parametrize("address", ["host", "host:99999", "::1:80", "a b:1"])
def test_what_is_no_address(address):
    with pytest.raises(InputError, match="HOST:PORT"):
        split_address(address)
