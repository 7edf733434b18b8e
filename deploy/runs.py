"""What `run`, `demo` and `simulate` share: from a market file to a checked, locked ledger."""

import logging
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO

from ..coordinator.data.feeds.live import LiveFeed
from ..coordinator.data.feeds.stdin import read_stdin
from ..coordinator.ledger.origin import note_origin
from ..coordinator.ledger.writer import LedgerWriter, lock_folder
from ..coordinator.market.opening import OpenMarket
from ..coordinator.startup import begin_run, open_for, open_ledger, peers_of
from ..peer.operators import load_operator
from ..protocol.errors import InputError
from ..protocol.rules import MAX_TABLE_PLAYERS
from ..protocol.splits import rule_of
from ..protocol.text import printable
from ..protocol.wire.messages import COORDINATOR
from .faults import Faults
from .faults.plan import IN_THE_WORKING
from .faults.plan_file import read_faults

log = logging.getLogger(__name__)

_WARNINGS_SHOWN = 10


@dataclass
class Prepared:
    opened: OpenMarket
    faults: Faults
    lock: IO[bytes]
    ledger: LedgerWriter
    read_ahead: bytes
    """What was taken from stdin to learn who the members are."""
    expected: int | None
    peers: tuple[str, ...]


@contextmanager
def prepare(
    market_path: Path,
    directory: Path,
    faults_path: Path | None = None,
    *,
    reason: str | None = None,
    exposing: bool = False,
    durable: bool = True,
) -> Iterator[Prepared]:
    """Bad input is refused before the folder is touched."""
    read_ahead = bytearray()

    def read_and_keep(timeout_s: float | None) -> bytes | None:
        chunk = read_stdin(timeout_s)
        read_ahead.extend(chunk or b"")
        return chunk

    opened = open_for(market_path, directory, read_and_keep)
    load_operator(opened.market.rules, market_path.parent)
    faults = Faults() if faults_path is None else read_faults(faults_path, opened.feed.members)
    _check_faults(faults, opened, faults_path)
    if opened.market.data:  # A live feed gives its own as it goes.
        show_warnings(opened)
    with (
        lock_folder(directory) as lock,
        closing(open_ledger(opened, directory, durable=durable)) as ledger,
    ):
        expected = begin_run(opened, ledger, reason, exposing=exposing).expected
        note_origin(directory, market_path)
        peers = peers_of(opened, ledger)
        yield Prepared(opened, faults, lock, ledger, bytes(read_ahead), expected, peers)


def timed(opened: OpenMarket, **keys: float | None) -> OpenMarket:
    """With these keys of [timing] in place of the market file's, unless they are None."""
    timing = replace(opened.market.timing, **{k: one for k, one in keys.items() if one is not None})
    return replace(opened, market=replace(opened.market, timing=timing))


def show_warnings(opened: OpenMarket) -> None:
    warnings = opened.feed.warnings
    for warning in warnings[:_WARNINGS_SHOWN]:
        log.warning("%s", printable(warning))
    if len(warnings) > _WARNINGS_SHOWN:
        log.warning("… and %d more; `fairtick check` lists them", len(warnings) - _WARNINGS_SHOWN)


def _check_faults(faults: Faults, opened: OpenMarket, path: Path | None) -> None:
    rules = opened.market.rules
    crashes = (outage for outage in faults.outages if outage.kind == "crash")
    if isinstance(opened.feed, LiveFeed) and any(COORDINATOR in c.nodes for c in crashes):
        raise InputError(
            f"{path}: a coordinator that crashes would lose its stdin; use a data file"
        )
    weighs_claims = rule_of(rules).weighs_claims
    projects = weighs_claims and rules.tracking.method != "exact"
    if projects and any(lie.about == "contribution" for lie in faults.lies):
        raise InputError(f'{path}: [[lie]] needs about = "cut" in a market that tracks the core')
    if not weighs_claims and any(lie.about == "cut" for lie in faults.lies):
        raise InputError(f'{path}: [[lie]] about = "cut": this market\'s peers exchange no cuts')
    for about in {lie.about for lie in faults.lies}.difference(IN_THE_WORKING):
        if rules.tracking.method != "exact":
            raise InputError(f'{path}: [[lie]] about = "{about}" is for method = "exact" only')
        has_sums = opened.market.is_ever_sealed or len(opened.feed.members) > MAX_TABLE_PLAYERS
        if about == "sum" and not has_sums:
            raise InputError(
                f'{path}: [[lie]] about = "sum": peers exchange sums only in a market of more '
                f'than {MAX_TABLE_PLAYERS} members; choose "passing"'
            )
