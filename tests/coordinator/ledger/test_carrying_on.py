"""What may change between two runs on one ledger."""

import sqlite3
from contextlib import closing
from datetime import UTC, datetime

import numpy as np
import pytest
from msgspec.structs import replace

from fairtick.coordinator import Ledger
from fairtick.coordinator.data.feeds.feed import Feed
from fairtick.coordinator.startup import open_ledger
from fairtick.deploy.faults import Faults, Outage
from fairtick.protocol import InputError, Network, Sample
from tests.markets import make_market, payoff_matrix, samples_of, simulate

START = datetime(2025, 6, 1, tzinfo=UTC)
SAMPLES = samples_of(make_market("forecast", ticks=8))


@pytest.fixture
def run(tmp_path):
    def run(samples, faults=None, game="forecast", solution="shapley", **settings):
        opened = make_market(game, solution, samples=samples, **settings)
        with closing(open_ledger(opened, tmp_path)) as ledger:
            simulate(opened, faults, ledger=ledger)
            return list(ledger.settlements())

    return run


def with_forecast(sample, member, forecast):
    column = sample.columns["forecast"].copy()
    column[member] = forecast
    return replace(sample, columns={"forecast": column})


def in_one_go(samples, **settings):
    opened = make_market("forecast", "shapley", samples=samples, **settings)
    return payoff_matrix(simulate(opened).coordinator.ledger).tolist()


@pytest.mark.parametrize("method", ["exact", "online", "incremental"])
def test_appended_data_is_settled_as_if_it_had_been_there(run, method):
    first = run(SAMPLES[:5], method=method)
    whole = run(SAMPLES, method=method)
    assert whole[:5] == first
    assert [list(s.payoffs.values()) for s in whole] == in_one_go(SAMPLES, method=method)


def test_nothing_new_changes_nothing(run):
    assert run(SAMPLES) == run(SAMPLES) == run(SAMPLES[:2], network=Network("star"))


def test_changed_rules_are_refused_by_name(run):
    run(SAMPLES)
    with pytest.raises(InputError, match="solution was 'shapley' and is now 'core'"):
        run(SAMPLES, solution="core")
    with pytest.raises(InputError, match=r"tracking\.method was 'exact' and is now 'online'"):
        run(SAMPLES, method="online")


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        (with_forecast(SAMPLES[2], 1, 0.125), "forecast of m1 was .* and is now 0.125"),
        (
            replace(SAMPLES[2], shared=SAMPLES[2].shared | {"reward": 2.0}),
            "reward was 10 and is now 2",
        ),
        (None, "m0 had a value, and now has none"),
    ],
)
def test_changed_data_for_a_final_tick_is_refused_by_name(run, changed, message):
    before = run(SAMPLES[:4])
    with pytest.raises(InputError, match=rf"tick 2 \(2025-06-01T00:10:00Z\).*{message}"):
        run([*SAMPLES[:2], changed, *SAMPLES[3:]])
    assert run(SAMPLES[:4]) == before


def test_advice_on_prices_is_for_a_changed_price_and_not_for_a_name_that_looks_like_one(run):
    def trade(players, bid):
        columns = {"quantity_kwh": 1.0, "bid": bid, "ask": 0.1}
        columns = {role: np.full(len(players), figure) for role, figure in columns.items()}
        return [Sample(players, columns, {"import_price": 0.3, "export_price": 0.1})]

    market = {"game": "energy", "members": ("askim", "b")}
    run(trade(("askim", "b"), 0.25), **market)
    with pytest.raises(InputError, match=r"(?s)bid of askim was 0\.25.*To change a price"):
        run(trade(("askim", "b"), 0.5), **market)
    with pytest.raises(InputError, match="askim had a value") as refusal:
        run(trade(("b",), 0.25), **market)
    assert "To change a price" not in str(refusal.value)


def test_a_changed_coalition_is_named(run):
    table = np.arange(8.0)
    run([Sample(("m0", "m1", "m2"), table=table.copy())], game="table", members=3)
    table[5] = 9
    with pytest.raises(InputError, match=r"m0\+m2 was 5 and is now 9"):
        run([Sample(("m0", "m1", "m2"), table=table)], game="table", members=3)


def test_late_data_for_a_skipped_or_provisional_tick_is_taken(run):
    gone = Faults(outages=(Outage("crash", ("m1",), 3, None),))
    first = run([SAMPLES[0], None, SAMPLES[2], with_forecast(SAMPLES[3], 0, 0.5)], gone)
    assert [s.status for s in first] == ["final", "skipped", "final", "provisional"]
    second = run(SAMPLES[:4])
    assert [(s.status, s.revision) for s in second] == [("final", 0), ("final", 1)] * 2
    assert [list(s.payoffs.values()) for s in second] == in_one_go(SAMPLES[:4])


def test_a_tick_cannot_be_slipped_in_between_settled_ones(run, monkeypatch):
    every = Feed.__iter__
    with monkeypatch.context() as patch:
        patch.setattr(Feed, "__iter__", lambda feed: iter(list(every(feed))[::2]))
        run(SAMPLES)
    with pytest.raises(InputError, match="00:05:00Z is not in"):
        run(SAMPLES)


def test_the_ledger_itself_refuses_to_revise_a_final_tick(run, tmp_path):
    [settlement] = run(SAMPLES[:1])
    opened = make_market("forecast", "shapley")
    with closing(open_ledger(opened, tmp_path)) as ledger, pytest.raises(sqlite3.IntegrityError):
        ledger.add_settlement(settlement, {})


def test_a_ledger_from_a_later_release_or_no_ledger_at_all_is_left_alone(run, tmp_path):
    run(SAMPLES)
    with closing(sqlite3.connect(tmp_path / "ledger.sqlite")) as db:
        db.execute("PRAGMA user_version = 99")
    with pytest.raises(InputError, match="format 99"):
        run(SAMPLES)
    (tmp_path / "ledger.sqlite").write_text("notes " * 1_000)
    for use in (lambda: run(SAMPLES), lambda: Ledger.open(tmp_path)):
        with pytest.raises(InputError, match="cannot read the ledger"):
            use()
    assert (tmp_path / "ledger.sqlite").read_text() == "notes " * 1_000


def test_a_reader_of_an_empty_file_does_not_keep_the_ledger_from_being_made(run, tmp_path):
    (tmp_path / "ledger.sqlite").touch()
    with closing(sqlite3.connect(tmp_path / "ledger.sqlite", isolation_level=None)) as reader:
        reader.execute("BEGIN")
        reader.execute("SELECT * FROM sqlite_schema").fetchall()
        assert len(run(SAMPLES)) == len(SAMPLES)


def test_the_log_of_a_deleted_ledger_is_not_taken_for_the_new_ones(run, tmp_path):
    opened = make_market("forecast", "shapley", samples=SAMPLES)
    with closing(open_ledger(opened, tmp_path)) as ledger:
        simulate(opened, ledger=ledger)
        log = (tmp_path / "ledger.sqlite-wal").read_bytes()
    (tmp_path / "ledger.sqlite").unlink()
    (tmp_path / "ledger.sqlite-wal").write_bytes(log)
    assert len(run(SAMPLES[:2])) == 2
