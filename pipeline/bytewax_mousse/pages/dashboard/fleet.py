"""What the dashboard knows: each entity's state, the incidents, recent changes, and the rejects."""

import heapq
import math
import threading
from collections import Counter, OrderedDict, deque
from dataclasses import dataclass
from itertools import count

import numpy as np
import pyarrow as pa

from bytewax_mousse.display.groups import IncidentIndex
from bytewax_mousse.display.read_back import Json, in_milliseconds
from bytewax_mousse.pages.dashboard.residual_buffer import ResidualBuffer
from bytewax_mousse.pages.incidents import ListLimits, card, evidence, listing, urgency
from bytewax_mousse.pages.points import by_entity, points_of, stride_for, thin, trace_json
from bytewax_mousse.pages.rejects import RejectTally

STATES = ("alarmed", "silent", "muted", "warming", "quiet")  # In the order that they are listed.

# An entity counts as silent once it has missed this many of its usual intervals.
SILENT_INTERVALS = 10
_INTERVAL_EWMA_WEIGHT = 0.1  # The usual interval is an EWMA of about the last ten.
# A topic's watermark is the median time of its latest rows, which one wrong date cannot move.
_WATERMARK_ROWS = 101

_LISTED_ENTITIES = 200
_LISTED_CHANGES = 50
_LISTED_INCIDENTS = 50  # Of one entity.
_LIST_LIMITS = ListLimits(groups=40, members=5, latest_first=True)
_TRACE_BINS = 600


@dataclass(frozen=True, slots=True)
class Capacity:
    """How much the dashboard keeps. Beyond these limits, the oldest items are forgotten."""

    entities: int = 100_000
    residuals: int = 2_000_000
    changes: int = 5_000
    ended_incidents: int = 20_000


@dataclass(slots=True)
class _EntityStatus:
    number: int
    seq: int = -1
    time: float = math.nan
    interval: float = math.nan
    warm: bool = False

    def advance(self, seq: int, time: float, warm: bool) -> None:
        if seq > self.seq and time > self.time:
            step = (time - self.time) / (seq - self.seq)
            usual = step if math.isnan(self.interval) else self.interval
            self.interval = usual + _INTERVAL_EWMA_WEIGHT * (step - usual)
        self.seq, self.time, self.warm = seq, time, warm

    def state(self, now: float, incident: Json | None) -> str:
        if incident and incident["muted"]:
            return "muted"
        if incident:
            return "silent" if incident["kind"] == "silence" else "alarmed"
        if now - self.time > SILENT_INTERVALS * self.interval:
            return "silent"
        return "quiet" if self.warm else "warming"


class Fleet:
    """The state of every entity. One thread adds records while others read."""

    def __init__(self, capacity: Capacity | None = None) -> None:
        self._capacity = capacity or Capacity()
        self._lock = threading.Lock()
        self._entities: OrderedDict[tuple[str, str], _EntityStatus] = OrderedDict()
        self._numbers = count()
        self._latest_times: dict[str, deque[float]] = {}
        self._residuals = ResidualBuffer(self._capacity.residuals)
        self._changes: OrderedDict[str, Json] = OrderedDict()
        self._change_total = 0
        self._incident_index = IncidentIndex(self._capacity.ended_incidents)
        self._rejects = RejectTally()

    def add_residuals(self, residuals: pa.RecordBatch) -> None:
        topics, names = (residuals[column].dictionary_encode() for column in ("topic", "entity"))
        topic_of, name_of = topics.dictionary.to_pylist(), names.dictionary.to_pylist()
        topic_codes = topics.indices.to_numpy().astype(np.int64)
        points = points_of(residuals, topic_codes * len(name_of) + names.indices.to_numpy())
        rows = points.tolist()
        with self._lock:
            for code, places in by_entity(points):
                entity = self._entity(topic_of[code // len(name_of)], name_of[code % len(name_of)])
                points["entity"][places] = entity.number
                for _, seq, time, _, threshold in (rows[places[0]], rows[places[-1]]):
                    entity.advance(seq, time, warm=threshold > 0 or (entity.warm and seq > 0))
            self._residuals.add(points)
            for code, topic in enumerate(topic_of):
                latest = self._latest_times.setdefault(topic, deque(maxlen=_WATERMARK_ROWS))
                latest.extend(points["time"][topic_codes == code][-_WATERMARK_ROWS:].tolist())

    def add_changes(self, changes: pa.RecordBatch) -> None:
        with self._lock:
            for change in in_milliseconds(changes):
                if change["id"] in self._changes:
                    continue
                self._change_total += 1
                self._changes[change["id"]] = change | {
                    "row": change["seq"],
                    "onset_row": change["onset_seq"],
                }
                if len(self._changes) > self._capacity.changes:
                    self._changes.popitem(last=False)
                self._entity(change["topic"], change["entity"])

    def add_incidents(self, incidents: pa.RecordBatch) -> None:
        with self._lock:
            for incident in self._incident_index.add(incidents):
                if incident["state"] == "open":
                    self._entity(incident["topic"], incident["entity"]).warm = True
                elif incident["state"] in ("expired", "evicted", "forgotten"):
                    self._entities.pop((incident["topic"], incident["entity"]), None)

    def add_rejects(self, rejects: pa.RecordBatch) -> None:
        with self._lock:
            self._rejects.add(rejects)

    def overview(self, search: str = "", only_state: str = "") -> Json:
        """The counts of the whole fleet, with the entities and changes that match."""
        search = search.casefold()
        with self._lock:
            watermarks = self._watermarks()
            states = {
                key: entity.state(
                    watermarks.get(key[0], math.nan), self._incident_index.open_for(*key)
                )
                for key, entity in self._entities.items()
            }
            sizes = Counter(topic for topic, _ in states)
            incidents = listing(
                self._incident_index, sizes.__getitem__, self._now, _LIST_LIMITS, search
            )
            changes = list(reversed(self._changes.values()))
            totals = {"change-total": self._change_total, "reject-total": self._rejects.total}
            rejects = self._rejects.json()
        matching = [
            (STATES.index(state), name, topic)
            for (topic, name), state in states.items()
            if only_state in ("", state) and search in name.casefold()
        ]
        tally = Counter(states.values())
        changes = [change for change in changes if search in change["entity"].casefold()]
        return {
            "states": {state: tally[state] for state in STATES},
            "totals": totals,
            "topics": len(sizes),
            "incidents": incidents,
            "matching": len(matching),
            "entities": [
                {"topic": topic, "name": name, "state": STATES[rank]}
                for rank, name, topic in heapq.nsmallest(_LISTED_ENTITIES, matching)
            ],
            "changes": _newest(changes),
            "rejects": rejects,
        }

    def entity(self, topic: str, name: str) -> Json | None:
        with self._lock:
            entity = self._entities.get((topic, name))
            if entity is None:
                return None
            points = self._residuals.of(entity.number)
            changes = [
                change
                for change in reversed(self._changes.values())
                if (change["topic"], change["entity"]) == (topic, name)
            ]
            incidents = [
                each
                for each in self._incident_index.incidents.values()
                if each["entity"] == name and each["topic"] == topic
            ]
            worst = heapq.nlargest(_LISTED_INCIDENTS, incidents, key=urgency)
            now = self._watermarks().get(topic, math.nan)
            return {
                "state": entity.state(now, self._incident_index.open_for(topic, name)),
                "incidents": [card(each, self._now) for each in worst],
                "rows": entity.seq + 1,
                "time": entity.time,
                "trace": trace_json(thin(points, stride_for(len(points), _TRACE_BINS))),
                "change_count": len(changes),
                "changes": _newest(changes),
            }

    def incident(self, identity: str) -> Json | None:
        with self._lock:
            incident = self._incident_index.incidents.get(identity)
        return incident and evidence(incident)

    def _now(self, incident: Json) -> Json | None:
        entity = self._entities.get((incident["topic"], incident["entity"]))
        if entity is None:
            return None
        time = entity.time
        if incident["kind"] == "silence":
            time = self._watermarks().get(incident["topic"], math.nan)
        return {"seq": entity.seq, "time": None if math.isnan(time) else int(time)}

    def _entity(self, topic: str, name: str) -> _EntityStatus:
        key = (topic, name)
        if key not in self._entities:
            self._entities[key] = _EntityStatus(next(self._numbers))
            if len(self._entities) > self._capacity.entities:
                self._entities.popitem(last=False)
        self._entities.move_to_end(key)
        return self._entities[key]

    def _watermarks(self) -> dict[str, float]:
        return {topic: float(np.median(times)) for topic, times in self._latest_times.items()}


def _newest(changes: list[Json]) -> list[Json]:
    """The latest changes by their own time, since partitions are read in no particular order."""
    return heapq.nlargest(_LISTED_CHANGES, changes, key=lambda change: change["time"] or 0)
