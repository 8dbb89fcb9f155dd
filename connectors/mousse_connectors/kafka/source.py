"""The Kafka source: each partition's log as batches of columns, from a concrete offset."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cache, cached_property
from itertools import groupby
from typing import Literal

from confluent_kafka import KafkaError, Message

from mousse_connectors.errors import DeniedError
from mousse_connectors.kafka.committed_offset import CommittedOffset
from mousse_connectors.kafka.connection import Partition, listed
from mousse_connectors.kafka.group import ConsumerGroup
from mousse_connectors.kafka.partition_log import Fetched, PartitionLog
from mousse_connectors.kafka.reader import FATAL_READS

_POLL_MESSAGES = 8192  # Hides the cost of a batch and its transaction; about 50 ms of work.
_POLL_BYTES = 2**23  # A message may hold thousands of rows, and each row a new entity.
# A batch costs as much as many messages do. So with more busy partitions than this, the pause
# between polls grows in step, up to a limit.
_BATCHES_PER_PAUSE, _MOST_PAUSES = 8, 20
# Of a partition in one fetch: a large one hides the way to a distant broker.
_FETCH_BYTES, _LEAST_FETCH_BYTES = 2**22, 2**19


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Where to start and end, and what to do when retention got there first."""

    start: Literal["earliest", "latest"] | datetime = "earliest"
    until_end: bool = False
    skip_lost: bool = False
    gather: timedelta = timedelta(milliseconds=100)
    """The pause after a poll that was not full."""
    headers: bool = False


class FirstOffsets:
    """Where a first run starts in each of the `partitions`. It asks for all of them at once."""

    def __init__(
        self, group: ConsumerGroup, partitions: Sequence[Partition], options: ReadOptions
    ) -> None:
        self._group, self._partitions, self._start = group, partitions, options.start
        self._count: Callable[[str], int] = cache(group.count_partitions)

    def of(self, partition: Partition, is_new: bool) -> CommittedOffset:
        """A topic that `is_new` is read from its beginning, whatever the options say."""
        first, end = self._ranges[partition]
        before = self._oldest.get(Partition(partition.topic, 0))
        is_added = before is not None and 0 < before.siblings <= partition.number
        is_whole = is_new or is_added or self._start == "earliest"
        start = first if is_whole else self._by_time.get(partition, end)
        return CommittedOffset(start, start, self._count(partition.topic))

    @cached_property
    def _ranges(self) -> dict[Partition, tuple[int, int]]:
        return self._group.offset_ranges(self._partitions)

    @cached_property
    def _oldest(self) -> dict[Partition, CommittedOffset]:
        return self._group.peek(list({Partition(each.topic, 0) for each in self._partitions}))

    @cached_property
    def _by_time(self) -> dict[Partition, int]:
        if isinstance(self._start, datetime):
            return self._group.offsets_at(self._partitions, self._start)
        return {}


class InputReader:
    """One consumer for some claimed partitions. It never blocks on a fetch, and outlasts a broker.

    `positions` are the offsets of the saved states, or None where there is none.
    """

    def __init__(
        self, group: ConsumerGroup, positions: Mapping[Partition, int | None], options: ReadOptions
    ) -> None:
        self._group, self._options = group, options
        self.logs = {
            each: PartitionLog(
                each, group.committed_offsets[each], positions[each], offsets, options.skip_lost
            )
            for each, offsets in group.offset_ranges(list(positions)).items()
        }
        self._topics = {each.topic for each in positions}
        self._moved = dict.fromkeys(self.logs.values())
        self._paused: set[Partition] = set()
        self._awake = datetime.now(UTC)
        self._poll_messages = 64
        fetch_bytes = max(_FETCH_BYTES // len(positions), _LEAST_FETCH_BYTES)
        wait = 20 if options.until_end else 500  # A resumed partition waits for the last fetch.
        self._consumer = group.connection.consumer(
            {"max.partition.fetch.bytes": fetch_bytes, "fetch.wait.max.ms": wait},
            {"group.id": group.name, "auto.offset.reset": "error", "enable.partition.eof": True},
        )
        self._assign(positions)

    def next_batch(self, wake_all: bool = False) -> list[Fetched]:
        """A batch for each partition that has moved, or with `wake_all` for every one."""
        logs = self.logs.values()
        if self._options.until_end and not wake_all and all(each.is_done for each in logs):
            raise StopIteration
        now, asked = datetime.now(UTC), self._poll_messages
        if polled := self._consumer.consume(asked, 0):
            self._take(polled)
            sample = polled[:: len(polled) // 16 + 1]
            fitting = _POLL_BYTES * len(sample) // (1 + sum(map(len, sample)))
            self._poll_messages = min(max(fitting, 1), _POLL_MESSAGES)
        moved, self._moved = [each for each in self._moved if each.position > each.handed_out], {}
        pauses = min(max(len(moved) / _BATCHES_PER_PAUSE, 1), _MOST_PAUSES)
        if len(polled) == asked or self._options.until_end:
            pauses = 0 if polled else 0.1
        self._awake = now + pauses * self._options.gather
        return [each.hand_out(self._options.headers) for each in (logs if wake_all else moved)]

    def caught_up(self, partition: Partition) -> bool:
        """Whether nothing is known to lie beyond what was handed out."""
        log = self.logs[partition]
        if log.at_eof or (self._options.until_end and log.is_done):
            return True
        _, end = self._consumer.get_watermark_offsets(partition.at(0), cached=True)
        return log.position >= max(end, log.end)

    def pause_only(self, partitions: set[Partition]) -> None:
        """Fetch nothing more for these, and go on with all others."""
        if stopping := partitions - self._paused:
            self._consumer.incremental_unassign([each.at(0) for each in stopping])
        self._assign(self._paused - partitions)
        self._paused = partitions

    def next_awake(self) -> datetime:
        return self._awake

    def close(self) -> None:
        self._consumer.close()

    def _assign(self, partitions: Collection[Partition]) -> None:
        if partitions:
            self._consumer.incremental_assign([p.at(self.logs[p].fetch_from) for p in partitions])

    def _take(self, polled: list[Message]) -> None:
        for partition, run in self._runs(polled):
            if partition in self.logs:
                self._moved[self.logs[partition]] = None
            if not any(map(Message.error, run)):
                self.logs[partition].take(run)
                continue
            for is_event, part in groupby(run, lambda message: message.error() is not None):
                if is_event:
                    for event in part:
                        self._handle(partition, event)
                else:
                    self.logs[partition].take(list(part))

    def _runs(self, polled: list[Message]) -> Iterator[tuple[Partition, list[Message]]]:
        for number, alike in groupby(polled, Message.partition):
            run = list(alike)
            parts = (
                [(run[0].topic(), run)] if len(self._topics) == 1 else groupby(run, Message.topic)
            )
            for topic, part in parts:
                yield Partition(topic or "", number or 0), list(part)

    def _handle(self, partition: Partition, event: Message) -> None:
        error, log = event.error(), self.logs.get(partition)
        assert error is not None
        if log and error.code() == KafkaError._PARTITION_EOF:
            log.reach_end(event.offset() or 0)
        elif log and error.code() == KafkaError._AUTO_OFFSET_RESET:
            log.fit(*self._group.offset_ranges([partition])[partition])
            self._consumer.incremental_unassign([partition.at(0)])
            self._assign([partition])
        elif error.fatal() or error.code() in FATAL_READS:
            place = f"{partition} from offset {log.position}" if log else listed(list(self.logs))
            raise DeniedError(f"cannot read {place}: {error.str()}")
