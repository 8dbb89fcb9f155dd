"""How outputs are laid into the messages of the three output topics."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import pyarrow as pa

from mousse_connectors.json_rows import json_rows
from mousse_connectors.kafka.transactions import Outgoing
from mousse_connectors.schemas import Outputs, encode


@dataclass(frozen=True)
class Layout:
    """Changes go one to a message, keyed by entity. Residuals and rejects go many to a message,
    keyed by their input partition, so that each entity's rows stay in order."""

    name: str
    changes_format: Literal["arrow", "json"] = "arrow"
    max_message_bytes: int = 900_000

    @property
    def topics(self) -> tuple[str, str, str]:
        return f"{self.name}.residuals", f"{self.name}.changes", f"{self.name}.rejects"

    def messages(self, outputs: Outputs) -> list[Outgoing]:
        residuals, changes, rejects = self.topics
        key = f"{outputs.topic}:{outputs.partition}".encode()
        return [
            *(Outgoing(changes, *pair) for pair in self._changes(outputs.changes)),
            *(Outgoing(residuals, key, value) for value in self._split(outputs.residuals)),
            *(Outgoing(rejects, key, value) for value in self._split(outputs.rejects)),
        ]

    def _changes(self, changes: pa.RecordBatch) -> Iterator[tuple[bytes, bytes]]:
        if not changes.num_rows:
            return
        if self.changes_format == "json":
            values = json_rows(changes)
        else:
            values = [encode(changes.slice(row, 1)) for row in range(changes.num_rows)]
        for entity, value in zip(changes["entity"].to_pylist(), values, strict=True):
            yield entity.encode(), value

    def _split(self, rows: pa.RecordBatch) -> Iterator[bytes]:
        """Values within the size limit. A single row that exceeds it is left to the broker."""
        if not rows.num_rows:
            return
        value = encode(rows)
        if len(value) <= self.max_message_bytes or rows.num_rows == 1:
            yield value
            return
        pieces = len(value) // self.max_message_bytes + 1
        length = math.ceil(rows.num_rows / pieces)
        for start in range(0, rows.num_rows, length):
            yield from self._split(rows.slice(start, length))
