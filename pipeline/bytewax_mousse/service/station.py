"""One partition of the running service: its log, processor, writer and snapshots, put together."""

import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from bytewax_mousse.advice.watched import WatchedProcessor
from bytewax_mousse.dataflow.stopping import halt
from bytewax_mousse.errors import RunError, UsageError
from bytewax_mousse.monitoring.health import Health
from bytewax_mousse.monitoring.reporting import ProcessorReport, report_commit
from bytewax_mousse.service.topics import OwnTopics
from bytewax_mousse.settings import Settings
from bytewax_mousse.storage.folder import StateFolder
from bytewax_mousse.storage.keeper import Keeper, Rota
from bytewax_mousse.storage.mirror import Mirror
from bytewax_mousse.storage.store import Snapshot
from mousse_connectors.kafka import Partition
from mousse_connectors.kafka.bookmark import Bookmark
from mousse_connectors.kafka.group import Group
from mousse_connectors.kafka.resume import Resumption, Saved, differ
from mousse_connectors.kafka.sink import PartitionWriter, Result
from mousse_connectors.kafka.source import Fetched, PartitionLog, Reading, first_bookmark
from mousse_connectors.kafka.state_topic import StateTopic
from mousse_connectors.kafka.transactions import Committer
from mousse_core.state import StateError

_BATCHES_AHEAD = 3  # One being committed, one waiting, one being processed.
_HELD_BACK_SECONDS = 0.01


@dataclass(frozen=True, kw_only=True)
class Surroundings:
    """What the partitions of one process share."""

    settings: Settings
    folder: StateFolder
    group: Group
    topics: OwnTopics
    state: StateTopic | None
    transactional: bool
    rota: Rota
    health: Health

    def claim(
        self,
        partitions: Sequence[Partition],
        name: str,
        writes: Sequence[str],
        how: Reading,
        saved: Saved | None = None,
    ) -> Committer:
        """Take over `partitions`, as the writer `name` of the topics `writes`."""
        group, state = self.group, self.state

        def settle(partition: Partition, found: Bookmark | None) -> Bookmark:
            return Resumption(
                partition=partition,
                group=group.name,
                topic_id=group.topic_ids[partition.topic],
                saved=saved,
                recorded=lambda: state.recorded(partition) if state else None,
                begin=partial(first_bookmark, group, partition, how),
                skip=how.skip_lost,
            ).settle(found)

        committer = Committer(
            group,
            partitions,
            f"{group.name}:{name}" if self.transactional else None,
            [*writes, state.name] if state else writes,
            self.settings.output.max_message_bytes,
            state.journal if state else None,
        )
        committer.claim(settle)
        return committer


class Station:
    """Making it loads the newest snapshot and then claims the partition, so that a start that
    must fail leaves a running copy alone."""

    def __init__(self, partition: Partition, around: Surroundings, how: Reading) -> None:
        self.partition = partition
        self._around = around
        self._how = how
        self._explaining = partial(around.folder.explaining_damage, partition)
        self._uncommitted: deque[int] = deque()
        mirror = Mirror(around.state, partition) if around.state else None
        with self._explaining():
            if mirror:
                mirror.restore(around.folder)
            with around.folder.store(partition) as store:
                snapshot, final, size = store.snapshot(), store.final, store.nbytes
                self._processor = self._load(snapshot, store.head())
        self._offset = snapshot.offset if snapshot else None
        saved = None
        if snapshot:  # What another name has written beyond it is no concern of this one.
            saved = Saved(snapshot.offset, final or snapshot.name != around.group.name)
        topics = around.topics
        committer = around.claim([partition], str(partition), topics.outputs, how, saved)
        self.writer = PartitionWriter(
            partition, committer, around.group, topics.layout, report_commit, halt
        )
        self._report = ProcessorReport(partition, self._processor, size)
        self._keeper = Keeper(
            around.folder,
            partition,
            self._processor,
            mirror,
            around.rota,
            self.writer.wait_for,
            self._report.saved,
        )
        self.save()  # The copy may lag, and a migrated snapshot has all its entities in memory.

    def start_reading(self) -> None:
        self._log = PartitionLog(self._around.group, self.partition, self._how, self._offset)

    def poll(self) -> tuple[list[Fetched], float]:
        """It stays close to the writer: within an epoch, Bytewax has no back-pressure."""
        while self._uncommitted and self._uncommitted[0] <= self.writer.reached:
            self._uncommitted.popleft()
        if len(self._uncommitted) >= _BATCHES_AHEAD or self._keeper.crowded:
            return [], time.time() + _HELD_BACK_SECONDS
        batches = self._log.next_batch()
        self._uncommitted.extend(batch.next_offset for batch in batches)
        return batches, self._log.next_awake().timestamp()

    def process(self, batch: Fetched) -> Result:
        with self._explaining():
            process = partial(self._processor.process, batch)
            outputs = self._around.health.outlast(self.partition, process)
        self._offset = batch.next_offset
        self._report.update()
        return Result(replace(outputs, next_offset=batch.next_offset), batch.witness)

    def tend(self) -> float:
        return self._keeper.tend(self._snapshot)

    def write(self, result: Result) -> None:
        self.writer.write(result)

    def saved_as_of(self) -> float:
        return self._keeper.fresh_as_of(self._offset)

    def save(self) -> None:
        if self._offset is not None:
            self._keeper.save(self._snapshot())

    def close(self) -> None:
        """Commit and save all, once the dataflow has ended."""
        self.writer.stop()
        self.save()
        self._log.close()
        output = self._around.group.bookmarks[self.partition].next_offset
        self._keeper.close(final=self._offset == output)

    def _snapshot(self) -> Snapshot:
        assert self._offset is not None
        group, partition = self._around.group, self.partition
        return Snapshot(partition, self._offset, group.topic_ids[partition.topic], group.name)

    def _load(self, snapshot: Snapshot | None, head: bytes) -> WatchedProcessor:
        settings, folder, partition = self._around.settings, self._around.folder, self.partition
        arguments = settings.input, settings.detector, settings.output.residual_vector
        tables: dict[str, Any] = {"incidents": settings.incidents, "calendar": settings.calendar}
        if snapshot is None:
            return WatchedProcessor(partition.topic, partition.number, *arguments, **tables)
        if differ(snapshot.topic_id, self._around.group.topic_ids[partition.topic]):
            # Release 0.1.0 left no topic id in the group's offsets, by which to tell them stale.
            renaming = "" if snapshot.name else ", and use a new --name"
            raise RunError(
                f"the topic {partition.topic} is not the one that the saved state was made "
                "from: it was deleted and created again, or this is another cluster. Run "
                f"`mousse state reset`{renaming}"
            )
        try:
            return WatchedProcessor.from_bytes(head, *arguments, **tables)
        except StateError as misfit:
            WatchedProcessor.from_bytes(head)  # Raises if the state is at fault, not the settings.
            raise UsageError(
                f"{partition}: {misfit}. Change that back, or {folder.how_to_reset}"
            ) from None
