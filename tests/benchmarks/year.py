"""A year of 15-minute ticks for 10 synthetic homes, beside a tenth of it."""

import time
from pathlib import Path
from tempfile import TemporaryDirectory

from fairtick.deploy.synthetic import write_market
from tests.deploy.processes import succeed


def table():
    tenth, year = times_s(36.5), times_s(365)
    yield "| Command | 3,504 ticks | 35,040 ticks | Ratio |\n|---|---|---|---|"
    for command, long_s in year.items():
        short_s = tenth[command]
        yield f"| `{command}` | {short_s:.1f} s | {long_s:.1f} s | {long_s / short_s:.1f}× |"


def times_s(days):
    found = {}
    with TemporaryDirectory() as folder:
        market = write_market("energy", Path(folder), members=10, days=days)
        market.write_text(market.read_text().replace('solution = "core"', 'solution = "shapley"'))
        for command in (["run", market, "--out", folder], ["bills", folder], ["report", folder]):
            started_s = time.monotonic()
            succeed(*command, timeout=3_600)
            found[command[0]] = time.monotonic() - started_s
    return found
