"""Keeps the latest state of each incident, and groups those that began together.

Incidents belong together if they began at about the same time on the same metrics, or if they
have one cause. Partitions know nothing of each other, so whoever reads the incidents forms the
groups.
"""

from bisect import bisect_left, bisect_right, insort
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from itertools import pairwise
from operator import attrgetter
from statistics import median
from typing import Any

import pyarrow as pa

from bytewax_mousse.display.read_back import Json, in_milliseconds
from bytewax_mousse.display.sentences import (
    LONGEST_NAME,
    cause_words,
    fault_words,
    percents,
    since,
    tally,
)
from bytewax_mousse.partition.incidents.severity import MOST_FEATURES
from mousse_connectors.printable import safe

# Onsets are together within this many of an entity's intervals, or at least this many ms.
_INTERVALS, _LEAST_WINDOW = 5, 30_000
_BY_ONSET = attrgetter("onset")

Fault = tuple[str, str]  # A metric without its tags, and its `fault`, such as "up".


@dataclass(eq=False, slots=True)
class IncidentGroup:
    """Incidents that began together.

    The first member fixes the group's `id` and the window of onsets that it accepts. `shared`
    counts the members that have each fault.
    """

    id: str
    lead: Fault
    is_broad: bool
    onset: float
    window: float
    members: dict[str, Json] = field(default_factory=dict)
    shared: Counter[Fault] = field(default_factory=Counter)
    cause: str | None = None  # Such a group takes its members by their cause alone.

    def fit(self, faults: list[Fault]) -> float:
        """How well an incident's faults match the group's usual ones, from 0 to 1.

        It is the size of their overlap, as a share of the smaller of the two sets.
        """
        if self.is_broad and len(faults) >= MOST_FEATURES:  # Each lists a sample of what moved.
            return 1.0
        often = max(self.shared.values()) / 3
        usual = {fault for fault, times in self.shared.items() if times >= often}
        both = usual.intersection(faults)
        is_side_effect = len(both) == 1 and not both & {faults[0], self.lead}
        return 0 if is_side_effect else len(both) / min(len(faults), len(usual))

    def title(self, fleet: int | None = None) -> str:
        """Such as "38 of 40 entities: latency up since 2025-03-01 09:14:00 UTC"."""
        first = min(self.members.values(), key=_onset)
        if self.cause:
            return f"{self._of_cause(self.cause)} since {since(first)}"
        count = len({member["entity"] for member in self.members.values()})
        who = f"{count:,} of {fleet:,}" if fleet and fleet >= count else f"{count:,}"
        (_, most), *_ = common = self.shared.most_common(2)
        what = " and ".join(fault_words(*fault) for fault, times in common if 2 * times > most)
        return f"{who} {'entity' if who == '1' else 'entities'}: {what} since {since(first)}"

    def _of_cause(self, cause: str) -> str:
        """Such as "issuer i03: approval 4% (6 of 142 payments), usually 90%, at 36 entities"."""
        members = [each for each in self.members.values() if each["entity"] != cause]
        count, name = len({each["entity"] for each in members}), self.lead[0]
        # An entity that is the cause itself has counted all of its events, and the rest only some.
        whole = [each for each in self.members.values() if each["entity"] == cause]
        counted = _rate_counts(whole, name) or _rate_counts(members, f"{name}{{{cause}}}")
        what = fault_words(*self.lead)
        if trials := sum(count["denominator"] for _, count in counted):
            seen = sum(count["numerator"] for _, count in counted)
            expected = sum(feature["expected"] * count["denominator"] for feature, count in counted)
            now, usual = percents(seen / trials, expected / trials)
            unit = safe(counted[0][1]["unit"], LONGEST_NAME)
            what = f"{safe(name, LONGEST_NAME)} {now} ({tally(seen)} of {tally(trials)} {unit})"
            what += f", usually {usual}"
        where = f", at {count:,} {'entity' if count == 1 else 'entities'}" * bool(count)
        return f"{cause_words(cause)}: {what}{where}"

    def is_near(self, onset: float, time: float) -> bool:
        """Whether an incident from `onset` to `time` overlaps a member, or nearly."""
        return any(
            _onset(each) - self.window <= time and onset <= _last(each) + self.window
            for each in self.members.values()
        )


class IncidentIndex:
    """Holds every open incident, and the latest `most_ended` that have ended.

    An incident moves to another group only when its cause is found.
    """

    def __init__(self, most_ended: float = float("inf")) -> None:
        self.incidents: dict[str, Json] = {}
        self.total = 0
        self._most_ended = most_ended
        self._open: dict[tuple[str, str], dict[str, Json]] = {}  # By topic and entity, then id.
        self._ended: dict[str, None] = {}
        self._openings: dict[str, Json] = {}  # Of the incidents that have no group yet.
        self._group_of: dict[str, IncidentGroup] = {}
        self._by_fault: defaultdict[tuple[str, Fault], list[IncidentGroup]] = defaultdict(list)
        self._by_cause: defaultdict[str, list[IncidentGroup]] = defaultdict(list)
        self._latest_of: dict[str, str] = {}  # Each entity's incident that was placed last.
        self._widest = 0.0  # Of the groups' windows.

    def add(self, records: pa.RecordBatch) -> list[Json]:
        """Take incident records. Returns those that are new, and leaves out repeats."""
        fresh = []
        for record in in_milliseconds(records):
            known = self.incidents.get(record["id"])
            if known and known["revision"] >= record["revision"]:
                continue
            if not known:
                self.total += 1
                self._openings[record["id"]] = record
                fresh += [self._keep(each | {"state": "superseded"}) for each in self._lost(record)]
            elif record.get("cause") and not known.get("cause"):
                self._regroup(record)
            fresh.append(self._keep(record))
        while len(self._ended) > self._most_ended:
            self._drop(next(iter(self._ended)))
        return fresh

    def _regroup(self, record: Json) -> None:
        """Let an incident whose cause has been found join the others that have it."""
        if record["id"] in self._group_of:
            self._leave(record["id"])
        self._openings[record["id"]] = record

    def _lost(self, opening: Json) -> list[Json]:
        """The entity's older open incidents that the service no longer knows of.

        It has lost its state, and will never end them. Incidents with `counts` and those without
        are followed apart, and know only their own sort.
        """
        own = self._open.get((opening["topic"], opening["entity"]), {}).values()
        others = [each for each in own if bool(each["counts"]) == bool(opening["counts"])]
        known = opening.get("also_open") or ()
        return [
            each for each in others if each["id"] not in known and _onset(each) <= _onset(opening)
        ]

    def _keep(self, record: Json) -> Json:
        identity, entity = record["id"], (record["topic"], record["entity"])
        self.incidents[identity] = record
        if group := self._group_of.get(identity):
            group.members[identity] = record
        own = self._open.setdefault(entity, {})
        if record["state"] == "open":
            self._ended.pop(identity, None)
            own[identity] = record
        else:
            self._ended[identity] = None
            own.pop(identity, None)
        if not own:
            del self._open[entity]
        return record

    def open_for(self, topic: str, entity: str) -> Json | None:
        """The entity's most urgent open incident."""
        own = self._open.get((topic, entity), {}).values()
        return max(own, key=lambda each: (not each["muted"], each["severity"]), default=None)

    def group_of(self, incident: Json) -> IncidentGroup:
        self._place_all()
        return self._group_of[incident["id"]]

    def groups(self) -> list[IncidentGroup]:
        self._place_all()
        return list(dict.fromkeys(self._group_of.values()))

    def _place_all(self) -> None:
        """Put each incident that has no group into one.

        It goes by onset, so that the order in which partitions were read does not matter.
        """
        openings, self._openings = self._openings, {}
        ranked = [(_onset(each), _faults(each), each) for each in openings.values()]
        ranked.sort(key=lambda each: (each[0], -len(each[1]), each[2]["id"]))
        for onset, faults, opening in ranked:
            topic = opening["topic"]
            if group := self._group_of_cause(opening, faults):
                self._join(group, opening, faults)
                continue
            near = {group for fault in faults for group in self._near(topic, fault, onset)}
            fits = [(each.fit(faults) >= 1 / 2, len(each.members), each.id, each) for each in near]
            if fits and (best := max(fits, key=lambda fit: fit[:3]))[0]:
                group = best[3]
            else:
                is_broad = len(faults) >= MOST_FEATURES
                group = IncidentGroup(
                    opening["id"][:12], faults[0], is_broad, onset, _window(opening)
                )
                self._widest = max(self._widest, group.window)
            for fault in faults:
                if fault not in group.shared:
                    insort(self._by_fault[topic, fault], group, key=_BY_ONSET)
            self._join(group, opening, faults)

    def _join(self, group: IncidentGroup, opening: Json, faults: list[Fault]) -> None:
        group.members[opening["id"]] = self.incidents[opening["id"]]
        group.shared.update(faults)
        self._group_of[opening["id"]] = group
        self._latest_of[opening["entity"]] = opening["id"]

    def _group_of_cause(self, opening: Json, faults: list[Fault]) -> IncidentGroup | None:
        """The group of an incident's cause. A view's entity, such as `issuer=i03`, may be one."""
        cause, onset = opening.get("cause"), _onset(opening)
        last = _last(self.incidents[opening["id"]])
        for group in reversed(self._by_cause.get(cause or opening["entity"], [])):
            if group.is_near(onset, last):
                return group
        if not cause:
            return None
        group = IncidentGroup(
            opening["id"][:12], faults[0], False, onset, _window(opening), cause=cause
        )
        self._by_cause[cause].append(group)
        earlier = self._group_of.get(own := self._latest_of.get(cause, ""))
        is_alone = earlier and len(earlier.members) == 1 and not earlier.cause
        if earlier and is_alone and earlier.is_near(onset, last):
            group.id = earlier.id  # It may have paged already.
            self._leave(own)
            self._join(group, self.incidents[own], _faults(self.incidents[own]))
        return group

    def _near(self, topic: str, fault: Fault, onset: float) -> list[IncidentGroup]:
        groups = self._by_fault.get((topic, fault), [])
        first = bisect_left(groups, onset - self._widest, key=_BY_ONSET)
        last = bisect_right(groups, onset + self._widest, key=_BY_ONSET)
        return [each for each in groups[first:last] if abs(onset - each.onset) <= each.window]

    def _drop(self, identity: str) -> None:
        del self._ended[identity]
        if not self._openings.pop(identity, None):
            self._leave(identity)
        entity = self.incidents.pop(identity)["entity"]
        if self._latest_of.get(entity) == identity:
            del self._latest_of[entity]

    def _leave(self, identity: str) -> None:
        group = self._group_of.pop(identity)
        topic = group.members.pop(identity)["topic"]
        if group.members:
            return
        index: dict[Any, list[IncidentGroup]] = self._by_cause if group.cause else self._by_fault
        for key in [group.cause] if group.cause else [(topic, each) for each in group.shared]:
            index[key].remove(group)
            if not index[key]:
                del index[key]


def _rate_counts(incidents: list[Json], name: str) -> list[tuple[Json, Json]]:
    return [
        (feature, count)
        for each in incidents
        for feature, count in zip(each["features"], each["counts"] or (), strict=False)
        if feature["name"] == name and count["kind"] == "rate"
    ]


def _last(incident: Json) -> float:
    """Until when it is known to have lasted. One that is open has no end yet."""
    if incident["state"] == "open":
        return float("inf")
    return float(incident["end_seq" if incident["end_time"] is None else "end_time"])


def _faults(incident: Json) -> list[Fault]:
    faults = [(each["name"].partition("{")[0], each["fault"]) for each in incident["features"]]
    return list(dict.fromkeys(faults)) or [("", "silent")]


def _onset(incident: Json) -> float:
    return float(incident["onset_seq" if incident["onset_time"] is None else "onset_time"])


def _window(incident: Json) -> float:
    if incident["onset_time"] is None:
        return _INTERVALS
    points = zip(incident["plot_seq"], incident["plot_seconds"], strict=False)
    steps = [
        1000 * (later - time) / (next_seq - seq)
        for (seq, time), (next_seq, later) in pairwise(points)
        if time is not None and later is not None and next_seq > seq
    ]
    return float(max(_INTERVALS * median(steps or [0]), _LEAST_WINDOW))
