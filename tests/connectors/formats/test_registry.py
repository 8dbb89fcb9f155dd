"""Avro and Protobuf, written by Confluent's serialisers, against a small registry on loopback."""

import json
import threading
from datetime import UTC, datetime
from decimal import Decimal
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urlsplit

import pytest
from confluent_kafka.schema_registry import Schema, SchemaReference, SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from google.protobuf import descriptor_pool, message_factory, text_format, timestamp_pb2
from google.protobuf.descriptor_pb2 import FileDescriptorProto
from hypothesis import given
from hypothesis import strategies as st

from mousse_connectors.errors import InputError, TransportError
from tests.connectors.formats.decoding import decoder, read

VALUE = SerializationContext("readings", MessageField.VALUE)


class Handler(BaseHTTPRequestHandler):
    """The routes that the clients use. A schema's id is its place in the list, from 1."""

    def do_POST(self):
        schema = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        schema["subject"] = unquote(urlsplit(self.path).path.split("/")[2])
        if schema not in self.server.schemas:
            self.server.schemas.append(schema)
        self.answer(200, schema | {"id": self.server.schemas.index(schema) + 1, "version": 1})

    def do_GET(self):
        if self.server.failing:
            return self.answer(self.server.failing, {"error_code": 1, "message": "no"})
        _, route, name, last, *_ = [*map(unquote, urlsplit(self.path).path.split("/")), ""]
        for number, schema in enumerate(self.server.schemas, 1):
            if last == str(number) if route == "schemas" else name == schema["subject"]:
                if schema.get("schemaType") == "PROTOBUF" and "serialized" not in self.path:
                    schema = schema | {"schema": 'syntax = "proto3";'}
                return self.answer(200, schema | {"id": number, "version": 1})
        return self.answer(404, {"error_code": 40403, "message": "Schema not found"})

    def answer(self, status, body):
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())

    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def registry():
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.schemas, server.failing = [], None
        server.url = f"http://127.0.0.1:{server.server_port}"
        server.client = SchemaRegistryClient({"url": server.url})
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


def record_schema(name, **fields):
    fields = [{"name": field, "type": kind} for field, kind in fields.items()]
    return json.dumps({"type": "record", "name": name, "fields": fields})


@pytest.fixture(scope="module")
def avro(registry):
    registry.client.register_schema("load", Schema(record_schema("Load", one="double"), "AVRO"))
    text = record_schema(
        "Reading",
        time={"type": "long", "logicalType": "timestamp-millis"},
        price={"type": "bytes", "logicalType": "decimal", "precision": 6, "scale": 2},
        gap=["null", "int"],
        load="Load",
    )
    schema = Schema(text, "AVRO", [SchemaReference("Load", "load", 1)])
    time = datetime(2024, 1, 1, tzinfo=UTC)
    record = {"time": time, "price": Decimal("1.25"), "gap": None, "load": {"one": 0.5}}
    return AvroSerializer(registry.client, schema)(record, VALUE)


LOAD_PROTO = """name: "load.proto" syntax: "proto3"
message_type { name: "Load" field { name: "one" number: 1 type: TYPE_FLOAT } }"""
READING_PROTO = """name: "reading.proto" syntax: "proto3"
dependency: ["load.proto", "google/protobuf/timestamp.proto"]
enum_type { name: "State" value { name: "UP" number: 0 } }
message_type { name: "Unused" }
message_type { name: "Outer" nested_type { name: "Reading"
  field { name: "time" number: 1 type_name: ".google.protobuf.Timestamp" }
  field { name: "errors" number: 2 type: TYPE_UINT64 }
  field { name: "load" number: 3 type_name: ".Load" }
  field { name: "queues" number: 4 type: TYPE_INT32 label: LABEL_REPEATED }
  field { name: "state" number: 5 type_name: ".State" } } }"""


@pytest.fixture(scope="module")
def protobuf(registry):
    pool = descriptor_pool.DescriptorPool()
    pool.AddSerializedFile(timestamp_pb2.DESCRIPTOR.serialized_pb)
    for text in (LOAD_PROTO, READING_PROTO):
        pool.Add(text_format.Parse(text, FileDescriptorProto()))
    reading = message_factory.GetMessageClass(pool.FindMessageTypeByName("Outer.Reading"))
    message = reading(time={"seconds": 1704067200}, load={"one": 0.5}, queues=[3, 4])
    return ProtobufSerializer(reading, registry.client)(message, VALUE)


@pytest.mark.parametrize("format", ["auto", "avro"])
def test_avro_with_a_reference_and_logical_types(registry, avro, format):
    assert read(decoder(format, url=registry.url), avro) == [
        [{"time": "2024-01-01T00:00:00+00:00", "price": 1.25, "gap": None, "load.one": 0.5}]
    ]


def test_protobuf_with_imports_and_a_nested_type_keeps_its_zeros(registry, protobuf):
    fields = {"errors": 0, "load.one": 0.5, "queues.0": 3, "queues.1": 4, "state": "UP"}
    assert read(decoder("protobuf", url=registry.url), protobuf) == [
        [{"time": "2024-01-01T00:00:00Z", **fields}]
    ]


def test_a_key_is_decoded_too(registry):
    serializer = AvroSerializer(registry.client, record_schema("Key", site="string", id="int"))
    key = serializer({"site": "ams", "id": 7}, SerializationContext("readings", MessageField.KEY))
    assert decoder(url=registry.url).key(key) == "ams/7"


def test_bad_messages_are_rejects(registry, avro, protobuf):
    values = [b"{}", b"\0\0\0\x10\0x", avro[:8], protobuf[:-1]]
    assert read(decoder("avro", url=registry.url), *values) == [
        "no schema id",
        "unknown schema",
        "not Avro",
        "not Protobuf",
    ]


@pytest.mark.parametrize(("status", "error"), [(503, TransportError), (401, InputError)])
def test_a_failing_registry_is_an_error_to_retry_and_never_a_reject(registry, avro, status, error):
    reader = decoder(url=registry.url, **{"max.retries": "0"})
    registry.failing = status
    try:
        with pytest.raises(error, match=str(status)):
            reader.decode([avro])
    finally:
        registry.failing = None
    assert read(reader, avro)[0][0]["price"] == 1.25


def test_an_unreachable_registry_is_an_outage(avro):
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as closed:
        url = f"http://127.0.0.1:{closed.server_port}"
    with pytest.raises(TransportError, match="cannot be reached"):
        decoder(url=url, **{"max.retries": "0"}).decode([avro])


@pytest.fixture(scope="module")
def reader(registry):
    return decoder(url=registry.url)


@given(payload=st.binary())
def test_any_payload_gives_a_record_or_a_reject(reader, avro, protobuf, payload):
    for header in (avro[:5], protobuf[:5], protobuf[:8]):
        (found,) = read(reader, header + payload)
        assert found in ("not Avro", "not Protobuf") or isinstance(found[0], dict)


FLAT_PROTO = """name: "flat.proto" syntax: "proto3" dependency: "google/protobuf/timestamp.proto"
enum_type { name: "Result" value { name: "OK" number: 0 } }
message_type { name: "Flat" oneof_decl { name: "either" }
  field { name: "time" number: 1 type_name: ".google.protobuf.Timestamp" }
  field { name: "amount" number: 2 type: TYPE_FLOAT }
  field { name: "result" number: 3 type_name: ".Result" }
  field { name: "tip" number: 4 type: TYPE_INT32 oneof_index: 0 } }"""


def flat_protobuf(registry):
    pool = descriptor_pool.DescriptorPool()
    pool.AddSerializedFile(timestamp_pb2.DESCRIPTOR.serialized_pb)
    pool.Add(text_format.Parse(FLAT_PROTO, FileDescriptorProto()))
    flat = message_factory.GetMessageClass(pool.FindMessageTypeByName("Flat"))
    given = flat(), flat(time={"seconds": 1704067200}, amount=0.1, result=7, tip=0)
    return [ProtobufSerializer(flat, registry.client)(each, VALUE) for each in given]


def debezium_avro(registry):
    row = json.loads(record_schema("Row", id="int", amount=["null", "double"]))
    source = json.loads(record_schema("Source", connector="string", ts_ms="long"))
    text = record_schema("Envelope", after=["null", row], source=source, op="string")
    source = {"connector": "mysql", "ts_ms": 1704067200000}
    changes = {"r": {"id": 1, "amount": None}, "d": None, "c": {"id": 2, "amount": 0.5}}
    write = AvroSerializer(registry.client, text)
    return [write({"after": it, "source": source, "op": op}, VALUE) for op, it in changes.items()]


def test_what_is_read_in_bulk_reads_the_same_one_by_one(registry, avro, monkeypatch):
    for values in ([avro] * 2, flat_protobuf(registry), debezium_avro(registry)):
        in_bulk = decoder(url=registry.url)
        monkeypatch.setattr(in_bulk, "_read", None)
        assert read(in_bulk, *values) == read(decoder(url=registry.url), b"\xff", *values)[1:]
