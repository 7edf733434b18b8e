"""The type and the tables of an invoice. All text passes through `Typesetter.text`."""

import unicodedata
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

import matplotlib
from reportlab import rl_config
from reportlab.lib.colors import HexColor
from reportlab.lib.enums import TA_LEFT, TA_RIGHT
from reportlab.lib.styles import ParagraphStyle
from reportlab.lib.units import mm
from reportlab.pdfbase.pdfmetrics import registerFont
from reportlab.pdfbase.ttfonts import TTFont
from reportlab.platypus import Paragraph, Table

from ....protocol.text import printable

rl_config.useA85 = 0  # Spelling a PDF in ASCII is slow, and makes it a quarter larger.

REGULAR, BOLD = "DejaVuSans", "DejaVuSans-Bold"
INK, GREY, ACCENT, ALERT = map(HexColor, ("#1c2530", "#5b6672", "#14594f", "#a3261b"))
RULE, TINT = HexColor("#ccd3d9"), HexColor("#edf4f2")

_STYLES = {
    "body": (REGULAR, 9, INK),
    "strong": (BOLD, 9, INK),
    "small": (REGULAR, 7.5, GREY),
    "address": (REGULAR, 10, INK),
    "heading": (BOLD, 10, ACCENT),
    "issuer": (BOLD, 13, ACCENT),
    "title": (BOLD, 20, INK),
    "alert": (BOLD, 9, ALERT),
}


@cache
def _font(name: str) -> TTFont:
    """PDF's own fonts end at Western Europe. matplotlib ships one that covers all of it."""
    font = TTFont(name, Path(matplotlib.get_data_path(), "fonts", "ttf", f"{name}.ttf"))
    registerFont(font)
    return font


class Typesetter:
    def __init__(self) -> None:
        self.unprintable: set[str] = set()
        """The characters met so far that have no glyph, or that run from right to left."""
        self._glyphs: dict[str, Any] = {n: _font(n).face.charToGlyph for n in (REGULAR, BOLD)}

    def text(self, text: str, style: str = "body", *, right: bool = False) -> Paragraph:
        """It wraps, even within a long word, and is never read as markup."""
        font, size, colour = _STYLES[style]
        text = printable(" ".join(unicodedata.normalize("NFC", text).split()))
        self.unprintable.update(
            character
            for character in text
            if ord(character) not in self._glyphs[font]
            or unicodedata.bidirectional(character) in ("R", "AL")
        )
        look = ParagraphStyle(
            style,
            fontName=font,
            fontSize=size,
            leading=1.35 * size,
            textColor=colour,
            alignment=TA_RIGHT if right else TA_LEFT,
        )
        return Paragraph(escape(text), look)


def grid(
    rows: Sequence[list[Any]],
    widths_mm: Sequence[float],
    *rules: tuple[Any, ...],
    padding: tuple[float, float] = (0, 0),
    header_rows: int = 0,
) -> Table:
    """`padding` is across and down, in points. `rules` are reportlab's commands for a table."""
    across, down = padding
    sides = {"LEFT": across, "RIGHT": across, "TOP": down, "BOTTOM": down}
    style = [
        ("VALIGN", (0, 0), (-1, -1), "TOP"),
        ("FONTNAME", (0, 0), (-1, -1), REGULAR),
        *((f"{side}PADDING", (0, 0), (-1, -1), points) for side, points in sides.items()),
        *rules,
    ]
    widths = [width * mm for width in widths_mm]
    return Table(rows, widths, style=style, repeatRows=header_rows, splitInRow=1, hAlign="LEFT")
