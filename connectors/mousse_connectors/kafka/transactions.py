"""Commits messages together with the input offsets that caused them.

Kafka lets whoever last asked for a transactional id write, even an old copy of the service that has
just woken from a pause. So the right to write goes by a fencing token, the term, which is committed
with the offsets. A writer that has lost its producer takes the id again only while no higher term
is there.

One transactional id stands for one set of partitions, and is committed with their offsets too. So
when the partitions are shared out anew, their next writer knows which ids to fence.
"""

import time
import zlib
from collections.abc import Callable, Collection, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import chain
from typing import NamedTuple, TypeAlias, TypeVar

from confluent_kafka import KafkaError, KafkaException

from mousse_connectors.errors import DeniedError, TransportError
from mousse_connectors.kafka.committed_offset import CommittedOffset
from mousse_connectors.kafka.connection import Connection, Partition, listed
from mousse_connectors.kafka.group import ConsumerGroup
from mousse_connectors.kafka.producer import CheckedProducer, RefusedError, plain_errors
from mousse_connectors.kafka.retries import DENIALS, REQUEST_SECONDS, failure, with_retries

T = TypeVar("T")

RENEW_SECONDS = 5.0
"""An idle writer commits its offsets again this often: then they never expire, and it learns
that it has been fenced."""

_USUAL_SECONDS = 60  # The clients' default limit on a transaction, which brokers allow.
_CLAIM_SECONDS = 25.0  # A new cluster first has to create its transaction log.
_HANG_SECONDS = 5.0  # Sending offsets takes milliseconds, and starting over is always safe.
_ABORT_SECONDS = 5.0  # If an abort takes longer, the next producer finishes it.
_GRACE_SECONDS = 3.0  # For a new copy that has fenced us to commit its term.
_TERM_CHECK_SECONDS = 5.0  # How often a transactional writer looks for a higher term.
_PAUSE_SECONDS = 0.2
_ATTEMPTS = 3  # For a refusal. An outage is waited out, however long.
_SMALLEST_BYTES = 512
_FENCED_AT_ONCE = 16  # Each takes a client, with its threads and open files.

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
_FENCED = {KafkaError._FENCED, KafkaError.PRODUCER_FENCED, KafkaError.INVALID_PRODUCER_EPOCH}
TOO_LARGE = {KafkaError.MSG_SIZE_TOO_LARGE, KafkaError.RECORD_LIST_TOO_LARGE}


class Outgoing(NamedTuple):
    topic: str
    key: bytes | None
    value: bytes | None
    timestamp_ms: int = 0
    partition: int = -1  # By its key.


CommittedOffsets: TypeAlias = dict[Partition, CommittedOffset]
Journal: TypeAlias = Callable[[Partition, CommittedOffset], Outgoing]


def new_producer(
    connection: Connection,
    transactional_id: str | None,
    topics: Sequence[str],
    seconds: int = _USUAL_SECONDS,
    **defaults: object,
) -> CheckedProducer:
    """A producer that fences every earlier holder of the id, and aborts what that left open.

    A transaction may last so many `seconds`, or fewer if the brokers allow no more.
    """
    properties = {
        "message.max.bytes": 10**9,  # What is too large is for the broker to say.
        "retry.backoff.ms": 10,  # The broker turns a transaction away while the last one ends.
        "allow.auto.create.topics": False,
        "transaction.timeout.ms": 1000 * seconds,
        **{name.replace("_", "."): value for name, value in defaults.items()},
    }
    fixed = {"transactional.id": transactional_id} if transactional_id else {}
    producer = CheckedProducer(connection, properties, fixed)

    def look_up(topic: str) -> None:
        if problem := producer.client.list_topics(topic, REQUEST_SECONDS).topics[topic].error:
            raise KafkaException(problem)

    # Without this metadata, each topic's first message would wait, and so would the next call.
    known = with_retries(
        "reach Kafka", partial(producer.client.list_topics, timeout=REQUEST_SECONDS)
    )
    for topic in topics:
        if topic not in known.topics or known.topics[topic].error:
            with_retries(f"find the topic {topic}", partial(look_up, topic))
    try:
        if transactional_id:
            producer.client.init_transactions(_CLAIM_SECONDS)
    except KafkaException as error:
        too_long = error.args[0].code() == KafkaError.INVALID_TRANSACTION_TIMEOUT
        if too_long and seconds > _USUAL_SECONDS:
            shorter = max(seconds // 2, _USUAL_SECONDS)
            return new_producer(connection, transactional_id, topics, shorter, **defaults)
        advice = (
            ". A lone broker needs transaction.state.log.replication.factor=1. For brokers "
            'without transactions, set delivery.guarantee = "at-least-once"'
        )
        raise failure(f"start transactions as {transactional_id}", error.args[0], advice) from None
    return producer


def writer_of(partitions: Sequence[Partition]) -> str:
    """The name of the writer of just these partitions."""
    first, *others = sorted(partitions)
    checksum = zlib.crc32(" ".join(map(str, others)).encode())
    return f"{first}+{checksum:08x}" if others else str(first)


def other_writers(found: CommittedOffsets, writer: str) -> set[str]:
    """Those who last wrote for these partitions, apart from `writer`."""
    return {each.writer or str(partition) for partition, each in found.items()} - {writer}


def fence(connection: Connection, transactional_ids: Collection[str]) -> None:
    """Take these ids from whoever holds them, and abort what they left open."""

    def take(transactional_id: str) -> None:
        new_producer(connection, transactional_id, [])

    with ThreadPoolExecutor(_FENCED_AT_ONCE) as pool:
        list(pool.map(take, transactional_ids))


class Committer:
    """The only writer for `partitions`. Use it from one thread at a time, and `claim` first.

    With the name of a `writer`, a commit is one transaction. Without one, the offsets are committed
    after the output. Each commit also sends the `journal`'s message for each offset that changes.
    Messages and requests start at up to `most_bytes`, and shrink until the topics accept them.
    """

    def __init__(
        self,
        group: ConsumerGroup,
        partitions: Sequence[Partition],
        writer: str | None,
        topics: Sequence[str],
        most_bytes: int,
        journal: Journal | None,
    ) -> None:
        self._group = group
        self._partitions = partitions
        self._writer = writer
        self._id = writer and f"{group.name}:{writer}"
        self._topics = topics
        self._most_bytes = most_bytes
        self._journal = journal
        self._term = group.next_term(partitions)
        self._checked = 0.0
        self._caller = ThreadPoolExecutor(1)

    def claim(self, settle: Callable[[CommittedOffsets], CommittedOffsets]) -> None:
        """Fence earlier writers, and commit in our term the offsets that `settle` chooses."""
        for attempt in reversed(range(_ATTEMPTS)):
            self._fence_others(self._group.peek(self._partitions))
            found = self._connect()
            claimed = settle(found)
            for partition, each in claimed.items():
                writer = self._writer or each.writer
                claimed[partition] = each._replace(term=self._term, writer=writer)
            if not (refusal := self._attempt([], claimed, partial(self._confirm_claim, found))):
                self._group.committed_offsets.update(claimed)
                return
            if refusal.error.code() not in _OUTAGE:
                self._abort()
            if not attempt or refusal.error.code() in DENIALS:
                raise self._refused(claimed, refusal)

    def commit(
        self, lay_out: Callable[[int], Iterable[Outgoing]], committed_offsets: CommittedOffsets
    ) -> None:
        """Block until all is committed, however long the broker is away; else `TransportError`.

        `lay_out` gives the messages, each of at most so many bytes if it can.
        """
        before = {
            partition: self._group.committed_offsets[partition] for partition in committed_offsets
        }
        refusals = 0
        while True:
            _retry_through_outage(self._check)
            if not (refusal := self._attempt(lay_out(self._most_bytes), committed_offsets)):
                break
            code = refusal.error.code()
            if code in _FENCED or (code not in _OUTAGE and self._abort() in _FENCED):
                time.sleep(_GRACE_SECONDS)
            elif code in TOO_LARGE and self._most_bytes > _SMALLEST_BYTES:
                size = sum(len(message.value or b"") for message in lay_out(self._most_bytes))
                self._most_bytes = max(min(self._most_bytes, size) // 2, _SMALLEST_BYTES)
            elif code in DENIALS or (refusals := refusals + (code not in _OUTAGE)) == _ATTEMPTS:
                raise self._refused(before, refusal)
            else:
                time.sleep(_PAUSE_SECONDS)
            if self._got_through(before, committed_offsets):
                break
        self._group.committed_offsets.update(committed_offsets)

    def renew(self) -> None:
        """Commit the offsets again. It returns only once readers can see the last commit."""
        self.commit(
            lambda _: [], {each: self._group.committed_offsets[each] for each in self._partitions}
        )

    def _fence_others(self, found: CommittedOffsets) -> None:
        others = other_writers(found, self._writer) if self._writer else ()
        fence(self._group.connection, [f"{self._group.name}:{each}" for each in others])

    def _confirm_claim(self, found: CommittedOffsets) -> None:
        """Raise if a writer with another id has committed since the offsets were `found`.

        Ours are in the open transaction now. So whoever takes an id from here on has to wait for
        them, and then sees our term.
        """
        self._fence_others(found)
        if self._group.peek(self._partitions) != found:
            raise KafkaException(KafkaError(KafkaError._CONFLICT, "another copy is writing"))

    def _check(self) -> None:
        """Raise if a newer copy of the service has taken over, or an input topic was made anew.

        A fenced transaction fails by itself, but not if the newer copy uses another transactional
        id.
        """
        self._group.confirm_topics()
        if not self._id or time.monotonic() - self._checked > _TERM_CHECK_SECONDS:
            self._group.check_term(self._partitions, self._term)
            self._checked = time.monotonic()

    def _connect(self) -> CommittedOffsets:
        self._group.check_term(self._partitions, self._term)
        self._producer = new_producer(
            self._group.connection, self._id, self._topics, batch_size=self._most_bytes
        )
        found = self._group.read(self._partitions)
        if any(each.term > self._term for each in found.values()):
            raise self._group.fenced(self._partitions)
        return found

    def _attempt(
        self,
        messages: Iterable[Outgoing],
        committed_offsets: CommittedOffsets,
        confirm: Callable[[], object] = tuple,
    ) -> RefusedError | None:
        client, journal, last = self._producer.client, self._journal, self._group.committed_offsets
        changed = [pair for pair in committed_offsets.items() if pair[1] != last.get(pair[0])]
        entries = [journal(*pair) for pair in changed] if journal else []
        try:
            with plain_errors():
                if self._id:
                    client.begin_transaction()
                for message in chain(messages, entries):
                    self._producer.send(*message)
                self._producer.flush()
                if self._id:
                    self._send_offsets(committed_offsets)
                    confirm()
                    client.commit_transaction(REQUEST_SECONDS)
                else:
                    self._group.commit(committed_offsets)
        except RefusedError as refusal:
            return refusal
        except KafkaException as error:
            return RefusedError(None, error.args[0])
        return None

    def _send_offsets(self, committed_offsets: CommittedOffsets) -> None:
        """Add the offsets to the transaction, from another thread.

        Just after a broker's restart, librdkafka's call can hang, whatever its timeout.
        """
        offsets = [
            each.at(committed.next_offset, committed.to_text())
            for each, committed in committed_offsets.items()
        ]
        send = self._producer.client.send_offsets_to_transaction
        try:
            self._caller.submit(send, offsets, self._group.metadata).result(_HANG_SECONDS)
        except TimeoutError:
            self._caller = ThreadPoolExecutor(1)
            raise KafkaException(KafkaError(KafkaError._TIMED_OUT)) from None

    def _abort(self) -> int | None:
        """Undo a refused attempt, so that readers need not wait. Returns any error's code."""
        try:
            with plain_errors():
                if self._id:
                    self._producer.client.abort_transaction(_ABORT_SECONDS)
        except KafkaException as error:
            code: int = error.args[0].code()
            return code
        return None

    def _got_through(self, before: CommittedOffsets, after: CommittedOffsets) -> bool:
        """Make a new producer, and tell from the group's offsets whether the failed commit took
        effect.
        """
        found = _retry_through_outage(self._connect)
        offsets = _progress({each: found[each] for each in before if each in found})
        if self._id and offsets not in (_progress(before), _progress(after)):
            raise DeniedError(
                f"something else has changed the offsets of the group {self._group.name}, during "
                f"the output of {_where(before)}. Start again once it has stopped"
            )
        return offsets == _progress(after)

    def _refused(self, committed_offsets: CommittedOffsets, refusal: RefusedError) -> DeniedError:
        advice = ""
        if refusal.error.code() in TOO_LARGE:
            advice = ". Raise the topic's max.message.bytes"
        elif refusal.error.code() in DENIALS:
            advice = ". Grant this user the access"
        return DeniedError(
            f"the output of {_where(committed_offsets)} was refused: {refusal}{advice}"
        )


def _retry_through_outage(attempt: Callable[[], T]) -> T:
    while True:
        try:
            return attempt()
        except DeniedError:
            raise
        except TransportError:
            time.sleep(_PAUSE_SECONDS)


def _progress(committed_offsets: CommittedOffsets) -> dict[Partition, tuple[int, int]]:
    return {where: (each.next_offset, each.commands) for where, each in committed_offsets.items()}


def _where(committed_offsets: CommittedOffsets) -> str:
    return listed(
        [f"{where} from offset {each.next_offset}" for where, each in committed_offsets.items()]
    )
