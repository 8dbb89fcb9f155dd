"""What the dashboard knows: each entity's state, the incidents, recent changes, and the rejects."""

import heapq
import threading
import time
from collections import Counter, OrderedDict, defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import islice

import msgspec
import pyarrow as pa

from bytewax_mousse.display.groups import IncidentIndex
from bytewax_mousse.display.heartbeat import Heartbeat
from bytewax_mousse.display.read_back import Json, in_milliseconds
from bytewax_mousse.pages import incidents
from bytewax_mousse.pages.changes import described
from bytewax_mousse.pages.dashboard.entities import FleetEntities, FleetEntity, FleetMoment, Key
from bytewax_mousse.pages.dashboard.residual_buffer import ResidualBuffer
from bytewax_mousse.pages.points import stride_for, thin, trace_json
from bytewax_mousse.pages.rejects import RejectTally, reason_of
from bytewax_mousse.pages.states import STATES

_LISTED_ENTITIES = 200
_LISTED_CHANGES = 50
_LISTED_INCIDENTS = 50  # Of one entity.
_LIST_LIMITS = incidents.ListLimits(groups=40, members=50, latest_first=True)
_TRACE_BINS = 600
_COMPARED_NAMES = 5_000  # For a name that is not found.


@dataclass(frozen=True, slots=True)
class Capacity:
    """How much the dashboard keeps. Beyond these limits, the oldest items are forgotten."""

    entities: int = 100_000
    residuals: int = 2_000_000
    changes: int = 5_000
    ended_incidents: int = 20_000


class Fleet:
    """The state of every entity. One thread adds records while others read.

    A record's `arrival` is when it was written, by default now. A `problem` is the reader's own,
    and leaves every state unknown.
    """

    def __init__(
        self, capacity: Capacity | None = None, clock: Callable[[], float] = time.time
    ) -> None:
        self._capacity = capacity or Capacity()
        self._clock = clock
        self._lock = threading.Lock()
        self._entities = FleetEntities(self._capacity.entities)
        self._residuals = ResidualBuffer(self._capacity.residuals)
        self._changes: OrderedDict[str, Json] = OrderedDict()
        self._change_total = 0
        self._incident_index = IncidentIndex(self._capacity.ended_incidents)
        self._rejects = RejectTally()

    def add_residuals(self, residuals: pa.RecordBatch, arrival: float | None = None) -> None:
        with self._lock:
            self._residuals.add(self._entities.add_residuals(residuals, arrival or self._clock()))

    def add_changes(self, changes: pa.RecordBatch) -> None:
        with self._lock:
            for change in in_milliseconds(changes):
                if change["id"] in self._changes:
                    continue
                self._change_total += 1
                rows = {"row": change["seq"], "onset_row": change["onset_seq"]}
                self._changes[change["id"]] = change | rows
                if len(self._changes) > self._capacity.changes:
                    self._changes.popitem(last=False)

    def add_incidents(self, records: pa.RecordBatch) -> None:
        with self._lock:
            for incident in self._incident_index.add(records):
                topic, name = incident["topic"], incident["entity"]
                if incident["state"] == "open":
                    entity = self._entities.entry(topic, incident["partition"], name, self._clock())
                    entity.is_warm = True
                elif _has_left(incident, self._entities.by_key.get((topic, name))):
                    self._entities.forget((topic, name))

    def add_rejects(self, rejects: pa.RecordBatch, arrival: float | None = None) -> None:
        with self._lock:
            self._rejects.add(rejects)
            for latest in rejects.select(["topic", "reason"])[-1:].to_pylist():
                now = arrival or self._clock()
                topic = self._entities.inputs.topic(latest["topic"], now)
                if now >= topic.rejection_time:
                    topic.rejection, topic.rejection_time = reason_of(latest["reason"]), now

    def add_heartbeat(self, heartbeat: Heartbeat, arrival: float | None = None) -> None:
        with self._lock:
            self._entities.add_heartbeat(heartbeat, arrival or self._clock())

    def overview(
        self,
        search: str = "",
        only_state: str = "",
        more: Mapping[str, int] | None = None,
        problem: str | None = None,
    ) -> Json:
        """The counts of the whole fleet, with what matches. `more` is as in `ListLimits`."""
        search, limits = search.strip().lower(), _LIST_LIMITS._replace(more=more or {})
        with self._lock:
            moment, heartbeat = self._moment(problem), self._entities.inputs.latest
            states = {key: moment.state(key) for key in self._entities.by_key}
            listed = self._listing(moment, states, search, limits)
            changes = [it for it in self._changes.values() if _matches(it, search)]
            named = {_key(it) for it in changes} | {
                _key(it) for it in self._incident_index.incidents.values() if _matches(it, search)
            }
            answer = {
                "totals": {"change-total": self._change_total, "reject-total": self._rejects.total},
                "changes": self._newest(changes),
                "rejects": self._rejects.json(),
            }
        found = [key for key in states if search in key[1].lower() or key in named]
        matching = [key for key in found if states[key] == only_state] if only_state else found
        ranks = {state: rank for rank, state in enumerate(STATES)}
        first = heapq.nsmallest(
            _LISTED_ENTITIES, matching, key=lambda it: (ranks[states[it]], it[1])
        )
        tally = Counter(states.values())
        return answer | {
            "warnings": moment.warnings,
            "states": {state: tally[state] for state in STATES},
            "topics": len({topic for topic, _ in states}),
            "incidents": listed,
            "matching": len(matching),
            "filtered": len(found) - len(matching),
            "entities": [{"topic": it[0], "name": it[1], "state": states[it]} for it in first],
            "mutes": _mutes(heartbeat),
            "zone": heartbeat and heartbeat.time_zone,
        }

    def entity(self, topic: str, name: str, problem: str | None = None) -> Json:
        """One entity, or else the `similar` ones. Without a `topic`, any of that name will do."""
        with self._lock:
            known = self._entities.by_key
            key = (topic, name) if topic else next((it for it in known if it[1] == name), ("", ""))
            if key not in known:
                topics = {it[1]: it[0] for it in islice(reversed(known), _COMPARED_NAMES)}
                similar = get_close_matches(name, topics)
                return {"similar": [{"topic": topics[it], "entity": it} for it in similar]}
            entity, moment = known[key], self._moment(problem)
            points = self._residuals.of(entity.number)
            changes = [each for each in self._changes.values() if _key(each) == key]
            own = [each for each in self._incident_index.incidents.values() if _key(each) == key]
            worst = heapq.nlargest(_LISTED_INCIDENTS, own, key=incidents.urgency)
            silence = [moment.silence_card(key)] if moment.is_unreported(key) else []
            return {
                "topic": key[0],
                "state": moment.state(key),
                "incidents": silence + [incidents.card(it, moment.now) for it in worst],
                "rows": entity.seq + 1,
                "time": entity.time,
                "trace": trace_json(thin(points, stride_for(len(points), _TRACE_BINS))),
                "change_count": len(changes),
                "changes": self._newest(changes),
            }

    def incident(self, identity: str) -> Json | None:
        with self._lock:
            incident = self._incident_index.incidents.get(identity)
        return incident and incidents.evidence(incident)

    def _moment(self, problem: str | None) -> FleetMoment:
        return FleetMoment(self._entities, self._incident_index, self._clock(), problem)

    def _listing(
        self, moment: FleetMoment, states: dict[Key, str], search: str, limits: incidents.ListLimits
    ) -> Json:
        sizes, by_key = Counter(topic for topic, _ in states), self._entities.by_key
        listed = incidents.listing(
            self._incident_index, sizes.__getitem__, moment.now, limits, search
        )
        silent = [
            key for key, state in states.items() if state == "silent" and moment.is_unreported(key)
        ]
        matching = [key for key in silent if search in key[1].lower()]
        most = limits.members_of(incidents.SILENT_GROUP)
        latest = heapq.nsmallest(most, matching, key=lambda key: (-by_key[key].time, key))
        incidents.add_silent(
            listed, [*map(moment.silence_card, latest)], len(silent), len(matching)
        )
        return listed

    def _newest(self, changes: list[Json]) -> list[Json]:
        """The latest changes by their own time, as partitions are read in no particular order."""
        newest = heapq.nlargest(_LISTED_CHANGES, reversed(changes), key=lambda it: it["time"] or 0)
        by_entity = defaultdict(list)
        for incident in self._incident_index.incidents.values() if newest else ():
            by_entity[_key(incident)].append(incident)
        return [described(change, by_entity[_key(change)]) for change in newest]


def _key(record: Json) -> Key:
    return record["topic"], record["entity"]


def _has_left(incident: Json, entity: FleetEntity | None) -> bool:
    """Whether the service has dropped an entity. An incident also expires with its series."""
    if not entity or incident["state"] not in ("expired", "evicted", "forgotten"):
        return False
    rows = (1000 * each for each in incident["plot_seconds"] if each is not None)
    is_over = (incident["time"] or 0) > max([*rows, entity.time], default=0) + 1
    return is_over or (incident["state"] != "expired" and entity.seq == incident["seq"])


def _matches(record: Json, search: str) -> bool:
    return not search or search in incidents.terms(record)


def _mutes(heartbeat: Heartbeat | None) -> list[Json]:
    """Each mute once, though its end differs a little from one partition to the next."""
    mutes = sorted(heartbeat.mutes if heartbeat else (), key=lambda mute: mute.until or 0)
    return [*{(it.entities, it.features): msgspec.structs.asdict(it) for it in mutes}.values()]
