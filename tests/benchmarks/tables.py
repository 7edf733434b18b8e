"""`solve` beside coopgame-py, a Rust library, on the same tables.

Each side starts from the table in its own form: a numpy array for us, a `Game` built beforehand
for them. Our time includes checking the table. Each timing is of a few calls in a row, as in a
market that solves tick after tick.
"""

from functools import partial
from timeit import timeit

import numpy as np

from fairtick.protocol import EnergyGame, ForecastGame, solve
from fairtick.protocol.solutions.coalitions import subset_sums
from tests.benchmarks.rows import Row, best_times_s, duration_text
from tests.protocol.synthetic_games import forecasts, priced_homes


def measure() -> list[Row]:
    import coopgame

    shapley_rows, core_rows = [], []
    for size in (16, 20):
        rng = np.random.default_rng(size)
        tables = {
            "energy": EnergyGame().table(priced_homes(rng, size)),
            "forecast": ForecastGame().table(forecasts(rng.random(size), 0.5)),
        }
        games = {name: coopgame.Game(table[1:].tolist()) for name, table in tables.items()}

        ours, theirs = partial(solve, tables["energy"]), partial(coopgame.shapley, games["energy"])
        np.testing.assert_allclose(ours().payoffs, theirs(), rtol=0, atol=1e-9)
        work = f"Shapley value from a table, {size} players"
        shapley_rows.append(_row(work, "shapley", ours, theirs, calls=10))

        for name, table in tables.items():
            ours = partial(solve, table, "core")
            theirs = partial(coopgame.least_core, games[name], "preimputation")
            _check_core(table, ours(), theirs())
            work = f"A core point from a table, {size} players, synthetic {name} game"
            core_rows.append(_row(work, "least_core", ours, theirs, calls=1))
    return shapley_rows + core_rows


def _check_core(table, ours, theirs):
    """The points differ, as theirs is any in the least core; ε and stability must not."""
    epsilon = theirs["epsilon"]
    np.testing.assert_allclose(ours.least_core.epsilon, epsilon, rtol=0, atol=1e-7)
    worst_excess = (table - subset_sums(ours.payoffs)).max()
    np.testing.assert_allclose(worst_excess, max(epsilon, 0), rtol=0, atol=1e-7)


def _row(work, function, ours, theirs, *, calls):
    batches = (partial(timeit, side, number=calls) for side in (ours, theirs))
    ours_s, theirs_s = (batch_s / calls for batch_s in best_times_s(*batches))
    beside = f"coopgame-py 0.3.0 `{function}`"
    return Row(work, beside, duration_text(ours_s), duration_text(theirs_s), theirs_s / ours_s)
