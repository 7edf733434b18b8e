"""The start of a run: every tick in the ledger against what the market would make of it today.

Whatever differs gets a new version, for the peers to settle. If that touches a final tick and no
reason was given, the run stops and the ledger stays as it was. So it does if a peer could then
read a sealed home's figures, unless the operator is `exposing` them knowingly.
"""

import heapq
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby, pairwise
from operator import itemgetter
from typing import NoReturn

from ...protocol.errors import InputError
from ...protocol.splits.sealed import own_prices
from ...protocol.text import count, listed
from ..data.feeds.feed import Feed
from ..data.feeds.live import LiveFeed
from ..ledger.differences import Difference, rule_differences, sample_differences
from ..ledger.records import Reading, Tick, from_microseconds, iso_time, to_microseconds
from ..ledger.samples import among
from ..ledger.writer import LedgerWriter
from ..market.hiding import FEWEST_IN_A_SUM
from ..market.opening import OpenMarket
from .exposure import Exposure
from .late_lines import LateLines
from .notes import Notes
from .renaming import Lookalikes, advice_on
from .restating import Restater
from .sources import FileSource, Statement
from .tally import Tally

_WITHIN_ANOTHER = "its time is part of a longer tick"


class DiffersError(InputError):
    """Only a revision can take this market file and data."""


def reconcile(
    opened: OpenMarket, ledger: LedgerWriter, data: Feed | None, *, revising: bool, exposing: bool
) -> list[str]:
    """Call it within `starting_run`. `data` may be a file beside a live feed. Gives the news."""
    newest = ledger.newest_tick()
    return [] if newest is None else _Walk(opened, ledger, data, newest, revising).go(exposing)


class _Walk:
    def __init__(
        self,
        opened: OpenMarket,
        ledger: LedgerWriter,
        data: Feed | None,
        newest: Tick,
        revising: bool,
    ) -> None:
        self._ledger, self._newest, self._revising = ledger, newest, revising
        self._market, self._terms, self._feed = opened.market, opened.terms, opened.feed
        self._file = None if data is None else FileSource(data)
        self._source = data.subject.market.source if data and data.subject else opened.market.source
        self._numbers, self._times_us = ledger.calendar()
        steps_us = (later - earlier for earlier, later in pairwise(self._times_us))
        is_metered = opened.feed.subject and opened.feed.subject.vocabulary.has_meters
        self._usual_us = min(steps_us, default=0) if is_metered else 0
        """Stands in for a length that the ledger did not record."""
        self._presences = ledger.presences()
        self._restater = Restater(
            self._terms, ledger, opened.feed.subject, self._presences, revising=revising
        )
        self._tally, self._lookalikes = Tally(self._terms), Lookalikes()
        self._is_upset = False
        """A tracked tick has been revised, and the next one starts from it."""
        self._notes, self._exposure = Notes(self._market), Exposure(self._market.timezone)

    def go(self, exposing: bool) -> list[str]:
        self._check_same_market()
        previous: Tick | None = None
        for start_us, number, statements in self._moments():
            old = None if number is None else self._ledger.tick(number)
            statements = self._fitting(start_us, old, previous, statements)
            if old or statements:
                tick = self._visit(start_us, old, statements)
                previous = tick if tick.skip_reason != _WITHIN_ANOTHER else previous
        self._check_renames()
        exposed = [f"  {line}" for line in self._exposure.lines()]
        if self._tally.first_final and not self._revising:
            self._refuse(exposed)
        if exposed and not exposing:
            self._refuse_exposure(exposed)
        return [*self._news(), *(["This exposes sealed figures:", *exposed] if exposed else [])]

    def _moments(self) -> Iterator[tuple[int, int | None, list[Statement]]]:
        """In order: each time, the ledger's tick if it has one, and what is now said of it."""
        streams: list[Iterator[tuple[int, int | Statement]]] = [
            zip(self._times_us, self._numbers, strict=True)
        ]
        feed, is_live = self._feed, isinstance(self._feed, LiveFeed)
        if isinstance(feed, LiveFeed) and self._revising:
            late = LateLines(feed, self._ledger, self._times_us[-1])
            streams.append((one.start_us, one) for one in late)
        if self._file:
            # A market's own file goes on as ticks fall due. One beside a live feed is taken whole.
            said = self._file.statements(2**62 if is_live else self._newest.end_us)
            said = filter(self._may_go_ahead, said)
            streams.append((one.start_us, one) for one in said)
        for start_us, found in groupby(heapq.merge(*streams, key=itemgetter(0)), itemgetter(0)):
            things = [thing for _, thing in found]
            number = things.pop(0) if isinstance(things[0], int) else None
            assert not isinstance(number, Statement)
            yield start_us, number, [one for one in things if isinstance(one, Statement)]

    def _may_go_ahead(self, statement: Statement) -> bool:
        """A file that lacks members must not take a tick from the feed that is still to come."""
        if statement.start_us < self._newest.end_us:
            return True
        day = self._market.day_of(statement.reading.time)
        is_whole = statement.names >= {*self._market.members_on(day, self._terms.members)}
        self._notes.ahead += not is_whole
        return is_whole

    def _fitting(
        self, start_us: int, old: Tick | None, previous: Tick | None, statements: list[Statement]
    ) -> list[Statement]:
        """Without late lines for a time that a file has since cut into other ticks."""
        from_file = [one for one in statements if not one.is_late]
        if len(from_file) == len(statements):
            return statements
        lengths_us = {one.reading.length_us for one in statements} | {old.length_us if old else 0}
        if len(lengths_us - {0, None}) > 1 or (previous and start_us < previous.end_us):
            self._notes.overtaken += not from_file
            return from_file
        return statements

    def _visit(self, start_us: int, old: Tick | None, statements: list[Statement]) -> Tick:
        stored = self._stored(old) if old else Reading(from_microseconds(start_us), None)
        base = old or Tick(self._ledger.tick_count(), stored.time, (), None, version=-1)
        if old and old.sample and self._is_recut(old, stored, statements):
            stored = replace(stored, sample=None, skip_reason=_WITHIN_ANOTHER)
        self._watch_names(base, statements)
        if self._file and stored.sample and statements:
            statements = [self._file.narrowed(one, stored.sample.players) for one in statements]
        new = self._restater.restated(base, stored, statements)
        self._notes.add(new, statements)
        differences = self._differences(old, new)
        tracks = new.rules.tracking.method != "exact"
        if self._is_upset and tracks and new.sample and not differences:
            differences = [Difference("figures", "it starts from a tick that is revised")]
        self._is_upset = self._revising and tracks and (self._is_upset or bool(differences))
        if not differences:
            return base
        self._check_sealable(new)
        self._exposure.add(self._ledger.versions(base.number) if base.version else [base], new)
        settled = self._ledger.revisions(base.number)
        is_final = old is None or any(one.status == "final" for one in settled)
        self._tally.add(new, differences, settled[-1].value if settled else 0.0, is_final)
        if self._revising or not self._tally.first_final:
            self._ledger.add_tick(replace(new, version=base.version + 1))
        return new

    def _stored(self, tick: Tick) -> Reading:
        """Format 1 did not say which prices the data gave, so today's data must."""
        priced = self._file.price_roles if self._file else ()
        return Reading(
            tick.time,
            tick.sample,
            tick.skip_reason,
            tick.length_us or self._usual_us,
            priced if tick.priced is None else tick.priced,
        )

    def _differences(self, old: Tick | None, new: Tick) -> list[Difference]:
        if old is None:
            return [Difference("ticks", "", new.sample.players if new.sample else ())]
        found = list(sample_differences(old.sample, new.sample))
        if old.sample and new.sample:
            asked = self._market.change_on(self._market.day_of(new.time)).asked_rule
            found += rule_differences(old.rules, new.rules, of_method=asked is not None)
        return found

    def _is_recut(self, old: Tick, stored: Reading, statements: list[Statement]) -> bool:
        """Whether the file has this time in ticks of another length. No energy may count twice."""
        file, start_us = self._file, to_microseconds(old.time)
        if file is None or not stored.length_us or old.sample is None:
            return False
        length_us = statements[-1].reading.length_us if statements else None
        overlap_us = file.overlap_us(start_us, start_us + stored.length_us)
        is_alike = length_us in (0, stored.length_us) or (statements and not old.length_us)
        if is_alike or not overlap_us:
            return False
        if overlap_us < stored.length_us:
            self._refuse_ticks(old, "covers only a part of it")
        if lacking := [name for name in old.sample.players if name not in file.names]:
            self._refuse_ticks(old, f"lacks {listed(lacking)}")
        return True

    def _watch_names(self, old: Tick, statements: list[Statement]) -> None:
        file, sample = self._file, statements[-1].reading.sample if statements else None
        if file is None or sample is None or old.version < 0:
            return
        start_us, market = to_microseconds(old.time), self._market
        strangers = {
            name
            for name in {*sample.players} - {*old.members}
            if self._restater.is_newcomer(name, start_us)
        }
        self._notes.early.update(market.members_on(market.day_of(old.time), sorted(strangers)))
        if strangers and (new := among(sample, strangers)):
            unspoken = market.members_on(market.day_of(old.time), {*old.members} - file.names)
            if lost := among(old.sample, unspoken):
                self._lookalikes.compare(lost, new)

    def _check_sealable(self, tick: Tick) -> None:
        """Where the data does not reach, a tick keeps the prices that the ledger has."""
        if tick.sample and tick.rules.is_sealed and (cause := own_prices(tick.sample)):
            raise InputError(
                f"{self._market.path}: tick {tick.number} ({iso_time(tick.time)}) of "
                f"{self._ledger.path} cannot be sealed: {cause}. Seal the market from a later "
                "day, in a [[change]]"
            )

    def _check_same_market(self) -> None:
        overlaps = self._file and self._file.starts[0] < self._newest.end_us
        are_strangers = (
            name not in self._presences and not self._market.member(name).is_dated
            for name in self._terms.members
        )
        if overlaps and all(are_strangers):
            raise InputError(
                f"{self._source}: {self._ledger.path} has settled that time among other members "
                f"({', '.join(self._newest.members[:3])}, …). For another market, choose another "
                "--out. If they have new names, give the old ones as `formerly` under [members]"
            )

    def _check_renames(self) -> None:
        """A member that counted under both its names would be billed twice."""
        likely = self._lookalikes.likeliest()
        pair = likely[:2] if likely else self._lookalikes.first
        if pair and (self._revising or (likely and likely[2])):
            alike = ", with the same figures but for corrections" if likely and likely[2] else ""
            raise InputError(
                f"{self._source}: in ticks that {self._ledger.path} has settled, {pair[0]!r} is "
                f"gone and {pair[1]!r} has come{alike}. {advice_on(*pair)}"
            )

    def _refuse_ticks(self, tick: Tick, cause: str) -> NoReturn:
        raise InputError(
            f"{self._source}: its ticks have another length than tick {tick.number} "
            f"({iso_time(tick.time)}) of {self._ledger.path}, and it {cause}. Give data for all of "
            "that tick, or the ledger's length as `interval_minutes` under [data]"
        )

    def _refuse(self, exposed: list[str]) -> NoReturn:
        first = self._tally.first_final
        lines = [
            f"{self._market.path}: this differs from the ledger, {self._ledger.path}: {first}.",
            *(f"  {line}" for line in self._tally.lines()),
            *self._on_members(),
            *self._tally.advice(),
            *(
                ["That would expose sealed figures, and needs --accept-exposure:"]
                if exposed
                else []
            ),
            *exposed,
            'Nothing was changed. If the new version is right, add --revise "REASON", or tell a '
            "running coordinator with `fairtick revise`. The peers then settle those ticks again.",
        ]
        raise DiffersError("\n".join(lines))

    def _refuse_exposure(self, exposed: list[str]) -> NoReturn:
        is_live = isinstance(self._feed, LiveFeed)
        advice = (
            f"Corrections of a like size hide each other where {FEWEST_IN_A_SUM} or more buyers, "
            "or sellers, change together. Every member is told the reason, so name no home in it. "
        )
        lines = [
            f"{self._market.path}: settling these ticks again would expose sealed figures:",
            *exposed,
            f"Nothing was changed{', and any late lines are kept' if is_live else ''}. "
            + (advice if self._exposure.is_by_corrections else "")
            + "To go ahead as it is, tell the members concerned, and add --accept-exposure to this "
            "command, or to `fairtick revise` for a running coordinator.",
        ]
        raise DiffersError("\n".join(lines))

    def _news(self) -> Iterator[str]:
        if self._tally.ticks:
            doing = "Revising" if self._revising else "Correcting what is not final:"
            yield f"{doing} {count(self._tally.ticks, 'tick')}."
            yield from (f"  {line}" for line in self._tally.lines())
        elif self._revising:
            yield "Nothing differs from the ledger, so there is nothing to revise."
        yield from self._on_members()
        yield from self._on_undated_prices()

    def _on_members(self) -> Iterator[str]:
        if likely := self._lookalikes.likeliest():
            yield f"{advice_on(*likely[:2])}."
        yield from self._notes.lines(revising=self._revising)

    def _on_undated_prices(self) -> Iterator[str]:
        sample, start_us = self._newest.sample, to_microseconds(self._newest.time)
        if sample is None or self._market.tariffs:
            return
        if self._file and self._file.overlap_us(start_us, start_us + 1):
            return
        for role, price in self._market.constants.items():
            if role not in self._market.dated_figures and sample.shared.get(role, price) != price:
                yield (
                    f"{role} was {sample.shared[role]:.12g} and is now {price:.12g}. Ticks that "
                    "the data does not reach keep the old one; a [[change]] can backdate it."
                )
