"""Every member's payoff in every tick, from the newest revision and at full precision."""

from collections.abc import Iterable, Iterator
from typing import TextIO

from ...protocol.text import count
from ..ledger.reader import Ledger
from ..ledger.records import Settlement, iso_time
from .spreadsheet import as_text, name_caveats, name_cell, write_csv

COLUMNS = (
    "tick",
    "time",
    "member",
    "payoff",
    "status",
    "standard_error",
    "missing",
    "revision",
    "value",
    "epsilon",
    "error_estimate",
    "note",
)


def write_export(ledger: Ledger, out: TextIO, *, raw_names: bool = False) -> list[str]:
    """Gives the caveats."""
    written = 0

    def settlements() -> Iterator[Settlement]:
        nonlocal written
        for settlement in ledger.settlements():
            written += 1
            yield settlement

    write_csv(out, COLUMNS, _rows(settlements(), raw_names))
    caveats = name_caveats(ledger.members(), raw=raw_names)
    if stale := written - ledger.settled_count():
        ticks = count(stale, "tick")
        caveats.append(f"Revised and not yet settled again, so shown with old figures: {ticks}.")
    return caveats


def _rows(settlements: Iterable[Settlement], raw_names: bool) -> Iterator[tuple[object, ...]]:
    text = str if raw_names else as_text
    for settlement in settlements:
        time, note, missing = (
            iso_time(settlement.time),
            text(settlement.note),
            {*settlement.missing},
        )
        for member, payoff in settlement.payoffs.items():
            yield (
                settlement.tick,
                time,
                name_cell(member, raw=raw_names),
                payoff + 0.0,  # Never "-0.0".
                settlement.status,
                settlement.standard_errors.get(member),
                int(member in missing),
                settlement.revision,
                settlement.value + 0.0,
                settlement.epsilon,
                settlement.error_estimate,
                note,
            )
