"""The consumer group: where the service keeps how far its output has come, and who may write it."""

import threading
import time
from collections.abc import Callable, Collection, Sequence
from datetime import datetime
from typing import TypeVar

from confluent_kafka import Consumer, KafkaException

from mousse_connectors.errors import DeniedError, TransportError
from mousse_connectors.kafka.committed_offset import CommittedOffset
from mousse_connectors.kafka.connection import (
    Connection,
    Partition,
    listed,
    offset_ranges,
    offsets_at,
)
from mousse_connectors.kafka.retries import REQUEST_SECONDS, failure, with_retries

T = TypeVar("T")

_CONFIRMED_SECONDS = 0.5  # Too short for a topic to be deleted, made again, filled and fetched.
_SETTLE_SECONDS = 90.0  # A broker aborts a dead writer's transaction after 60 to 70 s.


def term_now() -> int:
    return time.time_ns() // 1_000_000


class FencedError(DeniedError):
    """A newer copy of the service has taken over."""


class ConsumerGroup:
    """The offsets of the consumer group `name`. Any thread may call its methods.

    Nobody joins the group, because Bytewax assigns the partitions. `committed_offsets` holds the
    last that this process has committed, and `topic_ids` identify the input `topics`. `started_at`
    is what `term_now` gave when this copy of the service started.
    """

    def __init__(
        self, connection: Connection, name: str, topics: Collection[str] = (), started_at: int = 0
    ) -> None:
        self.connection = connection
        self.name = name
        self.committed_offsets: dict[Partition, CommittedOffset] = {}
        self.topic_ids = connection.topic_ids(topics)
        self._started_at = started_at
        self._confirmed = time.monotonic()
        self._confirming = threading.Lock()
        self._read_committed, self._read_uncommitted = (
            connection.consumer({}, {"group.id": name, "isolation.level": level})
            for level in ("read_committed", "read_uncommitted")
        )
        self._lock = threading.Lock()
        self.metadata = self._read_committed.consumer_group_metadata()

    def read(self, partitions: Sequence[Partition]) -> dict[Partition, CommittedOffset]:
        """The committed offsets. This waits for an open transaction, so fence its producer first.

        A transaction under another id, from before a change of the delivery settings, has to time
        out.
        """
        return self._read(self._read_committed, partitions, _SETTLE_SECONDS)

    def peek(self, partitions: Sequence[Partition]) -> dict[Partition, CommittedOffset]:
        """Like `read`, but without waiting. It may miss a transaction that is being committed."""
        return self._read(self._read_uncommitted, partitions, REQUEST_SECONDS)

    def next_term(self, partitions: Sequence[Partition]) -> int:
        """The term in which to take over: the time of our start, but above any earlier term.

        A term is a fencing token. One between our start and now belongs to a copy of the service
        that started while we were paused, and then this raises `FencedError`.
        """
        last = max((each.term for each in self.peek(partitions).values()), default=0)
        if self._started_at < last <= term_now():
            raise self.fenced(partitions)
        return max(self._started_at, last + 1)

    def check_term(self, partitions: Sequence[Partition], term: int) -> None:
        if any(each.term > term for each in self.peek(partitions).values()):
            raise self.fenced(partitions)

    def fenced(self, partitions: Sequence[Partition]) -> FencedError:
        return FencedError(
            f"fenced: another copy of the service named {self.name} has taken over "
            f"{listed(partitions)}. Run one copy, or give each its own --name"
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

    def commit(self, committed_offsets: dict[Partition, CommittedOffset]) -> None:
        """Commit outside any transaction. Raises `KafkaException`, for the caller to handle."""
        offsets = [
            each.at(committed.next_offset, committed.to_text())
            for each, committed in committed_offsets.items()
        ]
        with self._lock:
            answers = self._read_committed.commit(offsets=offsets, asynchronous=False)
        for answer in answers or []:
            if answer.error:
                raise KafkaException(answer.error)

    def count_partitions(self, topic: str, timeout: float = REQUEST_SECONDS) -> int:
        """How many partitions the topic has, or 0 if it does not exist."""
        try:
            with self._lock:
                return len(
                    self._read_committed.list_topics(topic, timeout).topics[topic].partitions
                )
        except KafkaException as error:
            raise TransportError(f"no broker answers ({error.args[0].str()})") from None

    def offset_ranges(
        self, partitions: Sequence[Partition], committed: bool = True
    ) -> dict[Partition, tuple[int, int]]:
        """The first offset that is still kept, and the end of what is committed, or of all."""
        with self._lock:
            client = self._read_committed if committed else self._read_uncommitted
            return offset_ranges(client, partitions)

    def offsets_at(
        self, partitions: Sequence[Partition], instant: datetime
    ) -> dict[Partition, int]:
        """The first offset whose timestamp is `instant` or later, where there is one."""
        milliseconds = max(0, int(instant.timestamp() * 1000))
        with self._lock:
            found = offsets_at(self._read_committed, partitions, milliseconds)
        return {partition: offset for partition, offset in found.items() if offset >= 0}

    def close(self) -> None:
        with self._lock:
            self._read_committed.close()
            self._read_uncommitted.close()

    def _read(
        self, client: Consumer, partitions: Sequence[Partition], seconds: float
    ) -> dict[Partition, CommittedOffset]:
        asked = [partition.at(0) for partition in partitions]
        answers = self._request(
            f"read the offsets of the group {self.name}",
            lambda: client.committed(asked, timeout=seconds) if asked else [],
        )
        found = {}
        for partition, answer in zip(partitions, answers, strict=True):
            if answer.error:
                what = f"read the offset of {partition} in the group {self.name}"
                raise failure(what, answer.error)
            if answer.offset >= 0:
                found[partition] = CommittedOffset.from_text(answer.metadata or "", answer.offset)
        return found

    def _request(self, what: str, request: Callable[[], T]) -> T:
        with self._lock:
            return with_retries(what, request)
