"""A file's batches as Kafka messages from which the service sees just what a backtest does."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from bytewax_mousse.backtest.input_file import flat
from bytewax_mousse.backtest.shards import entities
from bytewax_mousse.partition.read.mapping import Mapper
from bytewax_mousse.partition.read.rekey import Rekeyer
from bytewax_mousse.settings.input import InputSettings
from mousse_connectors.batches import Batch, Messages
from mousse_connectors.json_rows import json_rows
from mousse_connectors.schemas import encode
from mousse_connectors.times import TIME_NAMES

_ARROW_BYTES = 800_000  # Under the 1 MB that a broker takes by default.


class Message(NamedTuple):
    key: bytes | None
    value: bytes | None
    records: int = 1


def to_messages(
    batches: Iterable[Batch], mapping: InputSettings, time: str | None, arrow: bool
) -> Iterator[Message]:
    """Turn batches into messages that are keyed by entity.

    `time` names a table's time column. A table's rows become JSON, or Arrow if `arrow` is set.
    """
    mapper, rekeyer = Mapper(mapping), Rekeyer(mapping)
    unannounced = time and not mapping.time and time.casefold() not in TIME_NAMES
    for batch in batches:
        if isinstance(batch, Messages):
            yield from _as_they_are(batch, rekeyer)
            continue
        keys, table = entities(batch, mapper).cast(pa.binary()), flat(batch, mapping)
        if unannounced:  # In JSON a date is text like any other, so it needs a usual name.
            table = table.append_column("time", table[time])
        if arrow:
            yield from _as_arrow(keys, table.replace_schema_metadata())
        else:
            yield from map(Message, keys.to_pylist(), json_rows(_without_decimals(table)))


def _without_decimals(table: pa.RecordBatch) -> pa.RecordBatch:
    """Cast decimals to floats here, since Arrow and a JSON parser may round them differently."""
    for index, field in enumerate(table.schema):
        if pa.types.is_decimal(field.type):
            table = table.set_column(index, field.name, table[index].cast(pa.float64()))
    return table


def _as_arrow(keys: pa.Array, table: pa.RecordBatch) -> Iterator[Message]:
    """Each entity's rows, as many to a message as fit."""
    coded = keys.dictionary_encode(null_encoding="encode")
    codes = coded.indices.to_numpy()
    table, start = table.take(np.argsort(codes, kind="stable")), 0
    for key, count in zip(coded.dictionary.to_pylist(), np.bincount(codes).tolist(), strict=True):
        yield from _fitting(key, table.slice(start, count))
        start += count


def _fitting(key: bytes | None, table: pa.RecordBatch) -> Iterator[Message]:
    value = encode(table)
    if len(value) <= _ARROW_BYTES or len(table) == 1:
        yield Message(key, value, len(table))
        return
    rows = max(len(table) * _ARROW_BYTES // len(value) * 3 // 4, 1)
    for start in range(0, len(table), rows):
        yield from _fitting(key, table.slice(start, rows))


def _as_they_are(messages: Messages, rekeyer: Rekeyer) -> Iterator[Message]:
    """Pass messages on unchanged. One with several entities, or with none, gets no key."""
    keys: dict[int, set[bytes | None]] = defaultdict(set)
    for part in rekeyer.split(messages):
        keys[part.offset].add(part.key)
    for offset, value in zip(messages.offsets.tolist(), messages.values, strict=True):
        yield Message(keys[offset].pop() if len(keys[offset]) == 1 else None, value)
