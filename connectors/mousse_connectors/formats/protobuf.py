"""Protobuf, by the writer's schema. No generated class is needed."""

import base64
from collections.abc import Callable, Mapping
from contextlib import suppress
from importlib import import_module
from typing import Any

from google.protobuf import descriptor_pool, message_factory
from google.protobuf.descriptor_pb2 import FileDescriptorProto
from google.protobuf.message import DecodeError

from mousse_connectors.formats import connect
from mousse_connectors.formats.record import Refused

# The registry leaves imports of these out of a schema's references. By the prefix of a file's
# name, the prefix of the Python module that registers it.
_BUILT_IN = {"google/": "", "confluent/": "confluent_kafka.schema_registry."}


class ProtobufReader:
    """Decodes payloads of one schema.

    With `amounts`, a duration, a decimal or a sum of money becomes one number, and not its parts.
    """

    def __init__(self, schema: str, references: Mapping[str, str], amounts: bool) -> None:
        self._known = _WELL_KNOWN | _AMOUNTS if amounts else _WELL_KNOWN
        self._files = {**references, "": schema}
        self._pool = descriptor_pool.DescriptorPool()
        self._root: Any = None

    def __call__(self, payload: bytes, exactly: bool) -> Any:
        try:
            if self._root is None:
                self._root = [self._add(*file) for file in self._files.items()][-1]
            path, start = _message_path(payload)
            kind = list(self._root.message_types_by_name.values())[path[0]]
            for index in path[1:]:
                kind = kind.nested_types[index]
            message = message_factory.GetMessageClass(kind).FromString(payload[start:])
            message.DiscardUnknownFields()
            if exactly and message.ByteSize() < len(payload) - start:
                raise ValueError("bytes are left over")
            return _plain(message, self._known)
        except (DecodeError, LookupError, TypeError, ValueError) as error:
            raise Refused("not Protobuf", repr(error)) from None

    def _add(self, name: str, serialized: str) -> Any:
        file = FileDescriptorProto.FromString(base64.b64decode(serialized))
        file.name = name or "message schema"
        for imported in file.dependency:
            if imported not in self._files:
                self._add_built_in(imported)
        return self._pool.AddSerializedFile(file.SerializeToString())

    def _add_built_in(self, name: str) -> None:
        for prefix, package in _BUILT_IN.items():
            if name.startswith(prefix):
                with suppress(ImportError):
                    import_module(package + name.removesuffix(".proto").replace("/", ".") + "_pb2")
        file = descriptor_pool.Default().FindFileByName(name)
        for imported in file.dependencies:
            self._add_built_in(imported.name)
        self._pool.AddSerializedFile(file.serialized_pb)


def _message_path(payload: bytes) -> tuple[list[int], int]:
    """Which of the file's messages follows, and from where: a count, then that many indexes."""
    numbers: list[int] = []
    position = number = shift = 0
    while not numbers or len(numbers) <= numbers[0]:
        if position > 100:
            raise ValueError("the message indexes do not end")
        byte = payload[position]
        position, number, shift = position + 1, number | (byte & 0x7F) << shift, shift + 7
        if byte < 0x80:
            numbers.append(number >> 1)  # Zigzag, and never negative.
            number = shift = 0
    return numbers[1:] or [0], position


def _plain(message: Any, known: Mapping[str, Callable[[Any], Any]]) -> Any:
    """Like `MessageToDict`, but a zero is a value, a float is exact and an enum is its name."""
    kind = message.DESCRIPTOR
    if kind.full_name in known:
        return known[kind.full_name](message)
    if kind.file.name == "google/protobuf/wrappers.proto":
        return message.value
    record: dict[str, Any] = {}
    for field in kind.fields:
        value = getattr(message, field.name)
        if field.has_presence and not message.HasField(field.name):
            record[field.name] = None
        elif isinstance(value, Mapping) and not field.has_presence:  # A Struct is one too.
            entry = field.message_type.fields_by_name["value"]
            record[field.name] = {key: _item(entry, item, known) for key, item in value.items()}
        elif field.has_presence or isinstance(value, int | float | str | bytes):
            record[field.name] = _item(field, value, known)
        else:
            record[field.name] = [_item(field, item, known) for item in value]
    return record


def _item(field: Any, value: Any, known: Mapping[str, Callable[[Any], Any]]) -> Any:
    if field.message_type:
        return _plain(value, known)
    if field.enum_type:
        named = field.enum_type.values_by_number.get(value)
        return named.name if named else f"({value})"
    return value


def _instant(message: Any) -> str | None:
    try:
        return str(message.ToJsonString())
    except (ValueError, OverflowError):
        return None  # Beyond the year 9999, it stands for "never".


def _json_value(message: Any) -> Any:
    kind = message.WhichOneof("kind")
    if kind in ("struct_value", "list_value"):
        return _plain(getattr(message, kind), _WELL_KNOWN)
    return None if kind in (None, "null_value") else getattr(message, kind)


_WELL_KNOWN: dict[str, Callable[[Any], Any]] = {
    "google.protobuf.Timestamp": _instant,
    "google.protobuf.Struct": lambda it: {
        key: _json_value(item) for key, item in it.fields.items()
    },
    "google.protobuf.ListValue": lambda it: list(map(_json_value, it.values)),
    "google.protobuf.Value": _json_value,
}
_AMOUNTS: dict[str, Callable[[Any], Any]] = {
    "google.protobuf.Duration": lambda it: it.seconds + it.nanos / 1e9,
    "google.type.Money": lambda it: {
        "currency_code": it.currency_code,
        "units": it.units + it.nanos / 1e9,
    },
    "confluent.type.Decimal": lambda it: connect.decimal(it.value, it.scale),
}
