"""The operator's commands on a sealed market, and on one too large to show in full."""

import numpy as np
import pytest
from msgspec.structs import replace

from fairtick.coordinator.billing import comparison_page, markup, report
from fairtick.coordinator.market.opening import open_market
from fairtick.protocol.splits import split_tick
from tests.coordinator.billing import test_comparison
from tests.coordinator.billing.ledgers import SEALED, Books, command, market
from tests.receipts.member import sql

# Two sellers compete for one buyer, who gains all in the core and two thirds by Shapley.
GLOVES = market({"a": 10, "b": -10, "c": -10})
SHAPLEY = replace(SEALED, solution="shapley")


def settle(folder, rules, sample=GLOVES):
    with Books(rules, folder) as books:
        books.settle(sample, payoffs=split_tick(rules, books.game, sample, 0).replay().payoffs)


def said(*arguments):
    status, out, _ = command(*arguments)
    return status, " ".join(out.split())


@pytest.mark.parametrize("rules", [SEALED, SHAPLEY])
def test_the_audit_finds_a_payoff_moved_between_members(tmp_path, rules):
    settle(tmp_path, rules)
    assert said("audit", tmp_path)[0] == 0
    sql(tmp_path / "ledger.sqlite", "UPDATE payoffs SET payoff = payoff + 1e-6 * (position - 1)")
    status, text = said("audit", tmp_path)
    assert status == 1 and "a is paid" in text and "c is paid" in text and "b is paid" not in text


def test_the_audit_finds_a_members_own_price_in_a_sealed_tick(tmp_path):
    with Books(SEALED, tmp_path) as books:
        books.settle(market({"a": 10, "b": -10}, bid=0.25), payoffs=[0.75, 0.75])
    status, text = said("audit", tmp_path)
    assert status == 1 and "its data is damaged: a sealed market has one tariff" in text


def test_a_sealed_core_is_explained_from_the_shapley_value(tmp_path):
    settle(tmp_path, SEALED)
    text = said("explain", tmp_path, "a")[1]
    assert "Shapley share comes to 1.33" in text and "raised its share by 0.67" in text
    text = said("explain", tmp_path, "a", "--tick", 0)[1]
    assert text.endswith("a's gain at that price is 2.000.")


@pytest.mark.parametrize("keys", ["", "[[change]]\nfrom = 2025-07-01\n"])
def test_sealing_changes_no_figure_of_a_comparison(tmp_path, keys):
    path = test_comparison.homes(tmp_path, np.random.default_rng(1).normal(size=(4, 24)))
    public = test_comparison.by_solution(test_comparison.compared(open_market(path)))
    sealing = f'{keys}privacy = "sealed"\n[members'
    path.write_text(path.read_text().replace("[members", sealing, 1))
    sealed = test_comparison.compared(open_market(path))
    assert "cannot be sealed" in sealed.left_out["nucleolus"]
    assert "core: No group could gain by leaving." in comparison_page.notes(sealed)
    assert len(sealed.options) == len(public) == 4
    for solution, option in test_comparison.by_solution(sealed).items():
        assert option.payoffs == pytest.approx(public[solution].payoffs, abs=1e-4 * sealed.value)
        assert option.leaving.gain == pytest.approx(public[solution].leaving.gain, abs=1e-3)


def test_a_report_is_cut_but_its_totals_and_any_statement_remain(tmp_path, monkeypatch):
    monkeypatch.setattr(report, "MOST_MEMBERS", 2)
    with Books(SEALED, tmp_path) as books:
        books.settle(GLOVES)
        with books.revising("c's meter"):
            sample = market({"a": 30, "b": -10, "c": -15})
            books.settle(sample, tick=books.revise(0, sample))

    def page(*options):
        assert command("report", tmp_path, *options)[0] == 0
        return (tmp_path / "report.html").read_text()

    cut, own = page(), page("--member", "C")
    assert [cut.count(f"<bdi>{name}</bdi>") for name in "abc"] == [3, 3, 0]
    assert [own.count(f"<bdi>{name}</bdi>") for name in "abc"] == [0, 0, 3]
    assert "includes 1 more member." in cut and "figures of 3 members in all" in cut
    assert "5.00<small>among 3 members" in cut and "5.00<small>among 3 members" in own


def test_a_comparison_is_cut_with_a_word_on_the_rest(tmp_path, monkeypatch):
    monkeypatch.setattr(markup, "MOST_MEMBERS", 2)
    path = test_comparison.homes(tmp_path, np.array([[1.0, -1, 2, -3, 1]] * 2))
    page = comparison_page.render_comparison(test_comparison.compared(open_market(path), ["core"]))
    assert page.count("<caption>") == 2 and "has the other 3 members" in page
