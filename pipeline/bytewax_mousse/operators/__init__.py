"""MOUSSE as an operator for your own Bytewax dataflow."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from math import isfinite
from typing import Any, NamedTuple

import bytewax.operators as op
import msgspec
import numpy as np
import pyarrow as pa
from bytewax.dataflow import Stream, operator
from bytewax.operators import StatefulBatchLogic
from numpy.typing import NDArray

from bytewax_mousse.operators.items import Change, Feature, Incident, MovedFeature, Reject, Residual
from bytewax_mousse.partition.assemble.zones import zone_called
from bytewax_mousse.partition.detect.calendar import CalendarClock
from bytewax_mousse.partition.detect.maintenance import Maintenance
from bytewax_mousse.partition.detect.models import ScoredRows
from bytewax_mousse.partition.events import Departure, RowMetadata
from bytewax_mousse.partition.identity import change_id
from bytewax_mousse.partition.incidents.tracker import IncidentTracker
from bytewax_mousse.partition.read.plan import TIME_NAMES
from bytewax_mousse.settings.calendar import CalendarSettings
from bytewax_mousse.settings.incidents import IncidentSettings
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
from mousse_core.seasonal.clock import Clock
from mousse_core.state import pack, unpack

__all__ = ["Change", "DetectOut", "Feature", "Incident", "Reject", "Residual", "detect"]

_KIND, _VERSION = "operator", 2
_MAX_FEATURES = InputSettings().max_features


@dataclass(frozen=True)
class DetectOut:
    """The streams of `detect`, keyed like its input."""

    residuals: Stream[tuple[str, Residual]]
    changes: Stream[tuple[str, Change]]
    rejects: Stream[tuple[str, Reject]]
    incidents: Stream[tuple[str, Incident]]


@operator
def detect(step_id: str, up: Stream[tuple[str, Any]], **settings: Any) -> DetectOut:
    """Watch each key's items for changes, with a model per key that recovery saves.

    Args:
        step_id: Unique in the dataflow.
        up: Items `(key, value)`. A value is a vector, with NaN or None for a gap; or a dict,
            read like a JSON message; or None, which forgets the key.
        settings: Those of `mousse_core.Detector`, such as `arl=10_000`; `incidents` and
            `calendar`, dicts like the tables of those names; and `zone_field`, the field of a dict
            that names its key's time zone.

    Returns:
        `residuals`, with one item per usable input; `changes`; `rejects`; and `incidents`.
    """
    rules = msgspec.convert(settings.pop("incidents", {}), IncidentSettings)
    calendar, zone_field = _calendar(settings), settings.pop("zone_field", None)
    shared = _Shared(step_id, Config(**settings), rules, calendar, zone_field)
    keyed = op.map("name", up, lambda item: (item[0], item))
    results = op.stateful_batch("watch", keyed, lambda saved: _EntityLogic(shared, saved))

    def only(name: str, kind: type) -> Stream[Any]:
        return op.filter_value(name, results, lambda result: isinstance(result, kind))

    return DetectOut(
        only("residuals", Residual),
        only("changes", Change),
        only("rejects", Reject),
        only("incidents", Incident),
    )


def _calendar(settings: dict[str, Any]) -> CalendarClock:
    """Take the calendar's keywords out of `settings`.

    `timezone` and `holidays` are also accepted on their own, as `Detector` takes them.
    """
    table = dict(settings.pop("calendar", {}))
    if "timezone" in settings:
        table["time_zone"] = settings.pop("timezone")
    if "holidays" in settings:
        table["holidays"] = Clock(holidays=settings.pop("holidays")).settings()["holidays"]
    for name in filter(table.get, ("models", "start_from")):
        raise ValueError(
            f"calendar.{name} is for `mousse run`: give the operator its history as items"
        )
    return CalendarClock(msgspec.convert(table, CalendarSettings))


class _Shared(NamedTuple):
    step_id: str
    config: Config
    rules: IncidentSettings
    calendar: CalendarClock
    zone_field: str | None


class _InputRow(NamedTuple):
    time: int
    vector: NDArray[np.float64]
    zone: str


class _EntityLogic(StatefulBatchLogic[tuple[str, Any], Any, bytes]):
    def __init__(self, shared: _Shared, snapshot: bytes | None) -> None:
        step_id, config, rules, self._calendar, self._zone_field = shared
        self._step_id, self._zone = step_id, ""
        self._columns: dict[str, int] = {}
        self._maintenance = Maintenance(rules.maintenance)
        self._tracker = IncidentTracker(step_id, rules)
        if snapshot is None:
            self._bank = Bank(config)
        else:
            saved = unpack(_KIND, _VERSION, snapshot)
            self._columns = {name: column for column, name in enumerate(saved.meta["features"])}
            self._zone = saved.meta.get("zone", "") if self._zone_field else ""
            self._bank = Bank.from_bytes(saved.arrays["bank"], config)
            self._maintenance.restore(saved.arrays)
            self._tracker.restore(saved.meta, saved.arrays)

    def snapshot(self) -> bytes:
        meta, arrays = self._tracker.save()
        models = self._maintenance.save() | {"bank": self._bank.to_pieces()}
        meta |= {"features": list(self._columns), "zone": self._zone}
        return pack(_KIND, _VERSION, meta, arrays | models)

    def on_batch(self, values: list[tuple[str, Any]]) -> tuple[list[Any], bool]:
        results: list[Any] = []
        rows: list[_InputRow] = []
        for key, value in values:
            if value is None:
                results += self._score(key, rows)
                gone = Departure("forgotten", np.zeros(1, np.int64), [key], 0, int(NO_TIME))
                results += map(_incident, self._tracker.take([gone]))
                self._bank.forget([0])
                self._maintenance.forget([0])
                self._columns, self._zone, rows = {}, "", []
                continue
            try:
                rows.append(self._row(value))
            except Refused as refusal:
                results.append(Reject(key, value, str(refusal)))
        results += self._score(key, rows)
        return results, self.RETAIN if len(self._bank) else self.DISCARD

    def _row(self, value: Any) -> _InputRow:
        if isinstance(value, Mapping):
            record = flatten(value, _MAX_FEATURES)
            time, zone = _pop_time(record), _zone(record, self._zone_field)
            vector, self._zone = self._arrange(record), zone or self._zone
            return _InputRow(time, vector, self._zone)
        vector = _vector(value)
        self._adopt([str(index) for index in range(len(self._columns), len(vector))])
        return _InputRow(NO_TIME, vector, self._zone)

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

    def _score(self, key: str, rows: list[_InputRow]) -> list[Any]:
        if not rows:
            return []
        times, slots = np.array([row.time for row in rows], np.int64), np.zeros(len(rows), np.int64)
        row_meta = RowMetadata(slots, pa.array([key] * len(rows)), times, times, slots)
        return [
            result
            for run, muted in self._maintenance.runs(row_meta, self._bank)
            for result in self._detect(key, row_meta.cut(run.start, len(muted)), rows[run], muted)
        ]

    def _detect(
        self,
        key: str,
        row_meta: RowMetadata,
        rows: list[_InputRow],
        muted: NDArray[np.bool_],
    ) -> list[Any]:
        times, vectors, zones = zip(*rows, strict=True)
        given = np.concatenate(vectors), np.cumsum([0, *map(len, vectors)])
        named = pa.array(zones).dictionary_encode() if any(zones) else None
        clock = self._calendar.read(row_meta.times, muted, named)
        it = self._bank.update(row_meta.slots, *given, times, clock=clock, bands=clock is not None)
        scored = ScoredRows(
            row_meta, given, muted, it, [list(self._columns) for _ in it.changes], None
        )
        columns = (it.seq, it.status, it.residual, it.score, it.threshold, it.leaves, it.observed)
        verdicts = zip(times, *(column.tolist() for column in columns), strict=True)
        return [
            *(
                Residual(key, seq, _known(time), STATUSES[status], *rest)
                for time, seq, status, *rest in verdicts
            ),
            *(self._change(key, times[change.row], change) for change in it.changes),
            *map(_incident, self._tracker.take([scored])),
        ]

    def _change(self, key: str, time: int, change: CoreChange) -> Change:
        names = list(self._columns)
        return Change(
            id=change_id(self._step_id, key, time, change.seq),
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


def _incident(record: dict[str, Any]) -> Incident:
    def only(kind: Any, given: dict[str, Any]) -> Any:
        return kind(*(given[field.name] for field in fields(kind)))

    features = tuple(only(MovedFeature, each) for each in record["features"])
    incident: Incident = only(Incident, record | {"features": features})
    return incident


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


def _zone(record: Record, field: str | None) -> str | None:
    if field is None or record.get(field) in (None, ""):
        return None
    if zone := zone_called(str(record[field])):
        return zone
    raise Refused(
        "bad time zone", f"{field!r} holds {record[field]!r:.60}, not one like Asia/Tokyo"
    )


def _known(time: int | None) -> int | None:
    return None if time == NO_TIME else time
