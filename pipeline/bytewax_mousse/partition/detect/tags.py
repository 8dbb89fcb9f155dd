"""The tags of an entity and of a feature, which rules match and incidents carry."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from bytewax_mousse.partition.events import Departure, Event
from bytewax_mousse.partition.read.plan import first_label
from bytewax_mousse.partition.read.stage import Mapped, ReadResult
from bytewax_mousse.settings.patterns import find
from mousse_connectors.formats.record import MAX_NAME

Tags: TypeAlias = dict[str, str]

_BRACED = re.compile(r"\{(.*)\}", re.DOTALL)
_NEXT_TAG = re.compile(r",(?=[^,=]+=)")  # A value may hold a comma.


def tags_in(feature: str) -> Tags:
    """The tags in a feature's name, such as `port` in `bytes{port=p1}`."""
    braced = _BRACED.search(feature)
    pairs = (pair.partition("=") for pair in _NEXT_TAG.split(braced[1])) if braced else ()
    return {name: value for name, equals, value in pairs if equals}


def shared_tags(features: Iterable[str]) -> Tags:
    """The tags that have the same value in all of these features' names."""
    shared: Tags | None = None
    for own in map(tags_in, features):
        shared = own if shared is None else dict(shared.items() & own.items())
        if not shared:
            break
    return dict(sorted((shared or {}).items()))


class _Readings:
    """The records of one table that hold a value of one field."""

    def __init__(
        self, field: str, entities: pa.Array, offsets: NDArray[np.int64], values: pa.Array
    ) -> None:
        self.field, self.offsets, self._values = field, offsets, values
        coded = entities.dictionary_encode()
        self._entities, self._codes = coded.dictionary.to_pylist(), coded.indices.to_numpy()

    @cached_property
    def _code_of(self) -> dict[str, int]:
        return {entity: code for code, entity in enumerate(self._entities)}

    def latest(self, entity: str, since: int, offset: int) -> str | None:
        """The entity's last value in the messages from `since` to `offset`."""
        begin, end = np.searchsorted(self.offsets, [since, offset + 1])
        rows = np.flatnonzero(self._codes[begin:end] == self._code_of.get(entity, -1))
        return self._values[begin + rows[-1]].as_py()[:MAX_NAME] if len(rows) else None

    def last(self) -> Iterable[tuple[str, int, str]]:
        """Each entity, with the offset and the value of its last record."""
        rows = np.zeros(len(self._entities), np.int64)
        np.maximum.at(rows, self._codes, np.arange(len(self._codes)))
        values = (value[:MAX_NAME] for value in self._values.take(rows).to_pylist())
        return zip(self._entities, self.offsets[rows].tolist(), values, strict=True)


class EntityTags:
    """Each entity's latest value of some fields.

    Between `begin` and `end` of a batch, it answers as of any of the batch's messages.
    """

    def __init__(self, fields: Sequence[str] = ()) -> None:
        self._held: dict[str, dict[str, str]] = {field: {} for field in sorted(fields)}
        self._readings: list[_Readings] = []
        self._departures: defaultdict[str, list[int]] = defaultdict(list)

    def begin(self, reading: ReadResult | None, events: list[Event]) -> None:
        if not self._held:
            return
        for event in events:
            if isinstance(event, Departure):
                for entity in event.entities:
                    self._departures[entity].append(event.cause)
        for piece in reading.pieces if reading else ():
            if reading and isinstance(piece, Mapped):
                self._read(piece, reading.batch.offsets[piece.records.messages])

    def _read(self, piece: Mapped, offsets: NDArray[np.int64]) -> None:
        for field in self._held:
            if found := find(field, piece.columns.names):
                values = first_label(piece.columns, found).take(piece.records.rows)
                known = np.flatnonzero(values.is_valid())
                entities = piece.records.entities.take(known)
                self._readings.append(
                    _Readings(field, entities, offsets[known], values.take(known))
                )

    def of(self, entity: str, offset: int) -> Tags:
        """An entity's tags as of the message at that offset."""
        left = max((at for at in self._departures.get(entity, ()) if at < offset), default=-1)
        tags = {field: held[entity] for field, held in self._held.items() if entity in held}
        tags = tags if left < 0 else {}
        for readings in self._readings:
            if (value := readings.latest(entity, left, offset)) is not None:
                tags[readings.field] = value
        return tags

    def end(self) -> None:
        for held in self._held.values():
            for entity in self._departures:
                held.pop(entity, None)
        for readings in self._readings:
            for entity, offset, value in readings.last():
                if entity not in self._departures or offset >= self._departures[entity][-1]:
                    self._held[readings.field][entity] = value
        self._readings, self._departures = [], defaultdict(list)

    def save(self) -> dict[str, Any]:
        return {"entity_tags": self._held}

    def restore(self, meta: dict[str, Any]) -> None:
        saved = meta.get("entity_tags", {})
        self._held = {field: saved.get(field, {}) for field in self._held}
