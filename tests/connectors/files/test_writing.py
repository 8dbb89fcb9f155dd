import csv
import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from mousse_connectors.errors import InputError
from mousse_connectors.files.writing import open_output
from mousse_connectors.schemas import CHANGES, REJECTS

FEATURES = [{"name": "=A1", "share": 1.0, "observed": -2.0, "expected": None}]


def write(path, schema, rows):
    batch = pa.RecordBatch.from_pylist(rows, schema)
    with open_output(path, schema) as add:
        add(batch)
    return batch


def read_csv(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("name", ["=cmd()", "+1", "-1", "@SUM(A1)", "\t=1", " =1"])
def test_text_cannot_become_a_formula(tmp_path, name):
    write(tmp_path / "c.csv", CHANGES, [{"entity": name, "score": -1.5, "features": FEATURES}])
    (change,) = read_csv(tmp_path / "c.csv")
    assert (change["entity"], change["score"]) == (f"'{name}", "-1.5")
    assert json.loads(change["features"]) == FEATURES

    write(tmp_path / "r.csv", REJECTS, [{"value": name.encode() + b"\xff"}, {"value": b""}])
    assert [row["value"] for row in read_csv(tmp_path / "r.csv")] == [f"'{name}\\xff", ""]


def test_parquet_and_arrow_keep_the_records_as_they_are(tmp_path):
    rows = [{"entity": "=cmd()", "time": 1_700_000_000_000_000_001, "features": FEATURES}]
    written = pa.table(write(tmp_path / "c.parquet", CHANGES, rows))
    write(tmp_path / "c.arrow", CHANGES, rows)
    assert pq.read_table(tmp_path / "c.parquet").equals(written)
    assert pa.ipc.open_file(tmp_path / "c.arrow").read_all().equals(written)


def test_json_has_times_to_the_nanosecond(tmp_path):
    write(tmp_path / "c.jsonl", CHANGES, [{"time": 10**9 + 10, "onset_time": 60 * 10**9}])
    change = json.loads((tmp_path / "c.jsonl").read_text())
    assert change["time"] == "1970-01-01T00:00:01.00000001Z"
    assert change["onset_time"] == "1970-01-01T00:01:00Z"


def test_a_failed_run_leaves_the_earlier_file(tmp_path):
    path = tmp_path / "c.csv"
    path.write_text("earlier")
    with pytest.raises(KeyError), open_output(path, CHANGES):
        raise KeyError
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


@pytest.mark.parametrize(("name", "why"), [("c.xlsx", "must end in"), ("no/c.csv", "No such")])
def test_a_bad_path_is_refused_at_once(tmp_path, name, why):
    with pytest.raises(InputError, match=why):
        write(tmp_path / name, CHANGES, [])
