"""A member's own meter figures: read as a market's data is, and kept beside its receipts."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import msgspec
import numpy as np

from ...coordinator.data.errors import quoted, settle_with
from ...coordinator.data.feeds.feed import read_feed
from ...coordinator.data.files import data_files
from ...coordinator.data.subjects import Block, subject_of
from ...coordinator.data.subjects.meters import QUANTITY
from ...coordinator.data.tables.names import name_key
from ...coordinator.market.market import Market
from ...coordinator.market.market_file import market_from
from ...coordinator.market.toml_file import Section, read_toml
from ...protocol.errors import InputError
from ...protocol.games import load_game
from ...protocol.receipts.proofs import put_in_place
from ...protocol.text import listed

KEPT_FILE = "meter.msgpack"
_INTERVAL = np.dtype([("start_us", "<i8"), ("end_us", "<i8"), ("kwh", "<f8")])
_KEYS = {"market": ("data", "timezone"), "data": None, "members": None}
# Prices play no part here, but a market needs some.
_ANY_MARKET = {"game": "energy", "solution": "core", "import_price": 1, "export_price": 0}
# Between them, these change their clocks at nearly every hour at which any zone does.
_ZONES = (
    *("UTC", "Europe/London", "Europe/Berlin", "Europe/Athens"),
    *("America/New_York", "Australia/Sydney", "Pacific/Auckland"),
)

Intervals = np.ndarray
"""Net demand, in order of time and without overlaps. The fields are `start_us`, `end_us`, `kwh`."""


def intervals(rows: list[tuple[int, int, float]]) -> Intervals:
    return np.array(sorted(rows), _INTERVAL)


class MeterSource:
    """What `--meter` names: an export, a folder or a glob, or a TOML file on how to read those."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def read(self, names: tuple[str, ...], timezone: str) -> Intervals:
        """`names` are the member's, and `timezone` is the market's."""
        market = self._market(timezone)
        try:
            feed = read_feed(subject_of(market, load_game(market.rules))).whole_ticks()
            block = feed.readings
            assert isinstance(block, Block)
            kwh = block.own[QUANTITY][:, _place(block, names, market.source)]
        except InputError as error:
            if market.data == self.path and self.path.exists():
                raise InputError(
                    f"{error}\nFor keys of a market file, let --meter name a TOML file with them "
                    f"and data = {quoted(str(self.path))} under [market]."
                ) from None
            raise
        rows = zip(block.ticks.starts, block.ticks.ends, kwh, strict=True)
        return intervals([row for row in rows if not np.isnan(row[2])])

    def check(self, names: tuple[str, ...]) -> None:
        """Only receipts tell the market's zone, so an export that suits some zone will do."""
        refusals = []
        for zone in _ZONES:
            try:
                self.read(names, zone)
                return
            except InputError as error:
                refusals.append(error)
        raise refusals[0]

    def stamp(self) -> list[tuple[Path, int, int]]:
        """It changes when any of the files does."""
        stamps = []
        with suppress(InputError, OSError):
            for path in (*filter(Path.is_file, [self.path]), *data_files(self._market("UTC"))):
                stamps.append((path, (status := path.stat()).st_mtime_ns, status.st_size))
        return stamps

    def _market(self, timezone: str) -> Market:
        keys = _ANY_MARKET | {"timezone": timezone}
        if self.path.suffix.casefold() != ".toml":
            market = market_from({"market": keys | {"data": "-"}}, Path("--meter"))
            return replace(market, data=self.path)
        top = Section(self.path, read_toml(self.path), _KEYS)
        market = market_from(top.table | {"market": keys | top.section("market").table}, self.path)
        if market.data is None:
            top.section("market").refuse("data", "must name files")
        return market


def _place(block: Block, names: tuple[str, ...], source: Path) -> int:
    own = [block.places[key] for key in map(name_key, names) if key in block.places]
    if not own and len(block.members) > 1:
        raise InputError(
            f"{source} has {listed(block.members)}, and none is called {names[0]!r}. Say which are "
            "yours. " + settle_with(f"members.{quoted(names[0])}", 'meters = ["…"]')
        )
    return own[0] if own else 0


def overlaid(old: Intervals, new: Intervals) -> Intervals:
    """The old figures stand where the new ones do not reach."""
    overlaps = new["start_us"].searchsorted(old["end_us"]) > new["end_us"].searchsorted(
        old["start_us"], side="right"
    )
    return np.sort(np.concatenate([old[~overlaps], new]))


def read_kept(folder: Path) -> Intervals:
    if not (path := folder / KEPT_FILE).exists():
        return intervals([])
    try:
        return intervals(
            msgspec.msgpack.decode(path.read_bytes(), type=list[tuple[int, int, float]])
        )
    except (msgspec.DecodeError, OverflowError):
        raise InputError(f"{path} is damaged; delete it, and give --meter again") from None


def keep(folder: Path, figures: Intervals) -> None:
    draft = folder / f".{KEPT_FILE}"
    draft.touch(0o600)  # Like the receipts, these show when a home is empty.
    draft.write_bytes(msgspec.msgpack.encode(figures.tolist()))
    put_in_place(draft, folder / KEPT_FILE)
