"""A user's own rule, named as `package.module:Name`.

Rules are also read from ledgers, which are only data, so naming one runs no code. `UserRule` stands
for it. Whoever may run the market's code loads the user's class along with the game, which
carries it.
"""

import inspect
from pathlib import Path

import numpy as np

from ..errors import GameError, InputError
from ..games import Game, load_game
from ..games.guarded import Guard, read_only
from ..games.loading import describe, load_object
from ..rules import Rules
from ..sample import Sample, Vector
from .direct import DirectRule

_ROUNDING = 1e-10
# Bills are made from the ledger alone, so they could not follow a user's version of these.
_FIXED = ("total", "local_trade", "facts", "split")


class UserRule(DirectRule):
    solutions = ()
    may_be_slow = True

    @property
    def serves_solution(self) -> bool:
        return ":" in self.rules.solution

    def misfit(self) -> str | None:
        return None if self.serves_solution else 'it is for solution = "package.module:Name" only'

    def payoffs(self, game: Game, sample: Sample) -> Vector:
        if game.own_rule is None:
            raise GameError(f"the rule {self.rules.solution} was not loaded with its game")
        guard = Guard(game.own_rule)
        result = guard.call("payoffs", game, read_only(sample))
        payoffs = guard.vector("payoffs", result, len(sample.players))
        # The coordinator would spread the difference over the members without a word.
        paid, total = payoffs.sum(), game.total(sample)
        if abs(paid - total) > _ROUNDING * np.abs(payoffs).sum():
            expected = f"to the {self.rules.kind} of all players, {total:.12g}"
            raise guard.refusal("payoffs", f"figures that add up to {paid:.12g}", expected)
        return payoffs

    def aim(self) -> str:
        return f"the shares that the rule {self.rules.solution} gives"

    def share_meaning(self) -> str:
        return f"what the rule {self.rules.solution} gives it"


def load_code(rules: Rules, folder: Path | None = None) -> Game:
    """The market's game, with the user's own rule if there is one. See `load_game`."""
    return with_own_rule(load_game(rules, folder), rules, folder)


def with_own_rule(game: Game, rules: Rules, folder: Path | None) -> Game:
    name = rules.solution
    if ":" not in name:
        return game
    found = load_object(name, folder)
    if not (isinstance(found, type) and issubclass(found, DirectRule)):
        raise InputError(f"{name} is not a subclass of fairtick.protocol.DirectRule")
    if inspect.isabstract(found):
        raise InputError(f"{name} lacks the method payoffs")
    for member in _FIXED:
        if getattr(found, member) is not getattr(DirectRule, member):
            raise InputError(f"{name} changes `{member}`, which a rule of your own cannot do")
    if found.columns and (found.columns != ("share",) or not game.clears_at_one_price):
        raise InputError(f'{name}: columns can only be ("share",), in an energy market')
    try:
        game.own_rule = found(rules)
    except (Exception, SystemExit) as error:
        raise InputError(f"the rule {name} cannot be made: {describe(error)}") from error
    return game
