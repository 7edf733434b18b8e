import json
import shutil

import pytest

from fairtick.coordinator.audit import ledger_game
from fairtick.coordinator.ledger.writer import LedgerWriter
from fairtick.protocol import InputError, Rules, Sample, load_game
from tests.coordinator.billing.ledgers import command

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


MOUNTED = {
    "market.toml": '[market]\ngame = "game:Mine"\nsolution = "core"\ndata = "sizes.csv"',
    "sizes.csv": "time,member,size\n2025-06-01T00:00Z,a,1\n2025-06-01T00:00Z,b,2\n",
    "worth.txt": "3",
    "game.py": """
from pathlib import Path
from fairtick.protocol import Game
class Mine(Game):
    columns = ("size",)
    def value(self, sample, coalition):
        return float(Path(__file__).with_name("worth.txt").read_text())
""",
}


def update_config_map(mount, day, inside):
    """As Kubernetes does: a new folder, `..data` pointed at it, and the old one removed."""
    old = list(mount.glob("..2025*"))
    version = mount / f"..2025_06_{day:02}_10_00_00.123456789"
    (version / inside).mkdir(parents=True)
    for name, text in MOUNTED.items():
        (version / inside / name).write_text(text)
    (mount / "..data_tmp").symlink_to(version.name)
    (mount / "..data_tmp").rename(mount / "..data")
    for entry in version.iterdir():
        if not (mount / entry.name).is_symlink():
            (mount / entry.name).symlink_to(f"..data/{entry.name}")
    for folder in old:
        shutil.rmtree(folder)
    return mount / inside / "market.toml"


@pytest.mark.parametrize("inside", ["", "site"])
@pytest.mark.parametrize("as_first_release", [False, True])
def test_a_game_is_found_after_its_config_map_is_updated(tmp_path, inside, as_first_release):
    market, out = update_config_map(tmp_path / "mount", 1, inside), tmp_path / "out"
    assert command("simulate", market, "--out", out)[0] == 0
    assert json.loads((out / "origin.json").read_text()) == {"market": str(market)}
    if as_first_release:
        (out / "origin.json").write_text(json.dumps({"market": str(market.resolve())}))
    running = load_game(Rules("game:Mine", "core"), market.parent)

    update_config_map(tmp_path / "mount", 2, inside)
    assert running.total(Sample(("a",))) == 3
    status, said, _ = command("audit", out)
    assert status == 0 and "The audit passed" in said


def test_the_record_outlives_the_folder_that_the_run_was_started_in(tmp_path, monkeypatch):
    update_config_map(tmp_path / "mount", 1, "")
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    assert command("simulate", "../mount/market.toml", "--out", tmp_path / "out")[0] == 0
    monkeypatch.chdir(tmp_path)
    (tmp_path / "here").rmdir()
    assert command("audit", "out")[0] == 0
