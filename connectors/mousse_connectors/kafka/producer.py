"""A producer that loses nothing silently."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from confluent_kafka import KafkaError, KafkaException, Message

from mousse_connectors.errors import TransportError
from mousse_connectors.kafka.connection import Connection

_DEFAULTS = {
    "enable.idempotence": True,  # Retries keep the order. Only transactions rule out repeats.
    # With more, a second batch can overtake a refused first one, which is then reported as
    # delivered and lost, even in a transaction (KAFKA-15591); or a batch repeats (librdkafka#4953).
    "max.in.flight.requests.per.connection": 1,
    "partitioner": "murmur2_random",  # A key goes where a Java producer would send it.
    "compression.type": "lz4",
    "queue.buffering.max.kbytes": 65_536,  # By default a storm of incidents could fill 1 GB.
    "message.timeout.ms": 30_000,
}
_PURGED = {KafkaError._PURGE_QUEUE, KafkaError._PURGE_INFLIGHT, KafkaError._STATE}


class RefusedError(TransportError):
    """A message was not delivered. `error` is librdkafka's reason."""

    def __init__(self, topic: str | None, error: KafkaError) -> None:
        place = f"the topic {topic}" if topic else "Kafka"
        super().__init__(f"cannot write to {place}: {error.str()}")
        self.error = error


@contextmanager
def plain_errors() -> Iterator[None]:
    """confluent-kafka wraps a fatal error in `SystemError` if delivery reports follow it."""
    try:
        yield
    except SystemError as error:
        cause: BaseException | None = error
        while isinstance(cause, SystemError):
            cause = cause.__cause__
        raise cause or error from None


class CheckedProducer:
    """Blocks while its queue is full, and raises `RefusedError` for any undelivered message.

    Nothing is known to be delivered until `flush` returns.
    """

    def __init__(
        self,
        connection: Connection,
        defaults: Mapping[str, Any] | None = None,
        fixed: Mapping[str, Any] | None = None,
    ) -> None:
        refusals: list[RefusedError] = []

        def note(error: KafkaError, message: Message) -> None:
            refusals.append(RefusedError(message.topic(), error))

        self._refusals = refusals
        reports = {"delivery.report.only.error": True, "on_delivery": note}
        self.client = connection.producer(
            {**_DEFAULTS, **(defaults or {})}, {**reports, **(fixed or {})}
        )

    def send(
        self,
        topic: str,
        key: bytes | None,
        value: bytes | None,
        timestamp_ms: int = 0,
        partition: int = -1,
    ) -> None:
        """Queue a message. A `timestamp_ms` of 0 means now, and a `partition` of -1 the key's."""
        was_empty = False
        while True:
            try:
                return self.client.produce(topic, value, key, partition, timestamp=timestamp_ms)
            except BufferError:
                if was_empty:
                    problem = "the message is larger than queue.buffering.max.kbytes"
                    reason = KafkaError(KafkaError.MSG_SIZE_TOO_LARGE, problem)
                    raise RefusedError(topic, reason) from None
                was_empty = not len(self.client)
                self._check(self.client.poll, 0.05)
            except KafkaException as error:
                self._check(self.client.poll, 0)  # An earlier refusal may be the cause.
                self._refusals.append(RefusedError(topic, error.args[0]))
                raise self._cause() from None

    def flush(self) -> None:
        """Wait until the broker has acknowledged all that was sent."""
        while self._check(self.client.flush, 1):
            pass

    def _check(self, serve_reports: Callable[[float], int], seconds: float) -> int:
        try:
            with plain_errors():
                count = serve_reports(seconds)
        except KafkaException as fatal:
            self._refusals.append(RefusedError(None, fatal.args[0]))
        if self._refusals:
            raise self._cause()
        return count

    def _cause(self) -> RefusedError:
        """The first real cause among the refusals.

        A failed transaction purges the queue, and only the next call tells why it failed.
        """
        for refusal in self._refusals:  # The later ones may be mere consequences.
            if refusal.error.code() not in _PURGED:
                return refusal
        try:
            with plain_errors():
                self.client.begin_transaction()
        except KafkaException as error:
            return RefusedError(None, error.args[0])
        return self._refusals[0]
