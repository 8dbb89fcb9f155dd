"""The dashboard's entities, and what each is doing at a given moment."""

import math
from collections import OrderedDict
from dataclasses import dataclass
from itertools import count
from typing import TypeAlias

import numpy as np
import pyarrow as pa

from bytewax_mousse.display.groups import IncidentIndex
from bytewax_mousse.display.heartbeat import Heartbeat
from bytewax_mousse.display.read_back import Json
from bytewax_mousse.pages.dashboard.inputs import InputPartition, Inputs
from bytewax_mousse.pages.incidents import silence_card
from bytewax_mousse.pages.points import Points, by_entity, points_of, usable
from bytewax_mousse.pages.states import state_of

Key: TypeAlias = tuple[str, str]  # A topic, and an entity's name.


@dataclass(slots=True)
class FleetEntity:
    number: int
    source: InputPartition
    slot: int
    seq: int = -1
    time: float = math.nan  # Of its last usable row, in milliseconds.
    is_warm: bool = False
    silent_for: float = 0  # In seconds, if the service has said that it is silent...
    is_muted: bool = False  # ...and whether that is muted.


class FleetEntities:
    """Beyond `capacity`, the entity that was heard longest ago is forgotten."""

    def __init__(self, capacity: int) -> None:
        self.inputs = Inputs()
        self.by_key: OrderedDict[Key, FleetEntity] = OrderedDict()
        self._capacity = capacity
        self._numbers = count()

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
        for before, status in self.inputs.add_heartbeat(heartbeat, now):
            for name in set(status.departed) - set(before.departed if before else ()):
                self.forget((status.topic, name))
            for name, *_ in before.silent if before else ():
                if known := self.by_key.get((status.topic, name)):
                    known.silent_for = 0
            for name, last_time, seconds, is_muted in status.silent:
                entity = self.entry(status.topic, status.partition, name, now)
                if not entity.time > round(1000 * last_time):
                    entity.time, entity.silent_for = round(1000 * last_time), seconds
                    entity.is_muted = is_muted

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


class FleetMoment:
    """The fleet as it is judged for one answer. A `problem` leaves every state unknown."""

    def __init__(
        self, entities: FleetEntities, incidents: IncidentIndex, now: float, problem: str | None
    ) -> None:
        self._by_key, self._incidents, self._problem = entities.by_key, incidents, problem
        warnings, self._blind = entities.inputs.troubles(now)
        self.warnings = [problem] if problem else warnings
        self._absences = {
            source: [column.tolist() for column in source.absences(topic, now)]
            for topic in entities.inputs.topics.values()
            for source in topic.sources.values()
        }

    def state(self, key: Key) -> str:
        entity = self._by_key[key]
        _, is_idle, is_silent = self._absences[entity.source]
        return state_of(
            self._incidents.open_for(*key),
            is_warm=entity.is_warm,
            is_silent=is_silent[entity.slot] or entity.silent_for > 0,
            is_idle=is_idle[entity.slot],
            is_muted=entity.is_muted and entity.silent_for > 0,
            is_blind=bool(self._problem) or entity.source in self._blind,
        )

    def is_unreported(self, key: Key) -> bool:
        """Whether an entity is silent, with no incident of its own to say so."""
        return self.state(key) == "silent" and not self._incidents.open_for(*key)

    def silence_card(self, key: Key) -> Json:
        entity = self._by_key[key]
        return silence_card(*key, entity.time, self._absent_seconds(entity))

    def now(self, incident: Json) -> Json | None:
        """As `incidents.Now` describes it."""
        if (entity := self._by_key.get(key := (incident["topic"], incident["entity"]))) is None:
            return None
        absent = 1000 * round(self._absent_seconds(entity))
        time = None if math.isnan(entity.time) else int(entity.time) + absent
        return {"seq": entity.seq, "time": time, "silent": absent * (self.state(key) == "silent")}

    def _absent_seconds(self, entity: FleetEntity) -> float:
        """0 unless it is overdue."""
        seconds, is_idle, is_silent = (each[entity.slot] for each in self._absences[entity.source])
        return float(max(seconds * (is_idle or is_silent), entity.silent_for))
