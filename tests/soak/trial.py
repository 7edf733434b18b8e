"""One schedule, run and checked."""

from contextlib import closing
from functools import partial

from fairtick.coordinator.startup import begin_run, open_ledger
from fairtick.deploy.simulator import Simulation
from tests.markets import rounding_otherwise, with_other_sines
from tests.soak.checkers import BrokenPromiseError, check, check_kept, check_names
from tests.soak.schedules import revision, schedule, with_liars

# A broken protocol might retry for ever.
LONGEST_VIRTUAL_S = 300
# Or its nodes might answer each other as fast as they can.
MOST_STEPS = 200_000


class UnevenSimulation(Simulation):
    """Every second peer is other hardware: its figures differ in their last bits."""

    _steps = 0

    def _step(self, name):
        self._steps += 1
        if self._steps > MOST_STEPS:
            raise BrokenPromiseError(f"makes_no_storm: {MOST_STEPS:,} steps in {self.now_s:.1f} s")
        super()._step(name)

    def _make_agent(self, name):
        agent = super()._make_agent(name)
        rules = self._opened.market.rules
        if self._peers.index(name) % 2 and rules.tracking.method == "exact":
            uneven = with_other_sines if rules.is_sealed else rounding_otherwise
            agent.splitter = partial(uneven, agent.splitter)
        return agent


def run_trial(seed, sealed=False):
    """Give the number of ticks that went from provisional to final, and of liars caught."""
    opened, faults = schedule(seed, sealed)
    members, rules = opened.feed.members, opened.market.rules
    ticks = [(number, members, one.sample, rules) for number, one in enumerate(opened.feed)]
    faults = with_liars(faults, seed, ticks)
    with closing(open_ledger(opened, None)) as ledger:
        # The ledger's own guard would hide a coordinator that tries to change a final tick.
        ledger._db.execute("DROP TRIGGER final_is_final")
        UnevenSimulation(opened, ledger, faults, seed).run(until_s=LONGEST_VIRTUAL_S)
        check(opened, ledger)
        check_names(opened, ledger, faults, list(ledger.ticks()))
        revised = ledger.revised_ticks()
        if second := revision(seed, opened):
            _revise(ledger, *second, seed)
        return revised, len(list(ledger.catches()))


def _revise(ledger, opened, faults, seed):
    history = [ledger.revisions(number) for number in range(ledger.tick_count())]
    begin_run(opened, ledger, "corrected", exposing=True)
    ticks = [ledger.tick(number) for number in ledger.unsettled()]
    faults = with_liars(faults, -seed, [(t.number, t.members, t.sample, t.rules) for t in ticks])
    simulation = UnevenSimulation(opened, ledger, faults, seed, begun=True)
    simulation.later(0, partial(simulation.injector.strike, 0))
    simulation.run(until_s=LONGEST_VIRTUAL_S)
    check(opened, ledger)
    check_names(opened, ledger, faults, ticks)
    check_kept(history, ledger)
