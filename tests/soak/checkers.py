"""What must hold of a ledger after any schedule. Each checker names its own promise."""

import numpy as np
from msgspec import UNSET
from msgspec.structs import replace

from fairtick.coordinator.audit import central_payoffs
from fairtick.coordinator.audit.proofs import flaw
from fairtick.coordinator.audit.truth import Truth
from fairtick.protocol.splits import rule_of
from fairtick.protocol.topology import is_thin, live_graph
from tests.markets import clearing_payoffs

_ALLOTTING = ("pro_rata", "fixed_shares")


class BrokenPromiseError(AssertionError):
    pass


def check(opened, ledger):
    for checker in (every_tick_once, final_never_changes, adds_up, equals_central, heals):
        for problem in checker(opened, ledger):
            raise BrokenPromiseError(f"{checker.__name__}: {problem}")


def check_kept(history, ledger):
    for number, revisions in enumerate(history):
        if ledger.revisions(number)[: len(revisions)] != revisions:
            raise BrokenPromiseError(f"check_kept: tick {number} has lost an old revision")


def check_names(opened, ledger, faults, ticks):
    for tick in ticks:
        lies = {lie.node: lie for lie in faults.lies if lie.at_tick == tick.number}
        catches = {catch.member: catch for catch in ledger.caught_at(tick)}
        for name, catch in catches.items():
            if name not in lies:
                raise BrokenPromiseError(f"names_no_honest_peer: {catch.member} {catch.detail}")
            truth = Truth(tick.rules, opened.terms.games(tick.rules), tick.sample, tick.number)
            if fault := flaw(catch, tick, truth, ledger.renames):
                raise BrokenPromiseError(f"proves: at tick {tick.number} the proof {fault}")
        for lie in lies.values():
            if lie.node not in catches and _cannot_hide(lie, tick, opened, faults, len(lies)):
                raise BrokenPromiseError(f"names_liars: {lie}")


def _cannot_hide(lie, tick, opened, faults, liars):
    """A lie may be too small to name, be lost on the way, or be told only to other liars."""
    is_heard = lie.node in tick.sample.players and opened.market.timing.final_after_s is None
    is_plain = tick.rules.rule in ("table", "pairs") or tick.rules.is_sealed
    if not (is_heard and lie.by >= 0.1 and is_plain):
        return False
    if 0 < np.abs(opened.game.table(tick.sample)).max() < 0.01:
        return False
    [links] = faults.links
    is_calm = liars == 1 and not (
        faults.outages or links.drop or links.delay_ms[1] or links.reorder
    )
    if tick.rules.is_sealed:
        return _cannot_hide_sealed(lie, tick, opened, is_calm)
    # In a table market, nobody sees a story that leaves the core point where it was.
    is_seen = is_calm and tick.sample.players == tick.members
    is_seen &= (tick.rules.game, tick.rules.solution) != ("table", "core")
    return lie.about in ("contribution", "report") or (lie.about == "stories" and is_seen)


def _cannot_hide_sealed(lie, tick, opened, is_calm):
    """Where links are bad, a dispute may be over before the false sum has arrived."""
    absent = tuple(i for i, name in enumerate(tick.members) if name not in tick.sample.players)
    has_sums = not is_thin(live_graph(opened.market.network, tick.members, absent, tick.number))
    if lie.about == "report":
        return is_calm or not has_sums or tick.number % 2 == 0
    # A leaf that leaves out the totals which it took has hidden nothing.
    is_doctored = lie.about == "accusation" and tick.number % 3 != 1
    return is_calm and has_sums and (lie.about in ("contribution", "sum") or is_doctored)


def every_tick_once(opened, ledger):
    if unsettled := ledger.unsettled():
        yield f"ticks {unsettled} are not settled"
    settled = [settlement.time for settlement in ledger.settlements()]
    if settled != [reading.time for reading in opened.feed]:
        yield f"{len(settled)} ticks are settled of {len(opened.feed)}"


def final_never_changes(opened, ledger):
    for tick in ledger.ticks():
        statuses = [revision.status for revision in _of_newest_data(ledger, tick)]
        if "final" in statuses[:-1]:
            yield f"tick {tick.number} went {statuses}"


def adds_up(opened, ledger):
    for tick, sample in zip(ledger.ticks(), _samples(opened), strict=True):
        number, total = tick.number, _total(opened, tick.rules, sample) if sample else 0.0
        for revision in _of_newest_data(ledger, tick):
            paid = [revision.payoffs[name] for name in (sample.players if sample else ())]
            rest = sum(map(abs, revision.payoffs.values())) - sum(map(abs, paid))
            if not abs(sum(paid) - total) + abs(rest) <= 1e-9 * max(1, abs(total)):
                yield f"tick {number} pays {sum(revision.payoffs.values())} of {total}"


def equals_central(opened, ledger):
    """Under `exact` and `incremental`: every final tick, and every other that was worked out."""
    for tick, sample in zip(ledger.ticks(), _samples(opened), strict=True):
        number, rules = tick.number, opened.market.change_on(tick.time.date()).rules
        claimed = [r for r in _of_newest_data(ledger, tick) if _claims_to_be_right(rules, r)]
        if sample is None or not claimed:
            continue
        central = _central(rules, opened.game, sample)
        level = 1e-4 if (rules.rule, rules.solution) == ("one_tariff", "shapley") else 1e-6
        allowed = level * (abs(claimed[0].value) or _largest(opened, sample))
        if rules.rule in _ALLOTTING:  # Its payoffs have both signs, and may add up to 1e-17.
            allowed = 1e-6 * np.abs(central).max() + 1e-15
        for revision in claimed:
            error = np.abs([revision.payoffs[name] for name in sample.players] - central).max()
            if not error <= allowed:
                yield f"tick {number} ({revision.status}) is off by {error:.3g}"


def heals(opened, ledger):
    if opened.market.rules.tracking.method == "exact":
        for settlement in ledger.settlements():
            if settlement.status == "provisional":
                yield f"tick {settlement.tick} stays provisional without {settlement.missing}"


def _samples(opened):
    """With the members' shares, where the rule has them."""
    return [opened.terms.tick(0, reading).sample for reading in opened.feed]


def _central(rules, game, sample):
    """A sealed market is held against the rule of a public one."""
    if rules.is_sealed:
        if rules.solution == "core":
            return clearing_payoffs(sample)
        rule = "table" if rules.solution == "shapley" else rules.rule
        rules = replace(rules, privacy=UNSET, rule=rule)
    return central_payoffs(rules, game, sample)


def _total(opened, rules, sample):
    if rules.rule in _ALLOTTING:
        return rule_of(rules).total(opened.game, sample)
    return opened.game.table(sample)[-1]


def _largest(opened, sample):
    return np.abs(opened.game.table(sample)).max() + 1e-9


def _of_newest_data(ledger, tick):
    return [one for one in ledger.revisions(tick.number) if one.version == tick.version]


def _claims_to_be_right(rules, revision):
    right = revision.status == "final" or _is_worked_out(rules, revision)
    return right and rules.tracking.method != "online"


def _is_worked_out(rules, revision):
    if rules.tracking.method != "exact":
        return "stood in" in revision.note
    return revision.status == "provisional" and "equal parts" not in revision.note
