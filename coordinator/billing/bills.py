"""Each member's bill for a period, in cents that add up."""

from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal
from itertools import groupby
from operator import attrgetter
from typing import Any, TextIO

import numpy as np

from ...protocol.errors import InputError
from ...protocol.games import game_class
from ...protocol.games.display import Bill
from ...protocol.rules import Rules
from ...protocol.sample import Vector
from ...protocol.text import count, listed
from .accounts import ENERGY_COLUMNS, Accounts, postings
from .catches import NO_HARM, SEE_AUDIT, catches_in, caught_in_words, liars_among
from .coverage import Gap, gaps_in, split_by
from .period import CALENDAR_UNITS, Period
from .rounding import round_table
from .spreadsheet import name_caveats, name_cell, write_csv

Columns = dict[str, list[Any]]

_FLAGS = {
    "provisional": "Provisional, and billed as they stand",
    "skipped": "Skipped for want of usable data, so not billed",
    "unsettled": "Not settled yet, so not billed",
}
_NEEDING_TARIFFS = ("due_to_grid", "amount_due", "grid_alone", "saving")


def write_bills(
    period: Period, out: TextIO, *, by: str | None = None, raw_names: bool = False
) -> list[str]:
    """Write a row for each member, in each calendar unit if `by` names one. Gives the caveats."""
    members = period.ledger.members()
    by_label: defaultdict[str, Accounts] = defaultdict(lambda: Accounts(members))
    for posting in postings(period):
        by_label[CALENDAR_UNITS[by](posting.local_time.date()) if by else ""].add(posting)
    gaps: defaultdict[str, list[Gap]] = defaultdict(list)
    for gap in gaps_in(period):
        for label, part in split_by(gap, CALENDAR_UNITS[by]) if by else [("", gap)]:
            gaps[label].append(part)

    rows: list[Bill] = []
    notes: list[str] = []
    for label, accounts in by_label.items():
        accounts.gaps = gaps.pop(label, [])
        bills = bills_of(period.ledger.rules, accounts)
        notes += [f"{label}: {note}" if by else note for note in caveats(accounts, bills)]
        for bill in bills:
            member = name_cell(bill["member"], raw=raw_names)
            rows.append(({by: label} if by else {}) | bill | {"member": member})
    if not rows:
        raise InputError(f"{period.ledger.path}: nobody was a member on those dates")
    write_csv(out, list(rows[0]), (list(row.values()) for row in rows))
    if gaps:
        notes.append(f"No bills for {listed(list(gaps))}, of which the ledger has no tick.")
    billed = np.flatnonzero(sum(accounts.sums["ticks"] for accounts in by_label.values()))
    notes += _on_liars(period, by)
    return notes + name_caveats([members[position] for position in billed], raw=raw_names)


def bills_of(rules: Rules, accounts: Accounts) -> list[Bill]:
    """A bill for everyone who was a member in any of the accounts's ticks."""
    present = np.flatnonzero(accounts.sums["ticks"])
    sums: defaultdict[str, Vector] = defaultdict(lambda: np.zeros(len(present)))
    sums.update({name: figures[present] for name, figures in accounts.sums.items()})
    columns: Columns = {"member": [accounts.members[position] for position in present]}
    declared = game_class(rules.game)
    columns |= _trading_columns(sums) if declared.trades else _share_columns(rules, sums)
    for mean in declared.display.means:
        columns[mean.column] = [
            Decimal(f"{total / ticks:z.4f}") if ticks else None
            for total, ticks in zip(sums[mean.column], sums["played"], strict=True)
        ]

    open_ticks = sums["provisional"] + sums["unsettled"]
    columns["status"] = ["provisional" if ticks else "final" for ticks in open_ticks]
    counts = {"ticks": sums["ticks"]} | {f"{status}_ticks": sums[status] for status in _FLAGS}
    counts["ticks_without_data"] = sums["final"] + sums["provisional"] - sums["played"]
    columns |= {name: ticks.astype(int).tolist() for name, ticks in counts.items()}
    if declared.trades:
        hours = Decimal(f"{sum(gap.hours for gap in accounts.gaps):.2f}")
        columns["hours_not_covered"] = [hours] * len(present)
        columns["estimated_readings"] = sums["estimated"].astype(int).tolist()
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def caveats(accounts: Accounts, bills: list[Bill]) -> Iterator[str]:
    """What a treasurer should know before sending these bills, a sentence each."""
    for status, meaning in _FLAGS.items():
        if accounts.ticks[status]:
            everything = count(accounts.ticks.total(), "tick")
            yield f"{meaning}: {accounts.ticks[status]:,} of {everything}."
    if accounts.gaps:
        hours, longest = (
            sum(gap.hours for gap in accounts.gaps),
            max(accounts.gaps, key=attrgetter("hours")),
        )
        which = f"in {len(accounts.gaps):,} gaps, the longest " if len(accounts.gaps) > 1 else ""
        yield (
            f"No data for any member, so not billed: {round(hours, 2):,g} h, {which}from "
            f"{longest.start:%Y-%m-%d %H:%M} to {longest.end:%Y-%m-%d %H:%M}."
        )
    if gaps := [bill["member"] for bill in bills if bill["ticks_without_data"]]:
        yield f"No data in some ticks for {listed(gaps)}, who had no share in those."
    if estimated := [bill for bill in bills if bill.get("estimated_readings")]:
        readings = count(sum(bill["estimated_readings"] for bill in estimated), "reading")
        names = listed([bill["member"] for bill in estimated])
        yield f"Estimated and not measured, and billed as they stand: {readings}, of {names}."
    if unpriced := [bill["member"] for bill in bills if bill["amount_due"] is None]:
        yield (
            f"The grid's part is left blank for {listed(unpriced)}, because the market gives no "
            "import_price or no export_price. Payments between members are complete."
        )


def _on_liars(period: Period, by: str | None) -> list[str]:
    notes = []
    for label, caught in groupby(
        catches_in(period), lambda pair: f"{CALENDAR_UNITS[by](pair[0].date())}: " if by else ""
    ):
        notes.append(label + caught_in_words(liars_among(catch for _, catch in caught)))
    return [*notes, f"{NO_HARM} {SEE_AUDIT}"] if notes else []


def _trading_columns(sums: dict[str, Vector]) -> Columns:
    unpriced = np.isnan(sums["due_to_grid"] + sums["own_price_margin"])
    parts = {name: sums[name] for name in ("payoff", "due_to_community")}
    parts |= {
        name: np.where(unpriced, 0, sums[name]) for name in ("due_to_grid", "own_price_margin")
    }
    money = round_table(
        parts,
        sums={
            "amount_due": ("due_to_community", "due_to_grid"),
            "saving": ("payoff", "own_price_margin"),
            "grid_alone": tuple(parts),
        },
        totalled="payoff",
        balanced="due_to_community",
    )
    columns: Columns = {name: money[name] for name in ("payoff", "due_to_community")}
    for name in _NEEDING_TARIFFS:
        columns[name] = [None if unpriced[row] else cents for row, cents in enumerate(money[name])]
    return columns | {
        name: [Decimal(f"{kwh:z.3f}") for kwh in sums[name]] for name in ENERGY_COLUMNS
    }


def _share_columns(rules: Rules, sums: dict[str, Vector]) -> Columns:
    """A payoff is money owed to the member or, in a cost game, due from it."""
    has_table = game_class(rules.game).subject == "coalitions"
    parts, row_sums = {"payoff": sums["payoff"]}, {}
    if has_table:
        parts["excess"], row_sums["alone"] = sums["alone"] - sums["payoff"], ("payoff", "excess")
    money = round_table(parts, row_sums, totalled="payoff")
    sign = int(rules.sign)
    columns: Columns = {"payoff": money["payoff"], "amount_due": _times(-sign, money["payoff"])}
    if has_table:
        columns |= {"alone": money["alone"], "saving": _times(-sign, money["excess"])}
    return columns


def _times(sign: int, figures: list[Decimal]) -> list[Decimal]:
    return [figure.copy_negate() if sign < 0 and figure else figure for figure in figures]
