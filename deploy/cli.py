"""The `fairtick` command. Exit status: 0 done, 1 the run or audit failed, 2 bad input.

Each command is a module of `commands` with `add_arguments` and `run`. Only the chosen one is
imported, which keeps a peer small and quick to start.
"""

import argparse
import io
import logging
import os
import signal
import sys
from collections.abc import Sequence
from importlib import import_module

COMMANDS = {
    "demo": "run a synthetic market on real processes",
    "init": "write a commented market, with sample data or for your own exports",
    "check": "show how a market's data is read, and settle nothing",
    "compare": "show what each sharing rule would pay each member",
    "run": "settle a market with a process for each member; resumes where it stopped",
    "simulate": "settle a market in one process, on a virtual clock and network",
    "revise": "tell a running coordinator to settle again what has changed",
    "export": "print every tick's payoffs as CSV",
    "bills": "print each member's bill as CSV",
    "explain": "say why a member got its payoff",
    "report": "write a report with each member's statement",
    "invoice": "close a period: numbered invoices as PDF, and SEPA files",
    "audit": "solve every tick again and compare",
    "statement": "print a member's bill from its receipts alone",
    "verify": "hold a ledger, bills, invoices or a meter's export against a member's receipts",
    "proof": "check a member's proof of what the coordinator signed",
    "backup": "copy a ledger into one file, safely while it runs",
    "solve": "solve one game, with no network",
    "experiments": "redraw the paper's figures",
    "keys": "make a key pair",
    "coordinator": "serve a market to peers on other machines",
    "peer": "take part in a market as one member",
    "status": "show who is connected; the exit status is a health check",
    "deploy": "write the files to run a market on hosts, Compose or Kubernetes",
}


def main(arguments: Sequence[str] | None = None) -> int:
    # Before numpy loads: many small processes do far better with one BLAS thread each.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ.setdefault(variable, "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A name need not fit the locale.
    logging.basicConfig(format="%(message)s")
    logging.getLogger("fairtick").setLevel(logging.INFO)
    try:
        return _run(list(sys.argv[1:] if arguments is None else arguments))
    except KeyboardInterrupt:
        print("fairtick: interrupted", file=sys.stderr)
        return 128 + signal.SIGINT
    except BrokenPipeError:
        # The reader has seen enough, as `head` does. Python would complain again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0


def _run(arguments: list[str]) -> int:
    from ..protocol.errors import InputError, RunError
    from ..protocol.text import printable_lines

    parser = argparse.ArgumentParser(
        prog="fairtick", description="Split a market's value among its members, tick by tick."
    )
    parser.add_argument("--version", action="store_true", help="print the release and exit")
    commands = parser.add_subparsers(metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary.capitalize() + ".")
        if arguments[:1] == [name]:
            module = import_module(f".commands.{name}", __package__)
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    options = parser.parse_args(arguments)
    if options.version:
        print("fairtick", import_module("importlib.metadata").version("fairtick"))
        return 0
    if "run" not in options:
        parser.print_help(sys.stderr)
        return 2
    try:
        status = options.run(options)
        sys.stdout.flush()
    except BrokenPipeError:
        raise
    except (InputError, RunError, OSError) as error:
        print("fairtick:", printable_lines(str(error)), file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    return status
