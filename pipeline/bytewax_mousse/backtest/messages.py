"""A file's batches as Kafka messages from which the service sees just what a backtest does."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from bytewax_mousse.assemble.rekey import Rekeyer
from bytewax_mousse.backtest.opening import flat
from bytewax_mousse.backtest.shards import entities
from bytewax_mousse.settings.input import InputSettings
from mousse_connectors.batches import Messages, Rows
from mousse_connectors.files.dates import TIME_NAMES
from mousse_connectors.json_rows import json_rows
from mousse_connectors.schemas import encode

_ARROW_BYTES = 800_000  # Under the 1 MB that a broker takes by default.


class Message(NamedTuple):
    key: bytes | None
    value: bytes | None
    records: int = 1


def for_the_service(rows: Rows, mapping: InputSettings, time: str | None) -> Rows:
    """Flat, and with a `time` column that needs no setting to be found."""
    table = flat(rows, mapping).table
    for index, kind in enumerate(table.schema.types):
        if pa.types.is_decimal(kind):  # Arrow and a JSON parser may round it differently.
            table = table.set_column(index, table.schema.names[index], table[index].cast("double"))
    if time and not mapping.time and time.casefold() not in TIME_NAMES:
        table = table.append_column("time", table[time])
    return Rows(rows.topic, rows.partition, rows.offsets, table)


def as_json(rows: Rows, mapping: InputSettings) -> Iterator[Message]:
    """One object per row. A gap is written as null."""
    keys = entities(rows, mapping).cast(pa.binary()).to_pylist()
    return map(Message, keys, json_rows(rows.table))


def as_arrow(rows: Rows, mapping: InputSettings) -> Iterator[Message]:
    """Each entity's rows, as many to a message as fit."""
    coded = entities(rows, mapping).cast(pa.binary()).dictionary_encode(null_encoding="encode")
    codes = coded.indices.to_numpy()
    table, start = rows.table.take(np.argsort(codes, kind="stable")), 0
    for key, count in zip(coded.dictionary.to_pylist(), np.bincount(codes).tolist(), strict=True):
        yield from _fitting(key, table.slice(start, count))
        start += count


def _fitting(key: bytes | None, table: pa.RecordBatch) -> Iterator[Message]:
    if len(table) > 1 and pa.ipc.get_record_batch_size(table) + _schema_bytes(table) > _ARROW_BYTES:
        yield from _fitting(key, table.slice(0, len(table) // 2))
        yield from _fitting(key, table.slice(len(table) // 2))
    else:
        yield Message(key, encode(table.replace_schema_metadata()), len(table))


def _schema_bytes(table: pa.RecordBatch) -> int:
    return len(table.schema.remove_metadata().serialize())


def as_they_are(messages: Messages, rekeyer: Rekeyer) -> Iterator[Message]:
    """Keyed by their entity. One that holds several, or none, goes without a key."""
    keys: dict[int, set[bytes | None]] = defaultdict(set)
    for part in rekeyer.split(messages):
        keys[part.offset].add(part.key)
    for offset, value in zip(messages.offsets.tolist(), messages.values, strict=True):
        yield Message(keys[offset].pop() if len(keys[offset]) == 1 else None, value)
