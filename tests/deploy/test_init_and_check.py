import numpy as np
import pytest

from fairtick.coordinator.market.opening import open_market
from fairtick.deploy.cli import main
from fairtick.deploy.synthetic import EXAMPLES, forecasts, homes
from tests.coordinator.data.markets import BERLIN, ENERGY, HOMES, INPUTS, at, write
from tests.deploy.processes import succeed, write_toml


@pytest.mark.parametrize("members", [1, 5])
@pytest.mark.parametrize("game", EXAMPLES)
def test_init_writes_a_market_that_opens_as_it_is(tmp_path, capsys, game, members):
    assert main(["init", game, str(tmp_path), "--members", str(members)]) == 0
    opened = open_market(tmp_path / "market.toml")
    assert (opened.market.synthetic, len(opened.feed.members)) == (True, members)
    assert opened.market.rules.is_sealed == (game == "energy")
    assert members == 1 or sum(opened.game.total(one.sample) for one in opened.feed) > 0
    assert main(["check", str(tmp_path / "market.toml")]) == 0
    assert "No gaps or warnings" in capsys.readouterr().out


def test_init_overwrites_nothing(tmp_path, capsys):
    (tmp_path / "homes.csv").write_text("mine")
    assert main(["init", "energy", str(tmp_path)]) == 2
    assert "already holds homes.csv" in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_synthetic_homes_look_like_days():
    times, load, pv = homes(10, 4, 15, seed=1)
    hours = np.array([time.hour for time in times])
    assert load.shape == pv.shape == (384, 10)
    assert (pv[(hours < 4) | (hours > 21)] == 0).all()
    assert load[hours == 19].mean() > 2 * load[hours == 3].mean() > 0
    assert 8 < load.sum() / 40 < 25
    assert np.array_equal(load, homes(10, 4, 15, seed=1)[1])
    assert not np.array_equal(load, homes(10, 4, 15, seed=2)[1])


def test_synthetic_forecasts_follow_the_wind():
    _, observed, predicted = forecasts(6, 4, 5, seed=1)
    assert 0 <= predicted.min() <= predicted.max() <= 1
    assert all(0.7 < np.corrcoef(observed, one)[0, 1] < 1 for one in predicted.T)


def test_check_shows_how_the_data_was_read_and_writes_nothing(tmp_path, capsys):
    path = write(tmp_path, INPUTS / "homes/excel_german.csv", ENERGY + BERLIN)
    assert main(["check", str(path)]) == 0
    shown = capsys.readouterr().out
    facts = ["Windows-1252", "decimal comma", "day first", "30 minutes", "load in kWh", "Bäckerei"]
    assert [fact for fact in [*facts, "2025-06-13 00:00"] if fact not in shown] == []
    assert list(tmp_path.iterdir()) == [path]


def test_check_totals_each_member_and_keeps_names_as_text(tmp_path, capsys):
    rows = f"{at(0)},\x1b[2Ja,3,1\n{at(30)},\x1b[2Ja,1,1.5\n{at(0)},b,1,0\n"
    assert main(["check", str(write(tmp_path, HOMES + rows))]) == 0
    lines = [line.split() for line in capsys.readouterr().out.split("\n")]
    assert ["\\x1b[2Ja", "2", "0", "2.000", "0.500"] in lines
    assert ["b", "1", "1", "1.000", "0.000"] in lines


def test_check_takes_a_users_game_with_a_column_that_the_energy_game_has_too(tmp_path):
    (tmp_path / "own.py").write_text(
        "from fairtick.protocol import Game\n"
        "class Bulk(Game):\n"
        "    columns = ('quantity_kwh',)\n"
        "    def value(self, sample, coalition): return len(coalition)\n"
    )
    (tmp_path / "d.csv").write_text("time,member,quantity_kwh\n2025-06-13T12:00Z,ann,2\n")
    market = {"game": "own:Bulk", "solution": "shapley", "data": "d.csv"}
    shown = succeed("check", write_toml(tmp_path / "m.toml", market=market)).stdout
    assert ["ann", "1", "0"] in [line.split() for line in shown.splitlines()]
