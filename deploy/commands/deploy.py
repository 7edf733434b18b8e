"""`fairtick deploy`: the files that run a market on hosts, with Compose or on Kubernetes."""

import argparse
import logging
from pathlib import Path

from ...protocol.text import printable, printable_lines
from ..targets import compose, hosts, kubernetes
from ..targets.deployment import plan
from ..targets.output import Output
from .run_options import seconds

log = logging.getLogger(__name__)

_TARGETS = {"hosts": hosts, "compose": compose, "kubernetes": kubernetes}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("target", type=str.lower, choices=_TARGETS)
    parser.add_argument("market", type=Path, metavar="MARKET.toml")
    parser.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="the keys already there are kept"
    )
    parser.add_argument(
        "--pace", type=seconds, metavar="SECONDS", help="the time between ticks; 0 is no wait"
    )


def run(options: argparse.Namespace) -> int:
    output = Output(options.out)
    deployment = plan(options.market, output, options.pace)
    advice = _TARGETS[options.target].add_files(deployment, output)
    output.write()
    for note in deployment.notes:
        log.warning("%s", printable(note))
    width = max(len(peer.slug) for peer in deployment.peers)
    folders = "\n".join(f"  {p.slug:<{width}}  {printable(p.member)}" for p in deployment.peers)
    heading = f"Wrote {options.out}, with a folder for the coordinator and for each member:"
    text = "\n\n".join([heading, folders, *advice])
    print(printable_lines(text))
    return 0
