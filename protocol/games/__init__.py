"""What a coalition is worth."""

import inspect
from collections.abc import Collection
from copy import deepcopy
from importlib import import_module
from pathlib import Path

from ..errors import InputError, suggestion
from ..rules import Rules
from .bilateral import BilateralGame
from .energy import EnergyGame
from .forecast import ForecastGame
from .game import Game
from .guarded import GuardedGame
from .loading import describe, load_object
from .table import TableGame

__all__ = [
    "BUILT_IN_GAMES",
    "BilateralGame",
    "EnergyGame",
    "ForecastGame",
    "Game",
    "TableGame",
    "load_game",
]


def _class_in(file: str, name: str) -> type[Game]:
    return getattr(import_module(f".{file}", __name__), name)


BUILT_IN_GAMES: dict[str, type[Game]] = {
    "forecast": _class_in("forecast", "ForecastGame"),
    "energy": _class_in("energy", "EnergyGame"),
    "bilateral": _class_in("bilateral", "BilateralGame"),
    "table": _class_in("table", "TableGame"),
}


def game_class(name: str) -> type[Game]:
    """What is known of a game without running a user's code: of theirs, only the defaults."""
    return BUILT_IN_GAMES.get(name, Game)


def load_game(rules: Rules, folder: Path | None = None) -> Game:
    """The market's game. A user's class is looked for in `folder` first, then on the path."""
    if rules.game in BUILT_IN_GAMES:
        return _construct(BUILT_IN_GAMES[rules.game], rules)
    if ":" not in rules.game:
        raise InputError(
            f"there is no game {rules.game!r}; {suggestion(rules.game, BUILT_IN_GAMES)} "
            "(a game of your own is written package.module:Name)"
        )
    found = load_object(rules.game, folder)
    if not (isinstance(found, type) and issubclass(found, Game)):
        raise InputError(f"{rules.game} is not a subclass of fairtick.protocol.Game")
    if inspect.isabstract(found):
        missing = ", ".join(sorted(found.__abstractmethods__))
        raise InputError(f"{rules.game} lacks the method {missing}")
    return guard_game(found, rules)


def guard_game(given: Game | type[Game], rules: Rules, *, one_process: bool = False) -> GuardedGame:
    """A user's game, made from the rules' options if it is a class, and checked."""
    if isinstance(given, Game) and rules.options:
        raise InputError("options are for making a game from its class, and this one is made")
    game = given if isinstance(given, Game) else _construct(given, rules)
    # Each process would put a set of names in an order of its own.
    holder = Collection if one_process else tuple | list
    for attribute in ("columns", "shared_columns"):
        names = getattr(game, attribute)
        is_held = isinstance(names, holder) and not isinstance(names, str)
        if not is_held or not all(isinstance(name, str) for name in names):
            raise InputError(
                f'{rules.game}: {attribute} must be a tuple of names, like ("load_kwh",), '
                f"not {names!r}"
            )
    if game.kind not in ("value", "cost"):
        raise InputError(f'{rules.game}: kind must be "value" or "cost", not {game.kind!r}')
    return GuardedGame(game)


def _construct(made_by: type[Game], rules: Rules) -> Game:
    parameters = inspect.signature(made_by).parameters
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        for option in rules.options:
            if option not in parameters:
                hint = suggestion(option, parameters) if parameters else "it takes none"
                raise InputError(f"the game {rules.game} has no option {option!r}; {hint}")
    try:
        return made_by(**deepcopy(rules.options))
    except (Exception, SystemExit) as error:
        cause = error if isinstance(error, InputError) else describe(error)
        failure = "cannot use its options" if parameters else "cannot be made"
        raise InputError(f"the game {rules.game} {failure}: {cause}") from error
