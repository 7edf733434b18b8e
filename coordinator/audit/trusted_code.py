"""Which code may be run to read a ledger.

A ledger names its game and its rules, but is only data. A user's class is loaded when a market
file on this machine names the same one: the file that the user gives, or the one that started the
run.
"""

import logging
from pathlib import Path
from typing import NamedTuple

from ...protocol.errors import InputError
from ...protocol.games import BUILT_IN_GAMES, Game
from ...protocol.rules import Rules
from ...protocol.splits.games import Games
from ...protocol.splits.user import load_code
from ..ledger.origin import read_origin
from ..ledger.reader import Ledger
from ..market.market_file import read_market

_EXAMPLES = "fairtick.protocol.games.examples:"
# Callers hand on only the game, so it carries what its market file named, under this attribute.
_CARRIED = "_named_code"

log = logging.getLogger(__name__)


class _NamedCode(NamedTuple):
    """What a market file names."""

    place: str = "no market file was read"
    """It begins a refusal."""
    folder: Path | None = None
    game: str = ""
    solutions: tuple[str, ...] = ()

    def check(self, rules: Rules) -> None:
        if not _is_ours(rules.game) and rules.game != self.game:
            key, name = "game", rules.game
        elif ":" in rules.solution and rules.solution not in self.solutions:
            key, name = "solution", rules.solution
        else:
            return
        raise InputError(
            f"{self.place}; the ledger's {key} is {name:.200}, so give the market file that names "
            "it with --market"
        )


def ledger_game(ledger: Ledger, market_path: Path | str | None = None) -> Game:
    """The game of the ledger's base rules. `TickGames` finds each tick's own from it."""
    rules, named = ledger.rules, _NamedCode()
    own = [] if _is_ours(rules.game) else [rules.game]
    own += [one.solution for one in (rules, *ledger.rulebooks()) if ":" in one.solution]
    if own:
        path = read_origin(ledger.path.parent) if market_path is None else Path(market_path)
        named = _read_names(path, ledger)
        named.check(rules)
        for name in dict.fromkeys(own):
            if name in (named.game, *named.solutions):
                log.info("Loading %r, as %r names it.", name, str(path))
    game = load_code(rules, named.folder)
    setattr(game, _CARRIED, named)
    return game


class TickGames:
    """The game for any rules in a ledger, or an `InputError` if it may not or cannot be loaded."""

    def __init__(self, ledger: Ledger, game: Game) -> None:
        """`game` goes with the base rules. Unless it is from `ledger_game`, no code is named."""
        self._base, self._game = ledger.rules, game
        self._named: _NamedCode = getattr(game, _CARRIED, _NamedCode())
        self._games = Games(self._base, game, self._named.folder, self._named.solutions)

    def __call__(self, rules: Rules) -> Game:
        base = self._base
        same_game = (rules.game, rules.kind, rules.options) == (base.game, base.kind, base.options)
        if same_game and (rules.solution == base.solution or ":" not in rules.solution):
            return self._game
        self._named.check(rules)
        return self._games(rules)


def _read_names(path: Path | None, ledger: Ledger) -> _NamedCode:
    if path is None:
        return _NamedCode(f"{ledger.path.parent}: no market file is on record here")
    try:
        market = read_market(path)
    except InputError as error:
        return _NamedCode(str(error))
    game, solutions = market.rules.game, (market.rules.solution, *market.own_rules)
    place = f"{path}: the game here is {game}, and the solution here is {' or '.join(solutions)}"
    return _NamedCode(place, path.absolute().parent, game, solutions)


def _is_ours(game: str) -> bool:
    is_example = game.startswith(_EXAMPLES) and game[len(_EXAMPLES) :].isidentifier()
    return game in BUILT_IN_GAMES or is_example
