"""The log, the group's offsets and the state disagree: the operating manual's table, row by row."""

import shutil
import signal

import pytest
from confluent_kafka import Consumer, TopicPartition

from mousse_connectors.kafka import CheckedProducer, Connection
from tests.end_to_end.service.harness import (
    EAGER_COMPACTION,
    Feed,
    delete_before,
    read_topic,
    set_config,
    wait_until,
)

pytestmark = pytest.mark.kafka


@pytest.fixture
def feed(kafka):
    return Feed(kafka.address, kafka.new_topic(), entities=(3,), features=5)


@pytest.fixture
def service(new_service, feed):
    """Its state and its output have reached offset 120."""
    service = new_service(feed.send(40).topic)
    service.run_to_end()
    return service


def crash_beyond_the_snapshot(service, feed):
    run = service.start()
    service.catches_up(feed.send(20), run)
    service.messages("residuals")  # It returns once the last transaction has ended.
    run.kill()


def delete_group(kafka, service):
    kafka.admin.delete_consumer_groups([service.name])[service.name].result()


def set_offset(service, offset, metadata=""):
    tool = Consumer({"bootstrap.servers": service.address, "group.id": service.name})
    tool.commit(offsets=[TopicPartition(service.topic, 0, offset, metadata)], asynchronous=False)
    tool.close()


def make_anew(kafka, topic):
    kafka.admin.delete_topics([topic])[topic].result()
    return Feed(kafka.address, kafka.new_topic(name=topic), (3,), 4)


def test_offsets_that_are_deleted_or_moved_come_from_the_journal(kafka, service, feed):
    crash_beyond_the_snapshot(service, feed)
    delete_group(kafka, service)
    assert "has no offset, but output has reached offset 180" in service.run_to_end()
    for offset in (7, feed.sent + 20):
        set_offset(service, offset)
        feed.send(5)
        assert f"has offset {offset}, but" in service.run_to_end()
    assert service.offsets() == list(range(feed.sent))


def test_without_a_journal_lost_offsets_stop_it_after_a_crash(kafka, service, feed):
    service.settings["delivery_state_topic"] = "false"
    delete_group(kafka, service)
    assert "going on from the saved state" in service.run_to_end()

    crash_beyond_the_snapshot(service, feed)
    delete_group(kafka, service)
    assert "one past the last `offset`" in service.run_to_end(status=1)
    set_offset(service, service.offsets()[-1] + 1)
    feed.send(5)
    service.run_to_end(delivery_on_lost_offsets="skip")
    assert service.offsets() == list(range(feed.sent))


def test_an_old_backup_a_lost_folder_and_retention(kafka, service, feed, tmp_path):
    def start_from(folder, **settings):
        shutil.rmtree(service.state)
        shutil.copytree(folder, service.state)
        feed.send(5)
        return service.run_to_end(**settings)

    backup = shutil.copytree(service.state, tmp_path / "backup")
    (empty := tmp_path / "empty").mkdir()
    feed.send(20)
    service.run_to_end()
    delete_before(kafka, feed.topic, {0: 150})
    assert "restoring the snapshot of offset 180" in start_from(backup)
    assert "not learn from offsets 120 to 149" in start_from(backup, delivery_state_topic="false")
    assert "from offset 150, as far back" in start_from(empty, delivery_state_topic="false")
    assert service.offsets() == list(range(225))

    feed.send(10)
    delete_before(kafka, feed.topic, {0: 255})
    log = service.run_to_end(status=1)
    assert f"offsets 225 to 254 of {feed.topic}:0" in log
    assert 'delivery.on_lost_offsets = "skip"' in log
    service.run_to_end(delivery_on_lost_offsets="skip")
    assert service.committed([0]) == {0: 255}  # Though nothing followed what it skipped.

    # The copy in Kafka was of the models before they were rebuilt, so it has been made afresh.
    assert "restoring the snapshot of offset 255" in start_from(empty)
    assert service.offsets() == [*range(225), *range(255, 270)]


def test_a_state_topic_that_has_lost_records_is_not_trusted(kafka, new_service, feed):
    service = new_service(feed.send(40).topic)
    state = kafka.new_topic(2, name=f"{service.name}.state", config={"max.message.bytes": "5000"})
    service.run_to_end()
    shutil.rmtree(service.state)
    assert "restoring" in service.run_to_end()

    delete_before(kafka, state, {1: -1})
    shutil.rmtree(service.state)
    log = service.run_to_end()
    assert "cleanup.policy=compact" in log
    assert "rebuilding" in log
    shutil.rmtree(service.state)
    assert "rebuilding" not in service.run_to_end()
    assert service.offsets() == list(range(feed.sent))


def test_what_is_deleted_leaves_no_piece_in_the_state_topic(kafka, new_service):
    def kept():
        latest = {each.key(): each.value() for each in service.messages("state")}
        return {key: value for key, value in latest.items() if value and key.startswith(b"record")}

    feed = Feed(kafka.address, kafka.new_topic(), entities=(3,))
    service = new_service(feed.send(40).topic)
    kafka.new_topic(2, name=f"{service.name}.state", config={"max.message.bytes": "3000"})
    service.run_to_end()
    assert any(key.endswith(b" 2") for key in kept())
    producer = CheckedProducer(Connection(kafka.address))
    for entity in (b"e0", b"e1"):
        producer.send(feed.topic, entity, None)
    producer.flush()
    service.run_to_end()
    pieces = kept()
    counts = (
        int.from_bytes(value[:4], "little") for key, value in pieces.items() if key.endswith(b" 0")
    )
    assert sum(counts) == len(pieces)
    shutil.rmtree(service.state)
    assert "lost part" not in service.run_to_end()


def test_a_compacted_input_is_replayed_without_repeats(kafka, new_service):
    """The last message that was read, and those before it, are gone."""
    feed = Feed(kafka.address, kafka.new_topic(config=EAGER_COMPACTION), (3,), 5)
    service = new_service(feed.topic)
    service.settings["delivery_state_topic"] = "false"
    feed.send(40)
    service.run_to_end()
    shutil.rmtree(service.state)

    def kept():
        return [each.offset() for each in read_topic(kafka.address, feed.topic)]

    wait_until(lambda: feed.send(2) and kept()[0] >= 120, "the log is compacted")
    set_config(kafka, feed.topic, "cleanup.policy", "delete")
    assert "found 120 fewer messages than were read before" in service.run_to_end()
    offsets = service.offsets()
    assert offsets == sorted({*range(120), *kept(), *offsets})


def test_a_topic_made_anew_under_a_running_service(kafka, service, feed):
    run = service.start()
    run.wait_for_log("reading from")
    run.process.send_signal(signal.SIGSTOP)
    make_anew(kafka, feed.topic).send(60)
    run.process.send_signal(signal.SIGCONT)
    assert "mousse state reset" in run.ends_with(1)
    assert "deleted and created again" in service.run_to_end(status=1)
    service.reset()
    service.run_to_end("--start", "latest")
    assert service.offsets() == sorted([*range(120), *range(180)])


def test_a_log_with_other_messages_than_were_read(kafka, service, feed):
    """As after an unclean election, or on a broker that has no topic ids."""
    tool = Consumer({"bootstrap.servers": service.address, "group.id": service.name})
    (committed_offset,) = tool.committed([TopicPartition(feed.topic, 0)])
    tool.close()
    set_offset(service, 120, committed_offset.metadata.replace("witness=119:", "witness=118:"))
    assert "another message at offset 118" in service.run_to_end(status=1)


def test_a_copy_frozen_at_its_start_leaves_its_successor_alone(service, feed, tmp_path):
    old = service.start(crash_at="frozen-at-start:1")
    old.wait_for_log("injected fault")
    new = service.start("--state-dir", tmp_path / "other")
    new.wait_for_log("reading from")
    old.process.send_signal(signal.SIGCONT)
    assert "fenced: another copy" in old.ends_with(1)
    service.catches_up(feed.send(5), new)
    new.stop()


@pytest.mark.parametrize("guarantee", ["exactly-once", "at-least-once"])
def test_the_older_of_two_copies_ends_whenever_it_wakes(kafka, service, feed, tmp_path, guarantee):
    """The newer has one topic more, and so another transactional id."""
    service.settings |= {"delivery_guarantee": guarantee, "delivery_commit_seconds": 0.01}
    feed.pause = 0.005  # A commit is under way most of the time.
    with feed:
        old = service.start(delivery_snapshot_seconds=0.1)
        service.catches_up(feed, old)
        old.wait_for_log("reading from")
        old.process.send_signal(signal.SIGSTOP)
        flags = "--state-dir", tmp_path / "other", "--topic", kafka.new_topic()
        new = service.start(*flags, delivery_snapshot_seconds=0.1)
        new.wait_for_log("reading from")
        service.catches_up(feed, new)
        old.process.send_signal(signal.SIGCONT)
        assert "fenced: another copy" in old.ends_with(1)
    service.catches_up(feed.send(5), new)
    new.stop()
    offsets = service.offsets()
    assert (offsets if guarantee == "exactly-once" else sorted(set(offsets))) == [*range(feed.sent)]
