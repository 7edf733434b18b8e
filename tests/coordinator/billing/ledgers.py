"""Ledgers written directly, with the audit's central payoffs in place of a network's."""

import csv
import io
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np

from fairtick.coordinator.audit import central_payoffs
from fairtick.coordinator.billing.bills import write_bills
from fairtick.coordinator.billing.period import Period
from fairtick.coordinator.ledger.records import Settlement, Tick
from fairtick.coordinator.ledger.writer import LedgerWriter
from fairtick.deploy import cli, synthetic
from fairtick.protocol.games import load_game
from fairtick.protocol.rules import Rules
from fairtick.protocol.sample import Sample
from fairtick.protocol.splits import rule_of

ENERGY = Rules("energy", "core")
SEALED = Rules("energy", "core", rule="one_tariff", privacy="sealed")
HOSTILE_NAMES = (
    "<script>window.hacked=1</script>",
    '"><img src=x onerror=window.hacked=1>',
    "=1+1",
    "</style></title>{{ 7*7 }}",
    "evil\u202e\x1b[2J\rname",
)


class Books(LedgerWriter):
    def __init__(
        self,
        rules=ENERGY,
        directory=None,
        *,
        zone="UTC",
        start=datetime(2025, 6, 16, tzinfo=UTC),
        minutes=15,
        synthetic=False,
    ):
        super().__init__(directory, rules, durable=False)
        with self.starting_run(rules, zone, synthetic=synthetic):
            pass
        self.game = load_game(rules)
        self._start, self._interval = start, timedelta(minutes=minutes)

    def __exit__(self, *error):
        self.commit()
        super().__exit__(*error)

    def publish(self, sample, members=None, reason="", **fields):
        number = self.tick_count()
        time = self._start + number * self._interval
        tick = Tick(
            number, time, tuple(members or sample.players), sample, reason, rules=self.rules
        )
        self.add_tick(tick := replace(tick, **fields))
        return tick

    @contextmanager
    def revising(self, reason, currency=""):
        with self.starting_run(self.rules, self.timezone, reason=reason, currency=currency):
            yield

    def revise(self, number, sample, **fields):
        """The tick's next version, not yet settled."""
        old = self.tick(number)
        self.add_tick(tick := replace(old, sample=sample, version=old.version + 1, **fields))
        return tick

    def settle(self, sample, members=None, payoffs=None, status="final", tick=None, **fields):
        tick = tick or self.publish(sample, members)
        if payoffs is None:
            payoffs = central_payoffs(tick.rules, self.game, sample, tick.number)
        paid = dict.fromkeys(tick.members, 0.0)
        paid |= zip(sample.players, map(float, payoffs), strict=True)
        rule, fields = rule_of(tick.rules), {"version": tick.version} | fields
        value, facts = rule.total(self.game, sample), rule.facts(self.game, sample)
        settlement = Settlement(tick.number, tick.time, status, value, paid, facts=facts, **fields)
        self.add_settlement(settlement, {})
        return tick

    def skip(self, members, reason="no observation"):
        tick = self.publish(None, members, reason)
        paid = dict.fromkeys(members, 0.0)
        self.add_settlement(Settlement(tick.number, tick.time, "skipped", 0, paid, note=reason), {})

    def bills(self, first=None, last=None, **options):
        """The rows as a reader of the CSV gets them, and the caveats."""
        out = io.StringIO()
        caveats = write_bills(Period(self, first, last), out, **options)
        return list(csv.DictReader(io.StringIO(out.getvalue()))), caveats


def command(*arguments):
    """The exit status, stdout and stderr of a command, without the cost of a process."""
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as errors:
        try:
            status = cli.main(list(map(str, arguments)))
        except SystemExit as exit:
            status = exit.code
    return status, out.getvalue(), errors.getvalue()


def market(quantities_kwh, bid=None, ask=None, tariffs=(0.30, 0.10)):
    """An energy sample. Bids and asks are the tariffs unless given."""
    size = len(quantities_kwh)
    columns = {
        "quantity_kwh": np.array(list(quantities_kwh.values()), float),
        "bid": np.full(size, tariffs[0] if bid is None else bid, float),
        "ask": np.full(size, tariffs[1] if ask is None else ask, float),
    }
    shared = dict(zip(("import_price", "export_price"), tariffs, strict=False))
    return Sample(tuple(quantities_kwh), columns, shared)


def table(names, values):
    return Sample(tuple(names), table=np.array(values, float))


def homes(names, days=1, minutes=15):
    _, load, pv = synthetic.homes(len(names), days, minutes)
    return [market(dict(zip(names, row, strict=True))) for row in load - pv]


def metering_points(count):
    """Made-up names of 33 characters, as long as a metering point's."""
    return [f"AT{number:031}" for number in range(count)]


def forecasts(names, days=1, minutes=15):
    _, observed, predicted = synthetic.forecasts(len(names), days, minutes)
    return [
        Sample(tuple(names), {"forecast": row}, {"observed": float(outcome), "reward": 10.0})
        for outcome, row in zip(observed, predicted, strict=True)
    ]
