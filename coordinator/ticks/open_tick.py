"""The life of one tick, from its first job to its line in the ledger.

A tick is opened either live, for its first settlement, or old, to make a provisional one final.
It is in one of four states, which the jobs that it holds show:

    WAITING   no job, since none of its players is up
    QUICK     one job, shared by the members that are up
    COVERED   that job, and a fallback in which one peer does everybody's work
    CAREFUL   one job in which all is signed and checked, with or without a fallback

    In        On                                          To
    --------  ------------------------------------------  ------------------------------------
    any       a member comes, goes or restarts            START, with its jobs withdrawn
    any       a peer is caught lying                      START, and from now on without it
    START     old, and a player is absent [1]             closed, and still provisional
    START     live, and no player is up                   WAITING
    START     no player that is up can take the job [2]   settled [3] by the coordinator
    START     it has been careful, or a table market
              needs a stand-in                            CAREFUL
    START     otherwise                                   QUICK
    any job   all reports are in, and right [4]           settled [3]
    QUICK     a peer fails, or the reports are wrong or
              stay at odds, and nobody can be named       START, careful from now on
    QUICK     old, and stuck for a deadline               START, careful from now on
    any job   live, with half its deadline left [5]       COVERED
    any       live, and its deadline passes [6]           settled as provisional [7]
    CAREFUL   live, and all have reported or failed       settled as provisional [7]
    any job   old, and unfinished after ten deadlines,
              though answered                             closed, to be tried again later

[1] Once it has waited `final_after_s`, only if half of its players or more are. It then needs right
    reports from more than half, and becomes final.
[2] They are all caught, or the job is careful and they run the first release.
[3] As final; as provisional if a player is absent or, under `incremental`, a proposal missed its
    round. A peer that cannot follow the tick's rules counts as absent. One that was caught does
    not, nor does a member who has left the market, unless a table market tracks without it.
[4] Under `exact`. The coordinator takes the peers' word if all players are there, have checked the
    answer and agree. Otherwise it works the tick out, and pays its own answer.
[5] Only under `exact`, and not in a table market, where no peer has the whole game.
[6] In a replay with no pace, the deadline runs from when a peer was last at work, and a WAITING
    tick has none.
[7] In equal parts if no peer got as far as an answer. Otherwise by the coordinator's answer under
    `exact`, and by the average of the reports in hand under the other methods.
"""

import math
from collections.abc import Iterable, Set
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from ...protocol.games import Game
from ...protocol.splits import rule_of, split_tick
from ...protocol.wire.messages import COORDINATOR, Failure, Report
from ..ledger.records import Catch, Event, Reports, Settlement, Tick
from .attempt import Attempt
from .checkpoints import Checkpoints
from .dispatch import Dispatch
from .inquiry import Inquiry
from .roll import Roll
from .schedule import Schedule
from .settling import Appraisal, settle

Entry = tuple[Settlement, Reports] | Event | Catch

# An old tick on which the peers fail or disagree for this many deadlines gives way to the next.
_DEADLINES_BEFORE_SHELVING = 10


@dataclass
class Desk:
    """What all open ticks share."""

    schedule: Schedule
    roll: Roll
    dispatch: Dispatch
    checkpoints: Checkpoints
    entries: list[Entry]
    """For the ledger."""
    busy_s: float
    """When a peer was last known to be at work."""


class Wait(NamedTuple):
    """What keeps an old tick provisional."""

    missing: tuple[str, ...] = ()
    ends_s: float = math.inf
    """When a majority will do."""


class OpenTick:
    def __init__(
        self,
        desk: Desk,
        tick: Tick,
        game: Game,
        appraisal: Appraisal,
        caught: Iterable[str],
        wait: Wait | None,
        now_s: float,
    ) -> None:
        """A tick with no `wait` is live."""
        assert tick.sample is not None
        self.live = wait is None
        self.closed = False
        self._desk, self._tick, self._appraisal, self._wait = desk, tick, appraisal, wait or Wait()
        self._players = tick.sample.players
        self._exact = tick.rules.tracking.method == "exact"
        self._public = not rule_of(tick.rules).hides_table
        split = partial(split_tick, tick.rules, game, tick.sample, tick.number)
        self._inquiry = Inquiry(tick, split, caught)
        self._careful = self._overdue = self._failed = False
        self._opened_s = self._issued_s = self._looked_s = now_s
        self._attempt: Attempt | None = None
        self._fallback: Attempt | None = None
        """One peer doing everybody's work, in case the others cannot reach each other in time."""

    @property
    def wake_at_s(self) -> float:
        return min(self._deadline_s, self._stuck_s, self._overdue_s)

    def start(self, now_s: float) -> None:
        """Withdraw its jobs, and issue one for those who are there now."""
        self._withdraw()
        self._issued_s = self._looked_s = now_s
        self._overdue = now_s >= self._wait.ends_s
        roll, tick, caught = self._desk.roll, self._tick, self._inquiry.caught
        present, missing = roll.able(tick) - caught, self._absent_players()
        is_attended = bool(caught) or not present.isdisjoint(self._players)
        if not self.live and not (is_attended and self._can_do_without(missing)):
            self.closed = True
            return
        if self._overdue and self._can_do_without({*missing, *self._wait.missing}):
            present -= set(self._wait.missing)  # It may be up, and sulking.

        care = None
        needs_stand_in = self._exact and not self._public and not present.issuperset(self._players)
        if is_attended and (self._careful or needs_stand_in):
            checking = {name for name in present if roll.signing_key(name)}
            keys = tuple(roll.signing_key(n) if n in checking else b"" for n in tick.members)
            if care := self._inquiry.care(keys):
                present = checking
        if playing := present.intersection(self._players):
            awaited = playing if self._exact else present
            self._attempt = self._desk.dispatch.issue(tick, roll.keys(present), awaited, care)
        elif is_attended and (answer := self._own_answer()):
            self._conclude([answer], now_s)
        elif not self.live:
            self.closed = True

    def step(self, now_s: float) -> None:
        if self._attempt and self._attempt.unjudged:
            self._attempt.unjudged = False
            self._judge(self._attempt, now_s)
        if self.closed:
            return
        if now_s >= self._deadline_s:
            self._expire(now_s)
        elif now_s >= self._overdue_s:
            self.start(now_s)
        elif self._attempt and now_s >= self._stuck_s:
            self._unstick(self._attempt, now_s)

    def give_way(self, now_s: float) -> bool:
        """Close an old tick that is getting nowhere, and say whether this was one."""
        attempt = self._attempt
        if self.live or attempt is None or now_s - self._issued_s <= self._patience_s:
            return False
        if attempt.complete or attempt.failures or (attempt.job.care and attempt.reports):
            self._withdraw()
            self.closed = True
        return self.closed

    # Judging a job.

    def _judge(self, attempt: Attempt, now_s: float) -> None:
        is_careful = attempt.job.care is not None
        doubts = self._exact and attempt.is_doubted
        if attempt.failures and not doubts:
            self._note_failure(*next(iter(attempt.failures.items())))
        if attempt.complete and (not self._exact or self._is_vouched_for(attempt)):
            self._conclude(attempt.in_order(), now_s, attempt)
        elif self._exact and (is_careful or doubts or self._are_enough(attempt.reports.keys())):
            self._check(attempt, now_s)

    def _is_vouched_for(self, attempt: Attempt) -> bool:
        """Every player has checked the answer, so the honest one has, whichever that is."""
        all_check = all(map(attempt.keys.get, self._players)) and attempt.job.care is None
        return all_check and self._inquiry.split.checked_by_peers and attempt.agreed()

    def _check(self, attempt: Attempt, now_s: float) -> None:
        inquiry, is_careful = self._inquiry, attempt.job.care is not None
        answer = self._own_answer() if attempt.reports else None
        is_done = answer is not None and self._are_enough(inquiry.right_ones(attempt))
        is_spared = is_done and not is_careful and inquiry.split.has_dear_shares
        if not is_spared and self._catches_anyone(attempt):
            self.start(now_s)
        elif answer and is_done:
            self._conclude([answer], now_s, attempt)
        elif not is_careful and self._has_gone_wrong(attempt):
            self._take_care(now_s)
        elif self.live and is_careful and answer and attempt.silent <= attempt.failures.keys():
            self._expire(now_s, "a peer failed")

    def _has_gone_wrong(self, attempt: Attempt) -> bool:
        if attempt.is_doubted:
            # A peer of the first release can be caught only by its report to this job.
            return all(map(attempt.keys.get, attempt.silent))
        # Peers that bargain, and cannot check, report each point on their way.
        return attempt.complete and (not self._inquiry.split.bargains or attempt.agreed())

    def _catches_anyone(self, attempt: Attempt) -> bool:
        catches = self._inquiry.examine(attempt)
        self._desk.entries += catches
        return bool(catches)

    def _take_care(self, now_s: float) -> None:
        if not self._careful:
            self._careful = True
            self.start(now_s)
        else:
            self._own_answer()  # There is none, or the job would have been careful.

    def _own_answer(self) -> Report | None:
        if self._inquiry.answer is None:
            self._note_failure(COORDINATOR, Failure(0, self._inquiry.failure))
        return self._inquiry.answer

    def _note_failure(self, node: str, failure: Failure) -> None:
        if not self._failed:
            self._failed = True
            self._desk.entries.append(Event(self._tick.number, "failed", node, failure.reason))

    # Who is needed.

    def _needed(self) -> list[str]:
        roll, has_stand_ins = self._desk.roll, self._exact or self._public
        stay = (name for name in self._players if roll.waits_for(name) or not has_stand_ins)
        return [name for name in stay if name not in self._inquiry.caught]

    def _absent_players(self) -> tuple[str, ...]:
        able = self._desk.roll.able(self._tick)
        return tuple(name for name in self._needed() if name not in able)

    def _can_do_without(self, names: Iterable[str]) -> bool:
        needed = self._needed()
        lacking = len(set(names).intersection(needed))
        return not lacking or (self._overdue and 2 * lacking < len(needed))

    def _are_enough(self, reporters: Set[str]) -> bool:
        assert self._attempt is not None
        silent = self._attempt.awaited - reporters
        if not (silent and self._overdue):
            return not silent
        return self._can_do_without({*silent, *self._sitting_out(self._attempt)})

    def _sitting_out(self, attempt: Attempt) -> list[str]:
        """Of an overdue tick's players, those who were missing and are not in the job."""
        missed = {*self._absent_players(), *self._wait.missing}
        return [name for name in self._needed() if name in missed and name not in attempt.keys]

    # Time limits.

    @property
    def _patience_s(self) -> float:
        return _DEADLINES_BEFORE_SHELVING * self._desk.schedule.deadline_s

    @property
    def _deadline_s(self) -> float:
        schedule = self._desk.schedule
        if self.live and schedule.hurried:
            return self._opened_s + schedule.deadline_s
        if self.live and self._attempt:
            return max(self._opened_s, self._desk.busy_s) + schedule.deadline_s
        return math.inf

    @property
    def _overdue_s(self) -> float:
        return math.inf if self._overdue else self._wait.ends_s

    @property
    def _stuck_s(self) -> float:
        attempt, deadline_s = self._attempt, self._desk.schedule.deadline_s
        if attempt is None or not self._exact:
            return math.inf
        if not self.live:
            return self._looked_s + deadline_s if self._may_take_care(attempt) else math.inf
        has_remedy = self._may_take_care(attempt) or (self._public and not self._fallback)
        return self._deadline_s - deadline_s / 2 if has_remedy else math.inf

    def _may_take_care(self, attempt: Attempt) -> bool:
        """A live tick that is only slow gets a fallback instead, which costs far less."""
        is_quick = attempt.job.care is None and not self._careful
        return is_quick and (not self.live or attempt.complete or attempt.is_doubted)

    def _unstick(self, attempt: Attempt, now_s: float) -> None:
        roll = self._desk.roll
        if not self._may_take_care(attempt):
            liveliest = {roll.liveliest(attempt.awaited)}
            self._fallback = self._desk.dispatch.issue(self._tick, roll.keys(liveliest), liveliest)
        elif (
            not self.live
            and roll.are_mostly_busy(attempt.awaited)
            and now_s - self._issued_s < self._patience_s
        ):
            self._looked_s = now_s  # A careful job would only give them more to do.
        elif self._catches_anyone(attempt):
            self.start(now_s)
        else:
            self._take_care(now_s)

    # Settling.

    def _conclude(
        self, answers: list[Report], now_s: float, attempt: Attempt | None = None
    ) -> None:
        missing, notes = self._absent_players(), []
        if self._overdue:
            unheard = (*self._sitting_out(attempt), *attempt.silent) if attempt else missing
            missing = ()
            if unheard:
                notes.append(f"checked by a majority, without {', '.join(sorted(unheard))}")
        if missing:
            cover = "stood in for" if self._exact or self._public else "left out"
            notes.append(f"absent members were {cover}")
        if outdated := self._desk.roll.presence.up.intersection(missing):
            notes.append(f"these rules need a later release at {', '.join(sorted(outdated))}")
        late = {member for report in answers for member in report.silent}
        if late and self._tick.rules.tracking.method == "incremental":
            # A final tick of this method is the Shapley value, and this one may not be.
            members = enumerate(self._tick.members)
            missing = tuple(name for i, name in members if i in late or name in missing)
            notes = ["a proposal missed its round; the average of the reports in hand"]
        self._close(answers, missing, notes, now_s)

    def _expire(self, now_s: float, cause: str = "the deadline passed") -> None:
        attempt, inquiry = self._attempt, self._inquiry
        jobs = [job for job in (attempt, self._fallback) if job]
        answers, how = [], " with no report; equal parts"
        if attempt and attempt.reports and not self._exact:
            answers, how = attempt.in_order(), "; the average of the reports in hand"
        # Where no peer got that far, the work may be too slow for the coordinator as well.
        got_far = self._careful or inquiry.caught or any(j.reports or j.job.care for j in jobs)
        if self._exact and got_far and inquiry.answer:
            answers, how = [inquiry.answer], "; the coordinator stood in for all"
            for job in jobs:
                if job.reports.keys() - inquiry.right_ones(job):
                    self._catches_anyone(job)

        blamed = set(self._absent_players())
        if attempt:
            quiet = self._desk.roll.quiet(attempt.keys, now_s)
            blamed |= quiet or attempt.silent or attempt.awaited
        blamed = blamed - inquiry.caught or set(self._players) - inquiry.caught
        missing = tuple(name for name in self._tick.members if name in blamed)
        self._close(answers, missing, [cause + how], now_s)

    def _close(
        self, answers: list[Report], missing: tuple[str, ...], notes: list[str], now_s: float
    ) -> None:
        tick, attempt = self._tick, self._attempt
        if caught := sorted(self._inquiry.caught):
            notes.append(f"caught lying and stood in for: {', '.join(caught)}")
        settlement = settle(
            tick,
            self._appraisal,
            answers,
            missing=missing,
            note="; ".join(notes),
            latency_s=now_s - self._opened_s,
        )
        witness = attempt if attempt and attempt.reports else self._fallback
        self._desk.entries.append((settlement, witness.evidence() if witness else {}))
        if attempt and answers and not self._exact:
            self._desk.checkpoints.save(tick, attempt.reports, complete=attempt.complete)
        self._withdraw()
        self.closed = True

    def _withdraw(self) -> None:
        for attempt in filter(None, (self._attempt, self._fallback)):
            self._desk.dispatch.withdraw(attempt)
        self._attempt = self._fallback = None
