import re

import numpy as np
import pytest

from fairtick.coordinator.audit import central_payoffs
from fairtick.coordinator.billing import explain
from fairtick.coordinator.billing.explain_tick import explain_tick
from fairtick.coordinator.billing.period import Period
from fairtick.coordinator.billing.reasons import reason_for
from fairtick.protocol.games import load_game
from fairtick.protocol.rules import Rules, Tracking
from fairtick.protocol.sample import Sample
from tests.coordinator.billing.ledgers import HOSTILE_NAMES, Books, command, market, table

# The glove game: its Shapley value is (4, 1, 1), and its core the one point (6, 0, 0).
GLOVES = table(("left", "r1", "r2"), [0, 0, 0, 6, 0, 6, 0, 6])
RIDES = "fairtick.protocol.games.examples:SharedRides"


def told(books, member, tick=None):
    if tick is None:
        sentences = explain.explain_period(Period(books), lambda: books.game, member)
    else:
        sentences = explain_tick(books, books.game, member, tick)
    return " ".join(filter(None, sentences))


def random_sample(rules, random, size):
    names = tuple(f"m{i}" for i in range(size))
    if rules.game == "table":
        return table(names, [0, *random.uniform(0, 9, 2**size - 1)])
    if rules.game == "forecast":
        return Sample(names, {"forecast": random.random(size)}, {"observed": 0.5, "reward": 10})
    if rules.game == RIDES:
        return Sample(names, {"distance_km": random.uniform(1, 20, size)})
    quantities = dict(zip(names, random.normal(0, 9, size), strict=True))
    return market(quantities, random.uniform(0.2, 0.3, size), random.uniform(0.1, 0.2, size))


BARGAINING = [
    (Rules("energy", "core"), 6),
    (Rules("forecast", "core"), 5),
    (Rules("table", "core"), 4),
    (Rules("table", "core", "cost"), 4),
    (Rules(RIDES, "core", "cost"), 6),
    (Rules("bilateral", "core", rule="pairs"), 7),
    (Rules("bilateral", "core", rule="pairs"), 24),
]
OTHERS = [
    (Rules("energy", "core"), 1),
    (Rules("energy", "core", rule="fourier"), 22),
    (Rules("energy", "shapley", rule="fourier"), 22),
    (Rules("bilateral", "shapley"), 4),
    (Rules(RIDES, "shapley", "cost"), 3),
]


def test_a_tick_names_the_shapley_share_and_the_claim_that_moved_it():
    with Books(Rules("table", "core")) as books:
        books.settle(GLOVES)
        text = told(books, "r1", 0)
    assert "Its Shapley share is 1.00" in text
    assert "By itself it would make 0.00, and without it the others would make 6.00." in text
    assert (
        "By itself, the group of left and r2 would make 6.00, but Shapley shares give it 5.00. "
        "Its claim lowered r1's share by 1.00."
    ) in text
    assert text.endswith("That makes 0.00.")


def test_a_period_adds_up_as_it_is_read():
    with Books(Rules("table", "core")) as books:
        for _ in range(3):
            books.settle(GLOVES)
        text = told(books, "r1")
    assert "Its Shapley share comes to 3.00" in text
    assert "On balance this lowered its share by 3.00." in text
    assert "the group of left and r2 counted in 3 ticks, and lowered it by 3.00." in text
    assert "other claims" not in text


@pytest.mark.parametrize(("rules", "size"), BARGAINING)
def test_the_claims_account_for_the_whole_move(rules, size):
    game, random = load_game(rules), np.random.default_rng(size)
    for tick in range(8):
        sample = random_sample(rules, random, size)
        due = central_payoffs(rules, game, sample)
        reason = reason_for(rules, game, sample, tick, tick % size)
        assert reason.start + sum(pull.effect for pull in reason.pulls) == pytest.approx(
            due[tick % size], abs=1e-6
        )
        for pull in reason.pulls:
            group = np.array([sample.players.index(name) for name in pull.group])
            assert pull.alone == pytest.approx(game.value(sample, group))
            assert due[group].sum() == pytest.approx(
                pull.alone - rules.sign * reason.epsilon, abs=1e-6
            )
            assert (rules.sign * pull.effect > 0) == (tick % size in group)


@pytest.mark.parametrize(("rules", "size"), BARGAINING + OTHERS)
def test_every_game_and_rule_is_explained_and_a_right_ledger_raises_no_alarm(rules, size):
    random = np.random.default_rng(1)
    with Books(rules) as books:
        for _ in range(3):
            books.settle(random_sample(rules, random, size))
        bill = books.bills()[0][0]
        whole, one = told(books, "m0"), told(books, "m0", 1)
        paid = books.revisions(1)[0].payoffs["m0"]
    noun = "share of the cost" if rules.kind == "cost" else "payoff"
    assert f"m0's {noun} is {bill['payoff'].replace('-', '−')}." in whole
    said = re.search(rf"m0's {noun} is (−?\d+\.\d+)", one)[1]
    assert float(said.replace("−", "-")) == pytest.approx(paid, abs=0.005)
    assert "audit" not in whole + one


@pytest.mark.parametrize(
    ("method", "status", "in_the_tick", "in_the_period"),
    [
        (
            "online",
            "final",
            "is 1.50 below 6.00",
            "only follows that figure, and lowered it by 1.50",
        ),
        ("exact", "provisional", "passed without r2", "provisional have lowered it by 1.50"),
        ("exact", "final", "run `fairtick audit`", "run `fairtick audit`"),
    ],
)
def test_a_payoff_off_the_exact_one_is_put_down_to_its_cause(
    method, status, in_the_tick, in_the_period
):
    with Books(Rules("table", "core", tracking=Tracking(method))) as books:
        books.settle(GLOVES, payoffs=[4.5, 1, 0.5], status=status, missing=("r2",))
        assert in_the_tick in told(books, "left", 0)
        assert in_the_period in told(books, "left")


def test_a_sampled_share_comes_with_its_standard_error():
    rules = Rules("forecast", "shapley", rule="sampled", evaluations=500)
    with Books(rules) as books:
        sample = random_sample(rules, np.random.default_rng(0), 21)
        books.settle(sample, standard_errors={"m0": 0.012})
        assert "standard error of 0.012" in told(books, "m0", 0)
        assert "estimated by sampling" in told(books, "m0")


def test_a_tick_that_paid_nothing_says_why():
    with Books() as books:
        books.settle(market({"a": 1, "b": 2}))
        books.settle(market({"a": 1, "b": -2}), ("a", "b", "c"))
        books.skip(("a", "b", "c"), "the meters were reset")
        books.publish(market({"a": 1, "b": -2}))
        assert "nothing to share" in told(books, "a", 0)
        assert "not a member then" in told(books, "c", 0)
        assert "no data for c" in told(books, "c", 1)
        assert "skipped (the meters were reset)" in told(books, "a", 2)
        assert "not been settled yet" in told(books, "a", 3)


def test_a_long_period_is_explained_from_its_largest_ticks_and_says_so(monkeypatch):
    monkeypatch.setattr(explain, "PATIENCE_S", -1)
    with Books(Rules("table", "core")) as books:
        books.settle(GLOVES)
        books.settle(table(GLOVES.players, 3 * GLOVES.table))
        text = told(books, "left")
    assert "the 1 tick with most at stake, 75.0% of the whole, in which it got 18.00" in text
    assert "Its Shapley share comes to 12.00" in text


def test_the_command_keeps_names_printable_and_refuses_what_is_not_there(tmp_path):
    with Books(Rules("table", "core"), tmp_path) as books:
        books.settle(table(("Left", HOSTILE_NAMES[-1], "r2"), GLOVES.table))
    text = command("explain", tmp_path, "left", "--tick", 0)[1]
    assert "evil\\u202e\\x1b[2J\\rname" in text
    for arguments, cause in (
        (["Lift"], "did you mean 'Left'?"),
        (["Left", "--tick", 1], "the ledger has 0 to 0"),
    ):
        status, out, errors = command("explain", tmp_path, *arguments)
        assert (status, out) == (2, "")
        assert cause in errors
