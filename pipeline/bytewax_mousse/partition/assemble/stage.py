"""The second stage: records become observations, and entities come, fall silent and go."""

from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from bytewax_mousse.partition.assemble.assembler import Assembler
from bytewax_mousse.partition.assemble.roster import Lapse, Roster, Run
from bytewax_mousse.partition.events import Departure, Event, Rows, Silence, Subjects
from bytewax_mousse.partition.read.mapping import Records, Refuse
from bytewax_mousse.partition.read.stage import Mapped, Reading
from bytewax_mousse.settings.input import InputSettings
from mousse_connectors.formats.columns import tabulate
from mousse_connectors.formats.record import natural_order


class Assembly:
    """Records that it cannot use join the reading's refusals."""

    def __init__(self, settings: InputSettings) -> None:
        self._settings = settings
        self._assembler = Assembler(settings)
        self.roster = Roster(settings, self._assembler.idle_after)
        self._events: list[Event] = []

    @property
    def refused(self) -> int:
        """How many values were left out at a limit on features."""
        return self._assembler.refused

    def take(self, reading: Reading) -> list[Event]:
        offsets = reading.batch.offsets
        for piece in reading.pieces:
            if isinstance(piece, Mapped):
                self._admit(piece.records, offsets[piece.records.messages], reading.refusals.add)
            elif (slot := self.roster.slot(piece.entity)) is not None:
                self._remove(np.array([slot]), "forgotten", int(offsets[piece.message]))
        return self._hand_over()

    def finish(self, cause: int) -> list[Event]:
        """Close the open buckets, at the end of a file."""
        self._assembler.close(self.roster.slots(), cause, for_good=True)
        return self._hand_over()

    def _admit(self, records: Records, offsets: NDArray[np.int64], refuse: Refuse) -> None:
        for step in self.roster.admit(records.entities, offsets, records.times):
            if not isinstance(step, Run):
                self._lapse(step, int(offsets[step.row]))
                continue
            rows = slice(step.begin, step.begin + len(step.slots))
            if records.labels is not None:
                slots, own = step.slots.tolist(), offsets[rows].tolist()
                self._assembler.add(records, step.begin, slots, own, refuse)
                continue
            self._gather()
            entities, times, own = records.entities[rows], records.times[rows], offsets[rows]
            subjects = Subjects(step.slots, entities, times, own, own)
            self._events.append(Rows(subjects, records.names, records.numbers[rows]))

    def _lapse(self, lapse: Lapse, cause: int) -> None:
        leaving = lapse.what in ("expired", "evicted")
        self._assembler.close(lapse.slots, cause, for_good=leaving)
        if leaving:
            self._remove(lapse.slots, lapse.what, cause)
        elif lapse.what == "silent":
            self._gather()
            self._events += [self._silence(slot, cause) for slot in lapse.slots.tolist()]

    def _silence(self, slot: int, cause: int) -> Silence:
        entry, now = self.roster.entries[slot], int(self.roster.clock["now"])
        return Silence(
            slot=slot,
            entity=str(self.roster.names[slot]),
            origin=int(entry["last_offset"]),
            cause=cause,
            time=now,
            last_time=int(entry["last_time"]),
            seconds=(now - int(entry["heard"])) / 1e9,
            limit=(self._settings.span("silence") or 0) / 1e9,
        )

    def _remove(self, slots: NDArray[np.int64], why: str, cause: int) -> None:
        self._gather()
        entities = [str(self.roster.names[slot]) for slot in slots.tolist()]
        self._events.append(Departure(why, slots, entities, cause, int(self.roster.clock["now"])))
        self._assembler.forget(slots)
        self.roster.remove(slots)

    def _gather(self) -> None:
        ready, self._assembler.ready = self._assembler.ready, []
        if not ready:
            return
        slots, times, values, origins, causes = zip(*ready, strict=True)
        entities = pa.array([self.roster.names[slot] for slot in slots], pa.string())
        subjects = Subjects(np.array(slots), entities, *map(np.array, (times, origins, causes)))
        done = 0
        for columns in tabulate(values):
            names = sorted(columns.names, key=natural_order)
            part = subjects.cut(done, len(columns))
            self._events.append(Rows(part, names, columns.numbers(names)))
            done += len(columns)

    def _hand_over(self) -> list[Event]:
        self._gather()
        events, self._events = self._events, []
        return events

    def save(self) -> tuple[dict[str, Any], dict[str, Any]]:
        meta, arrays = self.roster.save()
        return meta, {"series": np.frombuffer(self._assembler.to_bytes(), np.uint8), **arrays}

    def restore(self, meta: dict[str, Any], arrays: dict[str, NDArray[Any]]) -> None:
        self._assembler.restore(arrays["series"].data)
        self.roster.restore(meta, arrays)
