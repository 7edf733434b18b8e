"""Who was caught lying, in a size that does not grow with the number of lies."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime

from ...protocol.text import count, listed
from ..ledger.records import Catch, from_microseconds
from .period import Period

NO_HARM = "A caught peer is stood in for, so the tick's figures are right and no money moves."
SEE_AUDIT = "`fairtick audit` lists the proofs."


@dataclass
class Liar:
    """One member's catches. A tick counts once, however many of its versions it lied about."""

    newest: Catch
    ticks: set[int] = field(default_factory=set)
    proved: set[int] = field(default_factory=set)
    """The ticks for which the ledger has what it signed."""

    @property
    def unproved(self) -> int:
        return len(self.ticks) - len(self.proved)


def liars_among(catches: Iterable[Catch]) -> dict[str, Liar]:
    """Those caught most often come first. The catches must be in order of time."""
    liars: dict[str, Liar] = {}
    for catch in catches:
        liar = liars.setdefault(catch.member, Liar(catch))
        liar.newest = catch
        liar.ticks.add(catch.tick)
        if catch.proof:
            liar.proved.add(catch.tick)
    return dict(sorted(liars.items(), key=lambda item: -len(item[1].ticks)))


def catches_in(period: Period) -> Iterator[tuple[datetime, Catch]]:
    """In order of time, each with its tick's local start."""
    times_us = period.times_us[period.places.start : period.places.stop]
    starts_us = dict(zip(period.numbers, times_us, strict=True))
    for catch in period.ledger.catches(period.start, from_microseconds(times_us[-1] + 1)):
        yield from_microseconds(starts_us[catch.tick]).astimezone(period.zone), catch


def who_was_caught(ticks: Mapping[str, int]) -> str:
    """As in "a (12 ticks) and b (1 tick)", from each member's count; empty if nobody was."""
    ranked = Counter(ticks).most_common()
    return listed([f"{name} ({count(number, 'tick')})" for name, number in ranked if number])


def caught_in_words(liars: Mapping[str, Liar]) -> str:
    ticks = {member: len(liar.ticks) for member, liar in liars.items()}
    words = f"Caught lying: {who_was_caught(ticks)}."
    if unproved := who_was_caught({member: liar.unproved for member, liar in liars.items()}):
        words += f" On the coordinator's word, with nothing signed: {unproved}."
    return words
