"""The second stage: records become observations, and entities come, fall silent and go."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from bytewax_mousse.partition.assemble.assembler import Assembler, Note
from bytewax_mousse.partition.assemble.roster import Lapse, Roster, Run
from bytewax_mousse.partition.assemble.zones import Zones
from bytewax_mousse.partition.events import Departure, Event, Rows, Silence, Subjects
from bytewax_mousse.partition.read.plan import first_label
from bytewax_mousse.partition.read.sieve import Refuse
from bytewax_mousse.partition.read.stage import Mapped, Reading
from bytewax_mousse.settings.input import InputSettings
from mousse_connectors.formats.cells import Cells
from mousse_connectors.formats.record import Refused

_MOST_NAMED = 20  # Of the series that stop or are born together.
_LATE = Refused("late", "its bucket has closed; input.lateness sets the wait")


class Assembly:
    """Records that it cannot use join the reading's refusals.

    With no `silence` set, the latest series to stop are not reported, but kept in `stopped`.
    """

    def __init__(self, settings: InputSettings) -> None:
        self._settings = settings
        self._assembler = Assembler(settings)
        self.shelved = self._assembler.shelved
        self.roster = Roster(settings, self._assembler.idle_after)
        self.zones = Zones()
        self._events: list[Event] = []
        self.stopped: list[str] = []

    @property
    def refused(self) -> int:
        """How many values were left out at a limit on features."""
        return self._assembler.refused

    def take(self, reading: Reading) -> list[Event]:
        offsets = reading.batch.offsets
        for piece in reading.pieces:
            if isinstance(piece, Mapped):
                self._admit(piece, offsets[piece.records.messages], reading.refusals.add)
            elif (slot := self.roster.slot(piece.entity)) is not None:
                self._remove(np.array([slot]), "forgotten", int(offsets[piece.message]))
        return self._hand_over()

    def finish(self, cause: int) -> list[Event]:
        """Close the open buckets, at the end of a file."""
        self._assembler.close(self.roster.slots(), cause, self._now(), for_good=True)
        return self._hand_over()

    def _admit(self, piece: Mapped, offsets: NDArray[np.int64], refuse: Refuse) -> None:
        records, codes = piece.records, None
        if self._settings.zone_field:
            codes = self.zones.codes(first_label(piece.columns, piece.plan.zone))[records.rows]
        for step in self.roster.admit(records.entities, offsets, records.times):
            if not isinstance(step, Run):
                self._lapse(step, int(offsets[step.row]))
                continue
            rows = slice(step.begin, step.begin + len(step.slots))
            if isinstance(records.numbers, Cells):
                for begin, slots in [step] if codes is None else self._between_moves(step, codes):
                    late = self._assembler.add(records, begin, slots, offsets[begin:][: len(slots)])
                    for message in records.messages[late].tolist():
                        refuse(message, _LATE)
                continue
            self._gather()
            entities, times, own = records.entities[rows], records.times[rows], offsets[rows]
            subjects, zones = Subjects(step.slots, entities, times, own, own), None
            if codes is not None:
                self.zones.follow(step.slots, codes[rows])
                zones = self.zones.named(codes[rows])
            self._events.append(Rows(subjects, records.names, records.numbers[rows], zones))

    def _between_moves(self, run: Run, codes: NDArray[np.int16]) -> Iterator[Run]:
        """An observation has the zone in which it closed, so those go ahead of a change of zone."""
        begin, slots = run
        while len(slots):
            taken = self.zones.follow(slots, codes[begin:], until_move=True)
            if taken:
                yield Run(begin, slots[:taken])
            else:
                self._gather()
                self.zones.follow(slots[:1], codes[begin:])
            begin, slots = begin + taken, slots[taken:]

    def _lapse(self, lapse: Lapse, cause: int) -> None:
        leaving = lapse.what in ("expired", "evicted")
        if lapse.what != "paused":  # Those that are back have buckets that are still filling.
            self._assembler.close(lapse.slots, cause, self._now(), for_good=leaving)
        if leaving:
            self._remove(lapse.slots, lapse.what, cause)
        elif lapse.what != "idle":
            self._gather()
            paused = lapse.what == "paused"
            self._events += [self._silence(slot, cause, paused) for slot in lapse.slots.tolist()]

    def _now(self) -> int:
        return int(self.roster.clock["now"])

    def _silence(self, slot: int, cause: int, paused: bool) -> Silence:
        entry, now = self.roster.entries[slot], self._now()
        latest = int(self.roster.clock["previous"]) if paused else 2**63
        return Silence(
            slot=slot,
            entity=str(self.roster.names[slot]),
            origin=int(entry["last_offset"]),
            cause=cause,
            time=now,
            last_time=min(int(entry["last_time"]), latest),
            seconds=(now - min(int(entry["heard"]), latest)) / 1e9,
            limit=(self._settings.span("silence") or 0) / 1e9,
        )

    def _remove(self, slots: NDArray[np.int64], why: str, cause: int) -> None:
        self._gather()
        entities = [str(self.roster.names[slot]) for slot in slots.tolist()]
        self._events.append(Departure(why, slots, entities, cause, self._now()))
        self._assembler.forget(slots)
        self.zones.forget(slots)
        self.roster.remove(slots)

    def _gather(self) -> None:
        if not (assembled := self._assembler.take()):
            return
        rows, names, cells, notes = assembled
        slots, times, origins, causes = (
            np.ascontiguousarray(rows[name]) for name in ("slot", "time", "origin", "cause")
        )
        entities = pa.array(list(map(self.roster.names.__getitem__, slots.tolist())), pa.string())
        subjects, done = Subjects(slots, entities, times, origins, causes), 0
        whole = Rows(
            subjects, names, cells, self.zones.of(slots) if self._settings.zone_field else None
        )
        for note in (*notes, None):
            if note and not (note.born or self._settings.silence):
                self.stopped = note.features
                continue
            if count := (note.row + 1 if note else len(rows)) - done:
                self._events.append(whole.cut(done, count))
                done += count
            if note:
                self._events.append(_news(note, subjects))

    def _hand_over(self) -> list[Event]:
        self._gather()
        events, self._events = self._events, []
        return events

    def save(self) -> tuple[dict[str, Any], dict[str, Any]]:
        (meta, arrays), (more_meta, more_arrays) = self.roster.save(), self._assembler.save()
        zone_names, zones = self.zones.save() if self._settings.zone_field else ({}, {})
        return meta | more_meta | zone_names, arrays | more_arrays | zones

    def restore(self, meta: dict[str, Any], arrays: dict[str, NDArray[Any]]) -> None:
        self._assembler.restore(meta, arrays)
        self.roster.restore(meta, arrays)
        if self._settings.zone_field:
            self.zones.restore(meta, arrays, self.roster.slots())


def _news(note: Note, subjects: Subjects) -> Silence:
    unit = 1 if note.born else 1e9
    return Silence(
        slot=int(subjects.slots[note.row]),
        entity=subjects.entities[note.row].as_py(),
        origin=int(subjects.origins[note.row]),
        cause=int(subjects.causes[note.row]),
        time=int(subjects.times[note.row]),
        last_time=note.since,
        seconds=note.span / unit,
        limit=note.limit / unit,
        features=tuple(note.features[:_MOST_NAMED]),
        kind="new" if note.born else "silence",
    )
