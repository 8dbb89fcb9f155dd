"""Splits messages by entity and keys them by it, so that Kafka keeps each entity together."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from bytewax_mousse.partition.read.mapping import Mapper
from bytewax_mousse.settings.input import InputSettings
from mousse_connectors.batches import Messages
from mousse_connectors.formats.columns import ArrowColumns, Columns
from mousse_connectors.formats.decoder import DecodedTable
from mousse_connectors.formats.own import encode_records
from mousse_connectors.formats.record import MAX_NAME
from mousse_connectors.schemas import encode


class Rekeyed(NamedTuple):
    offset: int  # Of the message that it comes from.
    key: bytes | None
    value: bytes | None
    timestamp: int  # That message's event time, or else its Kafka timestamp.


_Part = tuple[Columns, list[int]]


class Rekeyer:
    """Splits messages so that a `Processor` finds the same records in them as in the originals.

    A message of one entity keeps its bytes. So does a bad one, for the `Processor` to reject.
    """

    def __init__(self, settings: InputSettings) -> None:
        self._mapper = Mapper(settings)
        self._by_key = not settings.entity

    def split(self, batch: Messages) -> list[Rekeyed]:
        """One or more messages for each message of the batch, in order."""
        batch = self._mapper.framed(batch)
        owners: list[dict[str | None, list[_Part]]] = [defaultdict(list) for _ in batch.values]
        times: dict[int, int] = {}
        for table in self._mapper.decode(batch).pieces:
            if isinstance(table, DecodedTable):
                for message, entity, rows in self._groups(table, batch):
                    owners[message][entity].append((table.columns, rows))
                usable = self._mapper.records(table, batch, lambda *_: None)
                times.update(zip(usable.messages.tolist(), usable.times.tolist(), strict=True))
        rekeyed = []
        for message, parts in enumerate(owners):
            offset, key, value = batch.offsets[message], batch.keys[message], batch.values[message]
            time = times.get(message, int(batch.timestamps[message]))
            for entity in parts or [self._mapper.key(key)]:
                new_key = entity.encode() if entity and len(entity) <= MAX_NAME else key
                if (
                    self._by_key
                    and key
                    and key.startswith(b"{")
                    and entity == self._mapper.key(key)
                ):
                    new_key = key  # The partition that has its model knows how to name it.
                new_value = _encode(parts[entity]) if len(parts) > 1 else value
                rekeyed.append(Rekeyed(int(offset), new_key, new_value, time))
        return rekeyed

    def _groups(
        self, table: DecodedTable, batch: Messages
    ) -> Iterator[tuple[int, str | None, list[int]]]:
        """The rows of each message and entity."""
        keys = {"message": table.messages, "entity": self._mapper.entities(table, batch)}
        rows = pa.table({**keys, "row": np.arange(len(table.messages))})
        groups = rows.group_by(list(keys), use_threads=False).aggregate(
            [("row", "list"), ("row", "min")]
        )
        found = groups.sort_by("row_min").to_pydict()
        return zip(found["message"], found["entity"], found["row_list"], strict=True)


def _encode(parts: list[_Part]) -> bytes:
    batches = [each.batch.take(rows) for each, rows in parts if isinstance(each, ArrowColumns)]
    if len(batches) == 1:
        return encode(batches[0])
    return encode_records([columns.record(row) for columns, rows in parts for row in rows])
