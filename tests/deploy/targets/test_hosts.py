"""The scripts and units, on this machine alone. test_namespaces.py takes them over a network."""

import json
import os
import shlex
import shutil
import socket
import subprocess
import sys

import pytest

from fairtick.protocol.wire.description import read_description
from tests.deploy.targets.markets import (
    MARKET,
    ODD_NAMES,
    call,
    deploy,
    files_in,
    folders_by_member,
    wait_until,
    write_homes,
)
from tests.support import COMMAND

ECHO = 'for word; do printf "%s\\0" "$word"; done'
# Runs the command as sshd would, in a home folder named after the target.
FAKE_SSH = 'export HOME="$HOME/$2"; mkdir -p "$HOME"; exec sh -c "$3"'


def script(path, body):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)


@pytest.fixture
def run(tmp_path):
    """Runs a script with a home of its own, and with stand-ins for ssh and systemd."""
    programs = tmp_path / "bin"
    script(programs / "fairtick", ECHO)
    script(programs / "ssh", FAKE_SSH)
    script(programs / "systemctl", "exit 1")
    environment = {"PATH": f"{programs}:{os.defpath}", "HOME": str(tmp_path / "my home")}
    return lambda *command: subprocess.run(
        command, env=environment, capture_output=True, text=True, timeout=120
    )


def options_of(run, folder):
    words = run(folder / "node.sh", "run").stdout.split("\0")
    return dict(word.partition("=")[::2] for word in words if word.startswith("--"))


def need(program):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")


@pytest.fixture(scope="module")
def odd(tmp_path_factory):
    folder = tmp_path_factory.mktemp("odd")
    deploy("hosts", write_homes(folder, ODD_NAMES), folder / "out $x 100%")
    return folder / "out $x 100%"


def test_every_name_reaches_its_peer_as_written(odd, run):
    given = {name: options_of(run, folder) for name, folder in folders_by_member(odd).items()}
    assert [options["--member"] for options in given.values()] == ODD_NAMES


def test_units_pass_systemds_own_check(odd, tmp_path):
    need("systemd-analyze")
    units = sorted(odd.glob("*/*.service"))
    assert len(units) == len(ODD_NAMES) + 1
    # Its list of folders to search cannot hold every path.
    copies = [shutil.copy(unit, tmp_path) for unit in units]
    checked = subprocess.run(
        ["systemd-analyze", "--user", "verify", *copies],
        env={"PATH": os.defpath, "HOME": str(tmp_path), "XDG_RUNTIME_DIR": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert checked.returncode == 0, checked.stderr
    assert "fairtick" not in checked.stderr
    assert "peer of %%h (" in next(folders_by_member(odd)["%h"].glob("*.service")).read_text()


def test_scripts_pass_shellcheck(odd):
    need("shellcheck")
    scripts = [odd / "market.sh", odd / "coordinator/node.sh", odd / "peer-a/node.sh"]
    checked = subprocess.run(["shellcheck", *scripts], capture_output=True, text=True)
    assert checked.returncode == 0, checked.stdout


SPREAD = """
[hosts]
name = "oak"
[hosts.coordinator]
ssh = "op@server"
address = "market.example.org:17400"
port = 7400
page_hosts = ["status.example.org"]
[hosts.members]
a = { ssh = "ann@server" }
b = { ssh = "op@server", command = "~/my tools/fairtick" }
c = { address = "2001:db8::3" }
d = { ssh = "pi@shed", dial_only = true }
e = { address = "e.example.org:17401", port = 7500 }
"""


def test_addresses_and_ports(run, tmp_path):
    out = tmp_path / "out"
    said = deploy("hosts", write_homes(tmp_path, "abcdef", SPREAD), out)
    assert "./node.sh start: peer-c, peer-e, peer-f" in said
    description = read_description(out / "peer-f/market.json")
    assert description.coordinator_address == "market.example.org:17400"
    script(tmp_path / "my home/my tools/fairtick", ECHO)
    options = {name: options_of(run, folder) for name, folder in folders_by_member(out).items()}
    assert options_of(run, out / "coordinator")["--bind"] == "*:7400"
    assert options_of(run, out / "coordinator")["--page-host"] == "status.example.org"
    assert "--dial-only" in options["d"]
    assert {name: (o.get("--bind"), o.get("--advertise")) for name, o in options.items()} == {
        "a": ("*:7401", "market.example.org:7401"),
        "b": ("*:7402", "market.example.org:7402"),
        "c": ("*:7401", "[2001:db8::3]:7401"),
        "d": (None, None),
        "e": ("*:7500", "e.example.org:17401"),
        "f": ("*:7401", None),
    }


def test_a_peer_keeps_receipts_in_its_folder_unless_its_release_cannot(odd, run, tmp_path):
    assert "--receipts" not in options_of(run, odd / "peer-a")
    assert "too old to keep receipts" in run(odd / "peer-a/node.sh", "run").stderr
    script(tmp_path / "bin/fairtick", f'[ "$2" != --help ] || echo "[--receipts DIR]"; {ECHO}')
    assert options_of(run, odd / "peer-a")["--receipts"] == "receipts"
    assert "--receipts" not in options_of(run, odd / "coordinator")


def test_copy_sends_each_machine_its_own_folder_and_spares_its_ledger_and_key(run, tmp_path):
    market, out = write_homes(tmp_path, "abcdef", SPREAD), tmp_path / "out"
    deploy("hosts", market, out)
    sent = files_in(out / "coordinator")
    (out / "coordinator/ledger").mkdir()
    (out / "coordinator/ledger/ledger.sqlite").write_text("from a trial")
    assert run(out / "market.sh", "copy").returncode == 0
    there = tmp_path / "my home/op@server/oak-market/coordinator"
    assert files_in(there) == sent
    assert (there / "fairtick.key").stat().st_mode & 0o777 == 0o600
    assert files_in(tmp_path / "my home/pi@shed") == {
        f"oak-market/peer-d/{name}": content for name, content in files_in(out / "peer-d").items()
    }

    (there / "ledger").mkdir()
    (there / "ledger/ledger.sqlite").write_text("real")
    deploy("hosts", write_homes(tmp_path, "abcdef", SPREAD, ticks=5), out)
    assert run(out / "market.sh", "copy", "coordinator/").returncode == 0
    assert (there / "data.csv").read_bytes() == (tmp_path / "homes.csv").read_bytes()
    assert (there / "ledger/ledger.sqlite").read_text() == "real"

    before = files_in(there)
    deploy("hosts", market, tmp_path / "new keys")
    refused = run(tmp_path / "new keys/market.sh", "copy", "coordinator")
    assert (refused.returncode, files_in(there)) == (1, before)
    assert "is another key" in refused.stderr
    assert run(out / "market.sh", "copy", "peer-z").returncode == 2


def test_with_systemd_start_installs_the_unit_and_stop_removes_it(run, tmp_path):
    deploy("hosts", write_homes(tmp_path), tmp_path / "out")
    folder, home, calls = tmp_path / "out/peer-a", tmp_path / "my home", tmp_path / "calls"
    script(tmp_path / "bin/loginctl", "exit 0")
    script(
        tmp_path / "bin/systemctl",
        f'echo "$*" >>{calls}; case $* in *is-active*) grep -q enable {calls};; esac',
    )
    assert "started" in run(folder / "node.sh", "start").stdout
    assert "enable --now fairtick-peer-a" in calls.read_text()
    unit = home / ".config/systemd/user/fairtick-peer-a.service"
    keys = dict(line.split("=", 1) for line in unit.read_text().splitlines() if "=" in line)
    # Run the unit's command as systemd would, with a PATH that lacks the program.
    ran = subprocess.run(
        shlex.split(keys["ExecStart"]),
        cwd=keys["WorkingDirectory"].replace("%h", str(home)),
        env={"PATH": os.defpath, "HOME": str(home)},
        capture_output=True,
        text=True,
    )
    assert "--member=a" in ran.stdout.split("\0")
    assert run(folder / "node.sh", "stop").returncode == 0
    assert "disable --now fairtick-peer-a" in calls.read_text()
    assert not unit.exists()


def test_stop_leaves_alone_a_process_that_took_over_the_number(run, tmp_path):
    need("ps")
    deploy("hosts", write_homes(tmp_path), tmp_path / "out")
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as other:
        (tmp_path / "out/peer-a/node.pid").write_text(str(other.pid))
        assert run(tmp_path / "out/market.sh", "stop").returncode == 0
        other.communicate(b"\n")
    assert other.returncode == 0


def test_a_live_market_runs_on_this_machine_and_outlasts_each_writer(run, tmp_path):
    need("ps")
    script(tmp_path / "bin/fairtick", f'exec {shlex.join(COMMAND)} "$@"')
    names, out = ["Haus $3", "--"], tmp_path / "out"
    with (
        socket.create_server(("127.0.0.1", 0)) as one,
        socket.create_server(("127.0.0.1", 0)) as two,
    ):
        ports = f"port = {one.getsockname()[1]}\npage_port = {two.getsockname()[1]}"
    (tmp_path / "market.toml").write_text(
        MARKET.replace("homes.csv", "-")
        + f"members = {json.dumps(names)}\n[data]\nmeter_minutes = 60\n"
        + f"[hosts.coordinator]\n{ports}"
    )
    deploy("hosts", tmp_path / "market.toml", out)
    try:
        started = run(out / "market.sh", "start")
        assert started.returncode == 0, started.stderr
        assert run(out / "market.sh", "start").stdout.count("already running") == 3
        for hour in (10, 11):
            with (out / "coordinator/feed.pipe").open("w") as pipe:
                for name, pv_kwh in zip(names, (0, 3), strict=True):
                    row = {"member": name, "load_kwh": 1, "pv_kwh": pv_kwh}
                    print(json.dumps({"time": f"2026-06-01T{hour}:00:00Z", **row}), file=pipe)
        wait_until(
            lambda: call("export", out / "coordinator/ledger")[1].count(",final") == 4,
            lambda: run(out / "market.sh", "logs").stdout,
        )
    finally:
        stopped = run(out / "market.sh", "stop")
    assert stopped.stdout.count("stopped") == 3
    assert run(out / "market.sh", "status").stdout.count("Not running") == 3
    assert call("audit", out / "coordinator/ledger")[0] == 0


def test_a_node_that_cannot_start_says_why(run, tmp_path):
    need("ps")
    deploy("hosts", write_homes(tmp_path), tmp_path / "out")
    script(tmp_path / "bin/fairtick", "echo the port is taken >&2; exit 2")
    (tmp_path / "out/peer-b/fairtick.key").unlink()
    started = run(tmp_path / "out/market.sh", "start", "peer-a", "peer-b")
    assert started.returncode == 1
    for cause in ("the port is taken", "put the secret key", "start failed for: peer-a peer-b"):
        assert cause in started.stderr
