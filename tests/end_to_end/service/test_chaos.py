"""Whatever is done to the service, its output is that of an undisturbed run.

TEST_CHAOS=long runs the long form.
"""

import os
import random
import re
import resource
import shutil
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing

import pytest
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource

from tests.end_to_end.service.harness import LONG, wait_until
from tests.kafka_broker import PASSWORD, USER, free_addresses

pytestmark = [pytest.mark.kafka, pytest.mark.timeout(1800)]

AIMED = [
    "written-not-committed",
    "writing-models",
    "just-committed",
    "writing-database",
    "models-taken",
    "sink-snapshot",
]


@pytest.fixture
def service(new_service, feed):
    service = new_service(feed.topic)
    service.settings["delivery_snapshot_seconds"] = 0.5
    return service


def reset(service):
    command = [sys.executable, "-m", "bytewax_mousse", "state", "reset"]
    subprocess.run([*command, "--state-dir", service.state], check=True, stdin=subprocess.DEVNULL)


def test_kills_at_aimed_and_random_moments(service, feed, assert_undisturbed):
    chance = random.Random(4)
    moments = [*AIMED, *AIMED, *[None] * 8] if LONG else [*AIMED[:4], None]
    chance.shuffle(moments)
    with feed.send(60):
        for moment in moments:
            workers = chance.choice([1, 1, 2])
            if moment:
                run = service.start(
                    "--workers", workers, sabotage=f"{moment}:{chance.randint(1, 12)}"
                )
                assert "sabotage" in run.ends_with(-signal.SIGKILL)
            else:
                run = service.start("--workers", workers)
                run.wait_for_log("metrics at")
                time.sleep(chance.uniform(0, 3))
                assert run.alive()
                run.kill()
    service.run_to_end()
    assert_undisturbed(service, feed)


def test_two_crashes_around_an_unfinished_epoch(service, feed, assert_undisturbed):
    def epochs():
        with closing(sqlite3.connect(service.state / "part-0.sqlite3")) as database:
            models = "SELECT MAX(snap_epoch) FROM snaps WHERE step_id = 'mousse.detect'"
            unfinished = "SELECT worker_frontier FROM fronts ORDER BY ex_num DESC"
            return [database.execute(query).fetchone()[0] for query in (models, unfinished)]

    feed.send(50)
    service.run_to_end()
    feed.send(50)
    service.start(sabotage="models-before-output:1").ends_with(-signal.SIGKILL)
    stray, unfinished = epochs()
    assert stray >= unfinished, "the first crash left no models of an unfinished epoch"
    service.start(sabotage="idle-epochs:22").ends_with(-signal.SIGKILL)
    assert epochs()[1] > stray, "the second run did not get past that epoch"
    service.run_to_end()
    assert_undisturbed(service, feed)


def test_rescaling_and_the_death_of_one_process(service, feed, assert_undisturbed):
    with feed.send(60):
        for processes in (1, 3, 2):
            run = service.start("--processes", processes)
            for _ in range(20 if LONG else 2):  # Across several epochs, so that a stall would show.
                service.catches_up(feed, run)
                time.sleep(0.5)
            assert "rebuilding" not in run.log
            if processes != 2:
                assert run.stop().count("models are saved") == processes
        os.kill(int(re.search(r"process 1: .*pid (\d+)", run.log)[1]), signal.SIGKILL)
        assert "process 1 was killed by SIGKILL" in run.ends_with(1)
    service.run_to_end("--processes", 2, "--workers", 2 if LONG else 1)
    assert_undisturbed(service, feed)


def test_a_cluster_of_pods_with_a_folder_each(service, feed, tmp_path, assert_undisturbed):
    def start_pods(count):
        addresses = ",".join(free_addresses(count))
        folders = [service.state, *(tmp_path / f"pod-{index}" for index in range(1, count))]
        return [
            service.start(
                "--state-dir", folder, cluster_addresses=addresses, cluster_pod_name=f"pod-{index}"
            )
            for index, folder in enumerate(folders)
        ]

    feed.send(60)
    service.run_to_end()  # Leaves models in a file, which the other pods cannot see.
    with feed:
        first, second = start_pods(2)
        time.sleep(1)
        service.catches_up(feed, first, second)
        second.stop()
        assert "models are saved" in first.ends_with(0)

        *others, last = start_pods(3 if LONG else 2)
        time.sleep(1)
        service.catches_up(feed, *others, last)
        last.kill()
        for other in others:
            assert "another process of the cluster" in other.ends_with(1)
    assert "rebuilding" not in service.run_to_end()
    assert_undisturbed(service, feed)


@pytest.mark.parametrize(
    ("ending", "seconds"), [("kill", 0), *[("stop", 0), ("kill", 0), ("kill", 75)] * LONG]
)
def test_a_broker_restart(kafka, service, feed, assert_undisturbed, ending, seconds):
    run = service.start(delivery_commit_seconds=0.01)  # A transaction is open most of the time.
    with feed.send(100):
        service.catches_up(feed, run)
        getattr(kafka, ending)()
        try:
            wait_until(lambda: run.get("/ready")[0] == 503, "it is not ready")
            time.sleep(seconds)
            assert run.get("/live")[0] == 200
        finally:
            kafka.start()
    service.catches_up(feed.send(10), run)
    wait_until(lambda: run.get("/ready")[0] == 200, "it is ready again")
    run.stop()
    assert_undisturbed(service, feed)


@pytest.mark.skipif(sys.platform != "linux", reason="it limits a running process")
def test_a_full_state_disk(service, feed, assert_undisturbed):
    """First a file of models does not fit, then Bytewax's own database."""
    feed.send(60)
    for limit, complaint in [(1_000_000, "cannot save the models"), (100_000, "disk full")]:
        run = service.start()
        service.catches_up(feed, run)
        if complaint == "disk full":
            time.sleep(1)  # The large models are saved, and get no more input.
        resource.prlimit(run.process.pid, resource.RLIMIT_FSIZE, (limit, limit))
        if complaint != "disk full":
            feed.send(20)
        assert complaint in run.ends_with(1).strip().splitlines()[-1]
    service.run_to_end()
    assert_undisturbed(service, feed)


def test_damaged_snapshots(service, feed, tmp_path, assert_undisturbed):
    feed.send(60)
    service.run_to_end()
    feed.send(30)
    intact = shutil.copytree(service.state, tmp_path / "copy")
    for pattern in ("models/*.models", "part-0.sqlite3"):
        shutil.copytree(intact, service.state, dirs_exist_ok=True)
        (path,) = service.state.glob(pattern)
        with path.open("r+b") as file:
            file.seek(path.stat().st_size // 2)
            file.write(b"\xa5" * 64)
        log = service.run_to_end(status=1)
        assert "damaged" in log
        assert "mousse state reset" in log
    reset(service)
    assert "rebuilding" in service.run_to_end()
    assert_undisturbed(service, feed)


def test_an_output_that_the_broker_refuses(kafka, service, feed, assert_undisturbed):
    topic = kafka.new_topic(name=f"{service.name}.residuals", config={"max.message.bytes": "2000"})
    feed.send(100)
    log = service.run_to_end(status=1)
    assert re.search(rf"{feed.topic}:\d from offset 0 .* {topic}: .*too large.*max.message.b", log)

    entry = ConfigEntry("max.message.bytes", None, incremental_operation=AlterConfigOpType.DELETE)
    resource = ConfigResource("topic", topic, incremental_configs=[entry])
    kafka.admin.incremental_alter_configs([resource])[resource].result()
    service.run_to_end()
    assert_undisturbed(service, feed)


def test_sasl_over_tls(kafka, service, feed, assert_undisturbed):
    service.settings |= {
        "brokers": kafka.secure_address,
        "kafka_security_protocol": "SASL_SSL",
        "kafka_ssl_ca_location": kafka.certificate,
        "kafka_sasl_mechanism": "PLAIN",
        "kafka_sasl_username": USER,
    }
    feed.send(100)
    refused = service.run_to_end(status=1, kafka_sasl_password="battery-staple")
    assert "cannot log in" in refused
    assert "Invalid username or password" in refused
    assert "battery-staple" not in refused
    assert PASSWORD not in service.run_to_end(kafka_sasl_password=PASSWORD)
    assert_undisturbed(service, feed)
