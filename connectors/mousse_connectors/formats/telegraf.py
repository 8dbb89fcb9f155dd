"""Telegraf's JSON: one metric, or a batch of them under `metrics`."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import chain
from operator import attrgetter
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from mousse_connectors.formats.cells import starts_of
from mousse_connectors.formats.points import Fields, PointColumns, numbered
from mousse_connectors.formats.record import (
    CACHED_SERIES,
    MAX_NAME,
    Point,
    Record,
    Refused,
    head,
)

MARKS = ("fields.",)

_Scalar = float | int | str | bool | None


class _Metric(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    fields: dict[str, _Scalar]
    name: str
    tags: msgspec.Raw  # Left as text, to be read once for each series.
    timestamp: _Scalar = None


class _Batch(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    metrics: list[_Metric]


_decode_metric = msgspec.json.Decoder(_Metric).decode
_decode_batch = msgspec.json.Decoder(_Batch).decode
_decode_tags = msgspec.json.Decoder(dict[str, _Scalar]).decode


def unwrap(document: Record) -> list[Point] | None:
    batch = document.get("metrics") if len(document) == 1 else [document]
    if not isinstance(batch, list) or not all(map(_is_metric, batch)):
        return None
    return [
        Point(
            head(each["name"], each["tags"]), {each["name"]: each["fields"]}, each.get("timestamp")
        )
        for each in batch
    ]


def _is_metric(item: Any) -> bool:
    return (
        isinstance(item, dict)
        and isinstance(item.get("fields"), dict)
        and isinstance(item.get("tags"), dict)
        and isinstance(item.get("name"), str)
    )


def read_all(messages: Sequence[Any]) -> tuple[PointColumns, NDArray[np.int64]] | None:
    """The messages' points and how many each has, or None unless all are plainly Telegraf's."""
    try:
        if b'"metrics"' in messages[0][:20]:
            batches = [_decode_batch(message).metrics for message in messages]
            metrics, counts = list(chain.from_iterable(batches)), np.array(list(map(len, batches)))
        else:
            metrics, counts = list(map(_decode_metric, messages)), np.ones(len(messages), np.int64)
        names, fields, tags, stamps = (
            list(map(attrgetter(part), metrics)) for part in ("name", "fields", "tags", "timestamp")
        )
        identities, series = numbered(zip(names, map(bytes, tags), strict=True))
        heads = [_head(*identity) for identity in identities]
    except (ValueError, RecursionError, Refused):
        return None
    layouts, layout_of = numbered(zip(names, map(tuple, fields), strict=True))
    paths, places = numbered(f"{name}.{key}" for name, keys in layouts for key in keys)
    if not metrics or max(map(len, paths), default=0) > MAX_NAME:
        return None
    sizes = np.array([len(keys) for _, keys in layouts])
    starts = starts_of(sizes[layout_of])
    shifts = np.repeat(starts_of(sizes)[layout_of] - starts[:-1], sizes[layout_of])
    columns = places[shifts + np.arange(starts[-1])]
    return PointColumns(heads, series, stamps, Fields.of(paths, starts, columns, fields)), counts


@lru_cache(CACHED_SERIES)
def _head(name: str, tags: bytes) -> Record:
    found = head(name, _decode_tags(tags))
    if max(map(len, found)) > MAX_NAME:
        raise Refused.long_name()
    return found
