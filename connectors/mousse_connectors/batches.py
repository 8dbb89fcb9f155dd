"""What a source hands to the dataflow: a run of one partition's log, as columns."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

NO_TIME = np.iinfo(np.int64).min
"""Stands for an unknown instant in a column of nanoseconds since the epoch."""


@dataclass(frozen=True, slots=True)
class Messages:
    """Undecoded messages in offset order: from Kafka, or the lines of a file.

    A value of None is a tombstone. `timestamps` are nanoseconds since the epoch, or `NO_TIME`.
    """

    topic: str
    partition: int
    offsets: NDArray[np.int64]
    timestamps: NDArray[np.int64]
    keys: list[bytes | None]
    values: list[bytes | None]

    def __len__(self) -> int:
        return len(self.offsets)


@dataclass(frozen=True, slots=True)
class Rows:
    """Rows of a tabular file, already typed. A row's offset is its position in the file."""

    topic: str
    partition: int
    offsets: NDArray[np.int64]
    table: pa.RecordBatch

    def __len__(self) -> int:
        return len(self.offsets)


Batch: TypeAlias = Messages | Rows
