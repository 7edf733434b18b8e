import argparse
import logging
from pathlib import Path

from ...protocol.wire.keys import KeyPair

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        nargs="?",
        type=Path,
        default=Path("fairtick.key"),
        metavar="FILE",
        help="where the secret key goes; if it is there already, its public key is shown again",
    )


def run(options: argparse.Namespace) -> int:
    path: Path = options.file
    if path.exists():
        keys = KeyPair.load(path)
        log.info("%s holds a key already, and is unchanged. Its public key:", path)
    else:
        keys = KeyPair.generate()
        keys.save(path)
        log.info("The secret key is in %s; keep it on this machine. Share only this line:", path)
    print(keys.public)
    return 0
