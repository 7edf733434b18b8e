import html
import re
from datetime import UTC, datetime

import numpy as np
import pytest

from fairtick.coordinator.audit import audit_ledger
from fairtick.coordinator.billing import tracking
from fairtick.coordinator.billing.charts import Trace, draw
from fairtick.coordinator.billing.period import Period
from fairtick.coordinator.billing.report import render_report
from fairtick.coordinator.billing.timeline import MOST_STEPS, Timeline
from fairtick.coordinator.ledger.records import Event
from fairtick.protocol.errors import InputError
from fairtick.protocol.rules import Rules, Tracking
from fairtick.protocol.sample import Sample
from tests.coordinator.billing.ledgers import Books, command, forecasts, homes, market, table

ONLINE = Rules("energy", "core", tracking=Tracking("online"))
PAIR = market({"a": 10, "b": -10})
RIDERS = Sample(("a", "b"), {"distance_km": np.array([2.0, 4.0])})


def words(books, load_game=None):
    page = render_report(Period(books), load_game or (lambda: books.game))
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", page.partition("<body>")[2])).split())


@pytest.mark.parametrize(
    ("rules", "sample", "expected"),
    [
        (Rules("energy", "core"), PAIR, "You pay the community 2.00"),
        (Rules("energy", "core"), market({"a": 10, "b": -10}, 0.25, 0.15), "own prices 0.50"),
        (Rules("energy", "core"), market({"a": 9, "b": -10}, 0.3, 0.1, ()), "pays you 1.80"),
        (Rules("energy", "core"), market({"a": 0}), "Value shared 0.00"),
        (Rules("bilateral", "core", rule="pairs"), PAIR, "Traded locally 10.0 kWh"),
        (Rules("forecast", "shapley"), forecasts("ab")[0], "Forecast accuracy"),
        (Rules("table", "core", "cost"), table("ab", [0, 10, 20, 24]), "pay the community 17.00"),
        (Rules("table", "shapley"), table("ab", [0, -1, 2, 1]), "You pay the market 1.00"),
        (
            Rules("fairtick.protocol.games.examples:SharedRides", "shapley", "cost"),
            RIDERS,
            "Your share of the cost 3.00",
        ),
    ],
)
def test_every_game_has_a_report_even_before_a_tick_is_settled(rules, sample, expected):
    with Books(rules) as books:
        books.skip((*sample.players, "absent"))
        assert "Skipped, 1 tick: no observation." in words(books)
        books.settle(sample)
        text = words(books)
    assert expected in text
    assert "Synthetic" not in text
    assert not re.search(r"\bnan\b|None\b(?!:)", text)


def test_tracking_error_is_the_audits(monkeypatch):
    with Books(ONLINE) as books:
        for sample in homes("abcd", minutes=60):
            books.settle(sample, payoffs=np.full(4, books.game.total(sample) / 4))
        audit = audit_ledger(books, books.game)
        assert audit.tracking_error > 0.1
        text = words(books)
        assert f"{audit.tracking_error:.1%} from the exact ones, and {audit.core_error:.1%}" in text
        assert "summed over every tick" in text

        monkeypatch.setattr(tracking, "MOST_TICKS", 10)
        assert "a random sample of 10 of the 24 ticks" in words(books)


def test_a_sampled_tick_is_measured_against_its_own_draw_of_coalitions():
    names = [f"f{number}" for number in range(22)]
    tracking = Tracking("incremental")
    with Books(Rules("forecast", "shapley", "value", {}, "sampled", 500, tracking)) as books:
        for sample in forecasts(names, minutes=240):
            books.settle(sample)
        assert audit_ledger(books, books.game).tracking_error == 0
        assert "lay 0.0% from the exact ones" in words(books)


def test_a_game_that_cannot_be_loaded_costs_only_the_tracking_error():
    def load_game():
        raise InputError("the class is gone")

    with Books(ONLINE) as books:
        books.settle(PAIR)
        assert "could not be measured: the class is gone" in words(books, load_game)


def test_faults_are_listed():
    with Books() as books:
        books.add_event(Event(-1, "links", "", "drop 0.3"))
        tick = books.settle(PAIR, status="provisional", missing=("b",))
        books.settle(PAIR, tick=tick)
        books.add_event(Event(0, "away", "b"))
        books.add_event(Event(1, "restarted", ""))
        text = words(books)
    for expected in ("b went silent", "The coordinator restarted", "drop 0.3", "later: 1 tick"):
        assert expected in text


def test_work_grows_in_step_with_the_ticks_and_size_not_at_all():
    def work_and_size(ticks):
        with Books(minutes=60) as books:
            for number in range(ticks):
                books.settle(PAIR, payoffs=[1, 1])
                books.add_event(Event(number, "away", "b"))
            instructions = []
            books._db.set_progress_handler(lambda: instructions.append(1), 100)
            books.bills(by="month")
            size = len(render_report(Period(books), lambda: books.game))
            return len(instructions), size

    (work, size), (tenfold_work, tenfold_size) = map(work_and_size, (MOST_STEPS, 10 * MOST_STEPS))
    assert tenfold_work <= 10.5 * work
    assert tenfold_size <= size


@pytest.mark.parametrize(
    ("minutes", "unit"),
    [(0.1, "hour"), (15, "hour"), (60, "day"), (1440, "week"), (9999, "month"), (99999, "year")],
)
def test_the_timeline_keeps_order_through_a_change_of_the_clocks(minutes, unit):
    start = datetime(2025, 10, 25, 20, tzinfo=UTC)
    with Books(zone="Europe/Berlin", start=start, minutes=minutes) as books:
        ticks = [books.publish(PAIR) for _ in range(300)]
        period = Period(books)
    timeline = Timeline(period)
    steps = [timeline.step(tick.number, period.local(tick)) for tick in ticks]
    assert timeline.unit == unit
    assert steps == sorted(steps)
    assert set(steps) == set(range(timeline.length))
    assert 1 <= len(timeline.labels()) <= 5


def test_bars_are_drawn_to_the_scale_that_is_labelled():
    chart = draw([Trace("", "main", np.array([3.0, np.nan, -1.0]))])
    assert chart.levels == [(1, "−1"), (0.75, "0"), (0.5, "1"), (0.25, "2"), (0, "3")]
    assert chart.paths[0][1] == "M0.1 300V0h.8V300zM2.1 300V400h.8V300z"


def test_the_command_writes_beside_the_ledger_and_never_over_it(tmp_path):
    with Books(directory=tmp_path, synthetic=True) as books:
        books.settle(PAIR)
    assert command("report", tmp_path)[1] == f"{tmp_path / 'report.html'}\n"
    assert "Synthetic data" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert command("report", tmp_path, "--out", books.path)[0] == 2
