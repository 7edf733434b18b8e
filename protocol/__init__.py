"""What every party agrees on: games, solutions, rules, messages and sockets."""

from .errors import GameError, InputError, RunError
from .games import Game
from .rules import Network, Rules, Tracking
from .sample import Sample

__all__ = ["Game", "GameError", "InputError", "Network", "Rules", "RunError", "Sample", "Tracking"]
