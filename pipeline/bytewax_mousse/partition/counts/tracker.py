"""Decides which faults are reported, and which of them form one incident."""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import msgspec

from bytewax_mousse.partition.counts import causes
from bytewax_mousse.partition.counts.alarms import EntityTests
from bytewax_mousse.partition.counts.incident import CountIncident, Fault, Record, onset_of, text_of
from bytewax_mousse.partition.counts.layout import KINDS, RATE, SHARE, VOLUME
from bytewax_mousse.partition.detect.muting import Muting
from bytewax_mousse.partition.detect.rules import FeatureRule, Rules
from bytewax_mousse.partition.identity import count_id
from bytewax_mousse.partition.incidents import severity
from bytewax_mousse.settings.incidents import IncidentSettings
from bytewax_mousse.settings.input import InputSettings
from mousse_connectors.batches import NO_TIME

_TOGETHER_ROWS = 5  # A fault belongs to an incident if it began no later than this after the alarm.
_SETTLE_STEPS = 1000  # In place of `settle_after`, where rows have no time.
_UPDATE_STEPS = 16  # An open incident is written again after 1, 2, 4... steps, and then so often.


class Moment(NamedTuple):
    """An entity's step. `is_holiday` says whether a span of its time holds a holiday."""

    slot: int
    entity: str
    offset: int
    time: int
    is_holiday: Callable[[int, int], bool]


class _Followed(msgspec.Struct):
    incidents: list[CountIncident] = []
    unreported: list[Fault] = []  # They are routine, or a rule has no interest in them.


class CountTracker:
    """Records of changes and incidents collect in `changes` and `records`."""

    def __init__(
        self,
        topic: str,
        settings: InputSettings,
        incidents: IncidentSettings,
        muting: Muting,
        rules: Rules,
    ) -> None:
        self._topic, self._unit = topic, settings.event_name
        self._muting, self._rules, self._settle_span = muting, rules, incidents.settle_span()
        self._rate_texts = {text.replace(" ", "").casefold() for text in settings.rates.values()}
        self._explained = tuple(f"{field}=" for field in settings.explain_by)
        self._followed: dict[int, _Followed] = {}
        self.changes: list[Record] = []
        self.records: list[Record] = []

    def open_incidents(self) -> Iterator[tuple[int, CountIncident]]:
        pairs = ((slot, each) for slot, own in self._followed.items() for each in own.incidents)
        return iter(sorted(pairs, key=lambda pair: (pair[1].entity, pair[1].id)))

    def added_to(self, tally: dict[str, int]) -> dict[str, int]:
        """A count of open incidents by band, or as "muted", with these added."""
        incidents = (each for own in self._followed.values() for each in own.incidents)
        own = Counter("muted" if it.muted else severity.band(it.severity) for it in incidents)
        return {name: count + own[name] for name, count in tally.items()}

    def has_paged_for_volume(self, slot: int) -> bool:
        incidents = self._followed[slot].incidents if slot in self._followed else []
        faults = (fault for each in incidents for fault in each.open_faults())
        return any(it.kind == VOLUME and it.severity >= severity.EDGES[0] for it in faults)

    def attend(self, entity: EntityTests, moment: Moment) -> None:
        """Take a step that has raised an alarm, or that came while a fault was open."""
        own = self._followed.setdefault(moment.slot, _Followed())
        before = {each.id: self._outline(each) for each in own.incidents}
        for incident in own.incidents:
            self._follow_incident(entity, incident, moment.time)
        for fault in own.unreported:
            self._follow(entity, fault, moment.time)
        if entity.head["alarmed"]:
            self._raise(entity, own, moment)
            entity.head["alarmed"] = False
        own.unreported = [each for each in own.unreported if each.end is None]
        found = [each for each in own.unreported if self._matters(entity, each, moment)]
        joined: dict[str, list[Fault]] = {}
        for fault in sorted(found, key=lambda each: (-each.severity, each.name)):
            incident = self._incident_for(entity, own, fault, moment)
            self._report(entity, own, incident, fault)
            joined.setdefault(incident.id, []).append(fault)
        for incident in list(own.incidents):
            self._update(entity, own, incident, moment)
            if incident.id in joined:
                self._add_change(entity, incident, joined[incident.id], moment)
            age = incident.step - incident.opened_step
            is_due = age % _UPDATE_STEPS == 0 or age & (age - 1) == 0
            outline = before.get(incident.id)
            if not incident.open_faults():
                state = "settled" if incident.is_settled else "recovered"
                self._end(moment.slot, incident, state, moment.offset)
            elif outline and outline[1:] == self._outline(incident)[1:]:
                if is_due and outline[0] != incident.step:
                    self._write(own, incident, "open", moment.offset)
            else:
                self._write(own, incident, "open", moment.offset)
        self._tidy(moment.slot)

    @staticmethod
    def _outline(incident: CountIncident) -> tuple[object, ...]:
        band = severity.band(incident.severity)
        return incident.step, band, incident.cause, incident.muted, incident.changes

    def _follow_incident(self, entity: EntityTests, incident: CountIncident, time: int) -> None:
        """Its other faults end with the worst, since a rare category takes long to prove itself."""
        incident.plot_step(entity.head, entity.by_key)
        for fault in incident.open_faults():
            incident.is_settled |= self._follow(entity, fault, time)
        for fault in incident.open_faults() if incident.ranked()[0].end else ():
            if incident.is_settled:
                entity.settle(fault, time)
            elif entity.is_calm(fault):
                entity.recover(fault)

    def _follow(self, entity: EntityTests, fault: Fault, time: int) -> bool:
        """Bring a fault up to date, and end it if it is over. True if it has settled."""
        entity.refresh(fault)
        if entity.by_key[fault.key]["recovered"]:
            entity.recover(fault)
            return False
        if NO_TIME in (time, fault.since):
            lasted = (entity.head["steps"] - fault.since_step) / _SETTLE_STEPS
        else:
            lasted = (time - fault.since) / self._settle_span
        if entity.is_calm(fault):
            if lasted >= 2:  # Too few events have come to prove it.
                entity.recover(fault)
        elif lasted >= 1:
            entity.settle(fault, time)
            return True
        return False

    def _rule(self, name: str, moment: Moment) -> FeatureRule:
        return self._rules.find(moment.entity, [name], moment.offset)[0]

    def _raise(self, entity: EntityTests, own: _Followed, moment: Moment) -> None:
        for test, side in entity.alarms(lambda name: self._rule(name, moment).sensitivity):
            onset = onset_of(test, test["best"][side])[1]
            if test["kind"] == VOLUME and moment.is_holiday(onset, moment.time):
                entity.discard((entity.tests["kind"] == VOLUME) & ~entity.tests["faulty"])
            else:
                self._open(entity, own, test, side, moment)

    def _open(
        self, entity: EntityTests, own: _Followed, test: Any, side: int, moment: Moment
    ) -> Fault:
        """Open a fault. One on the other side ends with that."""
        faults = (*own.unreported, *(it for each in own.incidents for it in each.faults))
        for fault in faults:
            if fault.key == test["key"] and fault.end is None:
                fault.end = onset_of(test, test["best"][side])
        sensitivity = self._rule(entity.name(test), moment).sensitivity
        own.unreported.append(entity.open(test, side, moment.time, sensitivity))
        return own.unreported[-1]

    def _matters(self, entity: EntityTests, fault: Fault, moment: Moment) -> bool:
        if fault.kind == SHARE and fault.name.replace(" ", "").casefold() in self._rate_texts:
            return False
        if entity.is_part_of_the_whole(fault):
            return False
        rule, scale = self._rule(fault.name, moment), 1.0
        if fault.kind == SHARE and rule.least >= 1:  # No share moves so far: it is a count.
            scale = fault.denominator / (entity.head["seq"] - fault.onset_seq + 1)
        matters = rule.matters(scale * fault.observed, scale * fault.expected)
        return matters and not entity.is_routine(fault) and not entity.is_calm(fault)

    def _incident_for(
        self, entity: EntityTests, own: _Followed, fault: Fault, moment: Moment
    ) -> CountIncident:
        """The incident that a fault began with, or is a lesser sign of. Otherwise a new one."""
        for incident in reversed(own.incidents):
            is_early = fault.onset_seq <= incident.opened_seq + _TOGETHER_ROWS
            for each in incident.open_faults():
                is_lesser = (
                    VOLUME not in (each.kind, fault.kind) and each.severity >= fault.severity
                )
                if (is_early or is_lesser) and fault.onset_seq < entity.calm_since(each):
                    return incident
        head = entity.head
        own.incidents.append(
            CountIncident(
                id=self._id(entity, fault, moment),
                entity=moment.entity,
                kind=KINDS[fault.kind],
                onset_seq=fault.onset_seq,
                onset_time=fault.onset_time,
                opened_seq=int(head["seq"]),
                opened_step=int(head["steps"]),
            )
        )
        return own.incidents[-1]

    def _id(self, entity: EntityTests, fault: Fault, moment: Moment) -> str:
        origin, step = int(entity.head["origin"]), int(entity.head["steps"])
        return count_id(self._topic, moment.entity, origin, step, fault.name)

    @staticmethod
    def _report(entity: EntityTests, own: _Followed, incident: CountIncident, fault: Fault) -> None:
        own.unreported.remove(fault)
        incident.add(fault, entity.head, entity.by_key[fault.key])

    def _update(
        self, entity: EntityTests, own: _Followed, incident: CountIncident, moment: Moment
    ) -> None:
        incident.seq, incident.time = int(entity.head["seq"]), moment.time
        if self._explained:
            self._explain(entity, own, incident, moment)
        names = [each.name for each in incident.faults]
        rules = self._rules.find(incident.entity, names, moment.offset)
        for fault, rule in zip(incident.faults, rules, strict=True):
            bounded = max(fault.severity, severity.FLOORS[rule.min_band])
            bounded = min(bounded, severity.CEILINGS[rule.max_band])
            incident.severity = max(incident.severity, bounded)
        incident.tags = self._rules.tags(incident.entity, names, moment.offset)
        # What has calmed down under a mute pages nobody while it waits to recover.
        is_waiting = incident.muted and all(map(entity.is_calm, incident.open_faults()))
        incident.muted = is_waiting or self._muting.is_muted(incident.entity, moment.time, names)

    def _explain(
        self, entity: EntityTests, own: _Followed, incident: CountIncident, moment: Moment
    ) -> None:
        """Find the cause of the incident's worst fault. A cause stays until it is refuted."""
        known = entity.by_key[incident.cause_key]
        if known is not None and causes.is_refuted(known):
            incident.cause, incident.cause_key = None, 0
        for fault in filter(entity.is_part_of_the_whole, incident.open_faults()):
            if len(incident.open_faults()) > 1:
                incident.faults.remove(fault)
                own.unreported.append(fault)
        faults = [each for each in incident.open_faults() if not entity.is_calm(each)]
        if incident.cause or not faults:
            return
        worst = max(faults, key=lambda each: (each.severity, each.name))
        since_step = worst.since_step - (incident.opened_seq - worst.onset_seq)
        found = causes.find_cause(entity.tests, entity.by_key[worst.key], since_step)
        if not found or not text_of(found[0]).startswith(self._explained):
            return
        test, side = found
        incident.cause, incident.cause_key = text_of(test), int(test["key"])
        if test["kind"] == RATE and not test["faulty"]:
            self._report(entity, own, incident, self._open(entity, own, test, side, moment))

    def _add_change(
        self, entity: EntityTests, incident: CountIncident, faults: list[Fault], moment: Moment
    ) -> None:
        identity = self._id(entity, faults[0], moment)
        incident.changes += 1
        threshold = min(float(entity.by_key[each.key]["threshold"]) for each in faults)
        place = {"id": identity, "offset": moment.offset}
        self.changes.append(place | incident.change(faults, threshold, self._unit))

    def _write(self, own: _Followed, incident: CountIncident, state: str, offset: int) -> None:
        others = [each.id for each in own.incidents if each is not incident]
        self.records.append(incident.record(state, offset, self._unit, others))

    def _end(self, slot: int, incident: CountIncident, state: str, offset: int) -> None:
        own = self._followed[slot]
        self._write(own, incident, state, offset)
        own.incidents.remove(incident)

    def _tidy(self, slot: int) -> None:
        if not (self._followed[slot].incidents or self._followed[slot].unreported):
            del self._followed[slot]

    def accept(self, entity: EntityTests, slot: int, incident: CountIncident, offset: int) -> None:
        for fault in incident.open_faults():
            entity.settle(fault, incident.time)
        self._end(slot, incident, "settled", offset)
        self._tidy(slot)

    def update_muting(self, offset: int, now: int) -> None:
        for slot, each in self.open_incidents():
            names, was_muted = [fault.name for fault in each.faults], each.muted
            each.muted = self._muting.is_muted(each.entity, max(each.time, now), names)
            if each.muted != was_muted:
                self._write(self._followed[slot], each, "open", offset)

    def forget(self, slot: int, why: str, offset: int, time: int) -> None:
        for incident in list(self._followed[slot].incidents) if slot in self._followed else ():
            incident.time = max(incident.time, time)
            self._end(slot, incident, why, offset)
        self._followed.pop(slot, None)

    def save(self) -> dict[str, Any]:
        return {"followed": msgspec.to_builtins(sorted(self._followed.items()))}

    def restore(self, meta: dict[str, Any]) -> None:
        self._followed = dict(msgspec.convert(meta["followed"], list[tuple[int, _Followed]]))
