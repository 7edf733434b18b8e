"""One schedule, run and checked."""

from contextlib import closing

from fairtick.coordinator.startup import open_ledger
from fairtick.deploy.simulator import Simulation
from tests.soak.checkers import check
from tests.soak.schedules import schedule

# A broken protocol might retry for ever.
LONGEST_VIRTUAL_S = 300


def run_trial(seed):
    """Give the number of ticks that had to be revised."""
    opened, faults = schedule(seed)
    with closing(open_ledger(opened, None)) as ledger:
        # The ledger's own guard would hide a coordinator that tries to change a final tick.
        ledger._db.execute("DROP TRIGGER final_is_final")
        simulation = Simulation(opened, ledger, faults, seed)
        simulation.run(until_s=LONGEST_VIRTUAL_S)
        check(opened, ledger)
        return ledger.revised_ticks()
