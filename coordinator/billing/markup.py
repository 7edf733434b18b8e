"""Templates in which whatever a user wrote stays text."""

from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from ...protocol.text import amount, count, listed, percent, printable

# A page shows no more of them singly, or neither a browser nor a reader could use it.
MOST_MEMBERS = 1_000


def templates(*folders: Path) -> Environment:
    """The templates in these folders, and those of this package, which hold the common look."""
    environment = Environment(
        loader=FileSystemLoader([*folders, Path(__file__).parent / "templates"]),
        autoescape=True,
        finalize=_printable,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    # This `count` replaces Jinja's, which is another name for `length`.
    for function in (amount, percent, count, listed):
        environment.filters[function.__name__] = function
    environment.globals["most_members"] = MOST_MEMBERS
    return environment


def _printable(value: Any) -> Any:
    # Escaping leaves a right-to-left override alone, which would reverse the figures after it.
    return printable(value) if type(value) is str and not value.isprintable() else value
