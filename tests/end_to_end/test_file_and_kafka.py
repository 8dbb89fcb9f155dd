"""A backtest gives exactly what production does: the same file, through Apache Kafka."""

import subprocess
import sys
import time
import uuid
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.command import mousse
from tests.end_to_end.service.harness import read_topic

pytestmark = pytest.mark.kafka

PLACE = ["id", "topic", "partition", "offset"]


def comparable(table):
    """All but where the input lay, in one order."""
    kept = table.select([name for name in table.schema.names if name not in PLACE])
    return kept.sort_by([("entity", "ascending"), ("seq", "ascending")])


def from_file(path, folder):
    saved = {kind: folder / f"{kind}.parquet" for kind in ("residuals", "changes")}
    mousse("detect", path, "--residuals", saved["residuals"], "--changes", saved["changes"])
    return {kind: comparable(pq.read_table(path)) for kind, path in saved.items()}


def through_kafka(kafka, parts, folder, *flags):
    """Send each part, and run the service to the end after each."""
    topic, name = (f"{what}-{uuid.uuid4().hex[:8]}" for what in ("file", "mousse"))
    where = ["--brokers", kafka.address, "--topic", topic]
    run = [sys.executable, "-m", "bytewax_mousse", "run", *where, "--name", name, "--until-end"]
    for part in parts:
        mousse("produce", part, *where, "--partitions", 2, *flags)
        done = subprocess.run([*run, "--state-dir", folder / name], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
    assert read_topic(kafka.address, f"{name}.rejects") == []
    output = {}
    for kind in ("residuals", "changes"):
        values = (message.value() for message in read_topic(kafka.address, f"{name}.{kind}"))
        tables = [pa.ipc.open_stream(value).read_all() for value in values]
        output[kind] = comparable(pa.concat_tables(tables))
    return output


@pytest.mark.real_data
@pytest.mark.parametrize("way", ["JSON", "Arrow", "stopped halfway"])
def test_real_telemetry(kafka, data_dir, tmp_path, way):
    path = data_dir / "cisco_fabric" / "series.parquet"
    table, parts = pq.read_table(path), [path]
    if way == "stopped halfway":
        parts = [tmp_path / "first.parquet", tmp_path / "second.parquet"]
        pq.write_table(table[: len(table) // 2], parts[0])
        pq.write_table(table[len(table) // 2 :], parts[1])
    expected = from_file(path, tmp_path)
    assert len(expected["residuals"]) == len(table)
    assert len(expected["changes"]) > 0
    assert through_kafka(kafka, parts, tmp_path, *["--arrow"] * (way == "Arrow")) == expected


def test_an_awkward_table(kafka, tmp_path):
    """No entity, a time by another name, nesting, decimals, infinities and a row of gaps alone."""
    rng = np.random.default_rng(5)
    gaps = np.arange(200) == 50
    level = rng.normal(size=200) + 60 * (np.arange(200) > 120)
    level[70] = np.inf
    pairs = pa.array(rng.normal(size=(200, 2)).tolist(), mask=gaps)
    table = pa.table(
        {
            "Day": pa.array(np.arange(19_000, 19_200, dtype=np.int32), pa.date32()),
            "level": pa.array(level.astype(np.float32), mask=gaps),
            "price": pa.array(
                [Decimal(int(n)) / 1000 for n in rng.integers(0, 999, 200)], mask=gaps
            ),
            "up": pa.array(rng.random(200) < 0.5, mask=gaps),
            "pair": pairs,
        }
    )
    pq.write_table(table, path := tmp_path / "awkward.parquet")
    expected = from_file(path, tmp_path)
    assert expected["residuals"]["status"][50].as_py() in ("sparse", "warming")
    assert through_kafka(kafka, [path], tmp_path) == expected


def test_messages_go_as_they_are_keyed_and_paced(kafka, tmp_path):
    lines = [b"cpu,host=a idle=1 1", b'{"entity": "b", "x": 1}', b"{broken"] * 3
    (path := tmp_path / "mixed.jsonl").write_bytes(b"\n".join(lines))
    topic, started = kafka.new_topic(), time.monotonic()
    ran = mousse("produce", path, "-b", kafka.address, "-t", topic, "--rate", 10)
    assert time.monotonic() - started >= 0.8
    sent = [(message.key(), message.value()) for message in read_topic(kafka.address, topic)]
    assert sent == list(zip([b"a", b"b", None] * 3, lines, strict=True))
    assert "Sent 9 records" in ran.err
