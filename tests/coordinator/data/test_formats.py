"""Tables in portals' layouts: small synthetic files, their variations, and their refusals."""

from datetime import UTC, datetime, timedelta

import pytest
from openpyxl import Workbook

from tests.coordinator.data.exports import exported, flags, nets, refused, warnings
from tests.coordinator.data.markets import advice

DUTCH = (
    "Van (datum);Van (tijdstip);Tot (datum);Tot (tijdstip);EAN-code;Meter;Metertype;Register;"
    "Volume;Eenheid;Validatiestatus\n"
)
ENGLISH = (
    "From (date);From (time);Until (date);Until (time);EAN code;Meter;Meter type;Register;"
    "Volume;Unit;Validation status\n"
)


def fluvius(*rows, header=DUTCH, date="03-04-2025", ean='="5414"', unit="kWh"):
    return header + "".join(
        f"{date};{start}:00;{date};{end}:00;{ean};1SAG;Digitaal;{register};{volume};{unit};{flag}\n"
        for start, end, register, volume, flag in rows
    )


QUARTERS = (
    ("06:45", "07:00", "Afname Nacht", "0,250", "Gevalideerd"),
    ("06:45", "07:00", "Injectie Nacht", "", "Geen verbruik"),
    ("07:00", "07:15", "Afname Dag", "0,100", "Geschat"),
    ("07:00", "07:15", "Injectie Dag", "0,400", "Uitgelezen"),
)


def test_fluvius_adds_registers_and_takes_no_consumption_for_zero(tmp_path):
    text = fluvius(*QUARTERS)
    assert nets(tmp_path, text) == {"5414": {"04-03 04:45": 0.25, "04-03 05:00": -0.3}}
    assert flags(tmp_path, text) == {"import": "ME", "export": "MM"}
    assert "'Geen verbruik' count as 0 (line 3)" in warnings(tmp_path, text)


def test_fluvius_in_two_languages_is_counted_once(tmp_path):
    row = ("06:45", "07:00", "Offtake Night", "0,250", "Read")
    english = fluvius(row, header=ENGLISH, date="03/04/2025")
    assert nets(tmp_path, fluvius(*QUARTERS), english)["5414"]["04-03 04:45"] == 0.25


def test_fluvius_interleaves_the_two_passes_of_the_autumn_hour(tmp_path):
    clocks = ["01:45", *(f"02:{minute:02}" for minute in (0, 0, 15, 15, 30, 30, 45, 45)), "03:00"]
    ends = [
        "02:00",
        "02:15",
        "02:15",
        "02:30",
        "02:30",
        "02:45",
        "02:45",
        "02:00",
        "03:00",
        "03:15",
    ]
    rows = [
        (*pair, "Afname Nacht", f"0,{at}", "")
        for at, pair in enumerate(zip(clocks, ends, strict=True))
    ]
    found = nets(tmp_path, fluvius(*rows, date="26-10-2025"))["5414"]
    assert list(found.values()) == [0, 0.1, 0.3, 0.5, 0.7, 0.2, 0.4, 0.6, 0.8, 0.9]


def test_fluvius_days_add_both_registers_and_an_empty_one_is_a_gap(tmp_path):
    text = DUTCH + "".join(
        f"{day}-04-2025;00:00;{day + 1}-04-2025;00:00;5414;;;Afname {register};{volume};kWh;\n"
        for day, volumes in ((13, ("4,5", "2")), (14, ("4", "")), (15, ("1", "2")))
        for register, volume in zip(("Dag", "Nacht"), volumes, strict=True)
    )
    assert nets(tmp_path, text) == {"5414": {"04-12 22:00": 6.5, "04-14 22:00": 3}}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (fluvius(("06:00", "07:00", "Afname", "1", ""), unit="m³"), "line 2: this is a gas meter"),
        (fluvius(("06:00", "07:00", "Piekvermogen", "1", "")), "line 2: the register 'Piekverm"),
        (fluvius(*QUARTERS, ean="5,41449E+17"), "line 2: a spreadsheet has rounded"),
        (fluvius(*QUARTERS, unit="MJ"), "line 2: import cannot be in 'MJ'"),
    ],
)
def test_fluvius_refuses_what_is_no_meter_of_electricity(tmp_path, text, cause):
    assert cause in refused(tmp_path, text)


def esb(*rows):
    header = "MPRN,Meter Serial Number,Read Value,Read Type,Read Date and End Time\n"
    return header + "".join(f"100,9,{value},{kind},{time}\n" for value, kind, time in rows)


@pytest.mark.parametrize(("unit", "kwh"), [("kW", 0.5), ("kWh", 1)])
def test_esb_rows_end_their_half_hours(tmp_path, unit, kwh):
    text = esb(
        ("1.000", f"Active Import Interval ({unit})", "02-07-2025 00:30"),
        ("3.000", f"Active Export Interval ({unit})", "02-07-2025 00:30"),
    )
    assert nets(tmp_path, text) == {"100": {"07-01 23:00": -2 * kwh}}


def test_dates_that_a_spreadsheet_turned_round_are_asked_about(tmp_path):
    kind = "Active Import Interval (kWh)"
    text = esb((1, kind, "07/02/2025 00:00"), (2, kind, "07/01/2025 23:30"))
    assert "can be read two ways" in refused(tmp_path, text)
    found = nets(tmp_path, text, keys='[data]\ndate_order = "mdy"')
    assert found == {"100": {"07-01 22:00": 2, "07-01 22:30": 1}}


def test_esb_daily_registers_are_refused(tmp_path):
    text = esb((900, "Night Import Register (kWh)", "02-07-2025 00:00"))
    assert "line 2: 'Night Import Register (kWh)' is no half hour's" in refused(tmp_path, text)


ENEDIS = (
    "Identifiant PRM;Type de données;Date de début;Date de fin;Grandeur physique;Grandeur métier;"
    "Etape métier;Unité;Pas en minutes\n007;{kind};;;Energie active;{flow};Comptage Brut;W;\n\n"
    "Horodate;Valeur\n2025-06-30T00:30:00+02:00;{watts}\n2025-06-30T01:00:00+02:00;400\n"
)


def test_enedis_curves_may_follow_one_another(tmp_path):
    text = "".join(
        ENEDIS.format(kind="Courbe de charge", flow=flow, watts=watts)
        for flow, watts in (("Consommation", 1000), ("Production", 200))
    )
    assert nets(tmp_path, text) == {"007": {"06-29 22:00": 0.4, "06-29 22:30": 0}}


def test_enedis_refuses_indexes_and_unknown_directions(tmp_path):
    text = ENEDIS.format(kind="Index", flow="Consommation", watts=1)
    assert "line 2: 'Index' is no load curve" in refused(tmp_path, text)
    text = ENEDIS.format(kind="Courbe de charge", flow="Autre", watts=1)
    assert "'Autre' is neither" in refused(tmp_path, text)


def test_enedis_with_its_facts_in_every_row_asks_what_a_time_marks(tmp_path):
    text = (
        "Identifiant PRM;Grandeur physique;Grandeur métier;Unité;Horodate;Valeur;Nature;Pas\n"
        "007;PA;CONS;W;2025-06-30 00:15:00;1000;R;PT15M\n"
        "007;PRI;CONS;VAr;2025-06-30 00:15:00;70;R;PT15M\n"
    )
    keys = advice(refused(tmp_path, text))
    assert nets(tmp_path, text, keys=keys) == {"007": {"06-29 22:00": 0.25}}


@pytest.mark.parametrize(
    ("header", "cells", "kwh", "qualities"),
    [
        ("Verbrauch (kWh);Qualität;", ("0,5;G;", "0,25;L3;"), 1, "ME"),
        ("Gemessener Verbrauch (kWh);Ersatzwert;", ("0,5;;", ";0,25;"), 1, "-E"),
        ("Einspeisung (kWh);", ("0,5;", "0,25;"), -1, ""),
    ],
)
def test_netz_noe_times_are_ends(tmp_path, header, cells, kwh, qualities):
    text = f"Messzeitpunkt;{header}\n01.07.2025 00:15;{cells[0]}\n01.07.2025 00:30;{cells[1]}\n"
    assert nets(tmp_path, text) == {"a": {"06-30 22:00": kwh / 2, "06-30 22:15": kwh / 4}}
    assert [*flags(tmp_path, text).values()] == [qualities]


def test_a_row_with_no_time_draws_no_advice_on_the_form_of_times(tmp_path):
    text = "Messzeitpunkt;Verbrauch (kWh)\n01.07.2025 00:15;0,5\n;0,5\n"
    assert refused(tmp_path, text).endswith("line 3: the row has no time")


def test_columns_flags_and_totals_that_are_not_read_draw_a_warning(tmp_path):
    text = (
        "Messzeitpunkt;Verbrauch (kWh);Eigendeckung (kWh);Qualität\n"
        "01.07.2025 00:15;0,5;0,1;Z\n01.07.2025 00:30;0,5;0,1;G\nSumme;1;0,2;\n"
    )
    said = warnings(tmp_path, text)
    assert "the column 'Eigendeckung (kWh)' is not read" in said
    assert "the flag 'Z' is unknown" in said
    assert "a total or note is passed over (line 4)" in said


METER = "AT0010000000000000001000000000001"


def test_wiener_netze_names_the_meter_in_a_header_and_flags_in_no_column(tmp_path):
    text = (
        f"Datum;Zeit von;Zeit bis;Haus - {METER} - Einspeiser [kWh];;\n"
        "30.03.2025;01:45:00;03:00:00;0,5;;\n"
        "30.03.2025;03:00:00;03:15:00;0,25;rechnerisch ermittelt;\n"
    )
    assert nets(tmp_path, text) == {METER: {"03-30 00:45": -0.5, "03-30 01:00": -0.25}}
    assert flags(tmp_path, text) == {"export": "-E"}
    assert flags(tmp_path, text.replace("[kWh];;", "[kWh];;Notiz")) == {"export": "-E"}
    assert "neither Verbrauch nor" in refused(tmp_path, text.replace("Einspeiser", "Anteil"))
    assert "line 2: the row has 7 cells" in refused(tmp_path, text.replace("0,5", "0;5"))


def test_wiener_netze_in_the_regulators_form_has_ends(tmp_path):
    text = f"Ende Ablesezeitraum;Messintervall;{METER} (1) - Verbrauch [kWh]\n" + "".join(
        f"2024-01-01T00:{minute}+01:00;QH;0,{minute}\n" for minute in (15, 30)
    )
    assert nets(tmp_path, text) == {METER: {"12-31 23:00": 0.15, "12-31 23:15": 0.3}}


def datadis(day, hours):
    return "cups;fecha;hora;consumo_kWh;metodoObtencion;energiaVertida_kWh\n" + "".join(
        f"ES1;{day};{hour};1,{at:02};{'Estimada' if at else 'Real'};1\n"
        for at, hour in enumerate(hours)
    )


@pytest.mark.parametrize("form", ["{:02}:00", "{}"])
@pytest.mark.parametrize(
    ("day", "hours", "first"),
    [
        ("2025/06/03", range(1, 25), "2025-06-02 22:00"),
        ("03/06/2025", range(1, 25), "2025-06-02 22:00"),
        ("2025/03/30", range(1, 24), "2025-03-29 23:00"),
        ("2025/03/30", [1, *range(3, 25)], "2025-03-29 23:00"),
        ("2025/03/30", [1, 2, *range(4, 25)], "2025-03-29 23:00"),
        ("2025/10/26", range(1, 26), "2025-10-25 22:00"),
        ("2025/10/26", [1, 2, *range(2, 25)], "2025-10-25 22:00"),
        ("2025/10/26", [1, 2, 3, *range(3, 25)], "2025-10-25 22:00"),
    ],
)
def test_datadis_hours_end_their_rows_on_days_of_any_length(tmp_path, form, day, hours, first):
    text, start = datadis(day, map(form.format, hours)), datetime.fromisoformat(first)
    due = {f"{start + timedelta(hours=at):%m-%d %H:%M}": at / 100 for at in range(len(hours))}
    assert nets(tmp_path, text) == {"ES1": due}
    assert flags(tmp_path, text)["import"].startswith("ME")


def test_datadis_refuses_hours_counted_from_zero(tmp_path):
    assert "line 2: '00:00' is not an hour" in refused(tmp_path, datadis("2025/06/03", ["00:00"]))


USED = "Gesamtverbrauch lt. Messung (bei Teilnahme gem. Erzeugung) [KWH]"
MADE = "Gesamte gemeinschaftliche Erzeugung [KWH]"
SHARE = "Anteil gemeinschaftliche Erzeugung [KWH]"


def eda(path, *sheets, has_flags=True, direction="GENERATION"):
    rows = [
        ["MeteringpointID", "AT1", "mm", "AT1", "AT2", "AT3", "TOTAL"],
        ["Energy direction", "CONSUMPTION", "", "CONSUMPTION", direction, "CONSUMPTION", ""],
        ["Metercode", USED, "", SHARE, MADE, "Keine Daten verfügbar", USED],
        ["Spaltensumme", 0.75, "L2", 0.2, 3, "", 0.75],
        [datetime(2025, 7, 1), 0.5, "L1", 0.1, 1, "", 0.5],
        ["01.07.2025 00:15:00", 0.25, "L2", 0.1, 2, "", 0.25],
    ]
    book = Workbook()
    book.active.append(["Ein Bericht"])
    for name in sheets:
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row if has_flags else row[:2] + row[3:])
    book.save(path)
    return path.read_bytes()


@pytest.mark.parametrize("has_flags", [True, False])
def test_eda_gives_the_measured_columns_and_not_the_shares(tmp_path, has_flags):
    book = eda(tmp_path / "book", "Energiedaten", has_flags=has_flags)
    assert nets(tmp_path, book) == {
        "AT1": {"06-30 22:00": 0.5, "06-30 22:15": 0.25},
        "AT2": {"06-30 22:00": -1, "06-30 22:15": -2},
    }
    assert flags(tmp_path, book)["import"] == "ME" * has_flags
    assert "'AT3' has no measured column" in warnings(tmp_path, book)
    assert "the sheet 'Sheet' is not read" in warnings(tmp_path, book)


def test_eda_asks_which_sheet_and_refuses_a_column_of_two_directions(tmp_path):
    book = eda(tmp_path / "book", "Juli", "Kopie")
    assert [*nets(tmp_path, book, keys=advice(refused(tmp_path, book)))] == ["AT1", "AT2"]
    book = eda(tmp_path / "book", "Juli", direction="CONSUMPTION")
    assert "line 3: column 5 is generation by its Metercode, but" in refused(tmp_path, book)


def test_shelly_sums_minutes_and_counts_a_repeated_row_once(tmp_path):
    header = "Date/time UTC,Active energy Wh (A),Returned energy Wh (A)\n"
    rows = [f"2025-07-01 00:{minute},3.00,1.00\n" for minute in range(10, 23)]
    text = header + "".join(rows) + "2025-07-01 00:00,60.00,0.00\n" * 2
    assert nets(tmp_path, text) == {"a": {"07-01 00:00": 0.06, "07-01 00:10": 0.02}}
    assert "only phase A" in warnings(tmp_path, text)


def test_shelly_adds_phases_but_not_clamps(tmp_path):
    header = ",".join(["Date/time UTC", *(f"Active energy Wh ({phase})" for phase in "ABC")])
    text = f"{header}\n2025-07-01 00:00,1,2,3\n2025-07-01 00:10,1,,3\n2025-07-01 00:20,1,1,1\n"
    assert nets(tmp_path, text) == {"a": {"07-01 00:00": 0.006, "07-01 00:20": 0.003}}
    assert "several clamps" in refused(tmp_path, text.replace("(A)", "(1)"))


def test_homewizard_registers_add_up(tmp_path):
    text = (
        "time,Import T1 kWh,Import T2 kWh,Export T1 kWh,Export T2 kWh,L1 max W\n"
        "2025-07-01 00:00,100.000,200.000,5.000,7.000,300\n"
        "2025-07-01 00:15,100.250,200.125,5.000,7.000,900\n"
        "2025-07-01 00:30,100.250,200.125,5.000,7.500,100\n"
    )
    assert nets(tmp_path, text) == {"a": {"06-30 22:00": 0.375, "06-30 22:15": -0.5}}


@pytest.mark.parametrize("header", ["Import kWh,Export kWh", "Import T1 kWh,Export T1 kWh"])
@pytest.mark.parametrize("figures", [(0.1, 0.2, 0.3), (0.5, 0.2, 0.3, 0.1, 0.4), (0, 0, 0), (1,)])
def test_homewizard_leaves_energies_under_the_same_headers_alone(tmp_path, header, figures):
    rows = (f"2025-07-01 0{at}:00,{kwh},0\n" for at, kwh in enumerate(figures))
    assert exported(tmp_path, f"time,{header}\n{''.join(rows)}") is None


def test_homewizard_gas_is_refused(tmp_path):
    assert "gas or water" in refused(tmp_path, "time,Total gas used\n2025-07-01 00:00,7.5\n")


DASHBOARD = "entity_id,type,unit," + ",".join(f"2025-07-01T0{at}:00:00.000Z" for at in range(4))


def test_the_energy_dashboard_adds_grid_sources_and_nothing_else(tmp_path):
    text = f"""{DASHBOARD}
sensor.t1,grid_consumption,kWh,1,1,,1
sensor.t2,grid_consumption,kWh,,2,2,2
sensor.cost,grid_consumption_cost,EUR,9,9,9,9
sensor.out,grid_return,kWh,0.5,0,0,1e-3
sensor.pv,solar_production,kWh,9,9,9,9
sensor.gas,gas_consumption,m3,9,9,9,9
sensor.battery,battery_in,kWh,9,9,9,9
sensor.new,wind,kWh,9,9,9,9
,calculated_total_consumption,kWh,9,9,9,9
"""
    due = {"07-01 00:00": 0.5, "07-01 01:00": 3, "07-01 03:00": 2.999}
    assert nets(tmp_path, text) == {"a": due}
    assert "type 'wind' are not read (line 9)" in warnings(tmp_path, text)
    assert "line 9: the type 'grid_x'" in refused(tmp_path, text.replace("wind", "grid_x"))


def history(**sensors):
    """Each sensor's states, by their seconds after midnight."""
    start = datetime(2025, 7, 1, tzinfo=UTC)
    return "entity_id,state,last_changed\n" + "".join(
        f"sensor.{name},{state},{start + timedelta(seconds=seconds):%Y-%m-%dT%H:%M:%S.000Z}\n"
        for name, states in sensors.items()
        for seconds, state in states.items()
    )


def hourly(*states):
    return {3600 * at: state for at, state in enumerate(states)}


def by_hour(folder, text, keys=""):
    return {int(time[6:8]): kwh for time, kwh in nets(folder, text, keys=keys)["a"].items()}


def test_history_with_wandering_stamps_skipped_hours_and_other_sensors(tmp_path):
    text = history(
        grid_import={40: 10, 3570: 11, 7260: 13, 14_390: 14},
        grid_export={20: 5, 10_830: 9},
        grid_import_power=hourly(300, 100, 700),
        grid_import_cost=hourly(1, 2, 3),
        gas_meter_consumption=hourly(1, 2, 3),
        solar_energy=hourly(1, 2, 3),
    )
    assert by_hour(tmp_path, text) == {0: 1, 1: 2, 2: -4, 3: 1}
    assert "'sensor.grid_import_power' is not read (line 8)" in warnings(tmp_path, text)


def test_history_of_every_change_is_taken_at_full_hours_or_as_told(tmp_path):
    text = history(grid_import={at * 20: 100 + at / 100 for at in range(400)})
    assert by_hour(tmp_path, text) == {0: 1.8, 1: 1.8}
    found = nets(tmp_path, text, keys="[data]\ninterval_minutes = 15")["a"]
    assert [*found.values()] == [0.45] * 8


def test_history_with_hours_before_minutes_does_not_put_an_hour_in_one_short_tick(tmp_path):
    recent = {7200 + 300 * at: 12 + at / 4 for at in range(25)}
    text = history(grid_import=hourly(10, 11) | recent)
    assert [*nets(tmp_path, text)["a"].values()] == [1, 1, 3, 3]


def test_an_unavailable_sensor_makes_a_gap_only_at_the_times_that_are_taken(tmp_path):
    states = hourly(1, 2, "unavailable", 4, 5, 7) | {15_000: "unknown", 15_010: 5}
    assert by_hour(tmp_path, history(grid_import=states)) == {0: 1, 3: 1, 4: 2}


@pytest.mark.parametrize("total", [{}, {"meter_energy_import": hourly(30, 31, 33)}])
def test_history_adds_tariffs_unless_it_has_their_total(tmp_path, total):
    one, two = hourly(10, 11), {0: 20, 7200: 22}
    text = history(meter_energy_import_tariff_1=one, meter_energy_import_tariff_2=two, **total)
    assert by_hour(tmp_path, text) == {0: 1, 1: 2}


@pytest.mark.parametrize("name", ["zaehler", "garage_import", "solar_energy"])
def test_a_sensor_whose_name_leaves_its_role_open_has_to_be_named(tmp_path, name):
    text = history(grid_import=hourly(1, 2, 4), **{name: hourly(1, 1, 6)})
    assert f'"sensor.grid_import", "sensor.{name}"' in refused(tmp_path, text)
    keys = (
        f'[data.columns]\nimport_reading = "sensor.grid_import"\nexport_reading = "sensor.{name}"'
    )
    assert by_hour(tmp_path, text, keys) == {0: 1, 1: -3}


def test_a_sensor_of_feed_in_is_export_only_beside_one_of_import(tmp_path):
    feed_in = hourly(1, 2, 4)
    assert "does not say what it counts" in refused(tmp_path, history(meter_feed_in=feed_in))
    text = history(meter_feed_in=feed_in, meter_import=hourly(5, 5, 5))
    assert by_hour(tmp_path, text) == {0: -1, 1: -2}


def test_history_in_wh_or_of_power_is_not_taken_for_kwh(tmp_path):
    text = history(grid_import=hourly(1000, 1250, 1750))
    assert by_hour(tmp_path, text, advice(refused(tmp_path, text))) == {0: 0.25, 1: 0.5}
    text = history(grid_import=hourly(3, 1, 4, 1, 5, 2))
    assert "rises and falls" in refused(tmp_path, text)


@pytest.mark.parametrize("separator", ["\t", "|"])
@pytest.mark.parametrize("encoding", ["utf-16", "cp1252"])
def test_a_format_is_known_with_another_separator_encoding_and_title(tmp_path, separator, encoding):
    text = fluvius(*QUARTERS)
    saved = f"Mijn café\n\n{text}".replace(";", separator).encode(encoding)
    assert nets(tmp_path, saved) == nets(tmp_path, text)
