"""A file's records from the last to the first, by way of a temporary file."""

import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from mousse_connectors.batches import NO_TIME, Batch, Messages, Rows


def backwards(batches: Iterable[Batch]) -> Iterator[Batch]:
    """The same records in reverse. Their offsets count from 0 again, since offsets must rise."""
    with tempfile.TemporaryFile() as spool:
        starts, sample = [], None
        for sample in batches:
            table = _table(sample)
            starts.append(spool.tell())
            with pa.ipc.new_stream(spool, table.schema) as writer:
                writer.write_batch(table.take(np.arange(len(table))[::-1]))
        done = 0
        for start in reversed(starts):
            spool.seek(start)
            table = pa.ipc.open_stream(spool).read_next_batch()
            offsets, done = np.arange(done, done + len(table)), done + len(table)
            if isinstance(sample, Messages):
                values, times = table[0].to_pylist(), np.full(len(table), NO_TIME)
                yield Messages(sample.topic, 0, offsets, times, [None] * len(table), values)
            elif sample:
                yield replace(sample, offsets=offsets, table=table)


def _table(batch: Batch) -> pa.RecordBatch:
    if isinstance(batch, Rows):
        return batch.table
    return pa.record_batch({"value": pa.array(batch.values, pa.large_binary())})
