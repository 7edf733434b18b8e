"""The files for the bank: direct debits (pain.008) and transfers (pain.001)."""

import hashlib
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any
from xml.dom import minidom

from sepaxml import SepaDD, SepaTransfer
from sepaxml.validation import try_valid_xml

from ....protocol.text import listed
from ...market.billing_keys import SEPA_CHARACTERS
from .record import Closing, Invoice, encode_closing

# These versions need no BIC.
_DEBITS, _TRANSFERS = "pain.008.001.08", "pain.001.001.09"


def obstacle(closing: Closing, invoice: Invoice) -> str:
    """Why an invoice's total cannot go in a SEPA file; empty if it can."""
    issuer, member = closing.issuer, invoice.addressee
    if closing.currency.upper() not in ("EUR", "€"):
        return 'SEPA needs currency = "EUR" under [billing]'
    ours = {"name": issuer.name, "iban": issuer.iban}
    theirs: dict[str, object] = {"iban": member.iban}
    if invoice.total > 0:
        ours["creditor_id"] = issuer.creditor_id
        theirs |= {"mandate": member.mandate, "mandate_date": member.mandate_date}
    for place, keys in (("[billing]", ours), ("[members]", theirs)):
        if lacking := [f"`{key}`" for key, given in keys.items() if not given]:
            return f"{place} lacks {listed(lacking)}"
    if invoice.total > 0 and member.mandate_date and member.mandate_date > closing.due:
        return "the mandate is dated after the day of collection"
    return ""


def left_out(closing: Closing) -> Iterator[str]:
    """Whom the treasurer must deal with by hand. Nothing is said if no account is given at all."""
    if not (closing.issuer.iban or any(one.addressee.iban for one in closing.invoices)):
        return
    members: defaultdict[str, list[str]] = defaultdict(list)
    for invoice in closing.invoices:
        if invoice.total and (cause := obstacle(closing, invoice)):
            members[cause].append(invoice.member)
    for cause, names in members.items():
        yield f"In no SEPA file, since {cause}: {listed(names)}."


def sepa_files(closing: Closing) -> dict[str, bytes]:
    """By what they hold. A file that would hold no payment is left out."""
    invoices = [invoice for invoice in closing.invoices if not obstacle(closing, invoice)]
    files = {}
    if owing := [invoice for invoice in invoices if invoice.total > 0]:
        debits = SepaDD(_issuer(closing), schema=_DEBITS)
        for invoice in owing:
            mandate = {
                "type": "RCUR",
                "mandate_id": invoice.addressee.mandate,
                "mandate_date": invoice.addressee.mandate_date,
                "collection_date": closing.due,
            }
            debits.add_payment(_payment(closing, invoice) | mandate)
        files["direct-debits"] = _finished(debits, closing, "DD")
    if owed := [invoice for invoice in invoices if invoice.total < 0]:
        transfers = SepaTransfer(_issuer(closing), schema=_TRANSFERS)
        for invoice in owed:
            transfers.add_payment(_payment(closing, invoice) | {"execution_date": closing.due})
        files["transfers"] = _finished(transfers, closing, "CT")
    return files


def _issuer(closing: Closing) -> dict[str, Any]:
    issuer = closing.issuer
    keys = {"name": _one_line(issuer.name), "IBAN": issuer.iban, "creditor_id": issuer.creditor_id}
    return keys | {"batch": True, "currency": "EUR"} | ({"BIC": issuer.bic} if issuer.bic else {})


def _payment(closing: Closing, invoice: Invoice) -> dict[str, Any]:
    return {
        "name": _one_line(invoice.member),
        "IBAN": invoice.addressee.iban,
        "amount": int(abs(invoice.total) * 100),
        "description": f"{invoice.title} {invoice.number}, {closing.period}",
        "endtoend_id": f"{closing.period}-{invoice.number}",
    }


def _one_line(name: str) -> str:
    """sepaxml would pass on control characters, which XML cannot hold."""
    return "".join(character if character.isprintable() else " " for character in name)


def _finished(payments: SepaDD | SepaTransfer, closing: Closing, kind: str) -> bytes:
    """sepaxml's file, with what it leaves to chance or to the clock taken from the record."""
    page = minidom.parseString(payments.export(validate=False))

    def fill(element: minidom.Element, text: str) -> None:
        element.childNodes.clear()
        element.appendChild(page.createTextNode(text))

    # Banks refuse an id that they have seen, which guards against sending a file twice.
    digest = hashlib.sha256(encode_closing(closing).encode()).hexdigest()
    identifier = f"{closing.period}-{kind}-{digest[:16]}"
    fixed = {"MsgId": identifier, "PmtInfId": identifier, "CreDtTm": f"{closing.issued}T00:00:00"}
    for tag, text in fixed.items():
        fill(page.getElementsByTagName(tag)[0], text)
    # sepaxml spells names in ASCII and cuts them to 70, but SEPA allows fewer characters still.
    for name in page.getElementsByTagName("Nm"):
        spelt = "".join(getattr(node, "data", "") for node in name.childNodes).replace("&", "+")
        fill(name, " ".join(re.sub(f"[^{SEPA_CHARACTERS}]", " ", spelt).split()) or "NOTPROVIDED")
    # With no BIC, sepaxml leaves the bank of a transfer empty where SEPA wants this word.
    for bank in page.getElementsByTagName("FinInstnId"):
        if not bank.childNodes:
            other = bank.appendChild(page.createElement("Othr"))
            fill(other.appendChild(page.createElement("Id")), "NOTPROVIDED")
    content = page.toprettyxml(indent="  ", encoding="UTF-8")
    try_valid_xml(content, payments.schema)
    return content
