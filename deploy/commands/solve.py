"""`fairtick solve`: one game from a file, with no network."""

import argparse
import json
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, get_args

from ...coordinator.data.game_file import read_game
from ...protocol.errors import InputError
from ...protocol.solutions.solved import Coalition, Concept, SolvedGame, solve
from ...protocol.text import printable

_SIGNIFICANT_DIGITS = 9


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("game", type=Path, metavar="GAME_FILE", help="a game as CSV or JSON")
    parser.add_argument(
        "--solution",
        choices=get_args(Concept),
        default="shapley",
        help="core is the core point nearest the Shapley value (default: shapley)",
    )
    parser.add_argument("--json", action="store_true", help="print JSON, at full precision")


def run(options: argparse.Namespace) -> int:
    game = read_game(options.game)
    try:
        solved = solve(game.values, options.solution, game.kind)
    except InputError as error:
        raise InputError(f"{options.game}: {error}") from None
    if options.json:
        print(json.dumps(_as_json(solved, game.players), indent=2))
    else:
        names = [printable(name) for name in game.players]
        print(*_as_text(solved, names, float(abs(game.values).max())), sep="\n")
    return 0


def _as_json(solved: SolvedGame, names: Sequence[str]) -> dict[str, Any]:
    def named(coalition: Coalition) -> dict[str, Any]:
        return coalition._asdict() | {"players": [names[player] for player in coalition.players]}

    return {
        "solution": solved.solution,
        "kind": solved.kind,
        "payoffs": dict(zip(names, solved.payoffs.tolist(), strict=True)),
        "core_empty": solved.core_empty,
        "epsilon": solved.epsilon,
        "binding": [named(coalition) for coalition in solved.binding],
        "shapley_stable": solved.shapley_stable,
        "objection": named(solved.objection) if solved.objection else None,
        "least_core": {
            "epsilon": solved.least_core.epsilon,
            "payoffs": dict(zip(names, solved.least_core.payoffs.tolist(), strict=True)),
        },
    }


def _as_text(solved: SolvedGame, names: Sequence[str], scale: float) -> Iterator[str]:
    def figure(number: float) -> str:
        # Rounded against the game's size, so that the solver's last digits do not show.
        decimals = 11 - math.floor(math.log10(scale or 1))
        digits = max(_SIGNIFICANT_DIGITS, 14 - decimals)
        return f"{round(float(number), decimals) + 0.0:.{min(digits, 15)}g}"

    def label(coalition: Coalition) -> str:
        return "+".join(names[player] for player in coalition.players)

    share = "pays" if solved.kind == "cost" else "gets"
    core = "least core" if solved.core_empty else "core"
    yield {
        "shapley": "The Shapley value",
        "core": f"The point of the {core} nearest the Shapley value",
        "nucleolus": "The nucleolus",
    }[solved.solution]
    yield from _columns(
        ("player", share),
        *zip(names, map(figure, solved.payoffs), strict=True),
        ("total", figure(solved.payoffs.sum())),
    )
    if solved.binding:
        yield "Binding coalitions (the excess is what one would gain by leaving)"
        yield from _columns(
            ("coalition", "alone", share, "excess"),
            *((label(c), *map(figure, (c.value, c.payoff, c.excess))) for c in solved.binding),
        )
    if objection := solved.objection:
        gain = figure(objection.excess)
        yield f"The Shapley value is not stable: {label(objection)} would gain {gain} by leaving."
    else:
        yield "The Shapley value is stable: no coalition would gain by leaving."
    state = "empty" if solved.core_empty else "not empty"
    yield f"The core is {state}; the least core has ε = {figure(solved.least_core.epsilon)}."


def _columns(*rows: Sequence[str]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    yield ""
    for first, *rest in rows:
        yield "  ".join(["", first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])])
    yield ""
