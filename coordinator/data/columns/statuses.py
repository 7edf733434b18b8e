"""What a status or quality cell says about the figures beside it."""

import re
from functools import lru_cache

from ..series import Quality
from ..tables.names import words

STATUS = re.compile(
    r"status|state|quality|qualita(e)?t|qualite|qualita|validity|valid|flag|statut|estado|stato"
    r"|(mess)?wertstatus|kwaliteit|validatiestatus|kvalitet|laatu|calidad|qualidade|jakosc|stav"
    r"|estimated|gescha(e)?t(zt)?|missing|obtencion|metodo|methode?"
)
"""A word that heads such a column."""
VOID = len(Quality)
"""The figure is no value at all. Of several statuses, the highest counts."""

_VOID = re.compile(
    r"^(?!(no|not|kein|keine|ohne) (errors?|fault|fehler|missing))(.* )?"
    r"(missing|invalid|not (valid|available)|no (data|value|reading)|unavailable|error|faulty?"
    r"|failed|bad|null|offline|fehlt|fehlend\w*|fehler(haft)?|ungu(e)?ltig|gestort|kein wert"
    r"|manquante?|invalide|ontbreekt|ongeldig|geen gegevens|invalid[oa]|sin datos|sem dados"
    r"|mancante|non valid[oa]|mangler|saknas|puuttuu|brak danych|chybi|neplatn\w+"
    r"|absente?|ausente|assente)\b"
)
_ESTIMATED = re.compile(
    r"^(e|s|l2|l3|est|sub)$|\b(estim|stimat|substitu|sostitu|interpol|gescha(e)?t|ersatz|berechn"
    r"|rechnerisch|errechn|calcul|calcol|bereken|bereg|berakn|uppskatt|ansla|arvio|szacow|odhad"
    r"|nahradn|provis|vorla(e)?u|voorlopig|midlertid|prelimin|fraglich|reconstit)"
    r"|\b(not|nicht|non|niet|no|nao|ikke|ej) (measured|gemessen|mesure|gemeten|medid|misurat|malt)"
)
_MEASURED = re.compile(
    r"^(a|r|l1|ok|val|act|read)$|\b(measured|metered|actual|real|reale|reel(le)?|valid|validated"
    r"|gemessen|wahrer|echtwert|gu(e)?ltig|gemeten|uitgelezen|gevalideerd|mesuree?|medid[oa]"
    r"|misurat[oa]|effettiv[oa]|malt|avlest|aflæst|uppmatt|mitattu|rzeczywist\w+|zmierzon\w+"
    r"|namer\w+)\b"
)
_DENIAL = re.compile(r"\b(no|not|non|nicht|kein|niet|nao|ikke|ej|nie)\b")
_WORD = re.compile(r"\b(?!true|false|normal|none|good|final)[a-z]{4,}")
_YES = re.compile("y|yes|true|j|ja|oui|si")


@lru_cache(maxsize=1024)
def read_status(cell: str, header: str = "") -> int:
    """A `Quality`, or `VOID`. Under a header such as "Estimated?", a yes stands for the header."""
    text = words(header if _YES.fullmatch(words(cell)) else cell)
    if _VOID.search(text):
        return VOID
    if found := _ESTIMATED.search(text):
        return Quality.UNSTATED if _DENIAL.search(text[: found.start()]) else Quality.ESTIMATED
    is_measured = _MEASURED.search(text) and not _DENIAL.search(text)
    return Quality.MEASURED if is_measured else Quality.UNSTATED


@lru_cache(maxsize=1024)
def is_unknown(cell: str) -> bool:
    """A word that may well say that the meter gave nothing. A short code says nothing."""
    text = words(cell)
    return bool(_WORD.search(text)) and not read_status(cell) and not _DENIAL.search(text)
