"""`coordinator`, `peer`, `keys` and `status` as separate programs, and who is refused."""

import json
import re
import signal
from contextlib import ExitStack

import pytest
import zmq

from fairtick.protocol.wire.keys import KeyPair
from tests.deploy.processes import (
    background,
    refusal,
    settlements,
    succeed,
    wait_for,
    write_homes,
)
from tests.support import fairtick

EVERYONE = ["ann", "Haus 3", "École", "dan"]


class Site:
    """A coordinator that serves the first three members."""

    def __init__(self, folder, stack):
        self.folder, self.out, self._stack = folder, folder / "out", stack
        self.keys = {name: self.make_key(name) for name in ("coordinator", *EVERYONE)}
        self.market = self.enrol(EVERYONE[:3])
        common = ("coordinator", self.market, "--key", folder / "coordinator.key")
        self.description = folder / "market.json"
        self.description.write_text(succeed(*common, "--describe").stdout)
        self._command = (*common, "--out", self.out, "--pace", 0.2)
        self.address = "127.0.0.1:0"
        self.start_coordinator()
        self.peers = {name: self.start(*self.peer(name)) for name in EVERYONE[:2]}
        self.peers["École"] = self.start(*self.peer("École"), "--dial-only")
        self.goes_on()

    def make_key(self, name):
        keys = KeyPair.generate()
        keys.save(self.folder / f"{name}.key")
        return keys.public

    def enrol(self, members):
        keys = {name: self.keys[name] for name in members}
        return write_homes(self.folder, EVERYONE, 800, market={"members": members}, keys=keys)

    def start(self, *arguments):
        return self._stack.enter_context(background(*arguments))

    def start_coordinator(self):
        self.coordinator = self.start(*self._command, "--bind", self.address)
        self.address = re.search(r"127\.0\.0\.1:\d+", self.coordinator.stderr.readline())[0]

    def peer(self, name, key=None, description=None):
        return (
            *("peer", description or self.description, "--member", name),
            *("--key", self.folder / f"{key or name}.key", "--bind", "127.0.0.1:0"),
            *("--coordinator", self.address.replace("127.0.0.1", "localhost")),
        )

    def goes_on(self, members=EVERYONE[:3]):
        before = len(settlements(self.out))

        def newer_final_tick():
            newer = settlements(self.out)[before:]
            return any(s.status == "final" and list(s.payoffs) == members for s in newer)

        wait_for(newer_final_tick, f"a final tick of {members}")


@pytest.fixture
def site(tmp_path):
    with ExitStack() as stack:
        yield Site(tmp_path, stack)


def test_strangers_and_impostors_are_told_why_while_the_market_goes_on(site):
    unknown = refusal(*site.peer("dan"), status=1)
    assert "does not know this key" in unknown
    assert site.keys["dan"] in unknown

    assert "its key belongs to 'ann'" in refusal(*site.peer("École", "ann"), status=1)

    other_rules = json.loads(site.description.read_text())
    other_rules["rules"]["solution"] = "shapley"
    (other := site.folder / "other.json").write_text(json.dumps(other_rules))
    differs = refusal(*site.peer("ann", description=other), status=1)
    assert "solution: 'shapley' here, 'core' at the coordinator" in differs

    with zmq.Context() as context, context.socket(zmq.DEALER) as plain:
        plain.linger = 0
        failed = zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
        with plain.get_monitor_socket(failed) as monitor:
            plain.connect(f"tcp://{site.address}")
            assert monitor.poll(60_000)
            plain.disable_monitor()

    site.goes_on()
    assert [peer.poll() for peer in site.peers.values()] == [None] * 3
    site.coordinator.terminate()
    assert f"Refused a connection with the key {site.keys['dan']}" in site.coordinator.stderr.read()
    succeed("audit", site.out)


def test_members_join_leave_and_change_keys_in_one_ledger(site):
    past = [s for s in settlements(site.out) if s.status == "final"]

    site.enrol(EVERYONE)
    wait_for(lambda: "dan" in fairtick("status", site.out).stdout, "the new member's place")
    site.start(*site.peer("dan"))
    site.goes_on(EVERYONE)

    site.keys["ann"] = site.make_key("ann2")
    site.enrol(["ann", "École", "dan"])
    for name in ("Haus 3", "ann"):
        assert "refused" in site.peers[name].communicate(timeout=90)[1]
    removed = site.start(*site.peer("Haus 3"))
    site.start(*site.peer("ann", "ann2"))
    site.goes_on(["ann", "École", "dan"])

    wait_for(lambda: all(s.status == "final" for s in settlements(site.out)), "the backlog")
    assert "does not know this key" in removed.communicate(timeout=90)[1]
    assert [s for s in settlements(site.out) if s.tick in {p.tick for p in past}] == past
    succeed("audit", site.out)


def test_status_is_a_health_check_and_sigterm_is_a_clean_stop(site):
    wait_for(lambda: fairtick("status", site.out).returncode == 0, "a healthy market")
    assert "dials out only" in succeed("status", site.out).stdout

    site.peers["ann"].send_signal(signal.SIGTERM)
    assert site.peers["ann"].wait(60) == 0
    wait_for(lambda: any(s.missing == ("ann",) for s in settlements(site.out)), "ann's absence")
    wait_for(lambda: re.search(r"ann +away +[1-9]", fairtick("status", site.out).stdout), "its lag")
    assert fairtick("status", site.out).returncode == 1
    succeed("status", site.out, "--alive")

    site.coordinator.send_signal(signal.SIGTERM)
    assert site.coordinator.wait(60) == 0
    assert fairtick("status", site.out, "--alive").returncode == 1

    site.start(*site.peer("ann"))  # On another port, and before the coordinator.
    site.start_coordinator()
    site.goes_on()
    wait_for(lambda: all(s.status == "final" for s in settlements(site.out)), "the backlog")


def test_a_refused_change_shows_in_status_until_it_is_mended(site):
    sound = site.market.read_text()
    site.market.write_text(sound.replace("0.28", "0.3"))
    wait_for(lambda: "`tariffs`" in fairtick("status", site.out).stdout, "the refusal")
    assert fairtick("status", site.out).returncode == 1
    site.goes_on()
    site.market.write_text(sound)
    wait_for(lambda: fairtick("status", site.out).returncode == 0, "a healthy market")


def test_keys_prints_only_the_public_half_and_keeps_an_existing_key(tmp_path):
    path = tmp_path / "my.key"
    first = succeed("keys", path)
    assert first.stdout.strip() == KeyPair.load(path).public
    assert KeyPair.load(path).secret not in first.stdout + first.stderr
    assert succeed("keys", path).stdout == first.stdout
