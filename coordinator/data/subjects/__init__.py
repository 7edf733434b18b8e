"""What data can be about. A game names its subject, and is known here by nothing else."""

from ....protocol.games import Game
from ...market.market import Market
from .coalitions import Coalitions
from .columns import Block, Columns
from .forecasts import Forecasts
from .meters import Meters
from .sealed_meters import SealedMeters

__all__ = ["Block", "Columns", "subject_of"]

_SUBJECTS = {"columns": Columns, "meters": Meters, "forecasts": Forecasts, "coalitions": Coalitions}


def subject_of(market: Market, game: Game) -> Columns:
    return (SealedMeters if market.is_ever_sealed else _SUBJECTS[game.subject])(market, game)
