"""Holding a ledger to the receipts.

The ledger's own log proves nothing, since whoever alters the one can alter the other. So each
settlement in the receipts is worked out again from the rows that the bills are made from.
"""

from collections.abc import Iterator

from ...coordinator.ledger.log import LogPlace
from ...coordinator.ledger.reader import Ledger
from ...coordinator.receipts.lines import GRAIN, EntrySource, LineReader
from ...protocol.receipts.entries import Figures, TickHeading, figures_of, read_entry
from ...protocol.receipts.proofs import (
    FORK_MEANING,
    ProofFile,
    ProvedReceipt,
    fork_between,
    fork_holds,
)
from ...protocol.text import count
from ...protocol.wire.receipts import Fork
from .history import History, TickRecord
from .outcome import Verification, at_most, contrast, money

# A proof shows the member's load, so it holds no more ticks than it takes to make the point.
_MOST_PROVED = 100
_SAME_IN_HEADING = ("version", "time_us", "length_us", "status", "game", "kind")


class LedgerCheck:
    def __init__(self, history: History, ledger: Ledger, found: Verification) -> None:
        self._history, self._ledger, self._found = history, ledger, found
        self._reader = LineReader(ledger)
        self._size, self._secret = ledger.log.size(), ledger.log.secret()
        self._names = {ledger.renames[name] for name in history.names}
        self._disputed: list[int] = []
        """Places in the receipts."""

    def run(self) -> ProofFile | None:
        """Gives the proof of any difference that the receipts can prove."""
        history, found = self._history, self._found
        fork = self._check_log()
        self._check_ticks()
        self._check_closings()
        self._check_later()
        if self._ledger.timezone != history.terms.timezone:
            found.notes.append(
                f"the ledger's time zone is {self._ledger.timezone}, and the receipts' "
                f"{history.terms.timezone}. Ticks near midnight may be billed on other days."
            )
        if not self._secret:
            found.unchecked.append(
                "other members' figures, so this copy is NOT shown to be the one that was signed. "
                "It has no signed log: it is older than the first receipt, or its log was removed. "
                "Ask the operator for a new backup."
            )
        if not (fork or self._disputed):
            return None
        receipts = (
            ProvedReceipt(place, history.store.receipt(place), history.tree.inclusion_path(place))
            for place in self._disputed[:_MOST_PROVED]
        )
        return ProofFile(1, fork, history.head, tuple(receipts))

    def _check_log(self) -> Fork | None:
        history, theirs, ours = self._history, self._ledger.log.head(), self._history.head
        if self._ledger.log.tree().size and not (theirs and self._secret):
            self._found.differences.append("the ledger's log has lost its signed head.")
        if theirs is None:
            return None
        if theirs.size <= ours.size:
            fork = fork_between(theirs, ours, history.tree)
        else:
            fork = fork_between(ours, theirs, self._ledger.log.tree())
        if fork is None:
            return None
        if not fork_holds(fork):
            self._found.differences.append("the ledger's log is damaged, or has been altered.")
            return None
        self._found.differences.append(
            f"the ledger holds another signed history than the receipts do. {FORK_MEANING}"
        )
        return fork

    def _check_ticks(self) -> None:
        history, found = self._history, self._found
        texts: list[str] = []
        change, lacking, others = 0.0, [], []
        for record in history.ticks:
            heading = record.heading
            source = self._reader.read(LogPlace(0, heading.tick, heading.revision, 0, None, None))
            theirs = self._own(source)
            if source.heading is None and not source.problem and record.place >= self._size:
                lacking.append(record)
            elif text := tick_difference(source, theirs, heading, record.figures):
                texts.append(f"{history.tick_name(heading)}: {text}.")
                self._disputed.append(record.place)
                if history.newest[heading.tick] is record:
                    change += history.due(theirs) - history.due(record.figures)
            elif self._has_other_rows(record.place, source):
                others.append(record)
        found.differences += at_most(texts)
        if texts:
            found.differences.append(
                f"in all, {count(len(texts), 'settlement')}. Where these are a tick's newest, the "
                f"ledger has you pay {money(abs(change))} {'less' if change < 0 else 'more'}."
            )
        if others:
            found.differences.append(
                f"your own figures are as signed in {self._span(others)}, but others' are not. "
                "A member whose figures have changed can prove it."
            )
        if agreeing := len(history.ticks) - len(texts) - len(lacking) - len(others):
            whose = "" if self._secret else "your own lines in "
            found.agreed.append(f"{whose}{count(agreeing, 'settlement')}.")
        if lacking:
            self._note_lacking(lacking)

    def _note_lacking(self, lacking: list[TickRecord]) -> None:
        history, text = self._history, f"the ledger lacks {self._span(lacking)}."
        if history.store.state.log_size < history.head.size:
            self._found.differences.append(f"{text} So did the coordinator. {FORK_MEANING}")
            self._disputed += [record.place for record in lacking]
        else:
            self._found.unchecked.append(
                f"{text} That is as it should be in an older copy. If this is the operator's "
                "ledger of today, its past has been cut short."
            )

    def _check_closings(self) -> None:
        for record in self._history.closings:
            period = record.heading.period
            if record.place >= self._size:
                self._found.unchecked.append(f"the ledger ends before {period} was invoiced.")
                continue
            source = self._reader.read(self._ledger.log.place(record.place))
            contrasts = figure_differences(self._own(source), record.figures)
            if source.heading != record.heading:
                contrasts = "they are not at their place in the ledger"
            if contrasts or self._has_other_rows(record.place, source):
                self._disputed.append(record.place)
                self._found.differences.append(
                    f"the invoices of {period}: {contrasts or 'their record has changed'}."
                )
            else:
                self._found.agreed.append(f"the invoices of {period}.")

    def _check_later(self) -> None:
        """What the bills would take from the ledger, and the receipts do not have."""
        history, ledger, found = self._history, self._ledger, self._found
        held = {(one.heading.tick, one.heading.revision) for one in history.ticks}
        logged = {(one.tick, one.revision) for one in ledger.log.places(history.head.size)}
        new, revised, change, texts = 0, 0, 0.0, []
        for key in ledger.log.newest_revisions():
            before = history.newest.get(key[0])
            if key in held:
                continue
            is_logged = key in logged or ledger.format == 1
            if before is None and is_logged:
                new += 1
                continue
            source = self._reader.read(LogPlace(0, *key, 0, None, None))
            moved = history.due(self._own(source)) - history.due(before and before.figures)
            faults = list(_faults_of_later(source, before, is_logged))
            if faults:
                texts.append(f"tick {key[0]}: {faults[0]}. It changes your dues by {money(moved)}.")
            else:
                revised, change = revised + 1, change + moved
        found.differences += at_most(texts)
        if new:
            found.unchecked.append(f"{count(new, 'tick')} settled after the last receipt.")
        if revised:
            found.unchecked.append(
                f"{count(revised, 'tick')} settled again after the last receipt, which changes "
                f"your dues by {money(change)}."
            )
        if waiting := ledger.tick_count() - ledger.settled_count():
            found.unchecked.append(
                f"{count(waiting, 'tick')} whose newest data is not settled, and so is not billed."
            )

    def _own(self, source: EntrySource) -> Figures | None:
        renames = self._ledger.renames
        return figures_of([line for line in source.lines if renames[line.member] in self._names])

    def _has_other_rows(self, place: int, source: EntrySource) -> bool:
        signed = read_entry(self._history.store.receipt(place).entry).rows
        return bool(self._secret) and source.rows_hash(self._secret) != signed

    def _span(self, records: list[TickRecord]) -> str:
        ends = (self._history.tick_name(records[at].heading) for at in (0, -1))
        return f"{count(len(records), 'settlement')}, of {' to '.join(dict.fromkeys(ends))}"


def _faults_of_later(
    source: EntrySource, before: TickRecord | None, is_logged: bool
) -> Iterator[str]:
    if not is_logged:
        yield "the ledger has a settlement that no receipt has, nor the log after the receipts"
    if not isinstance(heading := source.heading, TickHeading):
        yield source.problem or "its data is gone"
    elif before and before.heading.status == "final" and heading.version <= before.heading.version:
        yield "it was final, and has been settled again with no revision"


def tick_difference(
    source: EntrySource, theirs: Figures | None, heading: TickHeading, ours: Figures | None
) -> str:
    """How a ledger's settlement differs from a signed one; empty if it does not."""
    if source.heading is None:
        return source.problem or "the ledger has no such settlement"
    if source.problem:  # Only the payoff is known.
        ours = ours and {name: ours[name] for name in ("played", "payoff") if name in ours}
    texts = [
        f"its {name} is {there}, and {here} by the receipts"
        for name in _SAME_IN_HEADING
        if (there := getattr(source.heading, name)) != (here := getattr(heading, name))
    ]
    unbalanced = source.problem and "its payoffs do not add up to its value"
    return "; ".join(filter(None, [*texts, figure_differences(theirs, ours), unbalanced]))


def figure_differences(theirs: Figures | None, ours: Figures | None) -> str:
    if theirs is None or ours is None:
        if theirs is ours:
            return ""
        payoff = money((theirs or ours or {}).get("payoff") or 0.0)
        holder, other = ("ledger", "receipts") if ours is None else ("receipts", "ledger")
        return f"you have a line in the {holder}, with payoff {payoff}, and none in the {other}"
    pairs = ((name, theirs.get(name, 0.0), ours.get(name, 0.0)) for name in ours | theirs)
    return "; ".join(contrast(*pair) for pair in pairs if _differ(*pair[1:]))


def _differ(theirs: float | None, ours: float | None) -> bool:
    if theirs is None or ours is None:
        return theirs is not ours
    return abs(theirs - ours) > 4 * GRAIN + 1e-13 * abs(ours)
