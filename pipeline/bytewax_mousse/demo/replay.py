"""Sends a scenario at its pace, and reads back what the service makes of it."""

import time
from itertools import count
from pathlib import Path

import pyarrow as pa

from bytewax_mousse.demo.scenario import LATER_STEP_SECONDS, Scenario
from bytewax_mousse.demo.service import Service
from bytewax_mousse.display import terminal
from bytewax_mousse.display.read_back import decode
from bytewax_mousse.pages.report import Report
from bytewax_mousse.settings import Settings
from mousse_connectors.kafka import CheckedProducer, Connection, TopicReader
from mousse_connectors.kafka.output_topics import OutputTopics
from mousse_connectors.schemas import CHANGES, INCIDENTS, REJECTS, RESIDUALS, Outputs

_SCHEMAS = {"residual": RESIDUALS, "change": CHANGES, "reject": REJECTS, "incident": INCIDENTS}
_TIMEOUT_SECONDS = 180  # The first run also compiles.
_READ_SECONDS = 0.05
_TRAILING_SECONDS = 0.5
# The embedded broker keeps 5 MiB of a partition, so the sender must not run far ahead.
_MOST_STEPS_AHEAD = 150


class Replay:
    def __init__(self, scenario: Scenario, connection: Connection, name: str) -> None:
        self.topic = f"{name}.{scenario.topic}"
        self._scenario = scenario
        self._connection = connection
        self._output_topics = [*OutputTopics(name).topics, OutputTopics(name).incidents]
        self._read: dict[str, list[pa.RecordBatch]] = {kind: [] for kind in _SCHEMAS}
        self._seen: set[tuple[str, int]] = set()  # Changes and incidents, by id and revision.
        connection.create_topics([self.topic, *self._output_topics])

    def play(self, service: Service, seconds: float) -> None:
        """What follows the scenario's history takes so many `seconds`."""
        scenario, producer = self._scenario, CheckedProducer(self._connection)
        history, paced = scenario.history, scenario.steps - scenario.history
        with TopicReader(self._connection, self._output_topics) as reader:
            terminal.out.print("Starting `mousse run`.", style="dim")
            for step in range(history):
                self._wait_for(step - _MOST_STEPS_AHEAD, reader, service)
                self._send(step, producer)
            self._wait_for(history - (scenario.steps - scenario.last_shown), reader, service)
            terminal.out.print("It is up, and learns as the messages come.\n", style="dim")
            started = time.monotonic()
            for step in range(history, scenario.steps):
                while time.monotonic() < started + seconds * (step + 1 - history) / paced:
                    self._read_back(reader)
                self._wait_for(step - _MOST_STEPS_AHEAD, reader, service)
                self._send(step, producer)
            producer.flush()
            self._wait_for(scenario.last_shown, reader, service)
        time.sleep(_TRAILING_SECONDS)  # The last records may trail their residuals.
        _, changes, _, incidents = self._output_topics
        with TopicReader(self._connection, [changes, incidents]) as reader:
            while not reader.at_end:
                self._read_back(reader)

    def go_on(self, service: Service) -> None:
        """Keep sending until Ctrl-C, so that the dashboard stays live."""
        producer = CheckedProducer(self._connection)
        for step in count(self._scenario.steps):
            self._send(step, producer)
            producer.flush()
            time.sleep(LATER_STEP_SECONDS)
            service.check()

    def write_report(self, path: Path, settings: Settings) -> None:
        residuals, *others = (
            pa.concat_batches([pa.RecordBatch.from_pylist([], schema), *self._read[kind]])
            for kind, schema in _SCHEMAS.items()
        )
        scenario = self._scenario
        with Report(scenario.title) as report:
            outputs = Outputs(self.topic, 0, 0, residuals, *others)
            report.add(outputs, scenario.observations(residuals))
            report.write(path, scenario.labels(), settings)

    def _send(self, step: int, producer: CheckedProducer) -> None:
        for line in self._scenario.planted_at(step):
            terminal.out.print(line, soft_wrap=True)
        for key, value in self._scenario.messages(step):
            producer.send(self.topic, key, value)

    def _wait_for(self, steps: int, reader: TopicReader, service: Service) -> None:
        deadline = time.monotonic() + _TIMEOUT_SECONDS
        service.check()
        while self._scenario.steps_done < steps:
            self._read_back(reader)
            service.check()
            if time.monotonic() > deadline:
                raise service.failure(f"did not catch up in {_TIMEOUT_SECONDS} s")

    def _read_back(self, reader: TopicReader) -> None:
        for value in (value for batch in reader.poll(_READ_SECONDS) for value in batch.values):
            records = decode(value)
            if records.kind in ("change", "incident"):
                (record,) = records.rows.to_pylist()
                if (key := (record["id"], record.get("revision", 0))) in self._seen:
                    continue
                self._seen.add(key)
            for line in self._scenario.follow(records):
                terminal.out.print(line, soft_wrap=True)
            self._read[records.kind].append(records.rows)
