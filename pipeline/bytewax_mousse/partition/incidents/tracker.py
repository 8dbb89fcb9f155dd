"""Decides what each change, silence and departure means for an entity's incident."""

from collections.abc import Iterator
from math import nan
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bytewax_mousse.partition.detect.maintenance import Schedule
from bytewax_mousse.partition.detect.models import Finding, Judged, Silent
from bytewax_mousse.partition.events import Departure
from bytewax_mousse.partition.identity import change_id, silence_id
from bytewax_mousse.partition.incidents import following, normal
from bytewax_mousse.partition.incidents.following import AFTERMATH, NEVER, OPEN, SETTLED, Feed
from bytewax_mousse.partition.incidents.incident import Context, Incident, Record, Story
from bytewax_mousse.partition.incidents.recent import Recent
from bytewax_mousse.partition.incidents.register import Register
from bytewax_mousse.settings.incidents import IncidentSettings
from mousse_connectors.batches import NO_TIME
from mousse_core import Change, Feature

_NO_BAND = (np.zeros(0), np.zeros(0))


class Tracker:
    """Its records are those of `schemas.INCIDENTS`, less the topic and the partition."""

    def __init__(self, topic: str, settings: IncidentSettings) -> None:
        self._topic = topic
        self._schedule, self._live_from = Schedule(settings.maintenance), settings.live_from()
        self.recent, self.bands = Recent("recent"), Recent("bands")
        self.register = Register(settings)

    def take(self, findings: list[Finding]) -> list[Record]:
        records: list[Record] = []
        for finding in findings:
            if isinstance(finding, Judged):
                records += self._rows(finding)
            elif isinstance(finding, Silent):
                records.append(self._silence(finding))
            else:
                records += self._departure(finding)
        return records

    def _fetch(self, slots: NDArray[np.int64]) -> None:
        self.recent.fetch(slots)
        self.bands.fetch(slots)
        self.register.reserve(int(slots.max(initial=0)) + 1)

    def _rows(self, judged: Judged) -> Iterator[Record]:
        subjects, changes = judged.subjects, judged.result.changes
        columns: list[Any] = [subjects.slots, judged.result.seq, subjects.times, *judged.input]
        columns += [judged.muted, *(judged.result.band or _NO_BAND)]
        feed = Feed(*(np.require(column, requirements=["C", "W"]) for column in columns))
        self._fetch(feed.slots)
        row = taken = 0
        while row < len(feed.slots):
            stop = changes[taken].row + 1 if taken < len(changes) else len(feed.slots)
            stores = self.recent.store, self.bands.store
            row, why = following.follow(self.register.table, *stores, feed, row, stop)
            if why in (following.FULL, following.BANDS_FULL):
                full = self.recent if why == following.FULL else self.bands
                full.make_room(2 * int(feed.starts[row + 1] - feed.starts[row]))
                continue
            if why == following.OVERDUE:
                yield from self._overdue(int(subjects.causes[row]))
                continue
            if row == stop and taken < len(changes):
                why = self._change(judged, feed, changes[taken], judged.names[taken], why)
                taken += 1
            slot, cause = int(feed.slots[row - 1]), int(subjects.causes[row - 1])
            if why and (record := self._conclude(slot, why, cause)):
                yield record

    def _conclude(self, slot: int, why: int, cause: int) -> Record | None:
        incident = self.register.get(slot)
        assert incident is not None
        head, record = incident.head, None
        if why == following.NEWS:
            return incident.record("open", cause)
        if why == following.LAPSES:
            self.register.remove(slot)
            return None
        if head["phase"] == OPEN:
            record = incident.record("settled" if why == following.SETTLES else "recovered", cause)
        if why == following.SETTLES or head["phase"] == SETTLED:
            self.recent.drop_rows(slot)  # They are of a normal that is over.
        head["phase"], head["age"] = SETTLED if why == following.SETTLES else AFTERMATH, 0
        return record

    def _change(
        self, judged: Judged, feed: Feed, change: Change, names: list[str], why: int
    ) -> int:
        """`why` is what the change's row meant by itself. Returns what it means now."""
        subjects, row = judged.subjects, change.row
        slot, time = int(subjects.slots[row]), int(subjects.times[row])
        incident, sample = self.register.get(slot), self.recent.sample(slot)
        since = change.onset_seq, time if change.onset_time is None else change.onset_time
        own = slice(*feed.starts[row : row + 2])
        bands = self.bands.sample(slot), feed.lows[own], feed.highs[own]
        context = Context(change.kind, since, sample, *bands)
        moved = _moved(change, incident, context)
        if not incident or incident.head["phase"] != OPEN:
            if incident and not moved:
                return why
            entity = subjects.entities[row].as_py()
            name = change_id(self._topic, entity, int(subjects.origins[row]), change.seq)
            incident = self.register.add(slot, Story(name, entity, change.kind, *since, []))
            incident.head["seq"], incident.head["time"] = change.seq, time
            incident.head["muted"] = feed.muted[row] or NO_TIME < time < self._live_from
            incident.begin_plot(sample)
            self.recent.drop_rows(slot, change.onset_seq)
        incident.story.changes += 1
        for feature in moved:
            incident.track(feature, names[feature.index], context)
        return following.NEWS if moved or not why else why

    def _silence(self, silent: Silent) -> Record:
        silence, slot = silent.silence, silent.silence.slot
        self._fetch(np.array([slot]))
        incident, sample = self.register.get(slot), self.recent.sample(slot)
        since = silent.seq, silence.last_time
        if not incident or incident.head["phase"] != OPEN:
            name = silence_id(self._topic, silence, silent.seq)
            incident = self.register.add(
                slot, Story(name, silence.entity, silence.kind, *since, [])
            )
            incident.head["seq"], incident.head["time"] = since
            incident.begin_plot(sample)
        incident.story.changes += 1
        context = Context(silence.kind, since, sample, self.bands.sample(slot), *_NO_BAND)
        for name in silence.features:
            if name in silent.names:
                series = Feature(silent.names.index(name), 1 / len(silence.features), nan, nan)
                incident.track(series, name, context)
        incident.head["silent"], incident.head["end_seq"] = not silence.features, -1
        incident.story.silent_since = silence.last_time
        self._set_deadline(incident, silence.time)
        return incident.record("open", silence.cause, silence.time)

    def _set_deadline(self, incident: Incident, now: int) -> None:
        """A silent entity has no rows to go by, so the others' times mute and settle it."""
        head, clock = incident.head, self.register.table.clocks[0]
        in_window, edge = self._schedule.at(incident.story.entity, now)
        head["muted"] = in_window or NO_TIME < now < self._live_from
        edge = min(edge, self._live_from) if now < self._live_from else edge
        incident.story.in_window = in_window
        settles = incident.story.silent_since + self.register.table.settle_span
        head["deadline"] = min(edge, NEVER if in_window else settles, NEVER)
        if head["silent"]:
            clock["deadline"] = min(clock["deadline"], head["deadline"])

    def _overdue(self, cause: int) -> Iterator[Record]:
        table = self.register.table
        now = int(table.clocks["now"][0])
        slots, silent, deadlines = self.register.open("slot", "silent", "deadline")
        due = silent & (deadlines <= now)
        table.clocks["deadline"] = deadlines[silent & ~due].min(initial=NEVER)
        incidents = filter(None, map(self.register.get, slots[due].tolist()))
        for incident in sorted(incidents, key=lambda each: each.story.entity):
            head, was_muted = incident.head, incident.head["muted"]
            if (
                not incident.story.in_window
                and now - incident.story.silent_since >= table.settle_span
            ):
                head["phase"] = SETTLED
                yield incident.record("settled", cause, now)
                continue
            if incident.story.in_window:  # It gets its full time to be noticed.
                incident.story.silent_since = now
            self._set_deadline(incident, now)
            if head["muted"] != was_muted:
                yield incident.record("open", cause, now)

    def _departure(self, departure: Departure) -> Iterator[Record]:
        self.register.reserve(int(departure.slots.max(initial=0)) + 1)
        for slot in departure.slots.tolist():
            if (incident := self.register.get(slot)) and incident.head["phase"] == OPEN:
                time = max(departure.time, int(incident.head["time"]))
                yield incident.record(departure.why, departure.cause, time)
            self.register.remove(slot)
        self.recent.forget(departure.slots)
        self.bands.forget(departure.slots)

    def save(self) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
        meta, arrays = self.register.save()
        return meta, arrays | self.recent.save() | self.bands.save()

    def restore(self, meta: dict[str, Any], arrays: dict[str, NDArray[Any]]) -> None:
        if "incidents" in meta:  # Format 1 had none.
            self.register.restore(meta, arrays)
            self.recent.restore(arrays)
            self.bands.restore(arrays)


def _moved(change: Change, last: Incident | None, context: Context) -> list[Feature]:
    """The features that a change takes away from normal, and not those that it brings back."""
    features = normal.notable(change)
    if last is None or change.kind == "calendar":  # To stay as it was may be the very fault.
        return features
    if last.head["phase"] == SETTLED:  # Its recent rows are of the new normal, and cannot tell.
        return [] if len(last.features) and last.features["calm"].all() else features
    away = [each for each in features if not last.is_back(each, context)]
    if len(away) < len(features):  # A return drags other features' expectations along.
        return [each for each in away if normal.spreads_moved(each) >= normal.PLAIN]
    return away
