"""How far a destination has been told, kept as the offsets of a consumer group of its own."""

import hashlib
import logging

from confluent_kafka import KafkaException, TopicPartition

from mousse_connectors.kafka import Connection
from mousse_connectors.kafka.output_topics import OutputTopics
from mousse_connectors.kafka.retries import REQUEST_SECONDS

log = logging.getLogger(__name__)

LONGEST_METADATA = 4096  # The default of the brokers' `offset.metadata.max.bytes`.


class DeliveredOffsets:
    """Offsets in the incidents topic, with a line of metadata. A failure is only logged."""

    def __init__(self, connection: Connection, name: str, url: str, suffix: str = "") -> None:
        self._connection, self._topic = connection, OutputTopics(name).incidents
        checksum = hashlib.blake2b(url.encode(), digest_size=4).hexdigest()
        self._group = f"{name}.notify.{checksum}{suffix}"
        self._consumer = connection.consumer({}, {"group.id": self._group})
        self._warned = False

    def read(self) -> tuple[dict[int, int], set[str]]:
        """The offsets that have been written, and the words of their metadata."""
        partitions = self._connection.partitions([self._topic], missing_ok=True)
        try:
            asked = [each.at(0) for each in partitions]
            found = self._consumer.committed(asked, REQUEST_SECONDS) if asked else []
        except KafkaException as error:
            self._warn(error)
            return {}, set()
        words = {word for each in found for word in (each.metadata or "").split()}
        return {each.partition: each.offset for each in found if each.offset >= 0}, words

    def write(self, offsets: dict[int, int], metadata: str = "") -> None:
        """If the metadata is too long, the earlier offsets stay."""
        if not offsets or len(metadata.encode()) > LONGEST_METADATA:
            return
        places = [TopicPartition(self._topic, *pair, metadata) for pair in offsets.items()]
        try:
            self._consumer.commit(offsets=places, asynchronous=False)
        except KafkaException as error:
            self._warn(error)

    def _warn(self, error: KafkaException) -> None:
        if not self._warned:
            self._warned = True
            problem = f"cannot use the consumer group {self._group}: {error.args[0].str()}"
            log.warning("%s. After a restart, some things may be sent again", problem)
