"""Debezium's change events: the row after the change, dated by the source database."""

from mousse_connectors.formats.record import ENVELOPE_TIME, Record

MARK = "source"


def unwrap(document: Record) -> list[Record] | None:
    source, row = document.get("source"), document.get("after")
    if not isinstance(source, dict) or "op" not in document or "connector" not in source:
        return None
    if not isinstance(row, dict):
        return []  # A delete or a truncation. The tombstone that follows forgets the entity.
    return [row | {ENVELOPE_TIME: source.get("ts_ms") or document.get("ts_ms")}]
