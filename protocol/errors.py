"""The three ways in which fairtick fails without a bug of its own."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """What the user gave cannot be used. The text names the file, the place and the cause."""


class RunError(RuntimeError):
    """A run could not go on, for a reason that the text gives in full."""


class GameError(RunError):
    """A user's own game or operator raised, or returned something that is no number."""


def near_miss(word: str, choices: Iterable[str]) -> str:
    """A question that offers the choice which is nearly this word; empty if none is."""
    folded = {choice.casefold(): choice for choice in choices}
    nearest = get_close_matches(word.casefold(), folded, n=1)
    return f"did you mean {folded[nearest[0]]!r}?" if nearest else ""


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest known one, or all of them."""
    known = list(choices)
    listed = ", ".join(known[:20]) + (", …" if len(known) > 20 else "")
    return near_miss(word, known) or f"choose from {listed}"
