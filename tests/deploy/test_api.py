import re
import subprocess
import sys
from datetime import timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fairtick.coordinator.ledger.reader import Ledger
from fairtick.deploy import run_market
from fairtick.deploy.cli import main
from fairtick.deploy.synthetic import homes
from fairtick.protocol import EnergyGame, Game, GameError, InputError, solve
from tests.support import ROOT

NAN = np.nan
TARIFFS = {"import_price": 0.3, "export_price": 0.1}
HOMES = {"load_kwh": [[2, 0, 1], [1, 1, 0]], "pv_kwh": [[0, 1, 0], [0, 0, 4]], **TARIFFS}
WIND = {"forecast": [[0.4, 0.7]], "observed": [0.5]}


class Runway(Game):
    columns = ("length_m",)
    shared_columns = ("price",)
    kind = "cost"

    def __init__(self, markup=1.0):
        self.markup = markup

    def value(self, sample, coalition):
        return self.markup * sample.shared["price"] * sample.columns["length_m"][coalition].max()


def test_an_energy_market_gives_arrays_by_tick_and_member():
    run = run_market("energy", HOMES, solution="core", members=["ann", "bob", "cy"])
    assert run.members == ("ann", "bob", "cy")
    assert run.statuses.tolist() == ["final", "final"]
    assert_allclose(run.values, [0.2, 0.4])
    assert_allclose(run.payoffs, [[0, 0.2, 0], [0.1, 0.1, 0.2]], atol=1e-12)
    assert_allclose(run.proposals, run.payoffs[:, None].repeat(3, axis=1), atol=1e-12)
    assert_allclose(run.facts["traded_kwh"], [1, 2])


def test_own_prices_come_before_the_tariffs():
    data = {"quantity_kwh": [[1, 1, -2]], "bid": [0.2, NAN, NAN], **TARIFFS}
    assert_allclose(run_market("energy", data, solution="shapley").payoffs, [[0.05, 0.1, 0.15]])


def test_a_bilateral_market_takes_preferences():
    data = {"quantity_kwh": [[1, 1, -1]], **TARIFFS}
    run = run_market("bilateral", data, solution="core", preferences=[("1", "2", 2)])
    assert_allclose(run.payoffs, [[0, 0.25, 0.25]], atol=1e-12)


def test_forecasts_are_divided_by_the_capacity_and_paid_the_reward():
    data = {"forecast": [[40, 70]], "observed": 50, "capacity": 100, "reward": [10]}
    assert_allclose(run_market("forecast", data, solution="shapley").payoffs, [[5.25, 4.25]])


@pytest.mark.parametrize("wrap", [np.array, np.ma.masked_invalid])
def test_a_member_with_no_value_sits_out_and_a_tick_with_no_observation_is_skipped(wrap):
    data = {"forecast": wrap([[0.4, NAN], [0.4, 0.7], [NAN, NAN]]), "observed": [0.5, None, 0.5]}
    run = run_market("forecast", data, solution="shapley")
    assert run.statuses.tolist() == ["final", "skipped", "skipped"]
    assert run.played.tolist() == [[True, False], [False, False], [False, False]]
    assert_allclose(run.payoffs, [[0.9, 0], [0, 0], [0, 0]])


def test_a_table_of_costs_may_leave_a_member_out():
    costs = [[0, 4, 5, 7, 6, 8, 9, 10], [0, 4, NAN, NAN, 6, 8, NAN, NAN]]
    run = run_market("table", {"cost": costs}, solution="core")
    assert_allclose(run.payoffs, [solve(costs[0], "core", "cost").payoffs, [3, 0, 5]])
    assert_allclose(run.proposals[1, 0], [3, 0, 5])


@pytest.mark.parametrize(("game", "options"), [(Runway, {"markup": 2}), (Runway(2), None)])
def test_a_game_of_ones_own_is_a_class_or_an_instance(game, options):
    data = {"length_m": [[3, 5, 9]], "price": 0.5}
    assert_allclose(
        run_market(game, data, solution="shapley", options=options).payoffs, [[1, 2, 6]]
    )


def test_a_game_that_raises_names_its_class_and_tick():
    class Broken(Game):
        columns = ("x",)

        def value(self, sample, coalition):
            return 1 / int(sample.columns["x"][0])

    with pytest.raises(GameError, match=r"tick 1 .*Broken.value raised ZeroDivisionError"):
        run_market(Broken, {"x": [[1, 1], [0, 1]]}, solution="shapley")


def test_a_large_market_gets_the_rule_and_graph_that_a_file_would():
    quantity_kwh = np.tile([1.0, -1.0], (1, 12))
    run = run_market("energy", {"quantity_kwh": quantity_kwh, **TARIFFS}, solution="shapley")
    assert run.rules.rule == "fourier"
    assert_allclose(run.payoffs, 0.1, rtol=1e-3)
    assert np.isnan(run.proposals).all()


def test_arrays_and_a_data_file_give_the_same_ledger(tmp_path):
    times, load, pv = homes(4, minutes=120)
    rows = (
        f"{time.isoformat()},{home},{load[tick, home]},{pv[tick, home]}"
        for tick, time in enumerate(times)
        for home in range(4)
    )
    (tmp_path / "homes.csv").write_text("time,member,load_kwh,pv_kwh\n" + "\n".join(rows))
    (tmp_path / "market.toml").write_text(
        '[market]\ngame = "energy"\nsolution = "core"\ndata = "homes.csv"\n'
        "import_price = 0.3\nexport_price = 0.1"
    )
    data = {"load_kwh": load, "pv_kwh": pv, **TARIFFS}
    run = run_market("energy", data, solution="core", times=times, out=tmp_path / "arrays")
    assert main(["simulate", str(tmp_path / "market.toml"), "--out", str(tmp_path / "file")]) == 0
    assert main(["audit", str(tmp_path / "arrays")]) == 0
    assert run.values.max() > 0
    for folder in ("arrays", "file"):
        with Ledger.open(tmp_path / folder) as ledger:
            settled = list(ledger.settlements())
        assert [tick.time for tick in settled] == times
        assert_allclose([list(tick.payoffs.values()) for tick in settled], run.payoffs, atol=1e-12)
    with pytest.raises(InputError, match="already holds a ledger"):
        run_market("energy", data, solution="core", times=times, out=tmp_path / "arrays")


def test_times_may_be_numpys_or_text():
    expected = np.array(["2025-03-01T12:00", "2025-03-01T13:00"], "datetime64[ns]")
    for times in (expected, ["2025-03-01 12:00", "2025-03-01T14:00+01:00"]):
        assert (run_market("energy", HOMES, solution="core", times=times).times == expected).all()


def test_the_seed_decides_the_faults():
    def payoffs(seed):
        data = {name: np.tile(HOMES[name], (5, 1)) for name in ("load_kwh", "pv_kwh")} | TARIFFS
        faults = {"links": {"drop": 0.6}}
        return run_market(
            "energy", data, solution="core", method="online", faults=faults, seed=seed
        ).payoffs

    assert np.array_equal(payoffs(1), payoffs(np.int64(1)), equal_nan=True)
    assert not np.array_equal(payoffs(1), payoffs(2), equal_nan=True)


def test_ticks_that_a_run_never_reached_have_no_figures():
    faults = {"crash": {"node": "coordinator", "at_tick": 1, "for_s": "forever"}}
    run = run_market("energy", HOMES, solution="core", faults=faults)
    assert run.statuses.tolist() == ["final", "unsettled"]
    assert np.isnan(run.payoffs[1]).all()


async def test_it_runs_inside_an_event_loop():
    assert_allclose(run_market("forecast", WIND, solution="shapley").values, 0.95)


def test_importing_the_package_loads_no_coordinator():
    code = "import sys, fairtick.deploy; print([m for m in sys.modules if 'coordinator' in m])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


@pytest.mark.parametrize(
    ("game", "data", "message"),
    [
        ("enrgy", HOMES, "did you mean 'energy'"),
        (EnergyGame(), HOMES, 'by its name, "energy"'),
        (dict, HOMES, "must be a name or a fairtick.protocol.Game"),
        (Game, HOMES, "cannot be made: TypeError"),
        ("energy", np.ones((2, 2)), "a dict of arrays"),
        ("energy", HOMES | {"pv": 0}, "no use for 'pv'"),
        ("energy", {"load_kwh": [[1]], "pv_kwh": 0}, "also needs import_price, export_price"),
        ("energy", HOMES | {"pv_kwh": np.ones((3, 2))}, r'"pv_kwh"\] has the shape \(3, 2\)'),
        ("energy", HOMES | {"import_price": [1, 2, 3]}, "each of 2 ticks"),
        ("energy", HOMES | {"import_price": 0.05}, "swapped"),
        ("energy", HOMES | {"pv_kwh": [[0, 1, 0], [0, np.inf, 0]]}, r"\[1, 1\] is inf"),
        ("energy", HOMES | {"pv_kwh": [["1", "2", "3"]] * 2}, "array of numbers"),
        ("energy", HOMES | {"pv_kwh": [[1, 2, 3], [1]]}, "array of numbers"),
        ("forecast", WIND | {"forecast": [0.4, 0.7]}, "a row for each tick"),
        ("forecast", WIND | {"forecast": np.ones((0, 2))}, "a row for each tick"),
        ("forecast", WIND | {"forecast": [[0.4, 700]]}, r"\[0, 1\] is 700; .*capacity"),
        ("forecast", WIND | {"capacity": 0}, "above 0"),
        ("forecast", WIND | {"reward": -1}, "at least 0"),
        ("table", {"value": [[0, 1, 2]]}, "has 3 columns"),
        ("table", {"value": [[1, 1, 2, 4]]}, "the empty coalition"),
        ("table", {"value": [[0, 1, 2, NAN]]}, r"row 0 has NaN for 0\+1"),
        (Runway, {"length_m": np.ones((1, 21)), "price": 1}, "limits it to 20 members"),
    ],
)
def test_bad_data_is_refused(game, data, message):
    with pytest.raises(InputError, match=message):
        run_market(game, data, solution="core")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"solution": "cor"}, r"^\[market\] solution .* did you mean 'core'"),
        ({"members": ["a", "b"]}, "members has 2 names, and the data is for 3"),
        ({"members": ["a", "b", "a"]}, "names 'a' twice"),
        ({"method": "incremental"}, "the Shapley value only"),
        ({"method": "online", "alpha": np.float64(1.5)}, "alpha must be at most 1"),
        ({"method": "online", "alpha": NAN}, "alpha must be a number"),
        ({"method": "online", "gamma": 0.5}, "needs alpha"),
        ({"rounds": 0}, "rounds must be at least 1"),
        ({"edges": [("0", "1")]}, r"its parts are \{0, 1\} and \{2\}"),
        ({"timing": {"pace": 1}}, "did you mean 'pace_s'"),
        ({"options": {"x": 1}}, "takes no options"),
        ({"options": {"x": object()}}, "x may hold text"),
        ({"preferences": [("0", "1", 1.1)]}, "bilateral markets only"),
        ({"faults": {"crash": {"node": "7", "at_tick": 0}}}, "^faults: .*'7' is no member"),
        ({"seed": 0.5}, "whole number"),
        ({"times": ["2025-01-01"]}, "times has 1 entries"),
        ({"times": ["2025-01-02", "2025-01-01"]}, "not after the one before"),
        ({"times": [timedelta(0), timedelta(1)]}, "not a date and time"),
    ],
)
def test_bad_arguments_are_refused_before_the_folder_is_made(tmp_path, arguments, message):
    with pytest.raises(InputError, match=message):
        run_market("energy", HOMES, **{"solution": "core"} | arguments, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_the_manuals_examples_print_what_it_says(capsys):
    page = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    examples = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    assert len(examples) >= 4
    notebook = {"__name__": "notebook"}
    for example in examples:
        exec(example, notebook)
        assert capsys.readouterr().out.splitlines() == re.findall(r"  # → (.*)", example)
