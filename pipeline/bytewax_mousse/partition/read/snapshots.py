"""Finds the rows that a database's snapshot has read. With `events`, they are not new events."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mousse_connectors.formats.columns import Columns
from mousse_connectors.formats.debezium import READ
from mousse_connectors.formats.record import SNAPSHOT, TYPE, Refused

SNAPSHOT_READ = Refused(
    "snapshot",
    "a snapshot of the table has read this row, which is no new event. Such a row counts only at a "
    "time of its own (input.time), and before its entity's first insert",
)

_FLATTENED_OP = "__op"  # Where Debezium's ExtractNewRecordState puts the envelope's `op`.


def snapshot_reads(columns: Columns) -> NDArray[np.bool_]:
    found = np.zeros(len(columns), bool)
    for name, mark in ((TYPE, SNAPSHOT), (_FLATTENED_OP, READ)):
        if name in columns.names:
            marked = pc.equal(columns.labels(name), pa.scalar(mark, pa.string()))
            found |= np.asarray(marked.fill_null(False))
    return found
