import csv

import numpy as np
import pytest
from matplotlib.image import imread
from numpy.testing import assert_allclose

from fairtick.deploy.api.run import settle
from fairtick.deploy.cli import main
from fairtick.deploy.experiments.recording import Recording, read_recording, synthetic_recording
from fairtick.protocol import Tracking
from tests.peer import forecast_market
from tests.peer.matrix_form import (
    core_iteration,
    iterate,
    marginal_vectors,
    project,
    ring,
    shapley_iteration,
)
from tests.support import shared_file

FIGURES = ["forecast-error", "forecast-payoffs", "energy-error", "energy-payoffs", "bilateral-time"]


def experiments(out, *arguments):
    """The summary, by measure and method."""
    assert main(["experiments", "--out", str(out), *map(str, arguments)]) == 0
    return {(r["measure"], r["method"]): float(r["value"]) for r in rows_of(out / "summary.csv")}


def rows_of(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def write_homes(folder, quantities_kwh):
    rows = (
        f"2025-06-01T12:{2 * tick:02}Z,{name},{max(kwh, 0)},{max(-kwh, 0)}"
        for tick, quantities in enumerate(quantities_kwh)
        for name, kwh in zip(("=a", "$b^$", "c", "d"), quantities, strict=True)
    )
    (folder / "homes.csv").write_text("time,member,load_kwh,pv_kwh\n" + "\n".join(rows))
    return folder / "homes.csv"


def test_a_small_run_draws_every_figure_with_its_table(tmp_path, capsys):
    summary = experiments(tmp_path, "--days", 0.4, "--sizes", 3, 4)
    assert capsys.readouterr().out.count("on synthetic data") == 3
    for name in FIGURES:
        assert imread(tmp_path / f"{name}.png").std() > 0.05
        methods = {row["method"].split(",")[0] for row in rows_of(tmp_path / f"{name}.csv")}
        assert {"online", "exact"} <= methods
    for (measure, method), value in summary.items():
        if method.startswith("exact") and not measure.startswith("CPU"):
            assert value < 1e-8
    assert summary["rounds, 4 members", "online, until it converges"] > 5


def test_the_forecast_figures_are_the_papers_measures(tmp_path):
    market = forecast_market.write_market(tmp_path, "core", "")
    summary = experiments(tmp_path, "--only", "forecast", "--forecasts", market, "--alpha", 0.1)
    known = np.column_stack([forecast_market.OBSERVED, forecast_market.FORECAST])
    thirds = np.linspace(known[:-1], known[1:], 3, endpoint=False, axis=1).reshape(-1, 5)
    data = np.vstack([thirds, known[-1]])
    tables = forecast_market.forecast_tables(data[:, 1:], data[:, 0])
    x = iterate(tables, shapley_iteration(lambda k: 0.1), lambda k: ring(4))
    gaps = x - np.array([marginal_vectors(table).mean(axis=0) for table in tables])[:, None]
    paid = gaps.mean(axis=1) - gaps.mean(axis=(1, 2))[:, None]
    expected = {
        "error, stacked": (np.linalg.norm(gaps, axis=(1, 2)) / tables[:, -1]).mean(),
        "error, as paid": (np.linalg.norm(paid, axis=1) / tables[:, -1]).mean(),
        "largest difference, tick by tick": np.abs(paid).sum(axis=0).max() / tables[:, -1].sum(),
        "largest difference of totals": np.abs(paid.sum(axis=0)).max() / tables[:, -1].sum(),
    }
    for measure, share in expected.items():
        assert summary[measure, "online, α = 0.1"] == pytest.approx(100 * share)


def test_the_core_error_is_the_distance_to_the_core_and_names_stay_text(tmp_path):
    quantities = np.random.default_rng(0).uniform(1, 2, (12, 4)).round(2) * [1, -1, 1, -1]
    summary = experiments(
        tmp_path, "--only", "energy", "--homes", write_homes(tmp_path, quantities)
    )
    inside = np.arange(16)[:, None] >> np.arange(4) & 1
    tables = 0.22 * np.minimum(quantities.clip(0) @ inside.T, (-quantities).clip(0) @ inside.T)
    paid = iterate(tables, core_iteration(), lambda k: ring(4)).mean(axis=1)
    errors = [np.linalg.norm(x - project(x, t)) / t[-1] for x, t in zip(paid, tables, strict=True)]
    assert summary["error, as paid", "online, 2 min"] == pytest.approx(100 * np.mean(errors), 1e-4)
    assert rows_of(tmp_path / "energy-payoffs.csv")[0]["home"] == "'=a"


def test_interpolation_bridges_neither_a_gap_nor_a_missing_value():
    data = {"quantity_kwh": np.array([[2.0], [4], [np.nan], [6], [8], [10]])}
    times_s = 600.0 * np.array([0, 1, 2, 3, 10, 11])
    finer = Recording("", "energy", ("a",), times_s, data).every(5)
    assert_allclose(finer.times_s / 600, [0, 0.5, 1, 1.5, 2, 2.5, 3, 10, 10.5, 11])
    assert_allclose(finer.data["quantity_kwh"][:, 0], [1, 1.5, 2, *[np.nan] * 3, 3, 4, 4.5, 5])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--days 0", "--days must be above 0"),
        ("--days nan", "--days must be above 0"),
        ("--alpha 2", "at most 1"),
        ("--sizes 1000", "from 2 to 200"),
        ("--capacity 5", "goes with a data file under --forecasts"),
        ("--only forecast --forecasts absent.csv", "absent.csv"),
        ("--only energy --homes market.toml", "needs the game energy or bilateral"),
        ("--only energy --homes homes.csv", "create no value"),
        ("--only bilateral --homes homes.csv", "create no value"),
    ],
)
def test_bad_input_is_refused(tmp_path, monkeypatch, capsys, arguments, message):
    monkeypatch.chdir(tmp_path)
    forecast_market.write_market(tmp_path, "core", "")
    write_homes(tmp_path, np.ones((6, 4)))
    assert main(["experiments", "--out", "out", *arguments.split()]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.slow
def test_incremental_tracks_real_wind_within_the_papers_figure(tmp_path):
    wind = shared_file("data/wind_elia.csv")
    summary = experiments(tmp_path, "--only", "forecast", "--forecasts", wind, "--capacity", 2262.1)
    assert summary["error, stacked", "incremental"] < 1.5
    assert summary["error, stacked", "online, α = 0.05"] > 4


@pytest.mark.slow
@pytest.mark.parametrize("real", [False, True])
def test_the_iteration_ends_as_far_away_as_the_nearest_core_point(real):
    """The paper measures from the first and the experiment from the second."""
    if real:
        tariffs = {"import_price": 0.28, "export_price": 0.06}
        recording = read_recording(shared_file("data/homes_ausgrid.csv"), "energy", tariffs)
    else:
        recording = synthetic_recording("energy", 10, 4, 0)
    opened = recording.first(10, 4).every(5).daylight().open("core", Tracking("online"))
    run, samples = settle(opened), [reading.sample for reading in opened.feed]
    to_nearest = to_end = 0
    for tick in np.linspace(0, len(samples), 12, dtype=int)[1:-1]:
        table = opened.game.table(samples[tick]) / run.values[tick]
        x, paid = run.proposals[tick] / run.values[tick], run.payoffs[tick] / run.values[tick]
        while np.ptp(x, axis=0).max() > 1e-4:
            x = core_iteration()(ring(10) @ x, x, table, 0)
        to_nearest += np.linalg.norm(paid - project(paid, table))
        to_end += np.linalg.norm(paid - x.mean(axis=0))
    assert to_end == pytest.approx(to_nearest, rel=0.01)
