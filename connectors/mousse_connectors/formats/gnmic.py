"""gnmic's `event` format. A feature is named by its gNMI path."""

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from itertools import chain, count
from operator import attrgetter
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from mousse_connectors.formats.cells import Cells, distinct_numbers, starts_of
from mousse_connectors.formats.columns import to_numbers
from mousse_connectors.formats.points import Fields, PointColumns, Texts
from mousse_connectors.formats.record import CACHED_SERIES, MAX_NAME, Point, Record, Refused, head

MARKS = ("tags.",)

_PARTS = {"name", "timestamp", "tags", "deletes"}
_SLICE = 100  # Messages decoded at a time: so few that their objects stay in the CPU's cache.
_Scalar = float | int | str | bool | None


class _GnmicEvent(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    name: str
    tags: msgspec.Raw
    timestamp: _Scalar = None
    values: dict[str, _Scalar] | None = None
    deletes: list[str] | None = None


_decode = msgspec.json.Decoder(list[_GnmicEvent] | _GnmicEvent).decode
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
    gathered = _EventColumns()
    try:
        for first in range(0, len(messages), _SLICE):
            gathered.add(list(map(_decode, messages[first : first + _SLICE])))
        return gathered.table()
    except (ValueError, RecursionError, Refused):
        return None


class _EventColumns:
    """The columns of the events so far. Its methods raise for what only `unwrap` can read."""

    def __init__(self) -> None:
        self._tags = Texts()
        self._names: dict[str, int] = defaultdict(count().__next__)
        self._paths: dict[str, int] = defaultdict(count().__next__)
        self._stamps: list[Any] = []
        self._values: list[Any] = []
        self._parts: list[tuple[NDArray[Any], ...]] = []

    def add(self, decoded: list[Any]) -> None:
        lists = [each if type(each) is list else [each] for each in decoded]
        events = list(chain.from_iterable(lists))
        fields = list(map(attrgetter("values"), events))
        if None in fields:
            for each in events:
                if each.values is None:  # A delete. Its tags are checked, but it gives no point.
                    _known_head(each.name, bytes(each.tags))
                    if each.deletes is None:
                        raise ValueError("it may be no event")
            self.add([[it for it in each if it.values is not None] for each in lists])
            return
        self._tags.add(list(map(attrgetter("tags"), events)))
        self._stamps += map(attrgetter("timestamp"), events)
        self._values += (values := list(chain.from_iterable(map(dict.values, fields))))
        whole = (
            map(len, lists),
            map(len, fields),
            map(self._names.__getitem__, map(attrgetter("name"), events)),
            map(self._paths.__getitem__, chain.from_iterable(fields)),
        )
        self._parts.append((*(np.fromiter(each, np.int64) for each in whole), to_numbers(values)))

    def table(self) -> tuple[PointColumns, NDArray[np.int64]] | None:
        if not self._stamps or max(map(len, self._paths), default=0) > MAX_NAME:
            return None
        counts, widths, named, columns, numbers = map(
            np.concatenate, zip(*self._parts, strict=True)
        )
        (tags, tagged), names = self._tags.numbered(), list(self._names)
        distinct, series = distinct_numbers(tagged * len(names) + named)
        heads = [_known_head(names[it % len(names)], tags[it // len(names)]) for it in distinct]
        cells, values = Cells(starts_of(widths), columns, numbers), self._values
        fields = Fields.of(list(self._paths), cells, lambda: values)
        return PointColumns(heads, series, self._stamps, fields), counts


@lru_cache(CACHED_SERIES)
def _known_head(name: str, tags: bytes) -> Record:
    found = _head(name, _decode_tags(tags))
    if max(map(len, found)) > MAX_NAME:
        raise Refused.long_name()
    return found


def _head(name: str, tags: Record) -> Record:
    """The subscription says how a value was asked for, and not what it measures."""
    return head(name, {tag: value for tag, value in tags.items() if tag != "subscription-name"})
