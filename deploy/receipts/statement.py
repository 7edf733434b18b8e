"""A member's rows of `bills`, from its receipts alone, by the code that makes the bills."""

import math
from collections import Counter, defaultdict
from contextlib import closing
from datetime import date
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np

from ...coordinator.billing.accounts import Accounts
from ...coordinator.billing.bills import bills_of, caveats
from ...coordinator.billing.coverage import Gap, gaps_in, split_by
from ...coordinator.billing.markup import templates
from ...coordinator.billing.period import CALENDAR_UNITS, Period, spoken_span
from ...coordinator.billing.spreadsheet import name_caveats, name_cell, write_csv
from ...coordinator.billing.wording import payoff_noun
from ...coordinator.ledger.records import Tick, from_microseconds
from ...coordinator.ledger.writer import LedgerWriter
from ...protocol.errors import InputError
from ...protocol.games import game_class
from ...protocol.games.display import Bill
from ...protocol.sample import Sample
from .against_meter import compare_meter
from .history import History, TickRecord

ROUNDING = (
    "The operator's bills are rounded so that all members' add up, so an amount there may differ "
    "from this one by 0.01, and any other figure by one in its last place."
)


class StatementPart(NamedTuple):
    label: str
    dates: str
    bill: Bill
    inherited: int
    """How many of its ticks are from a format 1 ledger."""
    reasons: list[str]
    """For the revisions that bear on it."""
    caveats: list[str]


class MemberStatement:
    def __init__(
        self, history: History, first: date | None, last: date | None, by: str | None
    ) -> None:
        if first and last and first > last:
            raise InputError(f"--from {first} is later than --to {last}")
        self._history, self._by = history, by
        in_order = sorted(history.newest.values(), key=lambda record: record.heading.time_us)
        own: defaultdict[str, list[TickRecord]] = defaultdict(list)
        for record in in_order:
            day = history.local(record.heading).date()
            if record.figures is not None and (first or day) <= day <= (last or day):
                own[CALENDAR_UNITS[by](day) if by else ""].append(record)
        if not own:
            start, end = (history.local(in_order[at].heading).date() for at in (0, -1))
            dated = " on those dates" if first or last else ""
            raise InputError(
                f"{history.path}: {history.member!r} has no line{dated}; "
                f"the receipts run from {start} to {end} ({history.zone})"
            )
        gaps: defaultdict[str, list[Gap]] = defaultdict(list)
        for gap in _gaps(history, in_order, first, last):
            for label, part in split_by(gap, CALENDAR_UNITS[by]) if by else [("", gap)]:
                gaps[label].append(part)
        self.parts = [self._part(label, records, gaps[label]) for label, records in own.items()]
        self.notes = [*history.caveats(), ROUNDING]
        self.alarm = ""
        if history.proofs() or history.store.state.log_size < history.head.size:
            self.alarm = (
                "The coordinator has shown another history than the one that it signed. "
                "`fairtick verify` says more."
            )
        elif history.discrepancies():
            self.alarm = (
                "The coordinator has settled other payoffs than your peer worked out. "
                "`fairtick verify` says more."
            )
        if meter := compare_meter(history):
            self.notes.append(meter.coverage())
            if meter.differing:
                self.alarm = f"{meter.alarm()} {self.alarm or '`fairtick verify` says more.'}"

    def write(self, out: TextIO, *, raw_names: bool) -> list[str]:
        """As CSV. Gives the caveats."""
        by, member = self._by, self._history.member
        cell = {"member": name_cell(member, raw=raw_names)}
        rows = [({by: part.label} if by else {}) | part.bill | cell for part in self.parts]
        write_csv(out, list(rows[0]), (list(row.values()) for row in rows))
        own = [f"{p.label}: {note}" if by else note for p in self.parts for note in p.caveats]
        return [
            *own,
            *self.notes,
            *name_caveats([member], raw=raw_names),
            *filter(None, [self.alarm]),
        ]

    def page(self) -> str:
        history = self._history
        template = templates(Path(__file__).parent / "templates").get_template("receipts.html")
        return template.render(
            statement=self,
            history=history,
            noun=payoff_noun(history.rules),
            means=game_class(history.rules.game).display.means,
        )

    def _part(self, label: str, records: list[TickRecord], gaps: list[Gap]) -> StatementPart:
        history = self._history
        # Payments between members must add up to zero, so the others get one row between them.
        accounts = Accounts((history.member, ""))
        accounts.gaps, accounts.ticks = gaps, Counter(one.heading.status for one in records)
        sums: defaultdict[str, float] = defaultdict(float, accounts.ticks, ticks=len(records))
        for record in records:
            for name, figure in (record.figures or {}).items():
                sums[name] += math.nan if figure is None else figure
        others = {"ticks": 1.0, "due_to_community": -sums["due_to_community"]}
        for name, figure in sums.items():
            accounts.sums[name] = np.array([figure, others.get(name, 0.0)])
        bill = bills_of(history.rules, accounts)[0]
        return StatementPart(
            label,
            spoken_span(*(history.local(records[at].heading).date() for at in (0, -1))),
            bill,
            sum(record.heading.inherited for record in records),
            list(dict.fromkeys(one.heading.reason for one in records if one.heading.reason)),
            list(caveats(accounts, [bill])),
        )


def _gaps(
    history: History, in_order: list[TickRecord], first: date | None, last: date | None
) -> list[Gap]:
    """Gaps are found in a ledger, so this makes one that has the ticks' times and no figures."""
    if not history.trades:
        return []
    rules, played = history.rules, Sample(())
    with closing(LedgerWriter(None, rules)) as calendar:
        with calendar.starting_run(rules, history.zone.key):
            for number, one in enumerate({r.heading.time_us: r.heading for r in in_order}.values()):
                time, sample = (
                    from_microseconds(one.time_us),
                    None if one.status == "skipped" else played,
                )
                calendar.add_tick(
                    Tick(number, time, (), sample, rules=rules, length_us=one.length_us)
                )
        return gaps_in(Period(calendar, first, last))
