"""Takes one partition's snapshots, and is the shelf of its idle entities.

At a snapshot the processor lets go of every entity in memory, which copies nothing. A thread writes
them while input flows on, and an entity comes back when its next record does.
"""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby

import numpy as np

from bytewax_mousse.dataflow.stopping import halting
from bytewax_mousse.partition.processor import Processor
from bytewax_mousse.storage.folder import StateFolder
from bytewax_mousse.storage.mirror import Mirror
from bytewax_mousse.storage.store import Snapshot
from mousse_connectors.kafka import Partition
from mousse_core.state.spill import Spill

ARRIVING_BYTES = 2**28
"""In one process, entities that were idle or unknown may take this much before a snapshot is due
early: a backlog can hold far more entities than an interval of live input."""


@dataclass
class Rota:
    """A process's `partitions` save one at a time, so that few entities are in memory twice.

    Their turns are spread over the interval: back to back, they would starve the input of CPU.
    """

    seconds: float
    arriving_bytes: float  # Each partition's share.
    partitions: Sequence[Partition]
    waiting: deque["Keeper"] = field(default_factory=deque)
    began: float = field(default_factory=time.time)

    def next_turn(self, partition: Partition, now: float) -> float:
        share = (1 + self.partitions.index(partition)) / len(self.partitions)
        return now + self.seconds - (now - self.began - share * self.seconds) % self.seconds


class Shelf:
    """One part's records: those still being written, and else the store's."""

    def __init__(self, fetch: Callable[[Sequence[int]], Iterator[bytes]], seconds: float) -> None:
        self._fetch = fetch
        self._seconds = seconds
        self._unwritten: tuple[frozenset[int], Spill] | None = None
        self._left_at = np.zeros(0)
        self.returned_bytes = 0
        """Of the entities in memory, those that had left it less than an interval before."""

    def __call__(self, slots: Sequence[int]) -> Iterator[bytes]:
        recently, left_at = time.time() - self._seconds, self._left_at
        for slot, record in zip(slots, self._records(slots), strict=True):
            if slot < len(left_at) and left_at[slot] > recently:
                self.returned_bytes += len(record)
            yield record

    def hold(self, leaving: Spill) -> None:
        self._unwritten, self.returned_bytes = (frozenset(leaving.slots), leaving), 0
        more = max(leaving.slots, default=-1) + 1 - len(self._left_at)
        self._left_at = np.pad(self._left_at, (0, max(more, 0)))
        self._left_at[list(leaving.slots)] = time.time()

    def written(self) -> None:
        self._unwritten = None

    def _records(self, slots: Sequence[int]) -> Iterator[bytes]:
        held, leaving = self._unwritten or (frozenset(), None)
        for is_held, run in groupby(slots, held.__contains__):
            if leaving and is_held:
                yield from (leaving.record(slot) or b"" for slot in run)
            else:
                yield from self._fetch(list(run))


class Keeper:
    """Call it from the thread that runs the `processor`.

    `committed` blocks until the output below an offset is, and `on_saved` gets the seconds that a
    snapshot held up the input and the size of the store.
    """

    def __init__(
        self,
        folder: StateFolder,
        partition: Partition,
        processor: Processor,
        mirror: Mirror | None,
        rota: Rota,
        committed: Callable[[int], None],
        on_saved: Callable[[float, int], None],
    ) -> None:
        self._explaining = partial(folder.explaining_damage, partition)
        self._processor = processor
        self._mirror = mirror
        self._rota = rota
        self._committed = committed
        self._on_saved = on_saved
        self._reader, self._store = folder.store(partition), folder.store(partition)
        self._store.final = False
        self._saved = self._store.snapshot()
        self._parts = processor.shelved()
        self._shelves = {
            name: Shelf(partial(self._reader.fetch, name), rota.seconds) for name in self._parts
        }
        for name, part in self._parts.items():
            part.use_spill_reader(self._shelves[name])
        self._copied = mirror is None
        self._next_turn = partial(rota.next_turn, partition)
        self._due = self._next_turn(time.time())
        self._thread = threading.Thread()
        self._complete = self._saved.offset if self._saved else None
        self._completed_at = time.time()

    @property
    def crowded(self) -> bool:
        """Whether input should wait for a snapshot to make room."""
        return self._arrived() > 1.5 * self._rota.arriving_bytes

    def fresh_as_of(self, offset: int | None) -> float:
        """When the store last held all that had been read, now that that is up to `offset`."""
        if offset == self._complete:
            self._completed_at = time.time()
        return self._completed_at

    def tend(self, snapshot: Callable[[], Snapshot]) -> float:
        """Start a snapshot if one is due. Returns when to be called again."""
        now, waiting = time.time(), self._rota.waiting
        if now < self._due and self._arrived() < self._rota.arriving_bytes:
            return self._due
        if not self._thread.is_alive():
            if self not in waiting:
                waiting.append(self)
            if waiting[0] is self:
                self.save(snapshot(), waiting.popleft)
                return self._due
        return now + 0.02

    def save(self, snapshot: Snapshot, then: Callable[[], object] = lambda: None) -> None:
        """Start a snapshot, unless nothing has changed. `then` is called once it is on disk."""
        if self._thread.is_alive():
            self._thread.join()
        began, self._due = time.monotonic(), self._next_turn(time.time())
        last = self._saved
        if last and (last.offset, last.name) == (snapshot.offset, snapshot.name):
            then()
            if not self._copied:
                self._in_background(self._copy)
            return
        leaving = {name: part.spill() for name, part in self._parts.items()}
        for name, shelf in self._shelves.items():
            shelf.hold(leaving[name])
        head, self._saved = self._processor.to_bytes(), snapshot
        pause = time.monotonic() - began

        def write() -> None:
            self._committed(snapshot.offset)
            self._store.save(snapshot, head, leaving)
            leaving.clear()
            for shelf in self._shelves.values():
                shelf.written()
            self._complete, self._completed_at = snapshot.offset, time.time()
            self._on_saved(pause, self._store.nbytes)
            then()
            self._copy()

        self._in_background(write)

    def close(self, final: bool) -> None:
        """After the last `save`. It is `final` if no output lies beyond it."""
        if self._thread.is_alive():
            self._thread.join()
        self._store.final = final
        self._reader.close()
        self._store.close()

    def _arrived(self) -> int:
        return sum(
            part.nbytes - self._shelves[name].returned_bytes for name, part in self._parts.items()
        )

    def _copy(self) -> None:
        self._copied = self._mirror is None or self._mirror.update(self._store)

    def _in_background(self, work: Callable[[], None]) -> None:
        def run() -> None:
            with halting(), self._explaining():
                work()

        self._thread = threading.Thread(target=run, name="snapshot", daemon=True)
        self._thread.start()
