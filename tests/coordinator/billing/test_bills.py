import math
from collections import Counter
from datetime import UTC, date, datetime
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fairtick.coordinator.ledger.records import Tick
from fairtick.protocol.errors import InputError, RunError
from fairtick.protocol.rules import Rules
from fairtick.protocol.sample import Sample
from tests.coordinator.billing.ledgers import Books, command, market, table
from tests.support import fairtick

MONEY = ("payoff", "due_to_community", "due_to_grid", "amount_due", "grid_alone", "saving")
ENERGY = ("bought_local_kwh", "sold_local_kwh", "bought_grid_kwh", "sold_grid_kwh")
PAIR = market({"a": 10, "b": -10})


def cells(rows, *columns):
    return [" ".join(row[column] for column in columns) for row in rows]


def test_a_trade_at_the_grids_tariffs_by_hand():
    # 10 kWh change hands and save 0.20 each. Split evenly, that is a local price of 0.20.
    with Books(Rules("energy", "shapley")) as books:
        books.settle(market({"buyer": 25, "seller": -10}))
        rows, caveats = books.bills()
    assert cells(rows, "member", *MONEY, *ENERGY, "status") == [
        "buyer 1.00 2.00 4.50 6.50 7.50 1.00 10.000 0.000 15.000 0.000 final",
        "seller 1.00 -2.00 0.00 -2.00 -1.00 1.00 0.000 10.000 0.000 0.000 final",
    ]
    assert caveats == []


def test_with_own_prices_the_saving_is_not_the_payoff():
    # Bid 0.25 and ask 0.15 meet at 0.20; the grid would have charged 0.30 and paid 0.10.
    with Books() as books:
        books.settle(market({"buyer": 10, "seller": -14}, bid=0.25, ask=0.15))
        assert cells(books.bills()[0], *MONEY) == [
            "0.50 2.00 0.00 2.00 3.00 1.00",
            "0.50 -2.00 -0.40 -2.40 -1.40 1.00",
        ]


def test_tariffs_are_those_of_each_tick_and_may_be_negative():
    with Books() as books:
        books.settle(market({"a": 10, "b": -20}, tariffs=(0.30, 0.10)))
        books.settle(market({"a": 10, "b": -20}, tariffs=(-0.02, -0.10)))
        assert cells(books.bills()[0], *MONEY) == [
            "1.40 1.40 0.00 1.40 2.80 1.40",
            "1.40 -1.40 0.00 -1.40 0.00 1.40",
        ]


def test_a_preference_raises_what_a_contract_is_worth_to_its_buyer():
    # The buyer values this seller's energy at 1.5 × 0.30, so the two meet at 0.275.
    options = {"preferences": [["buyer", "friend", 1.5]]}
    with Books(Rules("bilateral", "core", options=options, rule="pairs")) as books:
        books.settle(market({"buyer": 20, "friend": -20}))
        assert cells(books.bills()[0], *MONEY) == [
            "3.50 5.50 0.00 5.50 6.00 0.50",
            "3.50 -5.50 0.00 -5.50 -2.00 3.50",
        ]


def test_without_tariffs_the_grids_part_is_blank_and_the_payments_stand():
    with Books() as books:
        books.settle(market({"a": 10, "b": -10, "idle": 0}, bid=0.25, ask=0.15, tariffs=()))
        rows, (caveat,) = books.bills()
    assert [[row[column] for column in MONEY] for row in rows] == [
        ["0.50", "2.00", "", "", "", ""],
        ["0.50", "-2.00", "", "", "", ""],
        ["0.00"] * 6,
    ]
    assert "blank for a and b" in caveat


@settings(derandomize=True, deadline=None, max_examples=120)
@given(
    seed=st.integers(0, 2**32),
    size=st.integers(1, 7),
    game=st.sampled_from(["energy", "bilateral"]),
    solution=st.sampled_from(["shapley", "core"]),
    own_prices=st.booleans(),
    exact=st.booleans(),
)
def test_bills_balance_to_the_cent(seed, size, game, solution, own_prices, exact):
    random = np.random.default_rng(seed)
    names = [f"m{i}" for i in range(size)]
    options = {}
    if game == "bilateral" and own_prices:
        options["preferences"] = [[a, b, random.uniform(0.5, 1.5)] for a in names for b in names]
    rule = "pairs" if (game, solution) == ("bilateral", "core") else "table"
    grid_alone, net_kwh = Counter(), Counter()
    with Books(Rules(game, solution, options=options, rule=rule)) as books:
        for _ in range(random.integers(1, 6)):
            players = [name for name in names if random.random() < 0.8] or names
            quantities = dict(zip(players, random.normal(0, 3, size).round(3), strict=False))
            tariffs = (random.uniform(-0.1, 0.5), random.uniform(-0.2, 0.2))
            prices = random.uniform(-0.1, 0.5, (2, len(players))) if own_prices else (None, None)
            sample = market(quantities, *prices, tariffs)
            # A tracking method may pay anything that adds up to the value.
            stray = random.normal(0, 1, len(players))
            tracked = stray + (books.game.total(sample) - stray.sum()) / len(players)
            books.settle(sample, names, None if exact else tracked)
            for name, kwh in quantities.items():
                grid_alone[name] += kwh * tariffs[bool(kwh < 0)]
                net_kwh[name] += kwh
        settlements = list(books.settlements())
        rows = [
            {column: Decimal(row[column]) for column in MONEY + ENERGY} for row in books.bills()[0]
        ]

    value = math.fsum(settlement.value for settlement in settlements)
    assert abs(float(sum(row["payoff"] for row in rows)) - value) <= 0.005 + 1e-9
    assert sum(row["due_to_community"] for row in rows) == 0
    assert abs(sum(row["bought_local_kwh"] - row["sold_local_kwh"] for row in rows)) < 0.01
    for name, row in zip(names, rows, strict=True):
        assert abs(float(row["payoff"]) - sum(s.payoffs[name] for s in settlements)) < 0.01
        assert abs(float(row["grid_alone"]) - grid_alone[name]) < 0.01
        assert row["amount_due"] == row["due_to_community"] + row["due_to_grid"]
        assert row["saving"] == row["grid_alone"] - row["amount_due"]
        flows_kwh = [float(row[column]) for column in ENERGY]
        assert np.dot(flows_kwh, [1, -1, 1, -1]) == pytest.approx(net_kwh[name], abs=0.0021)
        if not own_prices:
            assert row["saving"] == row["payoff"]
            assert not exact or row["amount_due"] <= row["grid_alone"]


def test_months_and_dates_are_those_of_the_markets_zone():
    # In Berlin, summer time began on 30 March, and April at 22:00 UTC on the 31st.
    start = datetime(2025, 3, 29, 23, tzinfo=UTC)
    with Books(zone="Europe/Berlin", start=start, minutes=60) as books:
        for hour in range(50):
            books.settle(PAIR, ("a", "b") if hour < 47 else ("a", "b", "new"))
        assert cells(books.bills(by="month")[0], "month", "member", "ticks", "payoff") == [
            "2025-03 a 47 47.00",
            "2025-03 b 47 47.00",
            "2025-04 a 3 3.00",
            "2025-04 b 3 3.00",
            "2025-04 new 3 0.00",
        ]
        assert cells(books.bills(last=date(2025, 3, 30))[0], "ticks") == ["23", "23"]
        assert cells(books.bills(date(2025, 3, 31), date(2025, 3, 31))[0], "ticks") == ["24", "24"]
        assert cells(books.bills(date(2025, 4, 1), date.max)[0], "ticks") == ["3", "3", "3"]
        with pytest.raises(InputError, match="runs from 2025-03-30 to 2025-04-01"):
            books.bills(date(2025, 4, 2))


def test_what_is_not_final_is_flagged_in_columns_and_on_stderr(tmp_path):
    everyone = ("a", "b", "left")
    with Books(directory=tmp_path) as books:
        books.settle(PAIR, everyone)
        books.skip(everyone)
        books.publish(PAIR)
        books.settle(PAIR, status="provisional", missing=("b",))
        stale = books.settle(PAIR, status="provisional")
        corrected = market({"a": 99, "b": -99})
        books.add_tick(
            Tick(stale.number, stale.time, stale.members, corrected, version=1, rules=books.rules)
        )
        flags = [f"{kind}_ticks" for kind in ("provisional", "skipped", "unsettled")]
        assert cells(books.bills()[0], "payoff", "status", *flags, "ticks_without_data") == [
            "2.00 provisional 1 1 2 0",
            "2.00 provisional 1 1 2 0",
            "0.00 final 0 1 0 1",
        ]
    result = fairtick("bills", tmp_path, "--from", "2025-06", "--to", "2025-06", "--by", "Month")
    assert len(result.stdout.splitlines()) == 4
    assert result.stderr.splitlines() == [
        "2025-06: Provisional, and billed as they stand: 1 of 5 ticks.",
        "2025-06: Skipped for want of usable data, so not billed: 1 of 5 ticks.",
        "2025-06: Not settled yet, so not billed: 2 of 5 ticks.",
        "2025-06: No data for any member, so not billed: 718.75 h, in 2 gaps, the longest from "
        "2025-06-01 00:00 to 2025-06-16 00:00.",
        "2025-06: No data in some ticks for left, who had no share in those.",
    ]


def test_a_cost_is_due_from_the_member():
    with Books(Rules("table", "shapley", "cost")) as books:
        books.settle(table("ab", [0, 10, 20, 24]))
        assert cells(books.bills()[0], "payoff", "amount_due", "alone", "saving") == [
            "7.00 7.00 10.00 3.00",
            "17.00 17.00 20.00 3.00",
        ]


def test_a_forecaster_is_owed_its_payoff():
    # Alone they make 9 and 7, and together 9.
    sample = Sample(("a", "b"), {"forecast": np.array([0.4, 0.8])}, {"observed": 0.5, "reward": 10})
    with Books(Rules("forecast", "shapley")) as books:
        books.settle(sample, ("a", "b", "silent"))
        assert cells(books.bills()[0], "payoff", "amount_due", "mean_error") == [
            "5.50 -5.50 0.1000",
            "3.50 -3.50 0.3000",
            "0.00 0.00 ",
        ]


def test_bills_that_would_not_balance_are_refused():
    with Books() as books:
        books.settle(PAIR, payoffs=[1.0, 1.001])
        with pytest.raises(RunError, match=r"tick 0 pays out 2\.001 but is worth 2"):
            books.bills()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--from", "01/02/2025"], "such as 2025-06-30"),
        (["--to", "2025-02-30"], "the calendar has no"),
        (["--from", "2025-07", "--to", "2025-06"], "later than --to"),
    ],
)
def test_bad_dates_are_refused(arguments, cause, tmp_path):
    with Books(directory=tmp_path) as books:
        books.settle(PAIR)
    status, out, errors = command("bills", tmp_path, *arguments)
    assert (status, out) == (2, "")
    assert cause in errors
