"""How one tick's game is divided among the peers."""

from ..games.game import Game
from ..rules import Rules
from ..sample import Sample
from .split import Outcome, Split
from .table import TableSplit

__all__ = ["Outcome", "Split", "split_tick"]


def split_tick(rules: Rules, game: Game, sample: Sample, tick: int) -> Split:
    """Divide a tick by the market's rule. A peer loads only the rule that it uses."""
    match rules.rule:
        case "table":
            return TableSplit(rules, game, sample)
        case "fourier":
            from .fourier import FourierSplit

            return FourierSplit(rules, game, sample, tick)
        case "pairs":
            from .pairs import PairsSplit

            return PairsSplit(rules, game, sample, tick)
        case "sampled":
            from .sampled import SampledSplit

            return SampledSplit(rules, game, sample, tick)
