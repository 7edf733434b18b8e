"""`deploy hosts` under a live systemd, as a user with no privileges."""

import json

import pytest

from tests.deploy.targets.markets import assert_same_bill, wait_until, write_homes
from tests.deploy.targets.systemd_machine import SystemdMachine

pytestmark = pytest.mark.slow

NAMES = ["a", "Haus 3", "100% $HOME"]


@pytest.fixture
def machine(tmp_path):
    machine = SystemdMachine(tmp_path)
    try:
        machine.boot()
        yield machine
    finally:
        machine.shut_down()


def deploy(machine, ticks):
    write_homes(machine.home, NAMES, ticks=ticks)
    machine.log_in("fairtick deploy hosts market.toml --out 'my site'")


def script(machine, words, **options):
    return machine.log_in(f"'my site/market.sh' {words}", **options)


def unit(machine, name, field):
    return machine.log_in(f"systemctl --user show --value -p {field} fairtick-{name}").strip()


def wait_for_final(machine, ticks):
    """Without logging in, since that would start the units too."""
    path = machine.home / "my site/coordinator/ledger/status.json"
    wait_until(
        lambda: json.loads(path.read_text())["ticks"]["final"] == ticks,
        lambda: script(machine, "logs"),
    )


def test_the_market_outlasts_kills_and_a_reboot(machine):
    deploy(machine, ticks=5)
    # Root need only do this where polkit does not let users do it for themselves.
    if "enable-linger" in script(machine, "start"):
        machine.as_root("loginctl", "enable-linger", "member")
    wait_for_final(machine, 5)
    process = machine.as_root("cat", f"/proc/{unit(machine, 'peer-a', 'MainPID')}/status")
    assert {"NoNewPrivs:\t1", "Umask:\t0077"} <= set(process.splitlines())

    for name, ticks in (("peer-a", 10), ("coordinator", 15)):
        machine.log_in(f"kill -KILL {unit(machine, name, 'MainPID')}")
        deploy(machine, ticks)
        wait_for_final(machine, ticks)
        assert unit(machine, name, "NRestarts") == "1"

    # Only the data changes, which the coordinator does not watch.
    data = write_homes(machine.home, NAMES, ticks=20).with_name("homes.csv")
    (machine.home / "my site/coordinator/data.csv").write_bytes(data.read_bytes())
    machine.log_in("systemctl --user reload fairtick-coordinator")
    wait_for_final(machine, 20)
    assert unit(machine, "coordinator", "NRestarts") == "1"

    machine.shut_down()
    data = write_homes(machine.home, NAMES, ticks=25).with_name("homes.csv")
    (machine.home / "my site/coordinator/data.csv").write_bytes(data.read_bytes())
    machine.boot()
    wait_for_final(machine, 25)
    assert "25 final, 0 provisional" in machine.log_in("fairtick audit my*/coordinator/ledger")
    assert "a is dialling" in script(machine, "logs peer-a")

    statement = "fairtick statement my*/peer-a/receipts 2>/dev/null"
    wait_until(lambda: ",final,25," in machine.log_in(statement), lambda: script(machine, "logs"))
    assert script(machine, "stop").count("stopped") == 1 + len(NAMES)
    assert "fairtick" not in machine.log_in("systemctl --user list-units --all; ps -e -o args=")
    bills = machine.log_in("fairtick bills my*/coordinator/ledger")
    assert_same_bill(machine.log_in(statement), bills, "a")


def test_a_node_that_cannot_start_says_why(machine):
    deploy(machine, ticks=1)
    (machine.home / "my site/peer-a/market.json").write_text("{")
    said = script(machine, "start peer-a", check=False)
    assert "market.json" in said
    assert "systemd keeps trying" in said
    assert "start failed for: peer-a" in said
    assert "stopped" in script(machine, "stop peer-a")
    assert unit(machine, "peer-a", "ActiveState") == "inactive"
