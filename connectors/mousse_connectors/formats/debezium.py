"""Debezium's change events: the row after the change, dated by the source database."""

from typing import Any

from mousse_connectors.formats import connect, json_text
from mousse_connectors.formats.record import (
    ENVELOPE_TIME,
    MAX_DEPTH,
    MOST_VALUES,
    SNAPSHOT,
    TYPE,
    Record,
    Refused,
)

MARKS = ("source.", "data.source.", "data.payload.", "data.after.", "data_collections")
READ = "r"  # The `op` of a row that a snapshot has read.

_CELL_PARTS = {"value", "deletion_ts", "set"}
_BOUNDARY = {"status", "id", "event_count", "data_collections"}  # Of a transaction.
_EXTENDED = {"$numberInt", "$numberLong", "$numberDouble", "$numberDecimal", "$oid", "$date"}


def unwrap(document: Record) -> list[Record] | None:
    source = document.get("source")
    if not isinstance(source, dict) or "connector" not in source:
        return None
    if "op" not in document:
        return [] if "ddl" in document or "tableChanges" in document else None
    row = document.get("after")
    if isinstance(row, str):  # MongoDB's connector sends a document as its text.
        row = _plain(json_text.parse(row.encode(errors="replace"), MOST_VALUES // 2), 0)
    if not isinstance(row, dict):
        return []  # A delete or a truncation. The tombstone that follows forgets the entity.
    row = row | {ENVELOPE_TIME: source.get("ts_ms") or document.get("ts_ms")}
    return [row | {TYPE: SNAPSHOT} if document["op"] == READ else row]


def unwrap_fully(document: Record) -> list[Record] | None:
    """Like `unwrap`, but it also opens a CloudEvent, and unwraps each column's value."""
    if "iodebeziumop" in document:
        data = document.get("data")
        data = (
            connect.payload(data) if isinstance(data, dict) and connect.is_wrapped(data) else data
        )
        source = {
            "connector": None,
            "ts_ms": document.get("iodebeziumtsms") or document.get("time"),
        }
        op = READ if document["iodebeziumop"] == READ else None
        document = (data if isinstance(data, dict) else {}) | {"op": op, "source": source}
    if document.keys() >= _BOUNDARY:
        return []
    if document.get("after") is None and isinstance(
        update := document.get("updateDescription"), dict
    ):
        document = document | {"after": update.get("updatedFields")}  # MongoDB's, of what changed.
    rows = unwrap(document)
    if not rows or document.get("op") == "d":  # Cassandra's delete has the key for its `after`.
        return rows and []
    return [{name: _column(value) for name, value in row.items()} for row in rows]


def _column(value: Any) -> Any:
    if isinstance(value, dict) and value.keys() == {"scale", "value"}:
        return connect.decimal(value["value"], value["scale"])
    if isinstance(value, dict) and "set" in value and value.keys() <= _CELL_PARTS:
        return value.get("value")  # Cassandra's and YugabyteDB's.
    return value


def _plain(value: Any, depth: int) -> Any:
    """MongoDB's extended JSON, with `{"$numberLong": "7"}` as the 7 that it stands for."""
    if depth > MAX_DEPTH:
        raise Refused.too_deep()
    if isinstance(value, list):
        return [_plain(item, depth + 1) for item in value]
    if not isinstance(value, dict):
        return value
    inner = {name: _plain(item, depth + 1) for name, item in value.items()}
    return next(iter(inner.values())) if len(inner) == 1 and inner.keys() <= _EXTENDED else inner
