"""The examples in docs/games.md and docs/solve.md do what those pages say."""

import csv
import doctest
import re

import pytest

from fairtick.deploy.cli import main
from tests.support import ROOT, fairtick


def fenced(page, language):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    return re.search(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)[1]


@pytest.fixture
def folder(tmp_path):
    for name, language in (("game.py", "python"), ("market.toml", "toml"), ("data.csv", "csv")):
        (tmp_path / name).write_text(fenced("games.md", language))
    return tmp_path


def test_the_custom_game_runs_on_real_processes(folder):
    run, export, audit = (
        fairtick(*line.split()[1:], cwd=folder) for line in fenced("games.md", "sh").splitlines()
    )
    assert [done.returncode for done in (run, export, audit)] == [0, 0, 0], run.stderr
    rows = list(csv.DictReader(export.stdout.splitlines()))
    assert [float(row["payoff"]) for row in rows] == pytest.approx([570, 570, 1080, 350, 0, 990])
    assert {row["status"] for row in rows} == {"final"}


def test_a_fault_in_the_custom_game_names_the_class_and_the_tick(folder, capsys):
    faulty = fenced("games.md", "python").replace(
        "tonnes * price", "tonnes * {300: 1, 270: 1}[price]"
    )
    (folder / "game.py").write_text(faulty)
    assert main(["simulate", str(folder / "market.toml"), "--out", str(folder / "run")]) == 1
    assert re.search(r"tick 1.*BulkOrder.value raised KeyError", capsys.readouterr().err)
    assert main(["audit", str(folder / "run")]) == 1
    assert "no tick is settled" in capsys.readouterr().out


def test_the_solve_page_shows_what_is_printed(tmp_path, capsys):
    (tmp_path / "game.csv").write_text(fenced("solve.md", "csv"))
    assert main(["solve", str(tmp_path / "game.csv"), "--solution", "core"]) == 0
    assert capsys.readouterr().out == fenced("solve.md", "text")
    session = doctest.DocTestParser().get_doctest(fenced("solve.md", "python"), {}, "", "", 0)
    assert doctest.DocTestRunner().run(session)[:2] == (0, 5)
