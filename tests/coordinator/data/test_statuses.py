"""A status column says which of two figures for one time counts."""

import pytest

from tests.coordinator.data.markets import at, feed_of, read, refusal


def twice(header, first, second):
    return f"time,member,net_kwh,{header}\n{at(0)},a,1,{first}\n{at(0)},a,2,{second}\n"


@pytest.mark.parametrize(
    ("header", "estimated", "measured"),
    [
        ("quality", "estimated", "measured"),
        ("status", "Estimated", "actual"),
        ("Status", "Wert wurde geschätzt", "Der Wert ist gültig"),
        ("Qualität", "L3", "L1"),
        ("Estado", "Estimada", "Real"),
        ("Statut", "non mesurée", "mesurée"),
        ("Status", "EST", "VAL"),
    ],
)
def test_a_measurement_replaces_an_estimate(tmp_path, header, estimated, measured):
    assert read(tmp_path, twice(header, estimated, measured)) == {at(0): {"a": 2}}
    assert read(tmp_path, twice(header, measured, estimated)) == {at(0): {"a": 1}}


@pytest.mark.parametrize("other", ["", "X7", "not estimated", "measured"])
def test_nothing_else_gives_way_to_a_measurement(tmp_path, other):
    assert "has two values" in refusal(tmp_path, twice("status", other, "measured"))


def with_status(header, status, figure):
    rows = (f"{at(30 * n)},a,{figure if n == 1 else 1},{status * (n == 1)}\n" for n in range(3))
    return f"time,member,load_kwh,{header}\n" + "".join(rows)


def test_a_row_of_zeros_marked_absent_is_a_gap(tmp_path):
    warnings = feed_of(tmp_path, with_status("Statut", "Absent", 0)).warnings
    assert any("line 3: marked as missing" in text for text in warnings)


@pytest.mark.parametrize(
    ("status", "figure", "is_doubted"),
    [("Coupure", 0, True), ("Coupure", 2, False), ("Normal", 0, False), ("Measured", 0, False)],
)
def test_zeros_beside_an_unknown_status_draw_a_warning(tmp_path, status, figure, is_doubted):
    warnings = feed_of(tmp_path, with_status("Statut", status, figure)).warnings
    assert ["line 3: every figure is 0" in text for text in warnings] == [True] * is_doubted


def test_a_column_of_methods_marks_estimates(tmp_path):
    feed = feed_of(tmp_path, with_status("Método", "Estimada", 2))
    counts = [one.sample.estimated for one in feed]
    assert [one is not None and one[0] for one in counts] == [0, 1, 0]
