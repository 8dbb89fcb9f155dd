"""The Kafka source: each partition's log as batches of columns, from a concrete offset."""

import logging
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Literal

from confluent_kafka import KafkaError, Message

from mousse_connectors.batches import Messages
from mousse_connectors.errors import DeniedError
from mousse_connectors.kafka.bookmark import Bookmark, Witness
from mousse_connectors.kafka.connection import Partition
from mousse_connectors.kafka.group import Group
from mousse_connectors.kafka.reader import FATAL_READS, as_columns
from mousse_connectors.kafka.scan import scan

log = logging.getLogger(__name__)

_BATCH_MESSAGES = 8192  # Hides the cost of a batch and its transaction; about 50 ms of work.
_BATCH_BYTES = 2**23  # A message may hold thousands of rows, and each row a new entity.


@dataclass(frozen=True, slots=True)
class Fetched(Messages):
    """Messages, and where reading goes on: beyond them, after markers or compacted records."""

    next_offset: int
    witness: Witness | None


@dataclass(frozen=True, kw_only=True)
class Reading:
    """Where to start and end, and what to do when retention got there first."""

    start: Literal["earliest", "latest"] | datetime = "earliest"
    until_end: bool = False
    skip_lost: bool = False
    gather: timedelta = timedelta(milliseconds=100)
    """The pause after a batch that was not full."""
    headers: bool = False


def first_bookmark(group: Group, partition: Partition, how: Reading, is_news: bool) -> Bookmark:
    """Where a first run starts. A topic that `is_news` starts at its beginning, whatever `how`."""
    first, end = group.watermarks(partition)
    oldest = Partition(partition.topic, 0)
    before = group.peek([oldest]).get(oldest)
    is_added = before is not None and 0 < before.siblings <= partition.number
    if is_news or is_added or how.start == "earliest":
        start = first
    elif isinstance(how.start, datetime):
        start = end if (offset := group.offset_at(partition, how.start)) is None else offset
    else:
        start = end
    return Bookmark(start, start, group.count_partitions(partition.topic))


class PartitionLog:
    """The consumer of a claimed partition. It never blocks on a fetch, and outlasts a lost broker.

    With no saved `position` it reads from the partition's origin, or as far back as the log
    reaches, and the sink drops the output that was committed before.
    """

    def __init__(
        self, group: Group, partition: Partition, how: Reading, position: int | None
    ) -> None:
        self._group = group
        self._partition = partition
        self._how = how
        bookmark = group.bookmarks[partition]
        self._witness = bookmark.witness
        first, self._end = group.watermarks(partition)
        self._handed_out = self._origin(bookmark, first) if position is None else position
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
        if self._how.until_end and self._handed_out >= self._end:
            raise StopIteration
        now = datetime.now(UTC)
        polled = self._consumer.consume(self._batch_messages, 0)
        self._awake = now if len(polled) == self._batch_messages else now + self._how.gather
        if polled and polled[-1].error() is None:
            self._at_eof = False
        if any(map(Message.error, polled)):
            polled = self._without_events(polled)
        if polled:
            self._position = max(self._position, (polled[-1].offset() or 0) + 1)
            self._witness = Witness.of(polled[-1])
            sample = polled[:: len(polled) // 16 + 1]
            fitting = _BATCH_BYTES * len(sample) // (1 + sum(map(len, sample)))
            self._batch_messages = min(max(fitting, 1), _BATCH_MESSAGES)
        if self._position == self._handed_out:
            return []
        self._handed_out = self._position
        read = as_columns(self._partition, polled, self._how.headers)
        columns = read.offsets, read.timestamps, read.keys, read.values
        reached = self._position, self._witness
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
                self._witness = Witness.of(messages[-1]) if messages else self._witness
                self._position = self._within(reached, *self._group.watermarks(self._partition))
                self._consumer.assign([self._partition.at(self._position)])
                break
            elif error.fatal() or error.code() in FATAL_READS:
                raise DeniedError(
                    f"cannot read {self._partition} from offset {self._position}: {error.str()}"
                )
        return messages

    def _origin(self, bookmark: Bookmark, first: int) -> int:
        start = max(bookmark.origin, min(first, bookmark.next_offset))
        if bookmark.origin < bookmark.next_offset:
            log.warning(
                "%s: no saved state; rebuilding it from offset %d%s. Output resumes at offset %d",
                self._partition,
                start,
                ", as far back as the log reaches" if start > bookmark.origin else "",
                bookmark.next_offset,
            )
        return start

    def _within(self, position: int, first: int, end: int) -> int:
        """Where to read, now that the log runs from `first` to `end`."""
        reached = max(position, self._group.bookmarks[self._partition].next_offset)
        if reached > end:
            raise self._cut_short(f"ends at offset {end}, but reading had reached {reached}")
        if self._witness and first <= (offset := self._witness.offset) < end:
            for message in scan(self._group, self._partition, offset, offset + 1):
                if Witness.of(message) != self._witness:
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
        if not self._how.skip_lost:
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
