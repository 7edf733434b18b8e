"""A market on disk whose meter files and market file a test edits, as a treasurer would."""

import csv
import io
import random
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pytest
import tomli_w

from fairtick.coordinator import Ledger
from tests.coordinator.billing.ledgers import command

MONTH_DAYS = (1, 15)


def month(number, names="abc", *, seed=0, year=2025):
    """Synthetic net kWh by time and member: two ticks on each of two days. Every third sells."""
    rows = {}
    for day in MONTH_DAYS:
        for quarter in range(2):
            time = datetime(year, number, day, 12, tzinfo=UTC) + timedelta(minutes=15 * quarter)
            for name in names:
                chance = random.Random(f"{seed} {time} {name}")
                sign = -2 if sum(name.encode()) % 3 == 0 else 1
                rows[time, name] = round(sign * chance.uniform(1, 5), 2)
    return rows


def without(rows, *names):
    return {key: kwh for key, kwh in rows.items() if key[1] not in names}


def renamed(rows, old, new):
    return {(time, new if name == old else name): kwh for (time, name), kwh in rows.items()}


def corrected(rows, name, by=1.5):
    """With this member's first reading changed."""
    key = next(key for key in rows if key[1] == name)
    return rows | {key: round(rows[key] + by, 2)}


def as_csv(rows):
    ordered = sorted(rows.items(), key=lambda row: row[0][0])
    lines = (f"{time.isoformat()},{name},{kwh}\n" for (time, name), kwh in ordered)
    return "time,member,net_kwh\n" + "".join(lines)


class Village:
    def __init__(self, folder, **keys):
        self.folder, self.out, self.path = folder, folder / "out", folder / "market.toml"
        (folder / "data").mkdir(parents=True)
        market = {"game": "energy", "solution": "shapley", "data": "data"}
        self.toml = {"market": market | {"import_price": 0.3, "export_price": 0.1} | keys}
        self.market, self._cleans = self.toml["market"], 0

    def put(self, **files):
        for name, rows in files.items():
            (self.folder / "data" / f"{name}.csv").write_text(as_csv(rows), encoding="utf-8")

    def only(self, **files):
        for path in (self.folder / "data").iterdir():
            path.unlink()
        self.put(**files)

    def member(self, name, **keys):
        table = self.toml.setdefault("members", {}).setdefault(name, {})
        table |= {key.rstrip("_"): value for key, value in keys.items()}

    def change(self, day, **keys):
        self.toml.setdefault("change", []).append({"from": day, **keys})

    def save(self):
        self.path.write_text(tomli_w.dumps(self.toml), encoding="utf-8")
        return self.path

    def run(self, *flags, out=None):
        status, _, errors = command("simulate", self.save(), "--out", out or self.out, *flags)
        assert status == 0, errors

    def revise(self, reason="corrected"):
        self.run("--revise", reason)

    def refusal(self, *flags):
        before = self.history()
        status, _, errors = command("simulate", self.save(), "--out", self.out, *flags)
        assert status == 2, errors
        assert self.history() == before
        return errors

    def history(self):
        with Ledger.open(self.out) as ledger:
            return [ledger.revisions(number) for number in range(ledger.tick_count())]

    def payoffs(self, out=None):
        with Ledger.open(out or self.out) as ledger:
            assert ledger.settled_count() == ledger.tick_count()
            settled = list(ledger.settlements())
        assert {one.status for one in settled} <= {"final", "skipped"}
        return {
            (s.time, name): x for s in settled for name, x in s.payoffs.items() if abs(x) > 1e-9
        }

    def clean(self):
        """The folder of one run of the files as they stand."""
        self._cleans += 1
        self.run(out=(out := self.folder / f"clean-{self._cleans}"))
        return out

    def assert_as_clean(self, **files):
        """`files` are the final data, if the folder does not hold all of it."""
        if files:
            self.only(**files)
        clean = self.clean()
        assert self.payoffs() == pytest.approx(self.payoffs(clean), abs=1e-7)
        assert dues(self.out) == dues(clean)
        assert command("audit", self.out)[0] == 0


def dues(out):
    status, text, errors = command("bills", out)
    assert status == 0, errors
    rows = csv.DictReader(io.StringIO(text))
    return {row["member"]: due for row in rows if (due := Decimal(row["due_to_community"]))}


def invoiced(folders):
    """Each member's totals, and how many invoices it has had."""
    totals, numbers = {}, []
    for folder in folders:
        with (folder / "invoices.csv").open(encoding="utf-8", newline="") as file:
            rows = list(csv.DictReader(file))
        for column in ("energy", "adjustment"):
            assert sum(Decimal(row[column]) for row in rows) == 0
        for row in rows:
            numbers.append(int(row["number"]))
            totals.setdefault(row["member"], []).append(Decimal(row["total"]))
    assert numbers == list(range(1, len(numbers) + 1))
    return totals


def assert_invoices_agree(ours, clean):
    """Within a cent an invoice."""
    for name in ours.keys() | clean.keys():
        own = ours.get(name, [])
        assert abs(sum(own) - sum(clean.get(name, []))) <= Decimal("0.01") * len(own), name
