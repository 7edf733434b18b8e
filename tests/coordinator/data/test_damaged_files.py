"""Whatever happens to a file, it is read or refused with an InputError, and nothing else."""

import random
import re
from contextlib import suppress

import numpy as np
import pytest

from fairtick.protocol.errors import InputError
from tests.coordinator.data.markets import BERLIN, ENERGY, FORECAST, INPUTS, TABLE, at, feed_of
from tests.coordinator.data.test_layouts import SHAPES

SCRAPS = ["", ",", "\n", '"', "-", "0", "1e30", "nan", "x", "Total", "24:00", "a", "kW", "time"]
SCRAPS += ["1,234", "2025-10-26 02:30", "2025-03-30 02:30", at(7), at(1440), "9999-12-31", "²", "+"]
TOLD = ["", 'time_marks = "end"', "meter_minutes = 30", "interval_minutes = 60", 'unit = "kWh"']
CASES = [(text, ENERGY) for text in SHAPES.values()] + [
    ((INPUTS / name).read_text(encoding="utf-8")[:900], keys)
    for name, keys in [
        ("homes/meter_readings.csv", ENERGY),
        ("forecasts/ranges.csv", FORECAST + "capacity = 2000\n"),
        ("forecasts/long.csv", FORECAST + "capacity = 2000\n"),
    ]
] * 6
CASES += [(f"time,coalition,value\n{at(0)},a,1\n{at(0)},b,1\n{at(0)},a+b,3\n", TABLE)] * 4
CASES += [(f'{{"time":"{at(0)}","member":"a","net_kwh":1}}\n' * 3, ENERGY)] * 4


def damaged(text, chance):
    pieces = re.split(r"([,;\n])", text)
    for _ in range(chance.randint(1, 3)):
        start = chance.randrange(len(pieces))
        pieces[start : start + chance.choice([0, 1, 1, 1, 8])] = [chance.choice(SCRAPS)]
    return "".join(pieces)


def check(readings):
    assert [one.time for one in readings] == sorted({one.time for one in readings})
    for sample in filter(None, (one.sample for one in readings)):
        arrays = [*sample.columns.values(), list(sample.shared.values())]
        assert sample.players
        assert all(np.isfinite(array).all() for array in arrays)


# Other tests' in-memory ledgers may be collected while this one runs.
@pytest.mark.filterwarnings("error", "ignore:unclosed database:ResourceWarning")
@pytest.mark.parametrize("count", [150, pytest.param(2500, marks=pytest.mark.slow)])
def test_damaged_data_is_read_or_refused(tmp_path, count):
    chance, read = random.Random(count), 0
    for _ in range(count):
        text, keys = chance.choice(CASES)
        text, told = damaged(text, chance), f"{BERLIN}[data]\n{chance.choice(TOLD)}"
        with suppress(InputError):
            check(list(feed_of(tmp_path, text, keys + told)))
            read += 1
        with suppress(InputError):
            feed = feed_of(tmp_path, "-", f'{keys}members = ["a", "b", "north", "École"]\n{told}')
            feed.push(text.encode(), 0)
            feed.close(0)
            check([feed.pop(0) for _ in iter(lambda feed=feed: feed.finished, True)])
    assert count / 10 < read < count
