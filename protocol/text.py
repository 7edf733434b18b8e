"""Names, numbers and lists as people read them."""

import math
from collections.abc import Sequence


def printable(text: str) -> str:
    """Spell out control characters, so that a name cannot move the cursor or forge a line."""
    return "".join(
        character if character.isprintable() else ascii(character)[1:-1] for character in text
    )


def printable_lines(text: str) -> str:
    return "\n".join(map(printable, text.split("\n")))


def amount(number: float, places: int = 2) -> str:
    """With separated thousands and a true minus sign, and never −0.00."""
    return f"{number:z,.{places}f}".replace("-", "−")


def places_for(scale: float) -> int:
    """Enough decimals to show three digits of a number of this size, and at least the cents."""
    return min(max(2 - math.floor(math.log10(abs(scale))), 2), 9) if scale else 2


def percent(fraction: float) -> str:
    if 0 < abs(fraction) < 1e-4:
        return "under 0.01%"
    return amount(100 * fraction, 2 if 0 < abs(fraction) < 0.01 else 1) + "%"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listed(names: Sequence[str], most: int = 8) -> str:
    """As in "a, b and c", with a long list cut short."""
    if len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1:,} others"]
    return " and ".join([", ".join(names[:-1]), names[-1]]) if len(names) > 1 else "".join(names)
