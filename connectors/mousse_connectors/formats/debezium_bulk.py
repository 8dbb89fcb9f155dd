"""Many of Debezium's events at once, if their rows hold only scalars.

Whatever it accepts, `debezium.unwrap` reads the same.
"""

from collections.abc import Sequence
from itertools import compress
from operator import attrgetter
from typing import Any, Generic, TypeVar

import msgspec
import numpy as np
from numpy.typing import NDArray

from mousse_connectors.formats.columns import ABSENT, ObjectColumns
from mousse_connectors.formats.debezium import READ
from mousse_connectors.formats.json_bulk import TypedJsonReader
from mousse_connectors.formats.record import ENVELOPE_TIME, SNAPSHOT, TYPE

Row = TypeVar("Row")
_NULL = msgspec.Raw(b"null")


class _Source(msgspec.Struct, gc=False):
    connector: str
    ts_ms: int | None = None


class _ChangeEvent(msgspec.Struct, Generic[Row], forbid_unknown_fields=True, gc=False):
    source: _Source
    op: str
    after: Row
    before: msgspec.Raw = _NULL
    transaction: msgspec.Raw = _NULL
    ts_ms: int | None = None
    ts_us: int | None = None
    ts_ns: int | None = None


_decode = msgspec.json.Decoder(_ChangeEvent[msgspec.Raw]).decode
_as_events = list[_ChangeEvent[dict[str, Any] | None]]


class DebeziumReader:
    def __init__(self, max_features: int) -> None:
        self._rows = TypedJsonReader((), max_features - 2, nested=False)

    def read(self, messages: Sequence[Any]) -> tuple[ObjectColumns, NDArray[np.int64]] | None:
        try:
            return self._table(list(map(_decode, messages)), _NULL, self._rows.read)
        except (ValueError, RecursionError):
            return None

    def read_documents(self, documents: Any) -> tuple[ObjectColumns, NDArray[np.int64]] | None:
        try:
            events = msgspec.convert(documents, _as_events)
        except (ValueError, RecursionError):
            return None
        return self._table(events, None, self._rows.read_documents)

    def _table(
        self, events: list[Any], null: object, read: Any
    ) -> tuple[ObjectColumns, NDArray[np.int64]] | None:
        rows, ops = (list(map(attrgetter(part), events)) for part in ("after", "op"))
        counts = np.ones(len(rows), np.int64)
        if null in rows or "d" in ops:
            counts[:] = [row != null for row in rows]
            rows, ops, events = (list(compress(each, counts)) for each in (rows, ops, events))
        if not rows or "d" in ops or not (found := read(rows)):
            return None
        columns: ObjectColumns = found[0]
        if not {ENVELOPE_TIME, TYPE}.isdisjoint(columns.names):
            return None
        columns.add(ENVELOPE_TIME, [each.source.ts_ms or each.ts_ms for each in events])
        if READ in ops:
            columns.add(TYPE, [SNAPSHOT if op == READ else ABSENT for op in ops])
        return columns, counts
