"""A status column says which of two figures for one time counts."""

import pytest

from tests.coordinator.data.markets import at, read, refusal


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
