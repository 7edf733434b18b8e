import pytest

from fairtick.coordinator.market.opening import open_market
from fairtick.protocol import InputError
from tests.protocol.splits.test_local_rules import bills, said, write_market
from tests.support import fairtick

HEAD = """
from pathlib import Path
import numpy as np
from fairtick.protocol import DirectRule

Path(__file__).with_name("ran").touch()

class Mine(DirectRule):
"""
BY_SHARE = """
    columns = ("share",)

    def payoffs(self, game, sample):
        return game.total(sample) * sample.columns["share"]
"""


def own_market(folder, body):
    (folder / "ours.py").write_text(HEAD + body)
    return write_market(folder, "ours:Mine")


def test_it_runs_on_real_peers_and_a_ledger_alone_runs_no_code(tmp_path):
    market, out = own_market(tmp_path, BY_SHARE), tmp_path / "out"
    assert "4 final" in said("run", market, "--out", out)
    assert "The audit passed" in said("audit", out)
    assert "what the rule ours:Mine gives it" in said("explain", out, "a", "--tick", 0)

    (tmp_path / "ran").unlink()
    market.write_text(market.read_text().replace("ours:Mine", "core"))
    payoffs, due = bills(out, "payoff", "due_to_community")
    assert payoffs == [2, 4, 0, 2] and due == [5.5, 0.5, -3, -3]
    said("report", out)
    refused = fairtick("audit", out, cwd=tmp_path)
    assert refused.returncode == 2 and "the solution here is core" in refused.stderr
    assert not (tmp_path / "ran").exists()


def test_a_deployment_gives_each_member_the_code(tmp_path):
    said("deploy", "compose", own_market(tmp_path, BY_SHARE), "--out", tmp_path / "site")
    assert list((tmp_path / "site").rglob("ours.py"))


@pytest.mark.parametrize(
    ("result", "cause"),
    [
        ("np.ones(4) / 2", "add up to 2, not to the value of all players"),
        ("[4, 0]", "an array of shape (2,)"),
        ("[4, 0, 0, np.nan]", "nan at index 3"),
        ("1 / 0", "ours.py, line 10"),
        ('sample.columns["bid"].fill(0)', "read-only"),
    ],
)
def test_a_wrong_answer_stops_the_run(tmp_path, result, cause):
    market = own_market(tmp_path, f"    def payoffs(self, game, sample):\n        return {result}")
    stopped = fairtick("simulate", market, "--out", tmp_path / "out")
    assert stopped.returncode == 1
    assert cause in stopped.stderr and "Traceback" not in stopped.stderr


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("    pass", "lacks the method payoffs"),
        ("    pass\nMine = dict", "not a subclass of fairtick.protocol.DirectRule"),
        (BY_SHARE + "    def total(self, game, sample): return 0", "changes `total`"),
        (BY_SHARE + "    columns = ('age',)", "columns can only be"),
        (BY_SHARE + "    def __init__(self): pass", "cannot be made"),
        (BY_SHARE + "    def obstacle(self, count): return f'not for {count}'", "not for 4"),
    ],
)
def test_a_class_that_cannot_serve_is_refused(tmp_path, body, cause):
    with pytest.raises(InputError, match=cause):
        open_market(own_market(tmp_path, body))
