"""Shares a table's rows among workers by entity, and puts their results back in order."""

import zlib
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Generic, TypeVar

import numpy as np
import pyarrow as pa

from bytewax_mousse.backtest.input_file import flat
from bytewax_mousse.partition.read.mapping import Mapper
from bytewax_mousse.partition.read.plan import FieldPlan
from bytewax_mousse.settings.input import InputSettings
from mousse_connectors.batches import Batch, Rows
from mousse_connectors.formats.decoder import DecodedTable

T = TypeVar("T")

# Round robin is even for a few entities. A hash is even for many, and needs no memory.
_ROUND_ROBIN_ENTITIES = 4096


def why_not_shardable(first: Batch, views: list[InputSettings]) -> str | None:
    """Why this file cannot be shared out with the same results, if it cannot."""
    if not isinstance(first, Rows):
        return "a message's entity is not known until it is decoded"
    mapping, *others = views
    if others:
        return "each view has its own entities"
    roles = FieldPlan(mapping, flat(first, mapping).schema.names, None)
    if not (roles.entity or roles.fallback_entity):
        return "the file is a single entity"
    if mapping.bucket or mapping.silence or mapping.expire_after:
        return "buckets, silence and expiry go by the clock of all entities together"
    return None


def entities(rows: Rows, mapper: Mapper) -> pa.Array:
    """Each row's entity, or null for a row that the processor will reject."""
    tables = [piece for piece in mapper.decode(rows).pieces if isinstance(piece, DecodedTable)]
    return mapper.entities(tables[0], rows) if tables else pa.nulls(len(rows), pa.string())


def split_by_entity(
    batches: Iterable[Batch], mapping: InputSettings, shards: int
) -> Iterator[Rows]:
    """Split each batch into one for every shard.

    A shard with no rows gets an empty batch, so that all shards see the same number of batches.
    """
    mapper = Mapper(mapping)
    assigned: dict[str, int] = {}

    def shard_of(entity: str) -> int:
        if len(assigned) < _ROUND_ROBIN_ENTITIES:
            return assigned.setdefault(entity, len(assigned) % shards)
        return assigned.get(entity, zlib.crc32(entity.encode()) % shards)

    for batch in batches:
        assert isinstance(batch, Rows)
        coded = entities(batch, mapper).fill_null("").dictionary_encode()
        by_code = np.array([shard_of(entity) for entity in coded.dictionary.to_pylist()])
        owners = by_code[coded.indices.to_numpy()]
        for shard in range(shards):
            chosen = np.flatnonzero(owners == shard)
            table = batch.table if len(chosen) == len(batch) else batch.table.take(chosen)
            yield Rows(batch.topic, shard, batch.offsets[chosen], table, batch.clock)


@contextmanager
def read_ahead(batches: Iterator[Rows], depth: int) -> Iterator[Iterator[Rows]]:
    """Read on a thread of its own. Left to one of the workers, reading would hold up the rest."""
    reader = ThreadPoolExecutor(1)

    def ahead() -> Iterator[Rows]:
        pending = deque(reader.submit(next, batches, None) for _ in range(depth))
        while (batch := pending.popleft().result()) is not None:
            pending.append(reader.submit(next, batches, None))
            yield batch

    try:
        yield ahead()
    finally:
        reader.shutdown(cancel_futures=True)


class ShardAligner(Generic[T]):
    """Holds each shard's results back until all shards have got as far."""

    def __init__(self, shards: int) -> None:
        self._waiting: list[deque[T]] = [deque() for _ in range(shards)]

    def add(self, shard: int, result: T) -> list[T]:
        """Returns every shard's result for a batch if `result` was the last, else `[]`."""
        self._waiting[shard].append(result)
        return [queue.popleft() for queue in self._waiting] if all(self._waiting) else []


def merged(parts: list[pa.RecordBatch], partition: int) -> pa.RecordBatch:
    """Merge the records that the shards or the views made of one batch of this partition.

    Their order does not depend on the number of shards.
    """
    table = pa.Table.from_batches(parts)
    keys = [name for name in ("offset", "entity") if name in table.schema.names]
    offsets = table["offset"].to_numpy()
    if not np.all(offsets[1:] > offsets[:-1]):
        table = table.sort_by([(name, "ascending") for name in keys])
    columns = {name: table[name].combine_chunks() for name in table.schema.names}
    columns["partition"] = np.full(len(table), partition, np.int32)
    return pa.record_batch(columns, table.schema)
