"""librdkafka's own broker, for the demo and for quick tests."""

from collections.abc import Iterator
from contextlib import contextmanager

from confluent_kafka import Producer

CLUSTER_ID_PREFIX = "mockCluster"


@contextmanager
def embedded_broker() -> Iterator[str]:
    """Run a broker on loopback inside this process, and give its `host:port`.

    It creates a topic on first use, with 4 partitions of 5 MiB each. It accepts transactions, but
    neither hides aborted ones nor keeps their offsets, so it cannot show exactly-once delivery.
    """
    host = Producer({"test.mock.num.brokers": 1, "log_level": 0})
    try:
        (broker,) = host.list_topics(timeout=10).brokers.values()
        yield f"{broker.host}:{broker.port}"
    finally:
        del host  # The broker lives as long as the client that started it.
