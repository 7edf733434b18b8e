"""The first release's own code, from the repository's history, in one market with today's."""

import os
import re
import subprocess
from contextlib import ExitStack

import pytest

from tests.benchmarks.reading import FIRST_RELEASE, release
from tests.deploy.processes import background, settlements, succeed
from tests.releases.test_stored import HERE, assert_as_released

SITE = HERE / "1" / "site"


@pytest.mark.parametrize(
    "old", [("a", "c"), pytest.param(("coordinator", "b"), marks=pytest.mark.slow)]
)
def test_old_nodes_with_their_keys_and_description_settle_beside_new_ones(old, tmp_path):
    try:
        first = release(tmp_path / "first", FIRST_RELEASE)
    except (subprocess.CalledProcessError, FileNotFoundError):
        pytest.skip("the repository's history is not here")

    def start(node, *arguments):
        env = os.environ | ({"PYTHONPATH": str(first)} if node in old else {})
        flags = ("--key", SITE / f"{node}.key", "--bind", "127.0.0.1:0")
        return stack.enter_context(background(*arguments, *flags, env=env, cwd=tmp_path))

    helped = succeed("peer", "--help", env=os.environ | {"PYTHONPATH": str(first)}, cwd=tmp_path)
    assert "--receipts" not in helped.stdout, "this is not the first release"
    out = tmp_path / "out"
    with ExitStack() as stack:
        hub = start(
            "coordinator", "coordinator", SITE / "market.toml", "--out", out, "--until-done"
        )
        address = re.search(r"127\.0\.0\.1:\d+", hub.stderr.readline())[0]
        for name in "abc":
            start(name, "peer", SITE / "market.json", "--member", name, "--coordinator", address)
        assert hub.wait(90) == 0
    assert {one.status for one in settlements(out)} <= {"final", "skipped"}
    assert_as_released(succeed("bills", out).stdout, HERE / "1" / "energy" / "bills.csv")
    assert "Caught" not in succeed("audit", out).stdout
