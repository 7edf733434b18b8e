"""A slice of `make soak`, and proof that its checkers can fail."""

import pytest

from fairtick.coordinator.ledger import differences
from fairtick.coordinator.ledger.writer import LedgerWriter
from fairtick.coordinator.ticks import dispatch, machine
from fairtick.coordinator.ticks.attempt import Attempt
from fairtick.peer.pooling import Flood
from fairtick.protocol.wire.messages import Job
from tests.soak.checkers import BrokenPromiseError
from tests.soak.trial import run_trial

# A seed that fails in `make soak` goes here, and stays once the fault is mended.
ONCE_FAILED = [
    *(2795, 3698, 4533, 5011, 5874),  # Bursts of loss: wrong suspicions restarted every job.
]


@pytest.mark.parametrize("first", range(0, 100, 25))
def test_schedules_keep_every_promise(first):
    revised = sum(run_trial(seed) for seed in range(first, first + 25))
    assert revised > 0, "these schedules never made a tick provisional, so they prove little"


@pytest.mark.parametrize("seed", ONCE_FAILED)
def test_a_schedule_that_once_failed(seed):
    run_trial(seed)  # Its checkers raise.


def settle_without_agreement(monkeypatch):
    monkeypatch.setattr(Attempt, "agreed", lambda self: True)


def never_ask_again(monkeypatch):
    monkeypatch.setattr(Flood, "retry", lambda self: [])


def forget_that_a_tick_became_final(monkeypatch):
    def next_provisional(self, after):
        once = (row for row in self.provisional_history() if row[0] > after)
        return next(once, None)

    monkeypatch.setattr(LedgerWriter, "next_provisional", next_provisional)


def pay_the_average_unshifted(monkeypatch):
    settle = machine.settle

    def unshifted(*arguments, **options):
        settlement = settle(*arguments, **options)
        settlement.payoffs.update({m: x - settlement.shift for m, x in settlement.payoffs.items()})
        return settlement

    monkeypatch.setattr(machine, "settle", unshifted)


def overlook_changed_figures(monkeypatch):
    monkeypatch.setattr(differences, "_figures", lambda before, after: iter(()))


def keep_the_rules_from_the_peers(monkeypatch):
    monkeypatch.setattr(dispatch, "Job", lambda *parts, rules, **named: Job(*parts, **named))


@pytest.mark.parametrize(
    ("sabotage", "checker"),
    [
        (settle_without_agreement, "equals_central"),
        (never_ask_again, "heals"),
        (forget_that_a_tick_became_final, "final_never_changes"),
        (pay_the_average_unshifted, "adds_up"),
        (overlook_changed_figures, "adds_up"),
        (keep_the_rules_from_the_peers, "equals_central"),
    ],
)
def test_a_broken_protocol_is_caught(sabotage, checker, monkeypatch):
    sabotage(monkeypatch)
    with pytest.raises(BrokenPromiseError, match=checker):
        for seed in range(100):
            run_trial(seed)
