"""Many messages of Telegraf's JSON at once, by a typed decoder learnt for each measurement.

It builds no dictionaries, and reads a series' tags once. Whatever it accepts, `telegraf.unwrap`
reads the same, so what it has learnt is neither saved nor visible in the output.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache, lru_cache, reduce
from itertools import chain
from operator import attrgetter, or_
from typing import Any, Literal

import msgspec
import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from mousse_connectors.formats.cells import Cells, distinct_numbers, starts_of
from mousse_connectors.formats.columns import ABSENT, to_numbers
from mousse_connectors.formats.points import Fields, PointColumns, Texts, numbered
from mousse_connectors.formats.record import CACHED_SERIES, MAX_NAME, Record, Refused, head

_SLICE = 400  # Messages decoded at a time: so few that their objects stay in the CPU's cache.
_MOST_FIELDS = 10_000  # Of all measurements together. Beyond it, learning starts again.
_SPARSEST = 256  # A measurement of more fields must have a quarter of them in a message.
_MOST_MEASUREMENTS = 256  # In one decoder.
_MOST_RECOMPILES = 8  # Per batch, since each compiles a decoder.

_Scalar = float | int | str | bool | None
_FIELDS, _TAGS, _STAMP = map(attrgetter, ("fields", "tags", "timestamp"))
_decode_tags = msgspec.json.Decoder(dict[str, _Scalar]).decode


class _TelegrafMetric(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    fields: dict[str, _Scalar]
    name: str
    tags: msgspec.Raw
    timestamp: _Scalar = None


class _Decoder:
    """Decodes messages that hold single metrics of type `kind`, or batches of them."""

    def __init__(self, kind: Any) -> None:
        batch = msgspec.defstruct("Batch", [("metrics", list[kind])], forbid_unknown_fields=True)
        self._single, self._batch = (msgspec.json.Decoder(each).decode for each in (kind, batch))

    def __call__(self, messages: Sequence[bytes]) -> tuple[list[Any], NDArray[np.int64]]:
        """The metrics, and how many each message has."""
        if b'"metrics"' not in messages[0][:20]:
            return list(map(self._single, messages)), np.ones(len(messages), np.int64)
        batches = [self._batch(message).metrics for message in messages]
        return list(chain.from_iterable(batches)), np.array(list(map(len, batches)))


_decode_plainly = _Decoder(_TelegrafMetric)


class TelegrafReader:
    def __init__(self) -> None:
        self._known: dict[str, dict[str, Any]] = {}  # Each measurement's fields and their types.
        self._places: dict[type, int] = {}  # In `_known`, by the measurement's struct.
        self._decode: _Decoder | None = None

    def read(self, messages: Sequence[Any]) -> tuple[PointColumns, NDArray[np.int64]] | None:
        """The messages' points and how many each has, or None unless all are plainly Telegraf's."""
        try:
            for _ in range(_MOST_RECOMPILES):
                parts: list[Any] = []
                try:
                    return self._read(messages, parts)
                except msgspec.ValidationError:
                    if not self._learn(messages[len(parts) * _SLICE :][: 4 * _SLICE]):
                        break
        except (ValueError, TypeError, KeyError, RecursionError, Refused):
            pass
        return None

    def _read(
        self, messages: Sequence[bytes], parts: list[Any]
    ) -> tuple[PointColumns, NDArray[np.int64]] | None:
        """`parts` gets an item for each slice that is done."""
        if not self._decode:
            raise msgspec.ValidationError
        tag_sets = Texts()
        for first in range(0, len(messages), _SLICE):
            metrics, lengths = self._decode(messages[first : first + _SLICE])
            kinds = np.zeros(len(metrics), np.int64)
            if len(self._places) > 1:
                kinds[:] = list(map(self._places.__getitem__, map(type, metrics)))
            values = chain.from_iterable(map(msgspec.structs.astuple, map(_FIELDS, metrics)))
            tag_sets.add(list(map(_TAGS, metrics)))
            parts.append((kinds, to_numbers(list(values)), _stamps(metrics), lengths))
        kinds, numbers, times, counts = map(np.concatenate, zip(*parts, strict=True))
        if not len(times):
            return None
        stamps = times.tolist() if times.dtype == object else pa.array(times)
        tags, tagged = tag_sets.numbered()
        layouts = {name: list(keys) for name, keys in self._known.items()}
        names = list(layouts)
        distinct, series = distinct_numbers(tagged * len(names) + kinds)
        heads = [_head(names[each % len(names)], tags[each // len(names)]) for each in distinct]
        paths, places = numbered(f"{name}.{key}" for name in names for key in layouts[name])
        sizes = np.array(list(map(len, layouts.values())))
        starts = starts_of(sizes[kinds])
        shifts = np.repeat(starts_of(sizes)[kinds] - starts[:-1], sizes[kinds])
        cells = Cells(starts, places[shifts + np.arange(starts[-1])], numbers)
        written = cache(lambda: list(_as_written(messages, layouts)))
        return PointColumns(heads, series, stamps, Fields.of(paths, cells, written)), counts

    def _learn(self, messages: Sequence[bytes]) -> bool:
        """Take in the messages' fields, if that will let them be read."""
        roomy = sum(map(len, self._known.values())) + len(self._known) < _MOST_FIELDS
        known = {name: dict(keys) for name, keys in self._known.items()} if roomy else {}
        for metric in _decode_plainly(messages)[0]:
            kinds = known.setdefault(metric.name, {})
            for key, value in metric.fields.items():
                kinds[key] = kinds.get(key, float) if type(value) in (int, float) else _Scalar
            too_long = len(metric.name) + max(map(len, metric.fields), default=0) >= MAX_NAME
            if too_long or len(kinds) > max(_SPARSEST, 4 * len(metric.fields)):
                return False
        if known == self._known or len(known) > _MOST_MEASUREMENTS:
            return False
        structs = [_struct(name, kinds, len(known) > 1) for name, kinds in known.items()]
        self._decode = _Decoder(reduce(or_, structs))
        self._known, self._places = known, {kind: place for place, kind in enumerate(structs)}
        return True


def _stamps(metrics: list[Any]) -> NDArray[Any]:
    """The metrics' times: as integers if they all are, and otherwise as written."""
    stamps = list(map(_STAMP, metrics))
    with suppress(OverflowError):
        if set(map(type, stamps)) == {int}:
            return np.fromiter(stamps, np.int64, len(stamps))
    return np.fromiter(stamps, object, len(stamps))


def _struct(name: str, kinds: dict[str, Any], in_union: bool) -> Any:
    """The struct type of a measurement. Raises `ValueError` for a key with a quote or backslash."""
    options: Any = {"forbid_unknown_fields": True, "gc": False}
    fields = [
        (f"field{place}", kind, msgspec.field(default=ABSENT, name=key))
        for place, (key, kind) in enumerate(kinds.items())
    ]
    parts: list[Any] = [("fields", msgspec.defstruct("Fields", fields, **options))]
    if in_union:  # It reads the fields twice, as it first looks past them for the name.
        options |= {"tag_field": "name", "tag": name}
    else:
        parts.append(("name", Literal[name]))
    parts += [("tags", msgspec.Raw), ("timestamp", _Scalar, None)]
    return msgspec.defstruct("Metric", parts, **options)


def _as_written(messages: Sequence[bytes], layouts: dict[str, list[str]]) -> Iterator[Any]:
    for first in range(0, len(messages), _SLICE):
        for metric in _decode_plainly(messages[first : first + _SLICE])[0]:
            yield from (metric.fields.get(key, ABSENT) for key in layouts[metric.name])


@lru_cache(CACHED_SERIES)
def _head(name: str, tags: bytes) -> Record:
    found = head(name, _decode_tags(tags))
    if max(map(len, found)) > MAX_NAME:
        raise Refused.long_name()
    return found
