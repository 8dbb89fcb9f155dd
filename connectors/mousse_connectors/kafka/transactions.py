"""Commits messages together with the input offsets that caused them."""

import logging
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from confluent_kafka import KafkaError, KafkaException

from mousse_connectors.errors import TransportError
from mousse_connectors.kafka.connection import REQUEST_SECONDS, Connection, Partition, patiently
from mousse_connectors.kafka.group import Bookmark, Group
from mousse_connectors.kafka.producer import CheckedProducer, RefusedError, plain_errors

log = logging.getLogger(__name__)

RENEW_SECONDS = 10.0
"""An idle writer commits its offsets again this often: then they never expire, and it learns
that it has been fenced."""

_CLAIM_SECONDS = 25.0  # A new cluster first has to create its transaction log.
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


class Outgoing(NamedTuple):
    topic: str
    key: bytes | None
    value: bytes | None
    timestamp_ms: int = 0


class Committer:
    """One producer. With a `transactional_id` a commit is atomic; without, offsets follow output.

    Small messages share a request up to `batch_bytes`. Use it from one thread at a time.
    """

    def __init__(
        self, connection: Connection, group: Group, transactional_id: str | None, batch_bytes: int
    ) -> None:
        self._group = group
        self._id = transactional_id
        defaults = {
            "message.max.bytes": 10**9,  # What is too large is for the broker to say.
            "batch.size": batch_bytes,
            "retry.backoff.ms": 10,  # The broker turns a transaction away while the last one ends.
        }
        fixed = {"transactional.id": transactional_id} if transactional_id else {}
        self._producer = CheckedProducer(connection, defaults, fixed)

    def claim(self, topics: Sequence[str]) -> None:
        """Fence every earlier holder of the id, and abort what it left open."""
        client = self._producer.client
        try:
            if self._id:
                client.init_transactions(_CLAIM_SECONDS)
        except KafkaException as error:
            raise TransportError(
                f"cannot start transactions as {self._id}: {error.args[0].str()}. A lone broker "
                "needs transaction.state.log.replication.factor=1. For brokers without "
                'transactions, set delivery.guarantee = "at-least-once"'
            ) from None
        for topic in topics:  # Or the first message would wait for the topic's metadata.
            patiently(
                f"find the topic {topic}", partial(client.list_topics, topic, REQUEST_SECONDS)
            )

    def commit(self, messages: Sequence[Outgoing], bookmarks: dict[Partition, Bookmark]) -> None:
        """Block until all is committed, or raise `TransportError`."""
        refusals = 0
        where = ", ".join(
            f"{partition} from offset {self._group.bookmarks[partition].next_offset}"
            for partition in bookmarks
        )
        while True:
            try:
                self._attempt(messages, bookmarks)
            except (RefusedError, KafkaException) as failure:
                error = failure.error if isinstance(failure, RefusedError) else failure.args[0]
                cause = str(failure) if isinstance(failure, RefusedError) else error.str()
                refusals += error.code() not in _OUTAGE
                if (fatal := self._abort()) or refusals == _ATTEMPTS:
                    error = fatal if fatal and fatal.code() in _FENCED else error
                    raise TransportError(self._explain(error, cause, where)) from None
                log.log(logging.DEBUG if refusals else logging.WARNING, "%s: %s", where, cause)
                time.sleep(0.2)
            else:
                self._group.bookmarks.update(bookmarks)
                return

    def _attempt(self, messages: Sequence[Outgoing], bookmarks: dict[Partition, Bookmark]) -> None:
        client = self._producer.client
        if self._id:
            client.begin_transaction()
        for message in messages:
            self._producer.send(*message)
        self._producer.flush()
        if self._id:
            offsets = [mark.as_offset(partition) for partition, mark in bookmarks.items()]
            metadata = self._group.metadata
            _to_the_end(lambda: client.send_offsets_to_transaction(offsets, metadata, 10))
            _to_the_end(lambda: client.commit_transaction(10))
        else:
            self._group.commit(bookmarks)

    def _abort(self) -> KafkaError | None:
        """Undo a failed attempt. Returns the error that leaves the producer unusable, if any."""
        try:
            if self._id:
                _to_the_end(lambda: self._producer.client.abort_transaction(10))
            self._producer.forget_refusals()
        except KafkaException as failure:
            error: KafkaError = failure.args[0]
            return error
        return None

    def _explain(self, error: KafkaError, cause: str, where: str) -> str:
        if error.code() in _FENCED:
            return (
                f"fenced: another copy of the service named {self._group.name} has taken over "
                f"{where}. Run one copy, or give each its own --name"
            )
        advice = (
            ". Raise the topic's max.message.bytes, or lower output.max_message_bytes"
            if error.code() in _TOO_LARGE
            else ""
        )
        return f"the output of {where} was not committed: {cause}{advice}"


def _to_the_end(step: Callable[[], None]) -> None:
    """A step that timed out may yet succeed, so only repeating it can tell how it ended."""
    while True:
        try:
            with plain_errors():
                return step()
        except KafkaException as failure:
            if not failure.args[0].retriable():
                raise
            time.sleep(0.05)
