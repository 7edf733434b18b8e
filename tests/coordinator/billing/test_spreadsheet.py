import csv
import io

import pytest

from fairtick.coordinator.billing.spreadsheet import name_caveats, name_cell
from tests.coordinator.billing.ledgers import Books, market
from tests.support import fairtick

METER = "541448820000123456"


@pytest.mark.parametrize("name", ["007", METER, "1E5", "3/4", "1.10", "12:30", "Mar 3", "TRUE"])
def test_a_name_that_a_spreadsheet_would_alter_is_kept_and_warned_of(name):
    assert name_cell(name, raw=False) == name
    assert name in name_caveats([name], raw=False)[0]


def test_other_names_draw_no_word():
    assert name_caveats(["7", "Haus 3", "h001", "12a", "E5", "May", "Maria 2"], raw=False) == []


@pytest.mark.parametrize("command", ["bills", "export"])
def test_such_names_are_quoted_and_come_back_unchanged(tmp_path, command):
    names = ["007", METER, 'Café "Eck", left']
    with Books(directory=tmp_path) as books:
        books.settle(market(dict(zip(names, (1, -1, 1), strict=True))))
    done = fairtick(command, tmp_path)
    assert [row["member"] for row in csv.DictReader(io.StringIO(done.stdout))] == names
    assert '"007",' in done.stdout
    assert f'"{METER}",' in done.stdout
    assert f"007 and {METER}" in done.stderr
