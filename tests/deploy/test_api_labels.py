"""`run_market` with pandas' tables, whose labels say which figure is whose."""

import numpy as np
import pandas as pd
import pytest

from fairtick.deploy import run_market
from fairtick.protocol import InputError

TIMES = pd.date_range("2025-06-13 12:00", periods=2, freq="15min", tz="Europe/Berlin")
NAMES = ["ann", "bob", "cy"]
HOMES = {
    "load_kwh": pd.DataFrame([[2.0, 0.0, 1.0], [1.0, 1.5, 0.0]], TIMES, NAMES),
    "pv_kwh": pd.DataFrame([[0.0, 2.0, 0.0], [0.0, 0.0, 4.0]], TIMES, NAMES),
    "bid": pd.Series([0.3, 0.25, 0.2], NAMES),
    "import_price": pd.Series([0.3, 0.4], TIMES),
    "export_price": 0.1,
}


def payoffs(data, **arguments):
    return run_market("energy", data, solution="shapley", **arguments).payoffs


@pytest.fixture(scope="module")
def due():
    by_position = payoffs({key: np.asarray(array) for key, array in HOMES.items()})
    # Bob sells 2 kWh to Ann at a margin of 0.2, or 1 kWh to Cy at 0.1.
    assert by_position[0] == pytest.approx([0.5 / 3, 0.65 / 3, 0.05 / 3])
    return by_position


@pytest.mark.parametrize(
    "changed",
    [
        {"pv_kwh": HOMES["pv_kwh"][["cy", "ann", "bob"]]},
        {"pv_kwh": HOMES["pv_kwh"].iloc[::-1, ::-1]},
        {"pv_kwh": HOMES["pv_kwh"].iloc[::-1].tz_convert("UTC")},
        {"bid": HOMES["bid"].iloc[::-1]},
        {"import_price": HOMES["import_price"].iloc[::-1]},
    ],
)
def test_the_same_labels_in_another_order_are_aligned(changed, due):
    data = changed | {key: array for key, array in HOMES.items() if key not in changed}
    assert payoffs(data) == pytest.approx(due)


def test_members_and_times_set_the_order(due):
    backwards = {key: one.iloc[::-1] for key, one in HOMES.items() if key != "export_price"}
    found = payoffs(HOMES | backwards, members=NAMES[::-1], times=TIMES)
    assert found == pytest.approx(due[:, ::-1])


def test_other_labels_go_by_position(due):
    pv = HOMES["pv_kwh"].set_axis(["z", "y", "x"], axis=1).reset_index(drop=True)
    assert payoffs(HOMES | {"pv_kwh": pv}, members=["p", "q", "r"]) == pytest.approx(due)


@pytest.mark.parametrize(
    ("changed", "cause"),
    [
        ({"pv_kwh": -HOMES["pv_kwh"]}, "the pv of '1' is negative throughout"),
        ({"load_kwh": HOMES["load_kwh"].replace(1.5, -999)}, "the load of '1' is -999"),
    ],
)
def test_figures_that_a_file_would_be_refused_for(changed, cause):
    with pytest.raises(InputError, match=cause):
        payoffs(HOMES | changed)
