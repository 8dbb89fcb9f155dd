import json
import subprocess
import sys
import time
import uuid
from contextlib import contextmanager
from dataclasses import replace
from urllib.request import ProxyHandler, build_opener

import pytest

from mousse_connectors.kafka import embedded_broker
from tests.pipeline.pages.records import change, incident, incidents, outputs, residuals
from tests.pipeline.pages.topics import publish, publish_raw


@contextmanager
def dashboard(brokers, name):
    """Yields a function that waits until the fleet's overview meets a condition."""
    command = [sys.executable, "-m", "bytewax_mousse", "dashboard", "--port", "0"]
    command += ["--brokers", brokers, "--name", name]

    def wait_until(condition):
        deadline = time.monotonic() + 120
        while True:
            with build_opener(ProxyHandler({})).open(f"{address}api/fleet") as response:
                fleet = json.load(response)
            if condition(fleet):
                return fleet
            assert time.monotonic() < deadline, fleet
            time.sleep(0.2)

    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            address = process.stdout.readline().split()[-1]
            assert address.startswith("http://127.0.0.1:")
            yield wait_until
        finally:
            process.terminate()
    assert process.returncode == 0


def alarm(entity, **options):
    made = outputs(residuals(entity, range(60)), change(entity, 50), **options)
    return replace(made, incidents=incidents(incident(entity, 50)))


def broken(fleet):
    groups = fleet["incidents"]["open"]["groups"]
    return {member["entity"] for group in groups for member in group["members"]}


def test_it_reads_the_past_and_the_present_in_either_format():
    with embedded_broker() as brokers:
        publish(brokers, alarm("before", reasons=["no key"]))
        with dashboard(brokers, "mousse") as wait_until:
            publish_raw(brokers, "mousse.changes", b"hello")
            publish(brokers, alarm("after"), changes_format="json")
            fleet = wait_until(
                lambda fleet: (
                    fleet["totals"] == {"change-total": 2, "reject-total": 1}
                    and fleet["foreign_messages"] == 1
                    and broken(fleet) == {"before", "after"}
                )
            )
    assert {found["entity"] for found in fleet["changes"]} == {"before", "after"}


@pytest.mark.kafka
def test_it_waits_for_its_topics_and_outlives_the_broker(kafka):
    name = f"watched-{uuid.uuid4().hex[:8]}"
    with dashboard(kafka.address, name) as wait_until:
        publish(kafka.address, alarm("before"), name=name)
        wait_until(lambda fleet: fleet["changes"] and broken(fleet) and not fleet["problem"])
        kafka.stop()
        try:
            fleet = wait_until(lambda fleet: fleet["problem"])
            assert (fleet["states"]["unknown"], broken(fleet)) == (1, {"before"})
        finally:
            kafka.start()
        publish(kafka.address, alarm("after"), name=name)
        fleet = wait_until(lambda fleet: len(fleet["changes"]) == 2 and not fleet["problem"])
    assert fleet["totals"]["change-total"] == 2
