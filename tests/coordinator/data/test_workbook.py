"""Cells on which the library that reads workbooks gives up."""

import re
import zipfile
from pathlib import Path

import pytest

from fairtick.coordinator.data.tables.workbook import read_sheets
from fairtick.protocol import InputError

WORKBOOK = Path(__file__).parent / "inputs/homes/workbook.xlsx"


def rows_with_first_date(folder, serial, shown_as="yyyy-mm-dd"):
    path = folder / "book.xlsx"
    with zipfile.ZipFile(WORKBOOK) as source, zipfile.ZipFile(path, "w") as changed:
        for name in source.namelist():
            text = source.read(name).decode().replace("<v>45821</v>", f"<v>{serial}</v>", 1)
            changed.writestr(name, re.sub('formatCode="[^"]*"', f'formatCode="{shown_as}"', text))
    [(_, rows)] = read_sheets(path, None)
    return dict(rows())


def test_a_date_past_the_year_9999_is_left_a_number(tmp_path):
    assert rows_with_first_date(tmp_path, "3000000")[4][0] == "3000000"


@pytest.mark.parametrize(
    ("serial", "shown_as"),
    [("-1e20", "yyyy-mm-dd"), ("2958465.999999", "yyyy-mm-dd"), ("1e12", "[h]:mm")],
    ids=["a panic", "rounds past the last second", "too long a duration"],
)
def test_a_cell_out_of_all_range_is_refused_by_its_row(tmp_path, serial, shown_as):
    with pytest.raises(InputError, match=r"book\.xlsx, sheet .*, row 4: a cell cannot be read"):
        rows_with_first_date(tmp_path, serial, shown_as)
