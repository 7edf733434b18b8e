"""The rules of a sealed market, against answers that are found from everybody's rows."""

import tracemalloc
from contextlib import suppress
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fairtick.protocol.games import EnergyGame
from fairtick.protocol.rules import Rules
from fairtick.protocol.sample import Sample
from fairtick.protocol.sealed.figures import COARSE, Addends, are_alike, to_bytes
from fairtick.protocol.solutions.coalitions import subset_sums
from fairtick.protocol.solutions.one_tariff import outline_terms, plan_series, series_terms
from fairtick.protocol.solutions.shapley import shapley_value
from fairtick.protocol.splits import split_tick
from fairtick.protocol.splits.one_tariff import shares_by_kind
from fairtick.protocol.splits.sealed import Total
from tests.large_markets import EXPORT_PRICE, IMPORT_PRICE, metered_quantities_kwh, sample_of
from tests.protocol.splits import test_fourier
from tests.protocol.splits.exact_shapley import by_convolution, by_counting
from tests.support import shared_file

GAME = EnergyGame()
MARGIN = IMPORT_PRICE - EXPORT_PRICE
SOLUTIONS = ("shapley", "core", "pro_rata", "fixed_shares")
ROW = np.arange(1)

MARKETS = test_fourier.MARKETS | {
    "whole Wh": lambda rng, size: rng.integers(-3, 4, size) / 1000,
    "residue": lambda rng, size: np.r_[0.3 - 0.1 - 0.2, rng.choice([1e-17, 0.4], size - 1)],
    "mostly idle": lambda rng, size: rng.normal(size=size) * (rng.random(size) < 0.4),
    "heavy tails": lambda rng, size: rng.standard_cauchy(size),
    "balanced": lambda rng, size: (q := rng.normal(size=size)) - q.mean(),
}


def market(quantity_kwh, b=IMPORT_PRICE, s=EXPORT_PRICE):
    size = len(quantity_kwh)
    return sample_of(
        {"import_price": b, "export_price": s},
        quantity_kwh=quantity_kwh,
        bid=np.full(size, b),
        ask=np.full(size, s),
        share=np.arange(size) / (size * (size - 1) / 2),
    )


def sealed(solution, sample, **keys):
    rule = "one_tariff" if solution in ("shapley", "core") else solution
    rules = Rules("energy", solution, rule=rule, privacy="sealed", **keys)
    return split_tick(rules, GAME, sample, 0)


def peers(solution, sample):
    for player, name in enumerate(sample.players):
        row = {key: column[player : player + 1] for key, column in sample.columns.items()}
        yield sealed(solution, Sample((name,), row, sample.shared))


def public_shapley(sample):
    return split_tick(test_fourier.SHAPLEY, GAME, sample, 0).replay().payoffs


def cut(quantities, counts):
    amounts = np.multiply(quantities, counts)
    return np.clip(quantities / min(amounts[amounts > 0].sum(), -amounts[amounts < 0].sum()), -1, 1)


def figure_count(plan):
    return 2 * sum(terms * nodes for terms, nodes in plan.bands)


def synthetic_kwh(rng, size, sun):
    """Homes, of which three in five have panels. The market is about balanced at a `sun` of 1."""
    pv_kwh = sun * rng.uniform(0.4, 1.2, size) * (rng.random(size) < 0.6)
    return rng.lognormal(-1, 0.7, size) - pv_kwh


@pytest.mark.parametrize("name", MARKETS)
def test_shapley_payoffs_match_the_table(name):
    rng = np.random.default_rng(1)
    for size in (2, 3, 4, 5, 6, 8, 11, 16):
        quantity_kwh = MARKETS[name](rng, size)
        sample = market(quantity_kwh)
        total, payoffs = GAME.total(sample), sealed("shapley", sample).answer
        assert np.abs(payoffs - shapley_value(GAME.table(sample))).max() <= 5e-5 * total
        assert payoffs.sum() == pytest.approx(total, rel=1e-12, abs=0)
        assert payoffs.min() >= 0
        assert not payoffs[quantity_kwh == 0].any()
        assert len(set(zip(quantity_kwh, payoffs, strict=True))) == len(set(quantity_kwh))


@pytest.mark.parametrize(
    ("quantities", "counts"),
    [
        pytest.param([-1, 3.86e-5], [1, 99_999], id="a farm among homes"),
        pytest.param([-0.5, 2.9e-5], [2, 99_998], id="two farms"),
        pytest.param([-1, 1e-5], [1, 99_999], id="a farm that just meets demand"),
        pytest.param([-0.9958, 1, -2e-6], [1, 16, 2140], id="giants among dust"),
        pytest.param([-1, 1e-9], [99_999, 1], id="one tiny buyer"),
        pytest.param([-1, 0.6744, -1.5e-4], [1, 1112, 4], id="dawn"),
        pytest.param([-1, 2.122], [5, 679], id="a few sellers"),
        pytest.param([-0.4912, -0.5088, 0.4936], [1, 1, 17], id="nearly a lattice"),
        pytest.param([-1, 1], [300, 301], id="nearly balanced"),
        pytest.param([-1, 1, 1e-17], [1, 1, 5000], id="residue"),
        pytest.param([-1, 0.7, 0], [2, 3, 5000], id="mostly idle"),
    ],
)
def test_the_hardest_markets_are_within_the_promise_and_the_audit_is_closer(quantities, counts):
    quantities, counts = cut(np.array(quantities), counts), np.array(counts)
    truth = by_counting(quantities, counts)
    assert np.abs(shares_by_kind(quantities, counts) - truth).max() <= 1e-4
    assert np.abs(shares_by_kind(quantities, counts, refinement=2) - truth).max() <= 3e-5


@pytest.mark.parametrize("sun", [0.4, 0.97, 2.5])
def test_among_ten_thousand_homes_the_error_is_small_beside_each_ones_own_figures(sun):
    units = np.round(4 * synthetic_kwh(np.random.default_rng(2), 10_000, sun))
    split = sealed("shapley", market(units))
    kinds, kind, counts = np.unique(units, return_inverse=True, return_counts=True)
    truth = MARGIN * by_convolution(kinds, counts)[kind]
    errors, most = np.abs(split.answer - truth), MARGIN * np.abs(units)
    assert (errors <= 2e-3 * most).all()
    assert (errors <= 1e-2 * truth)[truth > 0.1 * most].all()
    assert len(split.totals) == 4
    assert len(split.totals[2].figures) <= 512


def test_real_homes_match_the_public_series():
    for quantity_kwh in metered_quantities_kwh(shared_file("data/homes_ausgrid.csv"))[16:38:12]:
        split = sealed("shapley", sample := market(quantity_kwh))
        assert split.total > 0
        assert np.abs(split.answer - public_shapley(sample)).max() <= 2e-5 * split.total


@pytest.mark.parametrize("size", [12, 300])
def test_the_audit_passes_the_peers_payoffs_and_sees_a_small_transfer(size):
    sample = market(synthetic_kwh(np.random.default_rng(3), size, 1.0))
    split = sealed("shapley", sample)
    due, moved = split.replay(), split.answer.copy()
    moved[:2] += np.array([2e-4, -2e-4]) * split.total
    assert not list(split.problems(split.answer, due, 0.0))
    assert list(split.problems(moved, due, 0.0))
    explained = sealed("core", sample).start(moved)[0]
    assert_allclose(explained, due.payoffs, rtol=0, atol=5e-5 * split.total)


def test_memory_does_not_grow_with_members_times_figures():
    split = sealed("shapley", market(synthetic_kwh(np.random.default_rng(4), 5_000, 1.0)))
    tracemalloc.start()
    assert split.answer.any()
    assert split.central().any()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5_000 * len(split.totals[2].data) / 4


@pytest.mark.parametrize("sun", [0.4, 1.0, 2.5])
def test_an_ordinary_series_is_short_and_does_not_grow_with_the_market(sun):
    rng, counts = np.random.default_rng(5), {}
    for size in (10, 1_000, 10_000, 100_000):
        quantities = cut(np.r_[-0.3, synthetic_kwh(rng, size - 1, sun)], 1)
        counts[size] = figure_count(plan_series(outline_terms(quantities).sum(axis=0)))
    assert counts[10] <= 3_500
    assert counts[100_000] <= counts[10_000] <= min(counts[1_000], 512)


def test_no_outline_plans_more_than_the_limit():
    counts = [
        figure_count(plan_series(np.array([traders, demand, 1, squares, squares * part])))
        for traders, demand, squares, part in product(
            (2, 1e3, 1e18), (1, 4, 1e18), (1e-30, 1, 1e18), np.r_[1e-8, np.linspace(0.01, 1, 100)]
        )
    ]
    assert 16_000 < max(counts) <= 16_384


def test_the_plan_is_the_same_to_the_last_bit_on_every_machine():
    totals = sealed("shapley", market([(7 * i % 23 - 5) / 10 for i in range(200)])).totals
    assert plan_series(totals[1].figures) == (
        191.0,
        9.137404580152673,
        0.19634795188903809,
        3.9377299665789787,
        ((32, 9), (32, 7), (3, 7)),
    )


def test_a_last_digit_makes_no_jump_in_a_members_terms():
    plan = plan_series(outline_terms(np.array([1.0, -1.0] + [1e-3, -1e-3] * 50)).sum(axis=0))
    # Each of these puts the longest wave's e at −1, where the logarithm has its cut.
    addends = [
        Addends(series_terms(np.array([plan.reach * (1 + error)]), plan), COARSE)
        for error in (-1e-15, 1e-15)
    ]
    assert are_alike(*(to_bytes(one.added(), one.size) for one in addends), COARSE)


@pytest.mark.parametrize("name", MARKETS)
def test_no_coalition_gains_by_leaving_the_core_point(name):
    rng = np.random.default_rng(6)
    for size in (2, 3, 6, 11):
        split = sealed("core", sample := market(MARKETS[name](rng, size)))
        assert (GAME.table(sample) - subset_sums(split.answer)).max() <= 1e-11 * split.total
        assert split.answer.sum() == pytest.approx(split.total, rel=1e-11, abs=0)
        assert len(split.totals) == 1


def test_the_core_halves_the_margin_in_a_balance_and_the_audit_refuses_an_unstable_point():
    assert_allclose(sealed("core", market([0.1, 0.2, -0.3])).answer / MARGIN, [0.05, 0.1, 0.15])
    split = sealed("core", market([1, 1, -1]))
    assert not list(split.problems(split.answer, split.replay(), 1e-12))
    assert list(split.problems(np.full(3, MARGIN / 3), split.replay(), 1e-12))


@pytest.mark.parametrize("local_price", ["mid", "supply_demand", 0.5])
@pytest.mark.parametrize("solution", ["pro_rata", "fixed_shares"])
def test_an_allotment_pays_what_a_public_market_does(solution, local_price):
    rng = np.random.default_rng(7)
    rules = Rules("energy", solution, rule=solution, local_price=local_price)
    for make in (*MARKETS.values(), lambda rng, size: rng.random(size)):
        sample = market(make(rng, 9))
        public = split_tick(rules, GAME, sample, 0).replay().payoffs
        split = sealed(solution, sample, local_price=local_price)
        assert np.abs(split.answer - public).max() <= 1e-12 * np.abs(public).sum()


@pytest.mark.parametrize("solution", ["shapley", "core"])
@pytest.mark.parametrize(
    "sample", [market([1, 2, 0]), market([-1, -2]), market([0, 0]), market([1, -1], 0.1, 0.2)]
)
def test_nobody_is_paid_where_nothing_is_traded(solution, sample):
    assert_array_equal(sealed(solution, sample).answer, np.zeros(len(sample.players)))


@pytest.mark.parametrize("solution", SOLUTIONS)
@pytest.mark.parametrize("size", [7, 90])
def test_peers_with_one_row_each_find_what_the_whole_sample_gives(solution, size):
    sample = market(np.r_[0, -0.3, synthetic_kwh(np.random.default_rng(8), size - 2, 0.7)])
    whole, splits, totals = sealed(solution, sample), list(peers(solution, sample)), []
    while first := splits[0].terms(ROW, totals):
        added = sum(split.terms(ROW, totals).added() for split in splits)
        totals.append(Total.of(to_bytes(added, first.size), first.grain))
    assert [total.data for total in totals] == [total.data for total in whole.totals]
    assert whole.answer.any()
    assert_array_equal([split.payoffs(ROW, totals)[0] for split in splits], whole.answer)


@pytest.mark.parametrize("solution", SOLUTIONS)
def test_a_liars_totals_give_a_finite_payoff_or_a_plain_error(solution):
    rng, sample, paid = np.random.default_rng(9), market([0.4, -0.7, 0.5]), 0
    splits = list(peers(solution, sample))
    for trial in range(150):
        split, totals, payoffs = splits[trial % 3], [], np.zeros(0)
        with suppress(ValueError, ArithmeticError):
            while addends := split.terms(ROW, totals):
                (_, count), (width, bits, _) = addends.figures.shape, addends.grain
                assert count <= 16_384
                signs = rng.choice([-1, 0, 1, 1], count) if rng.random() < 0.3 else 1
                lie = signs * 2 ** rng.uniform(-bits, 8 * width - bits - 1, (1, count))
                data = to_bytes(Addends(lie, addends.grain).added(), addends.size)
                totals.append(Total.of(data, addends.grain))
            payoffs = split.payoffs(ROW, totals)
        assert np.isfinite(payoffs).all()
        paid += len(payoffs)
    assert paid > 50
