"""What a header means. A column's meaning is called its role: `time`, `load`, `observed`.

Headers are compared as `names.words`, so letter case, accents and punctuation never matter.
"""

import re
import unicodedata
from collections.abc import Collection, Mapping
from typing import Literal, NamedTuple

from ..tables.coalitions import COALITION_HEADERS
from ..tables.money import CENTS, WHOLE
from ..tables.names import name_key, words
from .phrases import CAMEL_HUMP, read_phrase, signed_words

FLOWS = {
    "load": "consumption|consumed|usage|use|demand|general consumption|verbrauch|stromverbrauch"
    "|last|consommation|verbruik|consumo",
    "pv": "solar|solar pv|generation|generated|production|produced|gross generation|erzeugung"
    "|produktion|opwek|(pv|solar) (generation|production|output|yield|erzeugung)",
    "import": "imports|imported|from grid|grid consumption|purchased|bezug|netzbezug|afname",
    "export": "exports|exported|to grid|feed in|feedin|injection|einspeisung|netzeinspeisung"
    "|teruglevering",
    "net": "net (load|demand|consumption|import)|quantity",
}
_READING = "(meter )?(reading|register|counter|index|zahlerstand|cumulative)"
REGISTERS = {
    f"{flow}_reading": f"({flow}|{names}) {_READING}|{_READING} ({flow}|{names}){code}"
    for flow, code in (("load", ""), ("pv", ""), ("import", "|1 8 0"), ("export", "|2 8 0"))
    for names in [FLOWS[flow]]
}
METERED = (*FLOWS, *REGISTERS)
OWN_PRICES = {"bid": "bid price|buy price|gebot", "ask": "ask price|offer|sell price"}
TARIFFS = {
    "import_price": "import (tariff|rate)|retail price|bezugspreis",
    "export_price": "export (tariff|rate)|feed in (tariff|price)|einspeisevergutung",
}
_ZONE = "( \\w*(utc|gmt|ces?t|mes?z|local|lokal)\\w*)*"
_PERIOD = "(interval|period|time|timestamp|date|datetime|datum|zeit|uhrzeit)"
_STRUCTURE = {
    "time": "(local |utc )?(time|timestamp|time stamp|datetime|date time|date and time|zeit"
    "|zeitstempel|zeitpunkt|uhrzeit|datum uhrzeit|heure|horodatage|tijd|hora|interval|period|mtu"
    f"|({_PERIOD} )?(start|begin|beginning|starting|from|von|beginn)( {_PERIOD})?){_ZONE}",
    "date": f"(date|day|datum|tag|jour|fecha|giorno|dato){_ZONE}",
    "end": f"({_PERIOD} )?(end|ending|to|until|bis|ende)( {_PERIOD})?{_ZONE}",
    "member": "(member|home|house|household|customer|participant|meter|forecaster|player|agent|peer"
    "|site|prosumer|mitglied|teilnehmer|haushalt|kunde|zahler|zahlpunkt|membre)( id| name)?"
    "|name|id|nmi|mpan|ean",
    "channel": "register|direction|type|category|consumption category|variable|kanal|richtung",
    "unit": "units|uom|unit of measure(ment)?|einheit|eenheid|unite|unidad|unidade|enhe[dt]",
    "value": "values|amount|energy|power|wert|menge",
}
STRUCTURE = tuple(_STRUCTURE)

_ENERGY_UNIT = "[kmg]?wh?"
_MONEY_UNIT = f"(?:{CENTS}|{WHOLE})(?: (?:per )?[km]wh)?"
_UNIT = f"(?:(?<!feed )in )?(?:{_MONEY_UNIT}|(?:per )?{_ENERGY_UNIT})"
_FILLER = "(?:total|grid|energy|active|average|avg|power|electricity)"
_STARTS = re.compile(
    r"\b(start\w*|\w*beginn?|beginning|\w*anfang|from|von|ab|debut|inicio|inizio|van)\b"
    r"|\b(vanaf|desde|fra|fran|od|alku\w*)\b"
)
_ENDS = re.compile(
    r"\b(end(s|ed|ing|time|date|zeit\w*|datum)?|(intervall?|period|perioden|zeitraum|mess)s?ende?"
    r"|ende|bis|until|till|fin|fine|final|fim|eind(e|tijd|datum)?|hasta|koniec|slutt?(tid)?)\b"
    r"|^(to|tot|til|loppu\w*|enduhrzeit)\b|\b(to|tot|til|do)( utc| local)?$"
)


class Meaning(NamedTuple):
    role: str
    unit: str = ""
    """In small letters: "kwh", "mw", "ct kwh", "%"."""
    member: str | None = None
    part: str = ""
    """Tells apart the columns that the market file adds up under one role."""
    tariff: str = ""
    """A register such as T1 or night. A role's registers add up, and an absent one is no gap."""


class Vocabulary:
    """The roles that one kind of file may have. `own` ones are a member's, `shared` a tick's."""

    has_units = True
    has_meters = False
    has_coalitions = False
    """A row is a coalition's, and not one member's."""
    is_price_list = False
    bare_role: str | None = None
    """What a column holds that is headed by a member's name alone."""
    outcome: str | None = None
    """A shared role that a file may give as though it were one more member."""

    def __init__(self, own: Mapping[str, str], shared: Mapping[str, str], example: str) -> None:
        """`own` and `shared` give each role's other names, as a pattern."""
        self.own, self.shared, self.example = tuple(own), tuple(shared), example
        self.mapped: dict[str, tuple[str, ...]] = {}
        member_names = "|".join(COALITION_HEADERS) if self.has_coalitions else _STRUCTURE["member"]
        names = {**own, **shared}
        for role, usual in (_STRUCTURE | {"member": member_names}).items():
            names.setdefault(role, usual)
        self._phrases = {
            role: re.compile(f"{re.escape(words(role))}|{synonyms or '(?!)'}")
            for role, synonyms in names.items()
        }

    def map_columns(self, mapped: dict[str, tuple[str, ...]]) -> None:
        """A role that the market file has given to a column is not looked for anywhere else."""
        self.mapped = mapped
        self._phrases = {role: one for role, one in self._phrases.items() if role not in mapped}

    def for_header(self, header: list[str]) -> "Vocabulary":
        """With whatever only a whole header can decide."""
        return self

    def is_figure(self, role: str) -> bool:
        return role in self.own or role in self.shared

    def meaning(self, header: str) -> Meaning | None:
        """The role of a header that names no member."""
        return self.meaning_beside(header, ())

    def meaning_beside(self, header: str, beside: Collection[str]) -> Meaning | None:
        """Likewise, in a file that has these other flows."""
        if found := self._mapped_meaning(header):
            return found
        usual = self.usual_meaning(header)
        if not self.has_meters or (usual and usual.role not in METERED):
            return usual
        phrase = read_phrase(header)
        role = phrase.role(beside)
        if role and role not in self.mapped and (usual is None or usual.role == role):
            return Meaning(role, phrase.unit, tariff=phrase.tariff)
        is_value = phrase.kinds <= {"value", "unit", "filler"} and phrase.kinds - {"filler"}
        return usual or (Meaning("value", phrase.unit) if is_value and not phrase.unknown else None)

    def usual_meaning(self, header: str) -> Meaning | None:
        """By the roles' own names and the commonest others."""
        phrase, unit = self._split_unit(header)
        plain = re.sub(f"^({_FILLER} )+|( {_FILLER})+$", "", phrase)
        unbracketed = words(re.split(r"[(\[]", header)[0])
        for text in (words(header), phrase, plain if self.has_units else phrase):
            # Without its fillers, "Energy from grid" would be a time.
            role = self._role(text)
            if role and not (role in ("time", "end") and read_phrase(header).flows):
                return Meaning(role, unit)
        if (role := self._role(unbracketed)) and not self.is_figure(role):
            return Meaning(role, unit)
        return Meaning("value", unit) if unit and not phrase else None

    def member_meaning(self, header: str) -> Meaning | None:
        """The member and role of a header such as "Haus 3 load_kwh" or "pv_kwh_h001"."""
        header = unicodedata.normalize("NFC", header)
        tokens = list(re.finditer(r"[^\W_]+", header))
        if len(tokens) > 40:
            return None
        for token in tokens[1:]:
            name, rest = header[: token.start()], header[token.start() :]
            if found := self._own_meaning(rest):
                return found._replace(member=_bare(name))
        for token in tokens[1:] if self.has_meters else ():
            name, rest = header[: token.start()], header[token.start() :]
            # In "Flat T1 consumo", T1 belongs to the name.
            is_name = read_phrase(token[0]).kinds & {"tariff", "phase", "owner"}
            if not is_name and (found := self.meaning(rest)) and found.role in METERED:
                return found._replace(member=_bare(name))
        for token in reversed(tokens[:-1]):
            start, rest = header[: token.end()], header[token.end() :]
            if found := self._own_meaning(start):
                name, unit = (rest, found.unit) if found.unit else split_name(rest, loose=True)
                return found._replace(member=_bare(name), unit=unit) if _bare(name) else None
        return None

    def is_canonical(self, header: str, role: str) -> bool:
        return words(role) in (words(header), self._split_unit(header)[0])

    def is_mapped(self, header: str) -> bool:
        return self._mapped_meaning(header) is not None

    def closeness(self, header: str, role: str) -> int:
        """Of several headers with one role, the closest holds it."""
        if role in self.mapped:
            return max(self.likeness(name, header) for name in self.mapped[role])
        return self.is_canonical(header, role) + bool(self.usual_meaning(header))

    def likeness(self, name: str, header: str) -> int:
        """How well a name in the market file fits. It may leave out the unit and the register."""
        if name_key(name) == name_key(header):
            return 3
        if not (wanted := signed_words(name)):
            return 0
        if wanted == signed_words(header):
            return 2
        bare = read_phrase(header).name if self.has_meters else self._split_unit(header)[0]
        return wanted == bare or signed_words(CAMEL_HUMP.sub(" ", name)) == bare

    def _mapped_meaning(self, header: str) -> Meaning | None:
        pairs = [(role, name) for role, names in self.mapped.items() for name in names]
        role, name = max(pairs, key=lambda pair: self.likeness(pair[1], header), default=("", ""))
        if not (role and (likeness := self.likeness(name, header))):
            return None
        unit, names = self._split_unit(header)[1], self.mapped[role]
        part = name if len(names) > 1 else ""
        if not (self.has_meters and role in METERED):
            return Meaning(role, unit, part=part)
        phrase, tariffs = read_phrase(header), {read_phrase(one).tariff for one in names}
        if part and len(tariffs - {""}) == len(names):
            return Meaning(role, unit or phrase.unit, tariff=phrase.tariff)
        return Meaning(role, unit or phrase.unit, None, part, phrase.tariff * (likeness == 1))

    def _own_meaning(self, text: str) -> Meaning | None:
        phrase, unit = self._split_unit(text)
        for role in self.own:
            headers = self.mapped.get(role, ())
            for mapped in headers:
                if signed_words(mapped) in (signed_words(text), phrase):
                    return Meaning(role, unit, part=mapped if len(headers) > 1 else "")
            if role in self._phrases and self._phrases[role].fullmatch(phrase):
                return Meaning(role, unit)
        return None

    def _role(self, text: str) -> str | None:
        return next((role for role, names in self._phrases.items() if names.fullmatch(text)), None)

    def _split_unit(self, header: str) -> tuple[str, str]:
        if not self.has_units:
            return words(header), ""
        text = words(CAMEL_HUMP.sub(" ", header[:300].replace("¢", " ct ")))
        text = re.sub(r"(?<=wh) (per )?([0-9]+ ?min|interval)$", "", text)
        if found := re.search(f"(?:^| )({_UNIT})$", text) or re.match(f"({_ENERGY_UNIT}) ", text):
            return (text[: found.start()] + text[found.end() :]), unit_name(found[1])
        return text, "%" if "%" in header else ""


def unit_name(text: str) -> str:
    return "%" if "%" in text else re.sub(r"\b(in|per) ", "", words(text.replace("¢", " ct ")))


def marked_side(header: str) -> Literal["start", "end"] | None:
    """Which end of its interval a time is, if its header says one and not the other."""
    text = words(CAMEL_HUMP.sub(" ", header[:300]))
    starts, ends = _STARTS.search(text), _ENDS.search(text)
    return None if bool(starts) == bool(ends) else "end" if ends else "start"


def is_unit(text: str) -> bool:
    return text.strip(" ()[]") == "%" or bool(re.fullmatch(_UNIT, words(text)))


def split_name(header: str, *, loose: bool = False) -> tuple[str, str]:
    """The name and unit of "north (MW)". With `loose`, also of "north_mw"."""
    bracketed = rf" ?[(\[](?:in )?({_ENERGY_UNIT}|%)[)\]]$"
    found = re.search(bracketed, header, re.IGNORECASE)
    if loose and not found:
        found = re.search(rf"[ _]({_ENERGY_UNIT})$", header, re.IGNORECASE)
    return (header[: found.start()], found[1].casefold()) if found else (header, "")


def _bare(name: str) -> str:
    name = name.removeprefix(".").removesuffix(".").strip(" _-–:/|,")
    if name[:1] + name[-1:] in ("()", "[]"):
        return name[1:-1]
    return name.rstrip(" ([").lstrip(" )]").strip(" _-–:/|,")
