"""Telegraf's JSON: one metric, or a batch of them under `metrics`."""

from collections.abc import Iterator, Sequence
from functools import cache, lru_cache
from itertools import chain, starmap
from operator import attrgetter
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from mousse_connectors.formats.cells import Cells, starts_of
from mousse_connectors.formats.columns import to_numbers
from mousse_connectors.formats.points import Fields, Numbering, PointColumns, numbered, values_of
from mousse_connectors.formats.record import (
    CACHED_SERIES,
    MAX_NAME,
    Point,
    Record,
    Refused,
    head,
)

MARKS = ("fields.",)

_SLICE = 400
_NAME, _FIELDS, _TAGS, _STAMP = map(attrgetter, ("name", "fields", "tags", "timestamp"))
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
    identities, layouts = Numbering(), Numbering()
    stamps: list[Any] = []
    counts: list[int] = []
    parts = []
    try:
        for metrics in _slices(messages, counts):
            names, fields = list(map(_NAME, metrics)), list(map(_FIELDS, metrics))
            series = identities.number(zip(names, map(bytes, map(_TAGS, metrics)), strict=True))
            keys = layouts.number(zip(names, map(tuple, fields), strict=True))
            parts.append((series, keys, to_numbers(values_of(fields))))
            stamps += map(_STAMP, metrics)
        heads = list(starmap(_head, identities))
    except (ValueError, RecursionError, Refused):
        return None
    paths, places = numbered(f"{name}.{key}" for name, keys in layouts for key in keys)
    if not stamps or max(map(len, paths), default=0) > MAX_NAME:
        return None
    series, layout_of, numbers = map(np.concatenate, zip(*parts, strict=True))
    sizes = np.array([len(keys) for _, keys in layouts])
    starts = starts_of(sizes[layout_of])
    shifts = np.repeat(starts_of(sizes)[layout_of] - starts[:-1], sizes[layout_of])
    cells = Cells(starts, places[shifts + np.arange(starts[-1])], numbers)
    values = cache(lambda: values_of(map(_FIELDS, chain.from_iterable(_slices(messages, [])))))
    return PointColumns(heads, series, stamps, Fields.of(paths, cells, values)), np.array(counts)


def _slices(messages: Sequence[bytes], counts: list[int]) -> Iterator[list[_Metric]]:
    """The metrics, so few at a time that they stay in the CPU's cache. `counts` go by message."""
    if b'"metrics"' in messages[0][:20]:
        for batch in map(_decode_batch, messages):
            counts.append(len(batch.metrics))
            yield batch.metrics
        return
    counts += [1] * len(messages)
    for first in range(0, len(messages), _SLICE):
        yield list(map(_decode_metric, messages[first : first + _SLICE]))


@lru_cache(CACHED_SERIES)
def _head(name: str, tags: bytes) -> Record:
    found = head(name, _decode_tags(tags))
    if max(map(len, found)) > MAX_NAME:
        raise Refused.long_name()
    return found
