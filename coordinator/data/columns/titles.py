"""What the lines above a header say about one meter's file: its id, direction and unit."""

import re
from collections.abc import Iterator
from itertools import zip_longest

from ..tables.names import words
from .phrases import CAMEL_HUMP, Phrase, read_phrase

_NUMBER = "( ?(id|nr|no|number|nummer|code|bezeichnung))?"
_NUMBER_OF = "((numero|num|no?|nr|id|codice|codigo) ((de|du|del|di|do) )?)?"
# A metering point keeps its id when its meter is replaced.
POINT = re.compile(
    f"{_NUMBER_OF}"
    "((meter(ing)?|service|supply|usage|access) ?point|za(e)?hlpunkt|zp|messpunkt|malo|nmi|mpan"
    "|mprn|(accesspoint |code )?ean|cups|cpe|pod|prm|pdl|ppe|icp|gsrn|marktlokation|malepunkts?"
    f"|anlaggnings|aansluiting|point de livraison|mittauspisteen tunnus){_NUMBER}"
)
SERIAL = re.compile(
    f"{_NUMBER_OF}((meter )?serial|meter|za(e)?hler|compteur|contador|contatore|maler|licznik)"
    f"{_NUMBER}"
)
DIRECTION = re.compile(
    r"(\w+ )?(direction|flow)|\w*richtung|richting|sens|sentido|retning|kierunek|smer"
)
CHANNEL = re.compile(
    rf"{DIRECTION.pattern}|(\w+ )?(type|typ|tipo)|channel|kanal|register|obis ?(code)?|kennzahl"
    "|commodity|medium|sparte|fuel|suffix"
)
_UNIT = re.compile("units?|uom|einheit|unite|unidad|unidade|eenheid|enhet|enhed")
# An Austrian, German, Italian, Spanish or Portuguese metering point, or an EAN.
_ID = re.compile(r"(?<![^\W_])((AT|DE|IT|ES|PT)[0-9]{3}[0-9A-Z]{9,28}|[0-9]{18})(?![^\W_])")


def header_words(text: str) -> str:
    return words(CAMEL_HUMP.sub(" ", text[:300]))


def meter_id(titles: list[str], header: list[str]) -> str | None:
    """None unless the file names just one."""
    points, serials = (
        {value for value in _values(titles, label) if re.fullmatch(r"\S*[0-9X]\S*", value)}
        for label in (POINT, SERIAL)
    )
    shaped = {found[0] for text in (*titles, *header) for found in _ID.finditer(text)}
    ids = points or shaped or serials
    return ids.pop() if len(ids) == 1 else None


def stated_channels(titles: list[str]) -> list[Phrase]:
    """From lines such as "Direction: feed-in". A title that just says "Export" is no evidence."""
    phrases = (read_phrase(value) for value in _values(titles, CHANNEL))
    return [one for one in phrases if one.flows or (one.is_foreign and not one.unknown)]


def stated_unit(titles: list[str]) -> str:
    alone = [line.strip("\t") for line in titles]
    units = {words(text) for text in (*alone, *_values(titles, _UNIT))}
    units = {unit for unit in units if re.fullmatch("[km]?wh?", unit)}
    return units.pop() if len(units) == 1 else ""


def _values(titles: list[str], label: re.Pattern[str]) -> Iterator[str]:
    """What follows a label: after its colon, in the next cell, or under it in a row of labels."""
    rows = [line.split("\t") for line in titles]
    for row, below in zip_longest(rows, rows[1:], fillvalue=[]):
        is_labels = sum(map(bool, row)) > 2 and not re.search("[0-9:]", "".join(row))
        beside = below if is_labels else row[1:]
        for cell, neighbour in zip_longest(row, beside[: len(row)], fillvalue=""):
            name, _, value = cell.partition(":")
            if label.fullmatch(header_words(name)) and (value := value.strip() or neighbour):
                yield value
