"""Markets on disk, and the processes that settle them."""

import csv
import io
import os
import signal
import subprocess
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import tomli_w

from fairtick.coordinator import Ledger
from fairtick.deploy.synthetic import homes
from fairtick.protocol import InputError
from tests.support import COMMAND, fairtick


def write_homes(folder, members=4, ticks=12, *, solution="core", **sections):
    """Synthetic homes from mid-morning on, when they trade."""
    members = [f"h{i}" for i in range(members)] if isinstance(members, int) else members
    times, load, pv = homes(len(members), 1, 1, seed=1)
    with (folder / "homes.csv").open("w", newline="") as file:
        rows = csv.writer(file)
        rows.writerow(["time", "member", "load_kwh", "pv_kwh"])
        for at in range(600, 600 + ticks):
            for i, name in enumerate(members):
                rows.writerow([times[at].isoformat(), name, load[at, i], pv[at, i]])
    market = {"game": "energy", "solution": solution, "data": "homes.csv"}
    market |= {"import_price": 0.28, "export_price": 0.06} | sections.pop("market", {})
    return write_toml(folder / "market.toml", market=market, **sections)


def write_toml(path, **sections):
    path.write_text(tomli_w.dumps(sections))
    return path


def succeed(*arguments, **options):
    result = fairtick(*arguments, **options)
    assert result.returncode == 0, result.stderr
    assert "Traceback" not in result.stderr
    return result


def refusal(*arguments, status=2):
    result = fairtick(*arguments)
    assert result.returncode == status, result.stderr
    assert "Traceback" not in result.stderr
    return result.stderr


def export(directory):
    return list(csv.DictReader(io.StringIO(succeed("export", directory).stdout)))


def settlements(directory):
    """Nothing yet, if the ledger is still being made."""
    with suppress(InputError), Ledger.open(directory) as ledger:
        return list(ledger.settlements())
    return []


def assert_same_payoffs(directory, expected_directory):
    found, expected = settlements(directory), settlements(expected_directory)
    assert [(s.tick, s.time, s.status) for s in found] == [
        (s.tick, s.time, "final") for s in expected
    ]
    assert sum(s.value for s in expected) > 0
    for ours, theirs in zip(found, expected, strict=True):
        errors = [ours.payoffs[name] - payoff for name, payoff in theirs.payoffs.items()]
        assert np.abs(errors).max() <= 1e-6 * abs(theirs.value)


def wait_for(condition, what, timeout_s=90):
    give_up_s = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < give_up_s, f"gave up waiting for {what}"
        time.sleep(0.05)
    return result


@contextmanager
def background(*arguments, **options):
    """The command in a process group of its own, none of which outlives the block."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    with subprocess.Popen(
        [*COMMAND, *map(str, arguments)], text=True, start_new_session=True, **pipes
    ) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def children(process):
    """The living processes of a launcher's group, by their labels."""
    found = {}
    for entry in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            words = (entry / "cmdline").read_bytes().decode().split("\0")
            if os.getpgid(int(entry.name)) == process.pid and any(".child" in w for w in words):
                found[words[-2]] = int(entry.name)
    return found


def resident_mib(pid):
    pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 2**20
