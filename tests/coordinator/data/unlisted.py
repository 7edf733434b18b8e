"""Synthetic exports in layouts that no format's reader knows, all of the same two days."""

from datetime import UTC, datetime, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from tests.coordinator.data.markets import at

ZONE = ZoneInfo("Europe/Berlin")
DAYS = {"plain": (2025, 6, 13), "spring": (2025, 3, 29), "autumn": (2025, 10, 25)}


class Layout(NamedTuple):
    header: str
    row: str
    """The lines for one interval, with the fields of `_fields`."""
    minutes: int = 15
    member: str = "data"
    has_export: bool = True
    has_import: bool = True
    true: tuple[str, ...] = ()
    """How the choices start that its owner would pick, where a refusal lists some."""


def intervals(minutes, days="plain"):
    """The start, and the Wh taken and fed in."""
    midnight = datetime(*DAYS[days], tzinfo=ZONE)
    start, stop = midnight.astimezone(UTC), (midnight + timedelta(days=2)).astimezone(UTC)
    step, random = timedelta(minutes=minutes), np.random.default_rng(minutes)
    for count in range((stop - start) // step):
        time = start + count * step
        is_day = 8 <= time.astimezone(ZONE).hour < 18
        yield time, int(random.integers(20, 700)), int(random.integers(0, 900)) * is_day


def expected(layout, days="plain"):
    return {
        at(0, time): {layout.member: (wh * layout.has_import - fed * layout.has_export) / 1000}
        for time, wh, fed in intervals(layout.minutes, days)
    }


def text(layout, days="plain"):
    rows = [layout.row.format(**fields) for fields in _fields(layout.minutes, days)]
    if ";" in layout.row:
        rows = [row.replace("·", ",") for row in rows]
    return "\n".join([layout.header, *rows]).replace("·", ".") + "\n"


def _fields(minutes, days):
    sums = dict.fromkeys(("i", "e", "i1", "i2", "e1", "e2"), 4_000_000)
    for time, taken, fed in intervals(minutes, days):
        start, end = (one.astimezone(ZONE) for one in (time, time + timedelta(minutes=minutes)))
        is_day = 7 <= start.hour < 22
        wh = {"i": taken, "e": fed, "n": taken - fed, "i1": taken * is_day, "e1": fed * is_day}
        wh |= {"i2": taken - wh["i1"], "e2": fed - wh["e1"]}
        sums = {name: total + wh[name] for name, total in sums.items()}
        since = time - start.replace(hour=0, minute=0).astimezone(UTC)
        fields = {"s": start, "t": end, "u": time, "part": since // timedelta(minutes=minutes) + 1}
        fields |= {name: _shown(value) for name, value in wh.items()}
        fields |= {f"{name}_wh": value for name, value in wh.items()}
        fields |= {f"{name}_kw": _shown(value * 60 // minutes) for name, value in wh.items()}
        fields |= {f"{name}_sum": _shown(value) for name, value in sums.items()}
        # A register that does not apply is left empty.
        fields |= {f"{name}1_only": _shown(wh[name]) * is_day for name in "ie"}
        fields |= {f"{name}2_only": _shown(wh[name]) * (not is_day) for name in "ie"}
        fields |= {"money": _shown(taken // 3), "volts": f"23{taken % 7}·{fed % 10}"}
        yield fields | {"rate": "Day" if is_day else "Night", "gas": _shown(taken % 90)}


def _shown(wh):
    return f"{wh / 1000:.3f}".replace(".", "·")


_ISO, _DOTS, _ENDS = "{s:%Y-%m-%d %H:%M}", "{s:%d.%m.%Y %H:%M}", "{t:%d.%m.%Y %H:%M}"
_POINT = "AT0030000000000000000000000123456"

READ_AS_THEY_ARE = {
    "feed-in": Layout("Timestamp,Consumption (kWh),Feed-in (kWh)", _ISO + ",{i},{e}"),
    "returned": Layout("Date/time,Delivered kWh,Returned kWh,Gas m3", _ISO + ",{i},{e},{gas}"),
    "abbreviated": Layout("ts,imp_kwh,exp_kwh", "{u:%Y-%m-%dT%H:%M:%SZ},{i},{e}"),
    "signs": Layout("Zeit;A+ (kWh);A- (kWh);R+ (kvarh)", _DOTS + ";{i};{e};{gas}"),
    "obis": Layout("Zeit;1-1:1.29.0 [kWh];1-1:2.29.0 [kWh]", _DOTS + ";{i};{e}"),
    "german": Layout(
        f"Kunde;Muster\nZählpunkt;{_POINT}\n\nVon;Bis;Netzbezug (kWh);Einspeisung (kWh);Kosten (€)",
        _DOTS + ";" + _ENDS + ";{i};{e};{money}",
        member=_POINT,
    ),
    "german registers": Layout(
        "Datum;Uhrzeit;Bezug HT [kWh];Bezug NT [kWh];Einspeisung [kWh];Bemerkung;;",
        "{s:%d.%m.%Y;%H:%M};{i1_only};{i2_only};{e};keine;;",
    ),
    "dutch": Layout(
        "datum;levering normaal (kWh);levering dal (kWh);teruglevering normaal (kWh);"
        "teruglevering dal (kWh);gas (m3);kosten",
        "{s:%d-%m-%Y %H:%M};{i1_only};{i2_only};{e1_only};{e2_only};{gas};{money}",
    ),
    "french": Layout(
        "Numéro de compteur : 0419\nDate;Heure;Soutirage (Wh);Injection (Wh);Tension (V)",
        "{s:%d/%m/%Y;%H:%M};{i_wh};{e_wh};{volts}",
        minutes=30,
        member="0419",
    ),
    "spanish": Layout(
        "CUPS;Fecha;Hora;Consumo_kWh;Energia_vertida_kWh;Metodo_obtencion",
        "ES0021000000000001AB;{s:%d/%m/%Y};{part};{i};{e};R",
        minutes=60,
        member="ES0021000000000001AB",
    ),
    "italian": Layout(
        "POD;Data;Ora;Energia prelevata (kWh);Energia immessa (kWh);Fascia",
        "IT001E12345678;{s:%d/%m/%Y;%H:%M};{i};{e};F1",
        member="IT001E12345678",
    ),
    "portuguese": Layout(
        "Data;Hora;Consumo registado (kW);Injeção registada (kW);Estado",
        "{t:%Y/%m/%d;%H:%M};{i_kw};{e_kw};Real",
    ),
    "swedish": Layout(
        "Datum;Förbrukning (kWh);Inmatning (kWh);Temperatur", _ISO + ";{i};{e};12", minutes=60
    ),
    "polish": Layout(
        "Data;Godzina;Energia pobrana [kWh];Energia oddana [kWh]",
        "{s:%Y-%m-%d};{part};{i};{e}",
        minutes=60,
    ),
    "british": Layout(
        "Consumption (kWh), Estimated Cost Inc. Tax (p), Start, End",
        "{i}, {money}, {s:%Y-%m-%dT%H:%M:%S%z}, {t:%Y-%m-%dT%H:%M:%S%z}",
        minutes=30,
        has_export=False,
    ),
    "periods": Layout(
        "MPAN,Date,Settlement Period,Import kWh,Export kWh",
        "1200012345678,{s:%Y-%m-%d},{part},{i},{e}",
        minutes=30,
        member="1200012345678",
    ),
    "american": Layout(
        "Name,A Home\nAccount Number,99887766\n\nTYPE,DATE,START TIME,END TIME,IMPORT (kWh),"
        "EXPORT (kWh),COST,NOTES",
        "Electric usage,{s:%Y-%m-%d,%H:%M},{t:%H:%M},{i},{e},${money},",
    ),
    "serial beside": Layout(
        "Meter Serial Number,Read Date,Usage kWh,Status",
        "20471188," + _ISO + ",{i},Actual",
        member="20471188",
        has_export=False,
    ),
    "account beside": Layout(
        "Vertrag;Beginn;Verbrauch (kWh);Status", "40012345;" + _DOTS + ";{i};OK", has_export=False
    ),
    "four registers": Layout(
        "Time,Offtake Day (kWh),Offtake Night (kWh),Injection Day (kWh),Injection Night (kWh)",
        _ISO + ",{i1},{i2},{e1},{e2}",
    ),
    "registers and total": Layout(
        "time,Import T1 kWh,Import T2 kWh,Import total kWh,Export kWh",
        _ISO + ",{i1},{i2},{i},{e}",
    ),
    "rows by direction": Layout(
        "Start,Flow,Value,Unit",
        f"{_ISO},Import,{{i}},kWh\n{_ISO},Export,{{e}},kWh\n{_ISO},Gas,{{gas}},m3",
    ),
    "rows by register": Layout(
        "EAN,Start,Register,Volume,Unit",
        f"541448,{_ISO},Offtake {{rate}},{{i}},kWh\n541448,{_ISO},Injection {{rate}},{{e}},kWh",
        member="541448",
    ),
    "usage that is feed-in": Layout(
        "Start,Rate Type,Usage (kWh)", f"{_ISO},General usage,{{i}}\n{_ISO},Solar export,{{e}}"
    ),
    "direction above": Layout(
        f"Zählpunkt: {_POINT}\nEnergierichtung: Einspeisung\nEinheit: kWh\nBeginn;Wert",
        _DOTS + ";{e}",
        member=_POINT,
        has_import=False,
    ),
    "feed-in alone": Layout("Zeit;Einspeisung (kWh);", _DOTS + ";{e};", has_import=False),
    "unmarked ends": Layout("Zeitpunkt;Verbrauch (kWh);Einspeisung (kWh)", _ENDS + ";{i};{e}"),
    "ends beside readings": Layout(
        "Zeit;Zählerstand;Verbrauch (kWh)",
        _ENDS + ";{i_sum};{i}",
        minutes=60,
        has_export=False,
    ),
    "inverter": Layout(
        "Time,Energy from grid (Wh),Energy to grid (Wh),Voltage L1 (V),Frequency (Hz),SOC (%)",
        _ISO + ",{i_wh},{e_wh},{volts},50·0,80",
    ),
    "groups above": Layout(
        ";Stroom [kWh];;Gas [m3];Stroom teruglevering [kWh];\n"
        "Datum;Verbruik;Geschat?;Verbruik;Teruglevering;Geschat?",
        "{s:%d-%m-%Y %H:%M};{i};N;{gas};{e};N",
    ),
    "power beside energy": Layout(
        "Start,Import (kWh),Import (kW),Export (kWh),Export (kW)", _ISO + ",{i},{i_kw},{e},{e_kw}"
    ),
}

NEED_ADVICE = {
    "no direction": Layout(
        "Start,Value (kWh),Status", _ISO + ",{e},Actual", has_import=False, true=("export",)
    ),
    "no unit": Layout("Start,Import,Export", _ISO + ",{i_wh},{e_wh}", true=('unit = "Wh"',)),
    "hourly ends": Layout(
        "Zeit;Bezug (kWh);Einspeisung (kWh)",
        _ENDS + ";{i};{e}",
        minutes=60,
        true=('time_marks = "end"',),
    ),
    "two views": Layout(
        "Meter Serial Number,Start,Delivered (kWh),Received (kWh),Status",
        "20471188," + _ISO + ",{i},{e},Actual",
        member="20471188",
        true=('import = "Delivered', 'export = "Received'),
    ),
    "unknown words": Layout(
        "Idő;Vételezés (kWh);Betáplálás (kWh);Státusz",
        _ISO + ";{i};{e};Mért",
        true=('import = "Vétel', 'export = "Betáp'),
    ),
    "unknown other side": Layout(
        "Start,Consumption (kWh),Spill (kWh),Cost", _ISO + ",{i},{e},{money}", true=("export",)
    ),
    "unknown register": Layout(
        "Start,Offtake Day (kWh),Offtake Night (kWh),Injection Day (kWh),Injection Late (kWh)",
        _ISO + ",{i1},{i2},{e1},{e2}",
        true=("export",),
    ),
    "codes": Layout(
        "NMI,Start,Stream,kWh",
        f"6102000001,{_ISO},X7,{{i}}\n6102000001,{_ISO},Y7,{{e}}",
        member="6102000001",
        true=('channel = "Stream"', 'import = "X7"', 'export = "Y7"'),
    ),
    "steps under a reading's code": Layout("Beginn;1.8.0 (kWh);2.8.0 (kWh)", _DOTS + ";{i};{e}"),
    "surplus": Layout("Start,Balance (kWh)", _ISO + ",{n}", true=("net",)),
}
