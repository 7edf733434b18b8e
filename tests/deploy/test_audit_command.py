import sqlite3
from contextlib import closing

import pytest

from fairtick.coordinator.startup import open_ledger
from fairtick.deploy.cli import main
from fairtick.deploy.faults import Faults, Lie
from tests.markets import make_market, simulate


def settle(folder, faults=None, **market):
    opened = make_market("forecast", **market)
    with closing(open_ledger(opened, folder, durable=False)) as ledger:
        simulate(opened, faults, ledger=ledger)


def audit(folder, capsys, *flags):
    return main(["audit", str(folder), *flags]), capsys.readouterr().out


def test_it_passes_until_one_payoff_is_altered(tmp_path, capsys):
    settle(tmp_path)
    status, out = audit(tmp_path, capsys)
    assert status == 0
    assert "6 final" in out
    with closing(sqlite3.connect(tmp_path / "ledger.sqlite")) as db, db:
        db.execute("UPDATE payoffs SET payoff = payoff + 0.01 WHERE tick = 4 AND member = 'm1'")
    status, out = audit(tmp_path, capsys)
    assert status == 1
    assert "tick 4: m1 is paid" in out


def test_a_tracking_method_passes_with_its_error_shown(tmp_path, capsys):
    settle(tmp_path, method="online")
    status, out = audit(tmp_path, capsys)
    assert status == 0
    assert "Tracking error of the online method" in out
    assert "Distance from the core" in out


@pytest.mark.parametrize(("method", "expected"), [("exact", 0), ("online", 1)])
def test_the_liar_is_named_however_many_lines_follow(tmp_path, capsys, method, expected):
    faults = Faults(lies=(Lie("m2", 3, for_ticks=32),))
    settle(tmp_path, faults, solution="shapley", ticks=40, method=method)
    status, out = audit(tmp_path, capsys)
    assert status == expected
    assert "Peer m2 is named in 32 tick(s), first in tick 3." in out
    assert "--all lists them" in out
    assert audit(tmp_path, capsys, "--all")[1].count("  tick ") == 32


def test_a_folder_without_a_ledger_is_bad_input(tmp_path, capsys):
    assert audit(tmp_path, capsys) == (2, "")
