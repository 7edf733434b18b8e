"""A game, a sharing rule or a format is one file and one line. Nothing else asks which it is."""

import ast
import csv
import html
import io
import os
import re
import shutil

import pytest

from fairtick.protocol.games import BUILT_IN_GAMES
from fairtick.protocol.splits import SHARING_RULES, rule_class
from tests.support import ROOT, fairtick

PACKAGES = ("protocol", "peer", "coordinator", "deploy")
# They make data for a certain game, or repeat the paper's study of it.
ON_PURPOSE = (
    "deploy/synthetic/",
    "deploy/experiments/",
    "deploy/commands/experiments.py",
    "deploy/commands/demo.py",
    # The nucleolus is a solution here, of a game with no market.
    "protocol/solutions/solved.py",
)


def names_known_to(source):
    """The names of games, rules and their classes, less those that this file defines."""
    owners = [*BUILT_IN_GAMES.items(), *((name, rule_class(name)) for name in SHARING_RULES)]
    owners += [(name, rule_class(name).split) for name in SHARING_RULES]
    module = ".".join(("fairtick", *source.with_suffix("").parts))
    own = {name for name, owner in owners if owner.__module__ == module}
    return {word for name, owner in owners if name not in own for word in (name, owner.__name__)}


def questions_in_python(text, names):
    for node in ast.walk(ast.parse(text)):
        match node:
            case ast.Compare():
                asked = [node.left, *node.comparators]
            case ast.MatchValue(value=one) | ast.MatchClass(cls=one):
                asked = [one]
            case ast.Call(func=ast.Name(id="isinstance" | "issubclass"), args=[_, classes]):
                asked = list(ast.walk(classes))
            case ast.Tuple(elts=items) | ast.Set(elts=items) | ast.Dict(keys=items):
                # A list of names, to be looked up somewhere else.
                listed = {getattr(item, "value", None) for item in items}
                asked = items if len(listed) > 1 and listed <= names else []
            case _:
                continue
        asked = [part for one in asked for part in getattr(one, "elts", [one])]
        if any(getattr(one, "value", getattr(one, "id", None)) in names for one in asked):
            yield node.lineno


def questions_in_template(text, names):
    comparison = re.compile(rf"""(==|!=|\bin)[\s(\[]*["']({"|".join(names)})["']""")
    return [number for number, line in enumerate(text.splitlines(), 1) if comparison.search(line)]


@pytest.mark.parametrize(
    "line",
    [
        'rules.rule == "fourier"',
        'game not in ("energy", "mine")',
        'TRADING = ("energy", "bilateral")',
        "isinstance(game, Game | EnergyGame)",
        'match rule:\n case "pairs": pass',
    ],
)
def test_each_way_of_asking_is_seen(line):
    assert list(questions_in_python(line, names_known_to(ROOT / "elsewhere.py")))


def test_nothing_asks_for_a_game_or_a_rule_by_name():
    registries = ("protocol/games/__init__.py", "protocol/splits/__init__.py")
    finders = {".py": questions_in_python, ".html": questions_in_template}
    sources = (path.relative_to(ROOT) for top in PACKAGES for path in (ROOT / top).rglob("*"))
    found = [
        f"{source}:{line}"
        for source in sources
        if source.suffix in finders and not source.as_posix().startswith((*registries, *ON_PURPOSE))
        for line in finders[source.suffix]((ROOT / source).read_text(), names_known_to(source))
    ]
    assert found == []


GAME = """
from .display import Display, Mean
from .game import Game


class Crates(Display):
    means = (Mean("mean_crates", "Crates a tick", lambda sample: sample.columns["crates"]),)

    def period_sentences(self, bill):
        yield f"It brought {bill['mean_crates']:.1f} crates a tick."


class BulkGame(Game):
    columns = ("crates",)
    display = Crates()

    def value(self, sample, coalition):
        return sample.columns["crates"][coalition].sum() ** 2
"""
RULE = """
import numpy as np

from .rule import SharingRule
from .split import Split


class EqualSplit(Split):
    def share(self, player):
        return np.eye(self.size)[player] * self.total / self.size


class EqualRule(SharingRule):
    solutions = ("equal",)
    split = EqualSplit
"""
# A rule may also leave value unused, and say who trades what.
HALF_RULE = """
from .equal import EqualRule


class HalfRule(EqualRule):
    solutions = ("half",)

    def total(self, game, sample):
        return game.total(sample) / 2

    def local_trade(self, game, sample):
        return tuple(figures / 2 for figures in game.local_trade(sample))
"""
FORMAT = """
from .export import Export, ExportRow

NAME = "Odd Grid"


def read(file):
    sheet = next((one for one in file.sheets if ["odd", "grid", "export"] in one.first_rows), None)
    if sheet is None:
        return None
    return Export(
        lambda: (
            ExportRow(line, cells[0], "net", cells[2], cells[1], "Wh")
            for line, cells in sheet.rows()
            if line > 1
        )
    )
"""
ADDITIONS = (
    ("games", "bulk", GAME, '"bulk": _class_in("bulk", "BulkGame"),'),
    ("splits", "equal", RULE, '"equal": "EqualRule",'),
    ("splits", "half", HALF_RULE, '"half": "HalfRule",'),
)
CRATES = "crates", "", [(1, 2, 3), (2, 2, 2)]
HOMES = "net_kwh", "import_price = 0.3\nexport_price = 0.1", [(20, 10, -30), (20, 10, -30)]


@pytest.fixture(scope="module")
def extended(tmp_path_factory):
    """The environment of a command that runs from a copy of the package, with the additions."""
    site = tmp_path_factory.mktemp("site")
    for package in PACKAGES:
        shutil.copytree(ROOT / package, site / "fairtick" / package)
    # Without this, the installed folders could be found ahead of the copy.
    (site / "fairtick" / "__init__.py").touch()
    for folder, name, source, line in ADDITIONS:
        registry = site / "fairtick" / "protocol" / folder / "__init__.py"
        registry.with_stem(name).write_text(source)
        registry.write_text(registry.read_text().replace("\n}\n", f"\n    {line}\n}}\n", 1))
    registry = site / "fairtick/coordinator/data/formats/__init__.py"
    registry.with_stem("odd_grid").write_text(FORMAT)
    registry.write_text(registry.read_text() + 'FORMATS += ("odd_grid",)\n')
    return os.environ | {"PYTHONPATH": str(site)}


def write_market(folder, game, solution, data, more=""):
    column, settings, ticks = data
    rows = [
        f"2025-06-01T1{hour}:00Z,{member},{figure}"
        for hour, figures in enumerate(ticks)
        for member, figure in zip("abc", figures, strict=True)
    ]
    (folder / "data.csv").write_text("\n".join([f"time,member,{column}", *rows]))
    keys = f'game = "{game}"\nsolution = "{solution}"\ndata = "data.csv"'
    (folder / "market.toml").write_text(f"[market]\n{keys}\n{settings}\n{more}")
    return folder / "market.toml"


@pytest.mark.parametrize(
    ("game", "solution", "data", "columns", "phrases"),
    [
        (
            "bulk",
            "shapley",
            CRATES,
            # In this game a member's Shapley value is its crates times all crates.
            {"payoff": [18, 24, 30], "mean_crates": [1.5, 2, 2.5]},
            ["Crates a tick", "It brought 1.5 crates a tick.", "Your payoff 30.00"],
        ),
        (
            "bulk",
            "equal",
            CRATES,
            {"payoff": [24, 24, 24]},
            ["Its share is 12.00: what the equal rule gives it.", "Value shared 72.00"],
        ),
        (
            "energy",
            "half",
            HOMES,
            {"payoff": [2, 2, 2], "due_to_community": [4, 1, -5], "sold_grid_kwh": [0, 0, 30]},
            ["Traded locally 30.0 kWh", "Payoffs are the shares that the half rule gives."],
        ),
    ],
)
def test_a_new_game_and_a_new_rule_work_in_every_command(
    extended, tmp_path, game, solution, data, columns, phrases
):
    def said(command, *arguments):
        result = fairtick(command, *arguments, env=extended)
        assert result.returncode == 0, result.stderr
        return result.stdout

    out = tmp_path / "out"
    text = said("run", write_market(tmp_path, game, solution, data), "--out", out)
    assert "2 final" in text
    assert "The audit passed" in said("audit", out)
    bills = list(csv.DictReader(io.StringIO(said("bills", out))))
    assert {name: [float(bill[name]) for bill in bills] for name in columns} == columns

    said("report", out)
    text += html.unescape(re.sub("<[^>]*>", " ", (out / "report.html").read_text()))
    text += said("explain", out, "a") + said("explain", out, "a", "--tick", 0)
    text = " ".join(text.split())
    assert [phrase for phrase in phrases if phrase not in text] == []
    assert ("Shapley" in text) == (solution == "shapley")


def test_the_audit_of_a_new_rule_finds_a_lie(extended, tmp_path):
    market, out = write_market(tmp_path, "bulk", "equal", CRATES), tmp_path / "out"
    (tmp_path / "faults.toml").write_text(
        '[[lie]]\nnode = "b"\nat_tick = 1\nabout = "contribution"'
    )
    fairtick("simulate", market, "--out", out, "--faults", tmp_path / "faults.toml", env=extended)
    audit = fairtick("audit", out, env=extended)
    assert audit.returncode == 0
    assert "tick 1: peer b gave a share for b that is off" in audit.stdout


@pytest.mark.parametrize("method", ["online", "incremental"])
def test_a_new_rule_is_not_tracked_unless_it_says_so(extended, tmp_path, method):
    market = write_market(tmp_path, "bulk", "equal", CRATES, f'[tracking]\nmethod = "{method}"')
    result = fairtick("check", market, env=extended)
    assert result.returncode == 2
    assert f'method = "{method}" cannot track solution = "equal"' in result.stderr


def test_a_new_format_is_recognised(extended, tmp_path):
    market = write_market(tmp_path, "energy", "core", HOMES)
    rows = "odd,grid,export\na,250,2025-06-01T10:00Z\na,-500,2025-06-01T11:00Z\n"
    (tmp_path / "data.csv").write_text(rows)
    assert "an export of Odd Grid" in fairtick("check", market, env=extended).stdout
    readings = fairtick("check", market, "--readings", env=extended).stdout
    assert [row["net_kwh"] for row in csv.DictReader(io.StringIO(readings))] == ["0.25", "-0.5"]
