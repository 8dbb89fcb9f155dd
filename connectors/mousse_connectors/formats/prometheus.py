"""prometheus-kafka-adapter: one sample to a message. Only its name hints at its type."""

from collections.abc import Sequence
from functools import lru_cache
from operator import attrgetter
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from mousse_connectors.formats.cells import Cells
from mousse_connectors.formats.columns import to_numbers
from mousse_connectors.formats.points import Fields, PointColumns, Texts, numbered
from mousse_connectors.formats.record import (
    BOUND,
    CACHED_SERIES,
    ENTITY,
    MAX_NAME,
    RESOURCE,
    SEEMS_CUMULATIVE,
    TYPE,
    UNTYPED,
    Point,
    Record,
    Refused,
    head,
    to_number,
)

MARKS = ("labels.__name__",)
RAW = ("labels", "value")

_COUNTERS = ("_total", "_count", "_sum")
_LONGEST_CACHED = 4096  # Bytes of labels.


class _Sample(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    labels: msgspec.Raw
    value: str | float | int
    name: str = ""
    timestamp: str | int | None = None


_decode = msgspec.json.Decoder(_Sample).decode
_decode_labels = msgspec.json.Decoder(dict[str, str]).decode


def unwrap(document: Record) -> list[Point] | None:
    labels = document.get("labels")
    if not isinstance(labels, dict) or "value" not in document:
        return None
    if not isinstance(labels.get("__name__"), str):
        return None
    found, field = _series(labels)
    return [Point(found, {field: document["value"]}, document.get("timestamp"))]


def read_all(messages: Sequence[Any]) -> tuple[PointColumns, NDArray[np.int64]] | None:
    """The bulk reader of this format. It gives the same points as `unwrap`."""
    labels = Texts()
    try:
        samples = list(map(_decode, messages))
        labels.add(list(map(attrgetter("labels"), samples)))
        texts, series = labels.numbered()
        heads, fields = zip(*map(_known_series, texts), strict=True)
    except (ValueError, KeyError, RecursionError, Refused):
        return None
    values, stamps = (list(map(attrgetter(part), samples)) for part in ("value", "timestamp"))
    names, places = numbered(fields)
    cells = Cells(np.arange(len(samples) + 1), places[series], to_numbers(values))
    points = PointColumns(list(heads), series, stamps, Fields.of(names, cells, lambda: values))
    return points, np.ones(len(samples), np.int64)


@lru_cache(CACHED_SERIES)
def _known_series(labels: bytes) -> tuple[Record, str]:
    if len(labels) > _LONGEST_CACHED:
        raise Refused.long_name()
    found, field = _series(_decode_labels(labels))
    if max(map(len, [field, *found])) > MAX_NAME:
        raise Refused.long_name()
    return found, field


def _series(labels: Record) -> tuple[Record, str]:
    """A series' head and the name of its field, from its labels."""
    tags = dict(labels)
    name = field = tags.pop("__name__")
    instance = tags.pop("instance", None)
    if name.endswith("_bucket") and "le" in tags:
        bound = tags.pop("le")
        bound = "inf" if bound == "+Inf" else to_number(bound)
        field = f"{name.removesuffix('_bucket')}{BOUND}{bound}"
    found = head(name, tags) | {
        ENTITY: instance or tags.get("job"),
        RESOURCE + "instance": instance,
    }
    found[TYPE] = SEEMS_CUMULATIVE if field != name or name.endswith(_COUNTERS) else UNTYPED
    return found, field
