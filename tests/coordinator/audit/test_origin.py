import json

import pytest

from fairtick.coordinator.audit import ledger_game
from fairtick.coordinator.ledger.writer import LedgerWriter
from fairtick.protocol import InputError, Rules

GAME = """
from pathlib import Path
from fairtick.protocol import Game
Path(__file__).with_name("loaded").touch()
class Mine(Game):
    columns = ("size",)
    def value(self, sample, coalition): return 1
"""


@pytest.fixture
def ledger(tmp_path):
    (tmp_path / "game.py").write_text(GAME)
    for file, game in (("market.toml", "game:Mine"), ("other.toml", "energy")):
        (tmp_path / file).write_text(f'[market]\ngame = "{game}"\nsolution = "core"\ndata = "-"')
    with LedgerWriter(tmp_path, Rules("game:Mine", "core")) as writer:
        yield writer


def test_the_market_file_of_the_run_or_a_given_one_vouches_for_the_class(ledger, tmp_path):
    assert ledger_game(ledger, tmp_path / "market.toml").columns == ("size",)
    (tmp_path / "origin.json").write_text(json.dumps({"market": str(tmp_path / "market.toml")}))
    assert ledger_game(ledger).columns == ("size",)
    assert (tmp_path / "loaded").exists()


@pytest.mark.parametrize(
    "origin",
    [
        None,
        "",
        "[]",
        "[" * 100_000,
        '{"market": 3}',
        '{"market": "market.toml"}',
        '{"market": "FOLDER"}',
        '{"market": "FOLDER/other.toml"}',
        '{"market": "FOLDER/moved.toml"}',
    ],
    ids=lambda origin: str(origin)[:40],
)
def test_no_code_is_run_on_the_ledgers_word_alone(ledger, tmp_path, monkeypatch, origin):
    monkeypatch.chdir(tmp_path)
    if origin is not None:
        (tmp_path / "origin.json").write_text(origin.replace("FOLDER", str(tmp_path)))
    with pytest.raises(InputError, match="--market"):
        ledger_game(ledger)
    assert not (tmp_path / "loaded").exists()


@pytest.mark.parametrize("name", ["energy", "fairtick.protocol.games.examples:SharedRides"])
def test_our_own_games_need_no_market_file(name):
    with LedgerWriter(None, Rules(name, "core")) as ledger:
        assert ledger_game(ledger).columns
