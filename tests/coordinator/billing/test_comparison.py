import csv
import io
import json
from datetime import date
from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fairtick.coordinator.billing import comparison
from fairtick.coordinator.billing.comparison import SolutionComparison
from fairtick.coordinator.billing.comparison_page import notes, render_comparison
from fairtick.coordinator.billing.leaving import AllGroups, GroupSearch
from fairtick.coordinator.market.opening import open_market
from fairtick.deploy import run_market
from fairtick.protocol import EnergyGame, InputError
from tests.markets import make_market, names, random_sample
from tests.protocol.splits.test_local_rules import write_market
from tests.protocol.splits.test_own_rule import BY_SHARE, own_market
from tests.support import fairtick


def homes(folder, quantities, members=None):
    """Ticks are 12 hours apart, and every member has an equal share."""
    members = members or names(quantities.shape[1])
    with (folder / "data.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(
            [("time", "member", "net_kwh")]
            + [
                (f"2025-06-{1 + tick // 2:02}T{12 * (tick % 2):02}:00Z", member, kwh)
                for tick, row in enumerate(quantities)
                for member, kwh in zip(members, row, strict=True)
                if not np.isnan(kwh)
            ]
        )
    tables = "".join(f"[members.{json.dumps(m)}]\nshare = {1 / len(members)}\n" for m in members)
    (folder / "market.toml").write_text(
        '[market]\ngame = "energy"\nsolution = "core"\ndata = "data.csv"\nimport_price = 0.3\n'
        f"export_price = 0.1\nlocal_price = 0.25\n{tables}"
    )
    return folder / "market.toml"


def compared(opened, *arguments):
    result = SolutionComparison(opened, *arguments)
    result.work_out()
    return result


def by_solution(result):
    return {option.rule.rules.solution: option for option in result.options}


@pytest.mark.parametrize("size", [6, 22])
def test_it_pays_what_the_peers_would(tmp_path, size):
    quantities = np.random.default_rng(size).normal(0, 2, (4, size)).round(1)
    quantities[1, 2], quantities[3] = np.nan, np.abs(quantities[3])
    options = by_solution(compared(open_market(homes(tmp_path, quantities))))
    assert len(options) == (5 if size <= 20 else 4)
    data = {"quantity_kwh": quantities, "import_price": 0.3, "export_price": 0.1}
    keys = {"local_price": 0.25, "shares": {str(i): 1 / size for i in range(size)}}
    for solution, option in options.items():
        paid = run_market("energy", data, solution=solution, **keys).payoffs.sum(axis=0)
        assert_allclose(option.payoffs, paid, atol=1e-9)


def test_the_worst_group_is_the_one_that_trying_each_finds(tmp_path):
    quantities = np.random.default_rng(3).normal(0, 2, (4, 6)).round(1)
    quantities[1, 1] = quantities[2, 4] = np.nan
    options = by_solution(compared(open_market(homes(tmp_path, quantities))))

    def gain(group, payoffs):
        own = np.nan_to_num(quantities[:, group])
        traded_kwh = np.minimum(own.clip(0).sum(axis=1), (-own).clip(0).sum(axis=1))
        return 0.2 * traded_kwh.sum() - payoffs[list(group)].sum()

    groups = [group for size in range(1, 6) for group in combinations(range(6), size)]
    for option in options.values():
        most = max(0, *(gain(group, option.payoffs) for group in groups))
        assert option.leaving[:2] == pytest.approx((most, most), abs=1e-9)
        assert gain(option.leaving.group, option.payoffs) == pytest.approx(most, abs=1e-9)
    assert options["pro_rata"].leaving.gain > 0.01
    assert options["core"].leaving == options["nucleolus"].leaving == (0, 0, ())


@pytest.mark.parametrize("seed", range(8))
def test_the_search_finds_a_true_gain_and_its_bound_holds(seed):
    rng, game, everyone = np.random.default_rng(seed), EnergyGame(), list(range(10))
    samples = [random_sample("energy", names(10), rng) for _ in range(6)]
    every, search = AllGroups(10), GroupSearch(10, game)
    for sample in samples:
        every.add(game.table(sample), everyone)
        search.add(sample, everyone)
    payoffs = rng.dirichlet(np.full(10, 5)) * sum(map(game.total, samples))
    exact, found = every.worst(payoffs), search.worst(payoffs)
    group = np.array(found.group)
    true_gain = sum(game.value(sample, group) for sample in samples) - payoffs[group].sum()
    assert found.gain == pytest.approx(true_gain)
    assert 0.8 * exact.gain <= found.gain <= exact.gain + 1e-9 <= found.at_most + 2e-9
    assert found.at_most < 2 * exact.gain


def test_costs_and_a_game_with_no_nucleolus(tmp_path):
    rows = "".join(f"2025-06-01,{row}\n" for row in ("a,1", "b,1", "a+b,3"))
    (tmp_path / "costs.csv").write_text("time,coalition,cost\n" + rows)
    path = tmp_path / "market.toml"
    path.write_text('[market]\ngame = "table"\nsolution = "core"\ndata = "costs.csv"')
    result = compared(open_market(path))
    shapley = by_solution(result)["shapley"]
    assert shapley.payoffs.tolist() == [1.5, 1.5] and shapley.leaving == (0.5, 0.5, (0,))
    assert list(by_solution(result)) == ["shapley", "core"]
    assert "no nucleolus" in result.left_out["nucleolus"]
    assert "What each member would pay" in render_comparison(result)


def test_of_another_large_game_it_says_that_it_does_not_know():
    result = compared(make_market("forecast", "shapley", members=21, ticks=1))
    assert "shapley: It is not known" in next(notes(result))
    assert "unknown" in render_comparison(result)


def test_a_slow_solution_is_left_out_unless_it_is_asked_for(tmp_path, monkeypatch):
    monkeypatch.setattr(comparison, "TRIAL_S", -1)
    monkeypatch.setattr(comparison, "PATIENCE_S", -1)
    opened = open_market(write_market(tmp_path, "core"))
    with pytest.raises(InputError, match="ask for it with --solution nucleolus"):
        compared(opened)
    assert list(by_solution(compared(opened, ["nucleolus"]))) == ["nucleolus"]


def test_dates_choose_the_ticks(tmp_path):
    opened = open_market(homes(tmp_path, np.array([[1, -1], [2, -2], [4, -4], [8, -8.0]])))
    assert compared(opened, (), date(2025, 6, 2)).value == pytest.approx(0.2 * 12)
    with pytest.raises(InputError, match="no tick with data"):
        compared(opened, (), date(2025, 6, 3))


def test_the_command_takes_in_the_markets_own_rule(tmp_path):
    done = fairtick("compare", own_market(tmp_path, BY_SHARE), "--page", tmp_path / "vote.html")
    paid = {}
    for row in csv.DictReader(io.StringIO(done.stdout)):
        paid.setdefault(row["solution"], []).append(float(row["payoff"]))
    assert (paid["pro_rata"], paid["ours:Mine"]) == ([2.5, 1.5, 3, 1], [2, 4, 0, 2])
    assert "ours:Mine: The worst-treated group has 2 members, and could gain 3.00" in done.stderr
    assert "It is a and c." in done.stderr
    assert "ours:Mine" in (tmp_path / "vote.html").read_text()


def test_a_rule_that_does_not_apply_is_a_note_unless_it_is_asked_for(tmp_path):
    opened = open_market(write_market(tmp_path, "core", tables=""))
    assert any("fixed_shares is left out: there is no share" in n for n in notes(compared(opened)))
    for asked, cause in (("fixed_shares", "no share"), ("cor", "did you mean"), ("a:B", "own")):
        with pytest.raises(InputError, match=cause):
            compared(opened, [asked])


def test_the_page_cannot_overwrite_the_data(tmp_path):
    refused = fairtick("compare", write_market(tmp_path, "core"), "--page", tmp_path / "data.csv")
    assert refused.returncode == 2 and (tmp_path / "data.csv").read_text().startswith("time")
