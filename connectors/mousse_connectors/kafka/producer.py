"""A producer that loses nothing silently."""

from collections.abc import Mapping
from typing import Any

from confluent_kafka import KafkaError, KafkaException, Message

from mousse_connectors.errors import TransportError
from mousse_connectors.kafka.connection import Connection

_DEFAULTS = {
    "enable.idempotence": True,  # Retries keep the order, and repeat nothing.
    "partitioner": "murmur2_random",  # A key goes where a Java producer would send it.
    "compression.type": "lz4",
    "message.timeout.ms": 30_000,
}


class RefusedError(TransportError):
    """A message was not delivered. `error` is librdkafka's reason."""

    def __init__(self, topic: str | None, error: KafkaError) -> None:
        super().__init__(f"cannot write to the topic {topic}: {error.str()}")
        self.error = error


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
        self, topic: str, key: bytes | None, value: bytes | None, timestamp_ms: int = 0
    ) -> None:
        """Queue a message. A `timestamp_ms` of 0 means now."""
        while True:
            try:
                return self.client.produce(topic, value, key, timestamp=timestamp_ms)
            except BufferError:
                self.client.poll(0.05)
                self._raise_refusal()
            except KafkaException as error:
                self.client.poll(0)
                self._raise_refusal()  # An earlier one is the cause, if there is one.
                raise RefusedError(topic, error.args[0]) from None

    def flush(self) -> None:
        """Wait until the broker has acknowledged all that was sent."""
        while self.client.flush(1):
            pass
        self._raise_refusal()

    def forget_refusals(self) -> None:
        """Start afresh, once what was refused has been dealt with."""
        self.client.poll(0)
        self._refusals.clear()

    def _raise_refusal(self) -> None:
        if self._refusals:
            raise self._refusals[0]  # The later ones may be mere consequences.
