"""One tick of the past, as the market file and the data would have it today.

Data that does not reach a tick or a member says nothing of it, so what the ledger has stands.
Dates do reach it: of members, of changes, and in price files. If a member's dates come to include
the tick, its meters' figures are looked for in the tick's versions.
"""

from dataclasses import replace
from datetime import date

from msgspec.structs import replace as replace_struct

from ...protocol.sample import Sample
from ..data.subjects import Columns
from ..data.tables.names import name_key
from ..ledger.differences import sample_differences
from ..ledger.reader import Ledger
from ..ledger.records import NOBODY, Reading, Tick, to_microseconds
from ..ledger.samples import among, in_order, together
from ..market.terms import Terms
from .sources import Statement

_NEVER_SEEN = (2**62, 2**62)


class Restater:
    def __init__(
        self,
        terms: Terms,
        ledger: Ledger,
        subject: Columns | None,
        presences: dict[str, tuple[int, int]],
        *,
        revising: bool,
    ) -> None:
        """A newcomer's rows from before it joined count only when `revising`."""
        self._terms, self._subject, self._market = terms, subject, terms.market
        self._presences, self._revising = presences, revising
        self._current, self._ledger = set(terms.members), ledger
        names = (*self._market.member_tables, *ledger.members(), *terms.members)
        self._everyone = tuple({name_key(name): name for name in names}.values())
        self._takes_over = any(one.meters for one in self._market.member_tables.values())

    def restated(self, old: Tick, stored: Reading, statements: list[Statement]) -> Tick:
        """`stored` is the old tick's data. Of the statements, the last has the last word."""
        members = self._members(old, statements)
        if old.version > 0 or (self._takes_over and members != old.members):
            members, stored = self._recovered(old, stored, members, statements)
        present = set(members)
        reading = replace(stored, sample=among(stored.sample, present))
        for statement in statements:
            reading = self._overlaid(reading, statement, present)
        if not statements:
            reading = replace(reading, sample=self._repriced(reading))
        if reading.sample:
            plays = set(reading.sample.players)
            sample = in_order(reading.sample, [name for name in members if name in plays])
            reading = replace(reading, sample=self._with_old_shares(sample, old, statements))
        return self._terms.tick(old.number, reading, members)

    def is_newcomer(self, name: str, start_us: int) -> bool:
        """It has no first day, and the ledger has it only later, if at all."""
        is_early = start_us < self._presences.get(name, _NEVER_SEEN)[0]
        return is_early and self._market.member(name).first_day == date.min

    def _members(self, old: Tick, statements: list[Statement]) -> tuple[str, ...]:
        start_us, had = to_microseconds(old.time), set(old.members)
        named = set().union(*(statement.names for statement in statements)) - had
        joining = {
            name
            for name in named
            if (name in self._current or start_us < self._presences.get(name, (0, 0))[1])
            and (self._revising or old.version < 0 or not self.is_newcomer(name, start_us))
        }
        members = old.members
        if joining:
            order = dict.fromkeys((*self._terms.members, *old.members, *sorted(joining)))
            members = tuple(name for name in order if name in had or name in joining)
        return self._market.members_on(self._market.day_of(old.time), members)

    def _recovered(
        self, old: Tick, stored: Reading, members: tuple[str, ...], statements: list[Statement]
    ) -> tuple[tuple[str, ...], Reading]:
        """With those whom a date took out wrongly, or who have taken another's meters over."""
        due = set(self._market.members_on(self._market.day_of(old.time), self._everyone))
        lacking = due.difference(members, *(statement.names for statement in statements))
        wanted = {self._meters(name): name for name in sorted(lacking)}
        sample = among(stored.sample, members)
        for version in reversed(self._ledger.versions(old.number) if wanted else []):
            is_recut = version.length_us and version.length_us != stored.length_us
            if is_recut or stored.skip_reason not in ("", NOBODY):
                break
            if version.sample is None:
                continue
            had = (name for name in version.sample.players if name not in members)
            heirs = {name: wanted.pop(key) for name in had if (key := self._meters(name)) in wanted}
            if not (found := among(version.sample, heirs)):
                continue
            members = (*members, *heirs.values())
            if found.table is not None:
                sample = among(version.sample, members)
            else:
                found = replace_struct(found, players=tuple(heirs[one] for one in found.players))
                found = self._repriced(replace(stored, sample=found), sample and sample.shared)
                sample = together(sample, found) if sample and found else found
        return members, replace(stored, sample=sample)

    def _meters(self, name: str) -> frozenset[str]:
        return frozenset(map(name_key, self._market.member(name).meters or (name,)))

    def _overlaid(self, stored: Reading, statement: Statement, members: set[str]) -> Reading:
        reading = statement.reading
        if reading.sample is None and reading.skip_reason != NOBODY:
            return reading
        given = among(reading.sample, members & statement.names)
        kept = among(stored.sample, members - statement.names)
        if kept is None:
            return replace(reading, sample=given)
        if kept.table is not None:
            # Coalitions of the old players with the new have no value, so it is one or the other.
            differs = any(sample_differences(among(stored.sample, statement.names), given))
            return replace(reading, sample=given) if differs else stored
        shared = reading.sample.shared if reading.sample else None
        kept = self._repriced(replace(stored, sample=kept), shared)
        assert kept is not None
        if given is None:
            return replace(stored, sample=kept)
        return replace(reading, sample=together(given, kept))

    def _repriced(self, stored: Reading, shared: dict[str, float] | None = None) -> Sample | None:
        return self._subject.repriced(stored, shared) if self._subject else stored.sample

    def _with_old_shares(self, sample: Sample, old: Tick, statements: list[Statement]) -> Sample:
        """A share with no date is like a price with none, and holds only where the data reaches."""
        if "share" not in sample.columns:
            return sample
        day = self._market.day_of(old.time)
        is_dated = self._market.change_on(date.max).shares
        if statements or is_dated or not self._terms.by_shares(day):
            columns = {role: one for role, one in sample.columns.items() if role != "share"}
            return replace_struct(sample, columns=columns)
        return sample
