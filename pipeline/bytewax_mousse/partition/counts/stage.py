"""The fourth stage: the tests of counts, beside the detector's findings."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from bytewax_mousse.partition.assemble.rates import Sums
from bytewax_mousse.partition.assemble.stage import AssemblyStage
from bytewax_mousse.partition.assemble.trace import Trace
from bytewax_mousse.partition.counts import pretrained, scan
from bytewax_mousse.partition.counts.alarms import EntityTests
from bytewax_mousse.partition.counts.arrivals import Measures
from bytewax_mousse.partition.counts.incident import Record
from bytewax_mousse.partition.counts.layout import DAY, NEVER, PARAMETERS
from bytewax_mousse.partition.counts.screening import Verdict, screen_change, screen_silence
from bytewax_mousse.partition.counts.steps import NO_CLOCK
from bytewax_mousse.partition.counts.store import CountStore
from bytewax_mousse.partition.counts.tracker import CountTracker, Moment
from bytewax_mousse.partition.counts.volume import MOST_INTERVALS_PER_DAY
from bytewax_mousse.partition.detect.calendar import CalendarClock
from bytewax_mousse.partition.detect.features import DroppedFeatures
from bytewax_mousse.partition.detect.models import Finding, ScoredRows, SilenceFinding
from bytewax_mousse.partition.detect.muting import Muting
from bytewax_mousse.partition.detect.pretrained import PretrainedModel
from bytewax_mousse.partition.detect.rules import Rules
from bytewax_mousse.partition.events import Departure, Event, ObservationRows
from bytewax_mousse.settings.calendar import CalendarSettings
from bytewax_mousse.settings.incidents import IncidentSettings
from bytewax_mousse.settings.input import InputSettings
from mousse_connectors.batches import NO_TIME, Batch
from mousse_core.results import ALARM, OK

_HOLIDAY_PROBES = 64  # So many instants of a span are looked up.


Started: TypeAlias = dict[tuple[int, int], PretrainedModel]  # By the slot and origin of a row.


class Counted(NamedTuple):
    """The detector's findings that stand, and the records of the tests of counts."""

    reported: list[Finding]
    tracked: list[Finding]  # Those of `reported` that may open an incident.
    changes: list[Record]
    incidents: list[Record]


class CountStage:
    """It does nothing unless the settings have `events` or `rates`."""

    def __init__(
        self,
        topic: str,
        settings: InputSettings,
        incidents: IncidentSettings,
        calendar: CalendarSettings | None,
        assembly: AssemblyStage,
        muting: Muting,
        rules: Rules,
        arl: float,
    ) -> None:
        self._settings, self._assembly = settings, assembly
        self._measures = Measures(settings, assembly.bucket_starts) if settings.has_counts else None
        calendar = calendar or CalendarSettings()
        self._clock = CalendarClock(calendar, settings.time_zone) if self._measures else None
        self.tracker = CountTracker(topic, settings, incidents, muting, rules)
        width, tick = settings.span("bucket") or 0, int(assembly.entity_slots.watermark["tick"])
        idle_after, parameters = assembly.idle_after or tick, np.zeros(1, PARAMETERS)
        for name, value in {
            "width": width,
            "lateness": idle_after - width if width else 0,
            "idle_after": idle_after,
            "tick": tick,
            "intervals_per_day": min(DAY // width, MOST_INTERVALS_PER_DAY) if width else 0,
            "max_categories": min(settings.max_categories, 2**62),
            "recover_rows": incidents.recover_rows,
            "arl": arl,
            "sensitivity": max([1, *(rule.sensitivity or 1 for rule in incidents.rules)]),
        }.items():
            parameters[name] = value
        self.store = CountStore(parameters)
        self._later_departures: list[Departure] = []
        self._started: Started = {}

    def take(
        self, events: list[Event], findings: list[Finding], batch: Batch | None, started: Started
    ) -> Counted:
        """`batch` is None at the end of a file, where the last buckets may be partial."""
        if not self._measures:
            if batch:  # Any incidents are of rates that the settings no longer have.
                for slot, _ in self.tracker.open_incidents():
                    self.tracker.forget(slot, "settled", int(batch.offsets[0]), NO_TIME)
            return Counted(findings, findings, [], self._take_records())
        traces, self._started = iter(self._assembly.take_traces()), started
        zones = [each.zones for each in events if isinstance(each, ObservationRows)]
        codes = np.concatenate([[], *(each.indices for each in zones if each is not None)])
        self._later_departures = [each for each in findings if isinstance(each, Departure)]
        verdicts: dict[tuple[int, int], Verdict] = {}  # By a finding's place, and a change's row.
        scored: dict[int, ScoredRows] = {}
        for place, finding in enumerate([*findings, None]):
            if isinstance(finding, ScoredRows):
                scored[place] = finding
            elif isinstance(finding, DroppedFeatures):
                continue
            elif not (isinstance(finding, SilenceFinding) and finding.silence.features):
                count = sum(len(each.muted) for each in scored.values())
                verdicts |= self._scan(next(traces), scored, codes[:count], batch is None)
                scored, codes = {}, codes[count:]
                if isinstance(finding, SilenceFinding):
                    verdicts[place, 0] = self._silence(finding.silence.slot)
                elif finding:
                    self._depart(finding)
        self._measures.end_batch()
        changes, self.tracker.changes = self.tracker.changes, []
        reported = list(_screened(findings, verdicts, {Verdict.DROPPED}))
        tracked = list(_screened(findings, verdicts, {Verdict.DROPPED, Verdict.CHANGE_ONLY}))
        return Counted(reported, tracked, changes, self._take_records())

    def _take_records(self) -> list[Record]:
        records, self.tracker.records = self.tracker.records, []
        return records

    def _scan(
        self, trace: Trace, scored: dict[int, ScoredRows], zones: NDArray[Any], is_end: bool
    ) -> dict[tuple[int, int], Verdict]:
        measures, store, admitted = self._measures, self.store, trace.admitted()
        assert measures is not None
        if not (admitted or scored or trace.ticks):
            return {}
        sums = Sums.joined(trace.sums)
        rows = self._rows(list(scored.values()), zones, measures.volumes(sums), is_end)
        ticks, counters = self._ticks(trace.ticks), measures.of_counters(sums, rows.slots)
        if self._started:
            keys = zip(rows.slots.tolist(), rows.origins.tolist(), strict=True)
            rows.changed[np.array([each in self._started for each in keys], bool)] = True
        due = np.flatnonzero(store.pool.entries["due"] <= ticks.times.max(initial=NO_TIME))
        slots = np.concatenate([due, rows.slots, *(each.slots for each in admitted)]).astype(int)
        store.fetch(slots[slots >= 0])
        firsts = np.cumsum([0, *(len(each.muted) for each in scored.values())])
        places, cursors, verdicts = list(scored), np.zeros(1, scan.CURSOR), {}
        cursor, tables = cursors[0], list(map(measures.of_records, admitted)) or [measures.nothing]
        for records in tables:
            cursor["record"], given = 0, (records, counters, rows, ticks, cursors)
            while why := scan.scan(store.pool, *given, records is tables[-1]):
                if why == scan.FULL:
                    store.make_room()
                    continue
                if why == scan.AFTER_ROW and self._started:
                    self._start(rows, int(cursor["row"]) - 1)
                changes, before = self.tracker.changes, len(self.tracker.changes)
                entity = self._attend(cursor)
                if why == scan.AFTER_ROW:
                    at = int(np.searchsorted(firsts, cursor["row"] - 1, "right")) - 1
                    row, part = int(cursor["row"] - 1 - firsts[at]), scored[places[at]]
                    verdicts[places[at], row] = self._screen(part, row, entity)
                    if len(changes) > before:
                        _show_alarm(part, row, changes[-1])
        return verdicts

    def _start(self, rows: scan.ClosedRows, row: int) -> None:
        slot, origin, time = int(rows.slots[row]), int(rows.origins[row]), int(rows.times[row])
        if model := self._started.pop((slot, origin), None):
            own = {"time": time, "origin": origin, "seq": rows.seqs[row], "zone": rows.zones[row]}
            # Its open buckets are not known here, so it is not due before they must have closed.
            now = max(time, int(self.store.parameters["now"]))
            heard = min(now + int(self.store.parameters["idle_after"]), NEVER)
            pretrained.start_from(self.store, slot, model.counts, not model.is_copy, own, heard)

    def saved_model(self, slot: int) -> bytes:
        return pretrained.saved(self.store, slot) if self._measures else b""

    def _attend(self, cursor: Any) -> EntityTests | None:
        slot = int(cursor["slot"])
        if not (entity := self._entity(slot)):
            return None
        is_holiday = partial(self._is_holiday, int(entity.head["zone"]))
        moment = Moment(
            slot, self._name(slot), int(cursor["offset"]), int(cursor["time"]), is_holiday
        )
        self.tracker.attend(entity, moment)
        entry = self.store.pool.entries[slot]
        if entry["due"] == NEVER and not entity.had_faults:
            scan.schedule(self.store.parameters, entry, entity.head)
        return entity

    def _entity(self, slot: int) -> EntityTests | None:
        name = self._measures.volume_name if self._measures else "count"
        return EntityTests(self.store, slot, name) if self.store.block(slot) else None

    def _name(self, slot: int) -> str:
        """The slot may have passed to another entity later in the batch."""
        for departure in self._later_departures:
            if len(at := np.flatnonzero(departure.slots == slot)):
                return departure.entities[int(at[0])]
        return str(self._assembly.entity_slots.names[slot])

    def _screen(self, part: ScoredRows, row: int, entity: EntityTests | None) -> Verdict:
        assert self._measures is not None
        for change, names in zip(part.result.changes, part.names, strict=True):
            if change.row == row:
                values = part.input[0][slice(*part.input[1][row : row + 2])].tolist()
                verdict = screen_change(change, names, values, entity, self._measures)
                if verdict == Verdict.DROPPED:
                    result = part.result
                    result.status[row] = OK
                    result.score[row] = min(result.score[row], result.threshold[row])
                return verdict
        return Verdict.KEPT

    def _silence(self, slot: int) -> Verdict:
        self.store.fetch(np.array([slot]))
        if not (self._settings.events and (block := self.store.block(slot))):
            return Verdict.KEPT
        return screen_silence(block[0], self.tracker.has_paged_for_volume(slot))

    def _depart(self, departure: Departure) -> None:
        for slot in departure.slots.tolist():
            self.tracker.forget(slot, departure.why, departure.cause, departure.time)
        self.store.forget(departure.slots)
        self._later_departures.pop(0)

    def _rows(
        self, scored: list[ScoredRows], zones: NDArray[Any], volumes: NDArray[Any], is_end: bool
    ) -> scan.ClosedRows:
        def joined(columns: Any, kind: Any = np.int64) -> NDArray[Any]:
            return np.concatenate([np.zeros(0, kind), *columns])

        slots, times, origins, causes = (
            joined(getattr(each.row_meta, name) for each in scored)
            for name in ("slots", "times", "origins", "causes")
        )
        zones = zones.astype(np.int64) if len(zones) else np.zeros(len(slots), np.int64)
        return scan.ClosedRows(
            *(slots, times, origins, causes, joined(each.result.seq for each in scored), zones),
            ahead=self._ahead(times, zones),
            volumes=np.full(len(slots), np.nan) if is_end else volumes,
            muted=joined((each.muted for each in scored), bool),
            changed=joined((each.result.status == ALARM for each in scored), bool),
        )

    def _ticks(self, ticks: list[tuple[int, int]]) -> scan.Ticks:
        offsets, times = np.array(ticks, np.int64).reshape(-1, 2).T.copy()
        zones = len(self._assembly.zones) if self._settings.zone_field else 1
        ahead = self._ahead(times.repeat(zones), np.tile(np.arange(zones), len(times)))
        return scan.Ticks(offsets, times, ahead.reshape(len(times), zones))

    def _ahead(self, times: NDArray[np.int64], zones: NDArray[np.int64]) -> NDArray[np.int64]:
        """Local time's lead on UTC in each of these zones, or `NO_CLOCK`."""
        assert self._clock is not None
        named: pa.Array | None = None
        if self._settings.zone_field:
            named = self._assembly.zones.named(zones.astype(np.int16))
        if (local := self._clock.read(times, np.zeros(len(times), bool), named)) is None:
            return np.full(len(times), NO_CLOCK)
        return np.where(np.isnat(local), NO_CLOCK, (local.view(np.int64) - times // 10**9) * 10**9)

    def _is_holiday(self, zone: int, start: int, end: int) -> bool:
        times = np.linspace(start, end, _HOLIDAY_PROBES).astype(np.int64)
        return bool((self._ahead(times, np.full(len(times), zone)) == NO_CLOCK).any())

    def accept(self, identity: str, offset: int) -> list[Record]:
        for slot, incident in self.tracker.open_incidents():
            if incident.id == identity:
                self.store.fetch(np.array([slot]))
                if entity := self._entity(slot):
                    self.tracker.accept(entity, slot, incident, offset)
        return self._take_records()

    def update_muting(self, offset: int, now: int) -> list[Record]:
        self.tracker.update_muting(offset, now)
        return self._take_records()

    def save(self) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
        if not (self._measures or any(self.tracker.open_incidents())):
            return {}, {}
        meta, arrays = self.store.save()
        return {"count_tests": meta | self.tracker.save()}, arrays

    def restore(self, meta: dict[str, Any], arrays: dict[str, NDArray[Any]], arl: float) -> None:
        self.store.parameters["arl"] = arl
        if saved := meta.get("count_tests"):
            self.store.restore(saved, arrays)
            self.tracker.restore(saved)


def _show_alarm(part: ScoredRows, row: int, change: Record) -> None:
    result = part.result
    if result.status[row] != ALARM:
        result.status[row] = ALARM
        result.score[row], result.threshold[row] = change["score"], change["threshold"]


def _screened(
    findings: list[Finding], verdicts: dict[tuple[int, int], Verdict], left_out: set[Verdict]
) -> Iterator[Finding]:
    for place, finding in enumerate(findings):
        if isinstance(finding, ScoredRows) and finding.result.changes:
            pairs = zip(finding.result.changes, finding.names, strict=True)
            kept = [pair for pair in pairs if verdicts.get((place, pair[0].row)) not in left_out]
            result = replace(finding.result, changes=[change for change, _ in kept])
            yield finding._replace(result=result, names=[names for _, names in kept])
        elif isinstance(finding, ScoredRows) or verdicts.get((place, 0)) not in left_out:
            yield finding
