"""What must hold of a ledger after any schedule. Each checker names its own promise."""

import numpy as np

from fairtick.coordinator.audit import central_payoffs
from tests.markets import samples_of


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
    for tick, sample in zip(ledger.ticks(), samples_of(opened), strict=True):
        number, total = tick.number, opened.game.table(sample)[-1] if sample else 0.0
        for revision in _of_newest_data(ledger, tick):
            paid = [revision.payoffs[name] for name in (sample.players if sample else ())]
            rest = sum(map(abs, revision.payoffs.values())) - sum(map(abs, paid))
            if not abs(sum(paid) - total) + abs(rest) <= 1e-9 * max(1, abs(total)):
                yield f"tick {number} pays {sum(revision.payoffs.values())} of {total}"


def equals_central(opened, ledger):
    """Under `exact` and `incremental`: every final tick, and every one with a stand-in."""
    for tick, sample in zip(ledger.ticks(), samples_of(opened), strict=True):
        number, rules = tick.number, opened.market.change_on(tick.time.date()).rules
        claimed = [r for r in _of_newest_data(ledger, tick) if _claims_to_be_right(rules, r)]
        if sample is None or not claimed:
            continue
        central = central_payoffs(rules, opened.game, sample)
        allowed = 1e-6 * (abs(claimed[0].value) or np.abs(opened.game.table(sample)).max())
        for revision in claimed:
            error = np.abs([revision.payoffs[name] for name in sample.players] - central).max()
            if not error <= allowed:
                yield f"tick {number} ({revision.status}) is off by {error:.3g}"


def heals(opened, ledger):
    if opened.market.rules.tracking.method == "exact":
        for settlement in ledger.settlements():
            if settlement.status == "provisional":
                yield f"tick {settlement.tick} stays provisional without {settlement.missing}"


def _of_newest_data(ledger, tick):
    return [one for one in ledger.revisions(tick.number) if one.version == tick.version]


def _claims_to_be_right(rules, revision):
    right = revision.status == "final" or "stood in" in revision.note
    return right and rules.tracking.method != "online"
