"""Errors, formulas that were never worked out, and 24:00, in each type of workbook."""

import struct
import zipfile
from datetime import date, time

import openpyxl
import pytest
from openpyxl.utils.datetime import MAC_EPOCH

from fairtick.coordinator.data.tables.names import UNSAVED
from fairtick.coordinator.data.tables.workbook import read_sheets
from fairtick.coordinator.market.opening import open_market
from fairtick.protocol import InputError
from tests.coordinator.data.markets import ENERGY, at, figures, read, refusal
from tests.support import shared_file

ZEROS = ENERGY + '[data]\nempty_is_zero = ["load", "pv"]\n'


def homes(cell, name="a"):
    rows = [[at(0), "a", 3, 1], [at(0), "b", 1, None], [at(60), "b", 1, 0]]
    return [["time", "member", "load_kwh", "pv_kwh"], *rows, [at(60), name, 2, cell]]


def xlsx(folder, rows, *changes):
    book = openpyxl.Workbook()
    book.active.append(["A sheet before the data", "=1/0"])
    sheet = book.create_sheet("R&D")
    for row in rows:
        sheet.append(row)
    book.save(folder / "plain.xlsx")
    path = folder / "book.xlsx"
    with zipfile.ZipFile(folder / "plain.xlsx") as source, zipfile.ZipFile(path, "w") as changed:
        for name in source.namelist():
            text = source.read(name).decode().replace("<v></v>", "<v />")
            for old, new in changes:
                text = text.replace(old, new)
            changed.writestr(name, text)
    return path


def ods(folder, rows):
    path = folder / "book.ods"
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text", "calcext", "manifest")
    )
    with zipfile.ZipFile(path, "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", f"<manifest:manifest {spaces}/>")
        book.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="S">{rows}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    return path


def cells(path):
    return [row for _, row in read_sheets(path, None)[-1][1]()]


def test_an_error_is_a_gap_where_an_empty_cell_is_zero(tmp_path):
    found = read(tmp_path, xlsx(tmp_path, homes("#N/A")), ZEROS)
    assert found == {at(0): {"a": 2, "b": 1}, at(60): {"b": 1}}


@pytest.mark.parametrize(
    ("cell", "changes", "shown"),
    [
        ("#DIV/0!", [], "#DIV/0!"),
        ("=1+1", [], UNSAVED),
        ("=1+1", [("<v />", "<v>0</v>")], UNSAVED),
        ("=1+1", [("<v />", ""), (' r="D5"', "")], UNSAVED),
    ],
)
def test_a_figure_that_was_never_worked_out_is_refused(tmp_path, cell, changes, shown):
    message = refusal(tmp_path, xlsx(tmp_path, homes(cell), *changes), ZEROS)
    assert "line 5, column pv_kwh" in message
    assert shown in message


@pytest.mark.parametrize("name", ["#REF!", "=B2"])
def test_nor_is_it_a_members_name(tmp_path, name):
    assert "in place of a name" in refusal(tmp_path, xlsx(tmp_path, homes(1, name)))


@pytest.mark.parametrize(
    ("changes", "net"),
    [
        ([("<v />", "<v>0.5</v>")], 1.5),
        ([("<v />", "<v>0</v>"), ('fullCalcOnLoad="1"', "")], 2),
        ([('<c r="D5"', '<c r="D5" t="str"')], 2),
    ],
)
def test_a_saved_value_counts(tmp_path, changes, net):
    assert read(tmp_path, xlsx(tmp_path, homes("=X1"), *changes), ZEROS)[at(60)]["a"] == net


def test_formulas_that_nothing_needs_do_no_harm(tmp_path):
    rows = [*homes(1), ["Total", None, "=SUM(C2:C5)", "=SUM(D2:D5)"]]
    assert read(tmp_path, xlsx(tmp_path, rows), ZEROS)[at(60)] == {"a": 1, "b": 1}


def test_such_cells_keep_their_place_around_the_others(tmp_path):
    path = xlsx(tmp_path, [[], [None, "=1"], [None, None, 5], [None, None, None, "=1"]])
    assert cells(path) == [["", "", ""], [UNSAVED, "", ""], ["", "5", ""], ["", "", UNSAVED]]


def test_entities_are_never_expanded(tmp_path):
    entity = ("<worksheet ", '<!DOCTYPE worksheet [<!ENTITY a "aaaa">]><worksheet ')
    with pytest.raises(InputError, match="document type"):
        cells(xlsx(tmp_path, homes("=1"), entity))


@pytest.mark.parametrize("is_mac", [False, True])
def test_a_day_may_end_at_24(tmp_path, is_mac):
    book = openpyxl.Workbook()
    book.epoch = MAC_EPOCH if is_mac else book.epoch
    book.active.append(["member", "channel", "date", *(time(hour) for hour in range(1, 24)), 1])
    book.active["AA1"].number_format = "h:mm"
    book.active.append(["a", "net_kwh", date(2025, 6, 13), *range(1, 25)])
    book.save(path := tmp_path / "book.xlsx")
    assert read(tmp_path, path) == {at(60 * (hour - 13)): {"a": hour} for hour in range(1, 25)}


def test_the_first_day_of_1900_stays_a_date_among_dates(tmp_path):
    assert cells(xlsx(tmp_path, [[date(1900, 1, 1), 1]])) == [["1900-01-01", "1"]]


def test_opendocument(tmp_path):
    written = [
        ('office:value-type="time" office:time-value="PT24H00M00S"', "24:00"),
        ('table:number-columns-repeated="2"', None),
        ('table:formula="of:=1" office:value-type="float" office:value="1"', "1"),
        ('table:formula="of:=1/0" office:value-type="float" office:value="0"', "#DIV/0!"),
        ('office:value-type="string" office:string-value="" calcext:value-type="error"', "#N/A"),
        ('table:formula="of:=T(1)"', ""),
        ('table:formula="of:=1"', None),
    ]
    row = "".join(
        f"<table:table-cell {facts}>{'' if text is None else f'<text:p>{text}</text:p>'}"
        "</table:table-cell>"
        for facts, text in written
    )
    path = ods(tmp_path, f'<table:table-row table:number-rows-repeated="2">{row}</table:table-row>')
    assert cells(path) == [["24:00:00", "", "", "1", "#DIV/0!", "#N/A", "", UNSAVED]] * 2


def test_the_old_excel_format(tmp_path):
    xlwt = pytest.importorskip("xlwt")
    book = xlwt.Workbook()
    sheet, clock = book.add_sheet("S"), xlwt.easyxf(num_format_str="h:mm")
    sheet.write(0, 0, 0.5, clock)
    sheet.write(0, 1, 1, clock)
    sheet.row(0).set_cell_error(2, "#N/A!")
    book.save(path := tmp_path / "book.xls")
    assert cells(path) == [["12:00:00", "24:00:00", "#N/A"]]


def test_an_error_in_the_binary_format_is_refused(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "book.xlsb", "w") as book:
        records = struct.pack("<BBI", 0, 4, 6) + struct.pack("<BBIIB", 3, 9, 2, 0, 0x2A)
        book.writestr("xl/worksheets/sheet1.bin", b"\x91\x01\x00" + records)
    with pytest.raises(InputError, match=r"row 7 of sheet1 .* save it as \.xlsx"):
        cells(path)


def test_the_shared_workbooks(tmp_path):
    folder = shared_file("inputs/workbooks")
    assert len(open_market(folder / "ends_at_24.toml").feed) == 48
    found = figures(open_market(folder / "error_cells.toml").feed)
    keys = ENERGY + '[data]\nempty_is_zero = ["load"]\n'
    assert found == read(tmp_path, folder / "error_cells.csv", keys)
    surplus = -sum(min(0, tick.get("home1", 0)) for tick in found.values())
    assert surplus == pytest.approx(10.437, abs=1e-3)
