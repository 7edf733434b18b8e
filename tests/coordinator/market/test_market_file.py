import re

import pytest

from fairtick.coordinator.market import market_file
from fairtick.coordinator.market.market_file import read_market
from fairtick.coordinator.market.toml_file import Section, read_toml
from fairtick.coordinator.ticks.schedule import Timing
from fairtick.protocol.errors import InputError
from fairtick.protocol.rules import Network, Tracking
from tests.support import ROOT

START = '[market]\ngame = "energy"\nsolution = "core"\ndata = "homes.csv"\n'
ONLINE = '[tracking]\nmethod = "online"\n'


def market(folder, text, encoding="utf-8"):
    (folder / "market.toml").write_bytes(text.encode(encoding))
    return read_market(folder / "market.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_market_as_people_type_it(tmp_path, encoding):
    text = (
        '[Market]\nGame = "Energy"\nsolution = "CORE"\ndata = \'june\\homes.csv\'\n'
        'members = ["École", 7, "007"]\ntimezone = "europe/berlin"\n'
        'import-price = "0,28"\nexport_price = "-0.06"\n'
        '[tracking]\nmethod = "Online"\nrounds = "3"\nalpha = 0.5\ngamma = 1\n'
        '[network]\nedges = [["École", 7]]\n[timing]\npace_s = 2\n'
    )
    found = market(tmp_path, text.replace("\n", "\r\n"), encoding)
    assert (found.rules.game, found.rules.solution) == ("energy", "core")
    assert (found.data, found.timezone) == (tmp_path / "june/homes.csv", "Europe/Berlin")
    assert found.members == ("École", "7", "007")
    assert (found.import_price, found.export_price) == (0.28, -0.06)
    assert found.rules.tracking == Tracking("online", 3, 0.5, 1.0)
    assert (found.network, found.timing) == (Network("edges", (("École", "7"),)), Timing(pace_s=2))


def test_what_exact_does_not_use_does_not_bind_a_ledger(tmp_path):
    tuned = market(tmp_path, START + '[tracking]\nmethod = "exact"\nrounds = 4\nalpha = 0.05')
    assert tuned.rules == market(tmp_path, START).rules


def test_edges_and_preferences_come_from_files(tmp_path):
    (tmp_path / "edges.csv").write_text("a,b\nb,c\n")
    (tmp_path / "likes.csv").write_text("Seller;Buyer;Preference\nc;b;0,9\nb;a;1,1\n")
    text = START.replace("energy", "bilateral") + 'preferences = "likes.csv"\n'
    found = market(tmp_path, text + '[network]\nedges = "edges.csv"')
    assert found.rules.options == {"preferences": [["a", "b", 1.1], ["b", "c", 0.9]]}
    assert found.network.edges == (("a", "b"), ("b", "c"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", r"no \[market\] section"),
        (START + "imprt_price = 1", "did you mean 'import_price'"),
        (START + "alpha = 1", r"alpha belongs under \[tracking\]"),
        ('game = "energy"', r"game belongs under \[market\]"),
        (START + "[trackin]", "did you mean 'tracking'"),
        (START.replace("energy", "enrgy"), "did you mean 'energy'"),
        (START.replace('solution = "core"', ""), "solution is missing"),
        (START + "import_price = nan", "must be a number"),
        (START + "import_price = true", "must be a number"),
        (START + 'import_price = "1,234"', "decimal point"),
        (START + "import_price = 0,28", "line 5.*decimal point"),
        (START + "timezone = Europe/Berlin", "line 5.*needs quotes"),
        (START + 'timezone = "Berlin"', "did you mean 'Europe/Berlin'"),
        (START + "capacity = 1", "forecast markets only"),
        (START + 'kind = "cost"', "gives values"),
        (START + 'members = ["a", "a"]', "twice"),
        (START + 'members = [" "]', "must not be empty"),
        (START + "members = []", "is empty"),
        (START + "[options]\nsize = 1", "takes no options"),
        (START.replace("energy", "a:B") + "[options]\nsize = nan", "finite numbers"),
        (START + '[tracking]\nmethod = "incremental"', "Shapley value only"),
        (START + ONLINE + "alpha = 0", "above 0"),
        (START + ONLINE + "alpha = 1.5", "at most 1"),
        (START + ONLINE + "rounds = 1.5", "whole number"),
        (START + ONLINE + "alpha = 0.8\ngamma = 0.5", "set alpha to 0.666666666 or less"),
        (START.replace("core", "shapley") + ONLINE + "gamma = 0.5", '"core" only'),
        (START + '[tracking]\noperator = "a:B"', 'needs method = "online"'),
        (START + '[network]\ntopology = "edges"', "edges is missing"),
        (START + '[network]\nedges = [["a"]]', "pairs of names"),
        (START + '[data]\nencoding = "zlib"', "unknown"),
        pytest.param(START + "x = " + "[" * 50_000, "line 5: nested deeper", id="deep list"),
        pytest.param(START + "x" + ".x" * 50_000 + " = 1", "nested deeper", id="deep key"),
        pytest.param("#" * 34_000_000, "larger than the limit", id="large"),
    ],
)
def test_bad_markets(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        market(tmp_path, text)


def test_a_missing_file_suggests_its_neighbour(tmp_path):
    market(tmp_path, START)
    with pytest.raises(InputError, match=r"no such file; did you mean 'market\.toml'"):
        read_market(tmp_path / "markt.toml")


def test_repeated_sections_say_which_one_is_wrong(tmp_path):
    path = tmp_path / "faults.toml"
    path.write_text('[[crash]]\nfor_s = "2"\n[[crash]]\nfor_s = -1\n')
    first, second = Section(path, read_toml(path), {"crash": ["for_s"]}).sections("crash")
    assert first.number("for_s", least=0) == 2
    with pytest.raises(InputError, match=r"\[\[crash\]\] number 2: for_s must be at least 0"):
        second.number("for_s", least=0)


def test_the_manual_names_every_key():
    pages = (ROOT / "docs/market-file.md", ROOT / "docs/invoices.md")
    page = "".join(path.read_text(encoding="utf-8") for path in pages)
    keys = {key for section in market_file._SECTIONS.values() for key in section or ()}
    assert keys - set(re.findall(r"`(\w+)`", page)) == set()
