"""What `verify` has found."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from ...protocol.text import amount, places_for

_MOST_SHOWN = 20
UNLESS_BEHIND = (
    "If the operator has revised since your peer last ran, let the peer catch up and verify again."
)


@dataclass
class Verification:
    agreed: list[str] = field(default_factory=list)
    differences: list[str] = field(default_factory=list)
    unchecked: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def lines(self) -> Iterator[str]:
        for label, texts in (
            ("Differs", self.differences),
            ("Agrees", self.agreed),
            ("Not checked", self.unchecked),
            ("Note", self.notes),
        ):
            yield from (f"{label}: {text}" for text in texts)


def at_most(texts: list[str]) -> list[str]:
    """For ticks, of which there may be a year's."""
    rest = len(texts) - _MOST_SHOWN
    return texts if rest <= 1 else [*texts[:_MOST_SHOWN], f"… and {rest:,} more."]


def money(figure: float) -> str:
    """To the cent, or to three digits if that is finer."""
    return amount(figure, places_for(figure) if abs(figure) > 1e-9 else 2)


def contrast(name: str, theirs: float | None, ours: float | None, places: int | None = None) -> str:
    """With enough decimals to show the difference."""
    if places is None:
        places = places_for((theirs or 0) - (ours or 0))
    there, here = ("blank" if one is None else amount(one, places) for one in (theirs, ours))
    return f"{name} is {there}, and {here} by the receipts"
