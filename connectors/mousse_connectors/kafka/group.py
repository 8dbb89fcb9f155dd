"""The consumer group: where the service keeps how far its output has come."""

import re
import threading
from collections.abc import Callable, Sequence
from datetime import datetime
from typing import NamedTuple, TypeVar

from confluent_kafka import KafkaException, TopicPartition

from mousse_connectors.errors import TransportError
from mousse_connectors.kafka.connection import (
    REQUEST_SECONDS,
    Connection,
    Partition,
    patiently,
    watermarks,
)

T = TypeVar("T")

_METADATA = re.compile(r"origin=(\d+) siblings=(\d+)")


class Bookmark(NamedTuple):
    """All output of the input below `next_offset` is committed.

    Reading began at `origin`, when the topic had `siblings` partitions. Both ride in the offset's
    metadata, so that lost models can be rebuilt from the very messages that made them, and a
    partition that was added since can be told from the rest.
    """

    next_offset: int
    origin: int = 0
    siblings: int = 0

    def as_offset(self, partition: Partition) -> TopicPartition:
        return partition.at(self.next_offset, f"origin={self.origin} siblings={self.siblings}")


class Group:
    """Offsets under the group `name`, which nobody joins: Bytewax assigns the partitions.

    `bookmarks` is the last that this process has read or committed. Any thread may call.
    """

    def __init__(self, connection: Connection, name: str) -> None:
        self.name = name
        self.bookmarks: dict[Partition, Bookmark] = {}
        self._consumer = connection.consumer(
            {}, {"group.id": name, "isolation.level": "read_committed"}
        )
        self._lock = threading.Lock()
        self.metadata = self._consumer.consumer_group_metadata()

    def read(self, partitions: Sequence[Partition]) -> dict[Partition, Bookmark]:
        """The committed bookmarks. This waits for an open transaction, so fence it first."""
        asked = [partition.at(0) for partition in partitions]
        answers = self._ask(
            f"read the offsets of the group {self.name}",
            lambda: self._consumer.committed(asked, timeout=REQUEST_SECONDS) if asked else [],
        )
        found = {}
        for partition, answer in zip(partitions, answers, strict=True):
            if answer.error:
                raise TransportError(
                    f"cannot read the offset of {partition} in the group {self.name}: "
                    f"{answer.error.str()}"
                )
            if answer.offset >= 0:
                ours = _METADATA.match(answer.metadata or "")  # An admin's tool writes none.
                found[partition] = Bookmark(answer.offset, *map(int, ours.groups() if ours else ()))
        return found

    def commit(self, bookmarks: dict[Partition, Bookmark]) -> None:
        """Commit outside any transaction. Raises `KafkaException`, for the caller to judge."""
        offsets = [bookmark.as_offset(partition) for partition, bookmark in bookmarks.items()]
        with self._lock:
            answers = self._consumer.commit(offsets=offsets, asynchronous=False)
        for answer in answers or []:
            if answer.error:
                raise KafkaException(answer.error)

    def begin(self, partition: Partition, origin: int, next_offset: int) -> None:
        """Record where a partition starts, so that a restart does not pick a later start."""
        bookmark = Bookmark(next_offset, origin, self.count_partitions(partition.topic))
        what = f"commit an offset of {partition} to the group {self.name}"
        patiently(what, lambda: self.commit({partition: bookmark}))
        self.bookmarks[partition] = bookmark

    def count_partitions(self, topic: str, timeout: float = REQUEST_SECONDS) -> int:
        """0 if the topic does not exist."""
        try:
            with self._lock:
                return len(self._consumer.list_topics(topic, timeout).topics[topic].partitions)
        except KafkaException as error:
            raise TransportError(f"no broker answers ({error.args[0].str()})") from None

    def watermarks(self, partition: Partition) -> tuple[int, int]:
        """The first offset that is still kept, and the end of what is committed."""
        with self._lock:
            return watermarks(self._consumer, partition)

    def offset_at(self, partition: Partition, instant: datetime) -> int | None:
        """The first offset whose timestamp is `instant` or later, if there is one."""
        asked = [partition.at(max(0, int(instant.timestamp() * 1000)))]
        (answer,) = self._ask(
            f"find {instant} in {partition}",
            lambda: self._consumer.offsets_for_times(asked, timeout=REQUEST_SECONDS),
        )
        return answer.offset if answer.offset >= 0 else None

    def close(self) -> None:
        with self._lock:
            self._consumer.close()

    def _ask(self, what: str, question: Callable[[], T]) -> T:
        with self._lock:
            return patiently(what, question)
