import csv
import io
import os
import subprocess

import pytest

from fairtick.coordinator.billing.spreadsheet import as_text
from tests.coordinator.billing.ledgers import HOSTILE_NAMES, Books, market
from tests.support import COMMAND, fairtick


def test_every_member_has_a_row_in_every_tick_from_the_newest_revision(tmp_path):
    sample, members = market({"a": 1, "b": -1}), ("a", "b", "idle")
    with Books(directory=tmp_path, zone="Europe/Berlin") as books:
        tick = books.settle(sample, members, [0.2, 0], "provisional", missing=("b",))
        books.settle(sample, tick=tick, payoffs=[0.1 + 0.2, -1e-17], standard_errors={"a": 0.5})
        books.settle(sample, members, [0.2, -0.0], "provisional", missing=("b",))
        books.skip(members)
        books.publish(sample, members)

    rows = list(csv.DictReader(io.StringIO(fairtick("export", tmp_path).stdout)))

    shown = ("tick", "time", "member", "payoff", "status", "standard_error", "missing", "revision")
    assert [",".join(row[column] for column in shown) for row in rows] == [
        "0,2025-06-16T00:00:00Z,a,0.30000000000000004,final,0.5,0,1",
        "0,2025-06-16T00:00:00Z,b,-1e-17,final,,0,1",
        "0,2025-06-16T00:00:00Z,idle,0.0,final,,0,1",
        "1,2025-06-16T00:15:00Z,a,0.2,provisional,,0,0",
        "1,2025-06-16T00:15:00Z,b,0.0,provisional,,1,0",
        "1,2025-06-16T00:15:00Z,idle,0.0,provisional,,0,0",
        "2,2025-06-16T00:30:00Z,a,0.0,skipped,,0,0",
        "2,2025-06-16T00:30:00Z,b,0.0,skipped,,0,0",
        "2,2025-06-16T00:30:00Z,idle,0.0,skipped,,0,0",
    ]
    assert rows[-1]["note"] == "no observation"


@pytest.mark.parametrize(
    ("name", "written"),
    [
        ("Müller, O'Neil-Smith", "Müller, O'Neil-Smith"),
        ("'t Hooft", "'t Hooft"),
        ("=1+1", "'=1+1"),
        ("+49 30", "'+49 30"),
        ("-x", "'-x"),
        (" @SUM(A1)", "' @SUM(A1)"),
        ("＝1", "'＝1"),
        ("a;=1", "a;'=1"),
        ("'=1+1", "''=1+1"),
        ("\t=1\x1b", "\\t=1\\x1b"),
    ],
)
def test_only_what_a_spreadsheet_would_calculate_is_marked_as_text(name, written):
    assert as_text(name) == written


@pytest.mark.parametrize("command", ["export", "bills"])
def test_names_are_text_unless_asked_for_raw_in_any_locale(command, tmp_path):
    names = (*HOSTILE_NAMES, "Łukasz, 家")
    with Books(directory=tmp_path) as books:
        books.settle(market({name: (-1) ** i for i, name in enumerate(names)}))

    def members(*flags):
        arguments = [*COMMAND, command, tmp_path, *flags]
        output = subprocess.check_output(arguments, env=os.environ | {"PYTHONIOENCODING": "ascii"})
        return [row["member"] for row in csv.DictReader(io.StringIO(output.decode(), newline=""))]

    assert members("--raw-names") == list(names)
    safe = members()
    assert safe[2] == "'=1+1"
    assert all(name.isprintable() for name in safe)
