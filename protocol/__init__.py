"""What every party agrees on: games, solutions, rules, messages and sockets."""

from .errors import GameError, InputError, RunError
from .games import BilateralGame, EnergyGame, ForecastGame, Game, TableGame, load_game
from .rules import Network, Rules, Tracking
from .sample import Sample
from .solutions.solved import SolvedGame, solve
from .splits.direct import DirectRule

__all__ = [
    "BilateralGame",
    "DirectRule",
    "EnergyGame",
    "ForecastGame",
    "Game",
    "GameError",
    "InputError",
    "Network",
    "Rules",
    "RunError",
    "Sample",
    "SolvedGame",
    "TableGame",
    "Tracking",
    "load_game",
    "solve",
]
