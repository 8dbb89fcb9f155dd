"""MOUSSE as an operator for your own Bytewax dataflow."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import isfinite
from typing import Any

import bytewax.operators as op
import numpy as np
from bytewax.dataflow import Stream, operator
from bytewax.operators import StatefulBatchLogic
from numpy.typing import NDArray

from bytewax_mousse.partition.emit import change_id
from bytewax_mousse.partition.read.plan import TIME_NAMES
from bytewax_mousse.settings.input import InputSettings
from mousse_connectors.batches import NO_TIME
from mousse_connectors.formats.record import (
    Record,
    Refused,
    flatten,
    is_text,
    natural_order,
    to_number,
)
from mousse_connectors.times import TimeError, parse_time
from mousse_core import STATUSES, Bank, Config
from mousse_core import Change as CoreChange
from mousse_core.state import pack, unpack

_KIND, _VERSION = "operator", 1
_MAX_FEATURES = InputSettings().max_features


@dataclass(frozen=True, slots=True)
class Residual:
    """The verdict on one item. Times are nanoseconds since the epoch, if the item had one."""

    entity: str
    seq: int
    time: int | None
    status: str
    residual: float
    score: float
    threshold: float
    leaves: int
    observed: int


@dataclass(frozen=True, slots=True)
class Feature:
    """A feature's part in a change. A vector's features are named by their index."""

    name: str
    index: int
    share: float
    observed: float
    expected: float


@dataclass(frozen=True, slots=True)
class Change:
    """One event. `features` come largest share first, and `id` is the same on a replay."""

    id: str
    entity: str
    seq: int
    time: int | None
    onset_seq: int
    onset_time: int | None
    kind: str
    score: float
    threshold: float
    features: tuple[Feature, ...]


@dataclass(frozen=True, slots=True)
class Reject:
    """An item that could not be used. Its entity's model is untouched."""

    entity: str
    value: Any
    reason: str


@dataclass(frozen=True)
class DetectOut:
    """The streams of `detect`, keyed like its input."""

    residuals: Stream[tuple[str, Residual]]
    changes: Stream[tuple[str, Change]]
    rejects: Stream[tuple[str, Reject]]


@operator
def detect(step_id: str, up: Stream[tuple[str, Any]], **settings: Any) -> DetectOut:
    """Watch each key's items for changes, with a model per key that recovery saves.

    Args:
        step_id: Unique in the dataflow.
        up: Items `(key, value)`. A value is a vector, with NaN or None for a gap; or a dict,
            read like a JSON message; or None, which forgets the key.
        settings: Those of `mousse_core.Detector`, such as `arl=10_000`.

    Returns:
        `residuals`, with one item per usable input; `changes`; and `rejects`.
    """
    config = Config(**settings)
    keyed = op.map("name", up, lambda item: (item[0], item))
    results = op.stateful_batch("watch", keyed, lambda saved: _Entity(step_id, config, saved))

    def only(name: str, kind: type) -> Stream[Any]:
        return op.filter_value(name, results, lambda result: isinstance(result, kind))

    return DetectOut(only("residuals", Residual), only("changes", Change), only("rejects", Reject))


class _Entity(StatefulBatchLogic[tuple[str, Any], Any, bytes]):
    def __init__(self, step_id: str, config: Config, snapshot: bytes | None) -> None:
        self._step_id = step_id
        self._columns: dict[str, int] = {}
        if snapshot is None:
            self._bank = Bank(config)
        else:
            saved = unpack(_KIND, _VERSION, snapshot)
            self._columns = {name: column for column, name in enumerate(saved.meta["features"])}
            self._bank = Bank.from_bytes(saved.arrays["bank"], config)

    def snapshot(self) -> bytes:
        bank = np.frombuffer(self._bank.to_bytes(), np.uint8)
        return pack(_KIND, _VERSION, {"features": list(self._columns)}, {"bank": bank})

    def on_batch(self, values: list[tuple[str, Any]]) -> tuple[list[Any], bool]:
        results: list[Any] = []
        rows: list[tuple[int, NDArray[np.float64]]] = []
        for key, value in values:
            if value is None:
                results += self._score(key, rows)
                self._bank.forget([0])
                self._columns, rows = {}, []
                continue
            try:
                rows.append(self._row(value))
            except Refused as refusal:
                results.append(Reject(key, value, str(refusal)))
        results += self._score(key, rows)
        return results, self.RETAIN if len(self._bank) else self.DISCARD

    def _row(self, value: Any) -> tuple[int, NDArray[np.float64]]:
        if isinstance(value, Mapping):
            record = flatten(value, _MAX_FEATURES)
            return _pop_time(record), self._arrange(record)
        vector = _vector(value)
        self._adopt([str(index) for index in range(len(self._columns), len(vector))])
        return NO_TIME, vector

    def _arrange(self, record: Record) -> NDArray[np.float64]:
        numbers = {name: x for name, value in record.items() if isfinite(x := to_number(value))}
        if not numbers and all(map(is_text, record.values())):
            raise Refused("no numeric field", "nothing in the record is a feature")
        self._adopt(sorted(numbers.keys() - self._columns.keys(), key=natural_order))
        return np.array([numbers.get(name, np.nan) for name in self._columns], np.float64)

    def _adopt(self, names: list[str]) -> None:
        if len(self._columns) + len(names) > _MAX_FEATURES:
            raise Refused("too many features", f"the limit is {_MAX_FEATURES:,}")
        for name in names:
            self._columns.setdefault(name, len(self._columns))

    def _score(self, key: str, rows: list[tuple[int, NDArray[np.float64]]]) -> list[Any]:
        if not rows:
            return []
        times, vectors = zip(*rows, strict=True)
        starts = np.cumsum([0, *map(len, vectors)])
        it = self._bank.update([0] * len(rows), np.concatenate(vectors), starts, times)
        columns = (it.seq, it.status, it.residual, it.score, it.threshold, it.leaves, it.observed)
        verdicts = zip(times, *(column.tolist() for column in columns), strict=True)
        return [
            *(
                Residual(key, seq, _known(time), STATUSES[status], *rest)
                for time, seq, status, *rest in verdicts
            ),
            *(self._change(key, times[change.row], change) for change in it.changes),
        ]

    def _change(self, key: str, time: int, change: CoreChange) -> Change:
        names = list(self._columns)
        return Change(
            id=change_id(self._step_id, key, time, change.seq, change.kind),
            entity=key,
            seq=change.seq,
            time=_known(time),
            onset_seq=change.onset_seq,
            onset_time=_known(change.onset_time),
            kind=change.kind,
            score=change.score,
            threshold=change.threshold,
            features=tuple(
                Feature(names[each.index], each.index, each.share, each.observed, each.expected)
                for each in change.features
            ),
        )


def _vector(value: Any) -> NDArray[np.float64]:
    try:
        vector = np.array(value, np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise Refused("not a vector", error) from None
    if vector.ndim != 1 or not 0 < len(vector) <= _MAX_FEATURES:
        wanted = f"a dict, or a row of 1 to {_MAX_FEATURES:,} numbers"
        raise Refused("not a vector", f"expected {wanted}, but its shape is {vector.shape}")
    return vector


def _pop_time(record: Record) -> int:
    written = {name.lower(): record.pop(name) for name in [*record] if name.lower() in TIME_NAMES}
    for name in TIME_NAMES:
        if written.get(name) not in (None, ""):
            try:
                return parse_time(written[name])
            except TimeError as error:
                raise Refused("bad time", f"in {name!r}, {error}") from None
    return NO_TIME


def _known(time: int | None) -> int | None:
    return None if time == NO_TIME else time
