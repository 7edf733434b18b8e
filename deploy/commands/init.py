"""`fairtick init`: a commented market file, with synthetic data or for the user's own exports."""

import argparse
import shlex
from pathlib import Path

from ...coordinator.market.opening import open_market
from ...protocol.errors import InputError
from ...protocol.text import count, listed, printable
from ..own_market import write_own_market
from ..synthetic import EXAMPLES, write_market

_FORMS = ("fairtick init GAME DIR", "fairtick init --from FILES... DIR")
_SHAPE = {"members": 4, "days": 1, "seed": 0}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "\n       ".join(f"{form} [options]" for form in _FORMS)
    games = f"one of {', '.join(EXAMPLES)} (your own class)"
    # `--from` takes every word after it, DIR included.
    parser.add_argument("game", metavar="GAME", help=games).required = False
    parser.add_argument("directory", metavar="DIR", help="nothing is overwritten").required = False
    own = parser.add_argument_group("an energy market for your own meter exports")
    own.add_argument(
        "--from", dest="files", nargs="+", action="extend", help="files, folders or globs"
    )
    own.add_argument("--timezone", metavar="ZONE", help="such as Europe/Berlin")
    synthetic = parser.add_argument_group("a market with synthetic data")
    synthetic.add_argument("--members", type=int, metavar="N", help="default: %(default)s")
    synthetic.add_argument("--days", type=float, metavar="N", help="default: %(default)s")
    synthetic.add_argument("--seed", type=int, metavar="S", help="default: %(default)s")
    parser.set_defaults(**_SHAPE)


def run(options: argparse.Namespace) -> int:
    words = [word for word in (options.game, options.directory) if word is not None]
    shape = {key: getattr(options, key) for key in _SHAPE}
    if options.files is None and len(words) == 2:
        if options.timezone:
            raise InputError("--timezone goes with --from")
        path = write_market(words[0].lower(), words[1], sealed=True, **shape)
        print(printable(f"Wrote {path}, with synthetic data. To settle it:"))
        _show_command("run", path, "--out", path.parent / "results")
        return 0
    if options.files is None or len(words) > 1 or len(options.files + words) < 2:
        raise InputError(f"write `{_FORMS[0]}` or `{_FORMS[1]}`")
    if shape != _SHAPE or set(words) & set(EXAMPLES):
        raise InputError("--from makes an energy market, with no GAME, --members, --days or --seed")
    *files, directory = options.files + words
    return _start_from(files, Path(directory), options.timezone)


def _start_from(files: list[str], directory: Path, timezone: str | None) -> int:
    path, found = write_own_market(files, directory, timezone)
    meters = f", with {count(len(found.meters), 'meter')}: {listed(found.meters)}"
    print(printable(f"Wrote {path}{meters if found.meters else ''}."))
    if found.zone_source:
        print(f"The time zone is {found.timezone}, from {found.zone_source}.")
    print("\nThese are only examples. Set each of them, then delete the line `unconfirmed`:")
    for line in found.example_lines():
        print(f"  {line}")
    if len(found.meters) > 1:
        print("Each meter is a member. Under [members], name them, and join those of one home.")
    print("\nThen hold each member's totals against the portal's own:")
    _show_command("check", path)
    try:
        open_market(path)
    except InputError as error:
        raise InputError(f"{path} is written, but its data is refused so far.\n{error}") from None
    return 0


def _show_command(*words: str | Path) -> None:
    print(printable(f"  {shlex.join(['fairtick', *map(str, words)])}"), flush=True)
