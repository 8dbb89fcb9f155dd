"""Takes one partition's snapshots, and reads its spilled entities back.

At a snapshot the processor spills every entity that is in memory, which copies nothing. A thread
writes them while input flows on, and an entity is loaded back when its next record comes.
"""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby

import numpy as np
from msgspec.structs import replace

from bytewax_mousse.dataflow.stopping import halting
from bytewax_mousse.partition.processor import Processor
from bytewax_mousse.storage.changelog import Changelog
from bytewax_mousse.storage.folder import StateFolder
from bytewax_mousse.storage.store import Snapshot, SnapshotStore
from mousse_connectors.kafka import Partition
from mousse_core.state.spill import Spill

EARLY_SNAPSHOT_BYTES = 2**28
"""A snapshot is due early once idle or unknown entities have taken this much of a process.

A backlog can hold far more entities than an interval of live input.
"""

_FULLEST = 1.5  # Times that. Beyond it, the input waits.


@dataclass
class CheckpointSchedule:
    """When each of a process's `partitions` takes its snapshot.

    They save one at a time, so that few entities are in memory twice. They are spread over the
    interval, because back to back they would starve the input of CPU.
    """

    seconds: float
    early_snapshot_bytes: float
    partitions: Sequence[Partition]
    waiting: deque["Checkpointer"] = field(default_factory=deque)
    began: float = field(default_factory=time.time)
    new_bytes: dict[Partition, int] = field(default_factory=dict)

    def fullness(self, partition: Partition, new_bytes: int) -> float:
        """From 1 on, the partition should save early: all have too much, and it has its share."""
        self.new_bytes[partition] = new_bytes
        total = sum(list(self.new_bytes.values()))
        return min(total, new_bytes * len(self.partitions)) / self.early_snapshot_bytes

    def next_due(self, partition: Partition, now: float) -> float:
        share = (1 + self.partitions.index(partition)) / len(self.partitions)
        return now + self.seconds - (now - self.began - share * self.seconds) % self.seconds


class SpilledRecords:
    """The `SpillReader` of one part of a processor.

    It reads a record from memory while that is still being written, and from the store afterwards.
    """

    def __init__(self, fetch: Callable[[Sequence[int]], Iterator[bytes]], seconds: float) -> None:
        self._fetch = fetch
        self._seconds = seconds
        self._unwritten: tuple[frozenset[int], Spill] | None = None
        self._spilled_at = np.zeros(0)
        self.returned_bytes = 0
        """The size of the entities that were loaded back within an interval of being spilled."""

    def __call__(self, slots: Sequence[int]) -> Iterator[bytes]:
        recently, spilled_at = time.time() - self._seconds, self._spilled_at
        for slot, record in zip(slots, self._records(slots), strict=True):
            if slot < len(spilled_at) and spilled_at[slot] > recently:
                self.returned_bytes += len(record)
            yield record

    def hold(self, spill: Spill) -> None:
        self._unwritten, self.returned_bytes = (frozenset(spill.slots), spill), 0
        more = max(spill.slots, default=-1) + 1 - len(self._spilled_at)
        self._spilled_at = np.pad(self._spilled_at, (0, max(more, 0)))
        self._spilled_at[list(spill.slots)] = time.time()

    def written(self) -> None:
        self._unwritten = None

    def _records(self, slots: Sequence[int]) -> Iterator[bytes]:
        held, spill = self._unwritten or (frozenset(), None)
        for is_held, run in groupby(slots, held.__contains__):
            if spill and is_held:
                yield from (spill.record(slot) or b"" for slot in run)
            else:
                yield from self._fetch(list(run))


class Checkpointer:
    """Saves a partition's state. Call it from the thread that runs the `processor`.

    `committed(offset)` must block until the output below that offset is committed. `on_saved` is
    given the seconds for which a snapshot held up the input, and the size of the store.
    """

    def __init__(
        self,
        folder: StateFolder,
        partition: Partition,
        processor: Processor,
        changelog: Changelog | None,
        schedule: CheckpointSchedule,
        committed: Callable[[int], None],
        on_saved: Callable[[float, int], None],
    ) -> None:
        self._explaining = partial(folder.explaining_damage, partition)
        self._partition = partition
        self._changelog = changelog
        self._schedule = schedule
        self._committed = committed
        self._on_saved = on_saved
        self._open = partial(folder.store, partition)
        self._reader: SnapshotStore | None = None
        with self._explaining(), self._open() as store:
            store.upgrade()
            store.final = False
            self._saved = store.snapshot()
        self.attach(processor)
        self.input_bytes = self._uncopied = 0  # Both count from the last copy to the changelog.
        self.needs_backpressure = False
        """Whether input should wait for a snapshot to make room."""
        self._next_due = partial(schedule.next_due, partition)
        self._due = self._next_due(time.time())
        self._thread = threading.Thread()
        self._complete = self._saved.offset if self._saved else None
        self._completed_at = time.time()

    def attach(self, processor: Processor) -> None:
        """From now on save this processor, whose spilled entities are those in the store."""
        self._processor, self._parts = processor, processor.spillable_parts()
        self._spilled = {
            name: SpilledRecords(partial(self._fetch, name), self._schedule.seconds)
            for name in self._parts
        }
        for name, part in self._parts.items():
            part.use_spill_reader(self._spilled[name])

    def fresh_as_of(self, offset: int | None) -> float:
        """When the store last held all that had been read. Reading has now reached `offset`."""
        if offset == self._complete:
            self._completed_at = time.time()
        return self._completed_at

    def checkpoint_if_due(self, snapshot: Callable[[], Snapshot]) -> float:
        """Start a snapshot if one is due. Call it after each batch, and at the time it returns."""
        self._close_reader()
        now, waiting = time.time(), self._schedule.waiting
        fullness = self._schedule.fullness(self._partition, self._new_bytes())
        self.needs_backpressure = fullness > _FULLEST
        if now < self._due and fullness < 1:
            return self._due
        if not self._thread.is_alive():
            if self not in waiting:
                waiting.append(self)
            if waiting[0] is self:
                self.save(snapshot(), waiting.popleft)
                return self._due
        return now + 0.02

    def save(
        self,
        snapshot: Snapshot,
        then: Callable[[], object] = lambda: None,
        even_if_unchanged: bool = False,
    ) -> None:
        """Start a snapshot, unless it repeats the last. `then` is called once it is on disk."""
        self.wait()
        began, self._due = time.monotonic(), self._next_due(time.time())
        last = None if even_if_unchanged else self._saved
        if last and replace(snapshot, id=last.id, version=last.version) == last:
            then()
            self._copy(last)
            return
        spill = {name: part.spill() for name, part in self._parts.items()}
        for name, records in self._spilled.items():
            records.hold(spill[name])
        head, self._saved = self._processor.to_bytes(), snapshot
        pause, self.needs_backpressure = time.monotonic() - began, False
        self._schedule.fullness(self._partition, 0)
        self._uncopied += 1
        since = self._partition, self.input_bytes, self._uncopied
        is_to_copy = even_if_unchanged or (
            self._changelog and self._changelog.is_worth_copying(*since)
        )

        def write() -> None:
            self._committed(snapshot.offset)
            with self._open() as store:
                store.save(snapshot, head, spill)
                size = store.nbytes
            spill.clear()
            for records in self._spilled.values():
                records.written()
            self._complete, self._completed_at = snapshot.offset, time.time()
            self._on_saved(pause, size)
            then()
            if is_to_copy:
                self._copy(snapshot)

        self._in_background(write)

    def wait(self) -> None:
        """Block until the last snapshot is on disk."""
        if self._thread.is_alive():
            self._thread.join()

    def close(self, final: bool) -> None:
        """Call it after the last `save`, which is `final` if no output lies beyond it."""
        self.wait()
        self._close_reader()
        with self._explaining(), self._open() as store:
            store.final = final
        if self._saved:
            self._copy(self._saved)

    def _fetch(self, part: str, slots: Sequence[int]) -> Iterator[bytes]:
        """The store is open only for one batch, as a process may have hundreds of them."""
        self._reader = self._reader or self._open()
        return self._reader.fetch(part, slots)

    def _close_reader(self) -> None:
        if self._reader:
            self._reader.close()
        self._reader = None

    def _new_bytes(self) -> int:
        return sum(
            part.nbytes - self._spilled[name].returned_bytes for name, part in self._parts.items()
        )

    def _copy(self, snapshot: Snapshot) -> None:
        self.input_bytes = self._uncopied = 0
        if self._changelog:
            self._changelog.copy(snapshot)

    def _in_background(self, work: Callable[[], None]) -> None:
        def run() -> None:
            with halting(), self._explaining():
                work()

        self._thread = threading.Thread(target=run, name="snapshot", daemon=True)
        self._thread.start()
