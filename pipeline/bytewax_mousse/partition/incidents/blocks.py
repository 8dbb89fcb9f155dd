"""One block of 8-byte words for each entity, which grows with its features and can be spilled.

A block's first word is how many features it has room for. The rest of its head follows, and then
some planes of one float32 for each feature. In a new block the head is -1, and the floats are NaN.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bytewax_mousse.partition.compiled import compiled, inlined, inner
from mousse_core import StateError
from mousse_core.state.spill import Spill, SpillReader

NO_BLOCK, SPILLED = -1, -2


class BlockStore(NamedTuple):
    starts: NDArray[np.int64]  # Of each slot's block in `words`.
    words: NDArray[np.int64]
    floats: NDArray[np.float32]  # The same memory.
    used: NDArray[np.int64]
    head: int  # In words.
    planes: int  # An even number.


@inlined
def has_room(store: BlockStore, slot: int, width: int) -> bool:
    """Whether an entity's block holds that width, after widening it if the store allows."""
    start = store.starts[slot]
    return bool((start != NO_BLOCK and store.words[start] >= width) or _widen(store, slot, width))


@inner
def _widen(store: BlockStore, slot: int, width: int) -> bool:
    words, floats, old, new = store.words, store.floats, store.starts[slot], store.used[0]
    had = 0 if old == NO_BLOCK else words[old]
    room = max(width, had + had // 4)
    end = new + store.head + store.planes // 2 * room
    if end > len(words):
        return False
    words[new] = room
    for word in range(1, store.head):
        words[new + word] = -1 if old == NO_BLOCK else words[old + word]
    for place in range(store.planes):
        source, target = 2 * (old + store.head) + place * had, 2 * (new + store.head) + place * room
        for column in range(room):
            floats[target + column] = floats[source + column] if column < had else np.nan
    store.starts[slot], store.used[0] = new, end
    return True


@inlined
def plane(store: BlockStore, start: int, index: int) -> int:
    """Where in `floats` a plane begins, of the block that begins at `start`."""
    return int(2 * (start + store.head) + index * store.words[start])


@compiled
def _move(store: BlockStore, target: NDArray[np.int64], slots: NDArray[np.int64]) -> None:
    position = 0
    for slot in slots:
        start, store.starts[slot] = store.starts[slot], position
        for word in range(store.head + store.planes // 2 * store.words[start]):
            target[position] = store.words[start + word]
            position += 1


class Blocks:
    """The blocks of every entity. It is `Spillable`, so `fetch` a slot before using it."""

    def __init__(self, name: str, head: int, planes: int) -> None:
        self._starts, self._words = f"{name}_starts", f"{name}_words"  # In saved state.
        self._shape = head, planes
        self._use(np.zeros(0, np.int64), np.zeros(0, np.int64), 0)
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
            self._put(slot, np.frombuffer(record, np.int64))

    def adopt(self, slot: int, other: "Blocks") -> None:
        """Copy the block in slot 0 of another store."""
        self.forget(np.array([slot]))
        if len(other.store.starts) and other.store.starts[0] >= 0:
            self._put(slot, other._block(other.store, 0))

    def make_room(self, width: int) -> None:
        """See that an entity of that width can be added, if need be by closing the gaps."""
        if self.store.used[0] + self._size(2 * width) > len(self.store.words):
            self._compact(spare=self._size(2 * width), growth=2)

    def parts(self, slot: int) -> tuple[NDArray[np.int64], NDArray[np.float32]]:
        """Live views of an entity's head, and of its planes in the shape (planes, room)."""
        block, (head, planes) = self._block(self.store, slot), self._shape
        return block[:head], block[head:].view(np.float32).reshape(planes, block[0])

    def forget_features(self, slot: int, columns: NDArray[np.int64]) -> None:
        planes = self.parts(slot)[1]
        planes[:, columns[columns < planes.shape[1]]] = np.nan

    def forget(self, slots: NDArray[np.int64]) -> None:
        self._reserve(slots)
        if self._spill_reader:
            self._forgotten.update(slots[self.store.starts[slots] != NO_BLOCK].tolist())
        self.store.starts[slots] = NO_BLOCK

    def use_spill_reader(self, reader: SpillReader) -> None:
        self._spill_reader = reader

    def spill(self) -> Spill:
        old, here = self.store, self.store.starts >= 0
        self._use(np.where(here, SPILLED, old.starts), np.zeros(0, np.int64), 0)
        slots, self._forgotten = self._forgotten.union(np.flatnonzero(here).tolist()), set()
        return Spill(sorted(slots), lambda at: self._block(old, at).tobytes() if here[at] else None)

    def save(self) -> dict[str, NDArray[Any]]:
        self._compact(spare=0, growth=1)
        held = np.flatnonzero(self.store.starts != NO_BLOCK).max(initial=-1) + 1
        return {self._starts: self.store.starts[:held], self._words: self.store.words}

    def restore(self, arrays: dict[str, NDArray[Any]]) -> None:
        if self._words in arrays:  # An earlier release may not have had this store.
            words = arrays[self._words].copy()
            self._use(arrays[self._starts].copy(), words, len(words))

    def _use(self, starts: NDArray[np.int64], words: NDArray[np.int64], used: int) -> None:
        floats = words.view(np.float32)
        self.store = BlockStore(starts, words, floats, np.array([used], np.int64), *self._shape)

    def _size(self, room: Any) -> Any:
        return self._shape[0] + self._shape[1] // 2 * room

    def _block(self, store: BlockStore, slot: int) -> NDArray[np.int64]:
        """A live view of an entity's block, or an empty block if it has none in memory."""
        if (start := store.starts[slot]) < 0:
            return np.array([0] + [-1] * (store.head - 1), np.int64)
        return store.words[start : start + self._size(store.words[start])]

    def _put(self, slot: int, block: NDArray[np.int64]) -> None:
        self.make_room(int(block[0]))
        start = self.store.starts[slot] = self.store.used[0]
        self.store.words[start : start + len(block)] = block
        self.store.used[0] += len(block)

    def _reserve(self, slots: NDArray[np.int64]) -> None:
        held, needed = len(self.store.starts), int(slots.max(initial=0)) + 1
        if held < needed:
            more = np.full(max(held, needed - held), NO_BLOCK)
            self.store = self.store._replace(starts=np.concatenate([self.store.starts, more]))

    def _compact(self, spare: int, growth: int) -> None:
        slots = np.flatnonzero(self.store.starts >= 0)
        used = int(self._size(self.store.words[self.store.starts[slots]]).sum())
        words = np.empty(growth * used + spare, np.int64)
        _move(self.store, words, slots)
        self._use(self.store.starts, words, used)
