"""What a coalition is worth."""

import inspect
from copy import deepcopy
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

BUILT_IN_GAMES: dict[str, type[Game]] = {
    "forecast": ForecastGame,
    "energy": EnergyGame,
    "bilateral": BilateralGame,
    "table": TableGame,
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
    game = _construct(found, rules)
    _check_declarations(game, rules.game)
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
        raise InputError(f"the game {rules.game} cannot use its options: {cause}") from error


def _check_declarations(game: Game, spec: str) -> None:
    for attribute in ("columns", "shared_columns"):
        names = getattr(game, attribute)
        if not isinstance(names, tuple | list) or not all(isinstance(n, str) for n in names):
            raise InputError(
                f'{spec}: {attribute} must be a tuple of names, like ("load_kwh",), not {names!r}'
            )
    if game.kind not in ("value", "cost"):
        raise InputError(f'{spec}: kind must be "value" or "cost", not {game.kind!r}')
