"""The plain clients, on the embedded broker."""

import pytest

from mousse_connectors.errors import InputError, TransportError
from mousse_connectors.kafka import CheckedProducer, Connection, TopicReader, embedded_broker


@pytest.fixture
def connection():
    with embedded_broker() as address:
        yield Connection(address)


def read_to_end(reader):
    batches = []
    while not reader.at_end:
        batches += reader.poll()
    return batches


def test_what_is_sent_is_read(connection):
    connection.create_topics(["in"])
    producer = CheckedProducer(connection, {"queue.buffering.max.messages": 5})  # It must wait.
    for number in range(50):
        producer.send("in", b"key", None if number == 49 else b"%d" % number, 1000 + number)
    producer.flush()

    with TopicReader(connection, ["in"]) as reader:
        batches = read_to_end(reader)
    assert [value for each in batches for value in each.values] == [
        *(b"%d" % number for number in range(49)),
        None,
    ]
    assert batches[0].timestamps[0] == 10**9
    with TopicReader(connection, ["in"], start=2) as reader:
        assert [offset for each in read_to_end(reader) for offset in each.offsets] == [48, 49]
    with TopicReader(connection, ["in"], start="latest") as reader:
        assert reader.at_end


def test_a_message_that_is_not_delivered_raises():
    with embedded_broker() as address:
        producer = CheckedProducer(Connection(address), {"message.timeout.ms": 200})
    producer.send("in", None, b"value")
    with pytest.raises(TransportError, match=r"topic in: .*timed out"):
        producer.flush()


def test_a_bad_property_is_named_without_its_secret():
    connection = Connection(
        "127.0.0.1:1", {"sasl.password": "hunter2", "security.protocol": "hunter2"}
    )
    with pytest.raises(InputError, match=r"\[hidden\].*security.protocol") as raised:
        connection.partitions(["in"])
    assert "hunter2" not in str(raised.value)


def test_a_broker_that_has_not_heard_of_a_new_topic_is_asked_again(connection, monkeypatch):
    ask = connection._metadata
    stale = [ask(10)]
    connection.create_topics(["new"])
    monkeypatch.setattr(connection, "_metadata", lambda wait: stale.pop() if stale else ask(wait))
    assert {each.topic for each in connection.partitions(["new"])} == {"new"}
    assert not stale


def test_a_message_that_can_never_fit_the_queue_is_refused():
    with embedded_broker() as address:
        producer = CheckedProducer(Connection(address, {"queue.buffering.max.kbytes": "4"}))
        for _ in range(5):
            producer.send("small", None, bytes(3000))
        with pytest.raises(TransportError, match=r"queue\.buffering"):
            producer.send("large", None, bytes(5000))
