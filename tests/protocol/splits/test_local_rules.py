"""Pro rata and fixed shares: against figures worked by hand, and the formulas member by member."""

import csv
import io

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fairtick.coordinator.audit import audit_ledger, ledger_game
from fairtick.coordinator.ledger.reader import Ledger
from fairtick.coordinator.market.opening import open_market
from fairtick.deploy import run_market
from fairtick.protocol import InputError, Rules
from fairtick.protocol.wire.packing import pack, unpack, validate
from tests.support import fairtick

SHARES = {"a": 0.25, "b": 0.5, "c": 0.0, "d": 0.25}
TABLES = "".join(f"[members.{name}]\nshare = {share}\n" for name, share in SHARES.items())
# Scarce supply, ample supply, no supply and no demand.
TICKS = [(30, 10, -15, -5), (10, 10, -30, -10), (1, 2, 3, 0), (-1, -2, 0, -3)]


def write_market(folder, solution, keys="", tables=TABLES, game="energy"):
    rows = [
        f"2025-06-01T1{hour}:00Z,{member},{kwh}"
        for hour, figures in enumerate(TICKS)
        for member, kwh in zip("abcd", figures, strict=True)
    ]
    (folder / "data.csv").write_text("\n".join(["time,member,net_kwh", *rows]))
    (folder / "market.toml").write_text(
        f'[market]\ngame = "{game}"\nsolution = "{solution}"\ndata = "data.csv"\n'
        f"import_price = 0.3\nexport_price = 0.1\n{keys}\n{tables}"
    )
    return folder / "market.toml"


def said(*arguments):
    result = fairtick(*arguments)
    assert result.returncode == 0, result.stderr
    return " ".join(result.stdout.split()) if arguments[0] != "bills" else result.stdout


def bills(out, *columns):
    rows = list(csv.DictReader(io.StringIO(said("bills", out))))
    return [[float(row[column]) for row in rows] for column in columns]


def by_the_formulas(quantities, b, s, local_price, shares=None):
    demand, supply = sum(q for q in quantities if q > 0), -sum(q for q in quantities if q < 0)
    if not demand or not supply:
        return [0.0] * len(quantities)
    r = supply / demand
    harmonic = 1 / (r / s + (1 - r) / b) if r < 1 and b * s > 0 else s
    price = {"mid": (b + s) / 2, "supply_demand": harmonic}.get(local_price, local_price)
    bought = [
        min(q, shares[i] * supply) if shares else q / demand * min(demand, supply)
        for i, q in enumerate(max(q, 0) for q in quantities)
    ]
    return [
        kwh * (b - price) if q > 0 else sum(bought) * -q / supply * (price - s)
        for q, kwh in zip(quantities, bought, strict=True)
    ]


def audited(out):
    with Ledger.open(out) as ledger:
        return audit_ledger(ledger, ledger_game(ledger))


@pytest.mark.parametrize("local_price", ["mid", "supply_demand", 0.17, 0])
@pytest.mark.parametrize(("solution", "size"), [("pro_rata", 5), ("fixed_shares", 23)])
def test_peers_pay_by_the_formulas_at_any_prices(tmp_path, solution, size, local_price):
    rng = np.random.default_rng(size)
    prices = [(0.3, 0.1), (0.3, 0), (0.3, -0.1), (-0.05, -0.2), (0.2, 0.2), (0.05, 0.1)] * 2
    quantities = rng.normal(0, 1, (len(prices), size)).round(2) + np.repeat([[0.5], [-0.5]], 6, 0)
    quantities[3, 0] = np.nan
    shares = rng.dirichlet(np.ones(size)).tolist()
    b, s = np.array(prices).T
    run = run_market(
        "energy",
        {"quantity_kwh": quantities, "import_price": b, "export_price": s},
        solution=solution,
        local_price=local_price,
        shares={str(at): share for at, share in enumerate(shares)},
        out=tmp_path,
    )
    used = shares if solution == "fixed_shares" else None
    due = [
        by_the_formulas(np.nan_to_num(row), *pair, local_price, used)
        for row, pair in zip(quantities, prices, strict=True)
    ]
    assert set(run.statuses) == {"final"}
    assert_allclose(run.payoffs, due, atol=1e-13)
    assert audited(tmp_path).passed


def test_fixed_shares_are_billed_for_their_own_energy_on_real_processes(tmp_path):
    out = tmp_path / "out"
    assert "4 final" in said("run", write_market(tmp_path, "fixed_shares"), "--out", out)
    assert "The audit passed" in said("audit", out)
    # At 10:00, a gets 5 kWh and b 10, of 20. At 11:00 each gets its 10, of 40.
    assert bills(out, "bought_local_kwh", "sold_local_kwh", "payoff") == [
        [15, 20, 0, 0],
        [0, 0, 26.25, 8.75],
        [1.5, 2, 2.63, 0.87],
    ]
    assert bills(out, "due_to_community") == [[3, 4, -5.25, -1.75]]
    story = said("explain", out, "a", "--tick", 0)
    assert "bought 5.000 kWh of it" in story and "25%" in story and "0.200 a kWh" in story
    assert "Nothing was traded" in said("explain", out, "a", "--tick", 2)
    said("report", out)
    assert "up to its fixed share" in (out / "report.html").read_text()
    with Ledger.open(out) as ledger:
        assert [one.facts["traded_kwh"] for one in ledger.settlements()] == [15, 20, 0, 0]

    write_market(tmp_path, "fixed_shares", tables=TABLES.replace("0.5", "0.4"))
    again = fairtick("run", tmp_path / "market.toml", "--out", out)
    assert again.returncode == 2 and "share of b" in again.stderr


def test_members_own_prices_change_the_payoff_and_not_the_payment(tmp_path):
    (tmp_path / "own.csv").write_text("member,bid,ask\na,0.15,0.1\n")
    market = write_market(tmp_path, "pro_rata", 'prices = "own.csv"')
    said("simulate", market, "--out", tmp_path / "out")
    due, saving, payoff = bills(tmp_path / "out", "due_to_community", "saving", "payoff")
    assert (due, saving) == ([5, 3, -6, -2], [2.5, 1.5, 3, 1])
    assert payoff == [-1.25, 1.5, 3, 1]


def test_energy_is_billed_where_it_saves_nothing(tmp_path):
    data = {"quantity_kwh": [[10, -10]], "import_price": 0.2, "export_price": 0.2}
    run_market("energy", data, solution="pro_rata", out=tmp_path)
    assert bills(tmp_path, "payoff", "due_to_community") == [[0, 0], [2, -2]]


def test_hundreds_of_members(tmp_path):
    quantities = np.random.default_rng(0).normal(0.2, 1, (1, 200))
    data = {"quantity_kwh": quantities, "import_price": 0.3, "export_price": 0.1}
    run = run_market("energy", data, solution="pro_rata", out=tmp_path)
    assert_allclose(run.payoffs[0], by_the_formulas(quantities[0], 0.3, 0.1, "mid"), atol=1e-13)
    assert audited(tmp_path).passed


@pytest.mark.parametrize("solution", ["pro_rata", "fixed_shares", "nucleolus"])
def test_the_audit_names_a_liar(tmp_path, solution):
    data = {"quantity_kwh": TICKS, "import_price": 0.3, "export_price": 0.1}
    faults = {"lie": [{"node": "b", "at_tick": 0, "about": "contribution"}]}
    keys = {"members": list(SHARES), "shares": SHARES, "faults": faults}
    run_market("energy", data, solution=solution, out=tmp_path, **keys)
    assert {(one.peer, one.tick) for one in audited(tmp_path).caught} == {("b", 0)}


@pytest.mark.parametrize(
    ("solution", "changes", "cause"),
    [
        ("fixed_shares", {"tables": "[members.a]\nshare = 1"}, "no share for b, c and d"),
        ("fixed_shares", {"tables": TABLES.replace("0.5", "0.51")}, "add up to 1.01"),
        ("core", {"tables": TABLES.replace("0.5", "0.51")}, "add up to 1.01"),
        ("fixed_shares", {"tables": TABLES.replace("0.5", "-0.1")}, "share"),
        ("pro_rata", {"keys": 'local_price = "middle"'}, "did you mean 'mid'"),
        ("pro_rata", {"keys": "local_price = 15"}, "may be in cents"),
        ("pro_rata", {"keys": "local_price = nan"}, "local_price"),
        ("pro_rata", {"game": "bilateral", "tables": ""}, 'for game = "energy" only'),
        ("core", {"game": "bilateral"}, "share applies to energy markets only"),
        ("pro_rata", {"tables": '[tracking]\nmethod = "online"'}, "cannot track"),
    ],
)
def test_refusals(tmp_path, solution, changes, cause):
    with pytest.raises(InputError, match=f"market.toml: .*{cause}"):
        open_market(write_market(tmp_path, solution, **changes))


@pytest.mark.parametrize(("price", "losers"), [(0.35, "buyers"), (0, "sellers"), (0.3, None)])
def test_a_local_price_outside_the_grids_is_warned_of(tmp_path, price, losers):
    warnings = open_market(
        write_market(tmp_path, "pro_rata", f"local_price = {price}")
    ).feed.warnings
    assert [f"{losers} do worse" in warning for warning in warnings] == [True] * bool(losers)


def test_what_a_rule_does_not_use_is_not_sent_and_binds_no_ledger(tmp_path):
    opened = open_market(write_market(tmp_path, "core", "local_price = 0.2"))
    assert opened.market.rules.digest() == Rules("energy", "core").digest()
    assert b"local_price" not in pack(opened.market.rules)
    opened = open_market(write_market(tmp_path, "pro_rata", "local_price = 0.2"))
    assert all("share" not in reading.sample.columns for reading in opened.feed)
    assert validate(unpack(pack(opened.market.rules)), Rules).local_price == 0.2
