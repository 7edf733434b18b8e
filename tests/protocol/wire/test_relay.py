"""Frames by way of the coordinator."""

import pytest

from fairtick.protocol.wire.codec import decode
from fairtick.protocol.wire.keys import KeyPair
from fairtick.protocol.wire.messages import COORDINATOR, Contact
from fairtick.protocol.wire.relay import ACCEPT, OFFER, Parcels, Relay
from fairtick.protocol.wire.sealing import Seal
from tests.protocol.wire.nodes import bare_dealer, deliver

SECRET = b"what only the neighbour may read"


async def market(nodes, *peers, others=()):
    hub, contacts = nodes(COORDINATOR), [*(peer.contact for peer in peers), *others]
    hub.links.admit(contacts)
    for peer in peers:
        peer.links.admit([*contacts, hub.contact])
        await deliver(nodes, peer, hub, b"hello")
    return hub


async def test_two_that_only_dial_out_talk_and_the_coordinator_cannot_listen(nodes, monkeypatch):
    carried, pass_on = [], Relay.pass_on

    def spy(self, key, parcel, transmit):
        carried.append(parcel)
        return pass_on(self, key, parcel, transmit)

    monkeypatch.setattr(Relay, "pass_on", spy)
    a, b = nodes("a", address=None), nodes("b", address=None)
    hub = await market(nodes, a, b)
    await deliver(nodes, a, b, SECRET)
    await deliver(nodes, b, a, SECRET)
    assert carried
    assert not any(SECRET[:8] in parcel for parcel in carried)
    for peer in (a, b):
        assert {Seal(hub.keys, peer.keys.public).open(parcel[33:]) for parcel in carried} == {None}
    assert {data for _, data in hub.got} == {b"hello"}
    assert a.links.dropped == b.links.dropped == hub.links.dropped == {}


@pytest.mark.parametrize("trick", ["alter", "cut short", "misname", "repeat"])
async def test_what_the_coordinator_tampers_with_is_dropped(nodes, monkeypatch, trick):
    a, b, c = (nodes(name, address=None) for name in "abc")
    await market(nodes, a, b, c)
    await deliver(nodes, a, b, b"sound")
    pass_on = Relay.pass_on

    def tamper(self, key, parcel, transmit):
        if len(parcel) > 33 + 44 + len(b"sound"):
            if trick == "repeat":
                pass_on(self, key, parcel, transmit)
            parcel = {"alter": parcel[:-1] + bytes([parcel[-1] ^ 1]), "cut short": parcel[:40]}.get(
                trick, parcel
            )
            key = c.keys.public if trick == "misname" else key
        return pass_on(self, key, parcel, transmit)

    monkeypatch.setattr(Relay, "pass_on", tamper)
    a.links.send("b", SECRET)
    await nodes.until(lambda: b.links.dropped["seal"])
    assert [frame for frame in b.got if frame != ("a", b"sound")] == [("a", SECRET)] * (
        trick == "repeat"
    )


def test_a_seal_is_for_one_direction_and_every_byte_and_never_repeats():
    a, b = KeyPair.generate(), KeyPair.generate()
    sealed = Seal(a, b.public).seal(SECRET)
    assert Seal(a, b.public).open(sealed) is None
    receiver = Seal(b, a.public)
    for at in range(len(sealed)):
        assert receiver.open(sealed[:at]) is None
        assert receiver.open(sealed[:at] + bytes([sealed[at] ^ 1]) + sealed[at + 1 :]) is None
    assert receiver.open(sealed) == SECRET
    restarted = Seal(a, b.public)
    again = [restarted.seal(SECRET) for _ in range(2)]
    assert len({frame[28:] for frame in [sealed, *again]}) == 3
    assert [receiver.open(frame) for frame in [*again, sealed]] == [SECRET, SECRET, None]


def test_nothing_is_sealed_for_a_key_that_shares_no_secret():
    assert Parcels(KeyPair.generate()).wrap("00" * 32, SECRET) is None


async def test_a_neighbour_whose_port_is_closed_is_reached(nodes):
    a, b = nodes("a", address=None), nodes("b")
    port = b.listener.getsockname()[1]
    b.contact = Contact("b", b.keys.public, f"127.0.0.2:{port}")
    await market(nodes, a, b)
    await deliver(nodes, a, b, b"round about")
    assert b.links.hosts == {}


async def test_a_direct_connection_takes_over(nodes):
    a, b = nodes("a", address=None), nodes("b")
    hub = await market(nodes, a, b)
    await nodes.until(lambda: b.links.hosts, lambda: a.links.send("b", b"either way"))
    hub.paused = True
    await deliver(nodes, b, a, b"directly")


async def test_a_first_release_peer_gets_only_an_empty_frame(nodes):
    a, b, old = nodes("a", address=None), nodes("b", address=None), KeyPair.generate()
    hub = await market(nodes, a, b, others=[Contact("old", old.public, "")])
    with bare_dealer(old, hub.contact) as dealer:
        dealer.send(b"hello")
        await nodes.until(lambda: ("old", b"hello") in hub.got)
        await deliver(nodes, a, b, b"the relay is up")
        a.links.send("old", b"lost")
        await deliver(nodes, a, b, b"and has dealt with that")
        hub.links.send("old", b"agenda")
        assert [dealer.poll(60_000) and dealer.recv() for _ in range(2)] == [OFFER, b"agenda"]
    assert decode(b"any rule", COORDINATOR, OFFER) == []
    assert hub.links.dropped == {}


async def test_a_coordinator_that_makes_no_offer_gets_no_parcel(nodes, monkeypatch):
    a, b = nodes("a", address=None), nodes("b", address=None)
    hub = await market(nodes, a, b)
    await deliver(nodes, a, b, b"passed on")
    hub.close()
    old = nodes(COORDINATOR, hub.contact.address, keys=hub.keys)
    old.links.admit([a.contact, b.contact])
    parcels = []
    monkeypatch.setattr(old.links, "_send_on", lambda route, data: True)
    monkeypatch.setattr(old.links, "_take_parcel", lambda name, data: parcels.append(data))
    await deliver(nodes, a, old, b"hello")
    a.links.send("b", b"lost")
    await deliver(nodes, a, old, b"hello again")
    assert parcels == []


async def test_little_is_kept_for_a_receiver_that_does_not_read(nodes):
    a, b, deaf = nodes("a", address=None), nodes("b", address=None), KeyPair.generate()
    hub = await market(nodes, a, b, others=[Contact("deaf", deaf.public, "")])
    with bare_dealer(deaf, hub.contact, rcvhwm=1) as dealer:
        dealer.send(ACCEPT)
        dealer.send(b"hello")
        await nodes.until(lambda: ("deaf", b"hello") in hub.got)
        await nodes.until(
            lambda: hub.links.dropped["backlog"], lambda: a.links.send("deaf", bytes(1 << 20))
        )
        await deliver(nodes, a, b, b"others go on")
        hub.links.send("deaf", b"agenda")
        frames = []
        while dealer.poll(60_000) and (frame := dealer.recv()) != b"agenda":
            frames.append(len(frame))
    assert 4 <= frames.count(max(frames)) < 64
