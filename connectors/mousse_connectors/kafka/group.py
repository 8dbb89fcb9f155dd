"""The consumer group: where the service keeps how far its output has come, and who may write it."""

import threading
import time
from collections.abc import Callable, Collection, Sequence
from datetime import datetime
from typing import TypeVar

from confluent_kafka import Consumer, KafkaException

from mousse_connectors.errors import DeniedError, TransportError
from mousse_connectors.kafka.asking import REQUEST_SECONDS, failure, patiently
from mousse_connectors.kafka.bookmark import Bookmark
from mousse_connectors.kafka.connection import Connection, Partition, watermarks

T = TypeVar("T")

_CONFIRMED_SECONDS = 0.5  # Too short for a topic to be deleted, made again, filled and fetched.
_SETTLE_SECONDS = 90.0  # A broker aborts a dead writer's transaction after 60 to 70 s.


def term_now() -> int:
    return time.time_ns() // 1_000_000


class FencedError(DeniedError):
    """A newer copy of the service has taken over."""


class Group:
    """Offsets under the group `name`, which nobody joins: Bytewax assigns the partitions.

    `bookmarks` is the last that this process has committed, and `topic_ids` identify the input
    `topics`. This copy of the service was `born` at that `term_now`. Any thread may call.
    """

    def __init__(
        self, connection: Connection, name: str, topics: Collection[str] = (), born: int = 0
    ) -> None:
        self.connection = connection
        self.name = name
        self.bookmarks: dict[Partition, Bookmark] = {}
        self.topic_ids = connection.topic_ids(topics)
        self._born = born
        self._confirmed = time.monotonic()
        self._confirming = threading.Lock()
        self._settled, self._hasty = (
            connection.consumer({}, {"group.id": name, "isolation.level": level})
            for level in ("read_committed", "read_uncommitted")
        )
        self._lock = threading.Lock()
        self.metadata = self._settled.consumer_group_metadata()

    def read(self, partitions: Sequence[Partition]) -> dict[Partition, Bookmark]:
        """The committed bookmarks. This waits for an open transaction, so fence it first.

        One under another id, from before a change of the delivery settings, has to time out.
        """
        return self._read(self._settled, partitions, _SETTLE_SECONDS)

    def peek(self, partitions: Sequence[Partition]) -> dict[Partition, Bookmark]:
        """The same without waiting, so a transaction that is being committed may be missed."""
        return self._read(self._hasty, partitions, REQUEST_SECONDS)

    def next_term(self, partitions: Sequence[Partition]) -> int:
        """The term in which to take over: the time of our start, but above any earlier term.

        A term between our start and now belongs to a copy that started while we stood still.
        """
        last = max((each.term for each in self.peek(partitions).values()), default=0)
        if self._born < last <= term_now():
            raise self.fenced(partitions)
        return max(self._born, last + 1)

    def check_term(self, partitions: Sequence[Partition], term: int) -> None:
        if any(each.term > term for each in self.peek(partitions).values()):
            raise self.fenced(partitions)

    def fenced(self, partitions: Sequence[Partition]) -> FencedError:
        return FencedError(
            f"fenced: another copy of the service named {self.name} has taken over "
            f"{', '.join(map(str, partitions))}. Run one copy, or give each its own --name"
        )

    def confirm_topics(self) -> None:
        """Raise if an input topic has been made anew: a consumer reads on without noticing."""
        with self._confirming:
            if (now := time.monotonic()) - self._confirmed < _CONFIRMED_SECONDS:
                return
            for topic, found in self.connection.topic_ids(self.topic_ids).items():
                if found != self.topic_ids[topic]:
                    raise DeniedError(
                        f"the topic {topic} was deleted and created again. Run `mousse state "
                        "reset`; the next start then reads the new topic from its beginning"
                    )
            self._confirmed = now

    def commit(self, bookmarks: dict[Partition, Bookmark]) -> None:
        """Commit outside any transaction. Raises `KafkaException`, for the caller to judge."""
        offsets = [each.at(mark.next_offset, mark.to_text()) for each, mark in bookmarks.items()]
        with self._lock:
            answers = self._settled.commit(offsets=offsets, asynchronous=False)
        for answer in answers or []:
            if answer.error:
                raise KafkaException(answer.error)

    def count_partitions(self, topic: str, timeout: float = REQUEST_SECONDS) -> int:
        """0 if the topic does not exist."""
        try:
            with self._lock:
                return len(self._settled.list_topics(topic, timeout).topics[topic].partitions)
        except KafkaException as error:
            raise TransportError(f"no broker answers ({error.args[0].str()})") from None

    def watermarks(self, partition: Partition, committed: bool = True) -> tuple[int, int]:
        """The first offset that is still kept, and the end of what is committed, or of all."""
        with self._lock:
            return watermarks(self._settled if committed else self._hasty, partition)

    def offset_at(self, partition: Partition, instant: datetime) -> int | None:
        """The first offset whose timestamp is `instant` or later, if there is one."""
        asked = [partition.at(max(0, int(instant.timestamp() * 1000)))]
        (answer,) = self._ask(
            f"find {instant} in {partition}",
            lambda: self._settled.offsets_for_times(asked, timeout=REQUEST_SECONDS),
        )
        return answer.offset if answer.offset >= 0 else None

    def close(self) -> None:
        with self._lock:
            self._settled.close()
            self._hasty.close()

    def _read(
        self, client: Consumer, partitions: Sequence[Partition], seconds: float
    ) -> dict[Partition, Bookmark]:
        asked = [partition.at(0) for partition in partitions]
        answers = self._ask(
            f"read the offsets of the group {self.name}",
            lambda: client.committed(asked, timeout=seconds) if asked else [],
        )
        found = {}
        for partition, answer in zip(partitions, answers, strict=True):
            if answer.error:
                what = f"read the offset of {partition} in the group {self.name}"
                raise failure(what, answer.error)
            if answer.offset >= 0:
                found[partition] = Bookmark.from_text(answer.metadata or "", answer.offset)
        return found

    def _ask(self, what: str, question: Callable[[], T]) -> T:
        with self._lock:
            return patiently(what, question)
