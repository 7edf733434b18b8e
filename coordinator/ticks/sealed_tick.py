"""A tick of a sealed market. Each peer reports only its own payoff, so the coordinator checks all.

It starts, waits and ends like any `OpenTick`. In between it has one job, in one of three states:

    SUMMING   the peers sum among themselves; the coordinator stands in for the absent
    GIVEN     the peers are given the totals, and disclose what they were sent
    DOUBTED   likewise, and their work is to be done again to find the liar

    In        On                                          To
    --------  ------------------------------------------  ------------------------------------
    START     the coordinator cannot work the tick out    as if its deadline had passed
    START     one peer could cut the graph in two         GIVEN
    START     otherwise                                   SUMMING
    SUMMING   a peer fails, or the job is stuck [1]       GIVEN
    any       a payoff is wrong, or a peer was lied to    DOUBTED
    DOUBTED   all have disclosed, or a quarter of a       liars are caught, and no longer
              deadline has passed                         waited for
    any       all who are waited for are right            settled, by the coordinator's answer

[1] Live, with half its deadline left; old, for a whole deadline.
"""

import math

from ...protocol.splits.sealed import SealedSplit
from ...protocol.wire.messages import Report
from ..ledger.records import Catch
from .open_tick import OpenTick
from .sealed_attempt import SealedAttempt

_GIVEN = "the peers were given the totals"


class SealedTick(OpenTick[SealedAttempt]):
    _verdict_s: float | None = None
    """When the wait for disclosures ends. Infinite once it has."""
    _fewest = 0
    """Right reports that could be enough. Until then nobody need count the members."""

    def _issue(self, present: set[str], is_attended: bool, now_s: float) -> None:
        self._verdict_s, playing = None, present.intersection(self._players)
        if (answer := self._own_answer()) is None:
            if self.live:
                self._expire(now_s, "the coordinator failed")
            self.closed = True
        elif playing:
            split, hellos = self._inquiry.split, self._desk.roll.hellos(playing)
            assert isinstance(split, SealedSplit)
            self._attempt = self._desk.dispatch.issue_sealed(self._tick, split, hellos)
            self._count_the_needed(self._attempt)
        elif is_attended:
            self._conclude([answer], now_s)
        elif not self.live:
            self.closed = True

    def _judge(self, attempt: SealedAttempt, now_s: float) -> None:
        if attempt.failure:
            self._note_failure(*attempt.failure)
        if attempt.is_doubted or attempt.failure:
            self._desk.dispatch.dispute(attempt)
        if attempt.is_doubted:
            if self._verdict_s is None:
                self._verdict_s = now_s + self._desk.schedule.deadline_s / 4
            if now_s < self._verdict_s < math.inf and len(attempt.answers) < len(attempt.keys):
                return
            self._verdict_s = math.inf
            self._catch_liars(attempt)
        if len(attempt.right) >= self._fewest and self._are_enough(attempt.right):
            assert self._inquiry.answer is not None
            self._conclude([self._inquiry.answer], now_s, attempt, [_GIVEN] * attempt.is_disputed)

    def _catch_liars(self, attempt: SealedAttempt) -> None:
        tick, before = self._tick, len(attempt.awaited)
        for name, untruth, proof in attempt.convictions():
            self._inquiry.caught.add(name)
            attempt.awaited.remove(name)
            self._desk.entries.append(Catch(tick.number, tick.version, name, *untruth, proof))
        if len(attempt.awaited) < before:
            self._count_the_needed(attempt)

    def _count_the_needed(self, attempt: SealedAttempt) -> None:
        self._fewest = len(attempt.awaited)
        if self._overdue:
            self._fewest = min(self._fewest, len(self._needed()) // 2)

    @property
    def _stuck_s(self) -> float:
        deadline_s = self._desk.schedule.deadline_s
        if self._attempt is None or self._attempt.is_disputed:
            return self._verdict_s or math.inf
        return self._deadline_s - deadline_s / 2 if self.live else self._issued_s + deadline_s

    def _unstick(self, attempt: SealedAttempt, now_s: float) -> None:
        self._desk.dispatch.dispute(attempt)
        self._judge(attempt, now_s)

    def _is_answered(self, attempt: SealedAttempt) -> bool:
        return bool(attempt.right or attempt.failure)

    def _last_resort(self) -> tuple[list[Report], str] | None:
        if self._attempt and self._attempt.is_doubted:
            self._catch_liars(self._attempt)
        return self._standing_in()
