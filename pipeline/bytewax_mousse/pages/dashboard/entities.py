"""The dashboard's entities, and what each is doing at a given moment."""

import math
from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa

from bytewax_mousse.display.heartbeat import Heartbeat
from bytewax_mousse.pages.dashboard.inputs import InputPartition, Inputs
from bytewax_mousse.pages.points import Points, by_entity, points_of, usable

Key: TypeAlias = tuple[str, str]  # A topic, and an entity's name.


@dataclass(slots=True)
class FleetEntity:
    number: int
    source: InputPartition
    slot: int
    seq: int = -1
    time: float = math.nan  # Of its last usable row, in milliseconds.
    is_warm: bool = False
    silent_for: float = 0  # In seconds, if the service has said that it is silent.


class Presence(NamedTuple):
    seconds: float  # Since it was last heard.
    is_idle: bool
    is_silent: bool
    is_blind: bool


class FleetEntities:
    """Beyond `capacity`, the entity that was heard longest ago is forgotten."""

    def __init__(self, capacity: int) -> None:
        self.inputs = Inputs()
        self.by_key: OrderedDict[Key, FleetEntity] = OrderedDict()
        self._capacity = capacity
        self._numbers = count()
        self._departed: dict[InputPartition, set[str]] = {}

    def add_residuals(self, residuals: pa.RecordBatch, now: float) -> Points:
        """Returns the residuals as points, with the numbers of their entities."""
        topics, names = (residuals[column].dictionary_encode() for column in ("topic", "entity"))
        topic_of, name_of = topics.dictionary.to_pylist(), names.dictionary.to_pylist()
        points = points_of(residuals, names.indices.to_numpy().astype(np.int64))
        topic_codes, partitions = topics.indices.to_numpy(), residuals["partition"].to_numpy()
        origins = partitions.astype(np.int64) * len(topic_of) + topic_codes
        for origin in np.unique(origins).tolist():
            partition, code = divmod(origin, len(topic_of))
            own = origins == origin
            points[own] = self._add(topic_of[code], partition, points[own], name_of, now)
        return points

    def _add(
        self, topic: str, partition: int, rows: Points, names: list[str], now: float
    ) -> Points:
        slots, is_usable = np.empty(len(rows), np.int64), usable(rows)
        for code, places in by_entity(rows):
            entity = self.entry(topic, partition, names[code], now)
            slots[places], rows["entity"][places] = entity.slot, entity.number
            _, entity.seq, _, _, threshold, *_ = rows[places[-1]].item()
            entity.is_warm = threshold > 0 or (entity.is_warm and entity.seq >= len(places))
            if len(heard := places[is_usable[places]]):
                time = float(rows["time"][heard[-1]])
                entity.silent_for *= time <= entity.time  # The backlog may hold its last rows.
                entity.time = entity.time if entity.silent_for else time
        self.inputs.topics[topic].source(partition).add(slots, rows["time"] / 1000, is_usable, now)
        if is_usable.any():
            self.inputs.topics[topic].pulse.beat(now)
        return rows

    def add_heartbeat(self, heartbeat: Heartbeat, now: float) -> None:
        for status in self.inputs.add_heartbeat(heartbeat, now):
            source = self.inputs.topics[status.topic].sources[status.partition]
            for name in set(status.departed) - self._departed.get(source, set()):
                self.forget((status.topic, name))
            self._departed[source] = set(status.departed)
            for name, last_time, seconds in status.silent:
                entity = self.entry(status.topic, status.partition, name, now)
                if not entity.time > round(1000 * last_time):
                    entity.time, entity.silent_for = round(1000 * last_time), seconds

    def entry(self, topic: str, partition: int, name: str, now: float) -> FleetEntity:
        source, key = self.inputs.topic(topic, now).source(partition), (topic, name)
        if key in self.by_key and self.by_key[key].source is not source:
            entity = self.by_key[key]
            entity.source.release(entity.slot)
            entity.source, entity.slot = source, source.new_slot()
        if key not in self.by_key:
            if len(self.by_key) >= self._capacity:
                self.forget(next(iter(self.by_key)))
            self.by_key[key] = FleetEntity(next(self._numbers), source, source.new_slot())
        self.by_key.move_to_end(key)
        return self.by_key[key]

    def forget(self, key: Key) -> None:
        if entity := self.by_key.pop(key, None):
            entity.source.release(entity.slot)

    def presences(self, now: float, blind: set[InputPartition]) -> Iterator[tuple[Key, Presence]]:
        absences = {
            source: [column.tolist() for column in source.absences(topic, now)]
            for topic in self.inputs.topics.values()
            for source in topic.sources.values()
        }
        for key, entity in self.by_key.items():
            seconds, is_idle, is_silent = absences[entity.source]
            slot, told = entity.slot, entity.silent_for
            flags = is_idle[slot], is_silent[slot] or told > 0, entity.source in blind
            yield key, Presence(max(seconds[slot], told), *flags)
