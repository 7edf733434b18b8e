"""Reading a portal's files, given as text or bytes and saved as a, b and so on."""

import shutil
from zoneinfo import ZoneInfo

import pytest

from fairtick.coordinator.data.formats import recognise
from fairtick.coordinator.data.formats.reading import read_export
from fairtick.coordinator.data.settings import DataFormat
from fairtick.coordinator.data.tables.table import TableFile
from fairtick.protocol.errors import InputError
from tests.coordinator.data.markets import BERLIN, ENERGY, read


def saved(folder, *files):
    shutil.rmtree(folder := folder / "data", ignore_errors=True)
    folder.mkdir()
    for name, content in zip("abc", files, strict=False):
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder


def nets(folder, *files, keys=""):
    """{member: {UTC start without its year: kWh}}, without the ticks that it sits out."""
    found = {}
    for time, tick in read(folder, saved(folder, *files), ENERGY + BERLIN + keys).items():
        for member, kwh in () if isinstance(tick, str) else tick.items():
            found.setdefault(member, {})[f"{time[5:10]} {time[11:16]}"] = kwh
    return found


def refused(folder, *files, keys=""):
    with pytest.raises(InputError) as caught:
        nets(folder, *files, keys=keys)
    return str(caught.value)


def exported(folder, content):
    """The series and warnings of one file, or None if no format claims it."""
    path = saved(folder, content) / "a"
    if not (known := recognise(TableFile(path))):
        return None
    series = read_export(path, known[1], DataFormat(), ZoneInfo("Europe/Berlin"), lambda _: True)
    return series, list(known[1].warnings)


def warnings(folder, content):
    return "\n".join(exported(folder, content)[1])


def flags(folder, content):
    """A letter for each row of a channel: measured, estimated, or - if unstated."""
    found = {}
    for one in exported(folder, content)[0]:
        letters = "" if one.qualities is None else "".join("-ME"[at] for at in one.qualities)
        found[one.meaning.role] = found.get(one.meaning.role, "") + letters
    return found
