"""Whatever makes reading quick must change nothing: no figure, line number or refusal."""

import csv
from itertools import islice
from unittest.mock import patch
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fairtick.coordinator.data.columns import cells
from fairtick.coordinator.data.columns.codebook import Memory
from fairtick.coordinator.data.columns.data_file import TableReader
from fairtick.coordinator.data.columns.vocabulary import FLOWS, TARIFFS, Vocabulary
from fairtick.coordinator.data.settings import DataFormat
from fairtick.coordinator.data.tables import batches
from fairtick.coordinator.data.tables.numbers import NumberReader
from fairtick.coordinator.data.tables.table import TableFile, open_table
from fairtick.protocol.errors import InputError

SEEDED = settings(max_examples=200, deadline=None, derandomize=True, database=None)
SCRAPS = [*',;\t "\r\n\ufeff\0\x0b\x85é1-', "\r\n", '""', "x" * 40]
TIMES = [
    lambda day, hour: f"2025-10-{day:02}T{hour:02}:00Z",
    lambda day, hour: f"2025-10-{day:02} {hour:02}:00",
    lambda day, hour: f"{day:02}/10/2025 {hour:02}:00",
    lambda day, hour: f"10/{day:02}/2025 {hour:02}:00",
    lambda day, hour: f"{day:02}.10.2025 {hour:02}:00-{hour + 1:02}:00",
]
FIGURES = ["0.5", "1", "-0", "12.125", "1.234", "0,25", "1,234", "1e3", "", "n/a", " 2", "1 kWh"]
ODD_LINES = ["", "Total", "# note", "x,y,z,1,2,3", '"open', '"two\nlines"']


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("quick") / "a.csv"


def row_by_row(rows, size, width):
    rows = iter(rows)
    while batch := list(islice(rows, size)):
        yield batches._as_grid(batch, width)


def until_refused(found):
    listed = []
    try:
        listed.extend(list(batch) for batch in found)
    except InputError as error:
        listed.append(str(error))
    return listed


@SEEDED
@given(data=st.data(), separator=st.sampled_from(",;\t "), width=st.integers(1, 3))
def test_text_is_split_as_the_csv_module_splits_it(path, data, separator, width):
    row = st.lists(st.sampled_from(["1", "ab", ""]), min_size=width, max_size=width)
    line = st.tuples(row.map(separator.join), st.sampled_from(["\n", "\r\n", "\r"])).map("".join)
    text = "".join(data.draw(st.lists(line | line | st.sampled_from(SCRAPS), max_size=25)))
    encoding = data.draw(st.sampled_from(["utf-8", "utf-16"]))
    path.write_bytes(f'"a\ntitle"\nheader\n{text}'.encode(encoding))
    table = open_table(
        path, lambda _: (["a"] * width, 2), "", DataFormat(separator=separator, encoding=encoding)
    )
    size, limit = data.draw(st.integers(1, 5)), csv.field_size_limit(32)
    try:
        with patch.object(batches, "_BLOCK_CHARACTERS", 16):
            found = until_refused(batches.batches(table, size, width))
        assert found == until_refused(row_by_row(table, size, width))
    finally:
        csv.field_size_limit(limit)


@pytest.mark.parametrize("rows", [3_000, 16_380, 16_390, 40_000])
def test_a_bad_byte_is_met_after_the_same_rows(path, rows):
    path.write_bytes(b"a,b\n" + b"1,2\n" * rows + b"\xff,2\n")
    table = open_table(path, lambda _: (["a", "b"], 1), "", DataFormat("utf-8", ","))
    found = until_refused(batches.batches(table, 100, 2))
    assert "is not utf-8" in found[-1]
    assert found == until_refused(row_by_row(table, 100, 2))


@st.composite
def exports(draw):
    separator, time = draw(st.sampled_from(",;")), draw(st.sampled_from(TIMES))
    header = draw(st.sampled_from(["time", "time", "time (UTC+1)", "end time"]))
    figure = st.sampled_from(draw(st.lists(st.sampled_from(FIGURES), min_size=1, max_size=3)))
    lines = [
        separator.join([time(day, hour), member, draw(figure)])
        for day in draw(st.sampled_from([(5,), (5, 26), (10, 5, 13)]))
        for hour in range(1, 6)
        for member in ("a", "left out", "b")
    ]
    for odd in draw(st.lists(st.sampled_from(ODD_LINES), max_size=1)):
        lines.insert(draw(st.integers(5, len(lines))), odd)
    form = DataFormat(date_order=draw(st.sampled_from([None, None, "dmy", "mdy"])))
    return "\n".join([separator.join([header, "member", "net_kwh"]), *lines]), form


def read(path, text, form, known=None):
    path.write_text(text)
    vocabulary = Vocabulary(FLOWS, TARIFFS, "")
    vocabulary.has_meters = True
    reader = TableReader(vocabulary, form, ZoneInfo("Europe/Berlin"), known_times=known)
    try:
        rows = reader.read(*reader.open(TableFile(path, form)), lambda name: name != "left out")
    except InputError as error:
        return str(error)
    found = vars(rows.cells) | {"times": rows.times}
    return {
        key: one.tobytes() if isinstance(one, np.ndarray) else one for key, one in found.items()
    }


@SEEDED
@given(st.lists(exports(), min_size=1, max_size=3))
def test_files_are_read_together_as_each_is_alone_and_cell_by_cell(path, files):
    known = Memory()
    with patch.object(cells, "_BATCH_CELLS", 0):
        quick = [read(path, *file, known) for file in files * 2]
        with (
            patch.object(cells, "batches", row_by_row),
            patch.object(NumberReader, "read_plain", return_value=None),
        ):
            assert quick == [read(path, *file) for file in files] * 2


@SEEDED
@given(st.sampled_from(".,"), st.data())
def test_plain_numbers_are_those_of_the_full_reader_to_the_bit(mark, data):
    number = st.from_regex(r"-?[0-9]{1,24}(\.[0-9]{1,24})?(e-?[0-9]{1,3})?", fullmatch=True)
    texts = data.draw(st.lists(number | st.floats(-1e9, 1e9).map(repr) | st.just("-0"), max_size=4))
    texts = [text.replace(".", mark) for text in texts]
    reader = NumberReader(decimal=mark)
    if (quick := reader.read_plain(texts)) is not None:
        assert quick.tobytes() == np.array([reader.read(text) for text in texts]).tobytes()
