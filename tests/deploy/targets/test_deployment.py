"""What holds for every target: who gets which file, and what a second run keeps."""

import stat
import tomllib

import pytest

from fairtick.coordinator.market.opening import open_market
from fairtick.deploy.synthetic import EXAMPLES, write_market
from fairtick.protocol.games import load_game
from fairtick.protocol.wire.description import read_description
from fairtick.protocol.wire.keys import KeyPair
from fairtick.protocol.wire.packing import pack
from tests.deploy.targets.markets import (
    MARKET,
    deploy,
    files_in,
    folders_by_member,
    listed_keys,
    refusal,
    write_homes,
)

TARGETS = ("hosts", "compose", "kubernetes")


def assert_same_market(original, out):
    given, copy = open_market(original), open_market(out / "coordinator/market.toml")
    assert copy.market.rules == given.market.rules
    assert copy.market.network == given.market.network
    assert copy.feed.members == given.feed.members
    assert [(r.time, pack(r.sample)) for r in copy.feed] == [
        (r.time, pack(r.sample)) for r in given.feed
    ]
    for path in (copy.market.data, copy.market.prices, copy.market.tariffs):
        assert path is None or path.parent == out / "coordinator"
    for folder in folders_by_member(out).values():
        description = read_description(folder / "market.json")
        assert description.rules == given.market.rules
        assert description.coordinator_key == KeyPair.load(out / "coordinator/fairtick.key").public
        load_game(description.rules, folder)


@pytest.mark.parametrize("game", EXAMPLES)
def test_the_coordinator_gets_the_same_market_and_peers_only_what_is_public(game, tmp_path):
    market, out = write_market(game, tmp_path / "market", members=3), tmp_path / "out"
    deploy("hosts", market, out)
    assert_same_market(market, out)
    for member, folder in folders_by_member(out).items():
        public = {"fairtick.key", "market.json", "node.sh", f"fairtick-peer-{member}.service"}
        assert files_in(folder).keys() == public | ({"game.py"} if game == "custom" else set())


def test_files_are_gathered_from_anywhere_under_any_spelling(tmp_path):
    write_homes(tmp_path / "meters")
    (tmp_path / "meters/homes.csv").rename(tmp_path / "meters/same.csv")
    for name, text in {
        "own/same.csv": "member,bid,ask\na,0.25,0.07\nb,0.2,0.1\nc,0.22,0.08\n",
        "grid prices.csv": "time,import_price,export_price\n2026-06-01T00:00:00Z,0.3,0.05\n",
        "links.csv": "from,to\na,c\nc,b\n",
    }.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    market = tmp_path / "own/Mein Markt.toml"
    market.write_text(
        "[Market]\r\nGame = 'energy'\r\nSolution = 'core'\r\nDATA = '..\\meters\\same.csv'\r\n"
        f"Prices = 'same.csv'\r\ntariffs = '{tmp_path}/grid prices.csv'\r\n"
        "[NETWORK]\r\nEdges = '../links.csv'\r\n[Timing]\r\nPace-S = 9\r\n[Hosts]\r\n[Keys]\r\n",
        encoding="utf-16",
    )
    deploy("hosts", market, tmp_path / "out", "--pace", "2")
    assert_same_market(market, tmp_path / "out")
    assert open_market(tmp_path / "out/coordinator/market.toml").market.timing.pace_s == 2


@pytest.mark.parametrize("target", TARGETS)
def test_each_secret_is_private_and_lies_only_with_its_owner(target, tmp_path):
    own, out = KeyPair.generate(), tmp_path / "out"
    deploy(target, write_homes(tmp_path, more=f'[keys]\nb = "{own.public.upper()}"\n'), out)
    assert listed_keys(out)["b"] == own.public
    assert folders_by_member(out) == {"a": out / "peer-a", "b": None, "c": out / "peer-c"}
    files = files_in(out)
    assert {name for name in files if name.endswith(".key")} == {
        f"{slug}/fairtick.key" for slug in ("coordinator", "peer-a", "peer-c")
    }
    for slug in ("coordinator", "peer-a", "peer-c"):
        secret = KeyPair.load(out / slug / "fairtick.key").secret.encode()
        holders = {name for name, content in files.items() if secret in content}
        secrets = {f"manifests/{slug}.secret.yaml"} if target == "kubernetes" else set()
        assert holders == {f"{slug}/fairtick.key"} | secrets
        assert {stat.S_IMODE((out / name).stat().st_mode) for name in holders} == {0o600}
        assert stat.S_IMODE((out / slug).stat().st_mode) == 0o700
    with_data = {name for name, content in files.items() if b"2026-06-01T01:00:00Z" in content}
    assert with_data - {"manifests/coordinator.yaml"} == {"coordinator/data.csv"}


@pytest.mark.parametrize("target", TARGETS)
def test_a_second_run_changes_nothing_and_a_third_follows_the_members(target, tmp_path, caplog):
    market, out = write_homes(tmp_path), tmp_path / "out"
    deploy(target, market, out)
    (out / "notes.txt").write_text("mine")
    first, keys = files_in(out), listed_keys(out)
    deploy(target, market, out)
    assert files_in(out) == first

    deploy(target, write_homes(tmp_path, ("A", "a", "c")), out)
    assert listed_keys(out).keys() == {"A", "a", "c"}
    assert [listed_keys(out)[name] for name in "ac"] == [keys[name] for name in "ac"]
    now = files_in(out)
    assert [name for name in now if "peer-b" in name] == ["peer-b/fairtick.key"]
    assert now["coordinator/fairtick.key"] == first["coordinator/fairtick.key"]
    assert now["notes.txt"] == b"mine"
    assert "peer-b belongs to no member" in caplog.text


def test_a_members_own_key_takes_over_and_the_old_one_is_set_aside(tmp_path):
    out, own = tmp_path / "out", KeyPair.generate()
    deploy("hosts", write_homes(tmp_path), out)
    old = KeyPair.load(out / "peer-a/fairtick.key")
    deploy("hosts", write_homes(tmp_path, more=f'[keys]\na = "{own.public}"'), out)
    assert listed_keys(out)["a"] == own.public
    assert not (out / "peer-a/fairtick.key").exists()
    assert [KeyPair.load(path) for path in out.glob("peer-a/*.key")] == [old]


def test_the_rule_outlasts_the_size_that_chose_it(tmp_path):
    names, out = [f"h{number}" for number in range(22)], tmp_path / "out"
    deploy("hosts", write_homes(tmp_path, names), out)
    deploy("hosts", write_homes(tmp_path, names[:5]), out)
    assert read_description(out / "peer-h0/market.json").rules.rule == "fourier"
    assert open_market(out / "coordinator/market.toml").market.rules.rule == "fourier"


@pytest.mark.parametrize("target", TARGETS)
def test_a_live_market_is_given_a_pipe(target, tmp_path):
    market = tmp_path / "market.toml"
    market.write_text(MARKET.replace("homes.csv", "-") + 'members = ["a", "b"]')
    assert "feed.pipe" in deploy(target, market, tmp_path / "out")
    copy = tomllib.loads((tmp_path / "out/coordinator/market.toml").read_text())
    assert copy["market"]["data"] == "-"


GAME = """\
from pathlib import Path
from fairtick.protocol.games import Game
from . import scale
import shared_rules

FACTOR = float((Path(__file__).parent / "factor.txt").read_text())

class Own(Game):
    columns = ("load_kwh",)

    def value(self, sample, coalition):
        return FACTOR * scale.SCALE * len(coalition) ** shared_rules.POWER
"""


def test_a_users_code_travels_with_what_it_imports_and_nothing_else(tmp_path):
    market, out = write_homes(tmp_path), tmp_path / "out"
    (tmp_path / "lib").mkdir()
    code = {
        "lib/__init__.py": "",
        "lib/game.py": GAME,
        "lib/scale.py": "SCALE = 2",
        "lib/factor.txt": "3",
        "shared_rules.py": "POWER = 2",
        "steps.py": "def mix(step):\n    return step.mixed",
    }
    for name, text in (code | {"lib/portal_login.py": "", "private.py": ""}).items():
        (tmp_path / name).write_text(text)
    text = (
        '[market]\ngame = "lib.game:Own"\nsolution = "shapley"\ndata = "homes.csv"\n'
        '[tracking]\nmethod = "online"\noperator = "steps:mix"\n'
    )
    market.write_text(text)
    assert "lib/factor.txt" in refusal("compose", market, out)
    market.write_text(text + '[hosts]\nfiles = ["lib/factor.txt"]')
    deploy("compose", market, out)
    assert files_in(out / "peer-a").keys() == code.keys() | {"fairtick.key", "market.json"}
    assert_same_market(market, out)


KEY = KeyPair.from_secret("11" * 32)


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ("[keys]\na = 'abc'", "[keys] a: a public key is 64 hex digits"),
        (f"[keys]\na = '{KEY.file_text().strip()}'", "this is a secret key"),
        (f"[keys]\na = '{KEY.public}'\nc = '{KEY.public}'", "'c' has the same key as 'a'"),
        ("[hosts]\nnmae = 'x'", "did you mean 'name'"),
        ("[hosts]\nname = 'Oak Street'", "[hosts] name must be"),
        ("[hosts]\nimage = 'a $b'", "[hosts] image must be"),
        ("[hosts]\nfiles = ['./homes.csv']", "homes.csv is not for them"),
        ("[hosts]\nfiles = ['market.toml']", "market.toml is not for them"),
        ("[hosts]\nfiles = ['../x']", "must lie in the market file's folder"),
        ("[hosts]\nfiles = ['gone.txt']", "not a file"),
        ("[hosts]\ncoordinator = 'host'", "must be a section"),
        ("[hosts.members.d]", "'d' is no member"),
        ("[hosts.members.a]\nssh = '-v'", "[hosts.members.a] ssh must be like"),
        ("[hosts.members.a]\nssh = 'me@host:22'", "ssh://user@host:2222"),
        ("[hosts.members.a]\nssh = 'me@host'", "[hosts.coordinator] address is missing"),
        ("[hosts.members.a]\nport = 70000", "port must be at most 65535"),
        ("[hosts.members.a]\nport = 7400", "port 7400 to both coordinator and peer-a"),
        ("[hosts.members.a]\ndial_only = true\nport = 1", "port has no use with dial_only"),
        ("[hosts.coordinator]\ndial_only = true", "unknown key"),
        *(
            (f"[hosts.coordinator]\naddress = '{address}'", "must be where others dial")
            for address in ("0.0.0.0", "7400", ":7400", "http://host", "host:0", "a b", "::")
        ),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(more, cause, tmp_path):
    error = refusal("hosts", write_homes(tmp_path, more=more), tmp_path / "out")
    assert cause in error
    assert "market.toml" in error
    assert not (tmp_path / "out").exists()


def test_a_users_own_files_are_never_overwritten(tmp_path):
    market = write_homes(tmp_path)
    (tmp_path / "compose.yaml").write_text("mine")
    before = files_in(tmp_path)
    assert "compose.yaml is in the way" in refusal("compose", market, tmp_path)
    assert "needs a folder" in refusal("hosts", market, market)
    assert files_in(tmp_path) == before
    deploy("hosts", market, tmp_path)
    assert "give the original" in refusal("hosts", tmp_path / "coordinator/market.toml", tmp_path)
