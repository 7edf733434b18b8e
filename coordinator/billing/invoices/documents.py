"""The files of a closed period, made from its record and nothing else."""

import io
import re
from collections.abc import Callable
from decimal import Decimal
from typing import NamedTuple

from ....protocol.text import listed
from ...data.tables.names import words
from ..spreadsheet import as_text, name_cell, write_csv
from .pdf import InvoicePdf
from .record import ZERO, Closing, Invoice
from .sepa import left_out, sepa_files
from .typesetting import Typesetter

LIST_NAME = "invoices.csv"
DOCUMENT_NAME = re.compile(
    r"invoices\.csv|\d{4}(-\d\d|-Q\d)?-((preview-)?\d{5,}(-[^.]*)?\.pdf|(direct-debits|transfers)\.xml)"
)
"""Of any period's files."""

# At up to four bytes each, well within the 255 bytes of a file's name.
_MAX_SLUG_CHARACTERS = 40


class Documents(NamedTuple):
    files: dict[str, bytes]
    """By name. The list comes last."""
    notes: list[str]


def make_documents(
    closing: Closing, on_invoice: Callable[[], object] = lambda: None, *, preview: bool
) -> Documents:
    files, rows, notes = {}, [], []
    for place, invoice in enumerate(closing.invoices, start=1):
        # The number keeps apart names that are spelt alike here.
        number = f"preview-{place:05}" if preview else f"{invoice.number:05}"
        slug = words(invoice.member)[:_MAX_SLUG_CHARACTERS].split()
        name = "-".join([closing.period, number, *slug]) + ".pdf"
        typesetter = Typesetter()
        files[name] = InvoicePdf(closing, invoice, typesetter, preview=preview).render()
        rows.append(_row(closing, invoice, preview) | {"file": name})
        if characters := sorted(typesetter.unprintable):
            shown = listed([f"{character} (U+{ord(character):04X})" for character in characters])
            notes.append(f"{name} cannot print these properly: {shown}.")
        on_invoice()
    if not preview:
        files |= {f"{closing.period}-{kind}.xml": xml for kind, xml in sepa_files(closing).items()}
    out = io.StringIO()
    write_csv(out, list(rows[0]), (list(row.values()) for row in rows))
    return Documents(files | {LIST_NAME: out.getvalue().encode()}, [*notes, *left_out(closing)])


def _row(closing: Closing, invoice: Invoice, preview: bool) -> dict[str, object]:
    def total(*, fee: bool, own: bool) -> Decimal:
        lines = (line for line in invoice.lines if (line.kind != "share") == fee)
        return sum((line.amount for line in lines if (line.period == closing.period) == own), ZERO)

    return {
        "number": "preview" if preview else invoice.number,
        "member": name_cell(invoice.member, raw=False),
        "energy": total(fee=False, own=True),
        "adjustment": total(fee=False, own=False),
        "fees": total(fee=True, own=True) + total(fee=True, own=False),
        "vat": invoice.vat,
        "total": invoice.total,
        "currency": as_text(closing.currency),
        "fees_corrected": total(fee=True, own=False),
        "period": closing.period,
        "date": closing.issued,
    }
