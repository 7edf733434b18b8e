"""Which code may be run to read a ledger.

A ledger names its game, but is only data. A user's class is loaded when a market file on this
machine names the same one: the file that the user gives, or the one that the run was started from.
"""

import logging
from pathlib import Path

from ...protocol.errors import InputError
from ...protocol.games import BUILT_IN_GAMES, Game, load_game
from ..ledger.origin import read_origin
from ..ledger.reader import Ledger
from ..market.market_file import read_market

_EXAMPLES = "fairtick.protocol.games.examples:"

log = logging.getLogger(__name__)


def ledger_game(ledger: Ledger, market_path: Path | str | None = None) -> Game:
    name = ledger.rules.game
    is_example = name.startswith(_EXAMPLES) and name.removeprefix(_EXAMPLES).isidentifier()
    if name in BUILT_IN_GAMES or is_example:
        return load_game(ledger.rules)
    path = read_origin(ledger.path.parent) if market_path is None else Path(market_path)
    advice = f"the ledger's game is {name}, so give the market file that names it with --market"
    if path is None:
        raise InputError(f"{ledger.path.parent}: no market file is on record here; {advice}")
    try:
        named = read_market(path).rules.game
    except InputError as error:
        raise InputError(f"{error}; {advice}") from None
    if named != name:
        raise InputError(f"{path}: the game here is {named}; {advice}")
    log.info("Loading %r, as %r names it.", name, str(path))
    return load_game(ledger.rules, path.absolute().parent)
