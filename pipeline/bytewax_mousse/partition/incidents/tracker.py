"""Decides what each change, silence, departure and command means for an entity's incidents."""

from collections.abc import Generator, Iterator
from math import nan
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bytewax_mousse.partition.detect.features import DroppedFeatures
from bytewax_mousse.partition.detect.models import (
    Finding,
    ScoredRows,
    SilenceFinding,
)
from bytewax_mousse.partition.detect.muting import Muting
from bytewax_mousse.partition.detect.rules import Rules
from bytewax_mousse.partition.events import Departure, RowMetadata
from bytewax_mousse.partition.identity import change_id, silence_id
from bytewax_mousse.partition.incidents import (
    attribution,
    flapping,
    normal,
    plot,
    row_scan,
    severity,
    tables,
)
from bytewax_mousse.partition.incidents.blocks import Blocks
from bytewax_mousse.partition.incidents.context import ChangeContext, Named, Names, rows_of
from bytewax_mousse.partition.incidents.incident import IncidentInfo, TrackedIncident
from bytewax_mousse.partition.incidents.long_run import LongRunRanges
from bytewax_mousse.partition.incidents.recent import RecentRows
from bytewax_mousse.partition.incidents.records import Record, next_record
from bytewax_mousse.partition.incidents.row_scan import RowBatch
from bytewax_mousse.partition.incidents.store import IncidentStore
from bytewax_mousse.partition.incidents.tables import COOLDOWN, OPEN, RELAPSES, SETTLED, RowValues
from bytewax_mousse.partition.incidents.timers import Timers
from bytewax_mousse.settings.incidents import IncidentSettings
from mousse_connectors.batches import NO_TIME
from mousse_core import Change, Feature

MOST_OPEN = 8  # For one entity. It also remembers as many that have ended.

_NO_RANGE = (np.zeros(0), np.zeros(0))
_STATES = {tables.RECOVERS: "recovered", tables.EXPIRES: "expired", tables.SETTLES: "settled"}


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
        self.long_run = LongRunRanges()
        self._blocks: tuple[Blocks, ...] = self.recent, self.expected_ranges, self.long_run
        self.incident_store = IncidentStore(settings)
        self.timers = Timers(self.incident_store, self._muting)

    def take(self, findings: list[Finding]) -> list[Record]:
        return list(self.records(findings))

    def records(self, findings: list[Finding]) -> Iterator[Record]:
        """Like `take`, for a caller that need not hold all the records at once."""
        for finding in findings:
            if isinstance(finding, ScoredRows):
                yield from self._rows(finding)
            elif isinstance(finding, SilenceFinding):
                yield from self._silence(finding)
            elif isinstance(finding, DroppedFeatures):
                self._drop_features(*finding)
            else:
                yield from self._departure(finding)

    def accept(self, identity: str, cause: int) -> list[Record]:
        for incident in self.incident_store.all_open():
            if incident.info.id == identity:
                self._fetch(np.array([incident.head["slot"]]))
                return [self._end(incident, tables.SETTLES, cause, self.timers.now(incident))]
        return []

    def apply_rules(self, offset: int) -> None:
        """Hold the open incidents to rules that have changed, from their next rows on."""
        for incident in self.incident_store.all_open():
            incident.obey(self._rules.find(incident.info.entity, incident.info.names, offset))

    def _record(
        self, incident: TrackedIncident, state: str, cause: int, time: int | None = None
    ) -> Record:
        return next_record(self.incident_store, incident, state, cause, time)

    def _fetch(self, slots: NDArray[np.int64]) -> None:
        for blocks in self._blocks:
            blocks.fetch(slots)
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
            if len(batch.lows):
                self.incident_store.keep_bands()
            stores = row_scan.Stores(*(blocks.store for blocks in self._blocks))
            row, why = row_scan.scan_rows(self.incident_store.table, stores, batch, row, stop)
            if why == row_scan.FULL:
                for blocks in self._blocks[:: 1 if len(batch.lows) else 2]:
                    blocks.make_room(2 * int(batch.starts[row + 1] - batch.starts[row]))
            elif why == row_scan.OVERDUE:
                yield from self.timers.overdue(int(row_meta.causes[row]))
            else:
                if row == stop and taken < len(changes):
                    yield from self._change(row_meta, batch, changes[taken], scored.names[taken])
                    taken += 1
                yield from self._relapses(row_meta, batch, row - 1)
                yield from self._conclude(int(batch.slots[row - 1]), int(row_meta.causes[row - 1]))

    def _conclude(self, slot: int, cause: int) -> Iterator[Record]:
        """Do what is due to an entity's incidents."""
        for incident in self.incident_store.of(slot):
            head = incident.head
            if head["due"] == RELAPSES:
                continue
            due, head["due"] = int(head["due"]), tables.QUIET
            if due == tables.UPDATED:
                yield self._record(incident, "open", cause)
            elif due == tables.COOLDOWN_ENDS:
                self.incident_store.remove(incident)
            elif due and head["phase"] == OPEN:
                yield self._end(incident, due, cause)
            elif due:  # What was accepted has gone back to its old level.
                head["phase"], head["age"], incident.features["is_clear"] = COOLDOWN, 0, False
                self.recent.drop_rows(slot, 0, head["end_seq"])

    def _end(
        self, incident: TrackedIncident, why: int, cause: int, time: int | None = None
    ) -> Record:
        head, slot = incident.head, int(incident.head["slot"])
        record = self._record(incident, _STATES[why], cause, time)
        head["phase"], head["age"] = SETTLED if why == tables.SETTLES else COOLDOWN, 0
        incident.features["accepted"] = incident.features["latest"]
        onset = incident.info.onset_seq
        if why == tables.SETTLES:  # The recent rows are to show what is normal.
            self.recent.drop_rows(slot, 0, onset)
        elif why == tables.RECOVERS:
            self.recent.drop_rows(slot, onset, head["end_seq"])
            flapping.watch(incident, self.incident_store.table.recover_rows)
        self.long_run.of(slot).note_score(int(head["seq"]), float(head["score"]))
        return record

    def _context(
        self, slot: int, kind: str, since: tuple[int, int], own: tuple[int, int, RowValues] | None
    ) -> ChangeContext:
        rows = rows_of(self.recent.sample(slot), self.expected_ranges.sample(slot), own)
        return ChangeContext(kind, since, own[:2] if own else since, *rows, self.long_run.of(slot))

    def _row_context(
        self, batch: RowBatch, row: int, kind: str, since: tuple[int, int]
    ) -> ChangeContext:
        own = slice(*batch.starts[row : row + 2])
        cells = batch.values[own], batch.lows[own], batch.highs[own]
        at = int(batch.seqs[row]), int(batch.times[row]), cells
        return self._context(int(batch.slots[row]), kind, since, at)

    def _change(
        self, row_meta: RowMetadata, batch: RowBatch, change: Change, names: Names
    ) -> Iterator[Record]:
        """Open or update an incident for a change, whose row has been scanned."""
        row = change.row
        time = int(batch.times[row]) if change.onset_time is None else change.onset_time
        context = self._row_context(batch, row, change.kind, (change.onset_seq, time))
        incidents, notable = self.incident_store.of(batch.slots[row]), normal.notable(change)
        features = attribution.news(notable, incidents, context)
        entity, cause = row_meta.entities[row].as_py(), int(row_meta.causes[row])
        moved = self._measure(entity, features or notable, names, context, cause)
        incident = attribution.owner(moved, incidents, context)
        if features:
            incident = yield from self._follow(incident, row_meta, batch, row, moved, context)
        if incident:  # Without `features`, the change is a return to normal.
            incident.info.changes += 1
            incident.head["due"] = incident.head["due"] or tables.UPDATED

    def _relapses(self, row_meta: RowMetadata, batch: RowBatch, row: int) -> Iterator[Record]:
        """Open an incident for a fault that has come back with no change to say so."""
        slot, cause = int(batch.slots[row]), int(row_meta.causes[row])
        while due := [it for it in self.incident_store.of(slot) if it.head["due"] == RELAPSES]:
            head, info = due[0].head, due[0].info
            since = int(head["relapse_seq"]), int(head["relapse_time"])
            head["due"] = head["watch_until"] = head["relapse_seq"] = 0
            context = self._row_context(batch, row, info.kind, since)
            names = dict(zip(due[0].features["column"].tolist(), info.names, strict=True))
            if since[0] and (features := flapping.relapsed(due[0], context)):
                moved = self._measure(info.entity, features, names, context, cause)
                owner = attribution.owner(moved, self.incident_store.of(slot), context)
                yield from self._follow(owner, row_meta, batch, row, moved, context)

    def _follow(
        self,
        incident: TrackedIncident | None,
        row_meta: RowMetadata,
        batch: RowBatch,
        row: int,
        moved: list[Named],
        context: ChangeContext,
    ) -> Generator[Record, None, TrackedIncident]:
        """Follow features that have moved as of a row: in that incident, or else in a new one."""
        slot, cause, (seq, time) = int(batch.slots[row]), int(row_meta.causes[row]), context.at
        if incident is None:
            entity = row_meta.entities[row].as_py()
            name = change_id(self._topic, entity, int(row_meta.origins[row]), seq)
            yield from self._make_room(slot, cause)
            incident = self._open(slot, name, entity, moved, context, cause)
        else:
            incident.head["breadth_until"] = seq + attribution.TOGETHER_ROWS
            self._join(incident, moved, context, cause)
        head = incident.head
        head["muted"] = batch.muted[row] or NO_TIME < time < head["muted_until"]
        head["due"] = tables.UPDATED
        return incident

    def _measure(
        self,
        entity: str,
        features: list[Feature],
        names: Names,
        context: ChangeContext,
        cause: int,
    ) -> list[Named]:
        """The features of a change, the weightiest first."""
        rules = self._rules.find(entity, [names[each.index] for each in features], cause)
        moved = map(context.measure, features, [names] * len(features), rules)
        return sorted(moved, key=lambda each: -each.weight)

    def _make_room(self, slot: int, cause: int) -> Iterator[Record]:
        """Before an entity gets one incident too many, settle its mildest."""
        yield from self._conclude(slot, cause)
        still_open = self.incident_store.open_of(slot)
        if len(still_open) >= MOST_OPEN:
            mildest = min(still_open, key=lambda each: each.head["severity"])
            yield self._end(mildest, tables.SETTLES, cause)
        ended = [each for each in self.incident_store.of(slot) if each.head["phase"] != OPEN]
        for each in ended[:-MOST_OPEN]:
            self.incident_store.remove(each)

    def _open(
        self,
        slot: int,
        name: str,
        entity: str,
        moved: list[Named],
        context: ChangeContext,
        cause: int,
    ) -> TrackedIncident:
        (onset, _), (seq, time) = context.since, context.at
        info = IncidentInfo(name, entity, context.kind, *context.since, seq)
        levels = normal.usual_levels(context.rows[context.seqs < onset, 0])
        head = (incident := self.incident_store.add(slot, info, levels)).head
        head["seq"], head["time"], head["next_update"] = seq, time, row_scan.FIRST_UPDATE
        head["routine"], head["width"] = context.long_run.routine(seq), context.rows.shape[2]
        head["persistence"] = sum(each.weight for each in moved) ** 2
        if context.fault not in (tables.MISSING, tables.NEW):
            head["background"], head["breadth"] = context.long_run.excess_since(onset, seq)
            head["breadth_until"] = seq + attribution.TOGETHER_ROWS
        self._join(incident, moved, context, cause)
        *earlier, _ = self.incident_store.of(slot)
        for other in earlier:  # From here on, the entity's excess is the new incident's.
            other.head["breadth_until"] = 0
        flapping.carry_on(incident, earlier, self.incident_store.table.recover_rows)
        row_scan.rate(self.incident_store.table, self.long_run.store, incident.place)
        return incident

    def _join(
        self, incident: TrackedIncident, moved: list[Named], context: ChangeContext, cause: int
    ) -> None:
        info, head, store = incident.info, incident.head, self.incident_store
        others = [it for it in store.open_of(head["slot"]) if it.place != incident.place]
        for named in moved:
            incident.track(named, context)
            for other in others:  # One move is not to raise two incidents.
                if (known := other.tracked(named.feature.index)) is not None:
                    known["ceiling"] = min(known["ceiling"], other.head["severity"])
        if np.isfinite(context.rows[:, 1]).any():
            store.keep_bands()
        if len(store.table.bands):  # A feature may have taken the place of another.
            is_new = np.isnan(incident.feature_rows["line"]).all(axis=1)
            store.table.bands[incident.place, is_new] = nan
        plot.add_rows(store.table, incident.place, context.seqs, context.times, context.rows)
        row_scan.rate(store.table, self.long_run.store, incident.place)
        info.tags = self._rules.tags(info.entity, info.names, cause)
        head["muted_until"] = self._muting.until(info.entity, incident.subjects)

    def _silence(self, silent: SilenceFinding) -> Iterator[Record]:
        silence, slot, names = silent.silence, silent.silence.slot, silent.names
        entity, cause = silence.entity, silence.cause
        self._fetch(np.array([slot]))
        context = self._context(slot, silence.kind, (silent.seq, silence.last_time), None)
        columns = {name: column for column, name in enumerate(names)}
        known = [columns[name] for name in silence.features if name in columns]
        series = [Feature(column, 1 / len(silence.features), nan, nan) for column in known]
        moved = self._measure(entity, series, names, context, cause)
        incident = attribution.owner(moved, self.incident_store.of(slot), context)
        if incident is None:
            yield from self._make_room(slot, cause)
            name = silence_id(self._topic, silence, silent.seq)
            incident = self._open(slot, name, entity, moved, context, cause)
        else:
            self._join(incident, moved, context, cause)
        incident.head["silent"], incident.head["end_seq"] = not silence.features, -1
        incident.head["muted_until"] = self._muting.until(entity, incident.subjects)
        incident.info.changes += 1
        if not silence.features:
            (rule,) = self._rules.find(entity, [None], cause)
            incident.raise_to(min(severity.FLOORS["critical"], severity.CEILINGS[rule.max_band]))
            incident.info.tags = self._rules.tags(entity, names, cause)
        incident.info.silent_since = silence.last_time
        self.timers.set_deadline(incident, silence.time)
        yield self._record(incident, "open", cause, silence.time)

    def _drop_features(self, slot: int, columns: NDArray[np.int64]) -> None:
        """Other series may take these columns. An incident that follows one finds it gone."""
        self._fetch(np.array([slot]))
        self.recent.forget_features(slot, columns)
        self.long_run.forget_features(slot, columns)
        self.expected_ranges.forget_features(slot, np.concatenate([2 * columns, 2 * columns + 1]))
        for incident in self.incident_store.of(slot):
            incident.levels[:, columns[columns < incident.levels.shape[1]]] = nan
            is_dropped = np.isin(incident.features["column"], columns)
            incident.features["column"][is_dropped] = tables.NO_COLUMN
            incident.features["patience"][is_dropped] = 0
            for name in ("peer_gap", "peer_share"):
                incident.features[name][np.isin(incident.features["peer"], columns)] = 0

    def _departure(self, departure: Departure) -> Iterator[Record]:
        store = self.incident_store
        store.reserve(int(departure.slots.max(initial=0)) + 1)
        for slot in departure.slots.tolist():
            for incident in store.of(slot):
                if incident.head["phase"] == OPEN:
                    time = max(departure.time, int(incident.head["time"]))
                    yield self._record(incident, departure.why, departure.cause, time)
                store.remove(incident)
        for blocks in self._blocks:
            blocks.forget(departure.slots)

    def adopt(self, slot: int, other: "IncidentTracker") -> None:
        """Take over the entity in slot 0 of another tracker."""
        self.incident_store.adopt(slot, other.incident_store)
        for ours, theirs in zip(self._blocks, other._blocks, strict=True):
            ours.adopt(slot, theirs)

    def save(self) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
        meta, arrays = self.incident_store.save()
        for blocks in self._blocks:
            arrays |= blocks.save()
        return meta, arrays

    def restore(self, meta: dict[str, Any], arrays: dict[str, NDArray[Any]]) -> None:
        if "incidents" in meta:  # Format 1 had none.
            self.incident_store.restore(meta, arrays)
            for blocks in self._blocks:
                blocks.restore(arrays)
            for each in self.incident_store.all_open():
                each.head["muted_until"] = self._muting.until(each.info.entity, each.subjects)
