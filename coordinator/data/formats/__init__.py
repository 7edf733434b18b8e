"""Exports whose layout is known, and which need no keys. Each is recognised by its content.

A format is a module with a `NAME` and a function `read`, as `export.py` describes, and a line here.
Whatever none of them claims goes to the general reader in `columns`.
"""

from importlib import import_module

from ..tables.table import TableFile
from .export import Export

# Those that are no table come first, since asking for a file's sheets may refuse it.
FORMATS = (
    "green_button",
    "nem12",
    "datadis",
    "eda",
    "enedis",
    "esb",
    "fluvius",
    "home_assistant_energy",
    "home_assistant_history",
    "homewizard",
    "netz_noe",
    "shelly",
    "wiener_netze",
)


def recognise(file: TableFile) -> tuple[str, Export] | None:
    """The format's name, and the file's rows."""
    for name in FORMATS:
        module = import_module(f".{name}", __package__)
        if export := module.read(file):
            return module.NAME, export
    return None
