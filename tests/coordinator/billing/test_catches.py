"""Everywhere that a caught lie is shown."""

import json
from datetime import UTC, date, datetime

import msgspec
import pytest
from prometheus_client.parser import text_string_to_metric_families

from fairtick.coordinator import Catch
from fairtick.coordinator.billing.catches import NO_HARM, SEE_AUDIT
from fairtick.coordinator.billing.period import Period
from fairtick.coordinator.billing.report import render_report
from fairtick.coordinator.ledger.writer import LedgerWriter
from fairtick.coordinator.market.opening import open_market
from fairtick.coordinator.page.metrics import render_metrics
from fairtick.coordinator.page.view import MOST_ROWS, render_page
from fairtick.deploy.api.results import read_run
from tests.coordinator.billing.ledgers import ENERGY, Books, command, market
from tests.coordinator.page.snapshots import snapshot_of
from tests.deploy.processes import write_homes

TRIO = market({"a": 10, "b": -10, "c": 1})
ADVICE = f"{NO_HARM} {SEE_AUDIT}"
UNSIGNED = "On the coordinator's word, with nothing signed"


def lie(tick, member, version=0, proof=b"signed"):
    return Catch(tick, version, member, "share", f"said {tick}, which is not so", proof)


@pytest.fixture
def books(tmp_path):
    """Four hours about the midnight in Berlin that ends June."""
    start = datetime(2025, 6, 30, 20, tzinfo=UTC)
    with Books(ENERGY, tmp_path, zone="Europe/Berlin", start=start, minutes=60) as books:
        for _ in range(4):
            books.settle(TRIO)
        yield books


def add_lies(books):
    for catch in (lie(0, "a", proof=b""), lie(1, "b"), lie(2, "b"), lie(3, "b", proof=b"")):
        books.add_catch(catch)
    books.commit()


def test_bills_name_the_liars_in_a_warning_and_keep_their_rows(books, tmp_path, caplog):
    books.commit()
    honest = command("bills", tmp_path)
    add_lies(books)
    assert command("bills", tmp_path)[:2] == honest[:2]
    warnings = caplog.text
    assert "Caught lying: b (3 ticks) and a (1 tick)." in warnings
    assert f"{UNSIGNED}: b (1 tick) and a (1 tick)." in warnings
    assert ADVICE in warnings


def test_a_lie_belongs_to_the_period_of_its_tick_in_the_markets_zone(books):
    add_lies(books)
    june = f"Caught lying: a (1 tick) and b (1 tick). {UNSIGNED}: a (1 tick)."
    july = f"Caught lying: b (2 ticks). {UNSIGNED}: b (1 tick)."
    assert books.bills(by="month")[1] == [f"2025-06: {june}", f"2025-07: {july}", ADVICE]
    assert books.bills(last=date(2025, 6, 30))[1] == [june, ADVICE]
    assert books.bills(first=date(2025, 7, 1))[1] == [july, ADVICE]


def test_a_tick_counts_once_whatever_its_versions(books):
    books.add_catch(lie(0, "a", proof=b""))
    with books.revising("new readings"):
        books.settle(TRIO, tick=books.revise(0, TRIO))
    books.add_catch(lie(0, "a", version=1))
    assert books.bills()[1] == ["Caught lying: a (1 tick).", ADVICE]


def test_the_report_shows_each_liars_newest_lie_of_the_period(books):
    def report(**days):
        return render_report(Period(books, **days), lambda: books.game)

    assert "lying" not in report()
    add_lies(books)
    assert "said 3," in report() and "said 1," not in report()
    july = report(first=date(2025, 7, 1))
    assert "b (2 ticks)." in july and "said 0," not in july
    assert july.count("your peer was caught lying") == 1


def test_thousands_of_lies_take_a_line_in_the_warnings_and_a_row_each_in_the_report():
    names = [f"m{i}" for i in range(20)]
    with Books() as books:
        for tick in range(150):
            books.skip(names)
            for name in names:
                books.add_catch(lie(tick, name))
        assert books.bills()[1][-2].endswith("m6 (150 ticks) and 13 others.")
        assert render_report(Period(books), lambda: books.game).count("A false share") == 20


@pytest.mark.parametrize("running", [True, False])
def test_status_names_the_liars_and_its_exit_status_stays(tmp_path, running):
    def status(*flags, **caught):
        snapshot = snapshot_of(["a", "b", "c\x1b[2J"], caught=caught, running=running)
        (tmp_path / "status.json").write_bytes(msgspec.json.encode(snapshot))
        return command("status", tmp_path, *flags)[:2]

    honest_code, honest_text = status()
    code, text = status(**{"a": 2, "c\x1b[2J": 4000})
    assert "Caught" not in honest_text
    assert code == honest_code
    assert f"Caught lying: c\\x1b[2J (4,000 ticks) and a (2 ticks).\n{ADVICE}\n" in text
    assert [row.split()[-4] for row in text.splitlines()[-3:]] == ["2", "0", "4000"]
    assert [peer["caught"] for peer in json.loads(status("--json", b=7)[1])["peers"]] == [0, 7, 0]


def test_the_metrics_count_from_zero_and_the_page_lists_a_liar_however_many_members():
    names = [f"m{i}" for i in range(MOST_ROWS + 1)]
    snapshot = snapshot_of(names, caught={names[-1]: 3})
    families = text_string_to_metric_families(render_metrics(snapshot).decode())
    (caught,) = (family for family in families if family.name == "fairtick_peer_caught_ticks")
    assert [sample.value for sample in caught.samples] == [0] * MOST_ROWS + [3]
    assert b"caught lying at 3 ticks" in render_page(snapshot)
    assert b"lying" not in render_page(snapshot_of(names))


def test_a_runs_summary_and_result_name_the_liars(tmp_path):
    path, out = write_homes(tmp_path, members=2, ticks=2), tmp_path / "out"
    assert "lying" not in command("simulate", path, "--out", out)[1]
    opened = open_market(path)
    with LedgerWriter(out, opened.market.rules, durable=False) as ledger:
        ledger.add_catch(lie(1, "h1"))
        ledger.commit()
        run = read_run(ledger, opened)
    assert run.catches == (lie(1, "h1"),)
    assert repr(run).endswith("2 final; caught lying: h1>")
    assert f"Caught lying: h1 (1 tick).\n{ADVICE}" in command("simulate", path, "--out", out)[1]
