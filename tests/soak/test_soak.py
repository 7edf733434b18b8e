"""A slice of `make soak`, and proof that its checkers can fail."""

import pytest

from tests.soak.checkers import BrokenPromiseError
from tests.soak.sabotage import SABOTAGE
from tests.soak.trial import run_trial

# A seed that fails in `make soak` goes here, and stays once the fault is mended.
ONCE_FAILED = [
    *(2795, 3698, 4533, 5011, 5874),  # Bursts of loss: wrong suspicions restarted every job.
    2420,  # Pro rata payoffs that cancel out.
    2907,  # A lie told only to members who do not play.
    11600,  # A lie that was held back on the way until the truth had come by another.
]
ONCE_FAILED_SEALED = [
    *(1615, 2431),  # Masks hung on the last bits of a total that the root found.
    3675,  # A restarted peer asked again and again for a job that it then declined.
]


@pytest.mark.parametrize(("first", "sealed"), [(0, False), (25, False), (50, False), (0, True)])
def test_schedules_keep_every_promise(first, sealed):
    trials = (run_trial(seed, sealed) for seed in range(first, first + 25))
    revised, caught = map(sum, zip(*trials, strict=True))
    assert revised > 0, "these schedules never made a tick provisional, so they prove little"
    assert caught > 0


@pytest.mark.parametrize("seed", ONCE_FAILED)
def test_a_schedule_that_once_failed(seed):
    run_trial(seed)  # Its checkers raise.


@pytest.mark.parametrize("seed", ONCE_FAILED_SEALED)
def test_a_sealed_schedule_that_once_failed(seed):
    run_trial(seed, sealed=True)  # Its checkers raise.


@pytest.mark.parametrize(("sabotage", "checker", "first", "sealed"), SABOTAGE)
def test_a_broken_protocol_is_caught(sabotage, checker, first, sealed, monkeypatch):
    sabotage(monkeypatch)
    assert any(checker in broken_promise(seed, sealed) for seed in range(first, first + 300))


def broken_promise(seed, sealed):
    try:
        run_trial(seed, sealed)
    except BrokenPromiseError as error:
        return str(error)
    return ""
