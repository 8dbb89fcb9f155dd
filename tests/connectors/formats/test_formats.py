import json

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mousse_connectors.formats.json_bulk import TypedJsonReader
from tests.connectors.formats.decoding import decoder, read


def parsed(document, format="auto"):
    value = document if isinstance(document, bytes) else json.dumps(document).encode()
    return read(decoder(format), value)[0]


def test_line_protocol_in_full():
    lines = (
        b'# note\r\n\r\nmy\\ cpu,a\\=b=c\\,d f=1.5,i=-2i,u=3u,t=T,s="x \\"y\\",\n=z" 17\r\nm v=1'
    )
    fields = {"f": 1.5, "i": -2, "u": 3, "t": True, "s": 'x "y",\n=z'}
    assert parsed(lines, "influx") == [
        {"@measurement": "my cpu", "@tags.a=b": "c,d", "timestamp": 17}
        | {f"my cpu.{name}": value for name, value in fields.items()},
        {"@measurement": "m", "m.v": 1, "timestamp": None},
    ]


@pytest.mark.parametrize("line", [b"m", b"m,t=1", b"m v=", b"m v=x", b'm v="open', b"m v=1 soon"])
def test_bad_line_protocol(line):
    assert parsed(line, "influx") == "not line protocol"


words = st.text("ab ,=é", min_size=1, max_size=5)


@given(words, st.dictionaries(words, words), st.dictionaries(words, st.integers(), min_size=1))
def test_line_protocol_round_trip(name, tags, fields):
    def escaped(word):
        return "".join(f"\\{char}" if char in " ,=" else char for char in word)

    head = "".join(f",{escaped(tag)}={escaped(value)}" for tag, value in tags.items())
    body = ",".join(f"{escaped(field)}={value}i" for field, value in fields.items())
    assert parsed(f"{escaped(name)}{head} {body} 5".encode(), "influx") == [
        {"@measurement": name, "timestamp": 5}
        | {f"@tags.{tag}": value for tag, value in tags.items()}
        | {f"{name}.{field}": value for field, value in fields.items()}
    ]


METRIC = {"name": "cpu", "tags": {"host": "a"}, "fields": {"idle": 9}, "timestamp": 5}
EVENT = {"name": "sub", "tags": {"source": "a"}, "timestamp": 5}
CHANGE = {"op": "u", "before": {"x": 1}, "source": {"connector": "mysql", "ts_ms": 5}}


def test_envelopes_are_recognised_unless_the_format_is_plain_json():
    point = {"@measurement": "cpu", "@tags.host": "a", "cpu.idle": 9, "timestamp": 5}
    assert parsed({"metrics": [METRIC] * 2}) == [point] * 2
    assert parsed(METRIC, "json")[0]["fields.idle"] == 9
    assert parsed([EVENT | {"values": {"/a/b": "7"}}])[0]["/a/b"] == "7"
    assert parsed({"schema": {}, "payload": CHANGE | {"after": {"x": 2}}}) == [{"x": 2, "@time": 5}]
    assert parsed({"x": 1}, "telegraf") == "wrong format"


def test_deletes_hold_no_record():
    assert parsed(CHANGE | {"op": "d", "after": None}) == parsed(EVENT | {"deletes": ["/a"]}) == []


def test_an_arrow_file_and_a_compressed_stream():
    batch = pa.record_batch({"x": [1, 2]})
    for writer in (pa.ipc.new_file, pa.ipc.new_stream):
        sink = pa.BufferOutputStream()
        with writer(sink, batch.schema, options=pa.ipc.IpcWriteOptions(compression="zstd")) as out:
            out.write_batch(batch)
            out.write_batch(batch)
        assert parsed(bytes(sink.getvalue())) == [{"x": 1}, {"x": 2}] * 2


keys = st.sampled_from(["a", "b", "a.b", "", 'q"', "name", "tags", "fields", "schema", "payload"])
scalars = st.none() | st.booleans() | st.integers() | st.floats() | st.text("1a", max_size=2)
inner = st.dictionaries(keys, scalars, max_size=2)
objects = st.dictionaries(keys, scalars | inner, max_size=4)


@given(st.lists(objects, min_size=1, max_size=6))
def test_the_learnt_decoder_reads_what_the_general_one_does(documents):
    values = [json.dumps(document).encode() for document in documents]
    learning = decoder()
    # A bad message sends its whole batch the general way.
    expected = read(decoder(), b"", *values)[1:]
    one_by_one = [read(learning, value)[0] for value in values]
    for found in (one_by_one, read(learning, *values)):
        assert json.dumps(found, sort_keys=True) == json.dumps(expected, sort_keys=True)


def test_the_learnt_decoder_takes_nested_objects_with_gaps():
    columns, _ = TypedJsonReader([], 100).read(
        [b'{"t": 1, "m": {"a": 2}}', b'{"m": {"b": null}}', b"{}"]
    )
    assert list(map(columns.record, range(3))) == [{"t": 1, "m.a": 2}, {"m.b": None}, {}]


@pytest.mark.parametrize("name", ["5g", "_x", "/a/b", "é", '"q"', "[a]", "{a}", "a=b", "-1"])
def test_a_measurement_may_have_any_name(name):
    assert parsed(f"{name},host=a v=1 5".encode())[0][f"{name}.v"] == 1


def test_a_bare_number_is_a_value():
    assert parsed(b"48.65\n") == parsed({"schema": {}, "payload": 48.65}) == [{"value": 48.65}]
    spelt = (b"+.5", b"00.5", b"5.e-1", b'"0.5"')
    assert [float(parsed(text)[0]["value"]) for text in spelt] == [0.5] * 4


def test_an_event_with_no_values_holds_no_record():
    assert len(parsed([EVENT | {"values": {"/a": 1}}, EVENT], "gnmic")) == 1


DECIMAL = {
    "field": "x",
    "name": "org.apache.kafka.connect.data.Decimal",
    "parameters": {"scale": "2"},
}


@pytest.mark.parametrize(
    "document",
    [
        {
            "schema": {"fields": [{"field": "after", "fields": [DECIMAL]}]},
            "payload": CHANGE | {"after": {"x": "/wY="}},
        },
        CHANGE | {"after": {"x": {"scale": 1, "value": "5w=="}}},
        CHANGE | {"after": '{"x": {"$numberDecimal": "-2.5"}}'},
        CHANGE | {"after": None, "updateDescription": {"updatedFields": '{"x": -2.5}'}},
        CHANGE | {"op": "i", "after": {"x": {"value": -2.5, "deletion_ts": None, "set": True}}},
        {"iodebeziumop": "u", "iodebeziumtsms": 5, "source": "/db", "data": {"after": {"x": -2.5}}},
    ],
    ids=["decimal", "variable scale", "MongoDB", "its update", "Cassandra", "CloudEvents"],
)
def test_each_debezium_envelope(document):
    (record,) = parsed(document)
    assert record | {"x": float(record["x"])} == {"x": -2.5, "@time": 5}


def test_a_change_of_schema_or_a_transactions_end_holds_no_record():
    assert parsed({"status": "END", "id": "1", "event_count": 2, "data_collections": None}) == []
    assert parsed({"source": CHANGE["source"], "ddl": "DROP TABLE t", "ts_ms": 5}) == []


def test_a_key_from_connect_is_its_payload():
    assert decoder().key(b'{"schema": {}, "payload": {"site": "ams", "id": 7}}') == "ams/7"
    assert decoder().key(b'{"id": 7}') == '{"id": 7}'


@pytest.mark.parametrize("writer", [pa.ipc.new_file, pa.ipc.new_stream])
def test_arrow_that_would_inflate_is_refused_unread(writer):
    zeros, sink = pa.repeat(0.0, 1_000_000), pa.BufferOutputStream()
    batch = pa.record_batch({f"f{column}": zeros for column in range(40)})
    with writer(sink, batch.schema, options=pa.ipc.IpcWriteOptions(compression="zstd")) as out:
        out.write_batch(batch)
    ((_, refusal),) = decoder().decode([bytes(sink.getvalue())]).refusals
    assert "256 MiB once decompressed" in str(refusal)
