"""A community's year, on real processes and synthetic data, with all that goes wrong in one."""

import os
import signal
import sqlite3
import subprocess
from contextlib import closing
from datetime import date

import pytest

from fairtick.coordinator import Ledger
from tests.coordinator.billing.ledgers import command
from tests.coordinator.revision.test_terms import OWN_RULE
from tests.coordinator.revision.village import (
    Village,
    as_csv,
    assert_invoices_agree,
    corrected,
    invoiced,
    month,
    renamed,
    without,
)
from tests.deploy.processes import background, refusal, settlements, succeed, wait_for

FOUNDERS = ["a", "b", "c", "d"]
LATER = ["a", "Łąka", "c", "e", "f"]
GUESTS = [f"guest {number}" for number in range(17)]


@pytest.mark.slow
def test_every_members_invoices_add_up_to_a_clean_run_of_the_final_data(tmp_path):
    village, final, folders = Village(tmp_path), {}, []
    out = village.out

    def run(*flags):
        return succeed("run", village.save(), "--out", out, *flags).stderr

    def is_stopped():
        return refusal("run", village.save(), "--out", out)

    def invoice(period):
        folders.append(tmp_path / period)
        succeed("invoice", out, "--period", period, "--out", folders[-1])

    village.toml["billing"] = {
        "currency": "EUR",
        "fee_per_month": 2,
        "fee_per_local_kwh": 0.01,
        "vat": 0.2,
        "name": "Synthetic community",
        "iban": "DE89370400440532013000",
        "creditor_id": "DE98ZZZ09999999999",
    }
    account = {"iban": "AT611904300234573201", "mandate": "A-1", "mandate_date": date(2024, 1, 1)}
    village.member("a", **account)

    # January is settled and invoiced.
    final["jan"] = month(1, FOUNDERS)
    village.only(jan=final["jan"])
    run()
    invoice("2025-01")
    assert (folders[0] / "2025-01-direct-debits.xml").exists()

    # February's file lacks a home, and is cut within its last tick. The whole one comes later.
    final["feb"] = month(2, FOUNDERS)
    village.only(feb=dict(list(without(final["feb"], "c").items())[:-1]))
    assert "left for later" in run()
    assert "c has no data in 2025-02" in refusal("invoice", out, "--period=2025-02", "--out", out)
    village.only(feb=final["feb"])
    assert "Other members with data in 3 ticks" in is_stopped()
    run("--revise", "c's readings came late")
    invoice("2025-02")

    # In March one moves out, one is renamed, two move in, and the meeting chooses another rule.
    # The grid operator corrects January for the first two, and December turns up.
    village.member("d", until=date(2025, 2, 28))
    village.member("Łąka", formerly=["b"])
    for name in ("e", "f"):
        village.member(name, from_=date(2025, 3, 1))
    village.change(date(2025, 3, 1), solution="pro_rata", fee_per_month=3)
    village.change(date(2025, 3, 10), solution="nucleolus")
    final["dec"], final["mar"] = month(12, FOUNDERS, year=2024), month(3, LATER)
    final["jan"] = corrected(corrected(final["jan"], "d"), "b")
    village.only(**{name: final[name] for name in ("dec", "jan", "mar")})
    assert "for Łąka and d" in is_stopped()
    run("--revise", "January was read again")
    invoice("2024-12")
    invoice("2025-03")

    # April's guests take the market past twenty, and a tariff is backdated to February.
    for name in GUESTS:
        village.member(name, from_=date(2025, 4, 1), until=date(2025, 4, 10))
    village.change(date(2025, 4, 1), solution="shapley", vat=0.1)
    (tmp_path / "tariffs.csv").write_text("time,import_price\n2025-02-10,0.34\n")
    village.market["tariffs"] = "tariffs.csv"
    final["apr"] = month(4, [*LATER, *GUESTS])
    village.only(apr=final["apr"])
    assert "Other prices in 6 ticks" in is_stopped()
    run("--revise", "The tariff rose in February")
    invoice("2025-04")

    # May is live, under fixed shares and then under a rule of the community's own.
    (tmp_path / "equal.py").write_text(OWN_RULE)
    village.change(date(2025, 5, 1), solution="fixed_shares", shares=dict.fromkeys(LATER, 0.2))
    village.change(date(2025, 5, 10), solution="equal:Equal")
    village.market |= {"data": "-", "members": LATER}
    village.toml["timing"] = {"deadline_s": 600}
    live = month(5, LATER)
    header, *lines = as_csv(live).splitlines(keepends=True)
    start = ("run", village.save(), "--out", out)

    def send(process, *some):
        process.stdin.write("".join(some))
        process.stdin.flush()

    def journal_has(entries):
        with closing(sqlite3.connect(out / "ledger.sqlite")) as db:
            return db.execute("SELECT count(*) FROM journal").fetchone()[0] >= entries

    def may():
        return [one for one in settlements(out) if one.time.month == 5 and one.status == "final"]

    # It is killed after three lines of five, and loses none of them.
    with background(*start, stdin=subprocess.PIPE) as process:
        send(process, header, *lines[:3])
        wait_for(lambda: journal_has(1), "the lines to be stored")
        os.killpg(process.pid, signal.SIGKILL)
    with background(*start, stdin=subprocess.PIPE) as process:
        send(process, header, *lines[3:])
        wait_for(lambda: len(may()) == 4, "May")
        with Ledger.open(out) as ledger:
            assert ledger.tick(may()[0].tick).sample.players == tuple(LATER)

        # A meter sends a better figure late. Then the official file replaces the second day.
        live = corrected(live, "c")
        send(process, as_csv(live).splitlines(keepends=True)[3])
        wait_for((out / "rejected.jsonl").exists, "the late line")
        official = dict(list(month(5, LATER, seed=1).items())[10:])
        (tmp_path / "official.csv").write_text(as_csv(official), encoding="utf-8")
        told = succeed("revise", out, "Official readings", "--data", tmp_path / "official.csv")
        assert "Revising 3 ticks" in told.stdout
        wait_for(lambda: sum(one.version for one in may()) == 3, "the revision")
        final["may"] = live | official
        invoice("2025-05")
        succeed("backup", out, tmp_path / "backup.sqlite")
        process.stdin.close()
        assert process.wait(60) == 0

    status, audit, _ = command("audit", tmp_path / "backup.sqlite", "--market", village.path)
    assert status == 0
    assert "Ticks: 24 final" in audit
    assert "January was read again" in audit
    assert "January was read again" in command("explain", out, "d")[1]
    with Ledger.open(out) as ledger:
        rules = list(dict.fromkeys(tick.rules.rule for tick in ledger.ticks()))
    assert rules == ["table", "pro_rata", "nucleolus", "fourier", "fixed_shares", "user"]

    # One clean run of the final data, invoiced month by month.
    village.market["data"] = "data"
    del village.market["members"]
    village.only(**{name: renamed(rows, "b", "Łąka") for name, rows in final.items()})
    clean, tidy = village.clean(), []
    for folder in folders:
        tidy.append(tmp_path / "tidy" / folder.name)
        assert command("invoice", clean, "--period", folder.name, "--out", tidy[-1])[0] == 0
    ours = invoiced(folders)
    ours["Łąka"] += ours.pop("b")
    assert len(ours) == len({*LATER, "d", *GUESTS})
    assert_invoices_agree(ours, invoiced(tidy))
    assert "pro_rata,Łąka," in command("compare", village.path, "--solution", "pro_rata")[1]
