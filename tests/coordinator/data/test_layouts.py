"""The same two homes and two forecasters, saved in many shapes."""

import pytest

from fairtick.coordinator.market.opening import open_market
from tests.coordinator.data.markets import (
    ENERGY,
    FORECAST,
    HOMES,
    TABLE,
    advice,
    at,
    feed_of,
    figures,
    read,
    refusal,
    write,
)

A, B = at(0), at(30)
EXPECTED = {A: {"a": -1.5, "b": 1.25}, B: {"a": -0.5, "b": 2.0}}
ROWS = f"{A},a,0.5,2\n{A},b,1.25,0\n{B},a,0.5,1\n{B},b,2,0\n"
WIDE = f"{A},0.5,2,1.25\n{B},0.5,1,2\n"
NET = f"{A},a,-1.5\n{A},b,1.25\n{B},a,-0.5\n{B},b,2\n"
CHANNELS = f"{A},a,X,0.5\n{A},a,Y,2\n{A},b,X,1.25\n{B},a,X,0.5\n{B},a,Y,1\n{B},b,X,2\n"
SHAPES = {
    "clean": HOMES + ROWS,
    "capitals": HOMES.upper() + ROWS,
    "synonyms": "Timestamp,Customer ID,Total consumption [kWh],Solar generation in kWh\n" + ROWS,
    "german": "Zeitstempel,Teilnehmer,Verbrauch (kWh),Erzeugung (kWh)\n" + ROWS,
    "import and export": "time,meter,Grid import kWh,Grid export kWh\n" + ROWS,
    "consumption and feed-in": "time,member,consumption_kwh,feed-in_kwh\n" + ROWS,
    "unnamed time": ",member,load_kwh,pv_kwh\n" + ROWS,
    "unknown name for time": "Ablesezeit,member,load_kwh,pv_kwh\n" + ROWS,
    "row of units": "time,member,load,pv\n,,kWh,[kWh]\n" + ROWS,
    "camel case": "Timestamp,MemberId,LoadKwh,PvKwh\n" + ROWS,
    "per interval": "time,member,Load (kWh/30min),PV (kWh per interval)\n" + ROWS,
    "energy beside power": HOMES[:-1] + ",load_kW\n" + ROWS.replace("\n", ",9\n"),
    "zone in the header": "time (UTC+1),member,net_kwh\n"
    + NET.replace("T12", " 13").replace("Z", ""),
    "unnamed time of day": "Datum,Ablesung,Name,net_kwh\n" + NET.replace("T", ",").replace("Z", ""),
    "units twice": HOMES + ",,kwh,kwh\n" + ROWS,
    "a unit that is a flat": HOMES[:-1] + ",unit\n" + ROWS.replace("\n", ",3B\n"),
    "units in cells": "time,member,net\n" + NET.replace("\n", " kWh\n"),
    "net": "time,member,net_kwh\n" + NET,
    "watt hours": f"time,member,net_wh\n{A},a,-1500\n{A},b,1250\n{B},a,-500\n{B},b,2000\n",
    "watts": f"time,member,net (W)\n{A},a,-3000\n{A},b,2500\n{B},a,-1000\n{B},b,4000\n",
    "excel's sep line": "sep=|\n" + (HOMES + ROWS).replace(",", "|"),
    "comments": "# exported 2025-06-14\n" + HOMES + "# first day\n" + ROWS + "# end\n",
    "facts above": "Member,all\nFrom,To\n2025-06-13,2025-06-14\nUnit,kWh\n\n" + HOMES + ROWS,
    "notes below": HOMES + ROWS + "\nSum,,4.25,3\nGenerated on 14 June 2025\nRows:,4\n",
    "two files joined": "\ufeff" + HOMES + ROWS + "\ufeff" + HOMES + ROWS,
    "trailing separators": (HOMES + ROWS).replace("\n", ",\n"),
    "padded": (HOMES + ROWS).replace(",", " ,  "),
    "old mac": (HOMES + ROWS).replace("\n", "\r"),
    "row numbers": "," + HOMES + "".join(f"{n},{row}\n" for n, row in enumerate(ROWS.split())),
    "a note of two lines": HOMES[:-1] + ",note\n" + ROWS.replace("\n", ',"read\nby hand"\n'),
    "empty pv": HOMES + ROWS.replace(",0\n", ",\n"),
    "wide": "time,a load_kwh,a pv_kwh,b load_kwh\n" + WIDE,
    "wide, joined": "time,a_load_kwh,a_pv_kwh,b_load_kwh\n" + WIDE,
    "wide, dotted": "time,a.load (kWh),a.pv (kWh),b.load (kWh)\n" + WIDE,
    "wide, channel first": "time,load_kwh_a,pv_kwh_a,load_kwh_b\n" + WIDE,
    "wide, unit last": "time,Load a (kWh),PV a (kWh),Load b (kWh)\n" + WIDE,
    "wide, merged names": ",a,,b\ntime,load_kwh,pv_kwh,load_kwh\n" + WIDE,
    "channels": "time,member,channel,kWh\n" + CHANNELS.replace("X", "Load").replace("Y", "PV"),
    "channels with units": "time,member,type,value,unit\n"
    + CHANNELS.replace("X", "import").replace("Y", "export").replace("\n", ",kWh\n"),
    "date and time apart": "date,time,member,net_kwh\n" + NET.replace("T", ",").replace("Z", ""),
    "start and end": "end,start,member,net_kwh\n"
    + NET.replace(B, f"{at(60)},{B}").replace(A, f"{B},{A}"),
    "ends alone": "interval end,member,net_kwh\n" + NET.replace(B, at(60)).replace(A, B),
    "day rows of ranges": "member,date,type,12:00-12:30,12:30-13:00\n"
    "a,2025-06-13,net_kwh,-1.5,-0.5\nb,2025-06-13,net_kwh,1.25,2\n",
}


@pytest.mark.parametrize("shape", SHAPES)
def test_shapes_that_need_no_keys(tmp_path, shape):
    assert read(tmp_path, SHAPES[shape]) == EXPECTED


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(tmp_path, encoding):
    data = (HOMES + ROWS.replace(",a,", ",Zoë,")).encode(encoding)
    assert feed_of(tmp_path, data).members == ("Zoë", "b")


def test_another_code_page_must_be_named(tmp_path):
    data = (HOMES + ROWS.replace(",a,", ",Пекарня,")).encode("cp1251")
    assert "encoding = " in refusal(tmp_path, data)
    assert feed_of(tmp_path, data, ENERGY + '[data]\nencoding = "cp1251"').members[0] == "Пекарня"


def test_a_line_in_another_encoding_does_not_rename_a_member(tmp_path):
    data = f"{HOMES}{A},Bäckerei,1,0\n".encode() + f"{B},Bäckerei,1,0\n".encode("cp1252")
    assert "line 3: this line is not UTF-8" in refusal(tmp_path, data)


@pytest.mark.parametrize(
    ("data", "choice"),
    [
        ("time,member,load,pv\n" + ROWS, 'unit = "kWh"'),
        ("time,member,load_kwh,roof_kwh\n" + ROWS, "pv"),
        ("time,who,load_kwh,pv_kwh\n" + ROWS, "member"),
        (f"time,a (kWh),b (kWh)\n{A},-1.5,1.25\n{B},-0.5,2\n", 'channel = "net"'),
        (HOMES + ROWS + f"{A},Total,1.75,2\n", "ignore"),
        (HOMES + ROWS.replace("5,2", "5,-2").replace("5,1", "5,-1"), "flip_sign"),
        ("time,a load_kwh,a pv_kwh,b load_kwh,x\n" + WIDE.replace("\n", ",21\n"), "ignore"),
        (
            "time,name,meter,net_kwh\n" + NET.replace(",a,", ",a,17,").replace(",b,", ",b,18,"),
            'member = "name"',
        ),
    ],
)
def test_the_lines_that_a_refusal_shows_settle_it(tmp_path, data, choice):
    assert read(tmp_path, data, ENERGY + advice(refusal(tmp_path, data), choice)) == EXPECTED


def test_channels_can_be_mapped_and_added_up(tmp_path):
    data = "time,member,category,value\n" + CHANNELS + f"{A},b,Z,1\n{B},b,Z,0\n"
    assert "channel 'X' is unknown" in refusal(tmp_path, data)
    keys = ENERGY + '[data]\nunit = "kwh"\n[data.columns]\nload = ["X", "Z"]\npv = "Y"'
    assert read(tmp_path, data, keys) == EXPECTED | {A: {"a": -1.5, "b": 2.25}}


def test_nothing_counts_twice_where_a_file_has_every_channel(tmp_path):
    data = f"time,member,load_kwh,pv_kwh,import_kwh,export_kwh,net_kwh\n{A},a,3,1,2,0,2\n"
    assert read(tmp_path, data) == {A: {"a": 2.0}}


def test_names_stay_as_written(tmp_path):
    names = ("007", "7", "no", "NA", "Haus 3", "a$b", "1.50", "#4", "load", "=1+1", "time")
    data = HOMES + "".join(f"{A},{name},1,0\n" for name in names)
    assert feed_of(tmp_path, data).members == names
    wide = f"time,observed,{','.join(names[:-1])}\n{A}" + ",0.5" * len(names)
    assert feed_of(tmp_path, wide, FORECAST).members == names[:-1]


def test_listed_members_set_the_order_and_others_are_not_read(tmp_path):
    data = HOMES + ROWS + f"{A},c,broken,0\n"
    feed = feed_of(tmp_path, data, ENERGY + 'members = ["b", "a"]')
    assert [reading.sample.players for reading in feed] == [("b", "a")] * 2
    assert "'bb', who is not in" in refusal(tmp_path, HOMES + ROWS, ENERGY + 'members = ["bb"]')


def test_an_empty_cell_or_absent_row_sits_a_member_out(tmp_path):
    data = HOMES + f"{A},a,,2\n{A},b,1,\n{B},a,1,0\n{B},b,1,-0.002\n{at(60)},a,1,0\n"
    assert read(tmp_path, data) == {
        A: "no member has data",
        B: {"a": 1.0, "b": 1.002},
        at(60): {"a": 1.0},
    }


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ("", "the file is empty"),
        (HOMES, "no rows of data"),
        (HOMES + f"{A},,1,0\n", "line 2: a member's name is empty"),
        (HOMES + ROWS + ",a,1,0\n", "line 6: the row has no time"),
        (HOMES + ROWS + "soon,a,1,0\n", "line 6: 'soon' is not a date"),
        (HOMES + f"{A},a,0,5,2,0\n", "line 2: the row has 6 cells"),
        (HOMES + f"{A},a,inf,0\n", "'inf' is not a number"),
        (HOMES + f"{A},a,1e31,0\n", "beyond the limit"),
        (HOMES + f"{A},a,1_0,0\n", "not a number"),
        (HOMES + f"{A},a,5 Wh,0\n", "not a number of kwh"),
        (HOMES + ROWS + f'{at(60)},"a,1,0\n{at(60)},b,1,0\n', "line 6: a quote is never closed"),
        (HOMES + ROWS + "time,member,pv_kwh,load_kwh\n" + ROWS, "line 6"),
        (f"time,member,load_kwh,load_kwh\n{A},a,1,2\n", "stands twice"),
        (f"time,member,import_kwh,pv_kwh\n{A},a,1,2\n", "how much of the PV"),
        ("date,hour,member,net_kwh\n2025-06-13,1,a,1\n", "counts the parts of a day"),
        (f"time,flat,load_kwh,pv_kwh\n{A},x,1,2\n{A},y,1,2\n", "no column holds `member`"),
        pytest.param(HOMES + "x" * 2_000_000, "line 2: longer than the limit", id="long line"),
        pytest.param(HOMES + f"{A},{'x' * 201},1,0", "longer than 200", id="long name"),
        pytest.param(
            HOMES + "".join(f"{A},m{n},1,0\n" for n in range(5001)), "5,000", id="many members"
        ),
        (b"PK\x03\x04broken", "cannot be opened as a workbook"),
        (b"\x89PNG\0\0\0", "not a text file"),
    ],
)
def test_bad_data_is_refused_with_its_cause(tmp_path, data, cause):
    assert cause in refusal(tmp_path, data)


@pytest.mark.parametrize(
    "data",
    [
        f"time,observed,n,s\n{A},0.5,0.4,1.02\n",
        f"Time,n (%),s (%),Actual (%)\n{A},40,102,50\n",
        f"time,observed,n,s\n{A},50%,40 %,102%\n",
        f",time,observed,n,s,remark\n0,{A},0.5,0.4,1.02,fine\n",
        f"time,forecaster,forecast,observed\n{A},n,0.4,0.5\n{A},s,1.02,\n",
        f"time,observed,n,s,quality,notes\n{A},0.5,0.4,1.02,1,\n",
        f"time,name,value\n{A},n,0.4\n{A},s,1.02\n{A},observed,0.5\n",
    ],
)
def test_forecast_shapes(tmp_path, data):
    feed = feed_of(tmp_path, data, FORECAST)
    assert figures(feed) == {A: {"n": 0.4, "s": 1.02}}
    assert next(iter(feed)).sample.shared["observed"] == 0.5


def test_a_reward_column_is_no_forecaster_and_ticks_may_be_uneven(tmp_path):
    data = f"time,observed,n,pot\n{A},0.5,0.4,10\n{at(7)},0.5,0.4,\n{at(600)},0.5,0.3,30\n"
    feed = feed_of(tmp_path, data, FORECAST + 'reward = "pot"')
    assert figures(feed) == {A: {"n": 0.4}, at(7): "no reward", at(600): {"n": 0.3}}
    assert [one.sample.shared["reward"] for one in feed if one.sample] == [10, 30]
    assert "no column 'pots'" in refusal(tmp_path, data, FORECAST + 'reward = "pots"')


def test_a_reward_below_zero_skips_its_tick_with_a_warning(tmp_path):
    data = f"time,observed,n,pot\n{A},0.5,0.4,10\n{at(15)},0.5,0.4,-5\n"
    feed = feed_of(tmp_path, data, FORECAST + 'reward = "pot"')
    assert figures(feed)[at(15)] == "the reward is below 0"
    assert any("reward below 0" in warning for warning in feed.warnings)


@pytest.mark.parametrize(
    ("unit", "bid"), [("ct/kWh", 25), ("öre/kWh", 25), ("EUR/MWh", 250), ("EUR per kWh", 0.25)]
)
def test_a_price_column_of_the_data_in_its_unit(tmp_path, unit, bid):
    feed = feed_of(tmp_path, f"time,member,net_kwh,bid ({unit})\n{A},n,1,{bid}\n")
    assert figures(feed, "bid") == {A: {"n": 0.25}}


def test_a_figure_that_stands_for_no_value(tmp_path):
    data, keys = f"time,observed,n,s\n{A},50,-999,40\n", FORECAST + "capacity = 100\n"
    assert read(tmp_path, data, keys + advice(refusal(tmp_path, data, keys))) == {A: {"s": 0.4}}


def test_a_table_has_the_players_of_each_tick_and_its_header_gives_the_kind(tmp_path):
    data = (
        "time,coalition,cost\n2025-01-02,c+a,7\n2025-01-02,a,3\n2025-01-02,c,5\n"
        "2025-01-01,b + a,4\n2025-01-01,b,2\n2025-01-01,,0\n2025-01-01,a,1\n"
    )
    opened = open_market(write(tmp_path, data, TABLE + 'members = ["a", "b", "c"]'))
    tables = [(one.sample.players, one.sample.table.tolist()) for one in opened.feed]
    assert tables == [(("a", "b"), [0, 1, 2, 4]), (("a", "c"), [0, 3, 5, 7])]
    assert opened.market.rules.kind == "cost"
    alone = feed_of(tmp_path, data, TABLE + 'members = ["a"]')
    assert [one.sample.table.tolist() for one in alone] == [[0, 1], [0, 3]]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("a,1 b,1", "coalition a+b is missing"),
        ("a,1 b,1 a+b,2 b+a,3", "repeated, on lines 4 and 5"),
        ("a,NaN", "no value"),
        ("a,1 ,2", "empty coalition"),
        ("a+a,1", "names a member twice"),
        (" ".join(f"m{n},1" for n in range(21)), "too many for a table"),
    ],
)
def test_bad_tables(tmp_path, rows, cause):
    data = "time,coalition,value\n" + "".join(f"{A},{row}\n" for row in rows.split())
    assert cause in refusal(tmp_path, data, TABLE)


GAME = """
from fairtick.protocol.games import Game

class Mine(Game):
    columns, shared_columns, kind = {columns}, {shared}, "cost"
    def value(self, sample, coalition):
        return 1.0
"""


@pytest.mark.parametrize("column", ["distance_km", "load", "value", "bid", "end", "unit", "x"])
def test_a_users_game_reads_its_own_columns_as_they_are(tmp_path, column):
    (tmp_path / "mine.py").write_text(GAME.format(columns=(column,), shared=("price",)))
    data = f"time,member,{column},Price\n{A},a,3,2\n{A},b,,2\n{B},a,4,\n"
    opened = open_market(write(tmp_path, data, 'game = "mine:Mine"'))
    assert figures(opened.feed) == {A: {"a": 3}, B: "no price"}
    assert opened.market.rules.kind == "cost"
    assert f"no column holds `{column}`" in refusal(
        tmp_path, f"time,member,price\n{A},a,1\n", 'game = "mine:Mine"'
    )


def test_a_users_game_may_need_only_who_is_there(tmp_path):
    (tmp_path / "mine.py").write_text(GAME.format(columns=(), shared=()))
    feed = feed_of(tmp_path, f"time,member\n{A},a\n{A},b\n{B},b\n", 'game = "mine:Mine"')
    assert [one.sample.players for one in feed] == [("a", "b"), ("b",)]


@pytest.mark.parametrize(
    ("count", "keys", "rule", "topology"),
    [
        (20, "", "table", "ring"),
        (21, "", "fourier", "regular"),
        (21, '[network]\ntopology = "ring"', "fourier", "ring"),
        (3, 'rule = "fourier"', "fourier", "ring"),
    ],
)
def test_the_size_of_a_market_chooses_its_rule_and_graph(tmp_path, count, keys, rule, topology):
    data = HOMES + "".join(f"{A},m{n},1,0\n" for n in range(count))
    market = open_market(write(tmp_path, data, ENERGY + keys)).market
    assert (market.rules.rule, market.network.topology) == (rule, topology)
