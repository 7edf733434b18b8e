"""TOML files as people type them, and a reader that checks each key.

    top = Section(path, read_toml(path), {"links": ("drop", "delay_ms"), "crash": ("node",)})
    links = top.section("links")
    drop = links.number("drop", 0.0, least=0, most=1)
    nodes = [crash.text("node") or crash.missing("node") for crash in top.sections("crash")]

A getter returns its default, None unless given, if the key is absent. Every fault is an
InputError that names the file, the section and the key.
"""

import math
import re
import tomllib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Any, NoReturn, TypeVar

from ...protocol.errors import InputError, suggestion
from ...protocol.text_file import read_text
from ..data.errors import excerpt

# The keys and hosts of 100,000 members take under 20 MiB.
MAX_TOML_BYTES = 32 << 20
MAX_NESTING = 16

Default = TypeVar("Default")

_STRINGS_AND_COMMENTS = re.compile(
    r'"""(?:[^\\]|\\.)*?(?:"""|\Z)|\'\'\'.*?(?:\'\'\'|\Z)|"(?:[^"\\\n]|\\.)*"?|\'[^\'\n]*\'?|#[^\n]*',
    re.DOTALL,
)
# The parser's time grows with the square of a dotted key's length.
_DEEP_KEY = re.compile(rf"(?:\.[\w \t-]*){{{MAX_NESTING}}}")
_SYNTAX_HINTS = (
    (re.compile(r"[“”‘’„]"), "use straight quotes"),
    (re.compile(r"=\s*-?\d+,\d+\s*(#|$)"), "write a number with a decimal point"),
    (re.compile(r'"[^"]*\\'), "write a path with / or in 'single quotes'"),
    (re.compile(r"=\s*(True|False|TRUE|FALSE)\b"), "write true or false in small letters"),
    (re.compile(r"=\s*(?!true|false)[^\W\d]"), "text needs quotes around it"),
)


def read_toml(path: Path | str) -> dict[str, Any]:
    """The file's tables, whatever its encoding and line ends."""
    path = Path(path)
    # Text pasted from a web page brings no-break spaces, which look like any other.
    text = read_text(path, MAX_TOML_BYTES).replace("\xa0", " ")
    _check_nesting(path, text)
    try:
        return tomllib.loads(text)
    except ValueError as error:
        raise InputError(_syntax_message(path, text, str(error))) from None


def _check_nesting(path: Path, text: str) -> None:
    bare = _STRINGS_AND_COMMENTS.sub(lambda found: "\n" * found[0].count("\n"), text)
    depth = 0
    for number, line in enumerate(bare.split("\n"), start=1):
        for bracket in re.findall(r"[][{}]", line):
            depth += 1 if bracket in "[{" else -1
            if depth > MAX_NESTING:
                break
        if depth > MAX_NESTING or _DEEP_KEY.search(line):
            raise InputError(f"{path}, line {number}: nested deeper than {MAX_NESTING} levels")


def _syntax_message(path: Path, text: str, error: str) -> str:
    cause, _, place = error.partition(" (at ")
    lines = text.rstrip("\n").split("\n")
    found = re.match(r"line (\d+)", place)
    number = min(int(found[1]), len(lines)) if found else len(lines)
    line = lines[number - 1].strip()[:200]
    hint = next((f"; {hint}" for pattern, hint in _SYNTAX_HINTS if pattern.search(line)), "")
    if "twice" in cause or "overwrite" in cause:
        hint = "; each section and each key may stand only once"
    return f"{path}, line {number}: {cause[:200]} in {excerpt(line)}{hint}"


class Section:
    """One table of a TOML file.

    `keys` lists what the table may hold; anything else is refused at once, with the nearest
    known key. For the top of a file, give a mapping from each section to its keys: `section`
    then knows them, and a key in the wrong section is told where it belongs. None in place of
    keys allows any, exactly as written. Known keys match in any letter case, with - or _.
    """

    def __init__(
        self,
        path: Path | str,
        table: Mapping[str, Any],
        keys: Iterable[str] | Mapping[str, Iterable[str] | None] | None,
        name: str = "",
        *,
        elsewhere: Mapping[str, Iterable[str] | None] | None = None,
        label: str | None = None,
    ) -> None:
        """Messages start with `label`, or else with the path."""
        self.path = Path(path)
        self.label = f"{self.path}: " if label is None else label
        self.name = name
        self._sections: Mapping[str, Any] = keys if isinstance(keys, Mapping) else elsewhere or {}
        self.table: dict[str, Any] = dict(table) if keys is None else self._known(table, list(keys))

    def __contains__(self, key: str) -> bool:
        return key in self.table

    def refuse(self, key: str, cause: str) -> NoReturn:
        """Raise "FILE: [section] KEY CAUSE"."""
        raise InputError(f"{self.label}{f'{self.name} {key}'.strip()} {cause}")

    def missing(self, key: str) -> NoReturn:
        self.refuse(key, "is missing")

    def text(self, key: str, default: Default = None) -> str | Default:
        """Text that is not empty. A whole number counts, since a member may be called 7."""
        return self._text(key, self.table[key]) if key in self else default

    def texts(self, key: str, default: Default = None) -> tuple[str, ...] | Default:
        """A list of texts. One alone needs no brackets."""
        if key not in self:
            return default
        return tuple(self._text(key, item) for item in self._list(key))

    def choice(self, key: str, choices: Iterable[str], default: str | None = None) -> Any:
        """One of `choices`, in any letter case. Typed as Any, so that it fits their Literal."""
        if key not in self:
            return default
        word, known = self._text(key, self.table[key]), list(choices)
        spellings = {_fold(choice): choice for choice in known}
        if _fold(word) not in spellings:
            self.refuse(key, f"cannot be {excerpt(word)}; {suggestion(word[:100], known)}")
        return spellings[_fold(word)]

    def flag(self, key: str, default: bool = False) -> bool:
        word = str(self.table.get(key, default)).strip().casefold()
        if word not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
            self.refuse(key, f"must be true or false, not {excerpt(word)}")
        return word in ("true", "yes", "on", "1")

    def number(
        self,
        key: str,
        default: Default = None,
        *,
        least: float = -math.inf,
        above: float = -math.inf,
        most: float = math.inf,
    ) -> float | Default:
        """A finite number, quoted or not, with least ≤ it ≤ most and above < it."""
        if key not in self:
            return default
        return self._number(key, self.table[key], least, above, most)

    def numbers(
        self, key: str, default: Default = None, *, least: float = -math.inf, most: float = math.inf
    ) -> tuple[float, ...] | Default:
        """A list of numbers. One alone needs no brackets."""
        if key not in self:
            return default
        return tuple(self._number(key, item, least, -math.inf, most) for item in self._list(key))

    def integer(
        self, key: str, default: Default = None, *, least: int = 0, most: int = 2**63 - 1
    ) -> int | Default:
        if key not in self:
            return default
        value = self.table[key]
        number = self._number(key, value, least, -math.inf, most)
        if not number.is_integer():
            self.refuse(key, f"must be a whole number, not {number:g}")
        return value if isinstance(value, int) else int(number)

    def day(self, key: str) -> date | None:
        value = self.table.get(key)
        if isinstance(value, str) and re.fullmatch(r"[0-9]{4}-[0-9]{2}-[0-9]{2}", value):
            with suppress(ValueError):
                value = date.fromisoformat(value)
        if value is not None and (type(value) is not date or not 1900 <= value.year < 3000):
            self.refuse(key, "must be a date with no time, written like 2025-03-01")
        return value

    def file(self, key: str) -> Path | None:
        """A path, taken relative to the TOML file. Windows' backslashes work everywhere."""
        name = self.text(key)
        if name is None:
            return None
        if "\0" in name:
            self.refuse(key, "is not a file's name")
        name = name.replace("\\", "/")
        return self.path.parent / (Path.home() / name[2:] if name.startswith("~/") else name)

    def section(self, key: str, keys: Iterable[str] | None = None) -> "Section":
        """The table `[key]`, empty if absent. `keys` is needed only below the top level."""
        name = f"[{self.name.strip('[]')}.{key}]" if self.name else f"[{key}]"
        return self._child(key, self.table.get(key, {}), keys, name)

    def sections(self, key: str, keys: Iterable[str] | None = None) -> list["Section"]:
        """Each table `[[key]]`. A single `[key]` counts as one."""
        tables = self._list(key) if key in self else []
        return [
            self._child(key, table, keys, f"[[{key}]] number {number}:")
            for number, table in enumerate(tables, start=1)
        ]

    def holding(self, key: str, value: Any) -> "Section":
        """This section with one value in place of all, to read an item of a list by."""
        return self.holding_all({key: value})

    def holding_all(self, table: Mapping[str, Any]) -> "Section":
        return Section(self.path, table, None, self.name, label=self.label)

    def _child(self, key: str, table: Any, keys: Iterable[str] | None, name: str) -> "Section":
        if not isinstance(table, dict):
            self.refuse(key, f"must be a section, headed {name.partition(' ')[0]}")
        if keys is None and not self.name:
            keys = self._sections.get(key)
        return Section(self.path, table, keys, name, elsewhere=self._sections, label=self.label)

    def _known(self, table: Mapping[str, Any], keys: list[str]) -> dict[str, Any]:
        spellings = {_fold(key): key for key in keys}
        known: dict[str, Any] = {}
        for written, value in table.items():
            key = spellings.get(_fold(written))
            if key is None:
                self._refuse_unknown(written, keys)
            if key in known:
                self.refuse(key, "is given twice")
            known[key] = value
        return known

    def _refuse_unknown(self, key: str, keys: list[str]) -> NoReturn:
        homes = [name for name, held in self._sections.items() if _fold(key) in (held or ())]
        if homes:
            self.refuse(key, "belongs under " + " or ".join(f"[{home}]" for home in homes))
        self.refuse(excerpt(key), f"is an unknown key; {suggestion(key[:100], keys)}")

    def _list(self, key: str) -> list[Any]:
        value = self.table[key]
        return value if isinstance(value, list) else [value]

    def _text(self, key: str, value: Any) -> str:
        if isinstance(value, bool) or not isinstance(value, str | int):
            self.refuse(key, f"must be text in quotes, not {excerpt(str(value))}")
        if not (text := str(value).strip()):
            self.refuse(key, "must not be empty")
        return text

    def _number(self, key: str, value: Any, least: float, above: float, most: float) -> float:
        number = typed_number(value)
        if number is None:
            hint = "; write it with a decimal point" if "," in str(value) else ""
            self.refuse(key, f"must be a number, not {excerpt(str(value))}{hint}")
        exact = value if isinstance(value, int) else number
        for broken, bound in (
            (exact < least, f"at least {least:.15g}"),
            (exact <= above, f"above {above:.15g}"),
            (exact > most, f"at most {most:.15g}"),
        ):
            if broken:
                self.refuse(key, f"must be {bound}, not {number:.15g}")
        return number


def typed_number(value: Any) -> float | None:
    """A TOML value as a finite number. "0,28" is one; "1,234" could be two, and is none."""
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        return None
    if isinstance(value, str):
        value = value.strip().replace("−", "-")
        if not re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", value):
            value = value.replace(",", ".")
    try:
        number = float(value)
    except (ValueError, OverflowError):
        return None
    return number if math.isfinite(number) else None


def _fold(word: str) -> str:
    return re.sub(r"[- ]", "_", word.strip().casefold())
