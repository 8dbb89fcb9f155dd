"""Whatever is done to the service, its output is that of an undisturbed run.

TEST_CHAOS=long runs the long form.
"""

import os
import re
import resource
import signal
import sys
import time

import pytest

from tests.end_to_end.service.failure_scenarios import (
    CRASH_POINTS,
    kill_repeatedly,
    rescale_and_lose_a_disk,
)
from tests.end_to_end.service.harness import LONG, set_config, wait_until
from tests.kafka_broker import PASSWORD, USER

pytestmark = [pytest.mark.kafka, pytest.mark.timeout(3600)]


@pytest.fixture
def service(new_service, feed):
    service = new_service(feed.topic)
    service.settings["delivery_snapshot_seconds"] = 0.5
    return service


def test_kills_at_aimed_and_random_moments(kafka, service, feed, assert_undisturbed):
    kill_repeatedly(
        kafka, service, feed, [*CRASH_POINTS, None] * 2 if LONG else [*CRASH_POINTS[:4], None]
    )
    assert_undisturbed(service, feed)


def test_a_snapshot_is_never_ahead_of_the_output(service, feed, assert_undisturbed):
    feed.send(50)
    service.run_to_end()
    feed.send(50)
    service.start(crash_at="models-before-output:1").ends_with(-signal.SIGKILL)
    assert f"{feed.topic}:0: reading from offset 5000" in service.run_to_end()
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


def test_pods_rescale_and_lose_a_disk_after_retention_has_cut_the_log(
    kafka, new_service, service, feed, assert_undisturbed
):
    calm = new_service(feed.topic)
    rescale_and_lose_a_disk(kafka, service, feed, calm)
    assert_undisturbed(service, feed, calm)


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
    service.catches_up(feed.send(10).recount(), run)
    wait_until(lambda: run.get("/ready")[0] == 200, "it is ready again")
    run.stop()
    assert_undisturbed(service, feed)


@pytest.mark.skipif(sys.platform != "linux", reason="it limits a running process")
def test_a_full_state_disk(service, feed, assert_undisturbed):
    run = service.start()
    service.catches_up(feed.send(60), run)
    resource.prlimit(run.process.pid, resource.RLIMIT_FSIZE, (100_000, 100_000))
    feed.send(20)
    assert "is the disk full?" in run.ends_with(1).strip().splitlines()[-1]
    service.run_to_end()
    assert_undisturbed(service, feed)


def test_a_damaged_store_and_both_remedies(service, feed, assert_undisturbed):
    def damage():
        (path,) = service.state.glob("partitions/*.0.sqlite3")
        with path.open("r+b") as file:
            file.seek(path.stat().st_size // 4)
            file.write(b"\xa5" * (path.stat().st_size // 2))
        feed.send(20)
        log = service.run_to_end(status=1)
        assert all(words in log for words in ("damaged", f"Delete {path}", "mousse state reset"))
        return path

    feed.send(60)
    service.run_to_end()
    for path in service.state.glob(f"partitions/{damage().name}*"):
        path.unlink()
    assert "restoring" in service.run_to_end()
    damage()
    service.reset()
    assert "rebuilding" in service.run_to_end()
    assert_undisturbed(service, feed)


def test_an_output_that_the_broker_refuses(kafka, service, feed, assert_undisturbed):
    """First not even one row fits, and then only small messages do."""
    topic = kafka.new_topic(name=f"{service.name}.residuals", config={"max.message.bytes": "200"})
    feed.send(100)
    log = service.run_to_end(status=1)
    assert re.search(rf"{feed.topic}:\d from offset 0 .* {topic}: .*too large.*max.message.b", log)

    set_config(kafka, topic, "max.message.bytes", "9000")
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
