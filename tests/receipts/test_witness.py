"""A coordinator that records, and signs, another answer than the one that the peers agreed on."""

from contextlib import ExitStack
from dataclasses import replace

import pytest

from fairtick.coordinator.receipts.issuer import ReceiptIssuer
from fairtick.coordinator.startup import open_ledger
from fairtick.coordinator.ticks import open_tick
from fairtick.deploy.faults import Faults, Lie
from fairtick.deploy.simulator import Simulation
from fairtick.peer.receipts.keeper import ReceiptKeeper
from fairtick.protocol.wire.messages import COORDINATOR
from tests.coordinator.billing.ledgers import command
from tests.markets import make_market
from tests.receipts.member import verify


def settle_with_receipts(folder, opened, faults=None):
    with ExitStack() as stack:
        ledger = open_ledger(opened, folder, durable=False)
        stack.callback(ledger.close)
        simulation = Simulation(opened, ledger, faults)
        simulation._nodes[COORDINATOR].endpoint.machine = ReceiptIssuer(simulation.coordinator)
        for name in ("m0", "m1"):
            endpoint = simulation._nodes[name].endpoint
            endpoint.machine = ReceiptKeeper(endpoint.machine, folder / name, "key")
            stack.callback(endpoint.machine.close)
        simulation.coordinator._all_done = lambda: simulation.now_s > 3
        simulation.run()


@pytest.mark.parametrize("game", ["forecast", "energy"])
def test_the_member_who_is_short_finds_out(tmp_path, monkeypatch, caplog, game):
    honest = open_tick.settle

    def skimming(tick, *arguments, **options):
        settlement = honest(tick, *arguments, **options)
        moved = {"m0": -0.01, "m2": 0.01} if tick.number == 2 else {}
        payoffs = {name: x + moved.get(name, 0) for name, x in settlement.payoffs.items()}
        return replace(settlement, payoffs=payoffs)

    monkeypatch.setattr(open_tick, "settle", skimming)
    settle_with_receipts(tmp_path, make_market(game, "core", sealed=game == "energy"))
    assert caplog.text.count("In tick 2, the coordinator settled") == 1
    assert "Differs: in tick 2, the coordinator settled" in verify(tmp_path / "m0", tmp_path, 1)
    command("statement", tmp_path / "m0")
    assert "than your peer worked out" in caplog.text
    verify(tmp_path / "m1", tmp_path, 0)


@pytest.mark.parametrize(
    ("game", "solution", "sealed"),
    [("energy", "core", False), ("table", "shapley", False), ("energy", "shapley", True)],
)
def test_a_lying_neighbour_raises_no_alarm_against_the_coordinator(
    tmp_path, game, solution, sealed
):
    opened = make_market(game, solution, kind="cost" if game == "table" else "value", sealed=sealed)
    lie = Lie("m2", 1, for_ticks=3, about="sum" if sealed else "contribution")
    settle_with_receipts(tmp_path, opened, Faults(lies=(lie,)))
    assert "Agrees: 6 settlements" in verify(tmp_path / "m0", tmp_path, 0)
