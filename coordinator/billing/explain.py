"""One member's payoff over a period, in words that can be read out."""

import heapq
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from ...protocol.errors import InputError, suggestion
from ...protocol.games import Game, game_class
from ...protocol.games.display import Bill
from ...protocol.rules import Rules
from ...protocol.splits import SharingRule, rule_of
from ...protocol.text import amount, count, percent
from ..ledger.reader import Ledger
from . import wording
from .accounts import Accounts, postings
from .bills import bills_of
from .period import Period
from .reasons import reason_for
from .wording import BREAK

# Solving ticks again is the slow part, so the ticks with most at stake go first, for this long.
PATIENCE_S = 20.0
_MOST_GROUPS = 3


class _Stake(NamedTuple):
    size: float
    """Of all the tick's payoffs."""
    tick: int
    paid: float


def find_member(ledger: Ledger, name: str) -> str:
    members = ledger.members()
    if name in members:
        return name
    alike = [member for member in members if member.casefold() == name.strip().casefold()]
    if len(alike) != 1:
        raise InputError(f"{ledger.path}: there is no member {name!r}; {suggestion(name, members)}")
    return alike[0]


def explain_period(period: Period, load_game: Callable[[], Game], member: str) -> Iterator[str]:
    """Sentences, and the breaks between paragraphs."""
    rules = period.ledger.rules
    accounts = Accounts(period.ledger.members())
    stakes: list[_Stake] = []
    for posting in postings(period):
        accounts.add(posting)
        if member in posting.players and (payoffs := posting.entries["payoff"]).any():
            paid = float(payoffs[posting.players.index(member)])
            stakes.append(_Stake(float(abs(payoffs).sum()), posting.tick.number, paid))

    yield f"{member}, {period.dates()} ({period.zone})"
    yield BREAK
    bills = bills_of(rules, accounts)
    bill = next((bill for bill in bills if bill["member"] == member), None)
    if bill is None:
        yield f"{member} was not a member then, so it had no share."
        return
    yield (
        f"Over {count(accounts.ticks.total(), 'tick')}, the {count(len(bills), 'member')} had a "
        f"{rules.kind} of {amount(sum(bill['payoff'] for bill in bills))} to share, and "
        f"{member}'s {wording.payoff_noun(rules)} is {amount(bill['payoff'])}."
    )
    yield from (BREAK, *_money(rules, bill), BREAK)
    if stakes:
        yield from _why(period, load_game, bill, stakes)
        largest = max(stakes, key=lambda stake: abs(stake.paid)).tick
        yield from (BREAK, f"Its largest amount was in tick {largest}: see --tick {largest}.")
    yield from (BREAK, *_gaps(bill))


def _money(rules: Rules, bill: Bill) -> Iterator[str]:
    declared = game_class(rules.game)
    if declared.trades:
        due = bill["due_to_community"]
        yield (
            f"It bought {amount(bill['bought_local_kwh'], 1)} kWh from other members and sold "
            f"them {amount(bill['sold_local_kwh'], 1)} kWh. With the payoff counted in, it "
            f"{wording.pays_or_is_paid(due, 'the community')}."
        )
        if bill["amount_due"] is not None:
            grid, saving = bill["due_to_grid"], bill["saving"]
            yield (
                f"For the rest it {wording.pays_or_is_paid(grid, 'the grid')}. "
                f"That leaves it {amount(abs(saving))} {'worse' if saving < 0 else 'better'} off "
                "than with the grid alone."
            )
            if saving != bill["payoff"]:
                yield "This is not its payoff, which is measured against its own bids and asks."
    elif "alone" in bill:
        verb = "paid" if rules.kind == "cost" else "made"
        yield f"By itself it would have {verb} {amount(bill['alone'])}."
    yield from declared.display.period_sentences(bill)


def _gaps(bill: Bill) -> Iterator[str]:
    for column, sentence in (
        ("provisional_ticks", "The figures include {}, billed as things stand."),
        ("ticks_without_data", "It had no share in {} for which it had no data."),
        ("skipped_ticks", "Nobody got anything in {} that had to be skipped."),
        ("unsettled_ticks", "The figures leave out {} that the peers have not settled yet."),
    ):
        if bill[column]:
            noun = "provisional tick" if column == "provisional_ticks" else "tick"
            yield sentence.format(count(bill[column], noun))


@dataclass
class _Findings:
    """Sums over the ticks that were solved again."""

    ticks: int = 0
    stake: float = 0.0
    paid: float = 0.0
    start: float = 0.0
    due: float = 0.0
    empty_cores: int = 0
    effects: defaultdict[str, float] = field(default_factory=lambda: defaultdict(float))
    """By the name of the group."""
    appearances: Counter[str] = field(default_factory=Counter)


def _solve_again(period: Period, game: Game, member: str, stakes: list[_Stake]) -> _Findings:
    found, deadline = _Findings(), time.monotonic() + PATIENCE_S
    for stake, number, paid in sorted(stakes, reverse=True):
        sample = period.tick(number).sample
        assert sample is not None  # The member played in this tick.
        reason = reason_for(period.ledger.rules, game, sample, number, sample.players.index(member))
        found.ticks += 1
        found.stake += stake
        found.paid += paid
        found.start += reason.start
        found.due += reason.due
        found.empty_cores += reason.epsilon > 0
        for pull in reason.pulls:
            name = wording.group_name(pull.group, sample.players)
            found.effects[name] += pull.effect
            found.appearances[name] += 1
        if time.monotonic() > deadline:
            break
    return found


def _why(
    period: Period, load_game: Callable[[], Game], bill: Bill, stakes: list[_Stake]
) -> Iterator[str]:
    rules, member = period.ledger.rules, bill["member"]
    rule = rule_of(rules)
    if not rule.move_meaning() and rules.tracking.method == "exact":
        sampled = ", as estimated by sampling" if rule.samples else ""
        yield f"The {wording.payoff_noun(rules)} is its {rule.share_noun} in each tick{sampled}:"
        yield f"{rule.share_meaning()}."
        return

    found = _solve_again(period, load_game(), member, stakes)
    paid = float(bill["payoff"])
    if found.ticks < len(stakes):
        paid, covered = found.paid, found.stake / sum(stake.size for stake in stakes)
        yield (
            f"What follows covers the {count(found.ticks, 'tick')} with most at stake, "
            f"{percent(covered)} of the whole, in which it got {amount(paid)}; a shorter period "
            "(--from, --to) is covered more fully."
        )
    # The starting share takes up the rounding, so that the figures add up as they are read.
    move, gap = round(found.due - found.start, 2), round(found.paid - found.due, 2)
    yield (
        f"Its {rule.share_noun} comes to {amount(paid - move - gap)}: in each tick, "
        f"{rule.share_meaning()}."
    )
    if rule.move_meaning():
        yield from _claims(rule, found, move)
    if gap:
        yield BREAK
        change = wording.moved("it", gap)
        if rules.tracking.method != "exact":
            yield f"The {rules.tracking.method} method only follows that figure, and {change}."
        elif bill["provisional_ticks"]:
            yield f"Ticks that are still provisional have {change}."
        else:
            yield f"But the ledger has {change}, and should not have: run `fairtick audit`."


def _claims(rule: SharingRule, found: _Findings, move: float) -> Iterator[str]:
    yield from (BREAK, rule.move_meaning())
    if found.empty_cores:
        yield (
            f"In {count(found.empty_cores, 'tick')} no split could do that, and the worst "
            "shortfall was made as small as possible."
        )
    if not move:
        yield "On balance this left its share as it was."
        return
    yield f"On balance this {wording.moved('its share', move)}."
    if not found.effects:
        return
    # The groups that pulled hardest the way that the share went.
    rest = move
    for name in heapq.nlargest(_MOST_GROUPS, found.effects, lambda n: found.effects[n] * move):
        effect = round(found.effects[name], 2)
        if effect * move > 0 or rest == move:
            ticks = count(found.appearances[name], "tick")
            how = wording.moved("it", effect) if effect else "moved it by less than 0.01"
            yield from (BREAK, f"The claim of {name} counted in {ticks}, and {how}.", BREAK)
            rest = round(rest - effect, 2)
        if not effect:
            break
    if rest:
        yield f"All other claims together {wording.moved('it', rest)}."
