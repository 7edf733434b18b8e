"""One member's payoff over a period, in words that can be read out."""

import heapq
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

from ...protocol.errors import InputError, suggestion
from ...protocol.games import Game, game_class
from ...protocol.games.display import Bill
from ...protocol.rules import Rules
from ...protocol.splits import SharingRule, rule_of
from ...protocol.splits.choice import describe_rule
from ...protocol.text import amount, count, percent
from ..audit.trusted_code import TickGames
from ..ledger.reader import Ledger
from . import wording
from .accounts import Accounts, postings
from .bills import bills_of
from .explain_corrections import period_history
from .period import Period, spoken_span
from .reasons import reason_for
from .rule_spans import RuleSpans
from .wording import BREAK

# Solving ticks again is the slow part, so the ticks with most at stake go first, for this long.
PATIENCE_S = 20.0
_MOST_GROUPS = 3


class _Stake(NamedTuple):
    size: float
    """Of all the tick's payoffs."""
    tick: int
    paid: float


class _RulePart(NamedTuple):
    """Ticks whose rules are told in the same words. Each is solved again by its very own."""

    rules: Rules
    stakes: list[_Stake]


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
    spans = RuleSpans()
    parts: dict[tuple[str, ...], _RulePart] = {}
    for posting in postings(period):
        accounts.add(posting)
        spans.add(own := posting.tick.rules, posting.local_time)
        if member in posting.players and (payoffs := posting.entries["payoff"]).any():
            paid = float(payoffs[posting.players.index(member)])
            key = (describe_rule(own), own.rule, own.tracking.method)
            stakes = parts.setdefault(key, _RulePart(own, [])).stakes
            stakes.append(_Stake(float(abs(payoffs).sum()), posting.tick.number, paid))

    yield f"{member}, {period.dates()} ({period.zone})"
    yield BREAK
    bills = bills_of(rules, accounts)
    bill = next((bill for bill in bills if bill["member"] == member), None)
    if bill is None:
        yield f"{member} was not a member then, so it had no share."
        yield from period_history(period, member)
        return
    yield (
        f"Over {count(accounts.ticks.total(), 'tick')}, the {count(len(bills), 'member')} had a "
        f"{rules.kind} of {amount(sum(bill['payoff'] for bill in bills))} to share, and "
        f"{member}'s {wording.payoff_noun(rules)} is {amount(bill['payoff'])}."
    )
    yield from (BREAK, *_money(rules, bill), BREAK)
    if len(spans.distinct) > 1:
        for sentence in spans.sentences():
            yield from (sentence, BREAK)
    if parts:
        yield from _why(period, load_game, bill, list(parts.values()))
        stakes = [stake for part in parts.values() for stake in part.stakes]
        largest = max(stakes, key=lambda stake: abs(stake.paid)).tick
        yield from (BREAK, f"Its largest amount was in tick {largest}: see --tick {largest}.")
    yield from (BREAK, *_gaps(bill))
    yield from period_history(period, member)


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


def _solve_again(
    period: Period, games: TickGames, member: str, stakes: list[_Stake], patience_s: float
) -> _Findings:
    found, deadline = _Findings(), time.monotonic() + patience_s
    for stake, number, paid in sorted(stakes, reverse=True):
        tick = period.tick(number)
        rules, sample = tick.rules, tick.sample
        assert sample is not None  # The member played in this tick.
        reason = reason_for(rules, games(rules), sample, number, sample.players.index(member))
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
    period: Period, load_game: Callable[[], Game], bill: Bill, parts: list[_RulePart]
) -> Iterator[str]:
    games = cache(lambda: TickGames(period.ledger, load_game()))

    def solve(stakes: list[_Stake]) -> _Findings:
        return _solve_again(period, games(), bill["member"], stakes, PATIENCE_S / len(parts))

    left = float(bill["payoff"])
    for part in parts:
        # The last part takes up the rounding, so that the parts add up to the bill.
        paid = left if part is parts[-1] else round(sum(stake.paid for stake in part.stakes), 2)
        left -= paid
        if len(parts) > 1:
            ends = (period.local(period.tick(part.stakes[at].tick)) for at in (0, -1))
            yield BREAK
            yield (
                f"It got {amount(paid)} in {count(len(part.stakes), 'tick')} with something to "
                f"share, {spoken_span(*ends)}. {describe_rule(part.rules)}"
            )
        yield from _why_in(part, solve, bill, paid)


def _why_in(
    part: _RulePart, solve: Callable[[list[_Stake]], _Findings], bill: Bill, paid: float
) -> Iterator[str]:
    rules, stakes = part
    rule = rule_of(rules)
    if not rule.move_meaning() and rules.tracking.method == "exact":
        sampled = ", as estimated by sampling" if rule.samples else ""
        yield f"The {wording.payoff_noun(rules)} is its {rule.share_noun} in each tick{sampled}:"
        yield f"{rule.share_meaning()}."
        return

    found = solve(stakes)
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
