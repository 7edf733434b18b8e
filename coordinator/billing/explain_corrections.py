"""What revisions meant for one member, in words that can be read out."""

from collections.abc import Iterator

from ...protocol.text import amount, count, places_for
from ..ledger.reader import Ledger
from . import wording
from .corrections import CorrectionAccount, corrections_of
from .period import Period
from .wording import BREAK


def period_history(period: Period, member: str) -> Iterator[str]:
    noun = wording.payoff_noun(period.ledger.rules)
    for account in corrections_of(period):
        yield from (BREAK, f"{account.title()}: {account.extent()}.")
        yield from _changed(account.phrases_for([member]))
        if account.left_out < account.ticks:
            yield from _money(account, member, noun, account.places())
        if account.left_out:
            yield f"That leaves out {count(account.left_out, 'tick')} not settled as revised."


def tick_history(ledger: Ledger, member: str, number: int) -> Iterator[str]:
    for tick in ledger.versions(number):
        if not (tick.version or tick.reason):
            continue
        account = CorrectionAccount(ledger, tick.reason)
        account.add(number, tick.version)
        yield BREAK
        yield f"{account.title()}." if tick.reason else "It was replaced before it was final."
        yield from _changed(account.phrases_for([member], counted=False))
        if account.left_out:
            yield "That version has not been settled."
        else:
            places = places_for(max(map(abs, account.of(member))))
            yield from _money(account, member, wording.payoff_noun(ledger.rules), places)


def _changed(phrases: list[str]) -> Iterator[str]:
    if phrases:
        yield f"What changed: {'; '.join(phrases)}."


def _money(account: CorrectionAccount, member: str, noun: str, places: int) -> Iterator[str]:
    def went(before: float, after: float) -> str:
        old, new = amount(before, places), amount(after, places)
        return f"stayed at {new}" if old == new else f"went from {old} to {new}"

    move = account.of(member)
    due = f", and its due to the community {went(move.due_before, move.due_after)}"
    payoff = went(move.payoff_before, move.payoff_after)
    yield f"There, {member}'s {noun} {payoff}{due if account.trades else ''}."
