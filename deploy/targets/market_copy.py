"""The coordinator's copy of a market: its private files, and a market file that names them."""

import re
from pathlib import Path
from typing import Any

import tomli_w

from ...coordinator.market.market import Market
from ...coordinator.market.toml_file import Section, read_toml

MARKET_FILE = "market.toml"
_FILE_KEYS = {"market": ("data", "prices", "tariffs", "preferences"), "network": ("edges",)}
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
            if isinstance(table.get(key), list) or (key == "data" and market.data is None):
                continue
            if source := Section(market.path, table, None).file(key):
                # Files from different folders may share a name, so each is named for its key.
                table[key] = key + re.sub(r"[^\w.]", "", source.suffix, flags=re.ASCII)
                files[table[key]] = source
    # Otherwise a new ledger would choose by today's size, and might differ from the description.
    tables["market"]["rule"] = market.rules.rule
    return (_HEADING + tomli_w.dumps(tables)).encode(), files


def _respelled(table: dict[str, Any]) -> dict[str, Any]:
    """The reader takes known keys in any letter case, with - or _."""
    return {re.sub("[- ]", "_", key.strip().casefold()): value for key, value in table.items()}
