import argparse
import logging
import shlex
import time

from ...coordinator.market.market_file import read_market
from ...protocol.errors import InputError
from ...protocol.text import printable
from ..runs import Prepared, prepare
from ..simulator import Simulation
from ..summary import RunNotes, print_summary, progress_bar
from .run_options import add_faults, add_market

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_market(parser)
    add_faults(parser)
    parser.add_argument(
        "--seed", type=int, metavar="S", help="decides every chance; the faults file's, or 0"
    )


def run(options: argparse.Namespace) -> int:
    if read_market(options.market).data is None:
        raise InputError(
            f'{options.market}: data = "-" follows the wall clock, so no seed could replay it; '
            "name a data file, or use `fairtick run`"
        )
    with prepare(
        options.market,
        options.out,
        options.faults,
        reason=options.revise,
        exposing=options.exposing,
        durable=False,
    ) as prepared:
        seed = prepared.faults.seed if options.seed is None else options.seed
        status = 1
        try:
            status = _simulate(prepared, seed)
        except InputError:
            status = 2
            raise
        finally:
            if status == 1:
                log.error("To replay this run: %s", printable(_replay_command(options, seed)))
        return status


def _simulate(prepared: Prepared, seed: int) -> int:
    started_s, ledger = time.monotonic(), prepared.ledger
    settled_before = ledger.settled_count()
    simulation = Simulation(prepared.opened, ledger, prepared.faults, seed, begun=True)
    with progress_bar() as show:
        simulation.run(lambda: show(simulation.coordinator.totals.ticks.total(), prepared.expected))
    notes = RunNotes(
        prepared.expected,
        settled_before,
        time.monotonic() - started_s,
        virtual_s=simulation.now_s,
        faults=prepared.faults,
        fired=simulation.injector.fired,
        traffic=simulation.faulty_links.counts,
    )
    return print_summary(ledger, notes)


def _replay_command(options: argparse.Namespace, seed: int) -> str:
    faults = ["--faults", options.faults] if options.faults else []
    words = ["simulate", options.market, "--out", f"{options.out}-replay", *faults, "--seed", seed]
    return shlex.join(["fairtick", *map(str, words)])
