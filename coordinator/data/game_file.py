"""One game, as a table of coalitions or as JSON."""

import json
import re
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any, get_args

import numpy as np

from ...protocol.errors import InputError
from ...protocol.rules import MAX_TABLE_PLAYERS, Kind
from ...protocol.sample import Vector
from ...protocol.text_file import open_bytes, read_text
from ..market.toml_file import Section, typed_number
from .errors import CellError, excerpt
from .tables.coalitions import (
    COALITION_HEADERS,
    KIND_HEADERS,
    check_rows,
    coalition_name,
    fill_table,
    split_coalition,
    too_many_players,
)
from .tables.money import WHOLE
from .tables.names import is_total, name_key, name_problem, words
from .tables.numbers import MAX_MAGNITUDE, is_number
from .tables.table import Table, is_blank, open_table

# The values of 20 players at full precision, one to a line, take half of this.
MAX_JSON_BYTES = 64 << 20
_JSON_KEYS = ("players", "kind", "values")


@dataclass(frozen=True)
class GameFile:
    players: tuple[str, ...]
    kind: Kind
    values: Vector
    """As the file gives them, values or costs, in bitmask order."""


def read_game(path: Path | str) -> GameFile:
    path = Path(path)
    with open_bytes(path) as file:
        start = file.read(256).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    try:
        if path.suffix.casefold() == ".json" or re.match(rb'\{\s*"', start):
            return _from_json(path)
        return _from_table(open_table(path, _find_header, "coalition,value or coalition,cost."))
    except CellError as error:
        raise InputError(f"{path}: {error}") from None


def _find_header(rows: list[list[str]]) -> tuple[list[str], int] | None:
    for at, row in enumerate(rows):
        if any(words(cell) in COALITION_HEADERS for cell in row) and any(map(_kind_of, row)):
            return row, at + 1
    first = next((row for row in rows if not is_blank(row)), [])
    # With no header at all, a file that starts with a row such as `a,1` holds values.
    return (["coalition", "value"], 0) if len(first) == 2 and is_number(first[1]) else None


def _kind_of(header: str) -> Kind | None:
    without_unit = re.sub(f" ({WHOLE})$", "", words(header))
    return KIND_HEADERS.get(without_unit) or KIND_HEADERS.get(words(re.split(r"[(\[]", header)[0]))


def _from_table(table: Table) -> GameFile:
    names = [words(cell) for cell in table.header]
    coalitions = next(names.index(name) for name in COALITION_HEADERS if name in names)
    column, *others = [at for at, cell in enumerate(table.header) if _kind_of(cell)]
    if others:
        first, second = table.header[column], table.header[others[0]]
        raise CellError(f"there are two columns of figures, {first!r} and {second!r}; keep one")
    numbers = table.numbers([column])
    players: dict[str, str] = {}
    bits: dict[str, int] = {}

    def bit(name: str) -> int:
        if name not in bits:
            players.setdefault(name_key(name), name)
            if len(players) > MAX_TABLE_PLAYERS:
                raise CellError(too_many_players(len(players)))
            bits[name] = 1 << list(players).index(name_key(name))
        return bits[name]

    masks, values, lines = [], [], []
    for line, cells in table.full_rows():
        label = cells[coalitions]
        complete = len(masks) >= (1 << len(players)) - 1 > 1
        # After a complete table, a new name is a sum or a footnote unless more rows follow it.
        if complete and is_total(label) and label not in bits and _is_last(table, line):
            break
        try:
            masks.append(sum(map(bit, split_coalition(label))))
            values.append(numbers.read(cells[column]))
        except CellError as error:
            raise InputError(f"{table.path}, line {line}: {error}") from None
        lines.append(line)
        if len(lines) > 1 << MAX_TABLE_PLAYERS:
            break  # More rows than coalitions: one is repeated, as `check_rows` will say.
    if not players:
        raise CellError("there are no coalitions under the header")
    order = tuple(players.values())
    check_rows(order, np.array(masks), np.array(values), np.array(lines))
    filled = fill_table(order, np.array(masks), np.array(values))
    return GameFile(order, _kind_of(table.header[column]) or "value", filled)


def _is_last(table: Table, line: int) -> bool:
    return all(other <= line for other, _ in table.full_rows())


def _from_json(path: Path) -> GameFile:
    try:
        content = json.loads(read_text(path, MAX_JSON_BYTES), object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: this is not JSON: {error.msg}") from None
    except RecursionError:
        raise CellError("the JSON is nested too deeply") from None
    except (InputError, CellError):
        raise
    except ValueError:
        raise CellError(f"a number is beyond the limit of ±{MAX_MAGNITUDE:g}") from None
    if not isinstance(content, dict):
        raise CellError('expected {"players": […], "kind": "value", "values": […]}')
    # A title or a source may stand beside the game, but a misspelt "kind" must not pass.
    ours = {key: value for key, value in content.items() if _is_near_ours(key)}
    game = Section(path, ours, _JSON_KEYS)
    values = game.table.get("values") or game.missing("values")
    if not isinstance(values, list):
        game.refuse("values", "must be a list, in bitmask order")
    count = max(1, (len(values) - 1).bit_length())
    players = game.texts("players", tuple(str(number + 1) for number in range(count)))
    _check_players(players, len(values))
    table = np.array([_json_number(value, mask, players) for mask, value in enumerate(values)])
    if table[0] != 0:
        raise CellError(f"the first value is the empty coalition's and must be 0, not {table[0]:g}")
    return GameFile(players, game.choice("kind", get_args(Kind), "value"), table)


def _is_near_ours(key: str) -> bool:
    near = get_close_matches(key[:100].casefold(), _JSON_KEYS, cutoff=0.75)
    return bool(near) or key.casefold() in ("type", "cost", "costs")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content: dict[str, Any] = {}
    for key, value in pairs:
        if key in content:
            raise CellError(f"the key {excerpt(key)} is given twice")
        content[key] = value
    return content


def _check_players(players: tuple[str, ...], length: int) -> None:
    if not players:
        raise CellError("there are no players")
    if len(players) > MAX_TABLE_PLAYERS:
        raise CellError(too_many_players(len(players)))
    for at, name in enumerate(players):
        if problem := name_problem(name):
            raise CellError(problem)
        if name_key(name) in map(name_key, players[:at]):
            raise CellError(f"the player {name!r} is named twice")
    if length != 1 << len(players):
        raise CellError(
            f"the table has the wrong length: {len(players)} players need {1 << len(players):,} "
            f"values, starting with 0 for the empty coalition, and there are {length:,}"
        )


def _json_number(value: Any, mask: int, players: tuple[str, ...]) -> float:
    number = typed_number(value)
    if number is None or abs(number) > MAX_MAGNITUDE:
        raise CellError(
            f"the coalition {coalition_name(mask, players) or '∅'} needs a number within "
            f"±{MAX_MAGNITUDE:g}, not {excerpt(json.dumps(value, ensure_ascii=False))}"
        )
    return number
