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


def test_line_protocol_is_not_taken_for_a_table(path):
    lines = [b"cpu,host=a\\ b idle=1.5,busy=2i 1700000000", b"cpu,host=c idle=2"]
    assert read(path, b"# DML\n" + b"\n".join(lines)).rows == lines


@pytest.mark.parametrize(
    ("data", "message"),
    [('[\n{"x": 1},\n{"x": oops}\n]', "line 3 is not JSON.*oops"), ('[\n{"x": 1}', "cut short")],
)
def test_broken_json_names_its_line(path, data, message):
    with pytest.raises(InputError, match=message):
        read(path, data)
