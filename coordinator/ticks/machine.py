"""The coordinator's state machine: ticks and reports in, jobs and settlements out.

The events are `open_tick`, `receive` and the time given to `settle`. The actions are what `settle`
gives for the ledger, and then `sends`. Each tick with work to do runs as an `OpenTick`.
"""

import secrets
from collections import Counter
from collections.abc import Iterable, Mapping

from ...protocol.rules import Network, Rules
from ...protocol.splits.games import Games
from ...protocol.wire.codec import ClaimError, MarketError, VersionError
from ...protocol.wire.messages import Ask, Failure, Hello, Message, Refusal, Report, Send
from ...protocol.wire.packing import MalformedError
from ...protocol.wire.sealed import SealedReport
from ..ledger.records import Event, Tick, to_microseconds
from .checkpoints import Checkpoints
from .contacts import Contacts
from .dispatch import Dispatch
from .open_tick import Desk, Entry, Wait
from .presence import Presence
from .public_tick import PublicTick
from .roll import Roll
from .schedule import Schedule
from .sealed_attempt import Draw
from .sealed_tick import SealedTick
from .settling import appraise, settle, skipped


class TickMachine:
    def __init__(
        self,
        rules: Rules,
        games: Games,
        network: Network,
        schedule: Schedule,
        keys: Mapping[str, str],
        *,
        era: int,
        now_s: float,
        hosts: Mapping[str, str] | None = None,
        draw: Draw = secrets.token_bytes,
    ) -> None:
        self.rules = rules
        """Those in the peers' description. Each tick has its own."""
        self.newest_rules = rules
        self.network = network
        self.schedule = schedule
        self.presence = Presence(keys, schedule, era, {} if hosts is None else hosts, now_s)
        self.checkpoints = Checkpoints()
        self.roll = Roll(self.presence, rules, schedule)
        self.dropped: Counter[str] = Counter()
        self.gathered = False
        """The wait for the members at the start is over."""
        self.shelved = False
        """An old tick has given way, and should be tried again after the others."""
        self._games = games
        self._contacts = contacts = Contacts(self.presence, network)
        contacts.is_sealed = rules.is_sealed
        self._dispatch = Dispatch(rules, network, schedule, self.checkpoints, contacts, era, draw)
        self._desk = Desk(schedule, self.roll, self._dispatch, self.checkpoints, [], now_s)
        self._open: dict[int, PublicTick | SealedTick] = {}
        self._refusals: dict[str, Refusal] = {}
        self._changes_seen = 0
        self._newest_tick = 0

    @property
    def wake_at_s(self) -> float:
        return min([self.presence.review_at_s, *(tick.wake_at_s for tick in self._open.values())])

    @property
    def busy_s(self) -> float:
        """When a peer was last known to be at work."""
        return self._desk.busy_s

    def open_count(self, *, live: bool) -> int:
        return sum(entry.live == live for entry in self._open.values())

    def is_open(self, number: int) -> bool:
        return number in self._open

    def note_time(self, tick: Tick) -> None:
        roll = self.roll
        if (start_us := to_microseconds(tick.time)) > roll.newest_us:
            leavings_us = roll.leaving_us.values()
            self.shelved |= any(roll.newest_us < end_us <= start_us for end_us in leavings_us)
            self._newest_tick, roll.newest_us = tick.number, start_us
            self.newest_rules = tick.rules if tick.sample else self.newest_rules
            self._contacts.is_sealed = tick.rules.is_sealed

    def open_tick(
        self, tick: Tick, now_s: float, wait: Wait | None = None, caught: Iterable[str] = ()
    ) -> None:
        """Start on a tick. An old one has a `wait`, and is let go unless it could be final now."""
        self.note_time(tick)
        if tick.sample is None:
            self._desk.entries.append((skipped(tick), {}))
            return
        game = self._games(tick.rules)
        appraisal = appraise(game, tick)
        if appraisal.worthless:
            self._desk.entries.append((settle(tick, appraisal, []), {}))
            return
        kind = SealedTick if tick.rules.is_sealed else PublicTick
        opened = kind(self._desk, tick, game, appraisal, caught, wait, now_s)
        opened.start(now_s)
        if not opened.closed:
            self._open[tick.number] = opened

    def receive(self, sender: str, message: Message, now_s: float) -> None:
        if sender not in self.presence.members:
            raise MalformedError("not a member")
        match message:
            case Hello():
                self.presence.greet(sender, message, now_s)
                self._dispatch.answer_hello(sender, message)
                if message.busy:
                    self._desk.busy_s = now_s
            case Ask():
                self._dispatch.remind(sender, message.jobs)
            case Report() | SealedReport() | Failure():
                attempt = self._dispatch.attempts.get(message.job)
                if attempt is None or sender not in attempt.keys:
                    self.dropped["stale"] += 1
                else:
                    attempt.take(sender, message)
            case _:
                raise MalformedError("not a message for the coordinator")
        self.presence.hear(sender, now_s)

    def reject(self, sender: str, error: MalformedError) -> None:
        if isinstance(error, ClaimError):
            rules = self.rules if isinstance(error, MarketError) else None
            self._refusals[sender] = Refusal(str(error)[:2_000], error.claimed, rules)
        elif isinstance(error, VersionError):
            # The peer cannot read this, but the version at its head tells it enough.
            self._refusals[sender] = Refusal(str(error), "")

    def settle(self, now_s: float) -> list[Entry]:
        """What must go in the ledger before `sends` is asked."""
        self._follow_presence(now_s)
        for opened in self._open.values():
            if not opened.closed:
                opened.step(now_s)
            self.shelved |= not opened.closed and opened.give_way(now_s)
        self._open = {number: one for number, one in self._open.items() if not one.closed}
        entries, self._desk.entries = self._desk.entries, []
        return entries

    def sends(self) -> list[Send]:
        refusals, self._refusals = self._refusals, {}
        return [*refusals.items(), *self._dispatch.sends()]

    def _follow_presence(self, now_s: float) -> None:
        presence = self.presence
        presence.review(now_s)
        self._desk.entries += [Event(self._newest_tick, *news) for news in presence.news]
        presence.news.clear()
        if not self.gathered:
            waited = now_s - presence.arrival_s >= self.schedule.gather_s
            everyone = len(presence.up) == len(presence.members)
            self.gathered = everyone or (waited and (bool(presence.up) or self.schedule.hurried))
        if presence.changes != self._changes_seen:
            self._changes_seen, self._desk.busy_s = presence.changes, now_s
            for opened in self._open.values():
                opened.start(now_s)
