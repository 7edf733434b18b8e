"""A tick of a public market, where every peer works out every payoff.

It starts, waits and ends like any `OpenTick`. In between, the jobs that it holds show its state:

    QUICK     one job, shared by the members that are up; above 20 players, at first a brief one
    COVERED   that job, and a fallback in which one peer does everybody's work
    CAREFUL   one job in which all is signed and checked, with or without a fallback

    In        On                                          To
    --------  ------------------------------------------  ------------------------------------
    any       a peer is caught lying                      START, and from now on without it
    START     no player that is up can take the job [1]   settled by the coordinator
    START     it has been careful, or a table market
              needs a stand-in                            CAREFUL
    START     otherwise                                   QUICK
    any       all reports are in, and right [2]           settled
    QUICK     brief reports are all in, and wrong         START, in full from now on
    QUICK     a peer fails, or the reports are wrong or
              stay at odds, and nobody can be named       START, careful from now on
    QUICK     old, and stuck for a deadline               START, careful from now on
    any       live, with half its deadline left [3]       COVERED
    CAREFUL   live, and all have reported or failed       as if its deadline had passed [4]

[1] They are all caught, or the job is careful and they run the first release.
[2] Under `exact`. The coordinator takes the peers' word if all players are there, have checked the
    answer and agree in full reports. Otherwise it works the tick out, and pays its own answer.
[3] Only under `exact`, and not in a table market, where no peer has the whole game.
[4] The tick is then paid in equal parts if no peer got as far as an answer. Otherwise it is paid by
    the coordinator's answer under `exact`, and by the average of the reports in hand under the
    other methods.
"""

import math

from ...protocol.rules import MAX_TABLE_PLAYERS
from ...protocol.splits import rule_of
from ...protocol.wire.messages import Report
from ..ledger.records import Reports
from .attempt import Attempt
from .open_tick import OpenTick


class PublicTick(OpenTick[Attempt]):
    _careful = _in_full = False
    _fallback: Attempt | None = None
    """One peer doing everybody's work, in case the others cannot reach each other in time."""

    def _issue(self, present: set[str], is_attended: bool, now_s: float) -> None:
        roll, tick, self._looked_s = self._desk.roll, self._tick, now_s
        care = None
        needs_stand_in = self._exact and not self._public and not present.issuperset(self._players)
        if is_attended and (self._careful or needs_stand_in):
            checking = {name for name in present if roll.signing_key(name)}
            keys = tuple(roll.signing_key(n) if n in checking else b"" for n in tick.members)
            if care := self._inquiry.care(keys):
                present = checking
        if playing := present.intersection(self._players):
            awaited = playing if self._exact else present
            self._attempt = self._desk.dispatch.issue(
                tick, roll.keys(present), awaited, care, brief=care is None and self._may_be_brief
            )
        elif is_attended and (answer := self._own_answer()):
            self._conclude([answer], now_s)
        elif not self.live:
            self.closed = True

    @property
    def _may_be_brief(self) -> bool:
        """The coordinator must then work the tick out."""
        is_large = self._exact and len(self._players) > MAX_TABLE_PLAYERS
        return is_large and not (self._in_full or rule_of(self._tick.rules).may_be_slow)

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
        if attempt.job.brief:
            return False  # A liar's payoff is on its own word alone.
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
        elif attempt.job.brief and attempt.complete:
            self._in_full = True  # Shares may show the liar, for far less than a careful job.
            self.start(now_s)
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

    # Time limits.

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

    def _is_answered(self, attempt: Attempt) -> bool:
        return bool(attempt.complete or attempt.failures or (attempt.job.care and attempt.reports))

    # Settling.

    def _last_resort(self) -> tuple[list[Report], str] | None:
        attempt, inquiry = self._attempt, self._inquiry
        if not self._exact:
            reports = attempt.in_order() if attempt else []
            return (reports, "the average of the reports in hand") if reports else None
        # Where no peer got that far, the work may be too slow for the coordinator as well.
        jobs = [job for job in (attempt, self._fallback) if job]
        got_far = self._careful or inquiry.caught or any(j.reports or j.job.care for j in jobs)
        if not (got_far and inquiry.answer):
            return None
        for job in jobs:
            if job.reports.keys() - inquiry.right_ones(job):
                self._catches_anyone(job)
        return self._standing_in()

    def _close(
        self, answers: list[Report], missing: tuple[str, ...], notes: list[str], now_s: float
    ) -> None:
        attempt = self._attempt
        if attempt and answers and not self._exact:
            self._desk.checkpoints.save(self._tick, attempt.reports, complete=attempt.complete)
        super()._close(answers, missing, notes, now_s)

    def _evidence(self) -> Reports:
        witness = self._attempt if self._attempt and self._attempt.reports else self._fallback
        return witness.evidence() if witness else {}

    def _withdraw(self) -> None:
        super()._withdraw()
        if self._fallback:
            self._desk.dispatch.withdraw(self._fallback)
        self._fallback = None
