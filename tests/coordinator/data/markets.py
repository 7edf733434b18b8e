"""Writing a small market, and reading its samples back as plain dictionaries."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from fairtick.coordinator.market.opening import open_market
from fairtick.protocol.errors import InputError

INPUTS = Path(__file__).parent / "inputs"
ENERGY = 'game = "energy"\nimport_price = 0.28\nexport_price = 0.06\n'
FORECAST = 'game = "forecast"\n'
TABLE = 'game = "table"\n'
BERLIN = 'timezone = "Europe/Berlin"\n'
HOMES = "time,member,load_kwh,pv_kwh\n"
NOON = datetime(2025, 6, 13, 12, tzinfo=UTC)


def at(minutes, start=NOON):
    return f"{start + timedelta(minutes=minutes):%Y-%m-%dT%H:%MZ}"


def write(folder, data, keys=ENERGY, **files):
    """`data` is the data's text, bytes or path, or "-". `files` are written as NAME.csv."""
    for name, text in files.items():
        (folder / f"{name}.csv").write_text(text, encoding="utf-8")
    source = data
    if data != "-" and not isinstance(data, Path):
        source = folder / "data.csv"
        source.write_bytes(data if isinstance(data, bytes) else data.encode())
    path = folder / "market.toml"
    path.write_text(f"[market]\nsolution = 'shapley'\ndata = '{source}'\n{keys}", encoding="utf-8")
    return path


def feed_of(folder, data, keys=ENERGY, **files):
    return open_market(write(folder, data, keys, **files)).feed


def figures(readings, column=None):
    """{time: {player: figure}}, or the reason in place of a skipped tick's players."""
    found = {}
    for reading in readings:
        sample, time = reading.sample, at(0, reading.time)
        if sample is None:
            found[time] = reading.skip_reason
        else:
            values = sample.columns[column or next(iter(sample.columns))].round(9).tolist()
            found[time] = dict(zip(sample.players, values, strict=True))
    return found


def read(folder, data, keys=ENERGY, **files):
    return figures(feed_of(folder, data, keys, **files))


def refusal(folder, data, keys=ENERGY, **files):
    with pytest.raises(InputError) as caught:
        feed_of(folder, data, keys, **files)
    return str(caught.value)


def advice(message, *chosen):
    """The lines that a message gives ready to paste, and those of its choices that start so."""
    sections, section = {}, None
    for line in (line.strip() for line in message.split("\n") if line.startswith("    ")):
        if line.startswith("["):
            section = line
        elif not line.startswith("# ") or line[2:].startswith(chosen):
            sections.setdefault(section, []).append(line.removeprefix("# "))
    return "".join(f"{line}\n" for name, lines in sections.items() for line in (name, *lines))


def whole(readings):
    """Everything in the readings, in a form that compares, whatever the members' order."""
    found = []
    for reading in readings:
        sample = reading.sample
        if sample is None:
            found.append((reading.time, reading.skip_reason))
            continue
        columns = {name: figures([reading], name) for name in sample.columns}
        table = None if sample.table is None else (sample.players, sample.table.tolist())
        found.append((reading.time, sorted(sample.players), columns, sample.shared, table))
    return found
