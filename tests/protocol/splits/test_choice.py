import msgspec
import pytest

from fairtick.coordinator import Ledger
from fairtick.coordinator.ledger.writer import LedgerWriter
from fairtick.protocol.errors import InputError
from fairtick.protocol.rules import Rules, Tracking
from fairtick.protocol.splits.choice import choose_rule, describe_rule
from fairtick.protocol.wire.description import Description, read_description

OWN = "my.games:Pool"


def rules_of(game, solution, method="exact", **keys):
    return Rules(game, solution, tracking=Tracking(method=method), **keys)


@pytest.mark.parametrize(
    ("rules", "members", "asked", "rule"),
    [
        (rules_of("energy", "core"), 20, None, "table"),
        (rules_of("energy", "core"), 21, None, "fourier"),
        (rules_of("energy", "core"), 3, "fourier", "fourier"),
        (rules_of("energy", "shapley", "online"), 5000, None, "fourier"),
        (rules_of("energy", "core", privacy="sealed"), 100_000, None, "one_tariff"),
        (rules_of("energy", "shapley"), 50, "sampled", "sampled"),
        (rules_of("bilateral", "core"), 2, None, "pairs"),
        (rules_of("bilateral", "core", "online"), 1000, None, "pairs"),
        (rules_of("bilateral", "shapley"), 20, None, "table"),
        (rules_of("bilateral", "shapley"), 21, None, "sampled"),
        (rules_of("forecast", "shapley", "incremental"), 1000, None, "sampled"),
        (rules_of(OWN, "shapley"), 21, None, "sampled"),
        (rules_of("table", "core", evaluations=1), 20, None, "table"),
    ],
)
def test_rule_follows_the_game_and_its_size(rules, members, asked, rule):
    assert choose_rule(rules, members, asked) == rule


@pytest.mark.parametrize(
    ("rules", "members", "asked", "advice"),
    [
        (rules_of("forecast", "core"), 21, None, 'choose solution = "shapley"'),
        (rules_of(OWN, "core"), 21, None, 'choose solution = "shapley"'),
        (rules_of("table", "shapley"), 21, None, "write the game as a class"),
        (rules_of("energy", "core", "online"), 21, None, 'choose method = "exact"'),
        (rules_of("energy", "core", "incremental"), 5, None, 'choose method = "exact"'),
        (rules_of("energy", "core"), 5001, None, '5,000 members; use privacy = "sealed"'),
        (rules_of("forecast", "shapley"), 5001, None, "5,000 members; list fewer"),
        (rules_of("energy", "core", privacy="sealed"), 100_001, None, "100,000 members; list"),
        (rules_of("bilateral", "core"), 1001, None, "1,000 members"),
        (rules_of("forecast", "shapley"), 1001, None, "`evaluations` to 20020 or more"),
        (rules_of(OWN, "shapley", evaluations=10**9), 30, None, "`evaluations` to 2000000 or"),
        (rules_of("energy", "core"), 21, "table", 'rule = "fourier" suits'),
        (rules_of("energy", "core"), 5, "sampled", 'rule = "table" suits'),
        (rules_of("energy", "core"), 5, "pairs", 'rule = "table" suits'),
        (rules_of("forecast", "shapley"), 30, "fourier", 'rule = "sampled" suits'),
        (rules_of("bilateral", "core"), 5, "table", 'rule = "pairs" suits'),
        (rules_of("table", "shapley"), 5, "sampled", "only their own coalitions"),
        (rules_of("energy", "shapley"), 5, "furier", "did you mean 'fourier'"),
        (rules_of("energy", "shapely"), 5, None, "did you mean 'shapley'"),
    ],
)
def test_refusal_says_what_to_choose(rules, members, asked, advice):
    with pytest.raises(InputError, match=advice):
        choose_rule(rules, members, asked)


@pytest.mark.parametrize(
    ("rules", "words"),
    [
        (rules_of("forecast", "core"), "are the core point nearest the Shapley value"),
        (rules_of("energy", "shapley", rule="fourier"), "Fourier"),
        (rules_of("energy", "core", rule="fourier"), "clearing price"),
        (rules_of("bilateral", "core", rule="pairs"), "equal split"),
        (rules_of("bilateral", "core", "online", rule="pairs"), "track the core"),
        (rules_of("forecast", "shapley", "online"), "track the Shapley value"),
        (rules_of("forecast", "shapley", rule="sampled"), "20,000 coalitions"),
    ],
)
def test_description_names_what_is_paid(rules, words):
    assert words in describe_rule(rules)


@pytest.mark.parametrize(
    "unknown", [(b'"table"', b'"later"'), (b'"table"', b'"split"'), (b'"core"', b'"fair"')]
)
def test_a_file_with_an_unknown_rule_or_solution_is_refused(tmp_path, unknown):
    rules, advice = Rules("energy", "core"), f"has no rule .*{unknown[1][1:-1].decode()}.*upgrade"
    path = tmp_path / "market.json"
    path.write_bytes(Description(rules, "").to_json().encode().replace(*unknown))
    with pytest.raises(InputError, match=advice):
        read_description(path)

    with LedgerWriter(tmp_path, rules) as ledger:
        ledger._db.execute("DROP TABLE market")
        stored = msgspec.json.encode(rules).replace(*unknown).decode()
        ledger._db.execute("CREATE TABLE market AS SELECT ? AS rules", (stored,))
        ledger.commit()
    with pytest.raises(InputError, match=advice):
        Ledger.open(tmp_path)
