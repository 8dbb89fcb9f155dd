"""A new partition turns requests away until its leader is ready, and then takes any sequence."""

import time

import pytest

from mousse_connectors.kafka import CheckedProducer, Connection
from tests.end_to_end.service.harness import read_topic

pytestmark = pytest.mark.kafka

TOPICS, PARTITIONS, ROUNDS = 20, 16, 100


def test_the_first_messages_to_a_new_topic_all_arrive(kafka):
    """It is a race, so it is run many times."""
    producer = CheckedProducer(Connection(kafka.address), {"linger.ms": 1})
    for _ in range(TOPICS):
        topic = kafka.new_topic(PARTITIONS)
        producer.client.list_topics(topic, timeout=60)
        for _ in range(ROUNDS):
            for partition in range(PARTITIONS):
                producer.send(topic, None, b"row", partition=partition)
            time.sleep(0.002)
        producer.flush()
        assert len(read_topic(kafka.address, topic)) == ROUNDS * PARTITIONS
