"""Whatever a bulk reader takes, the general way reads the same."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.telemetry import streams
from mousse_connectors.formats import gnmic, influx_bulk, prometheus, telegraf_bulk
from mousse_connectors.formats.debezium_bulk import DebeziumReader
from tests.connectors.formats.decoding import decoder, read


def assert_same(values, format):
    def numbers(messages):
        tables = [piece.columns for piece in decoder(format).decode(messages).pieces]
        rows = ((it.names, row) for it in tables for row in it.numbers(it.names).tolist())
        return [
            {n: x for n, x in zip(names, row, strict=True) if np.isfinite(x)} for names, row in rows
        ]

    general = [b"\xff", *values]  # A bad message sends its whole batch the general way.
    records = read(decoder(format), *values), read(decoder(format), *general)[1:]
    assert json.dumps(records[0], sort_keys=True) == json.dumps(records[1], sort_keys=True)
    assert numbers(values) == numbers(general)


word = st.lists(
    st.sampled_from([*"abab5é#", "\\ ", "\\,", "\\=", "\\\\", "\\", '"', "="]),
    min_size=1,
    max_size=2,
).map("".join)
value = st.sampled_from(
    [
        *("1", "-2i", "3u", "1.5e3", ".5", "1.", "t", "FALSE", "18446744073709551615u") * 3,
        "+1",
        "1.5i",
        "0x1",
        "nan",
        "1e999",
        "i",
        "",
    ]
) | st.lists(st.sampled_from([*"7a ,=\n", '\\"', "\\\\", "\\ "]), max_size=3).map(
    lambda parts: f'"{"".join(parts)}"'
)
pairs = st.builds("{}={}".format, word, value)
line = st.builds(
    lambda name, tags, fields, end: f"{name}{''.join(tags)} {','.join(fields)}{end}",
    word,
    st.lists(st.builds(",{}={}".format, word, word), max_size=2),
    st.lists(pairs, min_size=1, max_size=3),
    st.sampled_from(["", " 17", " 17", " 17\n", " -1", " ", " 0x1", " 9999999999999999999"]),
)


@pytest.mark.parametrize("format", ["auto", "influx"])
@settings(max_examples=200)
@given(st.lists(st.lists(line, min_size=1, max_size=2).map("\n".join), min_size=1, max_size=2))
def test_line_protocol(format, messages):
    assert_same([message.encode() for message in messages], format)


scalars = st.none() | st.booleans() | st.integers() | st.floats() | st.text("1a", max_size=2)
parts = st.dictionaries(st.sampled_from(["a", "b", "a.b", 'q"']), scalars, max_size=3)
metric = st.fixed_dictionaries(
    {"name": st.sampled_from(["m", "m.a"]), "tags": parts, "fields": parts},
    optional={"timestamp": scalars},
)


@given(st.lists(metric, min_size=1, max_size=4), st.booleans())
def test_telegrafs_json(metrics, batched):
    documents = [{"metrics": metrics}, {"metrics": []}] if batched else metrics
    assert_same([json.dumps(each).encode() for each in documents], "auto")


def test_what_telegraf_really_sends_is_read_in_bulk():
    lines = [
        b'system,host=a uptime_format="1 day,  2:03",load1=0.5,n_users=2i 17\n',
        b"disk,host=a,path=C:\\\\my\\ disk free=3u,ok=true 17\nmem used=-1i\n",
    ]
    assert influx_bulk.read_all(lines)[1].tolist() == [1, 2]
    metrics = [{"fields": {name: 1, "s": "x"}, "name": name, "tags": {}} for name in "ab"]
    assert (
        len(telegraf_bulk.TelegrafReader().read([json.dumps(each).encode() for each in metrics])[0])
        == 2
    )


label = st.sampled_from(["a", "", "a_total", "a_bucket", "+Inf", "0.5", 7])
sample = st.fixed_dictionaries(
    {
        "labels": st.dictionaries(st.sampled_from(["__name__", "le", "instance", "job"]), label),
        "value": scalars | st.sampled_from(["NaN", "+Inf", "0.25"]),
    },
    optional={"timestamp": scalars, "name": label},
)


@settings(max_examples=200)
@given(st.lists(sample, min_size=1, max_size=2))
def test_the_prometheus_adapter(samples):
    assert_same([json.dumps(each).encode() for each in samples], "auto")


def test_what_the_adapter_really_sends_is_read_in_bulk():
    sent = (
        b'{"labels":{"__name__":"up"},"name":"up","timestamp":"2025-01-01T00:00:00Z","value":"1"}'
    )
    assert prometheus.read_all([sent] * 3)[0].numbers(["up"]).tolist() == [[1]] * 3


event = st.fixed_dictionaries(
    {"name": st.sampled_from(["a", "b"]), "tags": parts | st.just({"subscription-name": "s"})},
    optional={"timestamp": scalars, "values": parts | st.none(), "deletes": st.just(["/a"])},
)


@settings(max_examples=200)
@given(st.lists(event | st.lists(event, max_size=2), min_size=1, max_size=2))
def test_gnmic(documents):
    assert_same([json.dumps(each).encode() for each in documents], "auto")


stamp = st.none() | st.integers(0, 2)
row = st.fixed_dictionaries({"x": st.integers(), "y": st.text("1a", max_size=1)})
change = st.fixed_dictionaries(
    {
        "source": st.fixed_dictionaries({"connector": st.just("c")}, optional={"ts_ms": stamp}),
        "op": st.sampled_from("crud"),
        "after": row | row | parts | st.sampled_from([None, "{}", {"x": {"set": 1, "value": 2}}]),
    },
    optional={"before": st.none() | row, "ts_ms": stamp},
)


@settings(max_examples=200)
@given(st.lists(change, min_size=1, max_size=3))
def test_debezium(documents):
    assert_same([json.dumps(each).encode() for each in documents], "auto")


def test_what_gnmic_and_debezium_really_send_is_read_in_bulk():
    assert gnmic.read_all([streams.as_gnmic(next(streams.metrics(1, 1, 1)))])[1].tolist() == [8]
    events = list(map(streams.as_debezium, streams.payments(1, 1)))
    assert len(DebeziumReader(100).read(events)[0]) == 20


def test_a_few_tombstones_leave_the_rest_to_a_bulk_reader(monkeypatch):
    reader, values = decoder(), [b'{"x": 1, "y": 2}'] * 100
    monkeypatch.setattr(reader, "_read", None)
    values[40] = None
    first, tombstone, second = reader.decode(values).pieces
    assert (first.messages[-1], tombstone.message, second.messages[0]) == (39, 40, 41)
