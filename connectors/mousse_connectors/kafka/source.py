"""The Kafka source: each partition's log as batches of columns, from a concrete offset."""

import logging
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Literal

from confluent_kafka import KafkaError, Message

from mousse_connectors.batches import Messages
from mousse_connectors.errors import DeniedError
from mousse_connectors.kafka.committed_offset import CommittedOffset, Fingerprint
from mousse_connectors.kafka.connection import Partition
from mousse_connectors.kafka.group import ConsumerGroup
from mousse_connectors.kafka.reader import FATAL_READS, as_columns
from mousse_connectors.kafka.scan import scan

log = logging.getLogger(__name__)

_BATCH_MESSAGES = 8192  # Hides the cost of a batch and its transaction; about 50 ms of work.
_BATCH_BYTES = 2**23  # A message may hold thousands of rows, and each row a new entity.


@dataclass(frozen=True, slots=True)
class Fetched(Messages):
    """Messages, and the offset at which reading goes on.

    That offset may lie well beyond the last message, after transaction markers or compacted
    records.
    """

    next_offset: int
    fingerprint: Fingerprint | None


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Where to start and end, and what to do when retention got there first."""

    start: Literal["earliest", "latest"] | datetime = "earliest"
    until_end: bool = False
    skip_lost: bool = False
    gather: timedelta = timedelta(milliseconds=100)
    """The pause after a batch that was not full."""
    headers: bool = False


def first_offset(
    group: ConsumerGroup, partition: Partition, options: ReadOptions, is_new: bool
) -> CommittedOffset:
    """Where a first run starts.

    A topic that `is_new` is read from its beginning, whatever `options` say.
    """
    first, end = group.offset_range(partition)
    oldest = Partition(partition.topic, 0)
    before = group.peek([oldest]).get(oldest)
    is_added = before is not None and 0 < before.siblings <= partition.number
    if is_new or is_added or options.start == "earliest":
        start = first
    elif isinstance(options.start, datetime):
        start = end if (offset := group.offset_at(partition, options.start)) is None else offset
    else:
        start = end
    return CommittedOffset(start, start, group.count_partitions(partition.topic))


class PartitionLog:
    """The consumer of a claimed partition. It never blocks on a fetch, and outlasts a lost broker.

    With no saved `position` it reads from the partition's origin, or as far back as the log
    reaches, and the sink drops the output that was committed before.
    """

    def __init__(
        self, group: ConsumerGroup, partition: Partition, options: ReadOptions, position: int | None
    ) -> None:
        self._group = group
        self._partition = partition
        self._options = options
        committed_offset = group.committed_offsets[partition]
        self._fingerprint = committed_offset.fingerprint
        first, self._end = group.offset_range(partition)
        self._handed_out = self._origin(committed_offset, first) if position is None else position
        self._position = self._within(self._handed_out, first, self._end)
        self._at_eof = self._position >= self._end
        self._awake = datetime.now(UTC)
        self._batch_messages = 64
        self._consumer = group.connection.consumer(
            {},
            {"group.id": group.name, "auto.offset.reset": "error", "enable.partition.eof": True},
        )
        self._consumer.assign([partition.at(self._position)])
        log.info("%s: reading from offset %d, of %d", partition, self._position, self._end)

    def next_batch(self) -> list[Fetched]:
        if self._options.until_end and self._handed_out >= self._end:
            raise StopIteration
        now = datetime.now(UTC)
        polled = self._consumer.consume(self._batch_messages, 0)
        self._awake = now if len(polled) == self._batch_messages else now + self._options.gather
        if polled and polled[-1].error() is None:
            self._at_eof = False
        if any(map(Message.error, polled)):
            polled = self._without_events(polled)
        if polled:
            self._position = max(self._position, (polled[-1].offset() or 0) + 1)
            self._fingerprint = Fingerprint.of(polled[-1])
            sample = polled[:: len(polled) // 16 + 1]
            fitting = _BATCH_BYTES * len(sample) // (1 + sum(map(len, sample)))
            self._batch_messages = min(max(fitting, 1), _BATCH_MESSAGES)
        if self._position == self._handed_out:
            return []
        self._handed_out = self._position
        read = as_columns(self._partition, polled, self._options.headers)
        columns = read.offsets, read.timestamps, read.keys, read.values
        reached = self._position, self._fingerprint
        return [Fetched(read.topic, read.partition, *columns, *reached, headers=read.headers)]

    def caught_up(self) -> bool:
        """Whether nothing is known to lie beyond what was handed out."""
        _, end = self._consumer.get_watermark_offsets(self._partition.at(0), cached=True)
        return self._at_eof or self._position >= max(end, self._end)

    def next_awake(self) -> datetime:
        return self._awake

    def close(self) -> None:
        self._consumer.close()

    def _without_events(self, polled: list[Message]) -> list[Message]:
        messages = []
        for message in polled:
            error = message.error()
            if error is None:
                messages.append(message)
            elif error.code() == KafkaError._PARTITION_EOF:
                self._position = max(self._position, message.offset() or 0)
                self._at_eof = message is polled[-1]
            elif error.code() == KafkaError._AUTO_OFFSET_RESET:
                reached = max(self._position, (messages[-1].offset() or 0) + 1 if messages else 0)
                self._fingerprint = Fingerprint.of(messages[-1]) if messages else self._fingerprint
                self._position = self._within(reached, *self._group.offset_range(self._partition))
                self._consumer.assign([self._partition.at(self._position)])
                break
            elif error.fatal() or error.code() in FATAL_READS:
                raise DeniedError(
                    f"cannot read {self._partition} from offset {self._position}: {error.str()}"
                )
        return messages

    def _origin(self, committed_offset: CommittedOffset, first: int) -> int:
        start = max(committed_offset.origin, min(first, committed_offset.next_offset))
        if committed_offset.origin < committed_offset.next_offset:
            log.warning(
                "%s: no saved state; rebuilding it from offset %d%s. Output resumes at offset %d",
                self._partition,
                start,
                ", as far back as the log reaches" if start > committed_offset.origin else "",
                committed_offset.next_offset,
            )
        return start

    def _within(self, position: int, first: int, end: int) -> int:
        """The offset to read from, now that the log runs from `first` to `end`.

        Raises `DeniedError` if the log was truncated or replaced, or if unread messages were
        deleted.
        """
        reached = max(position, self._group.committed_offsets[self._partition].next_offset)
        if reached > end:
            raise self._cut_short(f"ends at offset {end}, but reading had reached {reached}")
        if self._fingerprint and first <= (offset := self._fingerprint.offset) < end:
            for message in scan(self._group, self._partition, offset, offset + 1):
                if Fingerprint.of(message) != self._fingerprint:
                    raise self._cut_short(f"has another message at offset {offset} than was read")
        if position >= first:
            return position
        if reached >= first:
            log.warning(
                "%s: the saved state is older than the log, so the models will not learn from "
                "offsets %d to %d. Their output is committed, and none is lost",
                self._partition,
                position,
                first - 1,
            )
            return first
        lost = f"retention has deleted offsets {reached} to {first - 1} of {self._partition}"
        if not self._options.skip_lost:
            raise DeniedError(
                f'{lost}, which were still to be read. Set delivery.on_lost_offsets = "skip" '
                "to go on without them"
            )
        log.warning("%s; skipping them", lost)
        return first

    def _cut_short(self, fact: str) -> DeniedError:
        return DeniedError(
            f"{self._partition} {fact}: the log was cut short, as by an unclean election, or "
            "replaced. Run `mousse state reset`, and use a new --name"
        )
