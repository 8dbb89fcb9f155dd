"""One partition of the running service: its processor, its commands and its checkpointer."""

import logging
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
from msgspec import structs

from bytewax_mousse.advice.advised import AdvisedProcessor
from bytewax_mousse.errors import RunError, UsageError
from bytewax_mousse.monitoring.health import Health
from bytewax_mousse.monitoring.reporting import ProcessorReport
from bytewax_mousse.monitoring.rules import RuleCheck
from bytewax_mousse.partition import saved_settings
from bytewax_mousse.partition.detect.models import check_files
from bytewax_mousse.partition.summaries import Stats
from bytewax_mousse.service.command_log import CommandLog, Receipt
from bytewax_mousse.service.topics import OwnTopics
from bytewax_mousse.settings import Settings
from bytewax_mousse.storage.changelog import Changelog
from bytewax_mousse.storage.checkpointer import Checkpointer, CheckpointSchedule
from bytewax_mousse.storage.folder import StateFolder
from bytewax_mousse.storage.store import Snapshot
from mousse_connectors.errors import InputError
from mousse_connectors.kafka import Partition
from mousse_connectors.kafka.committed_offset import CommittedOffset
from mousse_connectors.kafka.connection import listed
from mousse_connectors.kafka.group import ConsumerGroup
from mousse_connectors.kafka.partition_log import Fetched
from mousse_connectors.kafka.resume import ResumePolicy, SavedPosition, topic_ids_differ
from mousse_connectors.kafka.sink import BatchOutput, OutputWriter
from mousse_connectors.kafka.source import FirstOffsets, ReadOptions
from mousse_connectors.kafka.state_topic import StateTopic
from mousse_connectors.kafka.transactions import Committer
from mousse_core.state import StateError

log = logging.getLogger(__name__)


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
    rule_check: RuleCheck

    def claim(
        self,
        saved: dict[Partition, SavedPosition | None],
        writer: str,
        writes: Sequence[str],
        options: ReadOptions,
    ) -> Committer:
        """Take over the partitions of `saved`, as the `writer` of the topics `writes`."""
        group, state, partitions = self.group, self.state, list(saved)
        first_offsets = FirstOffsets(group, partitions, options)

        def settle(found: dict[Partition, CommittedOffset]) -> dict[Partition, CommittedOffset]:
            journal = cache(lambda: state.recorded(partitions) if state else {})

            def one(partition: Partition) -> CommittedOffset:
                return ResumePolicy(
                    partition=partition,
                    group=group.name,
                    topic_id=group.topic_ids[partition.topic],
                    saved=saved[partition],
                    recorded=lambda: journal().get(partition),
                    begin=partial(first_offsets.of, partition),
                    skip=options.skip_lost,
                ).settle(found.get(partition))

            return {partition: one(partition) for partition in partitions}

        committer = Committer(
            group,
            partitions,
            writer if self.transactional else None,
            [*writes, state.name] if state else writes,
            self.settings.output.max_message_bytes,
            state.journal if state else None,
        )
        committer.claim(settle)
        return committer


class PartitionTask:
    """Processes one input partition, like a task of Kafka Streams.

    Making one loads the newest snapshot, and it is started once the partition is claimed. So a
    start that is bound to fail does not fence a copy of the service that is running.

    From the snapshot to the committed offset it *replays*: it must come to the state that gave the
    committed output, so it obeys the commands where they were obeyed before, and keeps to the
    snapshot's settings. Other settings take over at the end, and are saved before any output.
    """

    def __init__(self, partition: Partition, context: TaskContext) -> None:
        self.partition = partition
        self._context = context
        self._settings = context.topics.settings_for[partition.topic]
        self._explaining = partial(context.folder.explaining_damage, partition)
        with self._explaining(), context.folder.store(partition) as store:
            snapshot, final, self._size = store.snapshot(), store.final, store.nbytes
            head = store.head()
            self.processor = self._load(snapshot, head)
        self._has_snapshot = snapshot is not None
        it = self._settings
        tables = it.input, it.detector, it.incidents, it.calendar
        self._changed = saved_settings.changed(head, *tables) if snapshot else []
        self._obeyed_here = snapshot.commands if snapshot else ()
        self.saved = None
        # Output that a service of another name wrote beyond the snapshot does not count.
        if snapshot:
            self.saved = SavedPosition(
                snapshot.offset, final or snapshot.name != context.group.name
            )

    def start(
        self,
        offset: int,
        writer: OutputWriter,
        changelog: Changelog | None,
        command_log: CommandLog | None,
    ) -> None:
        """Get ready for the input from `offset` on."""
        context, partition = self._context, self.partition
        committed = context.group.committed_offsets[partition]
        self.offset, self._writer, self._command_log = offset, writer, command_log
        self._replay_end: CommittedOffset | None = committed
        self._commands, self._next_command = committed.commands, 0
        receipts = command_log.receipts.pop(partition, {}) if command_log else {}
        self._obeyed = set(receipts)
        self._receipts = deque(
            each
            for each in receipts.values()
            if each.offset >= offset
            and each.id not in self._obeyed_here
            and not topic_ids_differ(each.topic_id, committed.topic_id)
        )
        self._has_old_settings = bool(self._changed) and offset < committed.next_offset
        if self._has_old_settings:
            self.processor = self._load_as_saved()
        self._report = ProcessorReport(partition, self.processor, self._size)
        self._update_report()
        self._checkpointer = Checkpointer(
            context.folder,
            partition,
            self.processor,
            changelog,
            context.schedule,
            lambda offset: writer.wait_for(partition, offset, self._commands),
            self._report.saved,
        )
        # The changelog may lag, and a migrated snapshot has all its entities in memory.
        self.save()

    @property
    def needs_backpressure(self) -> bool:
        return self._checkpointer.needs_backpressure

    def process(self, batch: Fetched) -> list[BatchOutput]:
        """The batch may be empty, if there is a command to obey."""
        results: list[BatchOutput] = []
        with self._explaining():
            while (stop := self._next_stop()) is not None and stop <= batch.next_offset:
                cut = int(np.searchsorted(batch.offsets, stop))
                head = replace(batch.cut(slice(cut)), next_offset=stop, fingerprint=None)
                results += self._take(head)
                batch = batch.cut(slice(cut, None))
                self._pass_stop(stop)
            if self._next_stop() is None:
                results += self._obey_new_commands()
            results += self._take(batch)
        return results

    def checkpoint_if_due(self) -> float:
        self._context.rule_check.report(self.partition, self._settings, self.processor)
        return self._checkpointer.checkpoint_if_due(self._snapshot)

    def write(self, result: BatchOutput) -> None:
        self._writer.write(result)

    def saved_as_of(self) -> float:
        return self._checkpointer.fresh_as_of(self.offset)

    def save(self) -> None:
        if self._has_snapshot:
            self._checkpointer.save(self._snapshot())

    def close(self) -> None:
        """Save all, once the dataflow has ended and its output is committed."""
        self._context.rule_check.report(self.partition, self._settings, self.processor)
        self.save()
        output = self._context.group.committed_offsets[self.partition].next_offset
        self._checkpointer.close(final=self.offset == output)

    def _take(self, batch: Fetched) -> list[BatchOutput]:
        if batch.next_offset <= self.offset:
            return []
        self._has_snapshot = True
        process = partial(self.processor.process, batch)
        outputs = self._context.health.retry_through_outage(self.partition, process)
        self._checkpointer.input_bytes += sum(map(len, filter(None, batch.values)))
        self.offset, self._obeyed_here = batch.next_offset, ()
        messages = self._update_report().messages
        return [BatchOutput(replace(outputs, next_offset=self.offset), batch.fingerprint, messages)]

    def _update_report(self) -> Stats:
        stats = self._report.update()
        if stats.live or stats.warming:
            self._context.rule_check.join(self.partition)
        return stats

    def _next_stop(self) -> int | None:
        """The offset of the next receipt or of the replay's end, whichever is first."""
        stops = [self._receipts[0].offset] if self._receipts else []
        if self._replay_end:
            stops.append(self._replay_end.next_offset)
        return min(stops, default=None)

    def _pass_stop(self, stop: int) -> None:
        if self._receipts and self._receipts[0].offset == stop:
            receipt = self._receipts.popleft()
            self.processor.apply(receipt.command)
            self._obeyed_here += (receipt.id,)
            self._update_report()
        elif self._replay_end:
            self._end_replay(self._replay_end)
            self._replay_end = None

    def _end_replay(self, committed: CommittedOffset) -> None:
        is_replayed = self.saved is None or self.saved.offset < committed.next_offset
        if is_replayed and (missing := committed.messages - self.processor.stats().messages) > 0:
            log.warning(
                "%s: the replay found %d fewer messages than were read before, so compaction or "
                "retention has removed them. The models have not learnt from those, and some "
                "entities will repeat a `seq`",
                *(self.partition, missing),
            )
        if self._has_old_settings:
            self.save()
            self._checkpointer.wait()
            self.processor = self._load(self._snapshot(), self.processor.to_bytes())
            self._checkpointer.attach(self.processor)
            self._report = ProcessorReport(self.partition, self.processor, self._size)
        if self._changed:
            log.info(
                "%s: from offset %d on, other settings: %s",
                *(self.partition, self.offset, listed(self._changed)),
            )
        if self._changed or self.saved is None:
            self._checkpointer.save(self._snapshot(), even_if_unchanged=True)
            self._checkpointer.wait()
        self._has_snapshot = True

    def _obey_new_commands(self) -> list[BatchOutput]:
        if (command_log := self._command_log) is None:
            return []
        results, topic_id = [], self._context.group.topic_ids[self.partition.topic]
        for sent in command_log.sent[self._next_command :]:
            self._next_command += 1
            if sent.id in self._obeyed or sent.has_lapsed(time.time_ns()):
                continue
            outputs = self.processor.apply(sent.command)
            self._obeyed.add(sent.id)
            self._obeyed_here += (sent.id,)
            self._commands += 1
            where = self.partition, topic_id, self.offset
            receipt = Receipt(sent.id, sent.command, *where, len(outputs.incidents))
            results.append(BatchOutput(outputs, None, receipt=receipt.message(command_log.topic)))
            self._update_report()
        return results

    def _snapshot(self) -> Snapshot:
        group, partition = self._context.group, self.partition
        topic_id = group.topic_ids[partition.topic]
        return Snapshot(partition, self.offset, topic_id, group.name, commands=self._obeyed_here)

    def _load_as_saved(self) -> AdvisedProcessor:
        with self._explaining(), self._context.folder.store(self.partition) as store:
            head, now = store.head(), self._settings
        saved = saved_settings.read(head, now.input.schema_registry)
        tables = saved.incidents or now.incidents, saved.calendar or now.calendar
        try:
            check_files(structs.replace(now, detector=saved.detector, calendar=tables[1]))
        except (UsageError, InputError) as error:
            raise UsageError(
                f"{self.partition}: the service did not stop cleanly, so it must replay under "
                f"the earlier {listed(self._changed)}, but {error}. Put that back for one start"
            ) from None
        vector = now.output.residual_vector
        return AdvisedProcessor.from_bytes(head, saved.input, saved.detector, vector, *tables)

    def _load(self, snapshot: Snapshot | None, head: bytes) -> AdvisedProcessor:
        settings, folder, partition = self._settings, self._context.folder, self.partition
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
