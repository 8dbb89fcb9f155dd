"""Payments in Avro and in Protobuf, with a Schema Registry on loopback that has their schemas."""

import base64
import io
import json
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from http.server import ThreadingHTTPServer
from typing import Any, NamedTuple

import fastavro
from google.protobuf import descriptor_pool, message_factory
from google.protobuf.descriptor_pb2 import FileDescriptorProto

from tests.connectors.formats.test_registry import Handler

_FIELDS = {"merchant": "string", "time": "double", "amount": "double", "result": "string"}
_AVRO = {
    "type": "record",
    "name": "Payment",
    "fields": [{"name": name, "type": kind} for name, kind in _FIELDS.items()],
}


class Encoded(NamedTuple):
    messages: list[bytes]
    decode: Callable[[bytes], object]  # By the format's own library.


def avro(payments: Sequence[dict[str, Any]]) -> Encoded:
    schema = fastavro.parse_schema(_AVRO)

    def encode(payment: dict[str, Any]) -> bytes:
        fastavro.schemaless_writer(sink := io.BytesIO(), schema, payment)
        return b"\0\0\0\0\1" + sink.getvalue()

    def decode(message: bytes) -> object:
        return fastavro.schemaless_reader(io.BytesIO(message[5:]), schema, None)

    return Encoded(list(map(encode, payments)), decode)


def protobuf(payments: Sequence[dict[str, Any]]) -> Encoded:
    file = descriptor_pool.DescriptorPool().AddSerializedFile(_proto_file())
    kind = message_factory.GetMessageClass(file.message_types_by_name["Payment"])
    messages = [b"\0\0\0\0\2\0" + kind(**each).SerializeToString() for each in payments]
    return Encoded(messages, lambda message: kind.FromString(message[6:]))


@contextmanager
def registry() -> Iterator[str]:
    """Gives its URL."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        schemas = [
            {"schema": json.dumps(_AVRO)},
            {"schema": base64.b64encode(_proto_file()).decode(), "schemaType": "PROTOBUF"},
        ]
        vars(server).update(schemas=schemas, failing=None)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def _proto_file() -> bytes:
    file = FileDescriptorProto(name="payment.proto", syntax="proto3")
    message = file.message_type.add(name="Payment")
    for number, (name, kind) in enumerate(_FIELDS.items(), 1):
        message.field.add(name=name, number=number, type=f"TYPE_{kind.upper()}")
    return bytes(file.SerializeToString())
