"""`deploy hosts` for real: six machines, started over ssh, then cut apart and joined again."""

import csv
import json
import shlex
from collections import defaultdict
from datetime import datetime

import pytest

from fairtick.deploy.synthetic import write_market
from tests.deploy.targets.machines import address, machines
from tests.deploy.targets.markets import MARKET, call, deploy, wait_until
from tests.support import COMMAND, ROOT

SERVER, PEERS, BEHIND_A_ROUTER = 10, (1, 2, 3, 4, 5), 3
TICKS_A_DAY = 48


def meter_rows(scratch):
    """Five real homes where the data is at hand, and otherwise synthetic ones."""
    path = ROOT.parent / "shared/data/homes_ausgrid.csv"
    if not path.exists():
        path = write_market("energy", scratch, members=5, days=2).with_name("homes.csv")
    with path.open() as file:
        rows = list(csv.DictReader(file))
    homes = sorted({row["member"] for row in rows})[:5]
    names = dict(zip(homes, ("Haus 3", "École", "no", "a$b", "-x 100%"), strict=True))
    rows = [row | {"member": names[row["member"]]} for row in rows if row["member"] in names]
    return sorted(rows, key=lambda row: row["time"]), list(names.values())


def gains_by_time(rows):
    """Each kWh that stays among the homes saves the gap between the grid's two prices."""
    short_kwh, spare_kwh = defaultdict(float), defaultdict(float)
    for row in rows:
        time, net_kwh = datetime.fromisoformat(row["time"]), float(row["load_kwh"])
        net_kwh -= float(row["pv_kwh"])
        short_kwh[time] += max(net_kwh, 0)
        spare_kwh[time] += max(-net_kwh, 0)
    return {time: (0.28 - 0.06) * min(short_kwh[time], spare_kwh[time]) for time in short_kwh}


class Operator:
    def __init__(self, network):
        self.network, self.folder = network, network.root / "operator"
        self.rows, names = meter_rows(self.folder / "synthetic")
        self.ledger = network.home(SERVER) / "fairtick-market/coordinator/ledger"
        program = network.root / "fairtick"
        program.write_text(f'#!/bin/sh\nexec {shlex.join(COMMAND)} "$@"\n')
        program.chmod(0o755)
        lines = [f"members = {json.dumps(names)}", "[timing]", "pace_s = 0.05", "deadline_s = 3"]
        lines += ["[hosts]", f'command = "{program}"']
        lines += ["[hosts.coordinator]", f'ssh = "root@{address(SERVER)}"']
        for number, name in zip(PEERS, names, strict=True):
            lines += [f'[hosts.members."{name}"]', f'ssh = "ssh://root@{address(number)}:22"']
            lines += ["dial_only = true"] * (number == BEHIND_A_ROUTER)
        (self.folder / "market.toml").write_text(MARKET + "\n".join(lines), encoding="utf-8")

    def script(self, *words, status=0):
        done = self.network.as_operator(self.folder / "out/market.sh", *words)
        assert status is None or done.returncode == status, done.stdout + done.stderr
        return done.stdout

    def send_data(self, days, *nodes):
        with (self.folder / "homes.csv").open("w", newline="", encoding="utf-8") as file:
            table = csv.DictWriter(file, self.rows[0])
            table.writeheader()
            table.writerows(self.rows[: days * TICKS_A_DAY * len(PEERS)])
        deploy("hosts", self.folder / "market.toml", self.folder / "out")
        self.script("copy", *nodes)

    def wait_for(self, status, ticks):
        def count():
            return json.loads((self.ledger / "status.json").read_text())["ticks"].get(status, 0)

        wait_until(
            lambda: count() >= ticks,
            lambda: self.script("status", status=None) + self.script("logs", status=None),
        )


@pytest.mark.slow
def test_six_machines_settle_every_tick_through_partitions(tmp_path):
    with machines(tmp_path, (SERVER, *PEERS)) as network:
        operator = Operator(network)
        network.drop_incoming(BEHIND_A_ROUTER, "router", "tcp flags == syn tcp dport != 22")
        operator.send_data(days=1)
        for number in PEERS:
            (folder,) = network.home(number).glob("fairtick-market/*")
            assert {path.suffix for path in folder.iterdir()} == {
                ".key",
                ".json",
                ".sh",
                ".service",
            }
        operator.script("start")
        operator.wait_for("final", TICKS_A_DAY)
        wait_until(
            lambda: "dials out only" in operator.script("status", "coordinator", status=None),
            lambda: operator.script("logs"),
        )

        cuts = {
            2: ((4, 5), (SERVER, 1, 2, 3)),
            # Here every peer still reaches the coordinator.
            3: ((1, 2), (3, 4, 5)),
        }
        for day, sides in cuts.items():
            with network.partition(*sides):
                operator.send_data(day, "coordinator")
                operator.wait_for("provisional", 5)
            operator.wait_for("final", day * TICKS_A_DAY)

        operator.script("restart", "coordinator")
        operator.send_data(4, "coordinator")
        operator.wait_for("final", 4 * TICKS_A_DAY)
        assert operator.script("stop").count("stopped") == 1 + len(PEERS)
        assert operator.script("status", status=1).count("Not running") == 1 + len(PEERS)

    assert call("audit", operator.ledger)[0] == 0
    paid = defaultdict(float)
    for row in csv.DictReader(call("export", operator.ledger)[1].splitlines()):
        assert row["status"] == "final"
        paid[datetime.fromisoformat(row["time"])] += float(row["payoff"])
    assert sum(paid.values()) > 0
    assert paid == pytest.approx(gains_by_time(operator.rows), abs=1e-9)
