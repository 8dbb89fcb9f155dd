import gzip
import io
import json
import sys

import numpy as np
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet as pq
import pytest

from mousse_connectors.errors import InputError
from mousse_connectors.files import columnar
from mousse_connectors.files.source import STDIN
from mousse_connectors.schemas import encode
from tests.connectors.files.reader import read

ROWS = [{"f0": n + 0.5, "f1": -n * 1.0} for n in range(40)]
TABLE = pa.Table.from_pylist(ROWS)
MATRIX = np.column_stack(TABLE.columns)


def saved(save):
    file = io.BytesIO()
    save(file)
    return file.getvalue()


BINARY = {
    "parquet": saved(lambda file: pq.write_table(TABLE, file, row_group_size=25)),
    "feather": saved(lambda file: pyarrow.feather.write_feather(TABLE, file)),
    "arrow streams": b"".join(map(encode, TABLE.to_batches(25))),
    "npy": saved(lambda file: np.save(file, MATRIX)),
    "npy by column": saved(lambda file: np.save(file, np.asfortranarray(MATRIX))),
    "npy big-endian": saved(lambda file: np.save(file, MATRIX.astype(">f4"))),
    "npy of frames": saved(lambda file: np.save(file, MATRIX.reshape(40, 1, 2))),
    "npy of records": saved(lambda file: np.save(file, np.rec.fromarrays(MATRIX.T))),
}


@pytest.mark.parametrize("way", ["file", "gzip", "stdin"])
@pytest.mark.parametrize("data", BINARY.values(), ids=BINARY)
def test_binary_tables_are_told_by_their_bytes_and_streamed(path, monkeypatch, data, way):
    monkeypatch.setattr(columnar, "_BATCH_CELLS", 32)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
    got = (
        read(STDIN)
        if way == "stdin"
        else read(path, gzip.compress(data) if way == "gzip" else data)
    )
    assert (got.rows, got.offsets) == (ROWS, list(range(40)))
    assert got.batches >= 3


@pytest.mark.parametrize("data", BINARY.values(), ids=BINARY)
def test_a_cut_binary_table_is_refused(path, data):
    with pytest.raises(InputError, match="cannot be read as"):
        read(path, data[:-30])


def test_pickled_arrays_are_not_opened(path):
    with pytest.raises(InputError, match="not rows of numbers"):
        read(path, saved(lambda file: np.save(file, np.array([{}]))))


def test_the_index_of_pandas_is_no_feature(path):
    pq.write_table(TABLE.append_column("__index_level_0__", [range(40)]), path)
    assert read(path).rows == ROWS


LINES = '{"entity": "é", "x": 1}\n{"entity": "é", "x": 2}\n'
RECORDS = [{"entity": "é", "x": 1}, {"entity": "é", "x": 2}]
SAME = {
    "lines": LINES,
    "byte-order mark": LINES.encode("utf-8-sig"),
    "separate accents": LINES.replace("é", "e\u0301"),
    "UTF-16": LINES.encode("utf-16"),
    "old Mac line ends": LINES.replace("\n", "\r"),
    "blank lines and comments": "// export\n\n" + LINES.replace("\n", "\n  \n"),
    "code fence": f"```json\n{LINES}```",
    "array": json.dumps(RECORDS),
    "indented array": json.dumps(RECORDS, indent=2),
    "array with a record to a line": "[\n" + LINES.replace("\n", ",\n") + "]",
    "indented records": "".join(json.dumps(record, indent=2) for record in RECORDS),
}


@pytest.mark.parametrize("data", SAME.values(), ids=SAME)
def test_json_in_any_layout(path, data):
    assert [json.loads(value) for value in read(path, data).rows] == RECORDS


def test_a_damaged_first_line_is_passed_on_to_be_rejected(path):
    assert read(path, 'y": 3}\n' + LINES).rows[0] == b'y": 3}'


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize("place", [0, 1])
@pytest.mark.parametrize(
    "name",
    [
        'up{job="api"}',
        'up{job="api", code="500"}',
        'rate(up{job="api",code="500"}[5m]) by=5',
        '{job="api", code="500"}',
        '{"http.requests", job="api"}',
        "latency p=99",
        "cache hit=true",
        "[0-5ms] count",
    ],
)
def test_a_header_that_resembles_a_message(path, name, place, delimiter):
    names = ["cpu"]
    names.insert(place, name)
    quoted = '"' + name.replace('"', '""') + '"' if delimiter in name else name
    header = delimiter.join(names).replace(name, quoted)
    got = read(path, header + "".join(f"\n{n}{delimiter}{n}" for n in range(9)))
    assert got.rows == [dict.fromkeys(names, n) for n in range(9)]


@pytest.mark.parametrize("comma", [",", ", "])
def test_labels_in_a_header_without_quotes(path, comma):
    names = ["x", 'up{job="api",code="200"}', 'up{job="api",code="500"}']
    header = ",".join(name.replace(",", comma) for name in names)
    got = read(path, header + "".join(f"\n{n},{n},{n}" for n in range(9)))
    assert got.rows == [dict.fromkeys(names, n) for n in range(9)]


def test_a_header_with_labels_and_no_rows(path):
    with pytest.raises(InputError, match="holds no rows"):
        read(path, 'time,"up{job=""api"", code=""500""}"\n')


@pytest.mark.parametrize("title", ["Export job=7\n", "[2026] Export\n", ""])
def test_a_title_or_cells_that_resemble_a_message(path, title):
    rows = "".join(f'{n},"up{{job=""api"", code=""500""}}",{n}\n' for n in range(9))
    got = read(path, f"{title}x,entity,latency p=99\n{rows}")
    assert got.column("latency p=99") == list(range(9))
    assert set(got.column("entity")) == {'up{job="api", code="500"}'}


@pytest.mark.parametrize(
    "data",
    [b"cpu idle=1", b"cpu,host idle=1\ncpu idle=2", b"cpu idle=1\noops\ncpu x=2", b'log m="a\nb"'],
)
def test_short_or_damaged_line_protocol_is_still_passed_on(path, data):
    assert read(path, data).rows == data.split(b"\n")


def test_line_protocol_is_not_taken_for_a_table(path):
    lines = [b"cpu,host=a\\ b idle=1.5,busy=2i 1700000000", b"cpu,host=c idle=2"]
    assert read(path, b"# DML\n" + b"\n".join(lines)).rows == lines


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ('[{"x": oops},\n{"x": 1},\n', "line 1 is not JSON.*oops"),
        ('[\n{"x": 1},\n{"x": oops}\n]', "line 3 is not JSON.*oops"),
        ('[\n{"x": 1}', "cut short"),
    ],
)
def test_broken_json_names_its_line(path, data, message):
    with pytest.raises(InputError, match=message):
        read(path, data)
