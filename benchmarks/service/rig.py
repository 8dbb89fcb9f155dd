"""What the benchmarks share: a simulated fleet, and a running service to read figures from."""

import os
import re
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from prometheus_client.parser import text_string_to_metric_families

from mousse_connectors.kafka import CheckedProducer, Connection
from mousse_connectors.schemas import encode
from tests.end_to_end.service.harness import Run, Service, end_all
from tests.kafka_broker import Broker

Row = tuple[str, str, str, str, float]
Values = NDArray[np.float64]

PARTITIONS = 8
NAMES = [f"metric_{index}" for index in range(30)]
WARM_ROUNDS = 40
"""Rounds, of one observation per entity, that pass before anything is measured."""

_ARROW_ROWS = 1000


class Fleet:
    """Entities whose features follow three common factors. They take turns at the partitions."""

    def __init__(
        self, kafka: Broker, features: int = len(NAMES), partitions: int = PARTITIONS
    ) -> None:
        self._partitions = partitions
        self._names = NAMES[:features]
        self.topic: str = kafka.new_topic(partitions)
        self.producer = CheckedProducer(Connection(kafka.address))
        self._random = np.random.default_rng(1)
        self._loadings = self._random.normal(size=(3, features))

    def observe(self, count: int) -> Values:
        factors = self._random.normal(size=(count, 3)) @ self._loadings
        return (100 + 5 * factors + self._random.normal(size=factors.shape)).round(3)

    def send_json(self, entities: Sequence[int], values: Values, time: int | None = None) -> int:
        """Returns the bytes sent."""
        produce, sent = self.producer.client.produce, 0
        stamp = {} if time is None else {"ts": time}
        for entity, row in zip(entities, values.tolist(), strict=True):
            value = msgspec.json.encode(dict(zip(self._names, row, strict=True), **stamp))
            produce(self.topic, value, b"e%d" % entity, entity % self._partitions)
            sent += len(value)
        self.producer.client.poll(0)
        return sent

    def send_arrow(self, entities: Sequence[int], values: Values) -> None:
        numbers = np.asarray(entities)
        for partition in range(self._partitions):
            own = np.flatnonzero(numbers % self._partitions == partition)
            for rows in np.array_split(own, -(-len(own) // _ARROW_ROWS)):
                names = pa.array([f"e{entity}" for entity in numbers[rows]])
                batch = pa.record_batch([names, *values[rows].T], ["entity", *self._names])
                self.producer.client.produce(self.topic, encode(batch), partition=partition)

    def send_rounds(
        self, entities: int, rounds: int, arrow: bool = False, flush_every: int = 1
    ) -> None:
        for done in range(1, rounds + 1):
            (self.send_arrow if arrow else self.send_json)(range(entities), self.observe(entities))
            if done % flush_every == 0 or done == rounds:
                self.producer.flush()


@dataclass
class Rig:
    """`earlier` is a checkout of another release, to measure beside this one."""

    kafka: Broker
    folder: Path
    earlier: Path | None = None

    @contextmanager
    def service(self, topic: str, checkout: Path | None = None) -> Iterator[Service]:
        runs: list[Run] = []
        service = Service(self.kafka.address, topic, Path(mkdtemp(dir=self.folder)), runs)
        if checkout:
            folders = (str(checkout.resolve() / each) for each in (".", "connectors", "pipeline"))
            service.variables["PYTHONPATH"] = os.pathsep.join(folders)
        try:
            yield service
        finally:
            end_all(runs)


def figures(run: Run) -> dict[str, float]:
    """The service's own metrics, each summed over its labels."""
    totals = {"mousse_rows_total": 0.0}
    for family in text_string_to_metric_families(run.get("/metrics")[1]):
        for sample in family.samples:
            totals[sample.name] = totals.get(sample.name, 0) + sample.value
    return totals


def figures_after(run: Run, rows: float, pause: float = 0.2) -> dict[str, Any]:
    """The figures, once that many rows are committed."""
    while (found := figures(run))["mousse_rows_total"] < rows:
        time.sleep(pause)
    return found


def figures_once_saved(run: Run) -> dict[str, float]:
    """The figures, once all that was read is in a snapshot, and there has been time to copy it."""
    now = time.time()
    while figures(run)["mousse_last_snapshot_timestamp_seconds"] < now:
        time.sleep(0.5)
    time.sleep(3)
    return figures(run)


def megabytes(size: float) -> str:
    return f"{size / 1e6:,.{0 if size > 1e8 else 1}f} MB"


def peak_resident_bytes(run: Run) -> int:
    status = Path(f"/proc/{run.process.pid}/status").read_text()
    found = re.search(r"VmHWM:\s+(\d+) kB", status)
    return int(found[1]) * 1024 if found else 0  # It is absent once the process is ending.
