"""Keeps a few of each entity's rows: the last ones, and sparser earlier ones.

The head of an entity's block holds each row's `seq` (-1 for no row), and then each row's time. Each
plane is a row's values.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bytewax_mousse.partition.compiled import inlined, inner
from bytewax_mousse.partition.incidents.blocks import Blocks, BlockStore, has_room, plane

DENSE, SPARSE, STRIDE = 8, 8, 12  # They reach back about 100 rows, for 64 bytes a feature.
PLACES = DENSE + SPARSE
FIRST_ROW = 24  # An entity that is seen only a few times costs nothing.

_SEQS, _TIMES, _HEAD = 1, 1 + PLACES, 1 + 2 * PLACES


class RecentSample(NamedTuple):
    """Rows in their order. `values` has shape (rows, features)."""

    seq: NDArray[np.int64]
    time: NDArray[np.int64]
    values: NDArray[np.float64]

    def column(self, index: int) -> NDArray[np.float64]:
        known = index < self.values.shape[1]
        return self.values[:, index] if known else np.full(len(self.seq), np.nan)


@inlined
def remember(store: BlockStore, start: int, seq: int, time: int, row: NDArray[np.float64]) -> None:
    place = _place(seq)
    store.words[start + _SEQS + place], store.words[start + _TIMES + place] = seq, time
    kept = store.floats[plane(store, start, place) :]
    for column in range(len(row)):
        kept[column] = row[column]


@inner
def remember_expected_range(
    store: BlockStore, slot: int, seq: int, lows: NDArray[np.float64], highs: NDArray[np.float64]
) -> bool:
    """Keep a row's expected ranges, as each feature's low and high in turn.

    A row with no expected range is skipped. Returns False if the store is full.
    """
    for low in lows:
        if not np.isnan(low):
            break
    else:
        return True
    if not has_room(store, slot, 2 * len(lows)):
        return False
    start, place = store.starts[slot], _place(seq)
    store.words[start + _SEQS + place] = seq
    kept = store.floats[plane(store, start, place) :]
    for column in range(len(lows)):
        kept[2 * column], kept[2 * column + 1] = lows[column], highs[column]
    return True


@inlined
def _place(seq: int) -> int:
    return DENSE + seq // STRIDE % SPARSE if seq % STRIDE == 0 else seq % DENSE


class RecentRows(Blocks):
    """The recent rows of every entity."""

    def __init__(self, name: str) -> None:
        super().__init__(name, _HEAD, PLACES)

    def sample(self, slot: int) -> RecentSample:
        head, planes = self.parts(slot)
        seqs, times = head[_SEQS:_TIMES], head[_TIMES:]
        order = np.argsort(seqs)[np.count_nonzero(seqs < 0) :]
        values = planes[order].astype(float)
        values[np.isinf(values)] = np.nan
        return RecentSample(seqs[order], times[order], values)

    def drop_rows(self, slot: int, first_seq: int, end_seq: int) -> None:
        seqs = self.parts(slot)[0][_SEQS:_TIMES]
        seqs[(seqs >= first_seq) & (seqs < end_seq)] = -1
