import random
import subprocess
import sys
from textwrap import dedent, indent

import numpy as np
import pytest

from fairtick.protocol import GameError, InputError, Rules, Sample, load_game
from fairtick.protocol.games.loading import load_object

SAMPLE = Sample(("ann", "bob"), {"size": np.array([1.0, 2.0])})


def source(body="", value="float(len(coalition))", head=""):
    return (
        f"import numpy as np\nfrom fairtick.protocol import Game\n{head}\n"
        "class Mine(Game):\n"
        "    columns = ('size',)\n"
        "    def value(self, sample, coalition):\n"
        f"        return {value}\n{indent(dedent(body), '    ')}\n"
    )


def load(folder, text, file="game.py", spec="game:Mine", **options):
    (folder / file).parent.mkdir(parents=True, exist_ok=True)
    (folder / file).write_text(text)
    return load_game(Rules(spec, "shapley", options=options), folder)


def test_a_class_beside_the_market_file_keeps_its_declarations_and_options(tmp_path):
    body = """
        kind, shared_columns = "cost", ["price"]
        def __init__(self, factor): self.factor = factor
    """
    game = load(tmp_path, source(body, "self.factor * len(coalition)"), factor=3)
    assert (game.columns, game.shared_columns, game.kind) == (("size",), ("price",), "cost")
    assert game.table(SAMPLE).tolist() == [0, 3, 3, 6]
    assert [path.name for path in tmp_path.iterdir()] == ["game.py"]


def test_two_folders_with_the_same_module_names_stay_apart(tmp_path):
    games = []
    for figure in (1, 2):
        folder = tmp_path / str(figure)
        folder.mkdir()
        (folder / "tariff.py").write_text(f"FIGURE = {figure}")
        games.append(load(folder, source(value="tariff.FIGURE", head="import tariff")))
    assert [game.total(SAMPLE) for game in games] == [1, 2]


def test_an_edited_file_is_read_again(tmp_path):
    assert [load(tmp_path, source(value=text)).total(SAMPLE) for text in "12"] == [1, 2]


def test_a_file_may_share_its_name_with_a_loaded_module(tmp_path):
    text = source(value="random.Random(1).randint(7, 7)", head="import random")
    assert load(tmp_path, text, "random.py", "random:Mine").total(SAMPLE) == 7
    assert sys.modules["random"] is random


@pytest.mark.parametrize("line", ["from .rates import RATE", "from shop.rates import RATE"])
def test_a_package_may_import_its_own_modules(tmp_path, line):
    (tmp_path / "shop").mkdir()
    (tmp_path / "shop" / "rates.py").write_text("RATE = 4")
    game = load(tmp_path, source(value="RATE", head=line), "shop/game.py", "shop.game:Mine")
    assert game.total(SAMPLE) == 4


def test_a_dataclass_with_postponed_annotations_loads(tmp_path):
    head = "from dataclasses import dataclass\n@dataclass"
    text = "from __future__ import annotations\n" + source("rate: float", "self.rate", head)
    assert load(tmp_path, text, rate=5).total(SAMPLE) == 5


def test_a_class_in_the_running_script_loads(tmp_path):
    lines = (
        "from fairtick.protocol import *\nprint(load_game(Rules('__main__:Mine', 'core')).columns)"
    )
    (tmp_path / "script.py").write_text(source() + lines)
    assert subprocess.check_output([sys.executable, tmp_path / "script.py"]) == b"('size',)\n"


def test_a_module_on_the_path_loads(tmp_path):
    assert load_object("random:Random.seed", tmp_path) is random.Random.seed


@pytest.mark.parametrize(
    ("text", "spec", "cause"),
    [
        (source(), "enrgy", "did you mean 'energy'"),
        (source(), "../game:Mine", "package.module:Name"),
        (source(), "game:", "package.module:Name"),
        (source(), "game.py:Mine", "without .py"),
        (source(), "absent:Mine", "no module 'absent'"),
        (source(), "game:Mien", "did you mean 'Mine'"),
        (source(), "game:np", "not a subclass"),
        (source(), "game:Game", "lacks the method value"),
        (source(head="import absent"), "game:Mine", "No module named 'absent'.*line 3"),
        (source(head="raise SystemExit(3)"), "game:Mine", "SystemExit"),
        (source(value="(("), "game:Mine", r"SyntaxError.*game.py, line 7"),
        (source("columns = 'size'"), "game:Mine", "tuple of names"),
        (source("kind = 'costs'"), "game:Mine", "kind must be"),
        (source("def __init__(self, rate): ..."), "game:Mine", "options.*'rate'"),
    ],
)
def test_a_game_that_cannot_be_loaded_is_bad_input(tmp_path, text, spec, cause):
    with pytest.raises(InputError, match=cause):
        load(tmp_path, text, spec=spec)


def test_an_unknown_option_gets_a_suggestion(tmp_path):
    with pytest.raises(InputError, match="no option 'rat'; did you mean 'rate'"):
        load(tmp_path, source("def __init__(self, rate=1): ..."), rat=2)
    with pytest.raises(InputError, match="it takes none"):
        load_game(Rules("energy", "core", options={"rate": 1}))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (source(value="1 / 0"), r"value raised ZeroDivisionError.*game.py, line 7: return 1 / 0"),
        (source(value="np.linalg.inv([[0]])"), r"value raised LinAlgError.*game.py, line 7"),
        (source(value="__import__('sys').exit()"), "value raised SystemExit"),
        (source(value="sample.columns['size'].sort()"), "value raised .*read-only"),
        (source(value="np.nan"), r"value returned nan for ann,.*game.py, line 6"),
        (source(value="None"), "value returned None"),
        (source(value="'1.5'"), "value returned '1.5'"),
        (source(value="10 ** 400"), "value returned 1000"),
        (source(value="np.ones(2)"), "value returned array"),
        (source("def values(self, sample, rows): return [1]"), r"values .* shape \(1,\)"),
        (source("def values(self, sample, rows): return ['a'] * 3"), "values returned"),
        (source("def table(self, sample): return [0, 1, np.inf, 1]"), "table .* inf at index 2"),
        (source("def table(self, sample): return [1, 1, 1, 2]"), "table .* empty coalition"),
        (source("def table(self, sample): return [0, 1, 1, 5]"), "table .* 5.0 for all"),
        (source("def facts(self, sample): return {'a': np.nan}"), "facts returned nan"),
        (source("def facts(self, sample): return [1]"), "facts returned"),
    ],
)
def test_whatever_goes_wrong_in_a_game_names_the_class_and_the_cause(tmp_path, text, cause):
    game = load(tmp_path, text)
    with pytest.raises(GameError, match=f"Mine.{cause}"):
        game.table(SAMPLE), game.facts(SAMPLE)


@pytest.mark.parametrize("value", ["True", "np.True_", "np.int8(1)", "np.array(1.0)"])
def test_any_kind_of_number_will_do(tmp_path, value):
    assert load(tmp_path, source(value=value)).table(SAMPLE).tolist() == [0, 1, 1, 1]


def test_a_vectorised_game_is_never_asked_about_the_empty_coalition(tmp_path):
    game = load(tmp_path, source("def values(self, s, rows): return 4 / rows.sum(axis=1)"))
    assert game.table(SAMPLE).tolist() == [0, 4, 4, 2]
