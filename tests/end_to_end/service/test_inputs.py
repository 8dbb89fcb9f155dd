"""Input that needs more than reading: entities spread over partitions, and a Schema Registry."""

import json
import signal
from collections import Counter

import pytest
from confluent_kafka.schema_registry.avro import AvroSerializer

from mousse_connectors.kafka import CheckedProducer, Connection
from tests.connectors.formats.test_registry import VALUE, record_schema, registry  # noqa: F401
from tests.end_to_end.service.harness import START_MS, Feed, wait_until

pytestmark = pytest.mark.kafka

HOSTS = ["a", "b", "c", "d", "e"]


def send_spread(producer, topic, seconds):
    """As Telegraf does by default: no key, any partition, and all hosts in one message."""
    for second in seconds:
        metrics = [
            {
                "name": "cpu",
                "tags": {"host": host},
                "fields": {"load": (second * 7 + place) % 11, "idle": second % 5},
                "timestamp": START_MS // 1000 + second,
            }
            for place, host in enumerate(HOSTS)
        ]
        value = "{" if second == 50 else json.dumps({"metrics": metrics})
        stamp = START_MS + second // 10  # Many share a millisecond, as in a replay.
        producer.client.produce(topic, value, partition=second * second % 7 % 3, timestamp=stamp)
    producer.flush()


def test_repartitioning_keeps_entities_whole_and_in_order_through_a_crash(kafka, new_service):
    service = new_service(kafka.new_topic(3))
    service.settings["delivery_repartition"] = "true"
    producer = CheckedProducer(Connection(kafka.address))
    send_spread(producer, service.topic, range(100))
    service.start(crash_at="written-not-committed:3").ends_with(-signal.SIGKILL)

    run = service.start()
    wait_until(lambda: sum(service.committed(range(3)).values()) == 100, "all is copied")
    run.stop()
    send_spread(producer, service.topic, range(100, 200))
    service.run_to_end("--processes", 2)

    rows = service.rows("residuals")
    # More of the last second's metrics may yet come, so it is still open.
    seconds = [second for second in range(199) if second != 50]
    for host in HOSTS:
        own = [row for row in rows if row["entity"] == host]
        assert [row["time"].timestamp() - START_MS // 1000 for row in own] == seconds
        assert [row["seq"] for row in own] == list(range(len(seconds)))
    assert {row["topic"] for row in rows} == {f"{service.name}.repartition.{service.topic}"}
    assert [row["value"] for row in service.rows("rejects")] == [b"{"]


def test_repartitioning_fits_the_topics_limit_and_is_not_turned_off_halfway(kafka, new_service):
    service = new_service(kafka.new_topic(config={"max.message.bytes": "5000"}))
    feed = Feed(kafka.address, service.topic, entities=(10,))
    for _ in range(100):
        feed.send(1)
    copier = service.start(crash_at="just-committed:1", delivery_repartition="true")
    copier.ends_with(-signal.SIGKILL)

    assert "Run once with it on" in service.run_to_end(status=1)
    service.run_to_end(delivery_repartition="true")
    feed.send(1)
    service.run_to_end()
    assert len(service.offsets()) == feed.sent

    kafka.admin.delete_consumer_groups([service.name])[service.name].result()
    service.settings["delivery_repartition"] = "true"
    assert "holds copies" in service.run_to_end(status=1, delivery_state_topic="false")
    service.run_to_end()
    assert len(service.offsets()) == feed.sent


def test_a_registry_outage_is_waited_out(kafka, new_service, registry):  # noqa: F811
    service = new_service(kafka.new_topic())
    service.settings["input_schema_registry_url"] = registry.url
    encode = AvroSerializer(registry.client, record_schema("Reading", load="double"))
    producer = CheckedProducer(Connection(kafka.address))
    for number in range(20):
        producer.send(service.topic, b"host", encode({"load": number % 3}, VALUE))
    producer.flush()

    registry.failing = 503
    run = service.start()
    wait_until(lambda: "Schema Registry" in run.get("/ready")[1], "it tells of the outage")
    assert (run.get("/ready")[0], run.get("/live")[0]) == (503, 200)
    assert service.committed([0]) == {0: 0}

    registry.failing = None
    wait_until(lambda: service.committed([0]) == {0: 20}, "it has caught up")
    assert run.get("/ready")[0] == 200
    run.stop()
    assert Counter(row["entity"] for row in service.rows("residuals")) == {"host": 20}
    assert service.rows("rejects") == []
