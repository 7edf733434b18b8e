"""Every member's payoff in every tick, from the newest revision and at full precision."""

from collections.abc import Iterator
from typing import TextIO

from ..ledger.reader import Ledger
from ..ledger.records import iso_time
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
    write_csv(out, COLUMNS, _rows(ledger, raw_names))
    return name_caveats(ledger.members(), raw=raw_names)


def _rows(ledger: Ledger, raw_names: bool) -> Iterator[tuple[object, ...]]:
    text = str if raw_names else as_text
    for settlement in ledger.settlements():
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
