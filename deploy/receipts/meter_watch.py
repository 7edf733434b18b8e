"""`fairtick peer --meter`: holds the receipts to the member's export, as either of them grows.

It reads the receipts as `verify` does, in a thread of its own, so it cannot hold up the settling.
"""

import logging
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from zoneinfo import ZoneInfo

from ...coordinator.ledger.sharing import connect_to_read
from ...peer.receipts.store import FILE_NAME, ReceiptStore
from ...protocol.errors import InputError
from ...protocol.receipts.entries import TickHeading, figures_of, open_receipt
from ...protocol.text import printable, printable_lines
from ...protocol.wire.packing import MalformedError
from ...protocol.wire.receipts import LogHead
from .against_meter import MeterComparison, StatedRow, stated_row
from .own_meter import KEPT_FILE, Intervals, MeterSource, intervals, keep, overlaid, read_kept

log = logging.getLogger(__name__)

_POLL_S = 2.0
_MOST_LOGGED = 5


class MeterWatch:
    def __init__(self, path: Path, folder: Path, member: str) -> None:
        self._source, self._folder, self._names = MeterSource(path), folder, (member,)
        # Once one export has been read, a bad one must not keep the peer from starting again.
        if not (folder / KEPT_FILE).exists():
            self._source.check(self._names)
        self._metered: Intervals = intervals([])
        self._stamp: object = None
        self._rows: dict[int, StatedRow | None] = {}
        self._head: LogHead | None = None
        self._timezone = ""
        self._told: set[str] = set()

    @contextmanager
    def running(self) -> Iterator[None]:
        stopped = threading.Event()

        def follow() -> None:
            while not stopped.wait(_POLL_S):
                self.look()
            self.look(is_last=True)

        thread = threading.Thread(target=follow, daemon=True)
        thread.start()
        try:
            yield
        finally:
            stopped.set()
            thread.join()

    def look(self, *, is_last: bool = False) -> None:
        has_grown = self._read_receipts()
        if not self._timezone:
            return
        is_read = self._read_export()
        if not (has_grown or is_read or is_last):
            return
        found = MeterComparison(self._rows.values(), self._metered, ZoneInfo(self._timezone))
        news = [text for text in found.differences if text not in self._told]
        self._told = set(found.differences)
        for text in news[:_MOST_LOGGED]:
            log.warning("Meter: %s", text)
        if news:
            log.warning("%s `fairtick verify` lists them.", found.alarm())
        if news or is_read or is_last:
            log.info("%s", found.coverage())

    def _read_receipts(self) -> bool:
        before = self._head
        try:
            path = self._folder / FILE_NAME
            with closing(connect_to_read(path)) as db:
                self._take(ReceiptStore(db, path))
        except (sqlite3.Error, MalformedError, InputError, OSError):
            return False  # There are none yet, or the keeper says what is wrong with them.
        return self._head != before

    def _take(self, store: ReceiptStore) -> None:
        known, names = self._head, (store.state.member, *store.state.formerly)
        goes_on = known and known.size <= store.size and store.tree().root(known.size) == known.root
        start = known.size if known and goes_on and names == self._names else 0
        self._rows = self._rows if start else {}
        for place in range(start, store.size):
            entry, lines = open_receipt(store.receipt(place))
            if isinstance(heading := entry.heading, TickHeading):
                self._rows[heading.tick] = stated_row(heading, figures_of(lines))
                self._timezone = heading.timezone
        # Lines under a further name may still be added to receipts that have been read.
        self._head, self._names = store.state.head if store.state.refill is None else None, names

    def _read_export(self) -> bool:
        """Whether it has changed, and could be read."""
        if (stamp := (self._source.stamp(), self._timezone)) == self._stamp:
            return False
        self._stamp = stamp
        try:
            self._metered = read_kept(self._folder)
            new = self._source.read(self._names, self._timezone)
            self._metered = overlaid(self._metered, new)
            keep(self._folder, self._metered)
        except InputError as error:
            log.warning(
                "Going on with the meter's earlier figures: %s", printable_lines(str(error))
            )
            return False
        except OSError as error:
            log.warning("Cannot keep the meter's figures: %s", printable(str(error)))
        return True
