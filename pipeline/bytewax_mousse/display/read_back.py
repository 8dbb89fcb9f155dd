"""Reads the messages of the output topics back into records."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import msgspec
import pyarrow as pa

from mousse_connectors.schemas import CHANGES, INCIDENTS, REJECTS, RESIDUALS, TIME

Json: TypeAlias = dict[str, Any]

_SCHEMAS = {"residual": RESIDUALS, "change": CHANGES, "incident": INCIDENTS, "reject": REJECTS}
_ADDED = {"relations", "counts", "cause", "tags", "also_open"}  # An earlier release lacks these.
_MAY_BE_NULL = {"time", "onset_time", "end_seq", "end_time", "key", "value", *_ADDED}
_AS_JSON = {
    kind: pa.schema(
        field.with_type(pa.string()) if field.type == TIME else field for field in _SCHEMAS[kind]
    )
    for kind in ("change", "incident")
}


class ForeignMessageError(ValueError):
    """The message is not one that `mousse run` wrote."""


@dataclass(frozen=True, slots=True)
class OutputRecords:
    """The rows of one output message.

    `kind` is a key of `_SCHEMAS`. Rows that a later version wrote may have more fields.
    """

    kind: str
    rows: pa.RecordBatch


def decode(value: bytes | None) -> OutputRecords:
    """The records in one message, be it Arrow or a change or an incident as JSON."""
    if not value:
        raise ForeignMessageError("it is empty")
    try:
        records = _from_json(value) if value.startswith(b"{") else _from_arrow(value)
    except (pa.ArrowException, OSError, ValueError, OverflowError, RecursionError) as error:
        raise ForeignMessageError(str(error)) from None
    for name in _SCHEMAS[records.kind].names:
        if name not in _MAY_BE_NULL and records.rows[name].null_count:
            raise ForeignMessageError(f"its {name} is null")
    return records


def in_milliseconds(rows: pa.RecordBatch) -> list[Json]:
    """Each row's fields by name, with its times in milliseconds since the epoch."""
    columns = [milliseconds(each) if each.type == TIME else each for each in rows.columns]
    records: list[Json] = pa.record_batch(columns, rows.schema.names).to_pylist()
    return records


def milliseconds(times: pa.Array) -> pa.Array:
    return times.cast(pa.timestamp("ms", tz="UTC"), safe=False).cast(pa.int64())


def _from_arrow(value: bytes) -> OutputRecords:
    if not value.startswith(b"\xff\xff\xff\xff"):
        raise ValueError("it is neither Arrow nor a JSON object")
    table = pa.ipc.open_stream(value).read_all()
    table.validate(full=True)
    kind = (table.schema.metadata or {}).get(b"mousse.record", b"").decode()
    for field in _SCHEMAS.get(kind, ()):
        if field.name in _ADDED and field.name not in table.schema.names:
            table = table.append_column(field, pa.nulls(len(table), field.type))
    if kind not in _SCHEMAS or not set(_SCHEMAS[kind]) <= set(table.schema):
        raise ValueError("it is Arrow, but not residuals, changes, incidents or rejects")
    columns = [column.combine_chunks() for column in table.columns]
    return OutputRecords(kind, pa.record_batch(columns, schema=table.schema))


def _from_json(value: bytes) -> OutputRecords:
    record = msgspec.json.decode(value)
    for kind, schema in _AS_JSON.items():
        if record.keys() >= set(schema.names) - _ADDED:
            return OutputRecords(
                kind, pa.RecordBatch.from_pylist([record], schema).cast(_SCHEMAS[kind])
            )
    raise ValueError("it is JSON, but not a change or an incident")
