"""The sentences that explanations have in common."""

from collections.abc import Iterable, Sequence
from itertools import groupby

from ...protocol.rules import Rules
from ...protocol.text import amount, listed

BREAK = ""
"""Among sentences, the end of a paragraph."""


def paragraphs(sentences: Iterable[str]) -> list[str]:
    return [" ".join(run) for is_text, run in groupby(sentences, key=bool) if is_text]


def payoff_noun(rules: Rules) -> str:
    return "share of the cost" if rules.kind == "cost" else "payoff"


def group_name(group: Sequence[str], everyone: Sequence[str]) -> str:
    if len(group) == 1:
        return group[0]
    outside = [member for member in everyone if member not in group]
    if outside and len(group) > max(len(outside), 3):
        return f"the group of everyone but {listed(outside)}"
    return f"the group of {listed(group)}"


def moved(what: str, change: float, places: int = 2) -> str:
    return f"{'raised' if change > 0 else 'lowered'} {what} by {amount(abs(change), places)}"


def pays_or_is_paid(due: float, whom: str, places: int = 2) -> str:
    figure = amount(abs(due), places)
    return f"pays {whom} {figure}" if due >= 0 else f"is paid {figure} by {whom}"
