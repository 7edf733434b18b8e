"""Checks of a settlement's bookkeeping, which need no solution of its game."""

import math
from collections.abc import Iterator

from ...protocol.sample import LARGEST_NUMBER
from ..ledger.records import Settlement, Tick
from .findings import Fault

# Relative to the game's scale. Sums and values differ between machines by rounding only.
ROUNDING = 1e-9


def unreadable_entries(tick: Tick, settlement: Settlement) -> Iterator[Fault]:
    """Rows that are missing or hold no number. While there are any, no sum can be trusted."""
    for member in tick.members:
        if member not in settlement.payoffs:
            yield Fault("has no payoff row", member)
    members = set(tick.members)
    for member, payoff in settlement.payoffs.items():
        if member not in members:
            yield Fault("has a payoff row but is no member", str(member))
        elif not _is_number(payoff):
            yield Fault(f"is paid {payoff!r:.40}, which is no usable number", member)
    for member, error in settlement.standard_errors.items():
        if not _is_number(error):
            yield Fault(f"has the standard error {error!r:.40}", str(member))
    for name, figure in (("value", settlement.value), ("ε", settlement.epsilon)):
        if not _is_number(figure):
            yield Fault(f"the {name} is {figure!r:.40}, which is no usable number")


def undue_payments(tick: Tick, settlement: Settlement) -> Iterator[Fault]:
    """Only the players of a tick that had a game are paid."""
    skipped = settlement.status == "skipped"
    if skipped and tick.sample is not None:
        yield Fault("it is marked as skipped, though it has data")
    if not skipped and tick.sample is None:
        yield Fault(f"it is marked as {settlement.status}, though it has no data")
    if skipped and settlement.value != 0:
        yield Fault(f"it was skipped, yet its value is {settlement.value:.10g}")
    players = set() if skipped or tick.sample is None else set(tick.sample.players)
    for member, payoff in settlement.payoffs.items():
        if payoff != 0 and member not in players:
            reason = "in a skipped tick" if skipped else "but did not play"
            yield Fault(f"is paid {payoff:.10g} {reason}", member)


def wrong_totals(settlement: Settlement, total: float, scale: float) -> Iterator[Fault]:
    """`total` is v(N) as the ledger shows it."""
    if abs(settlement.value - total) > ROUNDING * scale:
        yield Fault(f"the value is {settlement.value:.12g}, but the data gives {total:.12g}")
    paid = math.fsum(settlement.payoffs.values())
    # A tracked payoff may still be as large as an earlier tick's, and round accordingly.
    rounding = 1e-14 * sum(map(abs, settlement.payoffs.values()))
    if abs(paid - total) > ROUNDING * scale + rounding:
        yield Fault(f"the payoffs add up to {paid:.12g}, not to {total:.12g}")


def wrong_facts(settlement: Settlement, facts: dict[str, float]) -> Iterator[Fault]:
    if not isinstance(settlement.facts, dict):
        yield Fault("its facts cannot be read")
        return
    for name, figure in settlement.facts.items():
        due = facts.get(name)
        if due is not None and not (
            _is_number(figure) and math.isclose(figure, due, rel_tol=ROUNDING, abs_tol=1e-12)
        ):
            yield Fault(f"{name} is {figure!r:.40}, but the data gives {due:.12g}")


def _is_number(figure: object) -> bool:
    return isinstance(figure, float | int) and abs(figure) <= LARGEST_NUMBER
