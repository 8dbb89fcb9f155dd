"""Sends the scenario at its pace, and reads back what the service makes of it."""

import time
from itertools import count
from pathlib import Path

import numpy as np
import pyarrow as pa

from bytewax_mousse.demo.scenario import LATER_POLL_SECONDS, Scenario
from bytewax_mousse.demo.scorecard import Scorecard
from bytewax_mousse.demo.service import Service
from bytewax_mousse.display import terminal
from bytewax_mousse.display.read_back import decode
from bytewax_mousse.pages.report import Report
from bytewax_mousse.partition.events import Observations
from mousse_connectors.kafka import CheckedProducer, Connection, TopicReader
from mousse_connectors.kafka.output_topics import OutputTopics
from mousse_connectors.schemas import CHANGES, INCIDENTS, REJECTS, RESIDUALS, Outputs

_SCHEMAS = {"residual": RESIDUALS, "change": CHANGES, "reject": REJECTS, "incident": INCIDENTS}
_TIMEOUT_SECONDS = 120
_READ_SECONDS = 0.05
_TRAILING_SECONDS = 0.5
# The embedded broker keeps 5 MiB of a partition, so the sender must not run far ahead.
_MOST_POLLS_AHEAD = 150


class Replay:
    def __init__(self, scenario: Scenario, connection: Connection, name: str) -> None:
        self.scorecard = Scorecard(scenario)
        self.topic = f"{name}.telemetry"
        self._scenario = scenario
        self._connection = connection
        self._output_topics = [*OutputTopics(name).topics, OutputTopics(name).incidents]
        self._read: dict[str, list[pa.RecordBatch]] = {kind: [] for kind in _SCHEMAS}
        self._observations = 0
        self._change_ids: set[str] = set()
        connection.create_topics([self.topic, *self._output_topics])

    @property
    def polls_done(self) -> int:
        return self._observations // len(self._scenario.fleet)

    @property
    def rejects(self) -> int:
        return sum(map(len, self._read["reject"]))

    def play(self, service: Service) -> None:
        scenario, producer = self._scenario, CheckedProducer(self._connection)
        with TopicReader(self._connection, self._output_topics) as reader:
            terminal.out.print("Starting `mousse run`.", style="dim")
            self._send(0, producer)
            self._wait_for(1, reader, service)
            terminal.out.print("It is up, and learns each router as the polls come.\n", style="dim")
            started = time.monotonic()
            for poll in range(1, scenario.polls):
                while time.monotonic() < started + scenario.seconds * poll / scenario.polls:
                    self._read_back(reader)
                self._wait_for(poll - _MOST_POLLS_AHEAD, reader, service)
                self._send(poll, producer)
            producer.flush()
            self._wait_for(scenario.polls, reader, service)
        time.sleep(_TRAILING_SECONDS)  # The last records may trail their residuals.
        _, changes, _, incidents = self._output_topics
        with TopicReader(self._connection, [changes, incidents]) as reader:
            while not reader.at_end:
                self._read_back(reader)

    def go_on(self, service: Service) -> None:
        """Keep the fleet reporting until Ctrl-C, so that the dashboard stays live."""
        producer = CheckedProducer(self._connection)
        for poll in count(self._scenario.polls):
            self._send(poll, producer)
            producer.flush()
            time.sleep(LATER_POLL_SECONDS)
            service.check()

    def write_report(self, path: Path) -> None:
        residuals, *others = (
            pa.concat_batches([pa.RecordBatch.from_pylist([], schema), *self._read[kind]])
            for kind, schema in _SCHEMAS.items()
        )
        fleet, names = self._scenario.fleet, self._scenario.names
        rows = zip(residuals["entity"].to_pylist(), residuals["seq"].to_pylist(), strict=True)
        observations = Observations(
            values=np.array([fleet[router].values[seq] for router, seq in rows]).ravel(),
            starts=len(names) * np.arange(len(residuals) + 1),
            names=[names] * len(residuals),
        )
        with Report("Simulated routers") as report:
            report.add(Outputs(self.topic, 0, 0, residuals, *others), observations)
            report.write(path, labels=self.scorecard.incidents)

    def _send(self, poll: int, producer: CheckedProducer) -> None:
        for line in self.scorecard.planted_at(poll):
            terminal.out.print(line, soft_wrap=True)
        for key, value in self._scenario.messages(poll):
            producer.send(self.topic, key, value)

    def _wait_for(self, polls: int, reader: TopicReader, service: Service) -> None:
        deadline = time.monotonic() + _TIMEOUT_SECONDS
        service.check()
        while self.polls_done < polls:
            self._read_back(reader)
            service.check()
            if time.monotonic() > deadline:
                raise service.failure(f"did not catch up in {_TIMEOUT_SECONDS} s")

    def _read_back(self, reader: TopicReader) -> None:
        for value in (value for batch in reader.poll(_READ_SECONDS) for value in batch.values):
            records = decode(value)
            if records.kind == "residual":
                self._observations += len(records.rows)
            elif records.kind == "change":
                (change,) = records.rows.to_pylist()
                if change["id"] in self._change_ids:
                    continue
                self._change_ids.add(change["id"])
                terminal.out.print(self.scorecard.classify(change), soft_wrap=True)
            elif records.kind == "incident":
                for line in self.scorecard.follow(records.rows):
                    terminal.out.print(line, soft_wrap=True)
            self._read[records.kind].append(records.rows)
