import socket
import time
from contextlib import ExitStack, contextmanager
from http.client import HTTPConnection

import msgspec
import pytest
from prometheus_client.parser import text_string_to_metric_families

from fairtick.coordinator.page import serve_page, server
from fairtick.coordinator.page.host_check import HostCheck
from fairtick.coordinator.page.view import render_page
from fairtick.coordinator.ticks.snapshot import Snapshot
from tests.coordinator.billing.ledgers import command
from tests.coordinator.page.snapshots import snapshot_of

NAMES = ("a", 'b"\\\nfairtick_running 0', "c")


@contextmanager
def serving(snapshot, **options):
    listener = socket.create_server(("127.0.0.1", 0), backlog=256)
    with serve_page(lambda: snapshot, listener, **options):
        yield listener.getsockname()


def ask(address, path, method="GET", **headers):
    connection = HTTPConnection(*address, timeout=30)
    connection.request(method, path, headers=headers)
    with connection.getresponse() as response:
        return response.status, response.read().decode()


def test_status_json_is_the_snapshot():
    snapshot = snapshot_of(NAMES)
    with serving(snapshot) as address:
        assert msgspec.json.decode(ask(address, "/status.json")[1], type=Snapshot) == snapshot


def test_metrics_parse_whatever_the_names():
    with serving(snapshot_of(NAMES, down=["c"], last_final_tick=None)) as address:
        families = text_string_to_metric_families(ask(address, "/metrics")[1])
    metrics = {(s.name, *s.labels.values()): s.value for f in families for s in f.samples}
    assert [metrics["fairtick_peer_up", name] for name in NAMES] == [1, 1, 0]
    assert metrics["fairtick_payoff", "c"] == 2.5
    assert metrics["fairtick_ticks", "provisional"] == 2
    assert metrics["fairtick_dropped_messages_total", "malformed"] == 3
    assert metrics["fairtick_running",] == 1
    assert ("fairtick_last_final_tick",) not in metrics


@pytest.mark.parametrize(
    ("age_s", "running", "status"), [(-600, True, 200), (600, True, 503), (600, False, 200)]
)
def test_health_fails_when_a_running_coordinator_stops_taking_snapshots(age_s, running, status):
    with serving(snapshot_of(NAMES, taken_at=time.time() - age_s, running=running)) as address:
        assert ask(address, "/healthz")[0] == status


@pytest.mark.parametrize("size", [0, 1, 2, 1000])
def test_the_page_is_drawn_at_any_size_and_before_the_first_tick(size):
    names = [f"m{i}" for i in range(size)]
    snapshot = snapshot_of(names, names[-1:], (1, 2, 3), ticks={}, recent=(), ticks_expected=None)
    with serving(snapshot) as address:
        status, page = ask(address, "/")
    assert status == 200
    assert page.count("<circle") == size
    assert page.count('<li class="down">') == min(size, 1)


def test_a_crowd_is_not_drawn_and_its_lists_begin_with_whoever_is_down(tmp_path):
    names = [f"m{i}" for i in range(10_000)]
    snapshot = snapshot_of(names, names[-1:])
    page = render_page(snapshot).decode()
    assert len(page) < 50_000 and "<circle" not in page
    assert page.index("<bdi>m9999<") < page.index("<bdi>m0<")

    (tmp_path / "status.json").write_bytes(msgspec.json.encode(snapshot))
    lines = command("status", tmp_path)[1].splitlines()
    assert lines[3].split()[:2] == ["m9999", "away"]
    assert lines[203:] == ["… and 9,800 more, of whom 0 are away; --json lists them."]


def test_a_sealed_market_shows_no_members_payoff_or_address():
    snapshot = snapshot_of("a")
    peer = msgspec.structs.replace(snapshot.peers[0], payoff=77.25, address="ann.invalid:1")
    recent = tuple(msgspec.structs.replace(tick, value=77.25) for tick in snapshot.recent)
    snapshot = msgspec.structs.replace(
        snapshot, peers=(peer,), value=77.25, recent=recent, problem="a had 3.125 kWh"
    )
    assert recent
    for sealed in (False, True):
        with serving(snapshot, is_sealed=lambda sealed=sealed: sealed) as address:
            texts = [ask(address, path)[1] for path in ("/", "/metrics", "/status.json")]
        assert ["77.25" in text for text in texts] == [not sealed] * 3
        assert ("ann.invalid" in texts[2]) == ("3.125" in texts[2]) == (not sealed)
    assert "no member's payoff is shown" in texts[0] and 'peer_up{member="a"} 1' in texts[1]
    assert "NaN" not in texts[1] and '"payoff":null' in texts[2]


def test_it_is_read_only_and_answers_only_to_this_machines_names():
    with serving(snapshot_of(NAMES)) as address:
        assert ask(address, "/", "POST")[0] == 405
        assert ask(address, "/ledger.sqlite")[0] == 404
        for host in ("localhost:9", "LOCALHOST", "127.0.0.1", "[::1]:80"):
            assert ask(address, "/status.json", Host=host)[0] == 200
        for host in ("other.invalid", "localhost.other.invalid", "127.0.0.1.other.invalid", "["):
            assert ask(address, "/status.json", Host=host)[0] in (400, 421)


@pytest.mark.parametrize(
    ("host", "on_loopback", "on_a_network"),
    [
        ("localhost:8740", True, True),
        ("Coordinator.:8740", True, True),
        ("192.0.2.7:8740", False, True),
        ("[2001:db8::7]:8740", False, True),
        ("coordinator.other.invalid", False, False),
        ("192.0.2.7.other.invalid", False, False),
        ("", False, False),
    ],
)
def test_given_its_names_it_refuses_others_wherever_it_listens(host, on_loopback, on_a_network):
    assert HostCheck("::1", ["COORDINATOR"]).allows(host) == on_loopback
    assert HostCheck("::", ["COORDINATOR"]).allows(host) == on_a_network
    assert HostCheck("::", []).allows(host)


def test_idle_connections_give_way_to_a_viewer(monkeypatch):
    monkeypatch.setattr(server, "CONNECTION_S", 600)
    with ExitStack() as stack, serving(snapshot_of(NAMES)) as address:
        idle = [
            stack.enter_context(socket.create_connection(address, timeout=30))
            for _ in range(server.MAX_CONNECTIONS)
        ]
        assert ask(address, "/")[0] == 200
        assert idle[0].recv(1) == b""


def test_a_request_that_never_ends_is_cut(monkeypatch):
    monkeypatch.setattr(server, "CONNECTION_S", 0.2)
    with serving(snapshot_of(NAMES)) as address, socket.create_connection(address, 30) as slow:
        slow.sendall(b"GET / HTTP/1.1\r\nHost: local")
        assert slow.recv(1) == b""


def test_garbage_is_refused_without_a_word_in_the_log(caplog):
    with serving(snapshot_of(NAMES)) as address, socket.create_connection(address, 30) as caller:
        caller.sendall(b"\x16\x03\x01 not http\r\n\r\n")
        assert b" 400 " in caller.recv(100)
        assert ask(address, "/")[0] == 200
    assert not caplog.records
