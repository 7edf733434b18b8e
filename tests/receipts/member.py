"""The commands that a member and a treasurer give, and edits to what they write."""

import csv
import io
import sqlite3
from contextlib import closing

import pytest

from tests.coordinator.billing.ledgers import command


def table(*arguments):
    status, text, errors = command(*arguments)
    assert status == 0, errors
    return list(csv.DictReader(io.StringIO(text)))


def assert_statement_is_bill(receipts, directory, member, *flags):
    ours = table("statement", receipts, *flags)
    theirs = [row for row in table("bills", directory, *flags) if row["member"] == member]
    assert [list(row) for row in ours] == [list(row) for row in theirs]
    for our_row, their_row in zip(ours, theirs, strict=True):
        for name, cell in their_row.items():
            if "." in cell and name != "member":
                last_place = 1.001 * 10.0 ** -len(cell.partition(".")[2])
                assert float(our_row[name]) == pytest.approx(float(cell), abs=last_place), name
            else:
                assert our_row[name] == cell, name


def verify(receipts, against, status, *flags):
    """What it printed."""
    found, text, errors = command("verify", receipts, "--against", against, *flags)
    assert found == status, text + errors
    assert ("Differs" in text) == (status == 1)
    return text + errors


def write_bills(directory, path, *flags):
    path.write_text(command("bills", directory, *flags)[1], encoding="utf-8")
    return path


def edit(path, member, **changes):
    """Add to the figures in the member's first row."""
    rows = list(csv.DictReader(io.StringIO(path.read_text())))
    row = next(row for row in rows if row["member"] == member)
    row |= {name: f"{float(row[name]) + change:.2f}" for name, change in changes.items()}
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(row))
        writer.writeheader()
        writer.writerows(rows)
    return path


def sql(path, script):
    with closing(sqlite3.connect(path / "ledger.sqlite" if path.is_dir() else path)) as db:
        db.executescript(script)


def shift(tick, payer, payee, amount=0.25):
    """SQL that moves money in a settled tick, and leaves its books balanced."""
    return "".join(
        f"UPDATE payoffs SET payoff = payoff + {change} WHERE tick = {tick} AND member = '{name}';"
        for name, change in ((payer, -amount), (payee, amount))
    )
