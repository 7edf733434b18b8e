"""What a portal's header or cell says about energy, word by word and in Europe's main languages.

"Zählerstand Bezug HT (kWh)" is a running reading, a direction, a tariff register and a unit. A
text has a role only if every word in it is known, since any other might change its sense.
"""

import re
from collections.abc import Collection
from functools import lru_cache
from typing import NamedTuple

from ..tables.money import NAMED_CENTS, SYMBOL, WHOLE
from ..tables.names import words

CAMEL_HUMP = re.compile(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z][a-z])(?=[A-Z])")
# The grid delivers what the home imports, and the home delivers what it exports.
TWO_WAY = frozenset({"delivered", "received"})
OPPOSITE = {"load": "pv", "pv": "load", "import": "export", "export": "import"}

_GRID = "(the |het |dem |la )?(grid|netz?|reseau|red|rede|rete|nett?et|natet|sieci|site)"
_GERMAN = "(gesamt|strom|energie|wirk|haus|netz|pv|solar)?({})(s?menge|swerte?|sleistung)?"
# Of the kinds that fit at one place, the first counts.
_KINDS = {
    "obis": r"(1 [0-9]{1,2} )?[1-8] ((8|9|29) [0-9]( 255)?|29)",
    "foreign": f"{WHOLE}|{NAMED_CENTS}|m3|kvarh?|varh?|k?vah?|hz|therms?|ccf|lit(re|er)s?"
    r"|(natural |erd|aard)?gas(verbrauch|verbruik)?|gaz|water|wasser|eau|agua|acqua|fernwarme"
    r"|costs?|charges|price|prices|revenue|earnings|tax|vat|\w*kosten|\w*preis|betrag|\w*prijs"
    r"|bedrag|cout|prix|montant|coste|costo|custo|precio|preco|prezzo|importe|importo|\w*pris"
    r"|kostnad|hinta|cena|koszt|volts?|voltage|spannung|spanning|tension|tensione|amps?|amperes?"
    r"|current|stromstarke|frequency|frequenz|power factor|rea[ck]?tt?i[ev]\w*|blind\w*|bierna"
    r"|jalova|apparent\w*|[ic]ndu[ck]tiv\w*|capacitiv\w*|temp|\w*temperatu\w+|lampotila|humidity"
    r"|co2|soc|max|maximum|minimum|peak (demand|power)|self (consumption|consumed|use)"
    r"|eigenverbrauch|direktverbrauch|autoconsum\w+|autoconsommation|ersatzwert",
    "tariff": r"(tariff?|tarief|tarifa|rate|register|strefa|fascia) ?[1-6]|[tpf][1-6]"
    r"|(high|low|normal|standard|single) (tariff|rate)|(off|on|mid) ?peak|peak|shoulder|day|night"
    r"|controlled( load)?( [12])?|general|anytime|[hnv]t|(hoch|nieder|einheits|tag|nacht)tarif"
    r"|tag|nacht|dag|dal|piek|normaal|(laag|hoog)(tarief)?|h[pc]|heures (pleines|creuses)|jour"
    r"|nuit|punta|llano|valle|(super )?vazio|ponta|cheias|natt?|dzien(na)?|noc(na)?",
    "phase": r"l[123]|(phase|fase) [123abc]",
    "export": f"(to|ins?|naar|aan|vers|au|a|alla|in|na|till?|do) {_GRID}|feed ?in|fed in(to)?"
    r"|exp|export(s|ed|ada|acao|acion|ation)?|eksport|returned|sold|inje[ck]?t(ion|ed|ie|ee|ada)"
    r"|inje[c]+ao|inyec(cion|tada)|vertid[oa]|excedentes?|immess[ao]|immissione|eingespeiste?"
    r"|einspeiser|ruck(lieferung|speisung)|terug(levering|geleverd)|invoeding|innmating"
    r"|inmatning|solgt|sald|myynti|oddan[aie]+|wprowadzon[ae]|pretoky?|"
    + _GERMAN.format("einspeisung|einspeise"),
    "import": f"(from|vom|aus|van|du|de|dalla|da|fra|fran|z) {_GRID}|grid (consumption|usage|use)"
    r"|imp|import(s|ed|ada|acao|acion|ation)?|purchased?|bought|offtake|drawn|bezogene?|afname"
    r"|soutir(age|ee)|prelevement|prelev(ata|ato)|prelievo|uttak|uttag|kjøpt|købt|kopt|osto"
    r"|pobor|pobran[aie]+|odber|" + _GERMAN.format("bezug"),
    "load": r"load|consumption|consumed|usage|used?|demand|verbraucht?e?|verbruik|consomm(ation|ee)"
    r"|consum(o|ida|ata)|forbru[kg]|forbrukning|kulutus|zuzycie|spotreba|"
    + _GERMAN.format("verbrauch"),
    "pv": r"pv|solar|generation|generated|production|produced|yield|erzeugte?|opwek(king)?"
    r"|opgewekt|productie|produite|produ(ccion|cida|cao|zida|zione|ksjon|kcja)|prodotta"
    r"|genera(cion|da)|geracao|tuotanto|vyroba|" + _GERMAN.format("erzeugung|produktion|ertrag"),
    "delivered": r"deliver(ed|y)|suppl(y|ied)|(netz)?lieferung|gelieferte?|abgabe|levering"
    r"|geleverd|livraison|livree|entregada|dodavka|leveret|levert",
    "received": r"received|erhalten|ontvangen|recue|recibida|recebida",
    "net": r"net|netto",
    "reading": r"readings?|register|counter|index|cumulative|za(e)?hlerstand|(meter|teller)?stand"
    r"|m[aå]lerstand|matarstallning|lettura|odczyt",
    "unit": r"[kmg]?wh?",
    "value": r"values?|amount|volume|volumen|volum|(mess)?werte?|(energie)?menge|vorschub|leistung"
    r"|lastgange?|waarde|valeur|valor|valore|mængde|maara|wartosc|hodnota",
    "owner": r"home|house|household|site|meter|total|totaal|totale|gesamte?|summe",
    "filler": r"energy|energi[ea]?|electric(ity|al)?|elektriciteit|electricite|el|strom|stroom"
    r"|active|activa|ativa|attiva|actief|czynna|cinna|wirk(energie|arbeit)?|power|puissance|grid"
    r"|netz|rede|measured|metered|gemessene?r?|regist(r)?ad[oa]|average|avg|interval|lastprofil"
    r"|real|today|daily|hourly|tariff?|tarief|in|en|of|de|di|per|[0-9]+ ?min(utes?)?",
}
_WORD = re.compile(
    "|".join(f"(?P<{kind}>{pattern})(?= |$)" for kind, pattern in _KINDS.items())
    + r"|(?P<unknown>\S+)"
)
_SIGNS = {
    " import ": re.compile(r"(?<![\w+])(E?A ?\+|\+ ?A|P\+)(?![\w+])"),
    " export ": re.compile(r"(?<![\w-])(E?A[−-]|[−-]A|P[−-])(?![\w-])"),
    " reactive ": re.compile(r"(?<![\w-])([RQ][ic]?[+−-]|[+−-][RQ][ic]?)(?![\w-])"),
    " kwh ": re.compile(r"(?i)kilo.?watt.?(hours?|stunden?|uur|heures?)"),
    " eur ": re.compile(SYMBOL),
}
_FOREIGN_UNIT = re.compile(r"°|%|[(\[](A|V|p|c|l|L)[)\]]|[ _]V$")


class Phrase(NamedTuple):
    flows: frozenset[str]
    tariff: str
    unit: str
    kinds: frozenset[str]
    unknown: tuple[str, ...]
    name: str
    """Its words, without the register and the unit."""

    @property
    def is_foreign(self) -> bool:
        """It is about money, gas, volts or the like."""
        return "foreign" in self.kinds

    def role(self, beside: Collection[str] = ()) -> str | None:
        """`beside` are the file's other flows, which may show whose view "delivered" takes."""
        flows, plain = set(self.flows), self.flows - TWO_WAY
        if self.unknown or self.is_foreign:
            return None
        if len(sides := {"import", "export"} & {*beside}) == 1 and flows == {"delivered"}:
            flows = {OPPOSITE[sides.pop()]}
        elif plain & {"import", "export"}:
            flows = set(plain)
        if flows == {"pv", "export"} or flows == {"load", "import"}:
            flows -= {"pv", "load"}
        if "net" in flows and flows <= {"net", "load", "import"}:
            flows = {"net"}
        if len(flows) != 1 or flows & TWO_WAY or ("reading" in self.kinds and "net" in flows):
            return None
        return flows.pop() + "_reading" * ("reading" in self.kinds)


def signed_words(text: str) -> str:
    """As `words`, but A+ and A- differ."""
    for word, sign in _SIGNS.items():
        text = sign.sub(word, text)
    return words(text)


@lru_cache(maxsize=4096)
def read_phrase(text: str) -> Phrase:
    plain = signed_words(CAMEL_HUMP.sub(" ", text[:300]))
    found = [(str(word.lastgroup), word[0]) for word in _WORD.finditer(plain)]
    kinds = {kind for kind, _ in found}
    flows = kinds & {*OPPOSITE, *TWO_WAY, "net"}
    tariffs = [word for kind, word in found if kind in ("tariff", "phase")]
    units = {word for kind, word in found if kind == "unit"}
    for code in (word.split() for kind, word in found if kind == "obis"):
        code = code[2:] if len(code) > 4 else code
        # A code may head the steps of its register too, and then the header says "consumption".
        if code[1] == "8" and not kinds & {"load", "value"}:
            kinds.add("reading")
        if code[0] not in "12":
            kinds.add("foreign")
        flows = flows - {"load"} | {"import" if code[0] == "1" else "export"}
        tariffs += [f"t{digit}" for digit in code[2:3] if digit != "0" and not tariffs]
    if "load" in " ".join(tariffs) and not flows:
        flows = {"load"}
    is_peak_power = tariffs == ["peak"] and any(unit.endswith("w") for unit in units)
    if is_peak_power or (_FOREIGN_UNIT.search(text) and not units):
        kinds.add("foreign")
    unknown = [word for kind, word in found if kind == "unknown"] + sorted(units)[1:]
    name = " ".join(word for kind, word in found if kind not in ("tariff", "phase", "unit"))
    return Phrase(
        frozenset(flows),
        " ".join(tariffs),
        min(units, default=""),
        frozenset(kinds),
        tuple(unknown),
        name,
    )
