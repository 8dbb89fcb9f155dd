"""gnmic's `event` format. A feature is named by its gNMI path."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import chain, compress
from operator import attrgetter
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from mousse_connectors.formats.cells import Cells, distinct_numbers, starts_of
from mousse_connectors.formats.columns import to_numbers
from mousse_connectors.formats.points import Fields, PointColumns, Texts, numbered
from mousse_connectors.formats.record import CACHED_SERIES, MAX_NAME, Point, Record, Refused, head

MARKS = ("tags.",)

_PARTS = {"name", "timestamp", "tags", "deletes"}
_Scalar = float | int | str | bool | None


class _Event(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    name: str
    tags: msgspec.Raw
    timestamp: _Scalar = None
    values: dict[str, _Scalar] | None = None
    deletes: list[str] | None = None


_decode = msgspec.json.Decoder(list[_Event] | _Event).decode
_decode_tags = msgspec.json.Decoder(dict[str, _Scalar]).decode


def unwrap(document: Record) -> list[Point] | None:
    tags, values = document.get("tags"), document.get("values")
    if not isinstance(tags, dict) or not isinstance(document.get("name"), str):
        return None
    if not isinstance(values, dict):  # A delete, or an empty container.
        empty = "timestamp" in document and document.keys() <= _PARTS and "source" in tags
        return [] if empty or "deletes" in document else None
    return [Point(_head(document["name"], tags), values, document.get("timestamp"))]


def read_all(messages: Sequence[Any]) -> tuple[PointColumns, NDArray[np.int64]] | None:
    """The bulk reader of this format. It gives the same points as `unwrap`."""
    try:
        lists: list[Any] = [
            each if type(each) is list else [each] for each in map(_decode, messages)
        ]
        events = list(chain.from_iterable(lists))
        if not events:
            return None
        texts = Texts()
        texts.add(list(map(attrgetter("tags"), events)))
        tags, tagged = texts.numbered()
        names, named = numbered(map(attrgetter("name"), events))
        distinct, series = distinct_numbers(tagged * len(names) + named)
        heads = [_known_head(names[it % len(names)], tags[it // len(names)]) for it in distinct]
    except (ValueError, RecursionError, Refused):
        return None
    counts = np.fromiter(map(len, lists), np.int64, len(lists))
    fields, stamps = (list(map(attrgetter(part), events)) for part in ("values", "timestamp"))
    if None in fields:
        kept = np.array([each is not None for each in fields])
        if not kept.any() or any(it.deletes is None for it in compress(events, ~kept)):
            return None
        fields, stamps = list(compress(fields, kept)), list(compress(stamps, kept))
        series, counts = series[kept], np.diff(starts_of(kept)[starts_of(counts)])
    paths, columns = numbered(chain.from_iterable(fields))
    if max(map(len, paths), default=0) > MAX_NAME:
        return None
    values = list(chain.from_iterable(map(dict.values, fields)))
    starts = starts_of(np.fromiter(map(len, fields), np.int64, len(fields)))
    cells = Cells(starts, columns, to_numbers(values))
    return PointColumns(heads, series, stamps, Fields.of(paths, cells, lambda: values)), counts


@lru_cache(CACHED_SERIES)
def _known_head(name: str, tags: bytes) -> Record:
    found = _head(name, _decode_tags(tags))
    if max(map(len, found)) > MAX_NAME:
        raise Refused.long_name()
    return found


def _head(name: str, tags: Record) -> Record:
    """The subscription says how a value was asked for, and not what it measures."""
    return head(name, {tag: value for tag, value in tags.items() if tag != "subscription-name"})
