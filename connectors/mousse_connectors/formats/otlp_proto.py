"""OTLP's Protobuf classes, changed so that attributes stay bytes, by which a series is looked up.

They are slow to import, so are made at first use.
"""

from functools import cache
from typing import Any

from mousse_connectors.formats.record import Refused


def request(message: bytes) -> Any:
    return _parsed("metrics.v1.MetricsData", message)


def attribute(pair: bytes) -> Any:
    return _parsed("common.v1.KeyValue", pair)


def _parsed(name: str, data: bytes) -> Any:
    kind, damaged = _class(name)
    try:
        return kind.FromString(data)
    except damaged as error:
        raise Refused("not OTLP", error) from None


@cache
def _class(name: str) -> tuple[Any, type[Exception]]:
    from google.protobuf import descriptor_pb2, descriptor_pool, message, message_factory
    from opentelemetry.proto.metrics.v1.metrics_pb2 import DESCRIPTOR

    pool = descriptor_pool.DescriptorPool()
    for each in (*DESCRIPTOR.dependencies, DESCRIPTOR):
        file = descriptor_pb2.FileDescriptorProto.FromString(each.serialized_pb)
        for field in (field for kind in file.message_type for field in kind.field):
            if field.name == "attributes":
                field.type = field.TYPE_BYTES
                field.ClearField("type_name")
        pool.AddSerializedFile(file.SerializeToString())
    kind = pool.FindMessageTypeByName(f"opentelemetry.proto.{name}")
    return message_factory.GetMessageClass(kind), message.DecodeError
