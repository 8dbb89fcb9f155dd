"""Schemas, keys and registries at their extremes."""

import base64
import io
import json
import struct
import uuid
from types import SimpleNamespace

import fastavro
import numpy as np
import pytest
from confluent_kafka.schema_registry import Schema, SchemaReference
from confluent_kafka.schema_registry.error import SchemaRegistryError
from google.protobuf import duration_pb2, struct_pb2, timestamp_pb2
from google.protobuf.descriptor_pb2 import FileDescriptorProto

from mousse_connectors.batches import Messages
from mousse_connectors.errors import InputError
from mousse_connectors.formats import registry as module
from tests.connectors.formats.decoding import decoder, read


def record(name="R", **fields):
    return {
        "type": "record",
        "name": name,
        "fields": [{"name": n, "type": t} for n, t in fields.items()],
    }


class Client(dict):
    """Schemas by id, GUID or subject. In place of one there may be an HTTP status and a code."""

    now = 0.0

    def get_schema(self, name, **_):
        found = self.get(name, (404, 40403))
        if isinstance(found, tuple):
            raise SchemaRegistryError(*found, "no")
        return found if isinstance(found, Schema) else Schema(json.dumps(found), "AVRO")

    get_schema_by_guid = get_schema

    def get_version(self, subject, *_):
        return SimpleNamespace(schema=self.get_schema(subject))

    def clear_caches(self):
        pass


@pytest.fixture
def client(monkeypatch):
    client = Client({1: record(x="int")})
    monkeypatch.setattr(module, "SchemaRegistryClient", lambda _: client)
    monkeypatch.setattr(module, "monotonic", lambda: client.now)
    monkeypatch.setattr(module, "sleep", lambda _: client.update(client.pop("soon", {})))
    return client


@pytest.fixture
def reader(client):
    return decoder(url="unused")


def framed(number, payload=b"\x0e"):
    return struct.pack(">bI", 0, number) + payload


def test_a_miss_is_asked_for_again(client, reader):
    assert read(reader, framed(2)) == ["unknown schema"]
    client[2], client.now = client[1], 11
    assert read(reader, framed(2)) == [[{"x": 7}]]


def test_a_replica_that_is_a_moment_behind_costs_nothing(client, reader):
    client["soon"] = {2: client[1]}
    assert read(reader, framed(2)) == [[{"x": 7}]]


def test_no_one_message_stops_the_reader(client, reader):
    client |= {
        2: (404, 404),
        3: (422, 42201),
        "loop": Schema("{}", "AVRO", [SchemaReference("L", "loop", 1)]),
    }
    client |= {4: Schema('"Gone"', "AVRO", [SchemaReference("Gone", "gone", 1)]), 5: client["loop"]}
    values = [framed(number) for number in (2**31 + 5, 1, 2, 3, 4, 5)]
    assert read(reader, *values) == ["unknown schema", [{"x": 7}], *["unknown schema"] * 4]


def test_one_forbidden_schema_is_a_reject_but_revoked_access_is_an_error(client, reader):
    client[2] = client[3] = (403, 40301)
    assert read(reader, framed(1), framed(2)) == [[{"x": 7}], "unknown schema"]
    client[1] = client[2]
    with pytest.raises(InputError, match="HTTP 403"):
        reader.decode([framed(3)])


def test_a_wrong_url_is_still_an_error(client, reader):
    client[1] = (404, 404)
    with pytest.raises(InputError, match="check the url"):
        reader.decode([framed(1)])


def test_binary_keys_that_look_framed_stay_apart(reader):
    keys = [struct.pack(">q", 20_000_000 + at) for at in range(50)] + [b"\0\x9f" + b"u" * 14]
    assert [reader.key(key) for key in keys] == [f"0x{key.hex()}" for key in keys]
    assert reader.key(framed(1)) == "7"


def test_schemas_named_in_headers(client, reader):
    guid = uuid.UUID(int=5)
    client[str(guid)] = client[1]
    headers = [[(f"__{part}_schema_id", b"\1" + guid.bytes) for part in ("key", "value")], None]
    places = np.arange(2)
    batch = Messages("t", 0, places, places, [b"\x02", b"k"], [b"\x0e", framed(1)], headers=headers)
    batch = reader.framed(batch)
    assert (list(map(reader.key, batch.keys)), read(reader, *batch.values)) == (
        ["1", "k"],
        [[{"x": 7}]] * 2,
    )


def test_a_union_of_references(client, reader):
    client |= {"a": record("A", x="int"), "b": record("B", y="int")}
    client[2] = Schema('["A", "B"]', "AVRO", [SchemaReference(n.upper(), n, 1) for n in "ab"])
    assert read(reader, framed(2, b"\0\x0e"), framed(2, b"\2\x0e")) == [[{"x": 7}], [{"y": 7}]]


@pytest.mark.parametrize(
    ("kind", "logical", "written", "expected"),
    [
        ("long", "timestamp-millis", 9223372036825200000, None),
        ("long", "local-timestamp-micros", -(2**63), None),
        ("long", "timestamp-millis", 253402300799000, "9999-12-31T23:59:59+00:00"),
        ("int", "date", 2**31 - 1, None),
        ("int", "date", 1, "1970-01-02"),
        ("int", "time-millis", 86_400_000, "24:00:00"),
        ("string", "uuid", "none", "none"),
    ],
)
def test_logical_types_at_their_extremes(client, reader, kind, logical, written, expected):
    client[2], payload = record(x={"type": kind, "logicalType": logical}), io.BytesIO()
    fastavro.schemaless_writer(payload, record(x=kind), {"x": written})
    assert read(reader, framed(2, payload.getvalue())) == [[{"x": expected}]]


def a_struct():
    message = struct_pb2.Struct()
    message.update({"site": "north", "deep": {"sizes": [2, None]}})
    return message


@pytest.mark.parametrize(
    ("inner", "expected"),
    [
        (a_struct(), {"x.site": "north", "x.deep.sizes.0": 2, "x.deep.sizes.1": None}),
        (struct_pb2.Value(number_value=3), {"x": 3}),
        (duration_pb2.Duration(seconds=1, nanos=500_000_000), {"x": 1.5}),
        (timestamp_pb2.Timestamp(seconds=2**60), {"x": None}),
    ],
)
def test_protobufs_well_known_types(client, reader, inner, expected):
    kind, payload = inner.DESCRIPTOR, inner.SerializeToString()
    file = FileDescriptorProto(name="m.proto", syntax="proto3", dependency=[kind.file.name])
    file.message_type.add(name="M").field.add(name="x", number=1, type_name=f".{kind.full_name}")
    client[2] = Schema(base64.b64encode(file.SerializeToString()).decode(), "PROTOBUF")
    assert read(reader, framed(2, bytes([0, 10, len(payload)]) + payload)) == [[expected]]
