"""The Kafka source: each partition's log as batches of columns, from a concrete offset."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Literal

from bytewax.inputs import FixedPartitionedSource, StatefulSourcePartition
from confluent_kafka import KafkaError, Message

from mousse_connectors.batches import Messages
from mousse_connectors.errors import TransportError
from mousse_connectors.kafka.connection import Connection, Partition
from mousse_connectors.kafka.group import Group
from mousse_connectors.kafka.reader import FATAL_READS, as_columns

log = logging.getLogger(__name__)

_BATCH_MESSAGES = 8192  # Hides the cost of a batch and its transaction; about 50 ms of work.


@dataclass(frozen=True, slots=True)
class Fetched(Messages):
    """Messages, and where reading goes on: beyond them, after markers or compacted records."""

    next_offset: int


@dataclass(frozen=True, kw_only=True)
class Reading:
    """Where to start and end, and what to do when retention got there first."""

    start: Literal["earliest", "latest"] | datetime = "earliest"
    until_end: bool = False
    skip_lost: bool = False
    gather: timedelta = timedelta(milliseconds=100)
    """The pause after a batch that was not full."""


class KafkaSource(FixedPartitionedSource[Fetched, int]):
    """Reads `partitions`, this process's share. `group.bookmarks` must have been loaded.

    A partition with no snapshot is read from its origin, or as far back as the log reaches, and
    the sink drops the output that was committed before.
    """

    def __init__(
        self, connection: Connection, group: Group, partitions: Sequence[Partition], how: Reading
    ) -> None:
        self._connection = connection
        self._group = group
        self._how = how
        self.partitions = {str(partition): partition for partition in partitions}

    def list_parts(self) -> list[str]:
        return list(self.partitions)

    def build_part(self, step_id: str, for_part: str, resume_state: int | None) -> "PartitionLog":
        partition = self.partitions[for_part]
        return PartitionLog(self._connection, self._group, partition, self._how, resume_state)


class PartitionLog(StatefulSourcePartition[Fetched, int]):
    """One partition's consumer. It never blocks on a fetch, and outlasts a lost broker."""

    def __init__(
        self,
        connection: Connection,
        group: Group,
        partition: Partition,
        how: Reading,
        position: int | None,
    ) -> None:
        self._group = group
        self._partition = partition
        self._how = how
        first, self._end = group.watermarks(partition)
        self._handed_out = self._resolve(position, first)
        self._position = self._within(self._handed_out, first, self._end)
        self._at_eof = self._position >= self._end
        self._awake = datetime.now(UTC)
        self._consumer = connection.consumer(
            {},
            {"group.id": group.name, "auto.offset.reset": "error", "enable.partition.eof": True},
        )
        self._consumer.assign([partition.at(self._position)])
        log.info("%s: reading from offset %d, of %d", partition, self._position, self._end)

    def next_batch(self) -> list[Fetched]:
        if self._how.until_end and self._handed_out >= self._end:
            raise StopIteration
        now = datetime.now(UTC)
        polled = self._consumer.consume(_BATCH_MESSAGES, 0)
        self._awake = now if len(polled) == _BATCH_MESSAGES else now + self._how.gather
        if polled and polled[-1].error() is None:
            self._at_eof = False
        if any(map(Message.error, polled)):
            polled = self._without_events(polled)
        if polled:
            self._position = max(self._position, (polled[-1].offset() or 0) + 1)
        if self._position == self._handed_out:
            return []
        self._handed_out = self._position
        read = as_columns(self._partition, polled)
        columns = read.offsets, read.timestamps, read.keys, read.values
        return [Fetched(read.topic, read.partition, *columns, self._position)]

    def caught_up(self) -> bool:
        """Whether nothing is known to lie beyond what was handed out."""
        _, end = self._consumer.get_watermark_offsets(self._partition.at(0), cached=True)
        return self._at_eof or self._position >= max(end, self._end)

    def next_awake(self) -> datetime:
        return self._awake

    def snapshot(self) -> int:
        return self._handed_out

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
                self._position = self._within(reached, *self._group.watermarks(self._partition))
                self._consumer.assign([self._partition.at(self._position)])
                break
            elif error.fatal() or error.code() in FATAL_READS:
                raise TransportError(
                    f"cannot read {self._partition} from offset {self._position}: {error.str()}"
                )
        return messages

    def _resolve(self, position: int | None, first: int) -> int:
        """Where to read from, given the snapshot's `position`; on a first run, record it."""
        bookmark = self._group.bookmarks.get(self._partition)
        if bookmark is None:
            start = self._first_start(first) if position is None else position
            self._group.begin(self._partition, start if position is None else 0, start)
            return start
        if position is not None:
            return position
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

    def _first_start(self, first: int) -> int:
        if isinstance(self._how.start, datetime):
            offset = self._group.offset_at(self._partition, self._how.start)
            return self._end if offset is None else offset
        if self._how.start == "earliest" or self._is_added():
            return first
        return self._end

    def _is_added(self) -> bool:
        """Whether the partition joined its topic after the first run, so that all of it is news."""
        oldest = Partition(self._partition.topic, 0)
        bookmark = self._group.read([oldest]).get(oldest)
        return bookmark is not None and 0 < bookmark.siblings <= self._partition.number

    def _within(self, position: int, first: int, end: int) -> int:
        if position > end:
            raise TransportError(
                f"{self._partition} ends at offset {end}, but reading had reached {position}: the "
                "log was cut short or replaced. Run `mousse state reset`, and use a new --name"
            )
        if position >= first:
            return position
        lost = f"retention has deleted offsets {position} to {first - 1} of {self._partition}"
        if not self._how.skip_lost:
            raise TransportError(
                f'{lost}, which were still to be read. Set delivery.on_lost_offsets = "skip" '
                "to go on without them"
            )
        log.warning("%s; skipping them", lost)
        return first
