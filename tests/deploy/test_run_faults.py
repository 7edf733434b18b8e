"""Faults on real processes: real signals, and real frames lost."""

import os
import random
import signal
import sys
import time

import numpy as np
import pytest

from fairtick.coordinator import Ledger
from tests.deploy.processes import (
    assert_same_payoffs,
    background,
    children,
    resident_mib,
    settlements,
    succeed,
    wait_for,
    write_homes,
    write_toml,
)
from tests.support import fairtick


def test_loss_repeats_kills_pauses_and_partitions_change_no_payoff(tmp_path):
    market = write_homes(tmp_path, members=5, ticks=40)
    faults = write_toml(
        tmp_path / "faults.toml",
        links={"drop": 0.3, "duplicate": 0.5, "delay_ms": [0, 20]},
        crash=[
            {"node": "h1", "at_tick": 5, "for_s": 3},
            {"node": "coordinator", "at_tick": 15, "for_s": 0.5, "after_s": 0.05},
        ],
        pause=[{"node": "h3", "at_tick": 25, "for_s": 2.5}],
        partition=[{"groups": [["h0", "h4"]], "at_tick": 32, "for_s": 2.5}],
    )
    succeed("run", market, "--out", tmp_path / "calm")
    summary = succeed("run", market, "--out", tmp_path / "out", "--faults", faults, timeout=300)
    assert_same_payoffs(tmp_path / "out", tmp_path / "calm")
    for fault in ("crash of h1", "crash of the coordinator", "pause of h3", "partition of h0, h4"):
        assert fault in summary.stdout
    assert " 0 lost" not in summary.stdout
    succeed("audit", tmp_path / "out")


def test_a_member_gone_for_good_is_named_and_the_next_run_finishes_its_ticks(tmp_path):
    market = write_homes(tmp_path, members=3, timing={"patience_s": 1})
    faults = write_toml(tmp_path / "faults.toml", crash=[{"node": "h1", "at_tick": 8}])
    arguments = ("run", market, "--out", tmp_path / "out", "--faults", faults)
    assert "4 ticks are provisional; missing: h1" in succeed(*arguments).stderr
    assert [s.missing for s in settlements(tmp_path / "out")] == [()] * 8 + [("h1",)] * 4
    succeed(*arguments)
    succeed("simulate", market, "--out", tmp_path / "calm")
    assert_same_payoffs(tmp_path / "out", tmp_path / "calm")


def test_the_audit_names_a_liar_and_its_tick(tmp_path):
    faults = write_toml(tmp_path / "faults.toml", lie=[{"node": "h2", "at_tick": 4}])
    market = write_homes(tmp_path, members=3, solution="shapley")
    succeed("run", market, "--out", tmp_path, "--faults", faults)
    audit = fairtick("audit", tmp_path)
    assert audit.returncode == 0
    assert any("h2" in line and "tick 4" in line.lower() for line in audit.stdout.splitlines())


@pytest.mark.parametrize(
    ("method", "kills"),
    [
        ("exact", 3),
        pytest.param("exact", 20, marks=pytest.mark.slow),
        pytest.param("online", 20, marks=pytest.mark.slow),
    ],
)
def test_the_whole_group_is_killed_at_random_moments(method, kills, tmp_path):
    market = write_homes(tmp_path, members=4, ticks=30 * kills, tracking={"method": method})
    # The online method is allowed to give up on a lost proposal, which would change its figures.
    links = {"drop": 0.3 if method == "exact" else 0, "duplicate": 0.5}
    faults = write_toml(tmp_path / "faults.toml", links=links)
    out, chance = tmp_path / "out", random.Random(0)
    arguments = ("run", market, "--out", out, "--faults", faults)
    for _ in range(kills):
        before = len(settlements(out))
        with background(*arguments, "--pace", 0.03) as run:
            if chance.random() < 0.8:
                wait_for(lambda before=before: len(settlements(out)) > before, "a further tick")
            time.sleep(chance.uniform(0, 0.5))
            os.killpg(run.pid, signal.SIGKILL)
    succeed(*arguments, timeout=600)
    succeed("run", market, "--out", tmp_path / "calm")
    assert_same_payoffs(out, tmp_path / "calm")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads memory from /proc")
def test_memory_is_flat_over_100_000_ticks(tmp_path):
    ticks, warm_up = 100_000, 10_000
    times = np.datetime64("2025-01-01T00:00") + np.arange(ticks) * np.timedelta64(5, "m")
    rows = np.random.default_rng(0).random((ticks, 4)).round(4).tolist()
    lines = (f"{time}Z,{','.join(map(str, row))}\n" for time, row in zip(times, rows, strict=True))
    (tmp_path / "data.csv").write_text("time,observed,a,b,c\n" + "".join(lines))
    market = {"game": "forecast", "solution": "core", "data": "data.csv"}
    seen = {}
    with background(
        "run", write_toml(tmp_path / "m.toml", market=market), "--out", tmp_path
    ) as run:
        wait_for(lambda: (tmp_path / "status.json").exists(), "the coordinator")
        pids = children(run) | {"launcher": run.pid}
        while True:
            with Ledger.open(tmp_path) as ledger:
                done = ledger.tick_count()
            if done > 0.99 * ticks:
                break
            assert run.poll() is None
            for label, pid in pids.items() if done >= warm_up else ():
                seen.setdefault(label, []).append(resident_mib(pid))
            time.sleep(0.2)
        assert run.wait() == 0
    print({label: f"{mib[0]:.1f} to {max(mib):.1f} MiB" for label, mib in seen.items()})
    assert len(seen) == 5
    assert {label: mib for label, mib in seen.items() if max(mib) > 1.1 * mib[0]} == {}
