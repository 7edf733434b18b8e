"""`run` and `demo`, on real processes."""

import os
import pty
import signal
import sqlite3
import subprocess
import sys
from contextlib import suppress

import pytest

from fairtick.coordinator import Ledger
from fairtick.protocol.wire.keys import KeyPair
from tests.deploy.processes import (
    assert_same_payoffs,
    background,
    children,
    export,
    refusal,
    settlements,
    succeed,
    wait_for,
    write_homes,
    write_toml,
)
from tests.support import fairtick, shared_file

needs_proc = pytest.mark.skipif(sys.platform != "linux", reason="finds processes in /proc")


@pytest.mark.parametrize("game", ["energy", "forecast", "bilateral"])
def test_a_demo_settles_says_that_it_is_synthetic_and_passes_its_audit(game, tmp_path):
    summary = succeed("demo", game, "--peers", 3, "--out", tmp_path).stdout
    assert "synthetic" in summary
    assert str(tmp_path / "ledger.sqlite") in summary
    assert {row["status"] for row in export(tmp_path)} == {"final"}
    succeed("audit", tmp_path)


def test_the_audit_fails_once_a_payoff_is_altered(tmp_path):
    succeed("run", write_homes(tmp_path, members=2), "--out", tmp_path)
    succeed("audit", tmp_path)
    with sqlite3.connect(tmp_path / "ledger.sqlite") as db:
        db.execute("UPDATE payoffs SET payoff = payoff + 1e-5 WHERE tick = 7 AND member = 'h1'")
    audit = fairtick("audit", tmp_path)
    assert audit.returncode == 1
    assert "tick 7" in (audit.stdout + audit.stderr).lower()


def test_a_lone_member_with_an_awkward_name(tmp_path):
    market = write_homes(tmp_path, members=["--help $HOME\u202e"])
    summary = succeed("run", market, "--out", tmp_path / "out").stdout
    assert "--help $HOME\\u202e" in summary
    assert [s.status for s in settlements(tmp_path / "out")] == ["final"] * 12


def test_a_terminal_gets_a_progress_bar(tmp_path):
    ours, theirs = pty.openpty()
    arguments = ("run", write_homes(tmp_path, members=2), "--out", tmp_path, "--pace", 0.1)
    with background(*arguments, stderr=theirs, env=os.environ | {"TERM": "xterm"}) as run:
        os.close(theirs)
        drawn = b""
        with suppress(OSError):
            while chunk := os.read(ours, 4096):
                drawn += chunk
        assert run.wait() == 0
    os.close(ours)
    assert b"Settling" in drawn
    assert b"/12" in drawn


def test_a_run_shares_the_machine_but_not_its_ledger_and_can_be_read_meanwhile(tmp_path):
    market = write_homes(tmp_path, members=2, ticks=600)
    with background("run", market, "--out", tmp_path / "slow", "--pace", 0.5) as slow:
        wait_for(lambda: settlements(tmp_path / "slow"), "the first tick")
        assert "another run is writing" in refusal("run", market, "--out", tmp_path / "slow")
        succeed("run", market, "--out", tmp_path / "quick")
        succeed("audit", tmp_path / "slow")
        assert 0 < len(export(tmp_path / "slow")) < len(export(tmp_path / "quick"))
        assert slow.poll() is None


@needs_proc
@pytest.mark.parametrize(
    ("how", "status"),
    [
        (lambda pid: os.killpg(pid, signal.SIGINT), 130),
        (lambda pid: os.kill(pid, signal.SIGTERM), 130),
        (lambda pid: os.kill(pid, signal.SIGKILL), -9),
    ],
    ids=["ctrl-c", "terminated", "launcher killed"],
)
def test_no_process_outlives_its_launcher(how, status, tmp_path):
    market = write_homes(tmp_path, members=2, ticks=600)
    with background("run", market, "--out", tmp_path, "--pace", 0.5) as run:
        wait_for(lambda: settlements(tmp_path), "the first tick")
        assert children(run).keys() == {"coordinator", "peer h0", "peer h1"}
        os.kill(children(run)["peer h1"], signal.SIGSTOP)
        how(run.pid)
        assert "Traceback" not in run.communicate(timeout=60)[1]
        assert run.returncode == status
        wait_for(lambda: not children(run), "the children to end")


@needs_proc
def test_what_is_killed_from_outside_is_restarted(tmp_path):
    market = write_homes(tmp_path, members=3, ticks=40)
    succeed("simulate", market, "--out", tmp_path / "calm")
    with background("run", market, "--out", tmp_path / "out", "--pace", 0.2) as run:
        wait_for(lambda: settlements(tmp_path / "out"), "the first tick")
        for label in ("peer h1", "coordinator"):
            os.kill(children(run)[label], signal.SIGKILL)
        summary, _ = run.communicate(timeout=120)
    assert "peer h1 died and was restarted" in summary
    assert_same_payoffs(tmp_path / "out", tmp_path / "calm")


GAME = """
import time
from fairtick.protocol import Game

class Pool(Game):
    columns = ("stake",)

    def value(self, sample, coalition):
        stakes = sample.columns["stake"][coalition]
        if stakes.tolist() == [13]:
            {on_thirteen}
        return stakes.sum() ** 2
"""


def write_own_game(folder, on_thirteen, **sections):
    (folder / "pool.py").write_text(GAME.format(on_thirteen=on_thirteen))
    stakes = [("00", 1, 2), ("01", 3, 4), ("02", 13, 5)]
    rows = [
        f"2025-01-01T{h}:00Z,{m},{x}\n" for h, *xs in stakes for m, x in zip("ab", xs, strict=True)
    ]
    (folder / "data.csv").write_text("time,member,stake\n" + "".join(rows))
    market = {"game": "pool:Pool", "solution": "shapley", "data": "data.csv"}
    return write_toml(folder / "market.toml", market=market, **sections)


def test_a_game_that_raises_names_class_and_tick_and_the_mended_game_carries_on(tmp_path):
    market = write_own_game(tmp_path, "raise KeyError('unlucky')")
    message = refusal("run", market, "--out", tmp_path / "out", status=1)
    assert all(word in message for word in ("Pool", "tick 2", "unlucky"))
    write_own_game(tmp_path, "pass")
    succeed("run", market, "--out", tmp_path / "out")
    assert [s.payoffs["a"] for s in settlements(tmp_path / "out")] == pytest.approx([3, 21, 234])


def test_a_slow_game_is_not_taken_for_a_crash(tmp_path):
    market = write_own_game(tmp_path, "time.sleep(7)", timing={"silence_s": 3, "deadline_s": 4})
    succeed("run", market, "--out", tmp_path / "out")
    assert [(s.status, s.revision) for s in settlements(tmp_path / "out")] == [("final", 0)] * 3


def test_bad_input_is_refused_before_the_folder_is_made(tmp_path):
    market = write_homes(tmp_path, market={"members": ["h0", "h9"]})
    assert "h9" in refusal("run", market, "--out", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_full_disk_stops_the_run_and_loses_nothing(tmp_path):
    """A limit on the size of files fails writes as a full disk does, and needs no root."""
    market = write_homes(tmp_path, members=2, ticks=600)
    command = 'trap "" XFSZ; ulimit -f 1000; exec "$0" -m fairtick.deploy run "$1" --out "$2"'
    arguments = ["sh", "-c", command, sys.executable, market, tmp_path / "out"]
    stopped = subprocess.run(arguments, capture_output=True, text=True, timeout=120)
    assert stopped.returncode == 1
    assert "cannot write the ledger" in stopped.stderr
    assert "Traceback" not in stopped.stderr
    succeed("run", market, "--out", tmp_path / "out")
    succeed("simulate", market, "--out", tmp_path / "calm")
    assert_same_payoffs(tmp_path / "out", tmp_path / "calm")


@pytest.mark.parametrize("named", [{"members": ["h0", "h1", "h2"]}, {}], ids=["named", "learnt"])
def test_a_live_feed_settles_as_its_file_does_and_a_bad_line_is_kept_aside(named, tmp_path):
    market = write_homes(tmp_path, members=3)
    succeed("simulate", market, "--out", tmp_path / "file")
    lines = (tmp_path / "homes.csv").read_text().splitlines(keepends=True)
    lines.insert(5, "yesterday,h1,lots,0\n")
    write_homes(tmp_path, members=3, market={"data": "-"} | named)
    run = succeed("run", market, "--out", tmp_path / "live", input="".join(lines))
    assert "Line 6" in run.stderr
    assert "lots" in (tmp_path / "live" / "rejected.jsonl").read_text()
    assert_same_payoffs(tmp_path / "live", tmp_path / "file")


def test_a_live_feeds_warnings_are_shown(tmp_path):
    (tmp_path / "p.csv").write_text("member,bid,ask,note\nh0,0.2,0.1,new\n")
    market = write_homes(tmp_path, members=2, market={"data": "-", "prices": "p.csv"})
    lines = (tmp_path / "homes.csv").read_text().splitlines(keepends=True)
    run = succeed("run", market, "--out", tmp_path, input="".join(lines[:4] + lines[5:]))
    assert run.stderr.count("p.csv: no use is made of 'note'") == 1
    assert "'h1' has a gap, and sits out the tick at" in run.stderr


def test_a_running_live_market_takes_up_changed_prices(tmp_path):
    keys = {name: KeyPair.generate() for name in ("coordinator", "h0")}
    keys["coordinator"].save(tmp_path / "key")
    sections = {"keys": {"h0": keys["h0"].public}, "timing": {"deadline_s": 0.2, "silence_s": 0.2}}
    market = write_homes(tmp_path, 1, market={"data": "-"}, **sections)
    header, *lines = (tmp_path / "homes.csv").read_text().splitlines(keepends=True)
    serve = ("coordinator", market, "--key", tmp_path / "key", "--bind", "127.0.0.1:0")

    def prices():
        with Ledger.open(tmp_path) as ledger:
            return [tick.sample.shared["import_price"] for tick in ledger.ticks()]

    with background(*serve, "--out", tmp_path, stdin=subprocess.PIPE) as process:
        print(header + lines[0], end="", file=process.stdin, flush=True)
        wait_for(lambda: settlements(tmp_path), "the first tick")
        write_homes(tmp_path, 1, market={"data": "-", "import_price": 0.5}, **sections)
        assert any(line.endswith("again\n") for line in process.stderr)
        print(lines[1], end="", file=process.stdin, flush=True)
        wait_for(lambda: len(prices()) == 2, "the second tick")
    assert prices() == [0.28, 0.5]


def test_a_coordinator_that_is_started_again_does_not_read_the_data_again(tmp_path):
    market = write_homes(tmp_path, members=2, ticks=6)
    succeed("simulate", market, "--out", tmp_path / "file")
    faults = write_toml(
        tmp_path / "f.toml", crash={"node": "coordinator", "at_tick": 3, "for_s": 1}
    )
    with background("run", market, "--out", tmp_path / "out", "--faults", faults) as run:
        wait_for(lambda: children(run), "the launcher to have read the data")
        (tmp_path / "homes.csv").unlink()
        assert run.wait(90) == 0
    assert_same_payoffs(tmp_path / "out", tmp_path / "file")


WIND = {"game": "forecast", "solution": "shapley", "data": "wind_elia.csv", "capacity": 2262.1}
HOMES = {"game": "energy", "data": "homes_ausgrid.csv", "import_price": 0.28, "export_price": 0.06}
TWELVE = HOMES | {"solution": "core", "members": [f"h{i:03}" for i in range(1, 13)]}


@pytest.mark.slow
@pytest.mark.parametrize("method", ["exact", "online"])
@pytest.mark.parametrize(("market", "ticks"), [(WIND, 2688), (TWELVE, 192)], ids=["wind", "homes"])
def test_real_data(market, ticks, method, tmp_path):
    market = market | {"data": str(shared_file(f"data/{market['data']}"))}
    path = write_toml(tmp_path / "market.toml", market=market, tracking={"method": method})
    succeed("run", path, "--out", tmp_path, timeout=600)
    assert [s.status for s in settlements(tmp_path)] == ["final"] * ticks
    succeed("audit", tmp_path, timeout=600)


@pytest.mark.slow
@pytest.mark.parametrize("solution", ["shapley", "core"])
@pytest.mark.parametrize(("privacy", "homes"), [("public", 100), ("sealed", 161)])
def test_real_homes_on_a_process_each(solution, privacy, homes, tmp_path):
    lines = shared_file("data/homes_ausgrid.csv").read_text().splitlines(keepends=True)
    day = [line for line in lines if line.startswith(("time", "2010-12-05"))]
    (tmp_path / HOMES["data"]).write_text("".join(day))
    members = [f"h{i + 1:03}" for i in range(homes)]
    market = HOMES | {"solution": solution, "privacy": privacy, "members": members}
    succeed("run", write_toml(tmp_path / "m.toml", market=market), "--out", tmp_path, timeout=900)
    assert [s.status for s in settlements(tmp_path)] == ["final"] * 48
    succeed("audit", tmp_path, timeout=600)
