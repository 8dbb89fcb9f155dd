"""Protobuf, by the writer's schema. No generated class is needed."""

import base64
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from importlib import import_module
from operator import attrgetter, itemgetter
from typing import Any

from google.protobuf import descriptor_pool, message_factory
from google.protobuf.descriptor_pb2 import FileDescriptorProto
from google.protobuf.message import DecodeError

from mousse_connectors.formats import connect
from mousse_connectors.formats.columns import ObjectColumns
from mousse_connectors.formats.record import MAX_NAME, Refused

# The registry leaves imports of these out of a schema's references. By the prefix of a file's
# name, the prefix of the Python module that registers it.
_BUILT_IN = {"google/": "", "confluent/": "confluent_kafka.schema_registry."}
_SCALAR_TYPES = ("google.protobuf.Timestamp", "google.protobuf.Duration")
_MOST_TYPES = 1000  # Bad messages can spell one type's indexes in many ways.


class ProtobufReader:
    """Decodes payloads of one schema.

    With `amounts`, a duration, a decimal or a sum of money becomes one number, and not its parts.
    """

    def __init__(self, schema: str, references: Mapping[str, str], amounts: bool) -> None:
        self._converters = _Converters(_WELL_KNOWN | _AMOUNTS if amounts else _WELL_KNOWN)
        self._types: dict[bytes, tuple[Any, Callable[[Any], Any]]] = {}  # By their indexes.
        self._files = {**references, "": schema}
        self._pool = descriptor_pool.DescriptorPool()
        self._root: Any = None

    def __call__(self, payload: bytes, exactly: bool) -> Any:
        try:
            start = _message_path(payload)[1] if payload[0] else 1
            parse, convert = self._types.get(payload[:start]) or self._find(payload[:start])
            message = parse(payload[start:])
            if exactly:
                message.DiscardUnknownFields()
                if message.ByteSize() < len(payload) - start:
                    raise ValueError("bytes are left over")
            return convert(message)
        except (DecodeError, LookupError, TypeError, ValueError) as error:
            raise Refused("not Protobuf", repr(error)) from None

    def table(self, messages: Sequence[bytes], start: int) -> ObjectColumns | None:
        """The records of messages whose payloads begin at `start`, without making a dict of each.

        It gives None unless all are sound, and of one type whose every field is one scalar.
        """
        try:
            end = start + _message_path(messages[0][start:])[1]
            if len(set(map(itemgetter(slice(end)), messages))) > 1:
                return None
            indexes = messages[0][start:end]
            parse, convert = self._types.get(indexes) or self._find(indexes)
            if not (isinstance(convert, _ByFields) and convert.is_flat):
                return None
            return convert.table(map(parse, map(itemgetter(slice(end, None)), messages)))
        except (DecodeError, LookupError, TypeError, ValueError):
            return None

    def _find(self, indexes: bytes) -> tuple[Any, Callable[[Any], Any]]:
        if self._root is None:
            self._root = [self._add(*file) for file in self._files.items()][-1]
        path, _ = _message_path(indexes)
        kind = list(self._root.message_types_by_name.values())[path[0]]
        for index in path[1:]:
            kind = kind.nested_types[index]
        if len(self._types) > _MOST_TYPES:
            self._types.clear()
        found = message_factory.GetMessageClass(kind).FromString, self._converters[kind]
        self._types[indexes] = found
        return found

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


class _Converters(dict[Any, Callable[[Any], Any]]):
    """For each type of message, a function like `MessageToDict`.

    But a zero is a value, a float is exact and an enum is its name. A type's fields are looked at
    once, and not in each message.
    """

    def __init__(self, known: Mapping[str, Callable[[Any], Any]]) -> None:
        self._known = known

    def __missing__(self, kind: Any) -> Callable[[Any], Any]:
        convert = self._known.get(kind.full_name)
        if kind.file.name == "google/protobuf/wrappers.proto":
            convert = attrgetter("value")
        found = self[kind] = convert or _ByFields(kind, self)
        return found

    def is_scalar(self, field: Any, blank: Any) -> bool:
        """Whether a field always gives one number or text, or None."""
        if not field.message_type:
            return isinstance(getattr(blank, field.name), int | float | str)
        name = field.message_type.full_name
        return bool(field.has_presence and name in _SCALAR_TYPES and name in self._known)


class _ByFields:
    """The converter of a type that is not well known."""

    def __init__(self, kind: Any, converters: _Converters) -> None:
        self._converters = converters
        self._names = tuple(field.name for field in kind.fields)
        # With fewer than two names, `attrgetter` would give no tuple.
        self._values = attrgetter(*self._names, *["DESCRIPTOR"] * 2 * (len(self._names) < 2))
        blank = message_factory.GetMessageClass(kind)()
        special = ((it, self._whole(it, blank)) for it in kind.fields)
        self._special = [
            (it.index, it.name, it.has_presence, to) for it, to in special if it.has_presence or to
        ]
        self.is_flat = len(self._names) > 1 and all(
            len(field.name) <= MAX_NAME and converters.is_scalar(field, blank)
            for field in kind.fields
        )

    def __call__(self, message: Any) -> dict[str, Any]:
        return dict(zip(self._names, self._row(message), strict=False))

    def table(self, messages: Iterator[Any]) -> ObjectColumns:
        return ObjectColumns(
            self._names, map(self._row if self._special else self._values, messages)
        )

    def _row(self, message: Any) -> tuple[Any, ...]:
        values = list(self._values(message))
        for place, name, optional, convert in self._special:
            if optional and not message.HasField(name):
                values[place] = None
            elif convert:
                values[place] = convert(values[place])
        return tuple(values)

    def _whole(self, field: Any, blank: Any) -> Callable[[Any], Any] | None:
        """How a field's value is converted, or None if it stays as it is."""
        value = getattr(blank, field.name)
        if field.has_presence or isinstance(value, int | float | str | bytes):
            return self._item(field)
        if isinstance(value, Mapping):
            to = self._item(field.message_type.fields_by_name["value"])
            return (lambda it: {key: to(item) for key, item in it.items()}) if to else dict
        each = self._item(field)
        return (lambda it: list(map(each, it))) if each else list

    def _item(self, field: Any) -> Callable[[Any], Any] | None:
        if kind := field.message_type:
            return lambda message: self._converters[kind](message)  # A type may hold itself.
        return _EnumNames(field.enum_type).__getitem__ if field.enum_type else None


class _EnumNames(dict[int, str]):
    def __init__(self, enum: Any) -> None:
        super().__init__({number: it.name for number, it in enum.values_by_number.items()})

    def __missing__(self, number: int) -> str:
        return f"({number})"


def _instant(message: Any) -> str | None:
    try:
        return str(message.ToJsonString())
    except (ValueError, OverflowError):
        return None  # Beyond the year 9999, it stands for "never".


def _json_value(message: Any) -> Any:
    kind = message.WhichOneof("kind")
    if kind in ("struct_value", "list_value"):
        inner = getattr(message, kind)
        return _WELL_KNOWN[inner.DESCRIPTOR.full_name](inner)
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
