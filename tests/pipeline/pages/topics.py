"""Fills output topics the way the service does."""

from mousse_connectors.kafka import CheckedProducer, Connection
from mousse_connectors.kafka.output_topics import OutputTopics


def publish(brokers, *batches, name="mousse", changes_format="arrow"):
    connection, layout = Connection(brokers), OutputTopics(name, changes_format)
    connection.create_topics([*layout.topics, layout.incidents])
    producer = CheckedProducer(connection)
    for batch in batches:
        for message in layout.messages(batch):
            producer.send(message.topic, message.key, message.value)
    producer.flush()


def publish_raw(brokers, topic, *values):
    producer = CheckedProducer(Connection(brokers))
    for value in values:
        producer.send(topic, b"key", value)
    producer.flush()
