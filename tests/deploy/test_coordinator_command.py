import json
import re

from fairtick.deploy.synthetic import write_market
from fairtick.protocol.wire.keys import KeyPair
from tests.coordinator.billing.ledgers import command
from tests.coordinator.page.test_server import ask
from tests.deploy.processes import background, wait_for, write_homes

# The game is imported after the market file has been read, and before the coordinator listens.
EDIT_ON_IMPORT = """
from pathlib import Path
market = Path(__file__).with_name("market.toml")
if "\\nmembers" in market.read_text():
    market.write_text(market.read_text().replace('members = ["home1"]', ""))
"""


def test_a_change_made_while_the_coordinator_starts_is_taken_up(tmp_path):
    market, key = write_market("custom", tmp_path, members=2), tmp_path / "coordinator.key"
    KeyPair.generate().save(key)
    text = market.read_text().replace("[market]", '[market]\nmembers = ["home1"]')
    market.write_text(f'{text}\n[keys]\nhome1 = "{KeyPair.generate().public}"\n')
    with (tmp_path / "game.py").open("a") as game:
        game.write(EDIT_ON_IMPORT)
    status = tmp_path / "out/status.json"
    flags = ("--key", key, "--out", status.parent, "--bind", "127.0.0.1:0")
    with background("coordinator", market, *flags):
        wait_for(lambda: status.exists() and "home2" in status.read_text(), "the new member")


def test_the_page_answers_to_the_names_that_it_is_given_and_hides_sealed_payoffs(tmp_path):
    keys = {"h0": KeyPair.generate().public}
    market = write_homes(tmp_path, market={"privacy": "sealed"}, keys=keys)
    KeyPair.generate().save(key := tmp_path / "coordinator.key")
    words = ("coordinator", market, "--key", key, "--out", tmp_path / "out", "--bind=127.0.0.1:0")
    assert "without --page" in command(*words, "--page-host=a.invalid")[2]
    assert "with no port" in command(*words, "--page", "--page-host=a.invalid:80")[2]
    with background(*words, "--page", "--page-host=a.invalid", "--page-host=b.invalid") as process:
        line = next(line for line in process.stderr if "Status page:" in line)
        address = ("127.0.0.1", int(re.search(r":(\d+)/", line)[1]))
        assert [ask(address, "/", Host=f"{name}.invalid")[0] for name in "abc"] == [200, 200, 421]
        first = json.loads(ask(address, "/status.json")[1])
        assert {peer["payoff"] for peer in first["peers"]} == {None}
        wait_for(lambda: json.loads(ask(address, "/status.json")[1]) != first, "newer figures")
