"""Gathers one batch's residuals, changes and rejects into their Arrow records."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import msgspec
import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from mousse_connectors import schemas
from mousse_connectors.batches import NO_TIME, Batch, Messages
from mousse_connectors.formats.columns import ArrowColumns
from mousse_connectors.formats.record import Refused
from mousse_core import STATUSES, Change, Result

# A reject quotes only the start of a long message, so that it fits any output topic.
_KEY_BYTES, _VALUE_BYTES, _COLUMNS = 1024, 16_384, 200

_STATUSES = pa.array(STATUSES, pa.string())
_NO_CHANGES = pa.RecordBatch.from_pylist([], schemas.CHANGES)
_NO_REJECTS = pa.RecordBatch.from_pylist([], schemas.REJECTS)


class Subjects(NamedTuple):
    """Whose observations these are, and where they come from."""

    slots: NDArray[np.int64]
    entities: pa.Array
    times: NDArray[np.int64]
    origins: NDArray[np.int64]  # The offset of each one's first message.
    causes: NDArray[np.int64]  # The offset of the message that completed it.

    def cut(self, begin: int, count: int) -> "Subjects":
        return Subjects(*(column[begin : begin + count] for column in self))


@dataclass(frozen=True, slots=True)
class Observations:
    """What the detector was given. Row i is `values[starts[i]:starts[i + 1]]`, named `names[i]`."""

    values: NDArray[np.float64]
    starts: NDArray[np.int64]
    names: list[list[str]]

    @classmethod
    def join(cls, parts: Sequence["Observations"]) -> "Observations":
        widths = np.concatenate([[0], *(np.diff(part.starts) for part in parts)])
        values = np.concatenate([[], *(part.values for part in parts)])
        return cls(values, np.cumsum(widths), [names for part in parts for names in part.names])


def change_id(topic: str, entity: str, origin: int, seq: int, kind: str) -> str:
    """The same on every replay. It leaves out the partition, which a file's shards differ in."""
    identity = msgspec.json.encode([topic, entity, origin, seq, kind == "silence"])
    return hashlib.blake2b(identity, digest_size=16).hexdigest()


class OutputBuilder:
    """Residuals and changes must be added in order of offset; rejects may come in any."""

    def __init__(self, topic: str, partition: int, residual_vector: bool) -> None:
        self._topic, self._partition = topic, partition
        self._schema = schemas.RESIDUALS_WITH_VECTOR if residual_vector else schemas.RESIDUALS
        self._residuals: list[pa.RecordBatch] = []
        self._changes: list[dict[str, Any]] = []
        self.refusals: dict[tuple[int, str], tuple[Refused, int]] = {}

    def add_residuals(self, subjects: Subjects, result: Result, seen: Observations | None) -> None:
        rows = len(subjects.slots)
        columns = [
            pa.repeat(self._topic, rows),
            np.full(rows, self._partition, np.int32),
            subjects.causes,
            subjects.entities,
            result.seq,
            pa.array(subjects.times, schemas.TIME, mask=subjects.times == NO_TIME),
            _STATUSES.take(result.status),
            result.residual,
            result.score,
            result.threshold,
            result.leaves,
            result.observed,
        ]
        if seen and result.residual_vector is not None:
            columns.append(_by_name(result.residual_vector, seen))
        self._residuals.append(pa.record_batch(columns, schema=self._schema))

    def add_change(self, subjects: Subjects, change: Change, names: Sequence[str]) -> None:
        features = [
            (names[each.index], each.share, each.observed, each.expected)
            for each in change.features
        ]
        self.add_event(
            entity=subjects.entities[change.row].as_py(),
            origin=int(subjects.origins[change.row]),
            offset=int(subjects.causes[change.row]),
            seq=change.seq,
            time=int(subjects.times[change.row]),
            onset_seq=change.onset_seq,
            onset_time=change.onset_time,
            kind=change.kind,
            score=change.score,
            threshold=change.threshold,
            features=features,
        )

    def add_event(self, origin: int, **fields: Any) -> None:
        """A change record from its own fields, with `NO_TIME` for an unknown time."""
        unknown = {name: None for name in ("time", "onset_time") if fields[name] == NO_TIME}
        identity = change_id(self._topic, fields["entity"], origin, fields["seq"], fields["kind"])
        position = {"id": identity, "topic": self._topic, "partition": self._partition}
        self._changes.append(position | fields | unknown)

    def refuse(self, message: int, refusal: Refused) -> None:
        """A message gets one reject for each kind of fault, however many records share it."""
        first, count = self.refusals.get((message, refusal.code), (refusal, 0))
        self.refusals[message, refusal.code] = (first, count + 1)

    def build(self, batch: Batch | None, next_offset: int) -> schemas.Outputs:
        residuals = pa.Table.from_batches(self._residuals, self._schema).combine_chunks()
        changes, rejects = _NO_CHANGES, _NO_REJECTS
        if self._changes:
            changes = pa.RecordBatch.from_pylist(self._changes, schemas.CHANGES)
        if batch is not None and self.refusals:
            rows = [self._reject(batch, *each) for each in sorted(self.refusals)]
            rejects = pa.RecordBatch.from_pylist(rows, schemas.REJECTS)
        (residuals,) = residuals.to_batches() or [pa.RecordBatch.from_pylist([], self._schema)]
        return schemas.Outputs(
            self._topic, self._partition, next_offset, residuals, changes, rejects
        )

    def _reject(self, batch: Batch, message: int, code: str) -> dict[str, Any]:
        refusal, count = self.refusals[message, code]
        if isinstance(batch, Messages):
            key, value = batch.keys[message], batch.values[message]
        else:
            columns = range(min(batch.table.num_columns, _COLUMNS))
            start = batch.table.slice(message, 1).select(columns)
            key, value = None, msgspec.json.encode(ArrowColumns(start).record(0))
        reason = f"{refusal} ({count:,} records)" if count > 1 else str(refusal)
        return {
            "topic": self._topic,
            "partition": self._partition,
            "offset": int(batch.offsets[message]),
            "key": key and key[:_KEY_BYTES],
            "value": value and value[:_VALUE_BYTES],
            "reason": reason.encode(errors="backslashreplace").decode(),
        }


def _by_name(vector: NDArray[np.float32], seen: Observations) -> pa.Array:
    present = ~np.isnan(vector)
    names = pa.array([name for row in seen.names for name in row], pa.string())
    starts = np.concatenate([[0], np.cumsum(present)])[seen.starts].astype(np.int32)
    return pa.MapArray.from_arrays(starts, names.filter(present), vector[present])
