"""Keyword arguments, checked by the very readers of the market file and the faults file."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ...coordinator.market.market import Market
from ...coordinator.market.market_file import market_from
from ...protocol.errors import InputError
from ...protocol.games import BUILT_IN_GAMES, Game, guard_game
from ...protocol.rules import Rules
from ...protocol.splits.user import load_code, with_own_rule
from ..faults import Faults
from ..faults.plan_file import faults_from, read_faults

GameLike = str | Game | type[Game]
FaultsLike = Faults | Mapping[str, Any] | str | PathLike[str]


def market_of(sections: Mapping[str, Any]) -> Market:
    return market_from(plain(sections, ""), Path("run_market"), label="")


def faults_of(faults: FaultsLike | None, members: Sequence[str]) -> Faults:
    if faults is None or isinstance(faults, Faults):
        return faults or Faults()
    if isinstance(faults, str | PathLike):
        return read_faults(Path(faults), members)
    if not isinstance(faults, Mapping):
        raise InputError("faults must be a faults file, or a dict of its sections")
    return faults_from(plain(faults, ""), members, "faults: ")


def code_name(code: object) -> str:
    """How a ledger names a function, a class, or the class of an instance."""
    named = code if hasattr(code, "__qualname__") else type(code)
    return f"{named.__module__}:{getattr(named, '__qualname__', '')}"


def game_name(game: GameLike) -> str:
    if isinstance(game, str):
        return game
    game_class = game if isinstance(game, type) else type(game)
    if not issubclass(game_class, Game):
        raise InputError(f"game must be a name or a fairtick.protocol.Game, not {game!r:.80}")
    for name, built_in in BUILT_IN_GAMES.items():
        if game_class is built_in:
            raise InputError(f'give a built-in game by its name, "{name}"')
    return code_name(game_class)


def game_of(game: GameLike, rules: Rules) -> Game:
    if isinstance(game, str):
        return load_code(rules, Path.cwd())
    return with_own_rule(guard_game(game, rules, one_process=True), rules, Path.cwd())


def plain(value: Any, key: str, depth: int = 0) -> Any:
    """The value in TOML's types. None stands for a key that is left out."""
    if isinstance(value, np.generic) or hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, str | int | float):
        return value
    if isinstance(value, PathLike):
        return str(Path(value).absolute())
    if depth < 16 and isinstance(value, Mapping):
        return {str(k): plain(v, str(k), depth + 1) for k, v in value.items() if v is not None}
    if depth < 16 and isinstance(value, list | tuple | range):
        return [plain(item, key, depth + 1) for item in value]
    raise InputError(f"{key} may hold text, numbers, lists and dicts, not {value!r:.80}")
