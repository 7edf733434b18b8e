from fairtick.deploy.synthetic import write_market
from fairtick.protocol.wire.keys import KeyPair
from tests.deploy.processes import background, wait_for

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
