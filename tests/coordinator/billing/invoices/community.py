"""A community with a tick a day, whose money can be worked out by hand.

Energy is shared pro rata at 0.20 a kWh, halfway between the tariffs.
"""

import csv
import json
import sqlite3
from contextlib import closing, contextmanager
from dataclasses import replace
from datetime import UTC, date, datetime, time

from fairtick.coordinator.ledger.origin import note_origin
from fairtick.coordinator.ledger.records import Tick
from fairtick.protocol.rules import Rules
from tests.coordinator.billing.ledgers import Books, command, market

RULES = Rules("energy", "pro_rata", rule="pro_rata")
HEAD = '[market]\ngame = "energy"\nsolution = "pro_rata"\ndata = "never opened.csv"\n'
FEES = '[billing]\ncurrency = "EUR"\nfee_per_month = 3\nfee_per_local_kwh = 0.01\nvat = 0.2\n'
# The examples of the standards, which belong to nobody.
ISSUER = 'name = "Community"\niban = "DE89370400440532013000"\ncreditor_id = "DE98ZZZ09999999999"\n'
ACCOUNT = 'iban = "AT61 1904 3002 3457 3201"\nmandate = "M-1"\nmandate_date = 2025-01-15\n'
USUAL = {"a": 10, "b": 5, "c": -15}
MONEY = ("energy", "adjustment", "fees", "vat", "total")


class Community:
    def __init__(self, folder):
        self.run, self.out, self.market = folder / "run", folder / "out", folder / "market.toml"
        self.run.mkdir(parents=True)

    def describe(self, text):
        self.market.write_text(HEAD + text, encoding="utf-8")
        note_origin(self.run, self.market)

    @contextmanager
    def books(self, **run):
        with Books(RULES, self.run) as books, books.starting_run(RULES, "UTC", **run):
            yield books

    def add(self, *days, kwh=USUAL, members=None, status="final", reason=None, **fields):
        """Days are written like "06-01". One that has a tick already gets a new version."""
        with self.books(reason=reason) as books:
            for day in days:
                start = datetime.combine(date.fromisoformat(f"2025-{day}"), time(), UTC)
                new = Tick(books.tick_count(), start, (), None, version=-1, rules=RULES)
                old, sample = books.tick_at(start) or new, market(kwh)
                roster = tuple(members or kwh)
                tick = replace(old, members=roster, sample=sample, version=old.version + 1)
                books.add_tick(tick)
                if status:
                    books.settle(sample, tick=tick, status=status, version=tick.version, **fields)

    def invoice(self, period, *flags):
        arguments = ("--period", period, "--out", self.out, "--date", "2026-01-05", *flags)
        return command("invoice", self.run, *arguments)

    def close(self, period, *flags):
        """Each member's money, as one line of text."""
        status, _, errors = self.invoice(period, *flags)
        assert status == 0, errors
        return {row["member"]: " ".join(row[key] for key in MONEY) for row in self.rows()}

    def refusal(self, period, *flags):
        before = (self.run / "ledger.sqlite").read_bytes()
        status, _, errors = self.invoice(period, *flags)
        assert status == 2, errors
        assert (self.run / "ledger.sqlite").read_bytes() == before
        return errors

    def rows(self):
        with (self.out / "invoices.csv").open(encoding="utf-8", newline="") as file:
            return list(csv.DictReader(file))

    def files(self):
        return {path.name: path.read_bytes() for path in self.out.iterdir() if path.is_file()}

    def sql(self, script):
        with closing(sqlite3.connect(self.run / "ledger.sqlite")) as db, db:
            return db.execute(script).fetchall()

    def records(self):
        return [json.loads(record) for (record,) in self.sql("SELECT record FROM closings")]
