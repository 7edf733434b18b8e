from datetime import UTC, datetime

import pytest

from fairtick.deploy import cli
from tests.coordinator.data.markets import (
    BERLIN,
    ENERGY,
    advice,
    at,
    feed_of,
    figures,
    refusal,
    write,
)

GRID = 'tariffs = "grid.csv"\n'
ALONE = 'game = "energy"\nexport_price = 0\n' + BERLIN + GRID
BACKED = ENERGY + BERLIN + GRID
OWN = ENERGY + 'prices = "own.csv"\n'


def hours(start):
    rows = (f"{at(60 * hour, start)},{row}\n" for hour in range(4) for row in ("a,1", "b,-1"))
    return "time,member,net_kwh\n" + "".join(rows)


# In Berlin, 22:00 on 30 June to 02:00 on 1 July.
NIGHT = hours(datetime(2025, 6, 30, 20, tzinfo=UTC))


def import_prices(folder, grid, keys=BACKED, data=NIGHT):
    feed = feed_of(folder, data, keys, grid=grid)
    return [round(reading.sample.shared["import_price"], 9) for reading in feed]


@pytest.mark.parametrize(
    "grid",
    [
        "time;import_price;unit\n00:00;21;ct/kWh\n07:00;32;ct/kWh\n",
        "time;import_price;Einheit\n00:00;210;€/MWh\n07:00;32;Cent pro kWh\n",
        "time;import_price;currency;unit\n00:00;210;SEK;MWh\n07:00;320;SEK;MWh\n",
        "time;;import_price\n00:00;ct/kWh;21\n07:00;ct/kWh;32\n",
        "Preise in ct/kWh\ntime;import_price\n00:00;21\n07:00;32\n",
        "Unit:;EUR/MWh\n\ntime;import_price\n00:00;210\n07:00;320\n",
        "time;import_price\n00:00;21\n07:00;32\n\nAll prices in pence\n",
        "Preise in ct/kWh\ntime;import_price (EUR/kWh)\n00:00;0,21\n07:00;0,32\n",
        "For customers below 5 MWh\ntime;import_price\n00:00;0,21\n07:00;0,32\n",
        "time;Bezugspreis (ct/kWh brutto)\n00:00;21\n07:00;32\n",
        "time;import_price (öre/kWh)\n00:00;21\n07:00;32\n",
        "time;import_price_øre_per_kwh\n00:00;21\n07:00;32\n",
        "time;import_price [NOK/MWh]\n00:00;210\n07:00;320\n",
        "time;import_price\n;öre/kWh\n00:00;21\n07:00;32\n",
        "time;import_price\n00:00;21 ct\n07:00;32 ct\n",
    ],
)
def test_a_unit_counts_wherever_it_stands(tmp_path, grid):
    assert import_prices(tmp_path, grid, ALONE) == [0.32, 0.32, 0.21, 0.21]


@pytest.mark.parametrize(
    ("grid", "expected"),
    [
        ("from,to,import_price\n23:00,01:00,0.5\n", [0.28, 0.5, 0.5, 0.28]),
        ("from,to,import_price\n23:00,23:59,0.5\n", [0.28, 0.5, 0.28, 0.28]),
        ("von,bis,import_price\n22:30,24:00,0.5\n", [0.39, 0.5, 0.28, 0.28]),
        ("time,import_price\n23:00-01:00,0.5\n", [0.28, 0.5, 0.5, 0.28]),
        ("from,to,import_price\n01.06.2025,30.06.2025,0.5\n", [0.5, 0.5, 0.28, 0.28]),
        ("period,import_price\n01.06.2025 - 30.06.2025,0.5\n", [0.5, 0.5, 0.28, 0.28]),
        (
            "valid until,valid from,import_price\n2025-06-30,2025-06-01,0.5\n",
            [0.5, 0.5, 0.28, 0.28],
        ),
        ("from,to,import_price\n2025-06-01,2025-07-01,1\n2025-07-01,,2\n", [1, 1, 2, 2]),
        ("from,to,import_price\n2025-06-01,2025-06-30,1\n2025-07-01,9999-12-31,2\n", [1, 1, 2, 2]),
        ("from,to,import_price\n2025-06-01 00:00,2025-07-01 01:00,1\n", [1, 1, 1, 0.28]),
        ("date,from,to,import_price\n2025-06-30,23:00,01:00,1\n", [0.28, 1, 1, 0.28]),
        ("Time zone: UTC\nfrom,to,import_price\n21:00,23:00,1\n", [0.28, 1, 1, 0.28]),
        ("Times in UTC\nfrom,to,import_price\n2025-06-01,2025-06-30 23:00,1\n", [1, 1, 1, 0.28]),
        ("month,import_price\n2025-06,1\n2025-07,2\n", [1, 1, 2, 2]),
        ("Monat;import_price\n06.2025;1\n", [1, 1, 0.28, 0.28]),
        ("month,import_price\nJun 2025,1\nAug 2025,2\n", [1, 1, 0.28, 0.28]),
        ("month,import_price\nMay 2025,2\nJune 2025,1\n", [1, 1, 0.28, 0.28]),
        ("from,to,import_price\n2025-01,2025-06,1\n", [1, 1, 0.28, 0.28]),
    ],
)
def test_a_price_holds_only_for_its_period(tmp_path, grid, expected):
    assert import_prices(tmp_path, grid) == expected


@pytest.mark.parametrize(
    ("day", "spans"),
    [("2025-10-26", ["1-2", "2-3", "2-3", "3-4"]), ("2025-03-30", ["0-1", "1-3", "3-4", "4-5"])],
)
def test_hours_with_ends_run_through_a_change_of_the_clocks(tmp_path, day, spans):
    grid = "from,to,import_price\n" + "".join(
        f"{day} 0{span[0]}:00,{day} 0{span[2]}:00,{price}\n" for price, span in enumerate(spans, 1)
    )
    data = hours(datetime.fromisoformat(f"{day}T00:00+01:00").astimezone(UTC))
    assert import_prices(tmp_path, grid, ALONE, data) == [1, 2, 3, 4]


def test_a_bid_for_part_of_a_tick_is_averaged_with_the_tariff(tmp_path):
    feed = feed_of(tmp_path, NIGHT, OWN, own="from,to,member,bid\n20:30,22:00,a,0.2\n")
    assert [tick["a"] for tick in figures(feed, "bid").values()] == [0.24, 0.2, 0.28, 0.28]


@pytest.mark.parametrize(
    ("grid", "cause"),
    [
        ("time,import_price (EUR/kWh),unit\n00:00,32,ct/kWh\n", "two units"),
        ("time,import_price (ct/kWh)\n00:00,€0.32\n", "two units"),
        ("time,import_price,unit\n00:00,32,EUR/kW\n", "not known as a price's unit"),
        ("time,import_price (fils/kWh)\n00:00,32\n", "not known as a price's unit"),
        ("time,import_price\n00:00,32 ct\n07:00,0.2\n", "in some rows only"),
        ("With a levy of 2 ct/kWh\ntime,import_price\n00:00,32\n", "may or may not"),
        ("In ct/kWh or EUR/MWh\ntime,import_price\n00:00,32\n", "several units"),
        ("from,to,import_price\n01.06.2025,30.06.2025,1\n", "no import_price for 2025-06-30T22"),
        ("from,to,import_price\n2025-06-01,2025-07-01,1\n", "may or may not hold on 2025-07-01"),
        ("from,to,import_price\n2025-06-10,2025-06-05,1\n", "ends before it starts"),
        ("from,to,import_price\n00:00,24:00,1\n17:00,20:00,2\n", "lines 2 and 3: the periods"),
        ("time,import_price,days\n00:00,1,Mon-Fri\n", "00:00 on Saturdays"),
        ("time,import_price,export_price,VAT\n00:00,1,0,19\n", "'VAT' is unknown"),
        ("valid from,time,import_price\n2025-01-01,07:00,1\n", "return from a date"),
        ("from,to,import_price\n2025-06-01T00:00Z,2025-06-30,1\n", "the start has a zone"),
        ("date,end date,from,to,import_price\n2025-06-01,2025-06-30,7:00,9:00,1\n", "one end"),
        ("year,month,import_price\n2025,6,1\n2025,7,2\n", "such as 2025-06"),
    ],
)
def test_what_could_change_the_money_is_never_guessed(tmp_path, grid, cause):
    assert cause in refusal(tmp_path, NIGHT, ALONE, grid=grid)


def test_the_advice_settles_an_unknown_column(tmp_path):
    grid = "time,import_price,band\n00:00,0.5,night\n"
    keys = ALONE + advice(refusal(tmp_path, NIGHT, ALONE, grid=grid))
    assert import_prices(tmp_path, grid, keys) == [0.5] * 4


@pytest.mark.parametrize(("tariff", "bid"), [(0.3, 25), (30, 0.25)])
def test_a_bid_out_of_all_proportion_needs_its_unit(tmp_path, tariff, bid):
    keys = OWN.replace("0.28", str(tariff))
    assert "may be in cents" in refusal(tmp_path, NIGHT, keys, own=f"member,bid\na,{bid}\n")
    feed = feed_of(tmp_path, NIGHT, keys, own=f"member,bid (EUR/kWh)\na,{bid}\n")
    assert next(iter(figures(feed, "bid").values()))["a"] == bid
    assert "may be in cents" in feed.warnings[0]


def test_a_currency_of_large_numbers_draws_no_word(tmp_path):
    feed = feed_of(tmp_path, NIGHT, OWN.replace("0.28", "31"), own="member,bid,ask\na,25,0.1\n")
    assert feed.warnings == ()


def test_check_shows_the_prices_as_read(tmp_path, capsys):
    grid = "from,to,import_price,unit\n23:00,01:00,50,ct/kWh\n"
    assert cli.main(["check", str(write(tmp_path, NIGHT, BACKED, grid=grid))]) == 0
    shown = capsys.readouterr().out
    assert "grid.csv: each from its start to its end, every day" in shown
    assert "import_price 0.5 for a kWh, written in cents per kWh" in shown
    assert "import_price 0.28 to 0.5, export_price 0.06, bid 0.28 to 0.5, ask 0.06" in shown


def test_check_doubts_cents_in_the_data(tmp_path, capsys):
    data = f"time,member,net_kwh,bid\n{at(0)},a,1,25\n{at(0)},b,-1,\n"
    assert cli.main(["check", str(write(tmp_path, data))]) == 0
    assert "bid reaches 25 beside an import price of 0.28" in capsys.readouterr().out


def test_a_run_doubts_cents_in_the_data(tmp_path):
    data = f"time,member,net_kwh,bid\n{at(0)},a,1,25\n{at(0)},b,-1,\n"
    (warning,) = feed_of(tmp_path, data).warnings
    assert "bid reaches 25 beside an import price of 0.28" in warning
    assert not feed_of(tmp_path, data.replace("bid", "bid (ct/kWh)")).warnings


@pytest.mark.parametrize(
    ("prices", "is_doubted"),
    [((0.3, 0.32, 30), True), ((30, 0.3, 31), True), ((0.3, 2, 9), False), ((0.004, 2, 3), False)],
)
def test_a_tariff_that_leaps_may_have_gone_over_to_cents(tmp_path, prices, is_doubted):
    rows = (f"{at(60 * hour)},a,1,{price}\n" for hour, price in enumerate(prices))
    data = "time,member,net_kwh,import_price\n" + "".join(rows)
    feed = feed_of(tmp_path, data, 'game = "energy"\nexport_price = 0\n')
    assert ["may be in cents" in text for text in feed.warnings] == [True] * is_doubted


@pytest.mark.parametrize("written", ["-999", "-999.0"])
def test_a_number_that_stands_for_no_value_is_no_price(tmp_path, written):
    data = f"time,member,net_kwh\n{at(0)},a,1\n{at(60)},a,1\n"
    files = {
        "t": f"time,export_price\n{at(0)},0.1\n{at(60)},{written}\n",
        "p": f"member,bid,ask\na,{written},0.2\n",
    }
    keys = ENERGY + 'tariffs = "t.csv"\nprices = "p.csv"\n'
    message = refusal(tmp_path, data, keys, **files)
    assert "t.csv, line 3" in message
    samples = [one.sample for one in feed_of(tmp_path, data, keys + advice(message), **files)]
    assert [one.shared["export_price"] for one in samples] == [0.1, 0.06]
    assert [one.columns["bid"][0] for one in samples] == [0.28, 0.28]


def test_nor_is_it_in_a_column_of_the_data(tmp_path):
    data = f"time,member,net_kwh,bid\n{at(0)},a,1,0.2\n{at(60)},a,1,-999\n"
    assert 'missing = ["-999"]' in refusal(tmp_path, data)


def test_a_price_file_is_in_the_code_page_that_the_market_file_names(tmp_path):
    (tmp_path / "p.csv").write_bytes("member,bid,ask\nŁoś,0.2,0.1\n".encode("cp1250"))
    data = f"time,member,net_kwh\n{at(0)},Łoś,1\n".encode("cp1250")
    keys = ENERGY + 'prices = "p.csv"\n[data]\nencoding = "cp1250"'
    assert figures(feed_of(tmp_path, data, keys), "bid") == {at(0): {"Łoś": 0.2}}
