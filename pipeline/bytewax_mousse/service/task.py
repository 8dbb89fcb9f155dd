"""One partition of the running service: its consumer, processor, writer and checkpointer."""

import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from bytewax_mousse.advice.advised import AdvisedProcessor
from bytewax_mousse.dataflow.stopping import halt
from bytewax_mousse.errors import RunError, UsageError
from bytewax_mousse.monitoring.health import Health
from bytewax_mousse.monitoring.reporting import ProcessorReport, report_commit
from bytewax_mousse.service.topics import OwnTopics
from bytewax_mousse.settings import Settings
from bytewax_mousse.storage.changelog import Changelog
from bytewax_mousse.storage.checkpointer import Checkpointer, CheckpointSchedule
from bytewax_mousse.storage.folder import StateFolder
from bytewax_mousse.storage.store import Snapshot
from mousse_connectors.kafka import Partition
from mousse_connectors.kafka.committed_offset import CommittedOffset
from mousse_connectors.kafka.group import ConsumerGroup
from mousse_connectors.kafka.resume import ResumePolicy, SavedPosition, topic_ids_differ
from mousse_connectors.kafka.sink import BatchOutput, PartitionWriter
from mousse_connectors.kafka.source import Fetched, PartitionLog, ReadOptions, first_offset
from mousse_connectors.kafka.state_topic import StateTopic
from mousse_connectors.kafka.transactions import Committer
from mousse_core.state import StateError

_BATCHES_AHEAD = 3  # One being committed, one waiting, one being processed.
_HELD_BACK_SECONDS = 0.01


@dataclass(frozen=True, kw_only=True)
class TaskContext:
    """What the partitions of one process share."""

    settings: Settings
    folder: StateFolder
    group: ConsumerGroup
    topics: OwnTopics
    state: StateTopic | None
    transactional: bool
    schedule: CheckpointSchedule
    health: Health

    def claim(
        self,
        partitions: Sequence[Partition],
        name: str,
        writes: Sequence[str],
        options: ReadOptions,
        saved: SavedPosition | None = None,
    ) -> Committer:
        """Take over `partitions`, as the writer `name` of the topics `writes`."""
        group, state = self.group, self.state

        def settle(partition: Partition, found: CommittedOffset | None) -> CommittedOffset:
            return ResumePolicy(
                partition=partition,
                group=group.name,
                topic_id=group.topic_ids[partition.topic],
                saved=saved,
                recorded=lambda: state.recorded(partition) if state else None,
                begin=partial(first_offset, group, partition, options),
                skip=options.skip_lost,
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


class PartitionTask:
    """Processes one input partition, like a task of Kafka Streams.

    Making one loads the newest snapshot, and only then claims the partition. So a start that is
    bound to fail does not fence a copy of the service that is running.
    """

    def __init__(self, partition: Partition, context: TaskContext, options: ReadOptions) -> None:
        self.partition = partition
        self._context = context
        self._options = options
        self._explaining = partial(context.folder.explaining_damage, partition)
        self._uncommitted: deque[int] = deque()
        changelog = Changelog(context.state, partition) if context.state else None
        with self._explaining():
            if changelog:
                changelog.restore(context.folder)
            with context.folder.store(partition) as store:
                snapshot, final, size = store.snapshot(), store.final, store.nbytes
                self.processor = self._load(snapshot, store.head())
        self._offset = snapshot.offset if snapshot else None
        saved = None
        # Output that a service of another name wrote beyond the snapshot does not count.
        if snapshot:
            saved = SavedPosition(snapshot.offset, final or snapshot.name != context.group.name)
        topics = context.topics
        committer = context.claim([partition], str(partition), topics.outputs, options, saved)
        self.writer = PartitionWriter(
            partition, committer, context.group, topics.layout, report_commit, halt
        )
        self._report = ProcessorReport(partition, self.processor, size)
        self._checkpointer = Checkpointer(
            context.folder,
            partition,
            self.processor,
            changelog,
            context.schedule,
            self.writer.wait_for,
            self._report.saved,
        )
        # The changelog may lag, and a migrated snapshot has all its entities in memory.
        self.save()

    def start_reading(self) -> None:
        self._log = PartitionLog(self._context.group, self.partition, self._options, self._offset)

    def poll(self) -> tuple[list[Fetched], float]:
        """Read on, unless the writer or the checkpointer is too far behind.

        Bytewax has no backpressure within an epoch, so it is applied here.
        """
        while self._uncommitted and self._uncommitted[0] <= self.writer.reached:
            self._uncommitted.popleft()
        if len(self._uncommitted) >= _BATCHES_AHEAD or self._checkpointer.needs_backpressure:
            return [], time.time() + _HELD_BACK_SECONDS
        batches = self._log.next_batch()
        self._uncommitted.extend(batch.next_offset for batch in batches)
        return batches, self._log.next_awake().timestamp()

    def process(self, batch: Fetched) -> BatchOutput:
        with self._explaining():
            process = partial(self.processor.process, batch)
            outputs = self._context.health.retry_through_outage(self.partition, process)
        self._offset = batch.next_offset
        self._report.update()
        return BatchOutput(replace(outputs, next_offset=batch.next_offset), batch.fingerprint)

    def checkpoint_if_due(self) -> float:
        return self._checkpointer.checkpoint_if_due(self._snapshot)

    def write(self, result: BatchOutput) -> None:
        self.writer.write(result)

    def saved_as_of(self) -> float:
        return self._checkpointer.fresh_as_of(self._offset)

    def save(self) -> None:
        if self._offset is not None:
            self._checkpointer.save(self._snapshot())

    def close(self) -> None:
        """Commit and save all, once the dataflow has ended."""
        self.writer.stop()
        self.save()
        self._log.close()
        output = self._context.group.committed_offsets[self.partition].next_offset
        self._checkpointer.close(final=self._offset == output)

    def _snapshot(self) -> Snapshot:
        assert self._offset is not None
        group, partition = self._context.group, self.partition
        return Snapshot(partition, self._offset, group.topic_ids[partition.topic], group.name)

    def _load(self, snapshot: Snapshot | None, head: bytes) -> AdvisedProcessor:
        settings, folder, partition = self._context.settings, self._context.folder, self.partition
        arguments = settings.input, settings.detector, settings.output.residual_vector
        tables: dict[str, Any] = {"incidents": settings.incidents, "calendar": settings.calendar}
        if snapshot is None:
            return AdvisedProcessor(partition.topic, partition.number, *arguments, **tables)
        if topic_ids_differ(snapshot.topic_id, self._context.group.topic_ids[partition.topic]):
            # Release 0.1.0 left no topic id in the group's offsets, by which to tell them stale.
            renaming = "" if snapshot.name else ", and use a new --name"
            raise RunError(
                f"the topic {partition.topic} is not the one that the saved state was made "
                "from: it was deleted and created again, or this is another cluster. Run "
                f"`mousse state reset`{renaming}"
            )
        try:
            return AdvisedProcessor.from_bytes(head, *arguments, **tables)
        except StateError as mismatch:
            AdvisedProcessor.from_bytes(head)  # Raises if the state is at fault, not the settings.
            raise UsageError(
                f"{partition}: {mismatch}. Change that back, or {folder.how_to_reset}"
            ) from None
