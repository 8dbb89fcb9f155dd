"""Makes the operator's records from the Arrow batches that the service would write."""

from collections.abc import Iterator
from dataclasses import fields
from math import nan
from typing import Any

import pyarrow as pa

from bytewax_mousse.operators.items import Change, Feature, Incident, MovedFeature, Reject, Residual
from bytewax_mousse.operators.logic import Processed


def residuals(result: Processed) -> Iterator[tuple[str, Residual]]:
    columns = _columns(result.outputs.residuals, Residual)
    return zip(columns["entity"], map(Residual, *columns.values()), strict=True)


def changes(result: Processed) -> Iterator[tuple[str, Change]]:
    for row in _rows(result.outputs.changes, Change):
        names = result.feature_names.get((row["entity"], row["seq"]), [])
        places = {name: index for index, name in enumerate(names)}
        row["features"] = tuple(
            _made(Feature, each | {"index": places.get(each["name"], -1)})
            for each in row["features"]
        )
        yield row["entity"], Change(**row)


def incidents(result: Processed) -> Iterator[tuple[str, Incident]]:
    for row in _rows(result.outputs.incidents, Incident):
        row["features"] = tuple(_made(MovedFeature, each) for each in row["features"])
        row["tags"] = row["tags"] and dict(row["tags"])
        yield row["entity"], Incident(**row)


def rejects(result: Processed) -> Iterator[tuple[str, Reject]]:
    rows = result.outputs.rejects.to_pylist()
    items = result.rejected
    if items is None:
        items = [((row["key"] or b"").decode(errors="replace"), row["value"]) for row in rows]
    for (key, value), row in zip(items, rows, strict=True):
        yield key, Reject(key, value, row["reason"])


def _made(kind: Any, given: dict[str, Any]) -> Any:
    """A feature's record, in which an unknown number is NaN."""
    return kind(*(nan if given[it.name] is None else given[it.name] for it in fields(kind)))


def _rows(batch: pa.RecordBatch, kind: Any) -> Iterator[dict[str, Any]]:
    if len(batch):
        columns = _columns(batch, kind)
        for row in zip(*columns.values(), strict=True):
            yield dict(zip(columns, row, strict=True))


def _columns(batch: pa.RecordBatch, kind: Any) -> dict[str, list[Any]]:
    """The columns that `kind` has fields for, with times as nanoseconds."""
    columns = {}
    for name in (each.name for each in fields(kind)):
        column = batch[name]
        if pa.types.is_timestamp(column.type):
            column = column.cast(pa.int64())
        is_plain = pa.types.is_primitive(column.type) or column.type == pa.string()
        columns[name] = (
            column.to_numpy(zero_copy_only=False).tolist()  # Many times faster.
            if is_plain and not column.null_count
            else column.to_pylist()
        )
    return columns
