"""A small forecasting market, as arrays and as files for real processes."""

import numpy as np

from fairtick.coordinator.ledger.reader import Ledger
from fairtick.deploy.synthetic import forecasts
from tests.peer.matrix_form import forecast_tables

NAMES = ("a", "b", "c", "d")
TIMES, OBSERVED, FORECAST = forecasts(len(NAMES), days=0.125, seed=3)
DATA = {"forecast": FORECAST, "observed": OBSERVED}
TABLES = forecast_tables(FORECAST, OBSERVED)


def write_market(folder, solution, settings):
    rows = zip(TIMES, OBSERVED, *FORECAST.T, strict=True)
    lines = [",".join(map(str, row)) for row in [("time", "observed", *NAMES), *rows]]
    (folder / "wind.csv").write_text("\n".join(lines))
    # A neighbour that is slow on a busy machine must not be taken for a silent one.
    (folder / "market.toml").write_text(
        f'[market]\ngame = "forecast"\nsolution = "{solution}"\ndata = "wind.csv"\n'
        f"[timing]\nsilence_s = 20\n{settings}"
    )
    return folder / "market.toml"


def proposals_in(directory):
    with Ledger.open(directory) as ledger:
        reports = [ledger.reports(settlement) for settlement in ledger.settlements()]
    return np.array([[tick[name].payoffs for name in NAMES] for tick in reports])
