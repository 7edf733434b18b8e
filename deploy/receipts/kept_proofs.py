"""What the peer has found by itself: its proofs, and what a replaced history had in it."""

from collections.abc import Iterator

from ...peer.receipts.store import DAMAGED_FILES, EARLIER_FILES, FILE_NAME
from ...protocol.errors import InputError
from ...protocol.receipts.proofs import FORK_MEANING, fork_holds, read_proof
from ...protocol.text import count, listed
from .against_ledger import figure_differences
from .history import History, open_history
from .outcome import Verification, at_most, money


def check_kept(history: History, found: Verification) -> None:
    found.differences += at_most([f"in {one}" for one in history.discrepancies()])
    if history.store.state.log_size < history.head.size:
        found.differences.append(
            f"the coordinator's log was last seen with {history.store.state.log_size:,} of the "
            f"{history.head.size:,} entries that it had signed. {FORK_MEANING}"
        )
    for path in history.proofs():
        try:
            fork = read_proof(path).fork
        except InputError as error:
            found.unchecked.append(str(error))
            continue
        if fork and fork_holds(fork):
            found.differences.append(
                f"the coordinator has signed two histories, as {path} proves. {FORK_MEANING} Once "
                "you are satisfied, move that file elsewhere."
            )
        else:
            found.unchecked.append(f"{path} is damaged, and proves nothing.")
    if history.path.name == FILE_NAME:
        found.unchecked += (
            f"{path}, which was damaged. A change before it was replaced would not show."
            for path in sorted(history.path.parent.glob(DAMAGED_FILES))
        )
        for path in sorted(history.path.parent.glob(EARLIER_FILES)):
            try:
                with open_history(path) as earlier:
                    found.notes += _changes_since(earlier, history)
            except InputError as error:
                found.unchecked.append(str(error))


def _changes_since(earlier: History, history: History) -> Iterator[str]:
    # By time, since another history may number its ticks in another order.
    now = {record.heading.time_us: record for record in history.newest.values()}
    texts, change, gone = [], 0.0, 0
    for record in earlier.newest.values():
        if (later := now.get(record.heading.time_us)) is None:
            gone += 1
        elif figure_differences(later.figures, record.figures):
            was, due = earlier.due(record.figures), history.due(later.figures)
            change += due - was
            texts.append(
                f"{earlier.tick_name(record.heading)}: {money(was)} was due, and now {money(due)}."
            )
    yield (
        f"since the history in {earlier.path}, your figures have changed in "
        f"{count(len(texts), 'tick')}, and your dues by {money(change)}."
        + (f" The new history lacks {count(gone, 'tick')} of the old." if gone else "")
    )
    yield from at_most(texts)
    closed = {record.heading.period for record in history.closings}
    if lost := [one.heading.period for one in earlier.closings if one.heading.period not in closed]:
        yield (
            f"the new history lacks the invoices of {listed(lost)}, so you may be invoiced for "
            f"that again. Verify the old ones with {earlier.path} in place of the folder."
        )
