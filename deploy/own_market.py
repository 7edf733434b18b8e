"""A market file for a user's own meter exports.

It takes from the files what they bear out. What else decides money or time gets an example value,
and is listed as `unconfirmed`, so that `check` and `run` warn of it until the user has chosen.
"""

import glob
import os
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from ..coordinator.data.columns.vocabulary import OWN_PRICES
from ..coordinator.data.errors import quoted
from ..coordinator.data.feeds.file import FileReader
from ..coordinator.data.files import data_files
from ..coordinator.data.formats import recognise
from ..coordinator.data.subjects import subject_of
from ..coordinator.data.tables.table import TableFile
from ..coordinator.market.market import Market
from ..coordinator.market.market_file import market_from
from ..protocol.errors import InputError
from ..protocol.games import load_game
from ..protocol.text import listed

_EXAMPLES = {
    "timezone": ('"UTC"', 'of the bills, and of times with no zone; write it like "Europe/Berlin"'),
    "import_price": ("0.28", "what the grid charges for a kWh; bills are in the same currency"),
    "export_price": ("0.06", "what the grid pays for a kWh"),
    "solution": ('"core"', 'no group does better alone; or "shapley", by average contribution'),
}
_HEADING = """\
# Homes that trade energy among themselves, and split what they gain over the grid's tariffs.
# See how the data is read:  fairtick check market.toml
# Settle it:                 fairtick run market.toml --out results

[market]
game = "energy"
# Files, folders or globs. A folder takes in every file that is put there later, so keep
# the results out of it.
"""
_SEALED = 'privacy = "sealed"  # no peer is sent the data of another home'
_PUBLIC = 'privacy = "public"  # peers see their neighbours\' data; "sealed" allows no bid or ask'
_ON_MEMBERS = """
# Each meter in the data is a member, named by its id or its file. To rename one, change the name
# in its heading. To sum two meters, list both under one heading and delete the other:
#   [members."Haus 1"]
#   meters = ["its import meter", "its export meter"]
# A member's other keys, such as max_kw, go under the same heading.
"""


@dataclass
class Findings:
    """What the files bear out."""

    timezone: str = "UTC"
    zone_source: str = ""
    meters: tuple[str, ...] = ()
    has_own_prices: bool = False
    examples: dict[str, tuple[str, str]] = field(default_factory=_EXAMPLES.copy)
    """The keys that are left to the user, each with its value in TOML and its meaning."""

    def example_lines(self) -> list[str]:
        return [f"{f'{key} = {one}':<20} # {why}" for key, (one, why) in self.examples.items()]


def write_own_market(
    files: list[str], directory: Path, timezone: str | None
) -> tuple[Path, Findings]:
    """Files that are refused get a market file too, in which to follow the refusal's advice."""
    path = directory / "market.toml"
    if directory.exists() and not directory.is_dir():
        raise InputError(f"{directory} is a file; end the command with a folder for the market")
    if os.path.lexists(path):
        raise InputError(f"{directory} already holds {path.name}; choose another folder")
    data = [_as_seen_from(directory, name) for name in files]
    keys = {"game": "energy", "solution": "core", "data": data, "timezone": timezone or "UTC"}
    market = market_from({"market": keys}, path, label="")
    directory.mkdir(parents=True, exist_ok=True)  # The data's paths lead through it.
    found = Findings(market.timezone, "--timezone" if timezone else "")
    with suppress(InputError):  # Opening the written file gives the refusal.
        if not timezone:
            _find_zone(found, market)
        _find_meters(found, replace(market, timezone=found.timezone))
    if timezone:
        del found.examples["timezone"]
    with path.open("x", encoding="utf-8") as file:
        file.write(_text(data, found))
    return path, found


def _as_seen_from(directory: Path, name: str) -> str:
    """A relative path stays relative, so that the market can be moved with its data."""
    path = Path(os.path.expanduser(name))  # noqa: PTH111 - Path's raises for "~$lock.xlsx".
    is_pattern = not path.exists()
    if not name or (is_pattern and not any(glob.iglob(str(path), recursive=True))):  # noqa: PTH207
        raise InputError(f"{name!r} matches no file or folder")
    if not path.is_absolute():
        here = os.path.relpath(Path.cwd(), directory.resolve())
        path = Path(glob.escape(here) if is_pattern else here, path)
    text = f"./{path}" if str(path).startswith(("-", "~", " ")) else str(path)
    if text != text.strip() or any(one == "\\" or "\ud800" <= one <= "\udfff" for one in text):
        raise InputError(f"a market file cannot name {text!r}; rename it")
    return text


def _find_zone(found: Findings, market: Market) -> None:
    """Some formats are one country's. Others are in UTC wherever the meter is, and say nothing."""
    zones: dict[str | None, set[str]] = {}
    for path in data_files(market):
        known = recognise(TableFile(path, market.data_format))
        zone = known and known[1].form.timezone
        zones.setdefault(None if zone == "UTC" else zone, set()).add(known[0] if known else "")
    if len(named := [zone for zone in zones if zone]) == 1:
        found.timezone = named[0]
        found.zone_source = f"the format of {listed(sorted(zones[named[0]]))}"
        if None in zones:
            found.examples["timezone"] = f'"{named[0]}"', "if the other files are in it too"
        else:
            del found.examples["timezone"]


def _find_meters(found: Findings, market: Market) -> None:
    subject = subject_of(market, load_game(market.rules))
    roster = subject.roster(None)
    for file in FileReader(subject, roster, data_files(market)).read_all():
        for series in file.series:
            # An example price would be used in place of the data's own.
            found.examples.pop(series.meaning.role, None)
            found.has_own_prices |= series.meaning.role in OWN_PRICES
    found.meters = roster.members()


def _text(data: list[str], found: Findings) -> str:
    lines = ["data = [", *(f"    {_string(name)}," for name in data), "]"]
    if "timezone" not in found.examples:
        lines.append(f'timezone = "{found.timezone}"  # from {found.zone_source}')
    lines.append(_PUBLIC if found.has_own_prices else _SEALED)
    lines += ["", "# Examples. Set each of them, then delete the line `unconfirmed`."]
    lines += found.example_lines()
    lines.append(f"unconfirmed = [{', '.join(map(_string, found.examples))}]")
    lines += ['# tariffs = "tariffs.csv"  # time,import_price,export_price, where prices vary']
    tables = (f"\n[members.{one}]\nmeters = [{one}]\n" for one in map(_string, found.meters))
    return _HEADING + "\n".join(lines) + "\n" + _ON_MEMBERS + "".join(tables)


def _string(text: str) -> str:
    """As TOML. A no-break space is spelt out too, since the reader takes it for a space."""
    return "".join(one if one.isprintable() else f"\\U{ord(one):08x}" for one in quoted(text))
