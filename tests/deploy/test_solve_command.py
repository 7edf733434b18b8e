import json

import pytest

from fairtick.deploy.cli import main
from tests.published_games import GAMES


def solve_file(tmp_path, capsys, text, *flags, name="game.csv"):
    (tmp_path / name).write_text(text)
    return main(["solve", str(tmp_path / name), *flags]), *capsys.readouterr()


@pytest.mark.parametrize("game", GAMES, ids=lambda game: game.name)
def test_published_games(game, tmp_path, capsys):
    text = json.dumps({"players": game.players, "kind": game.kind, "values": game.values})
    status, out, _ = solve_file(tmp_path, capsys, text, "--json", name="game.json")
    answer = json.loads(out)
    assert status == 0
    expected = dict(zip(game.players, game.shapley, strict=True))
    assert answer["payoffs"] == pytest.approx(expected, abs=game.tolerance)
    assert answer["core_empty"] is game.core_empty
    assert (answer["least_core"]["epsilon"] > 0) is game.core_empty


@pytest.mark.parametrize(
    ("value", "shown"), [("3e-9", "1.5e-09"), ("2469135780.5", "1234567890.25")]
)
def test_small_and_large_figures_keep_their_digits(tmp_path, capsys, value, shown):
    _, out, _ = solve_file(tmp_path, capsys, f"coalition,value\na,0\nb,0\na+b,{value}\n")
    assert ["a", shown] in map(str.split, out.splitlines())


def test_an_empty_core_is_reported_with_the_coalitions_that_bind(tmp_path, capsys):
    text = "coalition,cost\na,1\nb,1\na+b,3\n"
    answer = json.loads(solve_file(tmp_path, capsys, text, "--solution", "core", "--json")[1])
    assert (answer["epsilon"], answer["shapley_stable"]) == (pytest.approx(0.5), False)
    assert [(c["players"], c["value"]) for c in answer["binding"]] == [(["a"], 1), (["b"], 1)]
    status, out, err = solve_file(tmp_path, capsys, text, "--solution", "nucleolus")
    assert (status, out) == (2, "")
    assert "game.csv: this game has no nucleolus" in err
