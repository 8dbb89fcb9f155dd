"""Commits messages together with the input offsets that caused them."""

import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

from confluent_kafka import KafkaError, KafkaException

from mousse_connectors.errors import TransportError
from mousse_connectors.kafka.connection import REQUEST_SECONDS, Connection, Partition, patiently
from mousse_connectors.kafka.group import Bookmark, Group
from mousse_connectors.kafka.producer import CheckedProducer, RefusedError, plain_errors

RENEW_SECONDS = 10.0
"""An idle writer commits its offsets again this often: then they never expire, and it learns
that it has been fenced."""

_CLAIM_SECONDS = 25.0  # A new cluster first has to create its transaction log.
_HANG_SECONDS = 5.0  # Sending offsets takes milliseconds, and starting over is always safe.
_PAUSE_SECONDS = 0.2
_ATTEMPTS = 3  # For a refusal. An outage is waited out, however long.

_OUTAGE = {
    KafkaError._MSG_TIMED_OUT,
    KafkaError._TIMED_OUT,
    KafkaError._TIMED_OUT_QUEUE,
    KafkaError._TRANSPORT,
    KafkaError._WAIT_COORD,
    KafkaError.REQUEST_TIMED_OUT,
    KafkaError.NOT_ENOUGH_REPLICAS,
    KafkaError.NOT_ENOUGH_REPLICAS_AFTER_APPEND,
    KafkaError.COORDINATOR_NOT_AVAILABLE,
    KafkaError.COORDINATOR_LOAD_IN_PROGRESS,
    KafkaError.NOT_COORDINATOR,
}
_FENCED = {KafkaError._FENCED, KafkaError.PRODUCER_FENCED}
_TOO_LARGE = {KafkaError.MSG_SIZE_TOO_LARGE, KafkaError.RECORD_LIST_TOO_LARGE}
_SIZE_ADVICE = ". Raise the topic's max.message.bytes, or lower output.max_message_bytes"


class Outgoing(NamedTuple):
    topic: str
    key: bytes | None
    value: bytes | None
    timestamp_ms: int = 0


class Committer:
    """One producer. With a `transactional_id` a commit is atomic; without, offsets follow output.

    Making it fences every earlier holder of the id, and aborts what that left open. Small messages
    share a request up to `batch_bytes`. Use it from one thread at a time.
    """

    def __init__(
        self,
        connection: Connection,
        group: Group,
        transactional_id: str | None,
        topics: Sequence[str],
        batch_bytes: int,
    ) -> None:
        self._connection = connection
        self._group = group
        self._id = transactional_id
        self._topics = topics
        self._batch_bytes = batch_bytes
        self._producer = self._claim()
        self._caller = ThreadPoolExecutor(1)

    def commit(self, messages: Sequence[Outgoing], bookmarks: dict[Partition, Bookmark]) -> None:
        """Block until all is committed, however long the broker is away; else `TransportError`."""
        before = {partition: self._group.bookmarks[partition] for partition in bookmarks}
        refusals = 0
        while True:
            began = time.monotonic()
            try:
                self._attempt(messages, bookmarks)
                break
            except (RefusedError, KafkaException) as failure:
                error = failure.error if isinstance(failure, RefusedError) else failure.args[0]
                cause = str(failure) if isinstance(failure, RefusedError) else error.str()
            # After a long wait even "fenced" may only mean that the broker gave up on us.
            if error.code() in _OUTAGE or time.monotonic() - began > REQUEST_SECONDS:
                if self._start_over(before, bookmarks):
                    break
                continue
            refusals += 1
            aborting = self._abort()
            if error.code() in _FENCED or (aborting and aborting.code() in _FENCED):
                raise self._fenced(before)
            if refusals == _ATTEMPTS:
                advice = _SIZE_ADVICE if error.code() in _TOO_LARGE else ""
                raise TransportError(f"the output of {_where(before)} was refused: {cause}{advice}")
            if aborting and self._start_over(before, bookmarks):
                break
            time.sleep(_PAUSE_SECONDS)
        self._group.bookmarks.update(bookmarks)

    def _claim(self) -> CheckedProducer:
        defaults = {
            "message.max.bytes": 10**9,  # What is too large is for the broker to say.
            "batch.size": self._batch_bytes,
            "retry.backoff.ms": 10,  # The broker turns a transaction away while the last one ends.
        }
        fixed = {"transactional.id": self._id} if self._id else {}
        producer = CheckedProducer(self._connection, defaults, fixed)
        try:
            if self._id:
                producer.client.init_transactions(_CLAIM_SECONDS)
        except KafkaException as error:
            raise TransportError(
                f"cannot start transactions as {self._id}: {error.args[0].str()}. A lone broker "
                "needs transaction.state.log.replication.factor=1. For brokers without "
                'transactions, set delivery.guarantee = "at-least-once"'
            ) from None
        for topic in self._topics:  # Or the first message would wait for the topic's metadata.
            look_up = partial(producer.client.list_topics, topic, REQUEST_SECONDS)
            patiently(f"find the topic {topic}", look_up)
        return producer

    def _attempt(self, messages: Sequence[Outgoing], bookmarks: dict[Partition, Bookmark]) -> None:
        client = self._producer.client
        if self._id:
            client.begin_transaction()
        for message in messages:
            self._producer.send(*message)
        self._producer.flush()
        if self._id:
            self._send_offsets(bookmarks)
            client.commit_transaction(REQUEST_SECONDS)
        else:
            self._group.commit(bookmarks)

    def _send_offsets(self, bookmarks: dict[Partition, Bookmark]) -> None:
        """Just after a broker's restart, librdkafka's call can hang, whatever its timeout."""
        offsets = [mark.as_offset(partition) for partition, mark in bookmarks.items()]
        send = self._producer.client.send_offsets_to_transaction
        try:
            self._caller.submit(send, offsets, self._group.metadata).result(_HANG_SECONDS)
        except TimeoutError:
            self._caller = ThreadPoolExecutor(1)
            raise KafkaException(KafkaError(KafkaError._TIMED_OUT)) from None

    def _abort(self) -> KafkaError | None:
        """Undo a refused attempt. Returns the error that leaves the producer unusable, if any."""
        try:
            with plain_errors():
                if self._id:
                    self._producer.client.abort_transaction(REQUEST_SECONDS)
                self._producer.forget_refusals()
        except KafkaException as failure:
            error: KafkaError = failure.args[0]
            return error
        return None

    def _start_over(
        self, before: dict[Partition, Bookmark], after: dict[Partition, Bookmark]
    ) -> bool:
        """Take a new producer, and tell by the group's offsets whether the attempt got through."""
        while True:
            try:
                self._producer = self._claim()
                found = self._group.read(list(before))
                break
            except TransportError:
                time.sleep(_PAUSE_SECONDS)
        offsets = _offsets(before | found)
        if self._id and offsets not in (_offsets(before), _offsets(after)):
            raise self._fenced(before)
        return offsets == _offsets(after)

    def _fenced(self, before: dict[Partition, Bookmark]) -> TransportError:
        return TransportError(
            f"fenced: another copy of the service named {self._group.name} has taken over "
            f"{_where(before)}. Run one copy, or give each its own --name"
        )


def _offsets(bookmarks: dict[Partition, Bookmark]) -> dict[Partition, int]:
    return {partition: bookmark.next_offset for partition, bookmark in bookmarks.items()}


def _where(bookmarks: dict[Partition, Bookmark]) -> str:
    return ", ".join(f"{each} from offset {mark.next_offset}" for each, mark in bookmarks.items())
