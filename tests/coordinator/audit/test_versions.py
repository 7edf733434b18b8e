"""Each settlement is judged by the data and the rules of its own version."""

import shutil

import numpy as np
import pytest

from fairtick.coordinator.audit import audit_ledger, ledger_game
from fairtick.coordinator.ledger.origin import note_origin
from fairtick.coordinator.ledger.records import Settlement
from fairtick.protocol import InputError, Sample
from fairtick.protocol.rules import Rules, Tracking
from tests.coordinator.billing.ledgers import Books, command, market

PAIR = market({"a": 10, "b": -10})
LESS = market({"a": 10, "b": -6})
OWN = Rules("energy", "mine:First", rule="user")
RULE = """
from pathlib import Path
import numpy as np
from fairtick.protocol import DirectRule
Path(__file__).with_name("loaded").touch()
class First(DirectRule):
    def payoffs(self, game, sample):
        return np.eye(len(sample.players))[0] * game.total(sample)
"""
MARKET = '[market]\ngame = "energy"\nsolution = "core"\ndata = "-"\n'
CHANGE = '[[change]]\nfrom = 2025-06-16\nsolution = "mine:First"\n'


def findings(books):
    return list(map(str, audit_ledger(books, books.game).findings))


def test_a_wrong_settlement_is_found_after_it_has_been_replaced():
    with Books() as books:
        books.settle(PAIR, payoffs=[1.5, 0.5])
        with books.revising("why"):
            books.settle(LESS, tick=books.revise(0, LESS))
        assert findings(books) == ["tick 0: a is paid 1.5, not 1", "tick 0: b is paid 0.5, not 1"]


@pytest.mark.parametrize(
    ("status", "reason", "passes"),
    [("final", "why", True), ("final", None, False), ("provisional", None, True)],
)
def test_only_a_reason_may_change_a_final_tick(status, reason, passes):
    with Books() as books:
        books.settle(PAIR, status=status)
        with books.revising(reason):
            books.settle(LESS, tick=books.revise(0, LESS))
        assert findings(books) == ["tick 0: it was final, yet was changed afterwards"] * (
            not passes
        )


def test_a_reason_does_not_excuse_a_second_settlement_of_the_same_data():
    with Books() as books:
        books._db.execute("DROP TRIGGER final_is_final")
        books.settle(PAIR, tick=books.settle(PAIR))
        with books.revising("why"):
            books.settle(LESS, tick=books.revise(0, LESS))
        assert findings(books) == ["tick 0: it was final, yet was changed afterwards"]


def test_a_damaged_old_version_is_a_finding_and_no_crash(tmp_path):
    with Books(directory=tmp_path) as books:
        books.settle(PAIR)
        with books.revising("why"):
            books.settle(LESS, tick=books.revise(0, LESS))
        books._db.execute("UPDATE payoffs SET payoff = 'lots' WHERE revision = 0")
    status, out, _ = command("audit", tmp_path)
    assert status == 1 and "a is paid 'lots'" in out and "Money not counted: 1 tick" in out


def test_exact_and_tracked_ticks_are_summed_up_apart(tmp_path):
    online = Rules("energy", "core", tracking=Tracking("online"))
    with Books(directory=tmp_path) as books:
        books.settle(PAIR)
        tick = books.publish(PAIR, rules=online)
        books.settle(PAIR, payoffs=[2.5, -0.5], tick=tick, status="provisional")
        books.settle(PAIR, payoffs=[2.5, -0.5], tick=tick)
        result = audit_ledger(books, books.game)
    # The central payoffs are (1, 1), and the nearest point of the core is (2, 0).
    assert (result.tracking_error, result.core_error) == pytest.approx((1.5, 0.5))
    assert result.worst_error < 1e-12
    out = command("audit", tmp_path)[1]
    assert "online method: 150.00%" in out and "Largest error in a final payoff of the exact" in out


@pytest.mark.parametrize("replaced", [False, True])
def test_a_rule_of_ones_own_is_loaded_only_while_the_market_file_names_it(tmp_path, replaced):
    (tmp_path / "mine.py").write_text(RULE)
    (tmp_path / "named.toml").write_text(MARKET + CHANGE)
    (tmp_path / "plain.toml").write_text(MARKET)
    note_origin(tmp_path, tmp_path / "named.toml")
    with Books(directory=tmp_path) as books:
        books.settle(PAIR, payoffs=[2, 0], tick=books.publish(PAIR, rules=OWN))
        if replaced:
            with books.revising("why"):
                books.settle(PAIR, tick=books.revise(0, PAIR, rules=books.rules))

    status, out, errors = command("audit", tmp_path, "--market", tmp_path / "plain.toml")
    assert status == (0 if replaced else 2)
    assert ("Not checked: 1 settlement" in out) == replaced
    assert "mine:First" in out + errors
    assert not (tmp_path / "loaded").exists()

    status, out, _ = command("audit", tmp_path)
    assert status == 0 and "Not checked" not in out
    assert command("explain", tmp_path, "a", "--tick", 0)[0] == 0


def test_each_tick_gets_the_game_with_its_own_options(tmp_path):
    (tmp_path / "game.py").write_text(
        "from fairtick.protocol import Game\n"
        "class Mine(Game):\n"
        "    columns = ('size',)\n"
        "    def __init__(self, each=1): self.each = each\n"
        "    def value(self, sample, coalition): return self.each * len(coalition)\n"
    )
    (tmp_path / "market.toml").write_text(MARKET.replace("energy", "game:Mine"))
    sample = Sample(("a", "b"), {"size": np.ones(2)})
    with Books() as books:
        with books.starting_run(Rules("game:Mine", "core"), "UTC"):
            tick = books.publish(sample, rules=Rules("game:Mine", "core", options={"each": 3}))
        books.add_settlement(Settlement(0, tick.time, "final", 6, {"a": 3, "b": 3}), {})
        assert audit_ledger(books, ledger_game(books, tmp_path / "market.toml")).passed
        with pytest.raises(InputError, match="--market"):
            audit_ledger(books, books.game)


def test_a_plain_copy_that_lacks_its_ticks_is_no_pass(tmp_path):
    with Books(directory=tmp_path) as books:
        books.publish(PAIR)
        assert not audit_ledger(books, books.game).passed
        books.settle(PAIR)
        books.commit()
        shutil.copy(books.path, tmp_path / "copy.sqlite")
    status, out, _ = command("audit", tmp_path / "copy.sqlite")
    assert status == 1 and "fairtick backup" in out and "passed" not in out
