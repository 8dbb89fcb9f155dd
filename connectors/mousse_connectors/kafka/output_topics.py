"""The names of the output topics, and how records are packed into their messages."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Literal

import pyarrow as pa

from mousse_connectors.json_rows import json_rows
from mousse_connectors.kafka.transactions import Outgoing
from mousse_connectors.schemas import Outputs, encode

_PADDING = 16  # Arrow rounds each buffer up to eight bytes.


@dataclass(frozen=True)
class OutputTopics:
    """The topics of the service called `name`.

    Changes and incidents go one to a message, keyed by entity. Residuals and rejects go many to a
    message, keyed by their input partition, so that each entity's rows stay in order.
    """

    name: str
    changes_format: Literal["arrow", "json"] = "arrow"
    with_incidents: bool = True

    @property
    def topics(self) -> tuple[str, str, str]:
        """The output topics that the service cannot do without."""
        return f"{self.name}.residuals", f"{self.name}.changes", f"{self.name}.rejects"

    @property
    def incidents(self) -> str:
        return f"{self.name}.incidents"

    @property
    def state(self) -> str:
        return f"{self.name}.state"

    @property
    def status(self) -> str:
        """Of the service's heartbeats, which are no part of its output."""
        return f"{self.name}.status"

    @property
    def commands(self) -> str:
        return f"{self.name}.commands"

    def messages(self, outputs: Outputs, most_bytes: int = 900_000) -> Iterator[Outgoing]:
        """One at a time, because each repeats its schema and is far larger than its row."""
        residuals, changes, rejects = self.topics
        key = f"{outputs.topic}:{outputs.partition}".encode()
        incidents = self._singly(outputs.incidents) if self.with_incidents else ()
        yield from (Outgoing(changes, *pair) for pair in self._singly(outputs.changes))
        yield from (Outgoing(self.incidents, *pair) for pair in incidents)
        yield from (Outgoing(residuals, key, it) for it in _split(outputs.residuals, most_bytes))
        yield from (Outgoing(rejects, key, it) for it in _rejects(outputs.rejects, most_bytes))

    def _singly(self, rows: pa.RecordBatch) -> Iterator[tuple[bytes, bytes]]:
        if not rows.num_rows:
            return
        if self.changes_format == "json":
            values: Iterable[bytes] = json_rows(rows)
        else:
            values = (encode(rows.slice(row, 1)) for row in range(rows.num_rows))
        for entity, value in zip(rows["entity"].to_pylist(), values, strict=True):
            yield entity.encode(), value


def _rejects(rows: pa.RecordBatch, most_bytes: int) -> Iterator[bytes]:
    """Encode rejects.

    A reject that is too large by itself quotes less of its message, so that no bad message stops
    the service.
    """
    for value in _split(rows, most_bytes):
        if (excess := len(value) - most_bytes) > 0:
            (row,) = pa.ipc.open_stream(value).read_all().to_pylist()
            excess += _PADDING
            for name in ("value", "key"):
                if excess > 0 and (quoted := row[name]):
                    row[name], excess = quoted[: max(len(quoted) - excess, 0)], excess - len(quoted)
            value = encode(pa.RecordBatch.from_pylist([row], rows.schema))
        yield value


def _split(rows: pa.RecordBatch, most_bytes: int) -> Iterator[bytes]:
    """Values within the size limit. A single row that exceeds it is left to the broker."""
    if not rows.num_rows:
        return
    value = encode(rows)
    if len(value) <= most_bytes or rows.num_rows == 1:
        yield value
        return
    length = math.ceil(rows.num_rows / (len(value) // most_bytes + 1))
    for start in range(0, rows.num_rows, length):
        yield from _split(rows.slice(start, length), most_bytes)
