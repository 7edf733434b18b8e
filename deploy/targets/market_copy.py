"""The coordinator's copy of a market: its private files, and a market file that names them."""

import re
from pathlib import Path
from typing import Any

import tomli_w

from ...coordinator.market.market import Market
from ...coordinator.market.toml_file import Section, read_toml
from .data_copy import copy_data, named_for

MARKET_FILE = "market.toml"
_FILE_KEYS = {"market": ("prices", "tariffs", "preferences"), "network": ("edges",)}
_HEADING = "# Written by `fairtick deploy`, which writes it again each time that it is run.\n\n"


def copy_market(
    market: Market, public_keys: dict[str, str], pace_s: float | None
) -> tuple[bytes, dict[str, Path]]:
    """The new market file, and the files that it names, by their new names."""
    tables = _respelled(read_toml(market.path))
    tables.pop("hosts", None)
    tables["keys"] = public_keys
    if pace_s is not None:
        tables["timing"] = _respelled(tables.get("timing", {})) | {"pace_s": pace_s}
    files = {}
    for name, keys in _FILE_KEYS.items():
        if name not in tables:
            continue
        table = tables[name] = _respelled(tables[name])
        for key in keys:
            if isinstance(table.get(key), list):
                continue
            if source := Section(market.path, table, None).file(key):
                table[key] = named_for(key, source)
                files[table[key]] = source
    changes = tables.get("change", [])
    changes = [*map(_respelled, changes if isinstance(changes, list) else [changes])]
    for number, change in enumerate(changes, start=1):
        if source := Section(market.path, change, None).file("preferences"):
            change["preferences"] = named_for(f"preferences-{number}", source)
            files[change["preferences"]] = source
    if changes:
        tables["change"] = changes
    if market.data:
        tables["market"]["data"], data = copy_data(market)
        files = data | files
    # Otherwise a new ledger would choose by today's size, and might differ from the description.
    tables["market"]["base_rule"] = market.rules.rule
    return (_HEADING + tomli_w.dumps(tables)).encode(), files


def _respelled(table: dict[str, Any]) -> dict[str, Any]:
    """The reader takes known keys in any letter case, with - or _."""
    return {re.sub("[- ]", "_", key.strip().casefold()): value for key, value in table.items()}
