"""One member's invoice or credit note, on A4, with its address where an envelope has a window."""

import io
from collections.abc import Iterator
from decimal import Decimal
from itertools import groupby
from typing import Any

from reportlab.lib.pagesizes import A4
from reportlab.lib.units import mm
from reportlab.pdfgen.canvas import Canvas
from reportlab.platypus import (
    BaseDocTemplate,
    Flowable,
    Frame,
    KeepTogether,
    PageTemplate,
    Spacer,
)

from ....protocol.text import count
from ..period import spoken_date
from .record import Closing, Invoice, InvoiceLine
from .sepa import obstacle
from .typesetting import ACCENT, GREY, REGULAR, RULE, TINT, Typesetter, grid

_MARGIN_MM, _WIDTH_MM, _LETTERHEAD_MM = 20, 170, 30
# A reason is kept on one page with its heading.
_MAX_REASON_CHARACTERS = 1_000
_KWH = {
    "bought_local_kwh": "Bought locally",
    "sold_local_kwh": "Sold locally",
    "bought_grid_kwh": "Bought from the grid",
    "sold_grid_kwh": "Sold to the grid",
}


class InvoicePdf:
    def __init__(
        self, closing: Closing, invoice: Invoice, typesetter: Typesetter, *, preview: bool
    ) -> None:
        self._closing, self._invoice, self._preview = closing, invoice, preview
        self._text = typesetter.text
        self._title = f"{invoice.title} {'preview' if preview else invoice.number}"

    def render(self) -> bytes:
        out, margin = io.BytesIO(), _MARGIN_MM * mm
        frame = Frame(margin, margin, _WIDTH_MM * mm, A4[1] - 2 * margin, 0, 0, 0, 0)
        document = BaseDocTemplate(
            out,
            pagesize=A4,
            pageTemplates=[PageTemplate(frames=[frame], onPage=self._decorate)],
            title=self._title,
            author=self._closing.issuer.name,
            subject=self._closing.period,
            creator="fairtick",
            lang="en",
            initialFontName=REGULAR,
            invariant=True,  # No clock and no random id, so that the bytes are always the same.
        )
        parts = [*self._head(), self._lines(), *self._payment(), *self._energy(), *self._remarks()]
        document.build([one for part in parts for one in (Spacer(0, 6 * mm), part)][1:])
        return out.getvalue()

    def _decorate(self, canvas: Canvas, document: BaseDocTemplate) -> None:
        left, right = _MARGIN_MM * mm, (_MARGIN_MM + _WIDTH_MM) * mm
        canvas.saveState()
        canvas.setFillColor(ACCENT)
        canvas.rect(left, A4[1] - 15 * mm, right - left, 1.2 * mm, stroke=0, fill=1)
        canvas.setFillColor(GREY)
        canvas.setFont(REGULAR, 7.5)
        canvas.drawString(left, 12 * mm, f"{self._title} · {self._closing.days.spoken()}")
        canvas.drawRightString(right, 12 * mm, f"Page {canvas.getPageNumber()}")
        canvas.restoreState()

    def _head(self) -> Iterator[Flowable]:
        closing, invoice, text = self._closing, self._invoice, self._text
        issuer = [text(line, "small", right=True) for line in closing.issuer.address]
        name = [text(closing.issuer.name, "issuer")]
        letterhead = [name, issuer, Spacer(0, _LETTERHEAD_MM * mm)]
        yield grid([letterhead], (105, 64, 1))
        facts = {
            "Number": "none" if self._preview else str(invoice.number),
            "Date": spoken_date(closing.issued),
            "Period": closing.days.spoken(),
        } | ({"Due": spoken_date(closing.due)} if invoice.total else {})
        rows = [[text(label, "small"), text(fact, right=True)] for label, fact in facts.items()]
        address = [text(line, "address") for line in (invoice.member, *invoice.addressee.address)]
        box = grid(rows, (15, 55), ("LINEBELOW", (0, 0), (-1, -2), 0.4, RULE), padding=(0, 3))
        yield grid([[address, Spacer(0, 30 * mm), box]], (85, 15, 70))
        heading = [text(self._title, "title")]
        if self._preview:
            heading.append(text("PREVIEW. Nothing has been invoiced by this. Do not pay.", "alert"))
        if closing.synthetic:
            heading.append(text("Made from synthetic data, not from real readings.", "alert"))
        yield grid([[heading]], (_WIDTH_MM,))

    def _lines(self) -> Flowable:
        closing, invoice, text = self._closing, self._invoice, self._text
        titles = ("Quantity", "VAT", f"Amount {closing.currency}")
        rows: list[list[Any]] = [
            [text("Item", "small"), *(text(title, "small", right=True) for title in titles)]
        ]
        rules: list[tuple[Any, ...]] = [("LINEBELOW", (0, 0), (-1, 0), 0.8, ACCENT)]

        def add(row: list[Any], *commands: tuple[Any, ...]) -> None:
            place = len(rows)
            rules.extend((name, (0, place), (-1, place), *rest) for name, *rest in commands)
            rows.append(row)

        def add_sum(label: str, figure: Decimal, style: str, *commands: tuple[Any, ...]) -> None:
            add([text(label, style), "", "", text(_figure(figure), style, right=True)], *commands)

        for period, own in groupby(invoice.lines, lambda line: line.period):
            lines = list(own)
            if period != closing.period:
                top = len(rows)
                heading = text(f"Adjustment for {lines[0].days.spoken()}", "strong")
                add([heading, "", "", ""], ("SPAN",), ("BOTTOMPADDING", 0), ("TOPPADDING", 7))
                for reason in closing.reasons[period]:
                    if len(reason) > _MAX_REASON_CHARACTERS:
                        reason = reason[:_MAX_REASON_CHARACTERS] + "…"
                    add([text(reason, "small"), "", "", ""], ("SPAN",), ("TOPPADDING", 0))
                # Not all the reasons, which might not fit on one page.
                rules.append(("NOSPLIT", (0, top), (-1, top + 2)))
            for line in lines:
                add(self._row(line), ("LINEBELOW", 0.4, RULE))
        sums_start = len(rows)
        add_sum("Total before VAT", invoice.net, "body", ("LINEABOVE", 0.8, ACCENT))
        for rate, net, tax in invoice.taxes:
            add_sum(f"VAT at {_percent(rate)} on {_figure(net)}", tax, "body", ("TOPPADDING", 0))
        label = "Total, in your favour" if invoice.total < 0 else "Total to pay"
        add_sum(label, invoice.total, "heading", ("BACKGROUND", TINT))
        rules.append(("NOSPLIT", (0, sums_start), (-1, -1)))
        return grid(rows, (92, 30, 16, 32), *rules, padding=(4, 4), header_rows=1)

    def _row(self, line: InvoiceLine) -> list[Any]:
        share = "Energy traded in the community" if self._closing.trades else "Share in the market"
        name, unit = {
            "share": (share, ""),
            "month": ("Membership fee", "a month"),
            "kwh": ("Fee on local energy", "a kWh"),
        }[line.kind]
        details, quantity = [], ""
        if line.period == self._closing.period and line.days != self._closing.days:
            details.append(line.days.spoken())
        elif line.period == self._closing.period and line.kind == "share" and self._invoice.kwh:
            sides = {side: self._invoice.kwh[f"{side}_local_kwh"] for side in ("bought", "sold")}
            details += [f"{kwh:,} kWh {side}" for side, kwh in sides.items() if kwh]
        if line.price is not None and line.quantity is not None:
            details.append(f"{self._money(line.price)} {unit}")
            in_days = line.kind == "month"
            quantity = count(int(line.quantity), "day") if in_days else f"{line.quantity:,} kWh"
        item = [self._text(name), self._text(", ".join(details), "small")]
        cells = (quantity, _percent(line.vat), _figure(line.amount))
        return [item, *(self._text(cell, right=True) for cell in cells)]

    def _payment(self) -> Iterator[Flowable]:
        closing, invoice = self._closing, self._invoice
        issuer, member = closing.issuer, invoice.addressee
        money, due = self._money(abs(invoice.total)), spoken_date(closing.due)
        account = f"your account ending in {member.iban[-4:]}"
        by_sepa = not obstacle(closing, invoice)
        if not invoice.total:
            lines = ["There is nothing to pay."]
        elif invoice.total < 0 and by_sepa:
            lines = [f"We will transfer {money} to {account} on {due}."]
        elif invoice.total < 0:
            lines = [f"We owe you {money}, due on {due}."]
        elif by_sepa:
            lines = [
                f"We will collect {money} from {account} by SEPA direct debit on {due}.",
                f"Mandate {member.mandate} · Creditor identifier {issuer.creditor_id}",
            ]
        else:
            lines = [f"Please pay {money} by {due}, quoting “{self._title}”."]
            if issuer.iban:
                iban = " ".join(issuer.iban[at : at + 4] for at in range(0, len(issuer.iban), 4))
                lines.append(f"IBAN {iban}" + (f" · BIC {issuer.bic}" if issuer.bic else ""))
        yield self._section("Payment", *map(self._text, lines))

    def _energy(self) -> Iterator[Flowable]:
        invoice, text = self._invoice, self._text
        parts: list[Flowable] = []
        if invoice.kwh:
            cells = [
                [text(label, "small"), text(f"{invoice.kwh[column]:,} kWh", "strong")]
                for column, label in _KWH.items()
            ]
            tint = ("BACKGROUND", (0, 0), (-1, -1), TINT)
            parts += [grid([cells], [_WIDTH_MM / 4] * 4, tint, padding=(6, 5)), Spacer(0, 2 * mm)]
        if invoice.saving is not None:
            other = "with the grid alone" if invoice.kwh else "on your own"
            saving = self._money(invoice.saving)
            parts.append(text(f"Your saving, before fees and VAT: {saving}.", "strong"))
            parts.append(text(f"That is how much better off you were than {other}.", "small"))
        if invoice.kwh:
            parts.append(text("Energy from and to the grid is not billed here.", "small"))
        if parts:
            what = "Your energy" if invoice.kwh else "Your result"
            yield self._section(f"{what}, {self._closing.days.spoken()}", *parts)

    def _remarks(self) -> Iterator[Flowable]:
        if remarks := self._invoice.remarks:
            later = "Whatever arrives or changes later is put right on a later invoice."
            yield self._section("Please note", *map(self._text, [*remarks, later]))

    def _section(self, heading: str, *parts: Flowable) -> Flowable:
        return KeepTogether([self._text(heading, "heading"), Spacer(0, 1.5 * mm), *parts])

    def _money(self, figure: Decimal) -> str:
        return f"{_figure(figure)} {self._closing.currency}".strip()


def _figure(figure: Decimal) -> str:
    """With the cents, and with any further digits that a price has."""
    places = max(2, -int(figure.normalize().as_tuple().exponent))
    return f"{figure:z,.{places}f}".replace("-", "−")


def _percent(rate: Decimal) -> str:
    return f"{(100 * rate).normalize():f}%"
