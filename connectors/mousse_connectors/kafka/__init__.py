"""Kafka in and out: plain clients for the commands, and the source and sink of the service."""

from mousse_connectors.kafka.connection import Connection, Partition
from mousse_connectors.kafka.embedded import embedded_broker
from mousse_connectors.kafka.producer import CheckedProducer
from mousse_connectors.kafka.reader import TopicReader

__all__ = ["CheckedProducer", "Connection", "Partition", "TopicReader", "embedded_broker"]
