"""What `privacy = "sealed"` means in a market file, what it refuses, and what it warns of."""

import json
from datetime import date

import numpy as np
import pytest

from fairtick.coordinator.market.hiding import privacy_warnings
from fairtick.coordinator.market.opening import open_market
from fairtick.deploy import run_market
from fairtick.protocol.errors import InputError
from fairtick.protocol.wire.description import read_description
from tests.coordinator.billing.ledgers import command
from tests.coordinator.data.markets import at
from tests.deploy.processes import write_toml
from tests.support import ROOT

KEY, TARIFF = "ab" * 32, {"import_price": 0.3, "export_price": 0.1}
DAY_2 = date(2025, 6, 14)
FROM_DAY_2 = {"market": {"privacy": "public"}, "change": [{"from": DAY_2, "privacy": "sealed"}]}


def homes(quantities=(1, 2, 3, -1, -2, -3), bids=("", "")):
    """Two ticks on each of two days, with a bid of h0's for each day."""
    return "time,member,net_kwh,bid\n" + "".join(
        f"{at(1440 * day + minutes)},h{i},{kwh},{'' if i else bids[day]}\n"
        for day in (0, 1)
        for minutes in (0, 15)
        for i, kwh in enumerate(quantities)
    )


@pytest.fixture
def write(tmp_path):
    def write(data=None, own="", market=None, **sections):
        (tmp_path / "homes.csv").write_text(data or homes())
        (tmp_path / "own.csv").write_text(own)
        keys = {"game": "energy", "solution": "core", "data": "homes.csv", "privacy": "sealed"}
        return write_toml(tmp_path / "m.toml", market=keys | TARIFF | (market or {}), **sections)

    return write


def rules_by_tick(opened):
    rules = (opened.terms.tick(0, reading).rules for reading in opened.feed)
    return [(one.is_sealed, one.rule) for one in rules]


def test_a_market_is_sealed_throughout_from_a_date_or_until_one(write):
    sealed, public = [(True, "one_tariff")] * 2, [(False, "table")] * 2
    assert rules_by_tick(open_market(write())) == sealed + sealed
    assert rules_by_tick(open_market(write(**FROM_DAY_2))) == public + sealed
    opening_up = write(change=[{"from": DAY_2, "privacy": "public"}])
    assert rules_by_tick(open_market(opening_up)) == sealed + public
    assert "From 2025-06-14: privacy = public" in command("check", opening_up)[1]


@pytest.mark.parametrize(("settings", "form"), [({}, 2), (FROM_DAY_2, 1)])
def test_only_a_market_that_starts_sealed_needs_the_newer_description(write, settings, form):
    market = open_market(path := write(**settings)).market
    path.write_text(text := market.description(KEY, "host:1").to_json())
    assert json.loads(text)["format"] == form
    assert read_description(path).rules == market.rules


def test_a_first_release_market_keeps_its_rules_its_graph_and_its_description():
    site = ROOT / "tests/releases/1/site"
    market, then = open_market(site / "market.toml").market, read_description(site / "market.json")
    assert (market.is_ever_sealed, market.network.topology) == (False, "ring")
    now = market.description(then.coordinator_key, then.coordinator_address).to_json()
    assert json.loads(now) == json.loads((site / "market.json").read_text())


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"market": {"privacy": "seeled"}}, "did you mean 'sealed'"),
        ({"market": {"game": "bilateral"}}, r'\[market\] privacy .* game = "bilateral"'),
        ({"market": {"solution": "nucleolus"}}, 'solution = "nucleolus": it needs every'),
        ({"market": {"solution": "ours:Mine"}}, 'solution = "ours:Mine"'),
        ({"market": {"rule": "table"}}, 'm.toml: rule = "table" .* cannot be sealed'),
        ({"market": {"privacy": "public", "rule": "one_tariff"}}, '"sealed" only'),
        ({"tracking": {"method": "online"}}, 'method = "online"'),
        ({"change": [{"from": DAY_2, "solution": "nucleolus"}]}, r"\[\[change\]\] number 1"),
        ({"change": [{"from": DAY_2, "rule": "pairs"}]}, "from 2025-06-14: .* cannot be sealed"),
        (FROM_DAY_2 | {"tracking": {"method": "online"}}, r'number 1: .* method = "online"'),
        ({"data": homes(bids=("", 0.2))}, "homes.csv, line 14: 'h0' has its own bid"),
        (FROM_DAY_2 | {"data": homes(bids=(0.2, 0.2))}, "line 14: 'h0' has its own bid"),
        ({"own": "member,ask\nh3,0.2", "market": {"prices": "own.csv"}}, "own.csv: 'h3' .* ask"),
        (
            FROM_DAY_2
            | {"own": "member,ask\nh3,0.2", "market": {"privacy": "public", "prices": "own.csv"}},
            "an `until` by 2025-06-14",
        ),
        ({"data": homes(range(34)), "network": {"topology": "star"}}, "'h0' 33 neighbours"),
        ({"data": homes(range(34)), "network": {"topology": "complete"}}, "room for 32"),
    ],
)
def test_what_cannot_be_sealed_is_refused_before_a_ledger_is_made(write, settings, cause):
    path = write(**settings)
    with pytest.raises(InputError, match=cause):
        open_market(path)
    assert command("simulate", path, "--out", path.parent / "out")[0] == 2
    assert not (path.parent / "out").exists()


def test_own_prices_may_end_where_sealing_begins_and_a_tariff_may_vary(write):
    own = "member,from,until,ask\nh3,2025-06-01,2025-06-13,0.2\n"
    market = {"privacy": "public", "prices": "own.csv"}
    opened = open_market(write(homes(bids=(0.2, "")), own, **FROM_DAY_2 | {"market": market}))
    assert [one.sample.columns["ask"][3] for one in opened.feed] == [0.2, 0.2, 0.1, 0.1]
    daily = "time,import_price\n00:00,0.3\n12:15,0.4\n"
    opened = open_market(write(own=daily, market={"tariffs": "own.csv"}))
    assert [one.sample.columns["bid"][0] for one in opened.feed] == [0.3, 0.4] * 2


def test_a_live_feed_with_own_prices(write):
    def feed(privacy):
        return open_market(write(market={"data": "-", "members": ["h0"], "privacy": privacy})).feed

    with pytest.raises(InputError, match="stdin: the header has a column for each member's bid"):
        feed("sealed").push(homes([1]).encode(), 0)
    (running := feed("public")).push(homes([1]).encode(), 0)
    with pytest.raises(InputError, match="the header has a column"):
        running.amend(feed("sealed"))

    line = json.dumps({"time": at(0), "member": "h0", "net_kwh": 1, "bid": 0.2}).encode() + b"\n"
    (running := feed("sealed")).push(line, 0)
    assert "'h0' has its own bid" in running.take_rejected()[0].cause
    (running := feed("public")).push(line, 0)
    running.amend(feed("sealed"))
    assert "its own bid" in running.pop(1e6).skip_reason


@pytest.mark.parametrize(
    ("settings", "warnings"),
    [
        ({}, []),
        ({"data": homes((1, -1)), "market": {"privacy": "public"}}, []),
        ({"data": homes((1, 2, 3, -1, -2))}, ["5 members is too small", "are two sellers"]),
        ({"members": {"h0": {"until": date(2025, 6, 13)}}}, ["5 members is", "are two buyers"]),
        ({"change": [{"from": DAY_2, "privacy": "public"}]}, ["2025-06-14 the market is public"]),
        ({"data": homes((1, 2, 3, 4, 0, -1))}, ["4 of 4 sealed ticks there is a lone seller"]),
        (FROM_DAY_2 | {"data": homes((1, -2, -3, -4, -5, -6))}, ["2 of 2 sealed ticks"]),
        ({"network": {"topology": "ring"}}, ["two neighbours together"]),
        ({"network": {"topology": "line"}}, ["the coordinator hands out the totals"]),
    ],
)
def test_warnings(write, settings, warnings):
    opened = open_market(path := write(**settings))
    found = list(privacy_warnings(opened.market, opened.feed))
    assert len(found) == len(warnings)
    for text, expected in zip(found, warnings, strict=True):
        assert expected in text
        assert text in command("check", path)[1]


def test_the_api_seals_warns_and_refuses(caplog):
    data = {"quantity_kwh": np.array([[1.0, 2, -2.5]])} | TARIFF
    public = run_market("energy", data, solution="core")
    sealed = run_market("energy", data, solution="core", privacy="sealed")
    assert (public.rules.is_sealed, sealed.rules.is_sealed) == (False, True)
    assert sealed.payoffs == pytest.approx(np.array([[0, 0, 0.5]]))
    assert caplog.text.count("too small to hide a home") == 1
    with pytest.raises(InputError, match=r'data\["bid"\] gives members their own prices'):
        run_market("energy", data | {"bid": [0.2] * 3}, solution="core", privacy="sealed")
