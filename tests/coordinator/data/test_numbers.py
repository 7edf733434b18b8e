import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fairtick.coordinator.data.errors import CellError
from fairtick.coordinator.data.tables.numbers import NumberReader, TypedNumber


def read_all(*cells, **options):
    reader = NumberReader(look_ahead=lambda: cells, **options)
    return [reader.read(cell) for cell in cells]


@pytest.mark.parametrize(
    ("text", "number"),
    [
        *[(text, 1234.5) for text in ("1234.5", "1234,5", "1,234.5", "1.234,5", "1'234.50")],
        *[(text, 1234.5) for text in ("1\u202f234,5", "+1.2345E3", "€1,234.50", "1234,5 EUR")],
        *[(text, -0.5) for text in ("-.5", "−0,500", "(0.5)", "0.5-", "-$0.50", " -5e-1 ")],
        ("1.234.567", 1234567),
        ("12,34,567.5", 1234567.5),
        ("5856.593", 5856.593),
    ],
)
def test_a_number_that_can_be_read_in_one_way(text, number):
    assert read_all(text) == [number]


@pytest.mark.parametrize(
    "text", ["0.4l2", "1.2.3", "1,23,4", "--1", "inf", "1 2", "<0.1", ".", "e5"]
)
def test_what_is_no_number(text):
    with pytest.raises(CellError, match="not a number"):
        read_all(text)


def test_a_number_of_two_readings_follows_the_others():
    assert read_all("1,234", "0,5") == [1.234, 0.5]
    assert read_all("1,234", "0.5") == [1234, 0.5]
    assert read_all("1.234", point_is_usual=True) == [1.234]
    assert read_all("1.234", decimal=",") == [1234]
    assert read_all("0,5", TypedNumber("1.234")) == [0.5, 1.234]
    with pytest.raises(CellError, match="two ways"):
        read_all("1,234", "7")
    with pytest.raises(CellError, match="does not fit the decimal comma"):
        read_all("0,5", "0.5")


def test_no_value():
    assert all(map(math.isnan, read_all("", "-", "N/A", "#N/A", "NaN", "-999.0", missing=["-999"])))


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.lists(st.text("0123456789.,-+e ", max_size=6), max_size=4), st.sampled_from(".,"))
def test_the_quick_way_agrees_with_the_careful_one(cells, decimal):
    reader = NumberReader(decimal=decimal)
    if (quick := reader.read_plain(cells)) is not None:
        assert quick.tolist() == pytest.approx([reader.read(cell) for cell in cells], nan_ok=True)
