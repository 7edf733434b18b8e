"""Numbers as spreadsheets write them.

A file has one decimal mark. Most numbers show which: 0,64 and 1.190,3 can be read in one way
only. 1,234 cannot, so it follows the first number in the file that does show it, and is refused
if there is none. A later number that disagrees is refused too, and so never changes an earlier one.
"""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress

import msgspec
import numpy as np

from ....protocol.sample import Vector
from ..errors import CellError, excerpt
from .money import CURRENCY

# Far above any sum of money or energy, and products of several stay within LARGEST_NUMBER.
MAX_MAGNITUDE = 1e30

_MISSING = frozenset(
    {"", "-", "--", "---", "–", "—", "?", "na", "n/a", "n.a.", "n/e", "nan", "null", "none"}
    | {"#n/a", "#nv", "k.a.", "missing", "\\n", "<na>"}
)
_DRESSED = re.compile(
    rf"(?P<sign>[+-]?) ?(?:(?:{CURRENCY}) ?)?(?P<inner_sign>-?)"
    r"(?P<digits>[0-9.,](?:[0-9.,' ]*[0-9.,])?)(?P<exponent>e[+-]?[0-9]+)?(?P<last_sign>-?)"
    rf" ?(?:{CURRENCY})?(?P<unit>[a-z%/]*)"
)
_TYPOGRAPHY = str.maketrans(
    {"−": "-", "–": "-", "’": "'", "\xa0": " ", "\u202f": " ", "\u2009": " "}
)
_FORMS = {
    mark: re.compile(
        rf"(?:[0-9]*|[1-9][0-9]{{0,2}}(?:[{group}' ][0-9]{{3}})+"
        rf"|[1-9][0-9]?(?:,[0-9]{{2}})+,[0-9]{{3}}(?=\.))(?:[{mark}][0-9]*)?"
    )
    for mark, group in (".,", ",.")
}
_PLAIN_BYTES = {mark: f"0123456789eE+- {mark}".encode() for mark in ".,"}
_PLAIN = {mark: re.compile(rf"-?[0-9]+(?:[{mark}][0-9]+)?") for mark in ".,"}
# A number under `missing`. With three digits after a comma it might be either of two.
_LISTED_NUMBER = re.compile(r"-?[0-9]+(\.[0-9]+|,[0-9]{1,2})?")
_JSON_NUMBERS = msgspec.json.Decoder(list[float])
_MARK_NAMES = {".": "point", ",": "comma"}


class TypedNumber(str):
    """A number from a workbook or JSON, whose decimal mark is never in doubt."""

    __slots__ = ()


class NumberReader:
    def __init__(
        self,
        *,
        decimal: str | None = None,
        point_is_usual: bool = False,
        missing: Iterable[str] = (),
        look_ahead: Callable[[], Iterable[str]] = tuple,
        advice: str = "Write it with no thousands separator, or with more or fewer decimals.",
    ) -> None:
        """`look_ahead` gives the file's number cells. Between commas, a point is usual."""
        self.decimal = decimal
        self._point_is_usual = point_is_usual
        self.take_as_missing(missing)
        self._look_ahead = look_ahead
        self._advice = advice

    def take_as_missing(self, missing: Iterable[str]) -> None:
        self._missing = _MISSING | {text.casefold() for text in missing}
        self._missing_numbers = [
            float(text.replace(",", "."))
            for text in self._missing
            if _LISTED_NUMBER.fullmatch(text)
        ]

    def read(self, cell: str, unit: str = "") -> float:
        """NaN if the cell has no value. It may repeat its column's `unit`."""
        if cell.strip().casefold() in self._missing:
            return math.nan
        number = float(cell) if isinstance(cell, TypedNumber) else self._written(cell, unit)
        if not abs(number) <= MAX_MAGNITUDE:
            raise CellError(f"{excerpt(cell)} is beyond the limit of ±{MAX_MAGNITUDE:g}")
        return math.nan if number in self._missing_numbers else number

    def read_plain(self, cells: Sequence[str]) -> Vector | None:
        """Many cells at once, or None if some need a closer look from `read`."""
        joined = "".join(cells)
        if self.decimal is None and ("." in joined or "," in joined):
            typed = all(isinstance(cell, TypedNumber) or not cell for cell in cells)
            if not typed:
                return None
        if not joined.isascii() or joined.encode().translate(
            None, _PLAIN_BYTES[self.decimal or "."]
        ):
            return None
        if "," in joined:
            cells = "\n".join(cells).replace(",", ".").split("\n")
        try:
            numbers = _floats(cells)
        except ValueError:
            return None
        if self._missing_numbers:
            numbers[np.isin(numbers, self._missing_numbers)] = math.nan
        return None if (np.abs(numbers) > MAX_MAGNITUDE).any() else numbers

    def _written(self, cell: str, unit: str) -> float:
        if self.decimal and _PLAIN[self.decimal].fullmatch(cell):
            return float(cell.replace(",", "."))
        parts = _undress(cell)
        readings = _readings(parts) if parts else {}
        if parts is None or not readings:
            raise CellError(f"{excerpt(cell)} is not a number")
        if parts["unit"].lstrip("/") not in ("", unit, unit.partition("/")[2]):
            raise CellError(f"{excerpt(cell)} is not a number" + (unit and f" of {unit}"))
        if len(set(readings.values())) == 1 and len(readings) == 2:
            return readings["."]
        if self.decimal is None:
            self.decimal = next(iter(readings)) if len(readings) == 1 else self._decide(cell)
        if self.decimal not in readings:
            raise CellError(
                f"{excerpt(cell)} does not fit the decimal {_MARK_NAMES[self.decimal]} "
                f"of this file's other numbers. {self._advice}"
            )
        return readings[self.decimal]

    def _decide(self, cell: str) -> str:
        if self._point_is_usual and "." in cell:
            return "."
        for other in self._look_ahead():
            if ("." in other or "," in other) and not isinstance(other, TypedNumber):
                parts = _undress(other)
                if parts and len(readings := _readings(parts)) == 1:
                    return next(iter(readings))
        raise CellError(
            f"{excerpt(cell)} can be read two ways, with a decimal mark or a thousands separator, "
            f"and no other number shows which. {self._advice}"
        )


def is_missing(cell: str) -> bool:
    return cell.strip().casefold() in _MISSING


def is_number(cell: str) -> bool:
    parts = _undress(cell)
    return bool(parts and _readings(parts))


def written_unit(cell: str) -> str:
    """The "kwh" of "0.64 kWh"."""
    parts = _undress(cell)
    return parts["unit"] if parts else ""


def _floats(cells: Sequence[str]) -> Vector:
    """JSON is read four times as quickly. It has no empty cell, 007 or .5, and drops -0's sign."""
    text = f"[{','.join(cells)}]"
    if "-" not in text or not re.search("-0[] ,]", text):
        with suppress(msgspec.DecodeError, ValueError):
            return np.fromiter(_JSON_NUMBERS.decode(text), np.float64, len(cells))
    return np.array([float(cell) if cell else math.nan for cell in cells])


def _undress(cell: str) -> re.Match[str] | None:
    text = cell.translate(_TYPOGRAPHY).strip().casefold().removeprefix("'")
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1].strip()
    return _DRESSED.fullmatch(text) if len(text) < 400 else None


def _readings(parts: re.Match[str]) -> dict[str, float]:
    """The number's value under each decimal mark that it fits."""
    sign = parts["sign"] + parts["inner_sign"] + parts["last_sign"]
    digits = parts["digits"]
    if len(sign) > 1 or not digits.strip(".,' "):
        return {}
    return {
        mark: float(
            sign + re.sub(f"[^0-9{mark}]", "", digits).replace(",", ".") + (parts["exponent"] or "")
        )
        for mark, form in _FORMS.items()
        if form.fullmatch(digits)
    }
