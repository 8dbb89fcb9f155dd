"""Logs to feed a processor, and its outputs as plain rows."""

import json
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from bytewax_mousse.advice.advised import AdvisedProcessor
from bytewax_mousse.settings.input import InputSettings
from mousse_connectors.batches import NO_TIME, Messages, Rows
from mousse_core import Config

SECOND = 10**9
START = 1_700_000_400  # Seconds since the epoch, on a ten-minute mark.
YEAR = 365 * 86_400


def messages(log, first=0, partition=0, timestamps=None):
    """A batch from (key, value) pairs. A value that is not bytes or None is written as JSON."""
    keys = [key.encode() if isinstance(key, str) else key for key, _ in log]
    values = [v if v is None or isinstance(v, bytes) else json.dumps(v).encode() for _, v in log]
    stamps = np.full(len(log), NO_TIME) if timestamps is None else np.array(timestamps)
    return Messages("in", partition, np.arange(first, first + len(log)), stamps, keys, values)


def rows(table):
    batch = table if isinstance(table, pa.RecordBatch) else pa.RecordBatch.from_pydict(table)
    return Rows("in", 0, np.arange(len(batch)), batch)


@dataclass
class Ran:
    """Times are nanoseconds. `observations` hold the finite values of each residual's row."""

    processor: AdvisedProcessor
    residuals: list = field(default_factory=list)
    changes: list = field(default_factory=list)
    rejects: list = field(default_factory=list)
    observations: list = field(default_factory=list)

    def add(self, outputs):
        for name in ("residuals", "changes", "rejects"):
            getattr(self, name).extend(_plain(getattr(outputs, name)))

    def add_observations(self):
        seen = self.processor.take_observations()
        for names, start in zip(seen.names, seen.starts[:-1], strict=True):
            cells = zip(names, seen.values[start : start + len(names)].tolist(), strict=True)
            self.observations.append({name: value for name, value in cells if np.isfinite(value)})

    def verdicts(self, entity=None):
        """The residuals, less their place in the log."""
        kept = ("entity", "seq", "time", "status", "residual", "score", "observed")
        own = [row for row in self.residuals if entity in (None, row["entity"])]
        return [tuple(row[name] for name in kept) for row in own]

    def codes(self):
        return [reject["reason"].partition(":")[0] for reject in self.rejects]


def _plain(batch):
    types = [pa.int64() if pa.types.is_timestamp(kind) else kind for kind in batch.schema.types]
    return batch.cast(pa.schema(zip(batch.schema.names, types, strict=True))).to_pylist()


def run(log, finish=True, arl=1_000_000, **settings):
    """Process a log, given as a batch or as (key, value) pairs."""
    settings = InputSettings(**settings)
    ran = Ran(AdvisedProcessor("in", 0, settings, Config(arl=arl), keep_observations=True))
    ran.add(ran.processor.process(messages(log) if isinstance(log, list) else log))
    if finish:
        ran.add(ran.processor.finish())
    ran.add_observations()
    return ran


def readings(count, width=5, seed=0, shift_at=None, step=10):
    """Records of correlated noise. From `shift_at` on, f1 is far higher."""
    rng = np.random.default_rng(seed)
    values = 50 + rng.normal(size=(count, 1)) + rng.normal(size=(count, width))
    if shift_at is not None:
        values[shift_at:, 1] += 30
    names = [f"f{column}" for column in range(width)]
    return [
        {"time": START + step * row, **dict(zip(names, own, strict=True))}
        for row, own in enumerate(values.tolist())
    ]


def keyed(key, records):
    return [(key, record) for record in records]


def interleaved(*logs):
    return sorted((item for log in logs for item in log), key=lambda item: item[1]["time"])
