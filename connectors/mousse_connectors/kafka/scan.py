"""Reads a given stretch of one partition."""

import time
from collections.abc import Iterator
from contextlib import closing

from confluent_kafka import KafkaError, Message

from mousse_connectors.errors import DeniedError, TransportError
from mousse_connectors.kafka.connection import Partition
from mousse_connectors.kafka.group import ConsumerGroup
from mousse_connectors.kafka.reader import FATAL_READS

LONGEST_TRANSACTION_SECONDS = 600
"""The limit on this service's transactions. A scan may have to wait that long for one to end."""


def scan(group: ConsumerGroup, partition: Partition, start: int, end: int) -> Iterator[Message]:
    """The committed messages that are still kept, from `start` and below `end`."""
    if start >= end:
        return
    fixed = {"group.id": group.name, "auto.offset.reset": "earliest", "enable.partition.eof": True}
    with closing(group.connection.consumer({"fetch.wait.max.ms": 20}, fixed)) as consumer:
        consumer.assign([partition.at(start)])
        last_received = time.monotonic()
        while time.monotonic() - last_received < LONGEST_TRANSACTION_SECONDS + 60:
            for message in consumer.consume(256, 0.01):
                error, offset = message.error(), message.offset() or 0
                if error and (error.fatal() or error.code() in FATAL_READS):
                    raise DeniedError(f"cannot read {partition}: {error.str()}")
                if error and error.code() != KafkaError._PARTITION_EOF:
                    continue
                if not error and offset < end:
                    yield message
                if offset + (not error) >= end:
                    return
                last_received = time.monotonic()
    raise TransportError(f"cannot read {partition} up to offset {end}: nothing more arrives")
