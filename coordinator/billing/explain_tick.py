"""One member's payoff in one tick, in words that can be read out."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...protocol.errors import InputError
from ...protocol.games import Game, game_class
from ...protocol.rules import Rules
from ...protocol.sample import Sample
from ...protocol.splits import rule_of
from ...protocol.splits.choice import describe_rule
from ...protocol.text import amount, count, listed, places_for
from ..audit.trusted_code import TickGames
from ..ledger.reader import Ledger
from ..ledger.records import Settlement
from . import wording
from .accounts import Bookkeeper
from .explain_corrections import tick_history
from .period import Period, spoken_date
from .reasons import Pull, Reason, reason_for
from .wording import BREAK

_MOST_PULLS = 3
# As a part of the tick's payoffs: the most by which the exact method may miss.
_TOLERANCE = 1e-6


def explain_tick(ledger: Ledger, game: Game, member: str, number: int) -> Iterator[str]:
    """Sentences, and the breaks between paragraphs."""
    period = Period(ledger)
    if number not in period.numbers:
        raise InputError(f"there is no tick {number}; the ledger has 0 to {max(period.numbers)}")
    tick, revisions = period.tick(number), ledger.revisions(number)
    time = period.local(tick)
    yield f"{member} in tick {number}, {spoken_date(time)} at {time:%H:%M} ({period.zone})"
    yield BREAK

    if member not in tick.members:
        yield f"{member} was not a member then, so it had no share."
    elif not revisions or revisions[-1].version != tick.version:
        yield "This tick has not been settled yet."
    elif revisions[-1].status == "skipped" or tick.sample is None:
        cause = tick.skip_reason or revisions[-1].note or "no usable data"
        yield f"This tick was skipped ({cause}), so nobody got anything."
    elif member not in tick.sample.players:
        yield f"There was no data for {member}, so it sat this tick out and had no share."
    else:
        game = TickGames(ledger, game)(tick.rules)
        if len(ledger.rulebooks()) > 1:
            yield from (f"The rules of this tick: {describe_rule(tick.rules)}", BREAK)
        yield from _Story(tick.rules, game, tick.sample, revisions[-1], member).sentences()
    yield from tick_history(ledger, member, number)


@dataclass
class _Story:
    rules: Rules
    game: Game
    sample: Sample
    settlement: Settlement
    member: str

    def __post_init__(self) -> None:
        self.rule = rule_of(self.rules)
        self.player = self.sample.players.index(self.member)
        self.paid = self.settlement.payoffs[self.member]
        self.noun = wording.payoff_noun(self.rules)
        self.scale = sum(map(abs, self.settlement.payoffs.values()))
        self.places = places_for(self.scale / len(self.sample.players))

    def money(self, figure: float) -> str:
        return amount(figure, self.places)

    def sentences(self) -> Iterator[str]:
        yield (
            f"The {count(len(self.sample.players), 'member')} who took part had a "
            f"{self.rules.kind} of {self.money(self.settlement.value)} to share, and "
            f"{self.member}'s {self.noun} is {self.money(self.paid)}."
        )
        yield BREAK
        declared = game_class(self.rules.game)
        yield from declared.display.tick_sentences(self.sample, self.player)
        if declared.trades:
            yield from self.trade()
            if self.scale == 0:
                return
        reason = reason_for(self.rules, self.game, self.sample, self.settlement.tick, self.player)
        yield from (BREAK, *self.start(reason), BREAK)
        if meaning := self.rule.move_meaning():
            yield meaning
            yield from self.claims(reason)
        yield from (BREAK, *self.standing(reason))

    def trade(self) -> Iterator[str]:
        entries = Bookkeeper(self.rules).entries(self.sample, self.settlement)
        own = {name: figures[self.player] for name, figures in entries.items()}
        quantities_kwh = self.sample.columns["quantity_kwh"]
        wanted_kwh, offered_kwh = np.maximum([quantities_kwh, -quantities_kwh], 0).sum(axis=1)
        yield (
            f"Buyers wanted {amount(wanted_kwh, 3)} kWh and sellers offered "
            f"{amount(offered_kwh, 3)} kWh."
        )
        quantity_kwh = quantities_kwh[self.player]
        local_kwh = own["bought_local_kwh"] + own["sold_local_kwh"]
        if quantity_kwh == 0:
            yield f"{self.member} had nothing to buy or sell."
        else:
            need, verb = ("needed", "bought") if quantity_kwh > 0 else ("had a surplus of", "sold")
            yield (
                f"{self.member} {need} {amount(abs(quantity_kwh), 3)} kWh, and {verb} "
                f"{amount(local_kwh, 3) + ' kWh' if local_kwh else 'none'} of it locally."
            )
        if self.rule.has_local_price and "share" in self.sample.columns and quantity_kwh > 0:
            share = self.sample.columns["share"][self.player]
            yield f"Its fixed share is {100 * share:.6g}% of what is offered."
        if not entries["bought_local_kwh"].any() and self.rule.has_local_price:
            yield "Nothing was traded locally, so there was nothing to share."
        elif self.settlement.value == 0 and not self.rule.has_local_price:
            yield "No buyer could gain by trading with a seller, so there was nothing to share."
        elif local_kwh:
            due = own["due_to_community"]
            price = "bid" if quantity_kwh > 0 else "ask"
            payment = wording.pays_or_is_paid(due, "the community", self.places)
            yield (
                f"At its {price} that comes to {self.money(abs(due + self.paid))}. With the "
                f"payoff counted in, it {payment}, or {amount(abs(due) / local_kwh, 3)} a kWh."
            )

    def start(self, reason: Reason) -> Iterator[str]:
        yield (
            f"Its {self.rule.share_noun} is {self.money(reason.start)}: "
            f"{self.rule.share_meaning()}."
        )
        # A rule that allots the energy itself does not go by what groups could make.
        if len(self.sample.players) > 1 and not self.rule.has_local_price:
            others = np.delete(np.arange(len(self.sample.players)), self.player)
            alone = self.game.value(self.sample, np.array([self.player]))
            verb = "pay" if self.rules.kind == "cost" else "make"
            yield (
                f"By itself it would {verb} {self.money(alone)}, and without it the others would "
                f"{verb} {self.money(self.game.value(self.sample, others))}."
            )
        if error := self.settlement.standard_errors.get(self.member):
            yield f"The share is estimated by sampling, with a standard error of {error:.2g}."
        elif error := self.settlement.error_estimate:
            yield f"The payoff comes from a series, whose error is estimated at {error:.1g}."

    def claims(self, reason: Reason) -> Iterator[str]:
        if not self.rule.weighs_claims:
            yield self.rule.move_result(self.member, self.money(reason.due))
            return
        if reason.epsilon:
            yield (
                "Here no split can do that (the core is empty), so a group may be worse off by up "
                f"to {self.money(reason.epsilon)}, the least that is possible."
            )
        if not reason.pulls:
            yield f"No group's claim moved {self.member}'s share."
            return
        for pull in reason.pulls[:_MOST_PULLS]:
            yield from (BREAK, self.claim(pull, reason.epsilon), BREAK)
        if rest := sum(pull.effect for pull in reason.pulls[_MOST_PULLS:]):
            yield f"All other claims together {wording.moved('it', rest, self.places)}."
        yield f"That makes {self.money(reason.due)}."

    def claim(self, pull: Pull, epsilon: float) -> str:
        verb, given = ("pay", "charge") if self.rules.kind == "cost" else ("make", "give")
        if self.rules.sign * (pull.alone - pull.at_start) > epsilon:
            lack = f"but {self.rule.share_noun}s {given} it {self.money(pull.at_start)}"
        else:
            lack = "and must not lose out as other claims are met"
        return (
            f"By itself, {wording.group_name(pull.group, self.sample.players)} would {verb} "
            f"{self.money(pull.alone)}, {lack}. Its claim "
            + wording.moved(f"{self.member}'s share", pull.effect, self.places)
            + "."
        )

    def standing(self, reason: Reason) -> Iterator[str]:
        settlement, method = self.settlement, self.rules.tracking.method
        gap = self.paid - reason.due
        if settlement.status == "provisional":
            absent = f" without {listed(settlement.missing)}" if settlement.missing else ""
            yield f"The tick is provisional: its deadline passed{absent}."
            if method == "exact":
                yield "It is settled again once every peer is back."
        if abs(gap) <= _TOLERANCE * self.scale:
            return
        miss = f"{self.money(abs(gap))} {'above' if gap > 0 else 'below'} {self.money(reason.due)}"
        if method != "exact":
            yield (
                f"The {method} method follows that figure from tick to tick and need not reach "
                f"it: here the {self.noun} is {miss}."
            )
        elif settlement.status == "provisional":
            yield f"Until then the {self.noun} stands {miss}."
        else:
            yield f"But the ledger's figure is {miss}, and should not be: run `fairtick audit`."
