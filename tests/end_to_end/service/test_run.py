"""`mousse run` from day to day: starting, stopping, settings, topics and monitoring."""

import json
import re
import signal
from datetime import UTC, datetime

import pytest
from confluent_kafka import Producer
from confluent_kafka.admin import NewPartitions
from prometheus_client.parser import text_string_to_metric_families

from bytewax_mousse.cli.app import main
from bytewax_mousse.monitoring.metrics import METRICS
from tests.end_to_end.service.harness import START_MS, Feed, wait_until
from tests.kafka_broker import free_addresses

pytestmark = pytest.mark.kafka


def mousse(capsys, *arguments):
    with pytest.raises(SystemExit) as ending:
        main([*map(str, arguments)])
    return ending.value.code, *capsys.readouterr()


def test_a_running_service(new_service, small_feed, capsys, assert_undisturbed):
    """It shows its work, keeps a second copy out, and saves on Ctrl-C."""
    service = new_service(small_feed.topic)
    run = service.start()
    wait_until(lambda: run.get("/ready")[0] == 200, "it is ready")
    assert run.get("/ready") == run.get("/live") == (200, "ok\n")

    def samples():
        families = text_string_to_metric_families(run.get("/metrics")[1])
        return [sample for family in families for sample in family.samples]

    def total(name, **labels):
        found = [each for each in samples() if each.name == name]
        return sum(each.value for each in found if labels.items() <= each.labels.items())

    counters = {each.name for each in METRICS if each.kind == "counter"}
    assert {(each.name, each.value) for each in samples() if each.name in counters} == {
        (name, 0) for name in counters
    }
    assert total("mousse_last_snapshot_timestamp_seconds") > START_MS / 1000

    service.catches_up(small_feed.send(100), run)
    output = service.output()
    last_states = {row["id"]: row["state"] for row in output["incidents"]}
    assert total("mousse_open_incidents") == list(last_states.values()).count("open") > 0
    assert total("mousse_messages_total") == small_feed.sent
    assert total("mousse_rows_total") == len(output["residuals"])
    assert total("mousse_changes_total") == len(output["changes"])
    assert total("mousse_rejects_total", reason="not JSON") == len(output["rejects"]) > 0
    assert total("mousse_entities", status="live") == 5
    wait_until(lambda: "mousse_lag_messages{" in run.get("/metrics")[1], "the lag is known")
    assert all(f"# TYPE {each.name} {each.kind}" in run.get("/metrics")[1] for each in METRICS)
    reject = output["rejects"][0]
    assert f"{small_feed.topic}:0 offset {reject['offset']}: rejected (not JSON)" in run.log

    place = ["--state-dir", service.state]
    status, _, complaint = mousse(capsys, "run", "-b", service.address, "-t", service.topic, *place)
    assert (status, f"pid {run.process.pid}" in complaint) == (1, True)
    assert "locked" in mousse(capsys, "state", "reset", *place)[2]

    run.stop(signal.SIGINT)
    entities = [
        json.loads(line) for line in mousse(capsys, "state", "--json", *place)[1].splitlines()
    ]
    assert [each["entity"] for each in entities] == ["e0", "e1", "e2", "e3", "e4"]
    assert sum(each["seen"] for each in entities) == len(output["residuals"])
    assert re.search(r"e4 +topic-\w+:1 +live", mousse(capsys, "state", "list", *place)[1])

    small_feed.send(50)
    assert "reading from offset 300" in service.run_to_end()
    assert_undisturbed(service, small_feed)


def test_start_positions(new_service, small_feed):
    small_feed.send(40)
    by_time = new_service(small_feed.topic)
    by_time.run_to_end("--start", datetime.fromtimestamp(START_MS / 1000 + 30, UTC).isoformat())
    assert by_time.offsets() == list(range(90, 120))

    latest = new_service(small_feed.topic)
    run = latest.start("--start", "latest")
    run.wait_for_log(r"(?s)reading from.*reading from")
    run.kill()  # No snapshot has the start, and messages come while it is down.
    small_feed.send(5)
    latest.run_to_end("--start", "latest")
    assert latest.offsets() == list(range(120, 135))
    assert latest.rows("residuals")[0]["seq"] == 0


def test_other_settings_keep_the_models_or_are_refused(kafka, new_service, small_feed):
    service = new_service(small_feed.topic)
    other = Feed(kafka.address, kafka.new_topic(), entities=(1,), features=5).send(10)
    small_feed.send(40)
    service.run_to_end("--topic", other.topic)

    refusal = service.run_to_end("--bucket", "10s", status=2)
    assert "input.bucket" in refusal
    assert "mousse state reset" in refusal

    small_feed.send(50)  # Another arl, other outputs, at least once, and one topic fewer.
    service.run_to_end(
        "--arl", 5000, output_changes_format="json", delivery_guarantee="at-least-once"
    )
    changes = [(each.key(), json.loads(each.value())) for each in service.messages("changes")]
    assert {key.decode() for key, change in changes if key.decode() == change["entity"]} == {
        f"e{number}" for number in range(5)
    }

    other.send(10)
    assert "rebuilding" not in service.run_to_end("--topic", other.topic)
    rows = [row for row in service.rows("residuals") if row["entity"] == "e0"]
    assert [row["seq"] for row in rows if row["topic"] == other.topic] == list(range(20))
    assert [row["seq"] for row in rows if row["topic"] == service.topic] == list(range(90))


@pytest.mark.parametrize("has_snapshot", [True, False])
def test_a_changed_setting_takes_over_where_it_would_after_a_stop(
    new_service, small_feed, has_snapshot
):
    """The incidents that were sent before the crash must not be forgotten in the replay."""
    crashed, stopped = new_service(small_feed.topic), new_service(small_feed.topic)
    if has_snapshot:
        small_feed.send(40)
        crashed.run_to_end()
    run = crashed.start()
    crashed.catches_up(small_feed.send(80 - small_feed.rounds), run)
    assert crashed.rows("incidents")
    run.kill()
    stopped.run_to_end()
    assert "input.bucket" in crashed.run_to_end("--bucket", "10s", status=2)
    small_feed.send(90)
    for service in (crashed, stopped):
        log = service.run_to_end("--arl", 1e6, input_min_change='{ "*" = 100 }')
        assert "other settings: input.min_change, detector.arl" in log
    assert repr(crashed.output()) == repr(stopped.output())


def test_aborted_input_is_not_read_and_markers_leave_no_lag(kafka, new_service):
    topic = kafka.new_topic()
    producer = Producer({"bootstrap.servers": kafka.address, "transactional.id": topic})
    producer.init_transactions()
    for end in (producer.commit_transaction, producer.abort_transaction) * 2:
        producer.begin_transaction()
        producer.produce(topic, b'{"a": 1}', b"key")
        producer.flush()
        end()
    service = new_service(topic)
    service.run_to_end()
    assert service.offsets() == [0, 4]
    assert service.committed([0]) == {0: 8}


def test_new_partitions_are_picked_up(kafka, new_service, small_feed):
    service = new_service(small_feed.topic)
    run = service.start("--processes", 2, "--start", "latest")
    run.wait_for_log(r"(?s)reading from.*reading from")
    service.catches_up(small_feed.send(5), run)
    kafka.admin.create_partitions([NewPartitions(service.topic, 3)])[service.topic].result()
    grown = Feed(kafka.address, service.topic, entities=(0, 0, 2), features=5).send(5)
    service.catches_up(grown, run)
    service.catches_up(small_feed.send(5), run)
    run.stop()
    assert service.offsets(2) == list(range(10))
    seqs = [
        (row["partition"], row["seq"]) for row in service.rows("residuals") if row["entity"] == "e0"
    ]
    assert seqs == [(0, seq) for seq in range(10)] + [(2, seq) for seq in range(5)]


def test_no_broker_and_no_topic_are_clear_errors(kafka, small_feed, tmp_path, capsys):
    run = ["run", "--state-dir", tmp_path, "--topic"]
    status, _, complaint = mousse(capsys, *run, small_feed.topic + "s", "-b", kafka.address)
    assert status == 2
    assert f"does not exist at {kafka.address}" in complaint
    assert f"did you mean {small_feed.topic}?" in complaint

    (nowhere,) = free_addresses(1)
    status, _, complaint = mousse(capsys, *run, small_feed.topic, "-b", nowhere)
    assert status == 1
    assert f"cannot reach a Kafka broker at {nowhere}" in complaint
    assert "Connection refused" in complaint
