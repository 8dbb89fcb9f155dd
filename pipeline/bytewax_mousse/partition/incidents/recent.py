"""Keeps a few of each entity's healthy rows: the last ones, and sparser earlier ones.

An entity has one block of 8-byte words, which is also its spilled record. The block holds, in
order: how many features it has room for, each row's `seq` (-1 for no row), each row's time, and
each row's values as float32.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bytewax_mousse.partition.compiled import compiled, inner
from mousse_core import StateError
from mousse_core.state.spill import Spill, SpillReader

DENSE, SPARSE, STRIDE = 8, 8, 12  # They reach back about 100 rows, for 64 bytes a feature.
PLACES = DENSE + SPARSE
FIRST_ROW = 24  # An entity that is seen only a few times costs nothing.

NO_BLOCK, SPILLED = -1, -2
_SEQS, _TIMES, _VALUES = 1, 1 + PLACES, 1 + 2 * PLACES  # Where they begin in a block.


class BlockStore(NamedTuple):
    starts: NDArray[np.int64]  # Of each slot's block in `words`.
    words: NDArray[np.int64]
    floats: NDArray[np.float32]  # The same memory.
    used: NDArray[np.int64]


class RecentSample(NamedTuple):
    """Rows in their order. `values` has shape (rows, features)."""

    seq: NDArray[np.int64]
    time: NDArray[np.int64]
    values: NDArray[np.float64]

    def column(self, index: int) -> NDArray[np.float64]:
        known = index < self.values.shape[1]
        return self.values[:, index] if known else np.full(len(self.seq), np.nan)

    def at(self, seqs: NDArray[np.int64], index: int) -> NDArray[np.float64]:
        """A column at those rows, with NaN for any that is not held."""
        held = dict(zip(self.seq.tolist(), self.column(index).tolist(), strict=True))
        return np.array([held.get(seq, np.nan) for seq in seqs.tolist()], np.float64)


def _size(room: Any) -> Any:
    return _VALUES + PLACES // 2 * room


@inner
def widen(store: BlockStore, slot: int, width: int) -> bool:
    """Give an entity a new block for that width, with its rows. False if the store is full."""
    words, floats, old, new = store.words, store.floats, store.starts[slot], store.used[0]
    had = 0 if old == NO_BLOCK else words[old]
    room = max(width, had + had // 4)
    end = new + _VALUES + PLACES // 2 * room
    if end > len(words):
        return False
    words[new] = room
    for word in range(_SEQS, _VALUES):
        words[new + word] = -1 if old == NO_BLOCK else words[old + word]
    for place in range(PLACES):
        source, target = 2 * (old + _VALUES) + place * had, 2 * (new + _VALUES) + place * room
        for column in range(room):
            floats[target + column] = floats[source + column] if column < had else np.nan
    store.starts[slot], store.used[0] = new, end
    return True


@inner
def remember(
    words: NDArray[np.int64],
    floats: NDArray[np.float32],
    start: int,
    seq: int,
    time: int,
    row: NDArray[np.float64],
) -> None:
    place = _place(seq)
    words[start + _SEQS + place], words[start + _TIMES + place] = seq, time
    kept = floats[2 * (start + _VALUES) + place * words[start] :]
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
    is_narrow = store.starts[slot] == NO_BLOCK or store.words[store.starts[slot]] < 2 * len(lows)
    if is_narrow and not widen(store, slot, 2 * len(lows)):
        return False
    start, place = store.starts[slot], _place(seq)
    store.words[start + _SEQS + place] = seq
    first = 2 * (start + _VALUES) + place * store.words[start]
    for column in range(len(lows)):
        store.floats[first + 2 * column] = lows[column]
        store.floats[first + 2 * column + 1] = highs[column]
    return True


@inner
def _place(seq: int) -> int:
    return DENSE + seq // STRIDE % SPARSE if seq % STRIDE == 0 else seq % DENSE


@compiled
def _move(store: BlockStore, target: NDArray[np.int64], slots: NDArray[np.int64]) -> None:
    position = 0
    for slot in slots:
        start, store.starts[slot] = store.starts[slot], position
        for word in range(_VALUES + PLACES // 2 * store.words[start]):
            target[position] = store.words[start + word]
            position += 1


def _store(starts: NDArray[np.int64], words: NDArray[np.int64], used: int) -> BlockStore:
    return BlockStore(starts, words, words.view(np.float32), np.array([used], np.int64))


def _block(store: BlockStore, slot: int) -> NDArray[np.int64]:
    """A live view of an entity's block, or an empty block if it has none in memory."""
    if (start := store.starts[slot]) < 0:
        return np.array([0] + [-1] * (_VALUES - 1), np.int64)
    return store.words[start : start + _size(store.words[start])]


class RecentRows:
    """The recent rows of every entity. It is `Spillable`, so `fetch` a slot before using it."""

    def __init__(self, name: str) -> None:
        self._starts, self._words = f"{name}_starts", f"{name}_words"  # In saved state.
        self.store = _store(np.zeros(0, np.int64), np.zeros(0, np.int64), 0)
        self._spill_reader: SpillReader | None = None
        self._forgotten: set[int] = set()

    @property
    def nbytes(self) -> int:
        return 8 * int(self.store.used[0])

    def fetch(self, slots: NDArray[np.int64]) -> None:
        self._reserve(slots)
        spilled = slots[self.store.starts[slots] == SPILLED]
        if not len(spilled):
            return
        if self._spill_reader is None:
            raise StateError("these entities' recent rows were spilled, and no spill reader is set")
        wanted = np.unique(spilled).tolist()
        for slot, record in zip(wanted, self._spill_reader(wanted), strict=True):
            block = np.frombuffer(record, np.int64)
            if self.store.used[0] + len(block) > len(self.store.words):
                self.make_room(int(block[0]))
            start = self.store.starts[slot] = self.store.used[0]
            self.store.words[start : start + len(block)] = block
            self.store.used[0] += len(block)

    def make_room(self, width: int) -> None:
        """Close the gaps, and leave space for an entity of that width at least."""
        self._compact(spare=_size(2 * width), growth=2)

    def sample(self, slot: int) -> RecentSample:
        block = _block(self.store, slot)
        seqs, times = block[_SEQS:_TIMES], block[_TIMES:_VALUES]
        order = np.argsort(seqs)[np.count_nonzero(seqs < 0) :]
        values = block[_VALUES:].view(np.float32).reshape(PLACES, block[0])[order].astype(float)
        values[np.isinf(values)] = np.nan
        return RecentSample(seqs[order], times[order], values)

    def drop_rows(self, slot: int, first_seq: int = 0) -> None:
        seqs = _block(self.store, slot)[_SEQS:_TIMES]
        seqs[seqs >= first_seq] = -1

    def forget(self, slots: NDArray[np.int64]) -> None:
        self._reserve(slots)
        if self._spill_reader:
            self._forgotten.update(slots[self.store.starts[slots] != NO_BLOCK].tolist())
        self.store.starts[slots] = NO_BLOCK

    def use_spill_reader(self, reader: SpillReader) -> None:
        self._spill_reader = reader

    def spill(self) -> Spill:
        old, here = self.store, self.store.starts >= 0
        self.store = _store(np.where(here, SPILLED, old.starts), np.zeros(0, np.int64), 0)
        slots, self._forgotten = self._forgotten.union(np.flatnonzero(here).tolist()), set()
        return Spill(sorted(slots), lambda at: _block(old, at).tobytes() if here[at] else None)

    def save(self) -> dict[str, NDArray[Any]]:
        self._compact(spare=0, growth=1)
        held = np.flatnonzero(self.store.starts != NO_BLOCK).max(initial=-1) + 1
        return {self._starts: self.store.starts[:held], self._words: self.store.words}

    def restore(self, arrays: dict[str, NDArray[Any]]) -> None:
        words = arrays[self._words].copy()
        self.store = _store(arrays[self._starts].copy(), words, len(words))

    def _reserve(self, slots: NDArray[np.int64]) -> None:
        held, needed = len(self.store.starts), int(slots.max(initial=0)) + 1
        if held < needed:
            more = np.full(max(held, needed - held), NO_BLOCK)
            self.store = self.store._replace(starts=np.concatenate([self.store.starts, more]))

    def _compact(self, spare: int, growth: int) -> None:
        slots = np.flatnonzero(self.store.starts >= 0)
        used = int(_size(self.store.words[self.store.starts[slots]]).sum())
        words = np.empty(growth * used + spare, np.int64)
        _move(self.store, words, slots)
        self.store = _store(self.store.starts, words, used)
