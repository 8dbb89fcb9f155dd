"""Owns the pool of blocks: grows it, spills it and saves it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bytewax_mousse.partition.assemble.tables import grown
from bytewax_mousse.partition.compiled import inlined, inner
from bytewax_mousse.partition.counts.layout import (
    ENTRY,
    HEAD,
    NO_BLOCK,
    ROW_FLOATS,
    ROW_WORDS,
    SPILLED,
    TEST,
    VERSION,
    Pool,
)
from mousse_connectors.batches import NO_TIME
from mousse_core import StateError
from mousse_core.state.spill import Spill, SpillReader

_GUESSES, _SCRATCH = 2**14, 32


@inlined
def has_room(pool: Pool, rows: int) -> bool:
    parameters = pool.parameters[0]
    parameters["wanted"] = rows
    return bool(parameters["used"] + rows <= len(pool.tests))


@inner
def history_rows(intervals: int) -> int:
    return (intervals + ROW_FLOATS - 1) // ROW_FLOATS


@inner
def move_block(pool: Pool, slot: int, room: int, intervals: int) -> int:
    """Give an entity a new block, with room for so many tests and intervals. Returns its row."""
    parameters, old = pool.parameters[0], pool.entries[slot]["block"]
    new, rows = parameters["used"], 1 + room + history_rows(intervals)
    kept = 0 if old == NO_BLOCK else (1 + pool.heads[old]["tests"]) * ROW_WORDS
    for word in range(rows * ROW_WORDS):
        pool.words[new * ROW_WORDS + word] = (
            pool.words[old * ROW_WORDS + word] if word < kept else 0
        )
    head = pool.heads[new]
    source, target = (old + 1 + head["room"]) * ROW_FLOATS, (new + 1 + room) * ROW_FLOATS
    for at in range(intervals):
        pool.floats[target + at] = pool.floats[source + at] if at < head["intervals"] else np.nan
    head["room"], head["rows"], head["intervals"] = room, rows, intervals
    pool.entries[slot]["block"], parameters["used"] = new, new + rows
    return int(new)


class CountStore:
    """It is `Spillable`, so `fetch` an entity before using it."""

    def __init__(self, parameters: NDArray[Any]) -> None:
        self._parameters, self.parameters = parameters, parameters[0]
        self.parameters["now"] = NO_TIME
        self._spare = np.zeros(_GUESSES, np.int32), np.zeros(_SCRATCH)
        self._spill_reader: SpillReader | None = None
        self._forgotten: set[int] = set()
        self._use(np.zeros(0, np.int64), ENTRY[:0].copy(), 0)

    @property
    def nbytes(self) -> int:
        return int(self.parameters["used"]) * TEST.itemsize

    def block(self, slot: int) -> tuple[Any, NDArray[Any]] | None:
        """Live views of an entity's head and tests."""
        if (at := int(self.pool.entries["block"][slot])) < 0:
            return None
        head = self.pool.heads[at]
        return head, self.pool.tests[at + 1 :][: head["tests"]]

    def history(self, slot: int) -> NDArray[np.float32]:
        at = int(self.pool.entries["block"][slot])
        head = self.pool.heads[at]
        return self.pool.floats[(at + 1 + head["room"]) * ROW_FLOATS :][: head["intervals"]]

    def fetch(self, slots: NDArray[np.int64]) -> None:
        self._reserve(slots)
        if not len(spilled := slots[self.pool.entries["block"][slots] == SPILLED]):
            return
        if self._spill_reader is None:
            raise StateError("these entities' counts were spilled, and no spill reader is set")
        wanted = np.unique(spilled).tolist()
        for slot, record in zip(wanted, self._spill_reader(wanted), strict=True):
            self.put(slot, record)

    def record(self, slot: int) -> bytes:
        """The block of an entity in memory, or nothing."""
        return _words(self.pool, slot).tobytes() if self.block(slot) else b""

    def put(self, slot: int, record: bytes | memoryview) -> None:
        """Give an entity the block in a record."""
        self._reserve(np.array([slot]))
        words = np.frombuffer(record, np.int64)
        if not has_room(self.pool, len(words) // ROW_WORDS):
            self.make_room()
        at = self.pool.entries["block"][slot] = int(self.parameters["used"])
        self.pool.words[at * ROW_WORDS :][: len(words)] = words
        self.parameters["used"] += len(words) // ROW_WORDS

    def make_room(self) -> None:
        """Close the gaps, and leave space for the rows that `has_room` was last asked about."""
        self._compact(1.5, int(self.parameters["wanted"]))

    def forget(self, slots: NDArray[np.int64]) -> None:
        self._reserve(slots)
        if self._spill_reader:
            self._forgotten.update(slots[self.pool.entries["block"][slots] != NO_BLOCK].tolist())
        self.pool.entries[slots] = ENTRY

    def use_spill_reader(self, reader: SpillReader) -> None:
        self._spill_reader = reader

    def spill(self) -> Spill:
        old, entries = self.pool, self.pool.entries.copy()
        here = entries["block"] >= 0
        entries["block"][here] = SPILLED
        self._use(np.zeros(0, np.int64), entries, 0)
        slots, self._forgotten = self._forgotten.union(np.flatnonzero(here).tolist()), set()
        return Spill(sorted(slots), lambda at: _words(old, at).tobytes() if here[at] else None)

    def save(self) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
        self._compact(1, 0)
        meta = {"version": VERSION, "now": int(self.parameters["now"])}
        return meta, {"count_entries": self.pool.entries, "count_words": self.pool.words}

    def restore(self, meta: dict[str, Any], arrays: dict[str, NDArray[Any]]) -> None:
        if meta["version"] != VERSION:
            raise StateError("these counts were saved by a later release")
        words = arrays["count_words"].copy()
        self._use(words, arrays["count_entries"].copy(), len(words) // ROW_WORDS)
        self.parameters["now"] = meta["now"]

    def _use(self, words: NDArray[np.int64], entries: NDArray[Any], used: int) -> None:
        views = words.view(np.float32), words.view(HEAD), words.view(TEST)
        self.pool = Pool(words, *views, entries, self._parameters, *self._spare)
        self.parameters["used"] = used

    def _reserve(self, slots: NDArray[np.int64]) -> None:
        entries = grown(self.pool.entries, int(slots.max(initial=0)) + 1, ENTRY)
        if entries is not self.pool.entries:
            self.pool = self.pool._replace(entries=entries)

    def _compact(self, growth: float, spare: int) -> None:
        blocks = self.pool.entries["block"]
        slots = np.flatnonzero(blocks >= 0)
        sizes = self.pool.heads["rows"][blocks[slots]]
        starts, used = np.cumsum(sizes) - sizes, int(sizes.sum())
        words = np.zeros((int(growth * used) + spare, ROW_WORDS), np.int64)
        rows = np.repeat(blocks[slots] - starts, sizes) + np.arange(used)
        self.pool.words.reshape(-1, ROW_WORDS).take(rows, 0, words[:used], "clip")
        blocks[slots] = starts
        self._use(words.ravel(), self.pool.entries, used)


def _words(pool: Pool, slot: int) -> NDArray[np.int64]:
    at = int(pool.entries["block"][slot])
    return pool.words[at * ROW_WORDS :][: pool.heads["rows"][at] * ROW_WORDS]
