"""Which code may be run to read a ledger.

A ledger names its game and its rule, but is only data. A user's class is loaded when a market file
on this machine names the same one: the file that the user gives, or the one that started the run.
"""

import logging
from pathlib import Path

from ...protocol.errors import InputError
from ...protocol.games import BUILT_IN_GAMES, Game
from ...protocol.splits.user import load_code
from ..ledger.origin import read_origin
from ..ledger.reader import Ledger
from ..market.market_file import read_market

_EXAMPLES = "fairtick.protocol.games.examples:"

log = logging.getLogger(__name__)


def ledger_game(ledger: Ledger, market_path: Path | str | None = None) -> Game:
    rules = ledger.rules
    is_example = rules.game.startswith(_EXAMPLES) and rules.game[len(_EXAMPLES) :].isidentifier()
    own = {} if rules.game in BUILT_IN_GAMES or is_example else {"game": rules.game}
    own |= {"solution": rules.solution} if ":" in rules.solution else {}
    if not own:
        return load_code(rules)
    path = read_origin(ledger.path.parent) if market_path is None else Path(market_path)
    names = " and ".join(f"{key} is {name}" for key, name in own.items())
    advice = f"the ledger's {names}, so give the market file that names it with --market"
    if path is None:
        raise InputError(f"{ledger.path.parent}: no market file is on record here; {advice}")
    try:
        named = read_market(path).rules
    except InputError as error:
        raise InputError(f"{error}; {advice}") from None
    for key, name in own.items():
        if getattr(named, key) != name:
            raise InputError(f"{path}: the {key} here is {getattr(named, key)}; {advice}")
    for name in own.values():
        log.info("Loading %r, as %r names it.", name, str(path))
    return load_code(rules, path.absolute().parent)
