"""The service's processor, with the little that the operator's records need beside it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bytewax_mousse.advice.advised import AdvisedProcessor
from bytewax_mousse.partition.detect.models import DetectStage, Finding, ScoredRows
from bytewax_mousse.partition.events import Event, ObservationRows, Silence
from bytewax_mousse.partition.read.stage import ReadResult
from mousse_connectors.batches import Messages
from mousse_connectors.formats import own
from mousse_connectors.schemas import Outputs


class OperatorProcessor(AdvisedProcessor):
    """After each call, `feature_names` has the features of each change's entity, by index."""

    has_offsets = True
    """Without offsets that are the same on a replay, ids are made from times."""

    def _conclude(self, reading: ReadResult | None, events: list[Event]) -> Outputs:
        self.feature_names: dict[tuple[str, int], list[str]] = {}  # By entity and `seq`.
        batch = reading.batch if reading else None
        models = self._models
        # The stage is asked for one event at a time, and is then left as it was.
        watched: Any = _WatchedModels(models, self.feature_names, batch)
        self._models = watched
        try:
            return super()._conclude(
                reading, events if self.has_offsets else [*map(_timed, events)]
            )
        finally:
            self._models = models


class _WatchedModels:
    """A `DetectStage` that notes feature names, and keeps a vector's features in their order."""

    def __init__(
        self, models: DetectStage, names: dict[tuple[str, int], list[str]], batch: Any
    ) -> None:
        self._models, self._names, self._batch = models, names, batch

    def __getattr__(self, name: str) -> Any:
        return getattr(self._models, name)

    def take(self, events: list[Event]) -> list[Finding]:
        findings: list[Finding] = []
        for event in events:
            for part in self._in_order(event) if isinstance(event, ObservationRows) else [event]:
                findings += self._models.take([part])
        for finding in findings:
            if isinstance(finding, ScoredRows):
                for change, names in zip(finding.result.changes, finding.names, strict=True):
                    self._names[finding.row_meta.entities[change.row].as_py(), change.seq] = names
        return findings

    def _in_order(self, rows: ObservationRows) -> Iterator[ObservationRows]:
        """A feature joins a model with its first value, but a vector's join it even as gaps."""
        numbers, slots, done = rows.numbers, rows.row_meta.slots, 0
        if isinstance(numbers, np.ndarray) and rows.names[:1] == ["0"]:
            lengths = _vector_lengths(self._batch, rows.row_meta.causes)
            gapped = np.flatnonzero(np.isfinite(numbers).sum(axis=1) < lengths)
            _, firsts = np.unique([slots[gapped], lengths[gapped]], return_index=True, axis=1)
            features = self._models.features
            for row in np.sort(gapped[firsts]).tolist():
                slot, length = int(slots[row]), int(lengths[row])
                if features.without_any(slots[[row]])[0] or len(features.names(slot)) < length:
                    if slot in slots[done:row]:
                        yield rows.cut(done, row - done)
                        done = row
                    features.assign(slot, rows.names[:length])
        yield rows.cut(done, len(slots) - done) if done else rows


def _vector_lengths(batch: Messages, offsets: NDArray[np.int64]) -> NDArray[np.int64]:
    """0 for a message that is no vector."""
    messages = (batch.values[at] or b"" for at in np.searchsorted(batch.offsets, offsets).tolist())
    sizes = (len(it) - len(own.VECTOR) if it.startswith(own.VECTOR) else 0 for it in messages)
    return np.fromiter(sizes, np.int64, len(offsets)) // 8


def _timed(event: Event) -> Event:
    if isinstance(event, ObservationRows):
        return event._replace(row_meta=event.row_meta._replace(origins=event.row_meta.times))
    return event._replace(origin=event.last_time) if isinstance(event, Silence) else event
