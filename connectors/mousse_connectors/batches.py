"""What a source hands to the dataflow: a run of one partition's log, as columns."""

from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeAlias

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

NO_TIME = np.iinfo(np.int64).min
"""Stands for an unknown instant in a column of nanoseconds since the epoch."""

Headers: TypeAlias = list[tuple[str, Any]] | None
"""A message's headers, as confluent-kafka gives them."""


@dataclass(frozen=True, slots=True)
class Messages:
    """Undecoded messages in offset order: from Kafka, or the lines of a file.

    A value of None is a tombstone. `timestamps` are nanoseconds since the epoch, or `NO_TIME`.
    `headers` has an item for each message, or is None where they were not fetched.
    """

    topic: str
    partition: int
    offsets: NDArray[np.int64]
    timestamps: NDArray[np.int64]
    keys: list[bytes | None]
    values: list[bytes | None]
    headers: list[Headers] | None = field(default=None, kw_only=True)

    def __len__(self) -> int:
        return len(self.offsets)

    def cut(self, part: slice) -> Self:
        return replace(
            self,
            offsets=self.offsets[part],
            timestamps=self.timestamps[part],
            keys=self.keys[part],
            values=self.values[part],
            headers=self.headers and self.headers[part],
        )


@dataclass(frozen=True, slots=True)
class Rows:
    """Rows of a tabular file, already typed. A row's offset is its position in the file.

    `clock` names the column of times, which is text wherever one of them cannot be read.
    """

    topic: str
    partition: int
    offsets: NDArray[np.int64]
    table: pa.RecordBatch
    clock: str | None = None

    def __len__(self) -> int:
        return len(self.offsets)

    def cut(self, part: slice) -> Self:
        return replace(self, offsets=self.offsets[part], table=self.table[part])


Batch: TypeAlias = Messages | Rows
