"""The market's game, as each set of rules that its ticks may have makes it."""

from collections.abc import Iterable
from pathlib import Path

import msgspec

from ..errors import InputError
from ..games import Game
from ..rules import Rules
from .user import load_code

_KEPT = 16


class Games:
    """Rules may come from a ledger or over the wire, so they never decide which code is loaded."""

    def __init__(
        self, rules: Rules, game: Game, folder: Path | None = None, own_rules: Iterable[str] = ()
    ) -> None:
        """`game` goes with `rules`. `own_rules` names the other rules that may be loaded."""
        self._rules, self._game, self._folder = rules, game, folder
        self._allowed = {rules.solution, *own_rules}
        self._made: dict[bytes, Game] = {}

    def __call__(self, rules: Rules) -> Game:
        ours = self._rules
        if rules is ours:
            return self._game
        if (rules.game, rules.kind) != (ours.game, ours.kind):
            raise InputError(f"these are rules for another game than {ours.game}")
        if ":" in rules.solution and rules.solution not in self._allowed:
            raise InputError(f"the rule {rules.solution:.200} is not one that this market names")
        if (key := _making(rules)) == _making(ours):
            return self._game
        if key not in self._made:
            if len(self._made) >= _KEPT:
                self._made.clear()
            self._made[key] = load_code(rules, self._folder)
        return self._made[key]


def _making(rules: Rules) -> bytes:
    """All that a game is made from."""
    own_rule = rules.solution if ":" in rules.solution else ""
    return msgspec.json.encode([rules.options, own_rule], order="sorted")
