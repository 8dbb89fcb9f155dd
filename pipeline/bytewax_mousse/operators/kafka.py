"""Kafka in and out of a dataflow of your own, with each result written exactly once.

A partition's output is committed in one transaction with the offset that it has reached, and an
epoch does not end before its output is committed. So Bytewax's recovery never resumes ahead of the
output, and what it replays is told by its offset and dropped.
"""

import threading
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from functools import partial
from itertools import repeat
from typing import Any, Literal

import bytewax.operators as op
import numpy as np
from bytewax.dataflow import Stream, operator
from bytewax.inputs import FixedPartitionedSource, StatefulSourcePartition
from bytewax.operators import StatefulBatchLogic
from bytewax.outputs import DynamicSink, StatelessSinkPartition
from msgspec.structs import replace

from bytewax_mousse.dataflow.stopping import halt
from bytewax_mousse.errors import RunError
from bytewax_mousse.operators.detection import DetectOut
from bytewax_mousse.operators.items import KafkaMessage
from bytewax_mousse.operators.logic import Processed
from bytewax_mousse.service.topics import OwnTopics
from bytewax_mousse.settings import Settings
from bytewax_mousse.settings.service import DeliverySettings, OutputSettings
from mousse_connectors.batches import NO_TIME
from mousse_connectors.kafka import Partition
from mousse_connectors.kafka.committed_offset import CommittedOffset
from mousse_connectors.kafka.group import ConsumerGroup, term_now
from mousse_connectors.kafka.resume import ResumePolicy, SavedPosition, topic_ids_differ
from mousse_connectors.kafka.sink import BatchOutput, OutputWriter
from mousse_connectors.kafka.source import FirstOffsets, InputReader, ReadOptions
from mousse_connectors.kafka.transactions import Committer

_BATCHES_AHEAD = 3  # Of the commits.
_START_AGAIN = "Empty the recovery folder, and the models are rebuilt from the topic"

Position = tuple[int | None, str]
"""The next offset to read, and the id of the topic."""


class KafkaSource(FixedPartitionedSource[KafkaMessage, Position]):
    """Reads the committed messages of `topics`, and never skips one without an error.

    Args:
        brokers: As `host:port`, in a list or joined by commas.
        topics: One topic, or several.
        name: The consumer group, and the prefix of the topics that `kafka_output` writes.
        start: Where the first run under this name starts: "earliest", "latest" or an ISO 8601 time.
        tail: Whether to wait for more at the end of the topics.
        add_config: More properties for librdkafka, such as those of SASL.
    """

    def __init__(
        self,
        brokers: str | Iterable[str],
        topics: str | Iterable[str],
        *,
        name: str = "mousse",
        start: str = "earliest",
        tail: bool = True,
        add_config: Mapping[str, Any] | None = None,
    ) -> None:
        self._settings = Settings(
            brokers=brokers if isinstance(brokers, str) else ",".join(brokers),
            topics=(topics,) if isinstance(topics, str) else tuple(topics),
            name=name,
            delivery=DeliverySettings(start=start, state_topic=False),
            kafka={
                name: str(value).lower() if isinstance(value, bool) else str(value)
                for name, value in (add_config or {}).items()
            },
        )
        if not self._settings.topics:
            raise ValueError("KafkaSource needs a topic")
        start_at = self._settings.delivery.start_at()
        self._options = ReadOptions(start=start_at, until_end=not tail, headers=True)
        self._group: ConsumerGroup | None = None
        self._opening = threading.Lock()

    def list_parts(self) -> list[str]:
        return list(map(str, self._partitions()))

    def build_part(
        self, step_id: str, for_part: str, resume_state: Position | None
    ) -> "_SourcePartition":
        with self._opening:
            group = self._group = self._group or _new_group(self._settings)
        partition = next(each for each in self._partitions() if str(each) == for_part)
        topic_id = group.topic_ids[partition.topic]
        position, saved_id = resume_state or (None, "")
        if topic_ids_differ(saved_id, topic_id):
            raise RunError(
                f"the topic {partition.topic} is not the one that the saved state was made from: "
                f"it was deleted and created again, or this is another cluster. {_START_AGAIN}"
            )
        committed = group.peek([partition]).get(partition)
        if committed is None or topic_ids_differ(committed.topic_id, topic_id):
            if position is None:
                first_offsets = FirstOffsets(group, [partition], self._options)
                position = first_offsets.of(partition, bool(committed)).origin
            committed = CommittedOffset(position, position)
        group.committed_offsets[partition] = committed
        log = InputReader(group, {partition: position}, self._options)
        return _SourcePartition(log, position, topic_id)

    def _partitions(self) -> Sequence[Partition]:
        return self._settings.connection().partitions(self._settings.topics)


class _SourcePartition(StatefulSourcePartition[KafkaMessage, Position]):
    def __init__(self, log: InputReader, position: int | None, topic_id: str) -> None:
        self._log, self._position, self._topic_id = log, position, topic_id

    def next_batch(self) -> list[KafkaMessage]:
        messages: list[KafkaMessage] = []
        for batch in self._log.next_batch():
            self._position, times = batch.next_offset, batch.timestamps
            if NO_TIME in times:
                times = np.where(times == NO_TIME, None, times)  # type: ignore[call-overload]
            place = repeat(batch.topic), repeat(batch.partition), batch.offsets.tolist()
            headers = batch.headers or repeat(None)
            messages += map(KafkaMessage, batch.keys, batch.values, *place, times.tolist(), headers)
        return messages

    def next_awake(self) -> datetime:
        return self._log.next_awake()

    def snapshot(self) -> Position:
        return self._position, self._topic_id

    def close(self) -> None:
        self._log.close()


def kafka_output(
    step_id: str,
    streams: DetectOut,
    source: KafkaSource,
    *,
    changes_format: Literal["arrow", "json"] = "arrow",
    guarantee: Literal["exactly-once", "at-least-once"] = "exactly-once",
) -> None:
    """Write the four topics of `mousse run`, on the brokers and under the name of `source`.

    Args:
        step_id: Unique in the dataflow.
        streams: What `detect` made of the messages of `source`.
        source: Its consumer group gets the offsets that the output has reached.
        changes_format: The encoding of changes and incidents.
        guarantee: "at-least-once" is for brokers without transactions.
    """
    if changes_format not in ("arrow", "json"):
        raise ValueError(f'changes_format is {changes_format!r}, but must be "arrow" or "json"')
    if guarantee not in ("exactly-once", "at-least-once"):
        raise ValueError(f'guarantee is {guarantee!r}, not "exactly-once" or "at-least-once"')
    settings = replace(source._settings, output=OutputSettings(changes_format=changes_format))
    _write(step_id, streams._batches, _Destination(settings, guarantee == "exactly-once"))


@operator
def _write(step_id: str, up: Stream[tuple[str, Processed]], destination: Any) -> None:
    # A stateful step, unlike a sink, stays on the worker of the partition and sees each epoch end.
    written = op.stateful_batch("commit", up, partial(_WriteLogic, destination))
    op.output("end", written, _NoSink())


class _Destination:
    """What the partitions of one process share. It connects when the first of them needs it."""

    def __init__(self, settings: Settings, exactly_once: bool) -> None:
        self._settings, self._transactional = settings, exactly_once
        self._started_at = term_now()
        self._opened: tuple[ConsumerGroup, OwnTopics] | None = None
        self._opening = threading.Lock()

    def claim(
        self, partition: Partition, origin: int, saved: SavedPosition | None
    ) -> tuple[OutputWriter, int]:
        """Fence earlier writers. Returns a writer, and the offset that the output has reached."""
        settings, (group, topics) = self._settings, self._open()
        if partition.topic not in settings.topics:
            raise RunError(
                f"kafka_output got results of {partition}, which its source does not read"
            )
        policy = ResumePolicy(
            partition=partition,
            group=group.name,
            topic_id=group.topic_ids[partition.topic],
            saved=saved,
            recorded=lambda: None,
            begin=lambda _: CommittedOffset(
                origin, origin, group.count_partitions(partition.topic)
            ),
            skip=False,
        )
        committer = Committer(
            group,
            [partition],
            str(partition) if self._transactional else None,
            topics.outputs,
            settings.output.max_message_bytes,
            None,
        )
        committer.claim(lambda found: {partition: policy.settle(found.get(partition))})
        writer = OutputWriter(committer, group, topics.layout, lambda *_: None, halt)
        return writer, group.committed_offsets[partition].next_offset

    def _open(self) -> tuple[ConsumerGroup, OwnTopics]:
        with self._opening:
            if self._opened is None:
                group = _new_group(self._settings, self._started_at)
                # The embedded broker drops the offsets of a transaction, and keeps plain ones.
                self._transactional &= not group.connection.is_embedded()
                topics = OwnTopics(self._settings, group.connection, [], self._transactional)
                self._opened = group, topics
            return self._opened


Written = tuple[str, int, int]
"""A topic, a partition, and the offset below which its output is committed."""


class _WriteLogic(StatefulBatchLogic[Processed, None, Written]):
    def __init__(self, destination: _Destination, saved: Written | None) -> None:
        self._destination = destination
        self._writer: OutputWriter | None = None
        self._uncommitted: deque[int] = deque()
        if saved:
            topic, number, offset = saved
            self._claim(Partition(topic, number), offset, SavedPosition(offset, final=False))

    def _claim(self, partition: Partition, origin: int, saved: SavedPosition | None) -> None:
        self._partition = partition
        self._writer, self._reached = self._destination.claim(partition, origin, saved)

    def on_batch(self, values: list[Processed]) -> tuple[list[None], bool]:
        for result in values:
            outputs = result.outputs
            if result.rejected is not None:
                raise TypeError(
                    "kafka_output needs each result's offset, so `detect` must get a KafkaMessage "
                    "and not a pair. To change one, return message.replace(key=..., value=...)"
                )
            if self._writer is None:
                self._claim(Partition(outputs.topic, outputs.partition), result.first_offset, None)
            assert self._writer is not None
            if result.reached_before > self._reached:
                raise RunError(
                    f"the models of {self._partition} have reached offset {result.reached_before}, "
                    f"but the output only {self._reached}. {_START_AGAIN}"
                )
            self._writer.write(BatchOutput(outputs, None))
            self._reached = max(self._reached, outputs.next_offset)
            self._uncommitted.append(outputs.next_offset)
            if len(self._uncommitted) > _BATCHES_AHEAD:
                self._writer.wait_for(self._partition, self._uncommitted.popleft())
        return [], self.RETAIN

    def on_eof(self) -> tuple[list[None], bool]:
        if self._writer:
            self._writer.stop()
        return [], self.RETAIN

    def snapshot(self) -> Written:
        if self._writer:
            self._writer.wait_for(self._partition, self._reached)
        return self._partition.topic, self._partition.number, self._reached


class _NoSink(DynamicSink[Any], StatelessSinkPartition[Any]):
    """A step counts towards the end of an epoch only if it leads to an output."""

    def build(self, step_id: str, worker_index: int, worker_count: int) -> "_NoSink":
        return self

    def write_batch(self, items: Sequence[Any]) -> None:
        pass


def _new_group(settings: Settings, started_at: int = 0) -> ConsumerGroup:
    return ConsumerGroup(settings.connection(), settings.name, settings.topics, started_at)
