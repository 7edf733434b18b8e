import argparse
import asyncio
import signal
import time
from pathlib import Path

from ...coordinator.ledger.reader import Ledger
from ..local.launcher import Launcher
from ..runs import prepare, timed
from ..summary import RunNotes, print_summary, progress_bar
from .run_options import add_faults, add_market, add_pace_and_page, open_page


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_market(parser)
    add_faults(parser)
    add_pace_and_page(parser)


def run(options: argparse.Namespace) -> int:
    return run_locally(
        options.market,
        options.out,
        options.faults,
        options.pace,
        options.page,
        options.revise,
        exposing=options.exposing,
    )


def run_locally(
    market_path: Path,
    directory: Path,
    faults: Path | None,
    pace_s: float | None,
    page: str | None,
    reason: str | None = None,
    *,
    exposing: bool = False,
) -> int:
    started_s = time.monotonic()
    with prepare(market_path, directory, faults, reason=reason, exposing=exposing) as prepared:
        prepared.opened = timed(prepared.opened, pace_s=pace_s)
        settled_before = prepared.ledger.settled_count()
        prepared.ledger.close()
        launcher = Launcher(prepared, open_page(page))
        with progress_bar() as show:
            launcher.on_progress = lambda progress: show(progress.settled, progress.expected)
            # Being told to stop is the same as Ctrl-C.
            signal.signal(signal.SIGTERM, lambda *_: signal.raise_signal(signal.SIGINT))
            asyncio.run(launcher.run())
    notes = RunNotes(
        prepared.expected,
        settled_before,
        time.monotonic() - started_s,
        faults=prepared.faults,
        fired=launcher.injector.fired,
        traffic=launcher.traffic,
        restarts={process.label: process.restarts for process in launcher.processes.values()},
    )
    with Ledger.open(directory) as ledger:
        return print_summary(ledger, notes)
