"""What holds wherever the blocks of a file are cut, and for any bytes at all."""

import csv
import io
import json
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mousse_connectors.errors import InputError
from tests.connectors.files.reader import read

pytestmark = pytest.mark.usefixtures("small_blocks")

NAMES = st.text('ab é,;"\n\t', min_size=1, max_size=6).filter(lambda name: name == name.strip())
FLOATS = st.none() | st.floats(allow_nan=False, allow_infinity=False)
INTEGERS = st.none() | st.integers(-(2**63), 2**63 - 1)
TEXT = st.text('aé扮 ,[]{}"\\/#\n\r', max_size=5)
JSON = st.recursive(
    st.none() | st.integers() | TEXT,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(TEXT, inner),
    max_leaves=6,
)
FRAGMENTS = [
    *(bytes([byte]) for byte in b',;\t "\n\r[]{}:#-.0159ea\0\xff\xe9'),
    *(b"\xef\xbb\xbf", b"\xff\xfe", b"\x1f\x8b", b"PAR1", b"ARROW1\0", b"\x93NUMPY\x01\x00"),
    *(b"time,x\n", b"1,2\n", b"01/02/2024", b"1,234", b'{"time":', b"sep=", b"Total", b"true"),
]


def test_a_column_may_change_its_type_late(path):
    lines = [f"{n},,off\n" for n in range(400)] + ["0.5,7,3\n"] * 100
    got = read(path, "a,b,c\n" + "".join(lines))
    assert got.batches > 3
    assert got.column("a") == [*range(400), *[0.5] * 100]
    assert got.column("b") == [None] * 400 + [7] * 100
    assert [str(cell) for cell in got.column("c")] == ["off"] * 400 + ["3"] * 100


def test_a_late_date_settles_the_early_ones(path):
    got = read(path, "time,x\n" + "02/01/1970,1\n" * 400 + "13/01/1970,1\n")
    assert got.column("time")[0] == 86_400 * 10**9


def test_line_numbers_survive_many_blocks(path):
    got = read(path, "entity,x\r\n" + '"two\r\nlines",1\r\n' * 300 + "short\r\n")
    assert got.column("entity") == ["two\nlines"] * 300
    assert "line 602 " in got.bad[0].reason


@settings(max_examples=40)
@given(
    st.lists(st.tuples(NAMES, FLOATS, INTEGERS), min_size=1, max_size=8),
    st.sampled_from(",;\t|"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_what_the_csv_module_writes_is_read_back(path, rows, delimiter, quoting, encoding):
    rows = [("first", 0.5, 1), *rows] * (240 // (len(rows) + 1))
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, quoting=quoting).writerows([("entity", "x", "n"), *rows])
    got = read(path, text.getvalue().encode(encoding))
    assert [tuple(row.values()) for row in got.rows] == rows
    assert got.offsets == list(range(len(rows)))


@given(
    st.lists(st.dictionaries(TEXT, JSON, max_size=4), min_size=1, max_size=12),
    st.sampled_from([None, 2]),
    st.booleans(),
)
def test_json_records_are_split_whatever_their_layout(path, records, indent, as_array):
    records = [{"x": 1}, *records]
    parts = [records] if as_array else records
    text = "\n".join(json.dumps(part, indent=indent, ensure_ascii=False) for part in parts)
    assert [json.loads(value) for value in read(path, text).rows] == records


@settings(max_examples=600)
@given(st.lists(st.sampled_from(FRAGMENTS), max_size=40).map(b"".join) | st.binary())
def test_any_bytes_give_records_in_order_or_a_clear_refusal(path, data):
    with suppress(InputError):
        got = read(path, data)
        offsets = sorted(got.offsets + [bad.offset for bad in got.bad])
        assert got.rows
        assert len(set(offsets)) == len(offsets)
        assert got.offsets == sorted(got.offsets)
