"""The last stage: one batch's residuals, changes, incidents and rejects, as their Arrow records."""

from collections.abc import Iterable, Sequence
from itertools import islice
from operator import itemgetter
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from bytewax_mousse.partition.detect.models import Finding, ScoredRows, SilenceFinding
from bytewax_mousse.partition.events import Observations, Refusals, RowMetadata
from bytewax_mousse.partition.identity import change_id, silence_id
from mousse_connectors import schemas
from mousse_connectors.batches import NO_TIME, Batch, Messages
from mousse_connectors.formats.columns import ArrowColumns
from mousse_core import STATUSES, Change, Result

# A reject quotes only the start of a long message, so that it fits any output topic.
_KEY_BYTES, _VALUE_BYTES, _COLUMNS = 1024, 16_384, 200

_BY_OFFSET = itemgetter("offset")
_RECORDS_AT_ONCE = 256  # An incident takes ten times the memory as Python objects as in Arrow.

_STATUSES = pa.array(STATUSES, pa.string())
_NO_CHANGES = pa.RecordBatch.from_pylist([], schemas.CHANGES)
_NO_REJECTS = pa.RecordBatch.from_pylist([], schemas.REJECTS)


class Emitter:
    """Builds a batch's output records. It keeps nothing from one batch to the next."""

    def __init__(self, topic: str, partition: int, residual_vector: bool) -> None:
        self._topic, self._partition = topic, partition
        self._schema = schemas.RESIDUALS_WITH_VECTOR if residual_vector else schemas.RESIDUALS

    def emit(
        self,
        findings: list[Finding],
        incidents: Iterable[dict[str, Any]],
        refusals: Refusals,
        batch: Batch | None,
        next_offset: int,
        counted: Sequence[dict[str, Any]] = (),
    ) -> schemas.Outputs:
        """Build the outputs. `counted` are the changes that the tests of counts found.

        A message gets one reject per reason, however many records share it.
        """
        parts, changes = [], []
        for finding in findings:
            if isinstance(finding, ScoredRows):
                parts.append(self._residuals(finding.row_meta, finding.result, finding.seen))
                named = zip(finding.result.changes, finding.names, strict=True)
                changes += [self._change(finding.row_meta, *each) for each in named]
            elif isinstance(finding, SilenceFinding):
                changes.append(self._silence(finding))
        changes += [self._record(**each) for each in counted]
        changes.sort(key=_BY_OFFSET)
        rejects = [self._reject(batch, refusals, *each) for each in sorted(refusals) if batch]
        table = pa.Table.from_batches(parts, self._schema).combine_chunks()
        (residuals,) = table.to_batches() or [pa.RecordBatch.from_pylist([], self._schema)]
        return schemas.Outputs(
            self._topic,
            self._partition,
            next_offset,
            residuals,
            pa.RecordBatch.from_pylist(changes, schemas.CHANGES) if changes else _NO_CHANGES,
            pa.RecordBatch.from_pylist(rejects, schemas.REJECTS) if rejects else _NO_REJECTS,
            self._incidents(incidents),
        )

    def _incidents(self, records: Iterable[dict[str, Any]]) -> pa.RecordBatch:
        place = {"topic": self._topic, "partition": self._partition}
        placed, parts = (place | each for each in records), []
        while some := list(islice(placed, _RECORDS_AT_ONCE)):
            parts.append(pa.RecordBatch.from_pylist(some, schemas.INCIDENTS))
        if not parts:
            return schemas.NO_INCIDENTS
        (joined,) = pa.Table.from_batches(parts).combine_chunks().to_batches()
        offsets = joined["offset"].to_numpy()
        is_sorted = (offsets[1:] >= offsets[:-1]).all()
        return joined if is_sorted else joined.take(np.argsort(offsets, kind="stable"))

    def _residuals(
        self, row_meta: RowMetadata, result: Result, seen: Observations | None
    ) -> pa.RecordBatch:
        rows = len(row_meta.slots)
        columns = [
            pa.repeat(pa.scalar(self._topic, pa.string()), rows),
            np.full(rows, self._partition, np.int32),
            row_meta.causes,
            row_meta.entities,
            result.seq,
            pa.array(row_meta.times, schemas.TIME, mask=row_meta.times == NO_TIME),
            _STATUSES.take(result.status),
            result.residual,
            result.score,
            result.threshold,
            result.leaves,
            result.observed,
        ]
        if seen and result.residual_vector is not None:
            columns.append(_by_name(result.residual_vector, seen))
        return pa.record_batch(columns, schema=self._schema)

    def _change(
        self, row_meta: RowMetadata, change: Change, names: Sequence[str]
    ) -> dict[str, Any]:
        features = [
            (names[each.index], each.share, each.observed, each.expected)
            for each in change.features
        ]
        entity = row_meta.entities[change.row].as_py()
        return self._record(
            id=change_id(self._topic, entity, int(row_meta.origins[change.row]), change.seq),
            entity=entity,
            offset=int(row_meta.causes[change.row]),
            seq=change.seq,
            time=int(row_meta.times[change.row]),
            onset_seq=change.onset_seq,
            onset_time=change.onset_time,
            kind=change.kind,
            score=change.score,
            threshold=change.threshold,
            features=features,
            relations=[
                (names[each.index], [names[index] for index in each.partners])
                for each in change.features
                if each.partners
            ]
            or None,
        )

    def _silence(self, silent: SilenceFinding) -> dict[str, Any]:
        silence = silent.silence
        return self._record(
            entity=silence.entity,
            id=silence_id(self._topic, silence, silent.seq),
            offset=silence.cause,
            seq=silent.seq,
            time=silence.time,
            onset_seq=silent.seq,
            onset_time=silence.last_time,
            kind=silence.kind,
            score=silence.seconds,
            threshold=silence.limit,
            features=[(name, 1 / len(silence.features), None, None) for name in silence.features],
        )

    def _record(self, **fields: Any) -> dict[str, Any]:
        """A change record from its own fields, with `NO_TIME` for an unknown time."""
        unknown = {name: None for name in ("time", "onset_time") if fields[name] == NO_TIME}
        return {"topic": self._topic, "partition": self._partition} | fields | unknown

    def _reject(self, batch: Batch, refusals: Refusals, message: int, code: str) -> dict[str, Any]:
        refusal, count = refusals[message, code]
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
