"""A user's own operator, in the simulator and on real processes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fairtick.deploy import run_market
from fairtick.protocol import GameError, InputError
from tests.peer.forecast_market import DATA, NAMES, TABLES, proposals_in, write_market
from tests.peer.matrix_form import iterate, project, ring
from tests.support import fairtick

OPERATORS = """\
def overshoot(step):
    return step.mixed + 1.5 * (step.project(step.mixed) - step.mixed)


def fragile(step):
    return step.mixed + 1 / (3 - step.count)
"""


def run_with(operator, **settings):
    settings = {"solution": "core", "members": NAMES, "method": "online"} | settings
    return run_market("forecast", DATA, operator=operator, **settings)


def run_processes(folder, name):
    (folder / "updates.py").write_text(OPERATORS)
    market = write_market(folder, "core", f'[tracking]\nmethod = "online"\noperator = "{name}"')
    return fairtick("run", market, "--out", folder / "out")


def overshot_proposals():
    def update(y, _, table, k):
        return y + 1.5 * ([project(row, table, agent) for agent, row in enumerate(y)] - y)

    return iterate(TABLES, update, lambda k: ring(len(NAMES)))


def test_an_operator_beside_the_market_file_runs_on_real_processes(tmp_path):
    done = run_processes(tmp_path, "updates:overshoot")
    assert done.returncode == 0, done.stderr
    assert_allclose(proposals_in(tmp_path / "out"), overshot_proposals(), rtol=0, atol=1e-9)


def test_an_operator_that_raises_is_named_with_its_tick_and_leaves_the_ledger_whole(tmp_path):
    done = run_processes(tmp_path, "updates:fragile")
    assert done.returncode == 1
    for words in ("tick 3", "updates:fragile", "ZeroDivisionError", "updates.py, line 6"):
        assert words in done.stderr
    assert "Traceback" not in done.stderr
    assert len(proposals_in(tmp_path / "out")) == 3


def test_an_operator_that_is_not_there_is_bad_input(tmp_path):
    done = run_processes(tmp_path, "updates:absent")
    assert done.returncode == 2
    assert "updates has no 'absent'" in done.stderr
    assert not (tmp_path / "out").exists()


def test_an_operator_may_be_named_in_python_too(tmp_path, monkeypatch):
    (tmp_path / "updates.py").write_text(OPERATORS)
    monkeypatch.chdir(tmp_path)
    run = run_with("updates:overshoot")
    assert_allclose(run.proposals, overshot_proposals(), rtol=0, atol=1e-9)


def test_a_step_holds_the_peers_last_two_proposals():
    steps = []

    def watch(step):
        if step.member == "b":
            steps.append(step)
        return step.project(step.mixed)

    proposals = run_with(watch).proposals[:, 1]
    assert [step.count for step in steps] == list(range(len(TABLES)))
    assert {step.players for step in steps} == {NAMES}
    assert_allclose([step.total for step in steps], TABLES[:, -1])
    assert_allclose([step.own for step in steps[1:]], proposals[:-1])
    assert_allclose([step.previous for step in steps[2:]], proposals[:-2])


def test_each_peer_has_its_own_instance_of_a_class():
    class Counting:
        calls = 0

        def __call__(self, step):
            self.calls += 1
            return np.full(len(step.players), self.calls)

    assert (run_with(Counting).proposals[-1] == len(TABLES)).all()


@pytest.mark.parametrize(
    "returned", [None, 1.0, [1, 2], [np.nan] * 4, [1e200] * 4, ["1"] * 4, [1j] * 4, [[1], 2, 3, 4]]
)
def test_anything_but_a_number_for_each_player_is_refused(returned):
    with pytest.raises(GameError, match=r"tick 0 .* not a finite number for each of 4 players"):
        run_with(lambda step: returned)


def test_an_operator_cannot_end_the_process():
    def leave(step):
        raise SystemExit

    with pytest.raises(GameError, match="leave raised SystemExit"):
        run_with(leave)


@pytest.mark.parametrize(
    ("operator", "settings", "message"),
    [
        (3.5, {}, "neither a function nor a callable class"),
        (range, {}, r"range\(\) raised TypeError"),
        (abs, {"method": "exact"}, 'operator needs method = "online"'),
    ],
)
def test_an_unusable_operator_is_bad_input(operator, settings, message):
    with pytest.raises(InputError, match=message):
        run_with(operator, **settings)
