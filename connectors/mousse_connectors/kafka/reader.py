"""A plain reader of topics, for commands that look on. It commits nothing and joins no group."""

import time
from collections.abc import Iterable, Sequence
from typing import Literal, Self

import numpy as np
from confluent_kafka import OFFSET_BEGINNING, KafkaError, Message

from mousse_connectors.batches import NO_TIME, Messages
from mousse_connectors.errors import TransportError
from mousse_connectors.kafka.connection import Connection, Partition, offset_ranges

_REFRESH_SECONDS = 5.0
_LATEST_MILLISECOND = np.iinfo(np.int64).max // 1_000_000

FATAL_READS = {
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError._BAD_COMPRESSION,
    KafkaError._BAD_MSG,
    KafkaError._NOT_IMPLEMENTED,
    KafkaError.INVALID_MSG,
    KafkaError.MSG_SIZE_TOO_LARGE,
}
"""Errors of a fetch that librdkafka would retry for ever, or skip messages after."""


def as_columns(partition: Partition, messages: Sequence[Message], headers: bool = True) -> Messages:
    """One partition's messages, none of which is an error."""
    milliseconds = np.array([stamp for _, stamp in map(Message.timestamp, messages)], np.int64)
    known = (milliseconds >= 0) & (milliseconds <= _LATEST_MILLISECOND)
    return Messages(
        partition.topic,
        partition.number,
        np.fromiter(map(Message.offset, messages), np.int64, len(messages)),
        np.where(known, milliseconds * 1_000_000, NO_TIME),
        list(map(Message.key, messages)),
        list(map(Message.value, messages)),
        headers=list(map(Message.headers, messages)) if headers else None,  # type: ignore[arg-type]
    )


class TopicReader:
    """Reads committed messages, and carries on through broker restarts and new partitions.

    `start` is "earliest", "latest", or how many offsets before the end of each partition.
    With `missing_ok`, a topic that does not exist yet is read once it does.
    """

    def __init__(
        self,
        connection: Connection,
        topics: Iterable[str],
        start: Literal["earliest", "latest"] | int = "earliest",
        *,
        missing_ok: bool = False,
    ) -> None:
        self._connection = connection
        self._topics = list(topics)
        self.partitions = connection.partitions(self._topics, missing_ok=missing_ok)
        self.reachable = True
        """Whether the cluster answered when last asked, which is every few seconds."""
        self._refreshed = time.monotonic()
        self._consumer = connection.consumer(
            {"group.id": "mousse-reader", "fetch.wait.max.ms": 100},
            {"auto.offset.reset": "earliest", "enable.partition.eof": True},
        )
        self._ends: dict[Partition, int] = {}
        positions = []
        for partition, (first, end) in offset_ranges(self._consumer, self.partitions).items():
            back = {"earliest": end, "latest": 0}[start] if isinstance(start, str) else start
            positions.append(partition.at(max(first, end - back)))
            if positions[-1].offset < end:
                self._ends[partition] = end
        self._consumer.assign(positions)

    @property
    def at_end(self) -> bool:
        """Whether all that the topics held when this reader was made has been handed out."""
        return not self._ends

    def poll(self, timeout: float = 0.2, limit: int = 1000) -> list[Messages]:
        """Up to `limit` messages, one batch per partition; `[]` if none came in `timeout` s."""
        if time.monotonic() - self._refreshed > _REFRESH_SECONDS:
            self._refresh()
        first = self._consumer.poll(timeout)
        polled = [] if first is None else [first, *self._consumer.consume(limit - 1, 0)]
        runs: dict[Partition, list[Message]] = {}
        for message in polled:
            partition = Partition(message.topic() or "", message.partition() or 0)
            error = message.error()
            if error is None:
                runs.setdefault(partition, []).append(message)
            elif error.code() == KafkaError._PARTITION_EOF:
                self._ends.pop(partition, None)
            elif error.fatal() or error.code() in FATAL_READS:
                raise TransportError(f"cannot read {partition}: {error.str()}")
        batches = [as_columns(partition, run) for partition, run in runs.items()]
        for partition, batch in zip(runs, batches, strict=True):
            if batch.offsets[-1] + 1 >= self._ends.get(partition, 0):
                self._ends.pop(partition, None)
        return batches

    def close(self) -> None:
        self._consumer.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _refresh(self) -> None:
        try:
            found = self._connection.partitions(self._topics, missing_ok=True, timeout=2)
        except TransportError:
            self.reachable = False
        else:
            self.reachable = True
            if new := [partition for partition in found if partition not in self.partitions]:
                self._consumer.incremental_assign([each.at(OFFSET_BEGINNING) for each in new])
                self.partitions += new
        self._refreshed = time.monotonic()
