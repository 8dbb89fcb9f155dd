"""The second stage: records become observations, and entities come, fall silent and go."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from bytewax_mousse.partition.assemble.assembler import Assembler, SeriesEvent
from bytewax_mousse.partition.assemble.entity_slots import EntitySlots, Inactivity, RecordRun
from bytewax_mousse.partition.assemble.trace import Trace
from bytewax_mousse.partition.assemble.zones import Zones
from bytewax_mousse.partition.events import Departure, Event, ObservationRows, RowMetadata, Silence
from bytewax_mousse.partition.read.plan import first_label
from bytewax_mousse.partition.read.record_filter import Refuse
from bytewax_mousse.partition.read.series import SNAPSHOT
from bytewax_mousse.partition.read.snapshots import SNAPSHOT_READ
from bytewax_mousse.partition.read.stage import Mapped, ReadResult
from bytewax_mousse.settings.input import InputSettings
from mousse_connectors.formats.cells import Cells
from mousse_connectors.formats.record import Refused

_MOST_NAMED = 20  # How many of the series that stop or appear together are named.
_LATE = Refused("late", "its bucket has closed; input.lateness sets the wait")


class AssemblyStage:
    """Turns records into events for the detect stage.

    It adds the records that it cannot use to the refusals of the `ReadResult`. With no `silence`
    set, series that stop are not reported, but the latest of them are kept in `stopped`.
    """

    def __init__(self, settings: InputSettings) -> None:
        self._settings = settings
        self._assembler = Assembler(settings)
        self.spillable, self.idle_after = self._assembler.spillable, self._assembler.idle_after
        self.entity_slots = EntitySlots(settings, self._assembler.idle_after)
        self.findings, self.bucket_starts = self._assembler.findings, self._assembler.bucket_starts
        self.zones = Zones()
        self._events: list[Event] = []
        self.stopped: list[str] = []
        self._traces: list[Trace] = []
        self._begin_trace()

    @property
    def refused(self) -> int:
        """How many values were left out at a limit on features."""
        return self._assembler.refused

    @property
    def has_utc_days(self) -> bool:
        """Whether buckets are whole days, and start at midnight UTC."""
        return self._assembler.has_utc_days

    def take(self, reading: ReadResult) -> list[Event]:
        offsets = reading.batch.offsets
        for piece in reading.pieces:
            if isinstance(piece, Mapped):
                self._admit(piece, offsets[piece.records.messages], reading.refusals.add)
            elif (slot := self.entity_slots.slot(piece.entity)) is not None:
                self._remove(np.array([slot]), "forgotten", int(offsets[piece.message]))
        return self._take_events()

    def finish(self, cause: int) -> list[Event]:
        """Close the open buckets, at the end of a file."""
        self._assembler.close(self.entity_slots.slots(), cause, self._now(), for_good=True)
        return self._take_events()

    def take_traces(self) -> list[Trace]:
        """One for what led up to each entity's silence and each departure, and one for the rest."""
        traces, self._traces = self._traces, []
        self._begin_trace()
        return traces

    def _begin_trace(self) -> None:
        if self._settings.has_counts:
            self._traces.append(Trace())
            self.entity_slots.ticks = self._traces[-1].ticks

    def _admit(self, piece: Mapped, offsets: NDArray[np.int64], refuse: Refuse) -> None:
        records, codes = piece.records, None
        if self._settings.zone_field:
            codes = self.zones.codes(first_label(piece.columns, piece.plan.zone))[records.rows]
        for step in self.entity_slots.admit(records.entities, offsets, records.times):
            if not isinstance(step, RecordRun):
                self._on_inactivity(step, int(offsets[step.row]))
                continue
            rows = slice(step.begin, step.begin + len(step.slots))
            if isinstance(records.numbers, Cells):
                for begin, slots in [step] if codes is None else self._between_moves(step, codes):
                    own, idle = offsets[begin:][: len(slots)], self.entity_slots.take_idle()
                    late = self._assembler.add(records, begin, slots, own, idle)
                    for row in late.tolist():
                        is_read = records.series and records.series.declared[row] == SNAPSHOT
                        refuse(int(records.messages[row]), SNAPSHOT_READ if is_read else _LATE)
                    if self._traces:
                        self._traces[-1].add_records(piece, begin, slots, offsets, late)
                continue
            self._gather()
            entities, times, own = records.entities[rows], records.times[rows], offsets[rows]
            row_meta, zones = RowMetadata(step.slots, entities, times, own, own), None
            if codes is not None:
                self.zones.follow(step.slots, codes[rows])
                zones = self.zones.named(codes[rows])
            self._events.append(
                ObservationRows(row_meta, records.names, records.numbers[rows], zones)
            )

    def _between_moves(self, run: RecordRun, codes: NDArray[np.int16]) -> Iterator[RecordRun]:
        """Split a run of records wherever an entity changes its time zone.

        An observation has the zone in which it closed, so the closed ones are passed on before the
        zone changes.
        """
        begin, slots = run
        while len(slots):
            taken = self.zones.follow(slots, codes[begin:], until_move=True)
            if taken:
                yield RecordRun(begin, slots[:taken])
            else:
                self._gather()
                self.zones.follow(slots[:1], codes[begin:])
            begin, slots = begin + taken, slots[taken:]

    def _on_inactivity(self, inactivity: Inactivity, cause: int) -> None:
        leaving = inactivity.what in ("expired", "evicted")
        # Entities that are back from a pause are still filling their buckets.
        if inactivity.what != "paused":
            self._assembler.close(inactivity.slots, cause, self._now(), for_good=leaving)
        if leaving:
            self._remove(inactivity.slots, inactivity.what, cause)
        elif inactivity.what != "idle":
            self._gather()
            paused = inactivity.what == "paused"
            for slot in inactivity.slots.tolist():
                self._events.append(self._silence(slot, cause, paused))
                self._begin_trace()

    def _now(self) -> int:
        return int(self.entity_slots.watermark["now"])

    def _silence(self, slot: int, cause: int, paused: bool) -> Silence:
        entry, now = self.entity_slots.entries[slot], self._now()
        latest = int(self.entity_slots.watermark["previous"]) if paused else 2**63
        return Silence(
            slot=slot,
            entity=str(self.entity_slots.names[slot]),
            origin=int(entry["last_offset"]),
            cause=cause,
            time=now,
            last_time=min(int(entry["last_time"]), latest),
            seconds=(now - min(int(entry["heard"]), latest)) / 1e9,
            limit=(self._settings.span("silence") or 0) / 1e9,
        )

    def _remove(self, slots: NDArray[np.int64], why: str, cause: int) -> None:
        self._gather()
        entities = [str(self.entity_slots.names[slot]) for slot in slots.tolist()]
        self._events.append(Departure(why, slots, entities, cause, self._now()))
        self._begin_trace()
        self._assembler.forget(slots)
        self.zones.forget(slots)
        self.entity_slots.remove(slots)

    def _gather(self) -> None:
        if not (assembled := self._assembler.take()):
            return
        rows, names, cells, series_events, sums = assembled
        if sums:
            self._traces[-1].sums.append(sums)
        slots, times, origins, causes = (
            np.ascontiguousarray(rows[name]) for name in ("slot", "time", "origin", "cause")
        )
        entities = pa.array(
            list(map(self.entity_slots.names.__getitem__, slots.tolist())), pa.string()
        )
        row_meta, done = RowMetadata(slots, entities, times, origins, causes), 0
        whole = ObservationRows(
            row_meta, names, cells, self.zones.of(slots) if self._settings.zone_field else None
        )
        for series_event in (*series_events, None):
            if series_event and not (series_event.is_new or self._settings.silence):
                self.stopped = series_event.features
                continue
            if count := (series_event.row + 1 if series_event else len(rows)) - done:
                self._events.append(whole.cut(done, count))
                done += count
            if series_event:
                self._events.append(_as_silence(series_event, row_meta))

    def _take_events(self) -> list[Event]:
        self._gather()
        events, self._events = self._events, []
        return events

    def save(self) -> tuple[dict[str, Any], dict[str, Any]]:
        (meta, arrays), (more_meta, more_arrays) = self.entity_slots.save(), self._assembler.save()
        zone_names, zones = self.zones.save() if self._settings.zone_field else ({}, {})
        return meta | more_meta | zone_names, arrays | more_arrays | zones

    def restore(self, meta: dict[str, Any], arrays: dict[str, NDArray[Any]]) -> None:
        self._assembler.restore(meta, arrays)
        self.entity_slots.restore(meta, arrays)
        if self._settings.zone_field:
            self.zones.restore(meta, arrays, self.entity_slots.slots())


def _as_silence(series_event: SeriesEvent, row_meta: RowMetadata) -> Silence:
    unit = 1 if series_event.is_new else 1e9
    return Silence(
        slot=int(row_meta.slots[series_event.row]),
        entity=row_meta.entities[series_event.row].as_py(),
        origin=int(row_meta.origins[series_event.row]),
        cause=int(row_meta.causes[series_event.row]),
        time=int(row_meta.times[series_event.row]),
        last_time=series_event.since,
        seconds=series_event.span / unit,
        limit=series_event.limit / unit,
        features=tuple(series_event.features[:_MOST_NAMED]),
        kind="new" if series_event.is_new else "silence",
    )
