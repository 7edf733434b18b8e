"""Members' names, which stay as written, and headers, which match however they are written."""

import re
import unicodedata

from ..errors import excerpt

MAX_NAME_CHARACTERS = 200
UNSAVED = "a formula with no saved value: open and save the workbook"
ERROR_CELL = re.compile(r"#[A-Z/0]+[!?]|#N/A|#NV|Err:[0-9]+")
_TOTALS = re.compile(
    r"(grand |sub ?)?totals?|sum|summe|gesamt(summe)?|totaal|totale|somme|average|mean|mittelwert"
)


def name_key(name: str) -> str:
    """Equal for names that look the same: systems differ in how they store é and a space."""
    return unicodedata.normalize("NFC", name.strip()).replace("\xa0", " ")


def name_problem(name: str) -> str | None:
    if not name.strip():
        return "a member's name is empty"
    if name == UNSAVED or ERROR_CELL.fullmatch(name):
        return f"a spreadsheet has left {excerpt(name)} in place of a name"
    if len(name) > MAX_NAME_CHARACTERS:
        return f"the name {excerpt(name)} is longer than {MAX_NAME_CHARACTERS} characters"
    if re.search("[\0\ud800-\udfff]", name):
        return f"the name {excerpt(name)} is not text"
    return None


def words(header: str) -> str:
    """A header in small letters, with no accents, and single spaces for all punctuation."""
    letters = unicodedata.normalize("NFKD", header.casefold())
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return " ".join(re.findall(r"[^\W_]+", plain))


def is_total(text: str) -> bool:
    """Whether this is how a spreadsheet labels a row or column that sums up the others."""
    return bool(_TOTALS.fullmatch(words(text)))
