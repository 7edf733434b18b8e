"""The files in inputs/: each gives the clean file's samples and payoffs, or is refused."""

import csv
import itertools
import math

import pytest

from fairtick.coordinator.data.game_file import read_game
from fairtick.coordinator.market.opening import open_market
from fairtick.protocol.errors import InputError
from tests.coordinator.data.markets import (
    BERLIN,
    ENERGY,
    FORECAST,
    INPUTS,
    advice,
    feed_of,
    figures,
    refusal,
    whole,
    write,
)
from tests.support import shared_file

KEYS = {"homes": ENERGY + BERLIN, "forecasts": FORECAST + BERLIN + "capacity = 2000\n"}
FORMS = [
    "homes/excel_german.csv",  # Windows-1252, semicolons, decimal commas, day first
    "homes/unicode_text.txt",  # UTF-16, tabs
    "homes/title_rows.csv",  # titles, units in brackets, a total
    "homes/newest_first.csv",  # month names, AM and PM, repeated rows
    "homes/power_kw.csv",
    "homes/workbook.xlsx",
    "homes/wide.csv",
    "homes/day_rows.csv",  # a column for each half hour, named by its end
    "homes/meter_readings.csv",
    "forecasts/clock_change.csv",
    "forecasts/ranges.csv",
    "forecasts/long.csv",
]


def shapley_payoffs(opened):
    """By the definition: the average of what each player adds, over all orders."""
    payoffs = {}
    for reading in opened.feed:
        if sample := reading.sample:
            table, size = opened.game.table(sample), len(sample.players)
            for order in itertools.permutations(range(size)):
                for place, player in enumerate(order):
                    before = sum(1 << other for other in order[:place])
                    gain = (table[before | 1 << player] - table[before]) / math.factorial(size)
                    key = reading.time, sample.players[player]
                    payoffs[key] = payoffs.get(key, 0) + gain
    return payoffs


@pytest.mark.parametrize("name", FORMS)
def test_each_form_gives_the_samples_and_payoffs_of_the_clean_file(tmp_path, name):
    kind = name.partition("/")[0]
    keys = KEYS[kind]
    clean = open_market(write(tmp_path, INPUTS / kind / "clean.csv", keys))
    if "day_rows" in name:
        keys += advice(refusal(tmp_path, INPUTS / name, keys), 'unit = "kWh"')
    opened = open_market(write(tmp_path, INPUTS / name, keys))
    assert whole(opened.feed) == whole(clean.feed)
    assert shapley_payoffs(opened) == pytest.approx(shapley_payoffs(clean), abs=1e-12)
    assert sum(shapley_payoffs(opened).values()) > 1


def test_the_clean_homes_are_load_less_pv(tmp_path):
    expected = {}
    with (INPUTS / "homes/clean.csv").open(encoding="utf-8") as file:
        for row in csv.DictReader(file):
            quantity = round(float(row["load_kwh"]) - float(row["pv_kwh"]), 9)
            expected.setdefault(row["time"][:16] + "Z", {})[row["member"]] = quantity
    feed = feed_of(tmp_path, INPUTS / "homes/clean.csv")
    assert feed.members == ("Bäckerei", "École", "Haus 3", "Haus 4")
    assert figures(feed) == expected
    assert feed.warnings == ()


def test_the_clean_forecasts_have_one_absence_and_one_skipped_tick(tmp_path):
    feed = feed_of(tmp_path, INPUTS / "forecasts/clean.csv", KEYS["forecasts"])
    found = figures(feed)
    assert found["2025-10-26T00:15Z"] == {"north": 0.5333, "coast": 0.6073}
    assert found["2025-10-26T01:30Z"] == "no observation"
    assert next(iter(feed)).sample.shared == {"observed": 0.59515, "reward": 1, "capacity": 2000}


@pytest.mark.parametrize(
    ("name", "keys", "named"),
    [
        ("refuse/day_or_month.csv", ENERGY, ["03/04/2025", "two ways", "date_order"]),
        ("refuse/two_values.csv", ENERGY, ["Haus 3", "2025-06-13T10:00", "lines 4 and 10"]),
        ("refuse/text_in_number.csv", ENERGY, ["line 7", "load_kwh", "0.4l2"]),
        ("forecasts/clean.csv", FORECAST, ["no capacity factor", "capacity = "]),
    ],
)
def test_refusals_name_the_place_and_the_cause(tmp_path, name, keys, named):
    message = refusal(tmp_path, INPUTS / name, keys)
    assert [part for part in named if part not in message] == []


def test_a_missing_coalition_is_named():
    with pytest.raises(InputError, match=r"coalition a\+c is missing"):
        read_game(INPUTS / "refuse/missing_coalition.csv")


def test_real_homes_and_wind_need_no_keys_beyond_capacity(tmp_path):
    homes = feed_of(tmp_path, shared_file("data/homes_ausgrid.csv"))
    assert (len(homes.members), len(homes), homes.warnings) == (161, 192, ())
    assert figures(homes)["2010-12-04T13:00Z"]["h005"] == 1.485
    wind = feed_of(tmp_path, shared_file("data/wind_elia.csv"), FORECAST + "capacity = 2262.1")
    assert (len(wind.members), len(wind), wind.warnings) == (4, 2688, ())
