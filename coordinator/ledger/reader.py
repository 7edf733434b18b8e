"""Reading a ledger. A reader sees it as it was when it was opened, however far a run has gone."""

import json
import sqlite3
import zlib
from array import array
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from datetime import datetime
from functools import lru_cache
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import msgspec

from ...protocol.errors import InputError
from ...protocol.rules import Rules
from ...protocol.splits import check_known
from ...protocol.wire.messages import Report
from ...protocol.wire.packing import MalformedError, unpack, validate
from .log import LedgerLog
from .records import (
    Catch,
    Correction,
    Event,
    JournalEntry,
    Reports,
    Settlement,
    Tick,
    from_microseconds,
    to_microseconds,
)
from .renames import Renames
from .samples import read_sample
from .schema import APPLICATION_ID, FORMAT_VERSION, show_as_migrated
from .sharing import connect_to_read

FILE_NAME = "ledger.sqlite"

_DAMAGE = (sqlite3.DatabaseError, MalformedError, json.JSONDecodeError, msgspec.DecodeError)
_DAMAGE += (zlib.error,)
_TICKS = """
    SELECT tick, time_us, members, sample, skip_reason, version, samples.rulebook, length_us,
           priced, (SELECT reason FROM runs WHERE runs.run = samples.run)
    FROM samples JOIN rosters USING (roster)
"""
_CURRENT = "version = (SELECT max(version) FROM samples AS s WHERE s.tick = samples.tick)"
_SETTLEMENTS = """
    SELECT tick, time_us, status, value, error_estimate, epsilon, shift, spread, missing, note,
           facts, latency_s, version, revision
    FROM samples CROSS JOIN settlements USING (tick, version)
"""
_CATCHES = """
    SELECT tick, version, member, about, detail, proof
    FROM catches CROSS JOIN samples USING (tick, version)
"""
_NEWEST = "revision = (SELECT max(revision) FROM settlements AS s WHERE s.tick = settlements.tick)"


class Ledger:
    """Use it in a `with` block, which turns a damaged file into an `InputError`."""

    def __init__(self, connection: sqlite3.Connection, path: Path) -> None:
        self.path = path
        self._db = connection
        self.log = LedgerLog(connection)
        if self._one("PRAGMA application_id") != APPLICATION_ID:
            raise InputError(f"{path}: this is not a fairtick ledger")
        if (version := self._one("PRAGMA user_version")) > FORMAT_VERSION:
            raise InputError(
                f"{path}: the ledger has format {version} and this release reads up to "
                f"{FORMAT_VERSION}; upgrade fairtick"
            )
        if version < FORMAT_VERSION:
            self._meet_format_1()
        self._read_heading()

    def _meet_format_1(self) -> None:
        show_as_migrated(self._db)

    def _read_heading(self) -> None:
        self.renames = Renames(self._db.execute("SELECT old, new FROM renames ORDER BY rowid"))
        """Whatever is read from the ledger has each member under its newest name."""
        self._rulebooks: dict[int | None, Rules] = {}
        self.rules = self._rules(self._one("SELECT rulebook FROM runs ORDER BY run DESC LIMIT 1"))
        """As the market file last gave them. Each tick has its own, with the same game and kind."""

    @staticmethod
    def open(directory: Path | str) -> "Ledger":
        """Open the ledger in a run's folder, or a ledger file itself, for reading."""
        path = Path(directory)
        path = path if path.is_file() else path / FILE_NAME
        if not path.is_file():
            raise InputError(f"{directory}: there is no ledger here; give the --out of a run")
        try:
            with ExitStack() as on_failure:
                connection = on_failure.enter_context(closing(connect_to_read(path)))
                ledger = Ledger(connection, path)
                on_failure.pop_all()
                return ledger
        except (sqlite3.DatabaseError, msgspec.DecodeError) as error:
            raise InputError(f"{path}: cannot read the ledger: {error}") from None

    def close(self) -> None:
        self._db.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self.close()
        if isinstance(error, _DAMAGE):
            raise InputError(f"{self.path}: the ledger is damaged: {error}") from None

    @property
    def format(self) -> int:
        return self._one("PRAGMA user_version")

    @property
    def timezone(self) -> str:
        return self._one("SELECT timezone FROM runs ORDER BY run DESC LIMIT 1") or "UTC"

    @property
    def currency(self) -> str:
        """As the market file last gave it; empty if it gave none."""
        return self._one("SELECT currency FROM runs ORDER BY run DESC LIMIT 1") or ""

    @property
    def synthetic(self) -> bool:
        """Whether the data came from one of fairtick's generators."""
        return bool(self._one("SELECT max(synthetic) FROM runs"))

    @property
    def is_ever_sealed(self) -> bool:
        rows = self._db.execute("SELECT rules FROM rulebooks")
        return any(msgspec.json.decode(text, type=Rules).is_sealed for (text,) in rows)

    def members(self) -> tuple[str, ...]:
        """Everyone who has ever been a member, in order of first appearance."""
        rosters = self._db.execute("SELECT members FROM rosters ORDER BY roster")
        return tuple(dict.fromkeys(name for (names,) in rosters for name in self._names(names)))

    def rulebooks(self) -> list[Rules]:
        """All the rules that any version of a tick has had, in order of first use."""
        rows = self._db.execute("SELECT rulebook FROM samples GROUP BY 1 ORDER BY min(time_us)")
        found = (self._rules(rulebook) for (rulebook,) in rows.fetchall())
        return list({rules.digest(): rules for rules in found}.values())

    def tick(self, number: int) -> Tick | None:
        row = self._db.execute(f"{_TICKS} WHERE {_CURRENT} AND tick = ?", (number,)).fetchone()
        return row and self._tick(*row)

    def versions(self, number: int) -> list[Tick]:
        """All the data that one tick has had, oldest first."""
        rows = self._db.execute(f"{_TICKS} WHERE tick = ? ORDER BY version", (number,))
        return [self._tick(*row) for row in rows.fetchall()]

    def newest_tick(self) -> Tick | None:
        number = self._one("SELECT tick FROM samples ORDER BY time_us DESC LIMIT 1")
        return None if number is None else self.tick(number)

    def ticks(self) -> Iterator[Tick]:
        """The newest data of every tick, settled or not, in order of time."""
        rows = self._db.execute(f"{_TICKS} WHERE {_CURRENT} ORDER BY time_us")
        return (self._tick(*row) for row in rows)

    def presences(self) -> dict[str, tuple[int, int]]:
        """For each member, the starts of the first and last tick in which it is one."""
        found: dict[str, tuple[int, int]] = {}
        rows = self._db.execute(
            "SELECT members, min(time_us), max(time_us) FROM samples JOIN rosters USING (roster) "
            f"WHERE {_CURRENT} GROUP BY roster"
        )
        for names, first_us, last_us in rows:
            for name in self._names(names):
                since_us, until_us = found.get(name, (first_us, last_us))
                found[name] = min(since_us, first_us), max(until_us, last_us)
        return found

    def journal(self, since_us: int) -> list[JournalEntry]:
        """A live feed's figures for the ticks from this time on, in the order that they came."""
        rows = self._db.execute(
            "SELECT first_us, last_us, late, figures FROM journal "
            "WHERE last_us >= ? ORDER BY +entry",
            (since_us,),
        )
        return [JournalEntry(*row) for row in rows]

    def calendar(self) -> tuple[Sequence[int], Sequence[int]]:
        """Every tick's number, and its start in microseconds, in order of time."""
        numbers, times_us = array("q"), array("q")
        rows = "SELECT tick, time_us FROM samples WHERE version = 0 ORDER BY time_us"
        for number, time_us in self._db.execute(rows):
            numbers.append(number)
            times_us.append(time_us)
        return numbers, times_us

    def lengths_us(self, first_us: int, last_us: int) -> Sequence[int]:
        """Of the ticks that start from one time to the other, in order; 0 if not recorded."""
        rows = self._db.execute(
            f"SELECT length_us FROM samples WHERE {_CURRENT} AND time_us BETWEEN ? AND ? "
            "ORDER BY time_us",
            (first_us, last_us),
        )
        return array("q", (length_us or 0 for (length_us,) in rows))

    def closings(self) -> list[str]:
        """The record of each period that has been invoiced, in the order in which they were."""
        return [one for (one,) in self._db.execute("SELECT record FROM closings ORDER BY closing")]

    def rows_between(self, start: datetime, end: datetime) -> int:
        """Samples and settlements with start ≤ time < end. The ledger only grows, so nothing about
        those ticks has changed while this stays the same."""
        query = (
            "SELECT count(*) + coalesce(sum((SELECT count(*) FROM settlements AS s WHERE s.tick = "
            "samples.tick AND s.version = samples.version)), 0) FROM samples "
            "WHERE time_us >= ? AND time_us < ?"
        )
        return self._one(query, to_microseconds(start), to_microseconds(end))

    def has_late_lines(self, start: datetime, end: datetime) -> bool:
        """Whether a live feed has sent any for this time since the last revision."""
        query = (
            "SELECT 1 FROM journal WHERE late AND last_us >= ? AND first_us < ? AND run >= "
            "(SELECT coalesce(max(run), 0) FROM runs WHERE reason IS NOT NULL)"
        )
        return bool(self._one(query, to_microseconds(start), to_microseconds(end)))

    def copy_to(self, other: sqlite3.Connection) -> None:
        """As this reader sees it. Format 1 stays format 1."""
        self._db.backup(other)

    def tick_count(self) -> int:
        return self._one("SELECT coalesce(max(tick) + 1, 0) FROM samples")

    def settled_count(self) -> int:
        """How many ticks have a settlement of their newest data."""
        return self._one(
            "SELECT count(DISTINCT tick) FROM samples JOIN settlements USING (tick, version) "
            f"WHERE {_CURRENT}"
        )

    def settlements(
        self, start: datetime | None = None, end: datetime | None = None
    ) -> Iterator[Settlement]:
        """The newest revision of each settled tick with start ≤ time < end, in order of time."""
        rows = self._db.execute(
            f"{_SETTLEMENTS} WHERE {_NEWEST} AND time_us >= ? AND time_us < ? ORDER BY time_us",
            _span_us(start, end),
        )
        return (self._settlement(*row) for row in rows)

    def settled(
        self, start: datetime | None = None, end: datetime | None = None
    ) -> Iterator[tuple[Tick, Settlement]]:
        """Each of `settlements` with the data that it settled."""
        return ((self._data_of(one), one) for one in self.settlements(start, end))

    def revisions(self, tick: int) -> list[Settlement]:
        """Every settlement of one tick, oldest first."""
        rows = self._db.execute(f"{_SETTLEMENTS} WHERE tick = ? ORDER BY revision", (tick,))
        return [self._settlement(*row) for row in rows.fetchall()]

    def settled_as(self, tick: int, revision: int) -> tuple[Tick, Settlement]:
        """One settlement, which must be there, with the data that it settled."""
        query = f"{_SETTLEMENTS} WHERE tick = ? AND revision = ?"
        settlement = self._settlement(*self._db.execute(query, (tick, revision)).fetchone())
        return self._data_of(settlement), settlement

    def corrections(self) -> list[Correction]:
        """Each run that was told to revise and found something to, oldest first."""
        rows = self._db.execute(
            "SELECT run, reason, tick, version FROM samples JOIN runs USING (run) "
            "WHERE reason IS NOT NULL ORDER BY run, time_us"
        )
        return [
            Correction(reason, tuple((tick, version) for _, _, tick, version in own))
            for (_, reason), own in groupby(rows, itemgetter(0, 1))
        ]

    def reports(self, settlement: Settlement) -> Reports:
        """What each peer told the coordinator, as values even in a cost game."""
        rows = self._db.execute(
            "SELECT member, report FROM contributions WHERE tick = ? AND revision = ?",
            (settlement.tick, settlement.revision),
        )
        return {self.renames[name]: validate(unpack(report), Report) for name, report in rows}

    def events(self) -> Iterator[Event]:
        rows = self._db.execute("SELECT tick, kind, node, detail FROM events ORDER BY rowid")
        return (Event(tick, kind, self.renames[node], text) for tick, kind, node, text in rows)

    def catches(
        self, start: datetime | None = None, end: datetime | None = None
    ) -> Iterator[Catch]:
        """Who was caught lying about the ticks with start ≤ time < end, in order of time."""
        rows = self._db.execute(
            f"{_CATCHES} WHERE time_us >= ? AND time_us < ? ORDER BY time_us, catches.rowid",
            _span_us(start, end),
        )
        return (self._catch(*row) for row in rows)

    def caught_at(self, tick: Tick) -> list[Catch]:
        rows = self._db.execute(
            f"{_CATCHES} WHERE tick = ? AND version = ?", (tick.number, tick.version)
        )
        return [self._catch(*row) for row in rows]

    def revised_ticks(self) -> int:
        """How many ticks were provisional before they became final."""
        return self._one(
            "SELECT count(*) FROM settlements WHERE status = 'final' AND EXISTS (SELECT 1 FROM "
            "settlements AS s WHERE s.tick = settlements.tick AND s.status = 'provisional' "
            "AND s.version = settlements.version)"
        )

    def provisional_history(self) -> Iterator[tuple[int, tuple[str, ...]]]:
        """Every tick that is or was provisional, with those who were missing from it."""
        rows = self._db.execute(
            "SELECT tick, missing FROM settlements WHERE status = 'provisional'"
        )
        return ((tick, self._names(missing)) for tick, missing in rows)

    def _one(self, query: str, *parameters: Any) -> Any:
        row = self._db.execute(query, parameters).fetchone()
        return row and row[0]

    def _data_of(self, settlement: Settlement) -> Tick:
        query, key = (
            f"{_TICKS} WHERE tick = ? AND version = ?",
            (settlement.tick, settlement.version),
        )
        return self._tick(*self._db.execute(query, key).fetchone())

    def _settlement(self, tick: int, time_us: int, status: Any, *row: Any) -> Settlement:
        value, estimate, epsilon, shift, spread, missing, note, facts, latency_s, *keys = row
        version, revision = keys
        payoffs = self._db.execute(
            "SELECT member, payoff, standard_error FROM payoffs "
            "WHERE tick = ? AND revision = ? ORDER BY position",
            (tick, revision),
        ).fetchall()
        if self.renames:
            # A member may have sat a tick out under one name, and played under the other.
            paid = {self.renames[name] for name, payoff, _ in payoffs if payoff}
            named = ((self.renames[name], *rest) for name, *rest in payoffs)
            payoffs = [row for row in named if row[1] or row[0] not in paid]
        return Settlement(
            tick=tick,
            time=from_microseconds(time_us),
            status=status,
            value=value,
            payoffs={member: payoff for member, payoff, _ in payoffs},
            standard_errors={member: error for member, _, error in payoffs if error is not None},
            error_estimate=estimate,
            epsilon=epsilon,
            shift=shift,
            spread=spread,
            missing=self._names(missing),
            note=note,
            facts=json.loads(facts),
            latency_s=latency_s,
            version=version,
            revision=revision,
        )

    def _catch(self, tick: int, version: int, member: str, *rest: Any) -> Catch:
        return Catch(tick, version, self.renames[member], *rest)

    def _tick(
        self, number: int, time_us: int, members: str, sample: bytes | None, *row: Any
    ) -> Tick:
        skip_reason, version, rulebook, length_us, priced, reason = row
        return Tick(
            number,
            from_microseconds(time_us),
            self._names(members),
            None if sample is None else self.renames.sample(read_sample(sample)),
            skip_reason,
            version,
            rules=self._rules(rulebook),
            reason=reason or "",
            length_us=length_us,
            priced=None if priced is None else tuple(priced.split()),
        )

    def _rules(self, rulebook: int | None) -> Rules:
        if rulebook not in self._rulebooks:
            text = self._one("SELECT rules FROM market")
            if rulebook is not None:
                text = self._one("SELECT rules FROM rulebooks WHERE rulebook = ?", rulebook)
            rules = msgspec.json.decode(text or "", type=Rules)
            check_known(rules, self.path)
            self._rulebooks[rulebook] = self.renames.rules(rules)
        return self._rulebooks[rulebook]

    def _names(self, encoded: str) -> tuple[str, ...]:
        return self.renames.names(_decoded(encoded))


def _span_us(start: datetime | None, end: datetime | None) -> tuple[int, int]:
    return to_microseconds(start) if start else -(2**63), to_microseconds(end) if end else 2**62


@lru_cache(maxsize=64)
def _decoded(names: str) -> tuple[str, ...]:
    return tuple(json.loads(names))
