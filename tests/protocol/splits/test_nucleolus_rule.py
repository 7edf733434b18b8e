import numpy as np
import pytest
from numpy.testing import assert_allclose

from fairtick.coordinator.audit import audit_ledger, ledger_game
from fairtick.coordinator.ledger.reader import Ledger
from fairtick.deploy import run_market
from fairtick.protocol import EnergyGame, GameError, InputError, Sample, solve
from fairtick.protocol.splits import nucleolus
from tests.protocol.solutions.textbook import passes_kohlberg
from tests.protocol.synthetic_games import KINDS, synthetic_table
from tests.published_games import GAMES

# Aumann and Maschler's Talmud; Littlechild's airport formula; and the single point of a core.
ANSWERS = {
    "gloves": [0, 0, 1],
    "airport": [3.25, 3.25, 3.25, 8.25],
    "talmud_100": [100 / 3] * 3,
    "talmud_200": [50, 75, 75],
    "security_council": [0.2] * 5 + [0] * 10,
    "majority": [1 / 3] * 3,
    "nucleolus_is_not_prenucleolus": [2, 7, 5],
}


def passes_audit(out):
    with Ledger.open(out) as ledger:
        return audit_ledger(ledger, ledger_game(ledger)).passed


@pytest.mark.parametrize(
    "game", [one for one in GAMES if one.name in ANSWERS], ids=lambda g: g.name
)
def test_a_table_market_pays_the_known_answer_and_its_peers_agree_to_the_bit(tmp_path, game):
    run = run_market("table", {game.kind: [game.values] * 2}, solution="nucleolus", out=tmp_path)
    assert_allclose(run.payoffs, [ANSWERS[game.name]] * 2, atol=1e-9)
    assert (run.proposals == run.proposals[:, :1]).all()
    assert passes_audit(tmp_path)


def test_energy_ticks_with_ties_and_idle_members_pass_kohlbergs_criterion(tmp_path):
    quantities = np.random.default_rng(1).integers(-2, 3, (12, 6)) / 10
    data = {"quantity_kwh": quantities, "import_price": 0.3, "export_price": 0.1}
    run = run_market("energy", data, solution="nucleolus", out=tmp_path)
    for row, payoffs in zip(quantities, run.payoffs, strict=True):
        columns = {"quantity_kwh": row, "bid": np.full(6, 0.3), "ask": np.full(6, 0.1)}
        assert passes_kohlberg(EnergyGame().table(Sample(run.members, columns)), payoffs)
    assert passes_audit(tmp_path)


def test_another_peer_takes_the_turn_of_one_that_is_away():
    faults = {"crash": [{"node": "0", "at_tick": 0}]}
    values = {"value": [[0, 0, 0, 0, 0, 0, 100, 200]]}
    run = run_market("table", values, solution="nucleolus", faults=faults)
    assert run.statuses.tolist() == ["provisional"]
    assert_allclose(run.payoffs, [[50, 75, 75]])


@pytest.mark.parametrize("kind", KINDS)
def test_the_audits_proof_takes_the_nucleolus_and_nothing_near_it(kind):
    for seed, size in enumerate((2, 3, 5, 7)):
        table = synthetic_table(kind, size, seed)
        table[-1] = max(table[-1], table[1 << np.arange(size)].sum())
        payoffs = solve(table, "nucleolus").payoffs
        allowed = 1e-8 * (max(abs(table[-1]), np.abs(payoffs).max()) or 1)
        assert nucleolus.is_nucleolus(table, payoffs, allowed)
        payoffs[:2] += [1e4 * allowed, -1e4 * allowed]
        assert not nucleolus.is_nucleolus(table, payoffs, allowed)


def test_the_audit_finds_a_fault_in_the_solver_that_it_shares_with_the_peers(tmp_path, monkeypatch):
    monkeypatch.setattr(nucleolus, "nucleolus", lambda table: (np.array([50, 70, 80.0]), ()))
    values = {"value": [[0, 0, 0, 0, 0, 0, 100, 200]]}
    run_market("table", values, solution="nucleolus", out=tmp_path)
    assert not passes_audit(tmp_path)


def test_a_tick_with_no_nucleolus_stops_the_run():
    with pytest.raises(GameError, match=r"tick 0.*no nucleolus"):
        run_market("table", {"value": [[0, 2, 2, 3]]}, solution="nucleolus")


def test_too_many_members_are_refused():
    data = {"quantity_kwh": np.ones((1, 21)), "import_price": 0.3, "export_price": 0.1}
    with pytest.raises(InputError, match="limits it to 20 members, and this market has 21"):
        run_market("energy", data, solution="nucleolus")
    with pytest.raises(InputError, match="limits it to 16 members"):
        run_market("table", {"value": np.zeros((1, 1 << 17))}, solution="nucleolus")
