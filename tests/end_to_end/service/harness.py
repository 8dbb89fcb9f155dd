"""Runs `mousse run` as users do, and reads its output with plain confluent-kafka and pyarrow."""

import json
import os
import re
import signal
import subprocess
import sys
import threading
import time
import urllib.error
import urllib.request
import uuid
from collections import Counter
from contextlib import suppress
from itertools import zip_longest
from pathlib import Path

import numpy as np
import pyarrow as pa
from confluent_kafka import Consumer, KafkaError, TopicPartition
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource

from mousse_connectors.kafka import CheckedProducer, Connection
from tests.kafka_broker import free_addresses

LONG = os.environ.get("TEST_CHAOS") == "long"
PATIENCE = 240
KINDS = ("residuals", "changes", "incidents", "rejects")
UNEVEN = (100, 30, 8, 3, 1, 1, 0)
"""Entities per partition."""

EAGER_COMPACTION = {
    "cleanup.policy": "compact",
    "segment.ms": "1000",
    "min.cleanable.dirty.ratio": "0.01",
    "delete.retention.ms": "1000",
}

START_MS = (int(time.time()) - 86_400) * 1000  # Brokers refuse the future, and delete the old.


def wait_until(condition, what):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting until {what}"
        time.sleep(0.05)
    return result


class Feed:
    """A seeded fleet that reports in rounds, with big changes and a few bad messages."""

    def __init__(self, address, topic, entities=UNEVEN, features=30, start_ms=START_MS):
        self._address, self.topic = address, topic
        self.ends = dict.fromkeys(range(len(entities)), 0)
        self.rounds = 0
        self._start_ms = start_ms
        self._places = [place for place, count in enumerate(entities) for _ in range(count)]
        self._random = np.random.default_rng(7)
        self._names = [f"f{index}" for index in range(features)]
        self._producer = CheckedProducer(Connection(address), {"message.timeout.ms": 0})
        self._stop = threading.Event()
        self.pause = 0.1

    def send(self, rounds, shift=0):
        """`shift` is added to the last feature."""
        for _ in range(rounds):
            values = self._random.normal(size=(len(self._places), len(self._names))).round(3)
            values[:, -1] += shift
            for entity, partition in enumerate(self._places):
                values[entity, :3] += 50 * ((self.rounds + entity % 20) // 70 % 2)
                value = json.dumps(dict(zip(self._names, values[entity].tolist(), strict=True)))
                if (self.rounds + entity) % 97 == 96:
                    value = value[:40]
                stamp = self._start_ms + 1000 * self.rounds
                self._producer.client.produce(
                    self.topic, value, f"e{entity}", partition=partition, timestamp=stamp
                )
                self.ends[partition] += 1
            self.rounds += 1
        self._producer.flush()
        return self

    def recount(self):
        """When a broker dies, a producer without transactions may write a batch twice.

        Each message must still be there, and the service must judge all that is there exactly once.
        """
        written = read_topic(self._address, self.topic)
        held = [(each.partition(), each.key(), each.timestamp()) for each in written]
        assert Counter(partition for partition, *_ in set(held)) == Counter(self.ends)
        self.ends.update(Counter(partition for partition, *_ in held))
        return self

    @property
    def sent(self):
        return sum(self.ends.values())

    def __enter__(self):
        """Keep sending in the background."""

        def trickle():
            while not self._stop.wait(self.pause):
                self.send(1)

        self._stop.clear()
        self._thread = threading.Thread(target=trickle)
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()


class Run:
    """One `mousse run` process, in a process group of its own."""

    def __init__(self, command, environment, log):
        self._log = log
        with log.open("wb") as file:
            self.process = subprocess.Popen(
                command, env=environment, stdout=file, stderr=file, start_new_session=True
            )

    @property
    def log(self):
        return self._log.read_text()

    def alive(self):
        assert self.process.poll() is None, self.log
        return True

    def wait_for_log(self, pattern):
        return wait_until(
            lambda: re.search(pattern, self.log) or not self.alive(), f"{self._log} has {pattern}"
        )

    def get(self, path):
        """The status and text of one of its HTTP endpoints."""
        base = self.wait_for_log(r"http://[\d.:]+")[0]
        try:
            with urllib.request.urlopen(base + path, timeout=60) as answer:
                return answer.status, answer.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()

    def ends_with(self, status):
        assert self.process.wait(PATIENCE) == status, self.log
        assert "unexpected error" not in self.log, self.log
        return self.log

    def stop(self, number=signal.SIGTERM):
        self.process.send_signal(number)
        return self.ends_with(0)

    def kill(self):
        self.process.kill()
        self.process.wait()


class Service:
    """A name and a state folder, run any number of times."""

    def __init__(self, address, topic, folder, runs):
        self.address, self.topic = address, topic
        self.name = f"mousse-{uuid.uuid4().hex[:8]}"
        self.state = folder / self.name
        self.settings = {}
        self.variables = {}
        self._folder, self._runs = folder, runs
        self._offsets = Consumer(
            {
                "bootstrap.servers": address,
                "group.id": self.name,
                "isolation.level": "read_uncommitted",  # Or it would wait for open transactions.
                "log_level": 0,
            }
        )

    def start(self, *flags, crash_at=None, **settings):
        """Settings are named as variables are, less the prefix: `delivery_start="latest"`."""
        settings = {"metrics_port": 0, "brokers": self.address, **self.settings, **settings}
        environment = {f"MOUSSE_{name.upper()}": str(value) for name, value in settings.items()}
        environment |= self.variables
        program = ["-m", "bytewax_mousse"]
        if crash_at:
            program = [str(Path(__file__).with_name("fault_injection.py"))]
            environment["CRASH_AT"] = crash_at
        command = [sys.executable, "-P", *program, "run", "--topic", self.topic]
        command += ["--name", self.name, "--state-dir", str(self.state), *map(str, flags)]
        run = Run(command, os.environ | environment, self._folder / f"run-{len(self._runs)}.log")
        self._runs.append(run)
        return run

    def run_to_end(self, *flags, status=0, **settings):
        return self.start("--until-end", *flags, **settings).ends_with(status)

    def committed(self, partitions, topic=None):
        """The group's offsets, as a lag tool reads them."""
        asked = [TopicPartition(topic or self.topic, number) for number in partitions]
        answers = self._offsets.committed(asked, timeout=PATIENCE)
        return {answer.partition: max(0, answer.offset) for answer in answers}

    def reset(self):
        command = [sys.executable, "-m", "bytewax_mousse", "state", "reset", "--yes"]
        subprocess.run([*command, "--state-dir", self.state], check=True, capture_output=True)

    def start_pods(self, count, *flags, **settings):
        """A cluster with a folder for each process. The first has the service's usual one."""
        settings["cluster_addresses"] = ",".join(free_addresses(count))
        return [
            self.start(
                "--state-dir", self.pod(index), *flags, cluster_pod_name=f"pod-{index}", **settings
            )
            for index in range(count)
        ]

    def pod(self, index):
        return self.state.with_name(f"{self.name}-{index}") if index else self.state

    def catches_up(self, feed, *runs):
        """Wait until all that the feed has sent by now is committed."""
        ends = dict(feed.ends)

        def there():
            committed = self.committed(ends)
            return all(committed[number] >= end for number, end in ends.items())

        wait_until(lambda: all(run.alive() for run in runs) and there(), "it has caught up")

    def messages(self, kind):
        return read_topic(self.address, f"{self.name}.{kind}")

    def rows(self, kind):
        """In the order delivered, within each input partition (if keyed by entity: each entity)."""
        tables = [pa.ipc.open_stream(each.value()).read_all() for each in self.messages(kind)]
        if not tables:
            return []
        order = ["topic", "entity" if kind in ("changes", "incidents") else "partition"]
        return pa.concat_tables(tables).sort_by([(key, "ascending") for key in order]).to_pylist()

    def offsets(self, partition=0):
        """Those of the input that have a row or a reject, as often as they have one."""
        rows = self.rows("residuals") + self.rows("rejects")
        return sorted(row["offset"] for row in rows if row["partition"] == partition)

    def output(self):
        return {kind: self.rows(kind) for kind in KINDS}


def differences(service, calm, feed):
    """For each kind of output: how many rows differ from the `calm` service's, and of how many."""
    calm.run_to_end()
    expected, found = calm.output(), service.output()
    judged = len(expected["residuals"]) + len(expected["rejects"])
    written = len(read_topic(calm.address, feed.topic))
    assert judged == feed.sent, f"{feed.sent} were sent, {written} written and {judged} judged"
    for kind, rows in expected.items():
        assert rows, f"the feed caused no {kind}"
    return {
        kind: (sum(one != other for one, other in zip_longest(found[kind], rows)), len(rows))
        for kind, rows in expected.items()
    }


def read_topic(address, topic):
    """Every committed message."""
    consumer = Consumer(
        {
            "bootstrap.servers": address,
            "group.id": "test",
            "enable.auto.commit": False,
            "enable.partition.eof": True,
            "isolation.level": "read_committed",
            "fetch.wait.max.ms": 100,
            "log_level": 0,
        }
    )
    unread = set(consumer.list_topics(topic, timeout=PATIENCE).topics[topic].partitions)
    consumer.assign([TopicPartition(topic, number, 0) for number in unread])
    messages = []

    def read():
        for message in consumer.consume(10_000, 0.05):
            if message.error() is None:
                messages.append(message)
            elif message.error().code() == KafkaError._PARTITION_EOF:
                unread.discard(message.partition())
        return not unread

    wait_until(read, f"{topic} is read")
    consumer.close()
    return messages


def delete_before(kafka, topic, offsets):
    """As retention would. `offsets` goes by partition."""
    asked = [TopicPartition(topic, *pair) for pair in offsets.items()]
    for answer in kafka.admin.delete_records(asked).values():
        answer.result()


def set_config(kafka, topic, name, value):
    entry = ConfigEntry(name, value, incremental_operation=AlterConfigOpType.SET)
    resource = ConfigResource("topic", topic, incremental_configs=[entry])
    kafka.admin.incremental_alter_configs([resource])[resource].result()


def end_all(runs):
    for run in runs:
        if run.process.poll() is None:
            with suppress(ProcessLookupError):
                os.killpg(run.process.pid, signal.SIGKILL)
            run.process.wait()
