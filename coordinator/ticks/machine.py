"""The coordinator's state machine: ticks and reports in, jobs and settlements out.

A tick is opened either live, for its first settlement, or old, to make a provisional one final.
An open tick is in one of three states, which `_OpenTick` shows by the jobs that it holds:

    WAITING   no job, since none of its players is up
    WORKING   one job, shared by the members that are up
    COVERED   that job, and a fallback in which one peer does everybody's work

    In        On                                          To
    --------  ------------------------------------------  ------------------------------------
    closed    `open_tick`, with no sample                 settled as skipped
    closed    `open_tick`, worth nothing (tracking only)  settled as final
    closed    `open_tick`, otherwise                      START
    any open  a member comes, goes or restarts            START, with its jobs withdrawn
    START     live, and no player is up                   WAITING
    START     old, and a player is absent or none is up   closed, and still provisional
    START     otherwise                                   WORKING
    WORKING   live, with half its deadline left [1]       COVERED
    WORKING,  all reports of the shared job are in, and   settled as final; as provisional if
    COVERED   under `exact` they agree                    a player is absent [2]
    any open  live, and its deadline passes [3]           settled as provisional [4]
    WORKING   old, and failed or at odds after ten        closed, and still provisional;
              deadlines                                   `shelved` asks for another try

[1] Only under `exact`, and not in a table market, where no peer has the whole game.
[2] Or if, under `incremental`, a proposal missed its round. A member who has left the market
    counts as absent only in a table market: elsewhere a stand-in can do its work. A peer that
    cannot follow the tick's rules counts as absent.
[3] In a replay with no pace, the deadline runs from when a peer was last at work, and a WAITING
    tick has none.
[4] By the fallback's answer, or else the average of the reports in hand, or else in equal parts.

A peer's `Failure` is recorded and changes no state. The events are `open_tick`, `receive` and the
time given to `settle`. The actions are what `settle` gives for the ledger, and then `sends`.
"""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

from ...protocol.rules import Network, Rules
from ...protocol.splits import rule_of
from ...protocol.splits.games import Games
from ...protocol.wire.codec import ClaimError, MarketError, VersionError
from ...protocol.wire.messages import JOB_RULES, Ask, Failure, Hello, Message, Refusal, Report, Send
from ...protocol.wire.packing import MalformedError
from ..ledger.records import Event, Reports, Settlement, Tick, to_microseconds
from .attempt import Attempt
from .checkpoints import Checkpoints
from .dispatch import Dispatch
from .presence import Presence
from .schedule import Schedule
from .settling import Appraisal, appraise, settle, skipped

Entry = tuple[Settlement, Reports] | Event

# An old tick on which the peers fail or disagree for this many deadlines gives way to the next.
_DEADLINES_BEFORE_SHELVING = 10


@dataclass
class _OpenTick:
    tick: Tick
    players: tuple[str, ...]
    public: bool
    appraisal: Appraisal
    live: bool
    opened_s: float
    attempt: Attempt | None = None
    fallback: Attempt | None = None
    """One peer doing everybody's work, in case the others cannot reach each other in time."""

    @property
    def exact(self) -> bool:
        return self.tick.rules.tracking.method == "exact"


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
    ) -> None:
        self.rules = rules
        """Those in the peers' description. Each tick has its own."""
        self.newest_rules = rules
        self.network = network
        self.schedule = schedule
        self.presence = Presence(keys, schedule, era, {} if hosts is None else hosts, now_s)
        self.checkpoints = Checkpoints()
        self.leaving_us: dict[str, int] = {}
        """When a member's last day ends. Once a tick has reached that, it has left."""
        self.dropped: Counter[str] = Counter()
        self.gathered = False
        """The wait for the members at the start is over."""
        self.busy_s = now_s
        """When a peer was last known to be at work."""
        self.shelved = False
        """An old tick has given way, and should be tried again after the others."""
        self._games = games
        self._dispatch = Dispatch(rules, network, schedule, self.checkpoints, era)
        self._open: dict[int, _OpenTick] = {}
        self._entries: list[Entry] = []
        self._refusals: dict[str, Refusal] = {}
        self._changes_seen = 0
        self._newest_tick = 0
        self._newest_us = -math.inf

    @property
    def wake_at_s(self) -> float:
        return min([self.presence.review_at_s, *map(self._next_limit_s, self._open.values())])

    def open_count(self, *, live: bool) -> int:
        return sum(entry.live == live for entry in self._open.values())

    def is_open(self, number: int) -> bool:
        return number in self._open

    def waits_for(self, name: str) -> bool:
        """Nobody waits for a member who has left."""
        is_current = self._newest_us < self.leaving_us.get(name, math.inf)
        return name in self.presence.members and is_current

    def note_time(self, tick: Tick) -> None:
        if (start_us := to_microseconds(tick.time)) > self._newest_us:
            leavings_us = self.leaving_us.values()
            self.shelved |= any(self._newest_us < end_us <= start_us for end_us in leavings_us)
            self._newest_tick, self._newest_us = tick.number, start_us
            self.newest_rules = tick.rules if tick.sample else self.newest_rules

    def open_tick(self, tick: Tick, now_s: float, *, live: bool) -> None:
        """Start on a tick. An old one is let go unless it could be made final now."""
        self.note_time(tick)
        if tick.sample is None:
            self._entries.append((skipped(tick), {}))
            return
        appraisal = appraise(self._games(tick.rules), tick)
        if appraisal.worthless:
            self._entries.append((settle(tick, appraisal, []), {}))
            return
        public = tick.sample.table is None or rule_of(tick.rules).sees_whole_table
        entry = _OpenTick(tick, tick.sample.players, public, appraisal, live, now_s)
        self._open[tick.number] = entry
        self._issue(entry)

    def receive(self, sender: str, message: Message, now_s: float) -> None:
        if sender not in self.presence.members:
            raise MalformedError("not a member")
        match message:
            case Hello():
                self.presence.greet(sender, message, now_s)
                self._dispatch.note_directory(sender, message.directory)
                self._dispatch.remind(sender)
                if message.busy:
                    self.busy_s = now_s
            case Ask():
                self._dispatch.remind(sender, message.jobs)
            case Report() | Failure():
                attempt = self._dispatch.attempts.get(message.job)
                if attempt is None or sender not in attempt.present:
                    self.dropped["stale"] += 1
                elif isinstance(message, Report):
                    attempt.take(sender, message)
                elif not attempt.failed:
                    attempt.failed = True
                    self._entries.append(
                        Event(attempt.tick.number, "failed", sender, message.reason)
                    )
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
        for entry in list(self._open.values()):
            attempt = entry.attempt
            if attempt and attempt.unjudged:
                attempt.unjudged = False
                if attempt.complete and (not entry.exact or attempt.agreed()):
                    self._conclude(entry, attempt, now_s)
                    continue
            if self._is_hopeless(entry, now_s):
                self._withdraw(entry)
                del self._open[entry.tick.number]
                self.shelved = True
            elif now_s >= self._deadline_s(entry):
                self._expire(entry, now_s)
            elif now_s >= self._next_limit_s(entry):
                self._issue_fallback(entry)
        entries, self._entries = self._entries, []
        return entries

    def sends(self) -> list[Send]:
        refusals, self._refusals = self._refusals, {}
        return [*refusals.items(), *self._dispatch.sends(self.presence.directory)]

    def _follow_presence(self, now_s: float) -> None:
        presence = self.presence
        presence.review(now_s)
        self._entries += [Event(self._newest_tick, kind, name) for kind, name in presence.news]
        presence.news.clear()
        if not self.gathered:
            waited = now_s - presence.arrival_s >= self.schedule.gather_s
            everyone = len(presence.up) == len(presence.members)
            self.gathered = everyone or (waited and (bool(presence.up) or self.schedule.hurried))
        if presence.changes != self._changes_seen:
            self._changes_seen, self.busy_s = presence.changes, now_s
            for entry in list(self._open.values()):
                self._withdraw(entry)
                self._issue(entry)

    def _issue(self, entry: _OpenTick) -> None:
        present = self._able(entry.tick).intersection(entry.tick.members)
        playing = present.intersection(entry.players)
        if not entry.live and (not playing or self._absent_players(entry)):
            del self._open[entry.tick.number]
        elif playing:
            awaited = playing if entry.exact else present
            entry.attempt = self._dispatch.issue(entry.tick, present, awaited)

    def _issue_fallback(self, entry: _OpenTick) -> None:
        assert entry.attempt is not None
        members = self.presence.members
        liveliest = max(sorted(entry.attempt.awaited), key=lambda name: members[name].heard_s)
        entry.fallback = self._dispatch.issue(entry.tick, {liveliest}, {liveliest})

    def _withdraw(self, entry: _OpenTick) -> None:
        for attempt in filter(None, (entry.attempt, entry.fallback)):
            self._dispatch.withdraw(attempt)
        entry.attempt = entry.fallback = None

    def _able(self, tick: Tick) -> set[str]:
        """Who is up, and can follow the tick's rules."""
        presence = self.presence
        if tick.rules == self.rules:
            return presence.up
        hellos = ((name, presence.members[name].hello) for name in presence.up)
        return {name for name, hello in hellos if hello and JOB_RULES in hello.features}

    def _absent_players(self, entry: _OpenTick) -> tuple[str, ...]:
        """A member who has left is not missed, if a stand-in can do its work."""
        able = self._able(entry.tick)
        return tuple(
            name
            for name in entry.players
            if name not in able and (self.waits_for(name) or not entry.public)
        )

    def _is_hopeless(self, entry: _OpenTick, now_s: float) -> bool:
        answered = entry.attempt is not None and (entry.attempt.complete or entry.attempt.failed)
        limit_s = _DEADLINES_BEFORE_SHELVING * self.schedule.deadline_s
        return not entry.live and answered and now_s - entry.opened_s > limit_s

    def _deadline_s(self, entry: _OpenTick) -> float:
        if entry.live and self.schedule.hurried:
            return entry.opened_s + self.schedule.deadline_s
        if entry.live and entry.attempt:
            return max(entry.opened_s, self.busy_s) + self.schedule.deadline_s
        return math.inf

    def _next_limit_s(self, entry: _OpenTick) -> float:
        fallback_due = entry.exact and entry.public and entry.attempt and not entry.fallback
        return self._deadline_s(entry) - (self.schedule.deadline_s / 2 if fallback_due else 0)

    def _conclude(self, entry: _OpenTick, attempt: Attempt, now_s: float) -> None:
        missing = self._absent_players(entry)
        cover = "stood in for" if entry.public else "left out"
        note = f"absent members were {cover}" if missing else ""
        if outdated := self.presence.up.intersection(missing):
            note += f"; these rules need a later release at {', '.join(sorted(outdated))}"
        silent = {member for report in attempt.reports.values() for member in report.silent}
        if silent and entry.tick.rules.tracking.method == "incremental":
            # A final tick of this method is the Shapley value, and this one may not be.
            members = enumerate(entry.tick.members)
            missing = tuple(name for i, name in members if i in silent or name in missing)
            note = "a proposal missed its round; the average of the reports in hand"
        self._close(entry, attempt, missing, note, now_s)

    def _expire(self, entry: _OpenTick, now_s: float) -> None:
        attempt, members = entry.attempt, self.presence.members
        missing = self._absent_players(entry)
        if attempt:
            quiet_since_s = now_s - 3 * self.schedule.beat_s
            quiet = {name for name in attempt.present if members[name].heard_s < quiet_since_s}
            blamed = quiet or attempt.awaited - attempt.reports.keys() or attempt.awaited
            missing = tuple(n for n in entry.tick.members if n in blamed or n in missing)
        if entry.fallback and entry.fallback.complete:
            attempt, note = entry.fallback, "the deadline passed; one peer stood in for all"
        elif attempt and attempt.reports:
            note = "the deadline passed; the average of the reports in hand"
        else:
            attempt, note = None, "the deadline passed with no report; equal parts"
        self._close(entry, attempt, missing or entry.players, note, now_s)

    def _close(
        self,
        entry: _OpenTick,
        attempt: Attempt | None,
        missing: tuple[str, ...],
        note: str,
        now_s: float,
    ) -> None:
        tick = entry.tick
        reports = attempt.reports if attempt else {}
        settlement = settle(
            tick,
            entry.appraisal,
            [reports[name] for name in tick.members if name in reports],
            missing=missing,
            note=note,
            latency_s=now_s - entry.opened_s,
        )
        # The job of all is what an audit needs, even where a fallback gave the figures.
        witness = entry.attempt if entry.attempt and entry.attempt.reports else attempt
        self._entries.append((settlement, witness.evidence() if witness else {}))
        if attempt and not entry.exact:
            self.checkpoints.save(tick, reports, complete=attempt.complete)
        self._withdraw(entry)
        del self._open[tick.number]
