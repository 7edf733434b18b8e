"""The unit of a price, wherever a file states it: in a header, a column, the cells or a title."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from ....protocol.errors import InputError
from ..errors import CellError, excerpt
from ..tables.money import CENTS, NAMED_CENTS, SYMBOL, WHOLE
from ..tables.names import words

_PER = "(?:per|pro|je|par|por)"
_KWH = {"wh": 1e-3, "kwh": 1.0, "mwh": 1e3}
_UNIT = re.compile(
    f"(?:(?:in|en) )?(?:(?P<cents>{CENTS})|(?P<whole>{WHOLE}))?"
    f"(?:(?:^| )(?:{_PER} )?(?P<energy>[km]?wh))?"
    "(?: (?:brutto|gross|in[ck]l (?:vat|mwst|ust|btw)))?"
)
# In a sentence, a lone "p" is no unit, and nor is the MWh of "for customers above 5 MWh".
_IN_SENTENCE = re.compile(
    rf"(?P<figure>[0-9] ?)?(?<![^\W0-9])(?P<unit>(?:{CENTS}|{WHOLE}) (?:{_PER} )?[km]?wh"
    rf"|(?:{_PER}|in) [km]?wh|{NAMED_CENTS})\b"
)
HOW_TO_STATE = "Give each column's unit in its header, as in `bid (ct/kWh)` or `bid (EUR/kWh)`"


class UnclearError(InputError):
    """No key of [data] would read the file differently."""


class PriceUnit(NamedTuple):
    """Either part is None where it goes unsaid."""

    money: float | None = None
    energy_kwh: float | None = None

    @property
    def scale(self) -> float:
        """To whole money for a kWh."""
        return (self.money or 1) / (self.energy_kwh or 1)

    def __str__(self) -> str:
        energy = {1e-3: "Wh", 1e3: "MWh"}.get(self.energy_kwh or 1, "kWh")
        return f"{'cents' if self.money == 0.01 else 'whole money'} per {energy}"


UNSTATED = PriceUnit()


def unit_words(text: str) -> str:
    return words(re.sub(SYMBOL, " eur ", text.replace("¢", " ct ")))


def read_unit(text: str) -> PriceUnit | None:
    """None unless the whole text is a price's unit, or empty."""
    found = _UNIT.fullmatch(unit_words(text))
    if not found or "%" in text:
        return None
    money = 0.01 if found["cents"] else 1.0 if found["whole"] else None
    return PriceUnit(money, _KWH.get(found["energy"]))


def unit_within(header: str) -> str:
    """The "eur mwh" of "Spot [€/MWh] hourly"."""
    found = _IN_SENTENCE.search(unit_words(header))
    return found["unit"] if found else ""


def agreed_unit(texts: Iterable[str]) -> PriceUnit:
    """The one unit that all these texts state, each perhaps in part."""
    units = {text: read_unit(text) for text in texts}
    for text, unit in units.items():
        if unit is None:
            raise CellError(f"{excerpt(text)} is not known as a price's unit. {HOW_TO_STATE}")
    if (merged := _merged(list(filter(None, units.values())))) is None:
        stated = " and ".join(excerpt(text) for text in units if text)
        raise CellError(f"a price is given two units, {stated}; keep the right one")
    return merged


def with_titles(unit: PriceUnit, titles: Iterable[str]) -> PriceUnit:
    """Titles and footnotes fill in what a column leaves unsaid."""
    filled = set()
    for title in titles:
        for found in _IN_SENTENCE.finditer(unit_words(title)):
            told = read_unit(found["unit"]) or UNSTATED
            whole = PriceUnit(unit.money or told.money, unit.energy_kwh or told.energy_kwh)
            if not found["figure"]:
                filled.add(whole)
            elif whole.scale != unit.scale:
                raise CellError(f"{excerpt(title)} may or may not give the unit. {HOW_TO_STATE}")
    if (merged := _merged([unit, *filled])) is None:
        raise CellError(f"the titles and notes name several units. {HOW_TO_STATE}")
    return merged


def _merged(units: list[PriceUnit]) -> PriceUnit | None:
    """None if they contradict each other."""
    parts = [set(part) - {None} for part in zip(UNSTATED, *units, strict=True)]
    if any(len(part) > 1 for part in parts):
        return None
    return PriceUnit(*(next(iter(part), None) for part in parts))
