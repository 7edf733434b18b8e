"""`fairtick verify`: hold a ledger, bills, invoices or a meter's export to a member's receipts."""

from argparse import ArgumentParser, Namespace
from datetime import date
from pathlib import Path

from ...coordinator.billing.invoices.days import Days
from ...coordinator.ledger.reader import FILE_NAME, Ledger
from ...protocol.errors import InputError
from ...protocol.receipts.proofs import write_proof
from ...protocol.text import printable
from ...protocol.text_file import open_bytes
from ..receipts.against_bills import BillsCheck
from ..receipts.against_invoices import InvoicesCheck
from ..receipts.against_ledger import LedgerCheck
from ..receipts.against_meter import compare_meter
from ..receipts.history import History, open_history
from ..receipts.kept_proofs import check_kept
from ..receipts.outcome import Verification
from ..receipts.sheets import MoneySheet
from .ledger_options import add_dates

_PROOF_NAME = "ledger-proof.json"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("receipts", metavar="RECEIPTS", type=Path, help="a peer's --receipts")
    parser.add_argument(
        "--against",
        metavar="PATH",
        type=Path,
        help="a ledger or its folder, a bills file, or an invoices.csv",
    )
    parser.add_argument(
        "--meter", metavar="FILE", type=Path, help="your own meter's export, or a folder of them"
    )
    add_dates(parser)
    parser.add_argument(
        "--proof",
        metavar="FILE.json",
        type=Path,
        help=f"where to write the proof if a ledger differs; default RECEIPTS/{_PROOF_NAME}",
    )


def run(options: Namespace) -> int:
    if options.proof and options.proof.suffix.lower() != ".json":
        raise InputError(f"{options.proof}: --proof must be a file whose name ends in .json")
    asked = Days(options.first or date.min, options.last or date.max)
    if not asked.length:
        raise InputError(f"--from {asked.first} is later than --to {asked.last}")
    sheet = options.against and _sheet_at(options.against)
    found = Verification()
    if (options.first or options.last) and (sheet is None or sheet.holds_invoices):
        raise InputError("--from and --to are for a bills file: the dates that `bills` was given")
    with open_history(options.receipts) as history:
        meter = compare_meter(history, options.meter)
        if sheet and sheet.holds_invoices:
            InvoicesCheck(history, sheet, found).run()
        elif sheet:
            BillsCheck(history, sheet, asked, found).run()
        elif options.against:
            _check_ledger(history, options, found)
        elif not meter:
            raise InputError("give --against a ledger, bills or invoices, or --meter an export")
        # What agrees with the meter must not pass for a check of the other file.
        in_vain = options.against if not found.agreed else None
        if meter:
            meter.add_to(found)
            if not meter.agreeing and (options.meter or not options.against):
                in_vain = options.meter or "your meter's export"
        check_kept(history, found)
        found.notes += history.caveats()
        found.notes.append(f"They are signed with the key {history.head.key.hex()}.")
    for line in found.lines():
        print(printable(line))
    if in_vain and not found.differences:
        raise InputError(f"{in_vain}: none of it could be checked against these receipts")
    return 1 if found.differences else 0


def _sheet_at(path: Path) -> MoneySheet | None:
    if (path / "invoices.csv").is_file() and not (path / FILE_NAME).exists():
        path /= "invoices.csv"
    return None if _is_ledger(path) else MoneySheet(path)


def _is_ledger(path: Path) -> bool:
    if path.is_dir():
        return True
    with open_bytes(path) as file:
        return file.read(16) == b"SQLite format 3\0"


def _check_ledger(history: History, options: Namespace, found: Verification) -> None:
    with Ledger.open(options.against) as ledger:
        proof = LedgerCheck(history, ledger, found).run()
    if proof:
        path = options.proof or history.path.with_name(_PROOF_NAME)
        try:
            write_proof(path, proof)
            found.notes.append(
                f"The proof is {path}. Anybody can check it with `fairtick proof`. It shows your "
                "figures in the ticks that differ."
            )
        except OSError as error:
            found.notes.append(f"Cannot write the proof to {path}: {error.strerror}; give --proof.")
