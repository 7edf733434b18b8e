"""`fairtick invoice`: close a period in the ledger, and then write its documents."""

import logging
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from contextlib import suppress
from datetime import UTC, date, datetime
from pathlib import Path

from ...coordinator.audit import audit_ledger, ledger_game
from ...coordinator.billing.invoices.closing import check_overlap, draw_up, ticks_to_bill
from ...coordinator.billing.invoices.days import Days, read_period
from ...coordinator.billing.invoices.documents import Documents, make_documents
from ...coordinator.billing.invoices.folder import fill_folder, prepare_folder
from ...coordinator.billing.invoices.membership import Membership, market_for
from ...coordinator.billing.invoices.record import (
    Closing,
    decode_closing,
    encode_closing,
    read_closings,
)
from ...coordinator.billing.period import Period
from ...coordinator.ledger.closings import add_closing
from ...coordinator.ledger.reader import FILE_NAME, Ledger
from ...protocol.errors import InputError, RunError
from ...protocol.text import count, printable
from .ledger_options import add_directory
from .progress import progress_bar

_OBJECTIONS_SHOWN = 30

_log = logging.getLogger(__name__)


def add_arguments(parser: ArgumentParser) -> None:
    add_directory(parser)
    add = parser.add_argument
    add("--period", required=True, help="in the market's zone: 2025-06, 2025-Q2 or 2025")
    add("--out", required=True, metavar="FOLDER", type=Path, help="where the documents go")
    add("--preview", action="store_true", help="write drafts, and record nothing")
    add("--force", action="store_true", help="go on in spite of open ticks or missing members")
    add("--market", metavar="MARKET.toml", type=Path, help="in place of the run's market file")
    add("--date", metavar="DAY", type=_day, help="the invoices' date, if it is not today")


def run(options: Namespace) -> int:
    period, days = read_period(options.period)
    while (closed := _close(options, period, days)) is None:
        _log.info("Another command closed a period meanwhile. Starting again.")
    closing, documents = closed
    try:
        moved = fill_folder(options.out, documents.files, preview=options.preview)
    except OSError as error:
        state = "Nothing is recorded" if options.preview else f"{period} is closed"
        raise RunError(
            f"{options.out}: cannot write the documents: {error.strerror}. {state}; run the same "
            "command again to write them"
        ) from None
    _warn(documents.notes)
    if moved:
        _warn([f"Other documents that were in {options.out} are now in {moved}."])
    invoices, what = closing.invoices, "Preview of" if options.preview else "Closed"
    credits = sum(invoice.total < 0 for invoice in invoices)
    numbers = "" if options.preview else f", numbers {invoices[0].number} to {invoices[-1].number}"
    print(
        f"{what} {period}: {count(len(invoices) - credits, 'invoice')} and "
        f"{count(credits, 'credit note')}{numbers}, in {printable(str(options.out))}"
    )
    return 0


def _close(options: Namespace, period: str, days: Days) -> tuple[Closing, Documents] | None:
    """None if another command got in between the reading and the writing."""
    with Ledger.open(options.directory) as ledger:
        earlier = read_closings(ledger)
        recorded = next((closing for closing in earlier if closing.period == period), None)
        if recorded:
            _warn([f"{period} was closed already, dated {recorded.issued}, and stays as it was."])
        closing = recorded or _new_closing(ledger, options, earlier, period, days)
        seen = ledger.log.size_if_settled()
    # The documents are made first, though not written: a record that gives none must not be kept.
    record = encode_closing(closing)
    with progress_bar("Typesetting", len(closing.invoices)) as advance:
        documents = make_documents(decode_closing(record), advance, preview=options.preview)
    prepare_folder(options.out)
    if recorded or options.preview:
        return closing, documents
    is_added = add_closing(ledger.path, period, record, after=len(earlier), seen=seen)
    return (closing, documents) if is_added else None


def _new_closing(
    ledger: Ledger, options: Namespace, earlier: list[Closing], period: str, days: Days
) -> Closing:
    if ledger.path.name != FILE_NAME and not options.preview:
        raise InputError(
            f"{ledger.path}: closing a period in a copy would give its numbers twice; give the "
            "--out of the run"
        )
    whole = Period(ledger)  # Refuses a ledger that is empty or has lost a tick.
    check_overlap(ledger, period, days, earlier)
    membership = Membership(ledger, market_for(ledger, options.market, earlier))
    _audit(ledger, options.market, ticks_to_bill(whole, days, earlier))
    draft = draw_up(whole, membership, earlier, period, days, options.date, datetime.now(UTC))
    if draft.objections and not options.force:
        shown, rest = draft.objections[:_OBJECTIONS_SHOWN], draft.objections[_OBJECTIONS_SHOWN:]
        lines = [
            f"{ledger.path}: {period} is not ready to be invoiced.",
            *(f"  {printable(objection)}" for objection in shown),
            *([f"  … and {len(rest):,} more."] if rest else []),
            "--force goes on all the same. What is settled later is then adjusted later.",
        ]
        raise InputError("\n".join(lines))
    _warn([*(f"Going on, as told: {objection}" for objection in draft.objections), *draft.notes])
    return draft.closing


def _audit(ledger: Ledger, market_path: Path | None, numbers: list[int]) -> None:
    game = ledger_game(ledger, market_path)
    with progress_bar("Auditing", len(numbers)) as advance:
        result = audit_ledger(ledger, game, advance, only=numbers)
    # A ledger with nothing settled has nothing wrong in it. It is refused for its open ticks.
    if result.findings:
        raise RunError(
            f"{ledger.path}: the audit failed, so nothing is invoiced: {result.findings[0]}. "
            "`fairtick audit` shows all that it found"
        )


def _warn(notes: list[str]) -> None:
    for note in notes:
        _log.warning("%s", printable(note))


def _day(text: str) -> date:
    with suppress(ValueError):
        if 1900 <= (day := date.fromisoformat(text.strip())).year < 3000:
            return day
    raise ArgumentTypeError(f"{text!r} is not a date such as 2025-07-01")
