"""A program written against any release still finds every name, argument and flag that it used."""

import json
from pathlib import Path

import pytest

from tests.releases.surface import surface

RELEASES = sorted(Path(__file__).parent.glob("*/surface.json"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.parent.name)
def then(request):
    return json.loads(request.param.read_text())


def accepts(now, then):
    """Whether every call that suited the parameters `then` means the same with those `now`."""
    if then is None or now is None:
        return then is now
    by_place = [one for one in then if not one.startswith("*")]
    by_name = {one.lstrip("*") for one in then}
    new = [one for one in now if one.lstrip("*") not in by_name]
    kept = len(now) - len(new) == len(then)
    return now[: len(by_place)] == by_place and kept and all("=" in one for one in new)


def test_a_change_of_parameters_is_judged_as_a_caller_would():
    assert accepts(["a", "b=1", "c=2", "*d=3"], ["a", "b=1", "*d=3"])
    for broken in (["b=1", "a"], ["a"], ["a", "b=2"], ["a", "b=1", "*c"], ["a", "*b=1"], None):
        assert not accepts(broken, ["a", "b=1"])


def test_every_public_name_is_still_there_and_takes_the_same_arguments(then):
    now = surface()
    assert now["script"] == then["script"]
    assert then["calls"].keys() - now["calls"].keys() == set()
    assert [
        name for name, one in then["calls"].items() if not accepts(now["calls"][name], one)
    ] == []


def test_every_command_still_takes_its_flags(then):
    commands = surface()["commands"]
    for command, arguments in then["commands"].items():
        for name, now in commands[command].items():
            assert name in arguments or not now["required"], (command, name)
        for name, was in arguments.items():
            now = commands[command][name]
            assert now["default"] == was["default"], (command, name)
            assert now["values"] == was["values"], (command, name)
            assert was["required"] or not now["required"], (command, name)
            assert now["choices"] is None or {*now["choices"]} >= {*was["choices"]}, (command, name)
