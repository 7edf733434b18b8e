from decimal import ROUND_HALF_UP, Decimal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fairtick.coordinator.billing.rounding import round_table

CENT = Decimal("0.01")
SUMS = {"bc": ("b", "c"), "ad": ("a", "d"), "all": ("a", "b", "c", "d")}

# In hundredths of a cent, so that the exact answer is known, and ties are common.
figures = st.one_of(st.integers(-(10**8), 10**8), st.integers(-8, 8).map(lambda n: 25 * n))


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.lists(st.tuples(figures, figures, figures, figures), min_size=1, max_size=12))
def test_every_sum_holds_and_no_figure_is_a_cent_out(rows):
    exact = {name: [Decimal(row[i]) / 10_000 for row in rows] for i, name in enumerate("abcd")}
    exact["b"][0] -= sum(exact["b"])
    parts = {name: np.array(column, float) for name, column in exact.items()}

    table = round_table(parts, SUMS, totalled="a", balanced="b")

    assert sum(table["a"]) == sum(exact["a"]).quantize(CENT, ROUND_HALF_UP)
    assert sum(table["b"]) == 0
    for row in range(len(rows)):
        for name, terms in (SUMS | {name: (name,) for name in parts}).items():
            assert table[name][row] == sum(table[term][row] for term in terms)
            assert abs(table[name][row] - sum(exact[term][row] for term in terms)) < CENT


def test_the_sums_hold_in_a_table_too_long_for_the_integer_solver():
    parts = dict(
        zip("abcd", np.random.default_rng(0).integers(-8, 8, (4, 5_001)) / 400, strict=True)
    )
    parts["b"][0] -= parts["b"].sum()
    table = round_table(parts, SUMS, totalled="a", balanced="b")
    assert abs(float(sum(table["a"])) - parts["a"].sum()) < 0.0051 and sum(table["b"]) == 0
    for name, terms in SUMS.items():
        assert table[name] == list(map(sum, zip(*(table[term] for term in terms), strict=True)))
        assert np.abs(np.array(table[name], float) - sum(map(parts.get, terms))).max() < 0.0099


@pytest.mark.parametrize(
    ("exact", "rounded"),
    [
        ([1 / 3] * 3, ["0.34", "0.33", "0.33"]),
        ([0.002, 0.004, 0.003], ["0.00", "0.01", "0.00"]),
        ([1.005], ["1.01"]),
        ([-1.005], ["-1.01"]),
        ([-1e-13, 0.1 + 0.2], ["0.00", "0.30"]),
        ([2.0**70, 0.126], ["1180591620717411303424.00", "0.13"]),
    ],
)
def test_spare_cents_go_to_the_largest_remainders_and_then_to_the_first(exact, rounded):
    assert list(map(str, round_table({"a": np.array(exact)}, {}, "a")["a"])) == rounded
