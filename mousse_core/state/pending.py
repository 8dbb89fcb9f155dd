"""Pending entities: those with only a few rows, which are kept as those rows and have no model.

Until it has a tree an entity is judged on nothing, and its rows determine it. So a card that is
used twice costs two rows, and one that goes on has its model made by replaying them.

An entity is one byte that counts its rows, then for each a time, a width and that many values.
"""

import struct
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mousse_core.results import SPARSE, WARMING

MOST_ROWS = 15  # The most rows that are kept. They then take about a fifth of a model's memory.
_ROW = struct.Struct("<qq")
_NO_TIME = np.iinfo(np.int64).min
_VALUE = np.dtype("<f8")


class PendingRows:
    """`warmup` is the number of rows at which a tree is initialised."""

    def __init__(self, warmup: int) -> None:
        self._most = min(MOST_ROWS, warmup - 1)
        self.entities: dict[int, bytes] = {}
        self.nbytes = 0

    def put(self, slot: int, entity: bytes) -> None:
        self.nbytes += len(entity) - len(self.entities.get(slot, b""))
        self.entities[slot] = entity

    def pop(self, slot: int) -> bytes:
        entity = self.entities.pop(slot, b"")
        self.nbytes -= len(entity)
        return entity

    def keep(self, rows: NDArray[np.int64], batch: Any) -> NDArray[np.int64]:
        """Of the `rows` of a bank's batch, keep those whose entities stay pending.

        It writes their verdicts, which are what the kernel's would be, and returns them.
        """
        slots, values, starts, times = batch.slots, batch.values, batch.starts, batch.times
        each, owner, counts = np.unique(slots[rows], return_inverse=True, return_counts=True)
        counts += np.array([self.entities.get(slot, b"\0")[0] for slot in each.tolist()], np.int64)
        rows = rows[counts[owner] <= self._most]
        if not len(rows):
            return rows
        begins, ends, seqs = starts[rows], starts[rows + 1], []
        stamps = times[rows] if len(times) else np.full(len(rows), _NO_TIME)
        numbers = values.astype(_VALUE, copy=False).data
        columns = (column.tolist() for column in (slots[rows], stamps, begins, ends))
        for slot, time, begin, end in zip(*columns, strict=True):
            entity = self.entities.get(slot, b"\0")
            seqs.append(entity[0])
            row = _ROW.pack(time, end - begin) + numbers[begin:end]
            self.put(slot, b"%c%b%b" % (entity[0] + 1, entity[1:], row))
        finite = np.concatenate([[0], np.cumsum(np.isfinite(values))])
        observed, verdicts = finite[ends] - finite[begins], batch.verdicts
        verdicts[rows] = 0
        verdicts["seq"][rows], verdicts["observed"][rows] = seqs, observed
        verdicts["status"][rows] = np.where(observed, WARMING, SPARSE)
        return rows


def rows_of(entity: bytes) -> tuple[NDArray[np.float64], NDArray[np.int64], NDArray[np.int64]]:
    """The values, starts and times, as `Bank.update` took them. No times are an empty array."""
    values, starts, times, position = [], [0], [], 1
    while position < len(entity):
        time, width = _ROW.unpack_from(entity, position)
        position += _ROW.size + width * _VALUE.itemsize
        values.append(entity[position - width * _VALUE.itemsize : position])
        starts.append(starts[-1] + width)
        times.append(time)
    stamps = np.array([] if _NO_TIME in times else times, np.int64)
    return np.frombuffer(b"".join(values), _VALUE), np.array(starts, np.int64), stamps
