"""A member runs the stock peer, as a real process, with the game changed in its own favour."""

import csv
import io
import os
import re
from contextlib import ExitStack

import pytest

from fairtick.protocol.wire.keys import KeyPair
from tests.deploy.processes import assert_same_payoffs, background, succeed, write_homes

MEMBERS = ["h0", "h1", "h2", "h3"]
GREED = """
import numpy as np
from fairtick.protocol.games import EnergyGame

honest = EnergyGame.table

def table(self, sample):
    values = honest(self, sample).copy()
    values[:-1] += 500 * (np.arange(len(values) - 1) >> 1 & 1)
    return values

EnergyGame.table = table
"""


@pytest.mark.parametrize("solution", ["shapley", pytest.param("core", marks=pytest.mark.slow)])
def test_it_moves_no_money_and_every_tick_is_final(tmp_path, solution):
    keys = {name: KeyPair.generate() for name in ("coordinator", *MEMBERS)}
    for name, pair in keys.items():
        pair.save(tmp_path / f"{name}.key")
    public = {name: keys[name].public for name in MEMBERS}
    market = write_homes(tmp_path, MEMBERS, solution=solution, keys=public)
    (tmp_path / "sitecustomize.py").write_text(GREED)
    serve, out = ("coordinator", market, "--key", tmp_path / "coordinator.key"), tmp_path / "out"
    (tmp_path / "market.json").write_text(succeed(*serve, "--describe").stdout)
    with ExitStack() as stack:
        coordinator = stack.enter_context(
            background(*serve, "--out", out, "--bind", "127.0.0.1:0", "--until-done")
        )
        address = re.search(r"127\.0\.0\.1:\d+", coordinator.stderr.readline())[0]
        for name in MEMBERS:
            peer = ("peer", tmp_path / "market.json", "--member", name, "--coordinator", address)
            env = os.environ | ({"PYTHONPATH": str(tmp_path)} if name == "h1" else {})
            key = ("--key", tmp_path / f"{name}.key")
            stack.enter_context(background(*peer, *key, "--bind", "127.0.0.1:0", env=env))
        assert coordinator.wait(90) == 0

    succeed("simulate", market, "--out", tmp_path / "honest")
    assert_same_payoffs(out, tmp_path / "honest")
    audit = succeed("audit", out).stdout
    assert re.findall(r"Peer (\w+) is named in (\d+)", audit) == [("h1", "12")]
    bills = succeed("bills", out)
    assert max(abs(float(row["payoff"])) for row in csv.DictReader(io.StringIO(bills.stdout))) < 1
