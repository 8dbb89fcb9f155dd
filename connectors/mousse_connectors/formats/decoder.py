"""A batch of messages in any format, as tables of flat records."""

import gc
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from itertools import chain, groupby, pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from mousse_connectors.batches import Messages
from mousse_connectors.formats import (
    arrow,
    connect,
    gnmic,
    influx,
    influx_bulk,
    json_text,
    otlp,
    own,
    prometheus,
    telegraf_bulk,
    wire,
)
from mousse_connectors.formats.columns import ArrowColumns, Columns, tabulate
from mousse_connectors.formats.debezium_bulk import DebeziumReader
from mousse_connectors.formats.envelopes import FIRST_NAMING, NAMING, Item, Unwrapper, objects
from mousse_connectors.formats.json_bulk import TypedJsonReader
from mousse_connectors.formats.points import PointColumns
from mousse_connectors.formats.record import SPARE_FIELDS, Point, Refused, flatten

if TYPE_CHECKING:
    from mousse_connectors.formats.registry import Registry

_FRAMED = (b"\0", b"\1")  # How a message starts that names its schema.
_BARE_NUMBER = re.compile(rb"\s*+[+-]?(?:\d++\.?\d*+|\.\d++)(?:[eE][+-]?\d++)?\s*+")  # Also `+.5`.

_OTLP_BYTES = 2**21  # Read at a time: so few that their arrays stay in the CPU's cache.
_SHORTEST_RUN = 32  # Between tombstones, on average, for bulk reading to pay.

_Numbered = Iterable[tuple[int, bytes | None]]
BulkReader = Callable[[Sequence[Any]], tuple[Columns, NDArray[np.int64]] | None]
"""Reads messages into one table and each message's number of records, or gives None."""


class DecodedTable(NamedTuple):
    """Records in log order, and for each the index of its message in the batch."""

    columns: Columns
    messages: NDArray[np.int64]


class Tombstone(NamedTuple):
    message: int


@dataclass(slots=True)
class Decoded:
    """`pieces` are in log order. `refusals` go by the index of the message."""

    pieces: list[DecodedTable | Tombstone] = field(default_factory=list)
    refusals: list[tuple[int, Refused]] = field(default_factory=list)
    empty: int = 0  # Sound messages that hold no record, such as deletes.

    def add(self, first: int, columns: Columns, counts: NDArray[np.int64]) -> None:
        """A table of the messages from `first` on, which have so many records each."""
        self.pieces.append(DecodedTable(columns, first + np.repeat(np.arange(len(counts)), counts)))
        self.empty += int(np.count_nonzero(counts == 0))


class Decoder:
    """Decodes messages. A message gives the same records whichever batch it is in.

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
        named: Collection[str] = (),
        naming: int = NAMING,
    ) -> None:
        """`named` are the fields that the settings mention."""
        self._format, self._naming = format, naming
        self._max_features = max_features
        self._max_bytes = max_message_bytes
        self._unwrapper = Unwrapper(format, records, named, naming, max_features)
        plain = TypedJsonReader(self._unwrapper.marks, max_features)
        changes = DebeziumReader(max_features)
        readers: dict[str, BulkReader] = {
            "json": plain.read,
            "telegraf": telegraf_bulk.TelegrafReader().read,
            "gnmic": gnmic.read_all,
            "debezium": changes.read,
            "influx": influx_bulk.read_all,
        }
        if self._unwrapper.opens("prometheus"):
            readers["prometheus"] = prometheus.read_all
        self._bulk = {
            name: read for name, read in readers.items() if format in (name, "auto") and not records
        }
        self._of_documents: list[BulkReader] = []  # For what a Schema Registry has decoded.
        self._takes_plain = not records and format in ("auto", "json", "avro", "protobuf")
        if self._takes_plain:
            self._of_documents.append(plain.read_documents)
        if not records and self._unwrapper.opens("debezium"):
            self._of_documents.append(changes.read_documents)
        self._opens_otlp = self._unwrapper.opens("otlp_json") and not records
        self._flat_schema = pa.schema([])
        self._registry = None
        if schema_registry:
            from mousse_connectors.formats.registry import Registry  # Slow to import.

            self._registry = Registry(schema_registry, max_features, naming > FIRST_NAMING)

    def decode(self, values: Sequence[bytes | None]) -> Decoded:
        decoded = Decoded()
        with _no_collection():
            if isinstance(values, own.Documents):
                if values and (bulk := self._read_documents(values.documents)):
                    decoded.add(0, *bulk)
                    return decoded
                values = list(values)
            for first, end in _runs(values):
                if bulk := self._read_all(values[first:end]):
                    decoded.add(first, *bulk)
                else:
                    self._read_each(enumerate(values[first:end], first), decoded)
        return decoded

    def _read_each(self, values: _Numbered, decoded: Decoded, may_be_otlp: bool = True) -> None:
        for _, run in groupby(
            self._items(values, decoded, may_be_otlp), lambda part: _kind(part[1][0])
        ):
            messages, parts = zip(*run, strict=True)
            items = list(chain.from_iterable(parts))
            owners = np.repeat(messages, list(map(len, parts)))
            if isinstance(items[0], otlp.OtlpMessage):
                self._read_otlp(owners, items, decoded)
            else:
                decoded.pieces += self._pieces(owners, items)

    def _read_otlp(self, messages: NDArray[np.int64], items: list[Any], decoded: Decoded) -> None:
        """A request that is at fault is found by halving."""
        try:
            columns, owners = otlp.table(items)
        except Refused as refusal:
            message, value = int(messages[0]), items[0].parsed
            if len(items) > 1:
                for half in (slice(len(items) // 2), slice(len(items) // 2, None)):
                    self._read_otlp(messages[half], items[half], decoded)
            elif self._format == "auto" and type(value) is bytes and refusal.code == "not OTLP":
                self._read_each([(message, value)], decoded, may_be_otlp=False)
            else:
                decoded.refusals.append((message, refusal.with_traceback(None)))
            return
        decoded.empty += int(np.count_nonzero(np.bincount(owners, minlength=len(items)) == 0))
        if columns:
            decoded.pieces.append(DecodedTable(columns, messages[owners]))

    def framed(self, batch: Messages) -> Messages:
        """The batch with each schema id that came in a header put in front of its key or value."""
        if not (self._registry and batch.headers and any(batch.headers)):
            return batch
        keys, values = list(batch.keys), list(batch.values)
        for place, headers in enumerate(batch.headers):
            named, key, value = dict(headers or ()), keys[place], values[place]
            if key is not None and (schema := named.get("__key_schema_id")):
                keys[place] = own.RECORDS + schema + key
            if value is not None and (schema := named.get("__value_schema_id")):
                values[place] = schema + value
        return replace(batch, keys=keys, values=values, headers=None)

    def key(self, key: bytes) -> str:
        """A message's key as an entity's name: its text, or else its bytes in hexadecimal."""
        framed = key.startswith(own.RECORDS) or (key[0] == 0 and len(key) > 5 and any(key[1:5]))
        with suppress(UnicodeError, Refused):
            if self._registry and framed:
                return self._joined(
                    self._registry.parse(key.removeprefix(own.RECORDS), is_key=True)
                )
            if key.startswith(b"{") and self._naming > FIRST_NAMING:
                with suppress(Refused):
                    document = json_text.parse(key, self._max_features)
                    if connect.is_wrapped(document):
                        return self._joined(connect.payload(document))
            if key[0] != 0:  # Kafka's integer serialisers start so.
                return key.decode()
        return f"0x{key.hex()}"

    def _joined(self, document: Any) -> str:
        return "/".join(map(str, flatten({"": document}, self._max_features).values()))

    def _read_all(self, values: Sequence[Any]) -> tuple[Columns, NDArray[np.int64]] | None:
        if not (values and all(values)):
            return None
        longest = max(map(len, values))
        if longest > self._max_bytes or _is_otlp(values[0]):
            return None
        if self._registry and values[0][:1] in _FRAMED:
            return self._read_registered(self._registry, values)
        is_json = values[0].lstrip().startswith((b"{", b"["))
        for name, read in self._bulk.items():
            # A message too short to hold a field too many needs no counting.
            fits = name == "json" or longest <= 4 * (self._max_features + SPARE_FIELDS)
            if fits and is_json != (name == "influx") and (found := read(values)):
                return found
        return None

    def _read_registered(
        self, registry: "Registry", values: Sequence[bytes]
    ) -> tuple[Columns, NDArray[np.int64]] | None:
        if self._takes_plain and (columns := registry.table(values)):
            return columns, np.ones(len(values), np.int64)
        documents = self._of_documents and registry.parse_all(values)
        return self._read_documents(documents) if documents else None

    def _read_documents(self, documents: list[Any]) -> tuple[Columns, NDArray[np.int64]] | None:
        return next(filter(None, (read(documents) for read in self._of_documents)), None)

    def _items(
        self, values: _Numbered, decoded: Decoded, may_be_otlp: bool
    ) -> Iterator[tuple[int, Any]]:
        """Runs of records, Arrow batches or a tombstone (None), with their message's index."""
        for message, value in values:
            try:
                items = [None] if value is None else self._read(value, may_be_otlp)
            except Refused as refusal:
                decoded.refusals.append((message, refusal.with_traceback(None)))
            else:
                decoded.empty += not items
                one_kind = len(set(map(type, items))) == 1
                yield from [(message, items)] if one_kind else ((message, [it]) for it in items)

    def _pieces(
        self, messages: NDArray[np.int64], items: Any
    ) -> Iterator[DecodedTable | Tombstone]:
        if items[0] is None:
            yield from map(Tombstone, messages.tolist())
        elif isinstance(items[0], pa.RecordBatch):
            (batch,) = pa.Table.from_batches(items).combine_chunks().to_batches()
            yield DecodedTable(ArrowColumns(batch), np.repeat(messages, list(map(len, items))))
        elif isinstance(items[0], Point):
            yield DecodedTable(PointColumns.of(items), messages)
        else:
            done = 0
            are_vectors = isinstance(items[0], np.ndarray)
            for columns in own.VectorColumns.of(items) if are_vectors else tabulate(items):
                yield DecodedTable(columns, messages[done : done + len(columns)])
                done += len(columns)

    def _read(self, value: bytes, may_be_otlp: bool) -> list[Any]:
        found: Sequence[Item]
        if value.startswith(own.MAGIC):
            if value.startswith(own.VECTOR):
                return [own.vector_in(value)]
            if value.startswith(own.REFUSAL):
                raise own.refusal_in(value)
            found = objects(json_text.parse(value[len(own.RECORDS) :], len(value)))
        elif len(value) > self._max_bytes:
            limit = f"the limit is {self._max_bytes:,} (input.max_message_bytes)"
            raise Refused("too large", f"it has {len(value):,} bytes, and {limit}")
        elif self._format == "arrow" or (self._format == "auto" and value.startswith(arrow.MAGIC)):
            return [self._flat_batch(batch) for batch in arrow.parse(value) if len(batch)]
        elif self._format == "otlp_proto" or (
            self._format == "auto" and may_be_otlp and value and wire.is_one_list(value)
        ):
            return [otlp.of_protobuf(value)]
        else:
            found = self._records(value)
        return list(map(self._flat, found))

    def _flat(self, item: Item) -> Item:
        if isinstance(item, dict):
            return flatten(item, self._max_features)
        return item.flat(self._max_features) if isinstance(item, Point) else item

    def _flat_batch(self, batch: pa.RecordBatch) -> pa.RecordBatch:
        if not batch.schema.equals(self._flat_schema):
            batch = arrow.flatten(batch, self._max_features, vectors=True)
            self._flat_schema = batch.schema
        if not batch.num_columns:
            raise Refused("no numeric field", "the Arrow batch has no columns")
        return batch

    def _records(self, value: bytes) -> Sequence[Item]:
        if self._format == "influx":
            return influx.parse(value, self._max_features)
        if self._registry and (value[:1] in _FRAMED or self._format in ("avro", "protobuf")):
            return self._unwrapper.open(self._registry.parse(value))
        if value[:2] == b"\0\0":
            raise Refused("not JSON", "it may be Avro or Protobuf: set input.schema_registry")
        if self._opens_otlp and otlp.JSON_START.match(value):
            with suppress(Refused):  # It may yet be JSON that is not strict.
                return [otlp.parse_json(value)]
        try:
            document = json_text.parse(value, self._max_features)
        except Refused as refusal:
            if self._format == "auto" and b"=" in value:
                return self._as_lines(value, refusal)
            if not _BARE_NUMBER.fullmatch(value):
                raise
            document = float(value)
        return self._unwrapper.open(document)

    def _as_lines(self, value: bytes, as_json: Refused) -> list[Point]:
        """Try a message that is not JSON as line protocol.

        A measurement's name may start with anything, so only parsing the whole message can tell.
        """
        try:
            return influx.parse(value, self._max_features)
        except Refused as refusal:
            if value.lstrip().startswith((b"{", b"[")):
                raise as_json from None
            if refusal.code != "not line protocol":
                raise
            raise Refused("not JSON", f"and {refusal}") from None


def _is_otlp(value: bytes) -> bool:
    """A guess, which decides only how fast a batch is read."""
    return value.startswith(otlp.FIRST_BYTE) or otlp.JSON_START.match(value) is not None


def _runs(values: Sequence[bytes | None]) -> Iterable[tuple[int, int]]:
    """Where to cut a batch. A few tombstones must not keep the rest from a bulk reader."""
    if values and values[0] and _is_otlp(values[0]):
        parts = np.cumsum([len(value or b"") for value in values]) // _OTLP_BYTES
        return pairwise([0, *(np.flatnonzero(np.diff(parts)) + 1).tolist(), len(values)])
    if all(values) or values.count(None) * _SHORTEST_RUN > len(values):
        return [(0, len(values))]
    edges = {at + step for at, value in enumerate(values) if value is None for step in (0, 1)}
    return pairwise(sorted({0, len(values), *edges}))


@contextmanager
def _no_collection() -> Iterator[None]:
    """Pause the garbage collector, which would take half the time. Records have no cycles."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def _kind(item: Any) -> object:
    """Consecutive items of one kind share a table."""
    if isinstance(item, otlp.OtlpMessage):
        return item.encoding
    return (pa.RecordBatch, item.schema) if isinstance(item, pa.RecordBatch) else (type(item),)
