"""A batch of messages in any format, as tables of flat records."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any, NamedTuple

import msgspec
import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from mousse_connectors.formats import arrow, debezium, gnmic, influx, json_text, telegraf
from mousse_connectors.formats.columns import ArrowColumns, Columns, tabulate
from mousse_connectors.formats.record import Record, Refused, flatten
from mousse_connectors.formats.shape import Shape

FIRST_NAMING, NAMING = 1, 2
"""Editions of what is recognised unasked. To recognise more renames entities and features."""

ENVELOPES = {"telegraf": telegraf, "gnmic": gnmic, "debezium": debezium}

_PAYLOAD = "payload"  # Kafka Connect wraps any of them in {"schema": ..., "payload": ...}.

# Starts a message written by `encode_records`, which is read whatever the format is set to.
# No UTF-8, Arrow or registry message starts with its first byte.
_OWN_MAGIC = b"\xc1mousse1"


class Table(NamedTuple):
    """Records in log order, and for each the index of its message in the batch."""

    columns: Columns
    messages: NDArray[np.int64]


class Tombstone(NamedTuple):
    message: int


@dataclass(slots=True)
class Decoded:
    """`pieces` are in log order. `refusals` go by the index of the message."""

    pieces: list[Table | Tombstone] = field(default_factory=list)
    refusals: list[tuple[int, Refused]] = field(default_factory=list)
    empty: int = 0  # Sound messages that hold no record, such as deletes.


def encode_records(records: list[Record]) -> bytes:
    """A message that any `Decoder` reads back as these flat records."""
    return _OWN_MAGIC + msgspec.json.encode(records)


class Decoder:
    """A message gives the same records whichever batch it is in.

    Only the Schema Registry can make `decode` raise, and the same batch may then be tried again.
    """

    def __init__(
        self,
        *,
        format: str,
        records: str | None,
        schema_registry: Mapping[str, str],
        max_features: int,
        max_message_bytes: int,
    ) -> None:
        self._format = format
        self._records_field = records
        self._max_features = max_features
        self._max_bytes = max_message_bytes
        self._envelopes = [
            envelope
            for name, envelope in ENVELOPES.items()
            if format in (name, "auto", "avro", "protobuf")
        ]
        marks = [_PAYLOAD, *(envelope.MARK for envelope in self._envelopes)]
        plain = format in ("auto", "json") and not records
        self._shape = Shape(marks, max_features) if plain else None
        self._flat_schema = pa.schema([])
        self._registry = None
        if schema_registry:
            from mousse_connectors.formats.registry import Registry  # Slow to import.

            self._registry = Registry(schema_registry, max_features)

    def decode(self, values: Sequence[bytes | None]) -> Decoded:
        decoded = Decoded()
        if self._shape and values and all(values):
            fits = max(map(len, values)) <= self._max_bytes  # type: ignore[arg-type]
            if fits and (columns := self._shape.read(values)):
                decoded.pieces.append(Table(columns, np.arange(len(values))))
                return decoded
        for _, run in groupby(self._items(values, decoded), lambda item: _kind(item[1])):
            messages, items = zip(*run, strict=True)
            decoded.pieces += self._pieces(np.array(messages), items)
        return decoded

    def key(self, key: bytes) -> str:
        """A message's key as an entity's name: its text, or else its bytes in hexadecimal."""
        try:
            if self._registry and key[0] == 0 and len(key) > 5 and any(key[1:5]):
                fields = flatten({"": self._registry.parse(key)}, self._max_features)
                return "/".join(map(str, fields.values()))
            if key[0] != 0:  # Kafka's integer serialisers start so.
                return key.decode()
        except (UnicodeError, Refused):
            pass
        return f"0x{key.hex()}"

    def _items(self, values: Sequence[bytes | None], decoded: Decoded) -> Iterator[tuple[int, Any]]:
        """Each record, Arrow batch and tombstone (None), with the index of its message."""
        for message, value in enumerate(values):
            try:
                items = [None] if value is None else self._read(value)
            except Refused as refusal:
                decoded.refusals.append((message, refusal.with_traceback(None)))
            else:
                decoded.empty += not items
                yield from ((message, item) for item in items)

    def _pieces(self, messages: NDArray[np.int64], items: Any) -> Iterator[Table | Tombstone]:
        if items[0] is None:
            yield from map(Tombstone, messages.tolist())
        elif isinstance(items[0], pa.RecordBatch):
            (batch,) = pa.Table.from_batches(items).combine_chunks().to_batches()
            yield Table(ArrowColumns(batch), np.repeat(messages, list(map(len, items))))
        else:
            done = 0
            for columns in tabulate(items):
                yield Table(columns, messages[done : done + len(columns)])
                done += len(columns)

    def _read(self, value: bytes) -> list[Any]:
        if value.startswith(_OWN_MAGIC):
            found = _objects(json_text.parse(value[len(_OWN_MAGIC) :], len(value)))
        elif len(value) > self._max_bytes:
            limit = f"the limit is {self._max_bytes:,} (input.max_message_bytes)"
            raise Refused("too large", f"it has {len(value):,} bytes, and {limit}")
        elif self._format == "arrow" or (
            self._format == "auto" and value.startswith((arrow.STREAM_MAGIC, arrow.FILE_MAGIC))
        ):
            return [self._flat_batch(batch) for batch in arrow.parse(value) if len(batch)]
        else:
            found = self._records(value)
        return [flatten(record, self._max_features) for record in found]

    def _flat_batch(self, batch: pa.RecordBatch) -> pa.RecordBatch:
        if not batch.schema.equals(self._flat_schema):
            batch = arrow.flatten(batch, self._max_features, vectors=True)
            self._flat_schema = batch.schema
        if not batch.num_columns:
            raise Refused("no numeric field", "the Arrow batch has no columns")
        return batch

    def _records(self, value: bytes) -> list[Record]:
        if self._format == "influx":
            return influx.parse(value, self._max_features)
        if self._registry and (value[:1] == b"\0" or self._format in ("avro", "protobuf")):
            return self._unwrap(self._registry.parse(value))
        if self._format == "auto" and value[:1].isalpha() and b"=" in value:
            try:
                return influx.parse(value, self._max_features)
            except Refused as refusal:
                if refusal.code != "not line protocol":
                    raise
                raise Refused("not JSON", f"and {refusal}") from None
        if value[:2] == b"\0\0":
            raise Refused("not JSON", "it may be Avro or Protobuf: set input.schema_registry")
        return self._unwrap(json_text.parse(value, self._max_features))

    def _unwrap(self, document: Any) -> list[Record]:
        records: list[Record] = []
        for item in _objects(document):
            if "schema" in item and len(item) == 2 and isinstance(item.get(_PAYLOAD), dict):
                item = item[_PAYLOAD]
            records += self._open_envelope(item)
        if self._records_field:
            return [each for record in records for each in self._inner(record, self._records_field)]
        return records

    def _open_envelope(self, item: Record) -> list[Record]:
        for envelope in self._envelopes:
            records: list[Record] | None = envelope.unwrap(item)
            if records is not None:
                return records
        if self._format in ENVELOPES:
            raise Refused("wrong format", f"it is not laid out as {self._format} writes it")
        return [item]

    def _inner(self, record: Record, name: str) -> list[Record]:
        if not isinstance(record.get(name), list):
            raise Refused("no records", f"there is no array {name!r} (input.records)")
        inner = _objects(record.pop(name))
        if len(inner) * len(record) > 10 * self._max_features:
            raise Refused.too_wide(self._max_features)
        return [record | each for each in inner]


def _objects(document: Any) -> list[Record]:
    if isinstance(document, dict):
        return [document]
    if isinstance(document, list) and all(isinstance(item, dict) for item in document):
        return document
    raise Refused("not an object", "it is neither an object nor an array of objects")


def _kind(item: Any) -> object:
    """Consecutive items of one kind share a table."""
    return (pa.RecordBatch, item.schema) if isinstance(item, pa.RecordBatch) else (type(item),)
