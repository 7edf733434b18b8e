"""The life of one tick, from its first job to its line in the ledger.

A tick is opened either live, for its first settlement, or old, to make a provisional one final.
It is WAITING while none of its players is up, and otherwise AT WORK on a job. What happens there is
up to a `PublicTick` or a `SealedTick`.

    In        On                                          To
    --------  ------------------------------------------  ------------------------------------
    any       a member comes, goes or restarts            START, with its jobs withdrawn
    START     old, and a player is absent [1]             closed, and still provisional
    START     live, and no player is up                   WAITING
    START     otherwise                                   AT WORK
    AT WORK   the job is done                             settled [2]
    any       live, and its deadline passes [3]           settled as provisional
    AT WORK   old, and unfinished after ten deadlines,
              though answered                             closed, to be tried again later

[1] Once it has waited `final_after_s`, only if half of its players or more are. It then needs right
    reports from more than half, and becomes final.
[2] As final; as provisional if a player is absent or, under `incremental`, a proposal missed its
    round. A peer that cannot follow the tick's rules counts as absent. One that was caught does
    not, nor does a member who has left the market, unless a table market tracks without it.
[3] In a replay with no pace, the deadline runs from when a peer was last at work, and a WAITING
    tick has none.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence, Set
from dataclasses import dataclass
from functools import partial
from typing import Generic, NamedTuple

from ...protocol.games import Game
from ...protocol.splits import rule_of, split_tick
from ...protocol.wire.messages import COORDINATOR, Failure, Report
from ..ledger.records import Catch, Event, Reports, Settlement, Tick
from .checkpoints import Checkpoints
from .dispatch import A, Dispatch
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


class OpenTick(ABC, Generic[A]):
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
        self._overdue = self._failed = False
        self._opened_s = self._issued_s = now_s
        self._attempt: A | None = None

    @property
    def wake_at_s(self) -> float:
        return min(self._deadline_s, self._stuck_s, self._overdue_s)

    def start(self, now_s: float) -> None:
        """Withdraw its jobs, and issue one for those who are there now."""
        self._withdraw()
        self._issued_s = now_s
        self._overdue = now_s >= self._wait.ends_s
        roll, tick, caught = self._desk.roll, self._tick, self._inquiry.caught
        present, missing = roll.able(tick) - caught, self._absent_players()
        is_attended = bool(caught) or not present.isdisjoint(self._players)
        if not self.live and not (is_attended and self._can_do_without(missing)):
            self.closed = True
            return
        if self._overdue and self._can_do_without({*missing, *self._wait.missing}):
            present -= set(self._wait.missing)  # It may be up, and sulking.
        self._issue(present, is_attended, now_s)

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
        if self._is_answered(attempt):
            self._withdraw()
            self.closed = True
        return self.closed

    # What is up to the kind of market.

    @abstractmethod
    def _issue(self, present: set[str], is_attended: bool, now_s: float) -> None:
        """`is_attended` says that a player is up, or has been caught."""

    @abstractmethod
    def _judge(self, attempt: A, now_s: float) -> None:
        """Something has come in."""

    @property
    @abstractmethod
    def _stuck_s(self) -> float:
        """When to `_unstick` the job."""

    @abstractmethod
    def _unstick(self, attempt: A, now_s: float) -> None: ...

    @abstractmethod
    def _is_answered(self, attempt: A) -> bool:
        """Whether the peers have had their say, so that more time is unlikely to help."""

    @abstractmethod
    def _last_resort(self) -> tuple[list[Report], str] | None:
        """The answers to pay by at the deadline, and what they are."""

    def _evidence(self) -> Reports:
        return {}

    # The coordinator's own answer.

    def _standing_in(self) -> tuple[list[Report], str] | None:
        answer = self._inquiry.answer
        return ([answer], "the coordinator stood in for all") if answer else None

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

    def _sitting_out(self, attempt: A) -> list[str]:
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

    # Settling.

    def _conclude(
        self, answers: list[Report], now_s: float, attempt: A | None = None, how: Sequence[str] = ()
    ) -> None:
        missing, notes = self._absent_players(), list(how)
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
        answers, how = self._last_resort() or ([], "")
        note = f"{cause}; {how}" if answers else f"{cause} with no report; equal parts"
        blamed = set(self._absent_players())
        if attempt:
            quiet = self._desk.roll.quiet(attempt.keys, now_s)
            blamed |= quiet or attempt.silent or attempt.awaited
        blamed = blamed - inquiry.caught or set(self._players) - inquiry.caught
        missing = tuple(name for name in self._tick.members if name in blamed)
        self._close(answers, missing, [note], now_s)

    def _close(
        self, answers: list[Report], missing: tuple[str, ...], notes: list[str], now_s: float
    ) -> None:
        if caught := sorted(self._inquiry.caught):
            notes.append(f"caught lying and stood in for: {', '.join(caught)}")
        settlement = settle(
            self._tick,
            self._appraisal,
            answers,
            missing=missing,
            note="; ".join(notes),
            latency_s=now_s - self._opened_s,
        )
        self._desk.entries.append((settlement, self._evidence()))
        self._withdraw()
        self.closed = True

    def _withdraw(self) -> None:
        if self._attempt:
            self._desk.dispatch.withdraw(self._attempt)
        self._attempt = None
