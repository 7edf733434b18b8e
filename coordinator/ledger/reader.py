"""Reading a ledger. A reader sees it as it was when it was opened, however far a run has gone."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import msgspec

from ...protocol.errors import InputError
from ...protocol.rules import Rules
from ...protocol.sample import Sample
from ...protocol.splits import check_known
from ...protocol.wire.messages import Report
from ...protocol.wire.packing import MalformedError, unpack, validate
from .records import Event, Reports, Settlement, Tick, from_microseconds, to_microseconds
from .schema import APPLICATION_ID, FORMAT_VERSION
from .sharing import connect_to_read

FILE_NAME = "ledger.sqlite"

_TICKS = """
    SELECT tick, time_us, members, sample, skip_reason, version
    FROM samples JOIN rosters USING (roster)
    WHERE version = (SELECT max(version) FROM samples AS s WHERE s.tick = samples.tick)
"""
_SETTLEMENTS = """
    SELECT tick, time_us, status, value, error_estimate, epsilon, shift, spread, missing, note,
           facts, latency_s, version, revision
    FROM settlements JOIN samples USING (tick, version)
"""
_NEWEST = "revision = (SELECT max(revision) FROM settlements AS s WHERE s.tick = settlements.tick)"


class Ledger:
    """Use it in a `with` block, which turns a damaged file into an `InputError`."""

    def __init__(self, connection: sqlite3.Connection, path: Path) -> None:
        self.path = path
        self._db = connection
        if self._one("PRAGMA application_id") != APPLICATION_ID:
            raise InputError(f"{path}: this is not a fairtick ledger")
        if (version := self._one("PRAGMA user_version")) > FORMAT_VERSION:
            raise InputError(
                f"{path}: the ledger has format {version} and this release reads up to "
                f"{FORMAT_VERSION}; upgrade fairtick"
            )
        self.rules = msgspec.json.decode(self._one("SELECT rules FROM market"), type=Rules)
        check_known(self.rules, path)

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
        if isinstance(error, sqlite3.DatabaseError | MalformedError | json.JSONDecodeError):
            raise InputError(f"{self.path}: the ledger is damaged: {error}") from None

    @property
    def timezone(self) -> str:
        return self._one("SELECT timezone FROM runs ORDER BY run DESC LIMIT 1") or "UTC"

    @property
    def synthetic(self) -> bool:
        """Whether the data came from one of fairtick's generators."""
        return bool(self._one("SELECT max(synthetic) FROM runs"))

    def members(self) -> tuple[str, ...]:
        """Everyone who has ever been a member, in order of first appearance."""
        rosters = self._db.execute("SELECT members FROM rosters ORDER BY roster")
        return tuple(dict.fromkeys(name for (names,) in rosters for name in _names(names)))

    def tick(self, number: int) -> Tick | None:
        row = self._db.execute(f"{_TICKS} AND tick = ?", (number,)).fetchone()
        return row and _tick(*row)

    def newest_tick(self) -> Tick | None:
        return self.tick(self.tick_count() - 1)

    def ticks(self) -> Iterator[Tick]:
        """The newest data of every tick, settled or not, in order."""
        return (_tick(*row) for row in self._db.execute(f"{_TICKS} ORDER BY tick"))

    def tick_count(self) -> int:
        return self._one("SELECT coalesce(max(tick) + 1, 0) FROM samples")

    def settled_count(self) -> int:
        return self._one("SELECT count(*) FROM settlements WHERE revision = 0")

    def settlements(
        self, start: datetime | None = None, end: datetime | None = None
    ) -> Iterator[Settlement]:
        """The newest revision of each settled tick with start ≤ time < end, in order."""
        rows = self._db.execute(
            f"{_SETTLEMENTS} WHERE {_NEWEST} AND +time_us >= ? AND +time_us < ? ORDER BY tick",
            (to_microseconds(start) if start else -(2**63), to_microseconds(end) if end else 2**62),
        )
        return (self._settlement(*row) for row in rows)

    def settled(
        self, start: datetime | None = None, end: datetime | None = None
    ) -> Iterator[tuple[Tick, Settlement]]:
        """Each of `settlements` with its tick's data."""
        for settlement in self.settlements(start, end):
            tick = self.tick(settlement.tick)
            assert tick is not None  # Settlements are read through a join with their samples.
            yield tick, settlement

    def revisions(self, tick: int) -> list[Settlement]:
        """Every settlement of one tick, oldest first."""
        rows = self._db.execute(f"{_SETTLEMENTS} WHERE tick = ? ORDER BY revision", (tick,))
        return [self._settlement(*row) for row in rows.fetchall()]

    def reports(self, settlement: Settlement) -> Reports:
        """What each peer told the coordinator, as values even in a cost game."""
        rows = self._db.execute(
            "SELECT member, report FROM contributions WHERE tick = ? AND revision = ?",
            (settlement.tick, settlement.revision),
        )
        return {member: validate(unpack(report), Report) for member, report in rows}

    def events(self) -> Iterator[Event]:
        rows = self._db.execute("SELECT tick, kind, node, detail FROM events ORDER BY rowid")
        return (Event(*row) for row in rows)

    def revised_ticks(self) -> int:
        """How many ticks were provisional before they became final."""
        return self._one(
            "SELECT count(*) FROM settlements WHERE status = 'final' AND EXISTS (SELECT 1 FROM "
            "settlements AS s WHERE s.tick = settlements.tick AND s.status = 'provisional')"
        )

    def provisional_history(self) -> Iterator[tuple[int, tuple[str, ...]]]:
        """Every tick that is or was provisional, with those who were missing from it."""
        rows = self._db.execute(
            "SELECT tick, missing FROM settlements WHERE status = 'provisional'"
        )
        return ((tick, _names(missing)) for tick, missing in rows)

    def _one(self, query: str, *parameters: Any) -> Any:
        row = self._db.execute(query, parameters).fetchone()
        return row and row[0]

    def _settlement(self, tick: int, time_us: int, status: Any, *row: Any) -> Settlement:
        value, estimate, epsilon, shift, spread, missing, note, facts, latency_s, *keys = row
        version, revision = keys
        payoffs = self._db.execute(
            "SELECT member, payoff, standard_error FROM payoffs "
            "WHERE tick = ? AND revision = ? ORDER BY position",
            (tick, revision),
        ).fetchall()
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
            missing=_names(missing),
            note=note,
            facts=json.loads(facts),
            latency_s=latency_s,
            version=version,
            revision=revision,
        )


@lru_cache(maxsize=64)
def _names(encoded: str) -> tuple[str, ...]:
    return tuple(json.loads(encoded))


def _tick(
    number: int, time_us: int, members: str, sample: bytes | None, skip_reason: str, version: int
) -> Tick:
    return Tick(
        number,
        from_microseconds(time_us),
        _names(members),
        None if sample is None else validate(unpack(sample), Sample),
        skip_reason,
        version,
    )
