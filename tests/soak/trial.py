"""One schedule, run and checked."""

from contextlib import closing
from functools import partial

from fairtick.coordinator.startup import begin_run, open_ledger
from fairtick.deploy.simulator import Simulation
from tests.soak.checkers import check, check_kept
from tests.soak.schedules import revision, schedule

# A broken protocol might retry for ever.
LONGEST_VIRTUAL_S = 300


def run_trial(seed):
    """Give the number of ticks that went from provisional to final."""
    opened, faults = schedule(seed)
    with closing(open_ledger(opened, None)) as ledger:
        # The ledger's own guard would hide a coordinator that tries to change a final tick.
        ledger._db.execute("DROP TRIGGER final_is_final")
        simulation = Simulation(opened, ledger, faults, seed)
        simulation.run(until_s=LONGEST_VIRTUAL_S)
        check(opened, ledger)
        revised = ledger.revised_ticks()
        if second := revision(seed, opened):
            _revise(ledger, *second, seed)
        return revised


def _revise(ledger, opened, faults, seed):
    history = [ledger.revisions(number) for number in range(ledger.tick_count())]
    begin_run(opened, ledger, "corrected")
    simulation = Simulation(opened, ledger, faults, seed, begun=True)
    simulation.later(0, partial(simulation.injector.strike, 0))
    simulation.run(until_s=LONGEST_VIRTUAL_S)
    check(opened, ledger)
    check_kept(history, ledger)
