"""`fairtick export`: the ledger's payoffs as CSV."""

import logging
import sys
from argparse import ArgumentParser, Namespace

from ...coordinator.billing.export import write_export
from ...coordinator.ledger.reader import Ledger
from ...protocol.text import printable
from .ledger_options import add_directory, add_raw_names

_log = logging.getLogger(__name__)


def add_arguments(parser: ArgumentParser) -> None:
    add_directory(parser)
    add_raw_names(parser)


def run(options: Namespace) -> int:
    with Ledger.open(options.directory) as ledger:
        caveats = write_export(ledger, sys.stdout, raw_names=options.raw_names)
    sys.stdout.flush()
    for caveat in caveats:
        _log.warning("%s", printable(caveat))
    return 0
