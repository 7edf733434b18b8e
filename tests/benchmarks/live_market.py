"""A market on real processes that is fed one tick at a time, so that ticks never overlap."""

import csv
import subprocess
import time
from contextlib import contextmanager
from datetime import datetime, timedelta
from functools import cache
from itertools import groupby
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from fairtick.coordinator import Ledger
from fairtick.deploy import synthetic
from fairtick.protocol import Sample
from tests.deploy.processes import background, write_toml
from tests.markets import START, names
from tests.support import ROOT

REAL_HOMES = ROOT.parent / "shared" / "data" / "homes_ausgrid.csv"
DATA = "real" if REAL_HOMES.exists() else "synthetic"
TARIFFS = {"import_price": 0.28, "export_price": 0.06}


@cache
def net_kwh(homes):
    """Ticks × homes, for the half hours in which some of them buy and some sell."""
    if REAL_HOMES.exists():
        with REAL_HOMES.open() as file:
            rows = sorted(csv.DictReader(file), key=lambda row: (row["time"], row["member"]))
        ticks = (group for _, group in groupby(rows, key=lambda row: row["time"]))
        net = np.array([[float(r["load_kwh"]) - float(r["pv_kwh"]) for r in t] for t in ticks])
    else:
        _, load, pv = synthetic.homes(homes, days=4, minutes=30)
        net = load - pv
    net = net[:, :homes]
    return net[(net.min(axis=1) < 0) & (net.max(axis=1) > 0)]


def sample_of(net):
    ones = np.ones(len(net))
    prices = {"bid": TARIFFS["import_price"] * ones, "ask": TARIFFS["export_price"] * ones}
    return Sample(names(len(net)), {"quantity_kwh": net} | prices, TARIFFS)


class LiveMarket:
    def __init__(self, process, directory):
        self.process, self._directory, self._ticks = process, directory, 0
        process.stdin.write("time,member,net_kwh\n")

    def settle(self, net):
        """Give the tick's settlement, whose latency the coordinator has timed."""
        when = datetime.isoformat(START + timedelta(minutes=30 * self._ticks))
        members = names(len(net))
        lines = (f"{when},{members[i]},{kwh!r}\n" for i, kwh in enumerate(net.tolist()))
        self.process.stdin.write("".join(lines))
        self.process.stdin.flush()
        started_s = time.monotonic()
        while not (revisions := self._revisions()):
            assert self.process.poll() is None, self.process.stderr.read()
            # Seldom enough to leave the cores to the peers.
            time.sleep(max(0.03, (time.monotonic() - started_s) / 20))
        self._ticks += 1
        assert revisions[0].status == "final"
        return revisions[0]

    def _revisions(self):
        if not (self._directory / "status.json").exists():
            return []
        with Ledger.open(self._directory) as ledger:
            return ledger.revisions(self._ticks)


@contextmanager
def live_market(homes, solution, env=None, **tracking):
    with TemporaryDirectory() as folder:
        market = {"game": "energy", "solution": solution, "data": "-", "members": names(homes)}
        path = write_toml(
            Path(folder) / "market.toml",
            market=market | TARIFFS,
            tracking=tracking,
            timing={"deadline_s": 600},
        )
        with background("run", path, "--out", folder, stdin=subprocess.PIPE, env=env) as process:
            yield LiveMarket(process, Path(folder))
            process.communicate()
