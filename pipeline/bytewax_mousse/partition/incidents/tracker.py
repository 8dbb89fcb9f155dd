"""Decides what each change, silence and departure means for an entity's incident."""

from collections.abc import Iterator
from math import nan
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bytewax_mousse.partition.detect.models import Finding, ScoredRows, SilenceFinding
from bytewax_mousse.partition.detect.muting import Muting
from bytewax_mousse.partition.detect.rules import Rules
from bytewax_mousse.partition.events import Departure
from bytewax_mousse.partition.identity import change_id, silence_id
from bytewax_mousse.partition.incidents import normal, row_scan
from bytewax_mousse.partition.incidents.incident import (
    ChangeContext,
    IncidentInfo,
    Record,
    TrackedIncident,
)
from bytewax_mousse.partition.incidents.recent import RecentRows
from bytewax_mousse.partition.incidents.row_scan import COOLDOWN, NEVER, OPEN, SETTLED, RowBatch
from bytewax_mousse.partition.incidents.store import IncidentStore
from bytewax_mousse.settings.incidents import IncidentSettings
from mousse_connectors.batches import NO_TIME
from mousse_core import Change, Feature

_NO_RANGE = (np.zeros(0), np.zeros(0))


class IncidentTracker:
    """Turns findings into records of `schemas.INCIDENTS`, without the topic and the partition."""

    def __init__(
        self,
        topic: str,
        settings: IncidentSettings,
        muting: Muting | None = None,
        rules: Rules | None = None,
    ) -> None:
        self._topic = topic
        self._muting = muting or Muting(settings)
        self._rules = Rules(settings) if rules is None else rules
        self.recent = RecentRows("recent")
        self.expected_ranges = RecentRows("bands")  # Its name in saved state.
        self.incident_store = IncidentStore(settings)

    def take(self, findings: list[Finding]) -> list[Record]:
        records: list[Record] = []
        for finding in findings:
            if isinstance(finding, ScoredRows):
                records += self._rows(finding)
            elif isinstance(finding, SilenceFinding):
                records.append(self._silence(finding))
            else:
                records += self._departure(finding)
        return records

    def accept(self, identity: str, cause: int) -> list[Record]:
        records: list[Record] = []
        for incident in self.incident_store.all_open():
            if incident.info.id == identity:
                self._fetch(np.array([slot := int(incident.head["slot"])]))
                records += filter(None, [self._conclude(slot, row_scan.SETTLES, cause)])
        return records

    def note_mute_ends(self) -> None:
        for incident in self.incident_store.all_open():
            info, head = incident.info, incident.head
            head["muted_until"] = self._muting.until(info.entity, info.names)
            if head["silent"]:
                self._set_deadline(incident, self._now(incident))

    def update_muting(self, cause: int) -> list[Record]:
        incidents = self.incident_store.all_open()
        before = [bool(each.head["muted"]) for each in incidents]
        self.note_mute_ends()
        for each in incidents:
            names = each.info.names
            each.head["muted"] = self._muting.is_muted(each.info.entity, self._now(each), names)
        changed = (
            each for each, was in zip(incidents, before, strict=True) if each.head["muted"] != was
        )
        return [each.record("open", cause, self._now(each)) for each in changed]

    def _now(self, incident: TrackedIncident) -> int:
        return int(max(incident.head["time"], self.incident_store.table.clocks["now"][0]))

    def _fetch(self, slots: NDArray[np.int64]) -> None:
        self.recent.fetch(slots)
        self.expected_ranges.fetch(slots)
        self.incident_store.reserve(int(slots.max(initial=0)) + 1)

    def _rows(self, scored: ScoredRows) -> Iterator[Record]:
        row_meta, changes = scored.row_meta, scored.result.changes
        columns: list[Any] = [row_meta.slots, scored.result.seq, row_meta.times, *scored.input]
        columns += [scored.muted, *(scored.result.band or _NO_RANGE)]
        batch = RowBatch(*(np.require(column, requirements=["C", "W"]) for column in columns))
        self._fetch(batch.slots)
        row = taken = 0
        while row < len(batch.slots):
            stop = changes[taken].row + 1 if taken < len(changes) else len(batch.slots)
            stores = self.recent.store, self.expected_ranges.store
            row, why = row_scan.scan_rows(self.incident_store.table, *stores, batch, row, stop)
            if why in (row_scan.FULL, row_scan.RANGES_FULL):
                full = self.recent if why == row_scan.FULL else self.expected_ranges
                full.make_room(2 * int(batch.starts[row + 1] - batch.starts[row]))
                continue
            if why == row_scan.OVERDUE:
                yield from self._overdue(int(row_meta.causes[row]))
                continue
            if row == stop and taken < len(changes):
                why = self._change(scored, batch, changes[taken], scored.names[taken], why)
                taken += 1
            slot, cause = int(batch.slots[row - 1]), int(row_meta.causes[row - 1])
            if why and (record := self._conclude(slot, why, cause)):
                yield record

    def _conclude(self, slot: int, why: int, cause: int) -> Record | None:
        incident = self.incident_store.get(slot)
        assert incident is not None
        head, record = incident.head, None
        if why == row_scan.UPDATED:
            return incident.record("open", cause)
        if why == row_scan.COOLDOWN_ENDS:
            self.incident_store.remove(slot)
            return None
        if head["phase"] == OPEN:
            record = incident.record("settled" if why == row_scan.SETTLES else "recovered", cause)
        if why == row_scan.SETTLES or head["phase"] == SETTLED:
            self.recent.drop_rows(slot)  # They show a normal that no longer holds.
        head["phase"], head["age"] = SETTLED if why == row_scan.SETTLES else COOLDOWN, 0
        return record

    def _change(
        self, scored: ScoredRows, batch: RowBatch, change: Change, names: list[str], why: int
    ) -> int:
        """Open or update an incident for a change.

        `why` is the reason that `scan_rows` gave for the change's row. Returns the reason that
        holds now.
        """
        row_meta, row = scored.row_meta, change.row
        slot, time = int(row_meta.slots[row]), int(row_meta.times[row])
        incident, sample = self.incident_store.get(slot), self.recent.sample(slot)
        since = change.onset_seq, time if change.onset_time is None else change.onset_time
        own = slice(*batch.starts[row : row + 2])
        expected_ranges = self.expected_ranges.sample(slot), batch.lows[own], batch.highs[own]
        context = ChangeContext(change.kind, since, sample, *expected_ranges)
        moved = _moved(change, incident, context)
        if not incident or incident.head["phase"] != OPEN:
            if incident and not moved:
                return why
            entity = row_meta.entities[row].as_py()
            name = change_id(self._topic, entity, int(row_meta.origins[row]), change.seq)
            incident = self.incident_store.add(
                slot, IncidentInfo(name, entity, change.kind, *since, [])
            )
            incident.head["seq"], incident.head["time"] = change.seq, time
            incident.begin_plot(sample)
            self.recent.drop_rows(slot, change.onset_seq)
        incident.info.changes += 1
        for feature in moved:
            incident.track(feature, names[feature.index], context)
        info, head = incident.info, incident.head
        info.tags = self._rules.tags(info.entity, info.names, int(row_meta.causes[row]))
        head["muted_until"] = self._muting.until(info.entity, info.names)
        head["muted"] = batch.muted[row] or NO_TIME < time < head["muted_until"]
        return row_scan.UPDATED if moved or not why else why

    def _silence(self, silent: SilenceFinding) -> Record:
        silence, slot = silent.silence, silent.silence.slot
        self._fetch(np.array([slot]))
        incident, sample = self.incident_store.get(slot), self.recent.sample(slot)
        since = silent.seq, silence.last_time
        if not incident or incident.head["phase"] != OPEN:
            name = silence_id(self._topic, silence, silent.seq)
            incident = self.incident_store.add(
                slot, IncidentInfo(name, silence.entity, silence.kind, *since, [])
            )
            incident.head["seq"], incident.head["time"] = since
            incident.begin_plot(sample)
        incident.info.changes += 1
        context = ChangeContext(
            silence.kind, since, sample, self.expected_ranges.sample(slot), *_NO_RANGE
        )
        for name in silence.features:
            if name in silent.names:
                series = Feature(silent.names.index(name), 1 / len(silence.features), nan, nan)
                incident.track(series, name, context)
        incident.head["silent"], incident.head["end_seq"] = not silence.features, -1
        incident.info.silent_since = silence.last_time
        named = silence.features or silent.names
        incident.info.tags = self._rules.tags(silence.entity, named, silence.cause)
        incident.head["muted_until"] = self._muting.until(silence.entity, silence.features)
        self._set_deadline(incident, silence.time)
        return incident.record("open", silence.cause, silence.time)

    def _set_deadline(self, incident: TrackedIncident, now: int) -> None:
        """Set when a silent entity's incident must next be muted, unmuted or settled.

        Such an entity has no rows of its own, so the times of the other entities trigger that.
        """
        head, clock = incident.head, self.incident_store.table.clocks[0]
        in_window, edge = self._muting.schedule.at(incident.info.entity, now)
        head["muted"] = in_window or NO_TIME < now < head["muted_until"]
        edge = min(edge, head["muted_until"]) if now < head["muted_until"] else edge
        incident.info.in_window = in_window
        settles = incident.info.silent_since + self.incident_store.table.settle_span
        head["deadline"] = min(edge, NEVER if in_window else settles, NEVER)
        if head["silent"]:
            clock["deadline"] = min(clock["deadline"], head["deadline"])

    def _overdue(self, cause: int) -> Iterator[Record]:
        table = self.incident_store.table
        now = int(table.clocks["now"][0])
        slots, silent, deadlines = self.incident_store.open("slot", "silent", "deadline")
        due = silent & (deadlines <= now)
        table.clocks["deadline"] = deadlines[silent & ~due].min(initial=NEVER)
        incidents = filter(None, map(self.incident_store.get, slots[due].tolist()))
        for incident in sorted(incidents, key=lambda each: each.info.entity):
            head, was_muted = incident.head, incident.head["muted"]
            if (
                not incident.info.in_window
                and now - incident.info.silent_since >= table.settle_span
            ):
                head["phase"] = SETTLED
                yield incident.record("settled", cause, now)
                continue
            if incident.info.in_window:  # It gets its full time to be noticed.
                incident.info.silent_since = now
            self._set_deadline(incident, now)
            if head["muted"] != was_muted:
                yield incident.record("open", cause, now)

    def _departure(self, departure: Departure) -> Iterator[Record]:
        self.incident_store.reserve(int(departure.slots.max(initial=0)) + 1)
        for slot in departure.slots.tolist():
            if (incident := self.incident_store.get(slot)) and incident.head["phase"] == OPEN:
                time = max(departure.time, int(incident.head["time"]))
                yield incident.record(departure.why, departure.cause, time)
            self.incident_store.remove(slot)
        self.recent.forget(departure.slots)
        self.expected_ranges.forget(departure.slots)

    def save(self) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
        meta, arrays = self.incident_store.save()
        return meta, arrays | self.recent.save() | self.expected_ranges.save()

    def restore(self, meta: dict[str, Any], arrays: dict[str, NDArray[Any]]) -> None:
        if "incidents" in meta:  # Format 1 had none.
            self.incident_store.restore(meta, arrays)
            self.recent.restore(arrays)
            self.expected_ranges.restore(arrays)
            for each in self.incident_store.all_open():
                each.head["muted_until"] = self._muting.until(each.info.entity, each.info.names)


def _moved(change: Change, last: TrackedIncident | None, context: ChangeContext) -> list[Feature]:
    """The features that a change takes away from normal, and not those that it brings back."""
    features = normal.notable(change)
    if last is None or change.kind == "calendar":  # To stay as it was may be the very fault.
        return features
    if last.head["phase"] == SETTLED:  # Its recent rows are of the new normal, and cannot tell.
        return [] if len(last.features) and last.features["calm"].all() else features
    away = [each for each in features if not last.is_back(each, context)]
    if len(away) < len(features):  # A return drags other features' expectations along.
        return [each for each in away if normal.spreads_moved(each) >= normal.CLEAR_MOVE_SPREADS]
    return away
