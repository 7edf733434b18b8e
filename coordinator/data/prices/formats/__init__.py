"""Exchanges' price lists, recognised by their content.

A format is a module with a `NAME` and a function `read`, as `export.py` describes, and a line here.
"""

from ...tables.table import TableFile
from . import entsoe, smard
from .export import PriceExport

FORMATS = (entsoe, smard)


def recognise(file: TableFile) -> tuple[str, PriceExport] | None:
    """The format's name, and the file's rows."""
    return next(((one.NAME, found) for one in FORMATS if (found := one.read(file))), None)
