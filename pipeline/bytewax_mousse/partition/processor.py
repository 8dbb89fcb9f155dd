"""All that happens to one partition, as a pure function of its log.

The outputs do not depend on where batches begin and end, on saving and restoring, or on the wall
clock. Each output row carries the offset of the message that caused it.
"""

from collections import Counter
from dataclasses import replace
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from bytewax_mousse.advice.watch import Watch
from bytewax_mousse.partition.assemble.assembler import Assembler
from bytewax_mousse.partition.assemble.roster import Lapse, Roster, Run
from bytewax_mousse.partition.detect.models import Models
from bytewax_mousse.partition.emit import Observations, OutputBuilder, Subjects
from bytewax_mousse.partition.read.mapping import Mapper, Records
from bytewax_mousse.partition.summaries import EntitySummary, Layout, Stats
from bytewax_mousse.settings.input import InputSettings
from mousse_connectors.batches import NO_TIME, Batch, Messages
from mousse_connectors.formats.columns import tabulate
from mousse_connectors.formats.decoder import Table
from mousse_connectors.formats.record import natural_order
from mousse_connectors.schemas import Outputs
from mousse_core import Config, StateError
from mousse_core.state import pack, unpack

__all__ = ["EntitySummary", "Processor"]

_KIND, _VERSION = "partition", 1


class Processor:
    """Decodes, assembles and scores the batches of one partition, in order."""

    def __init__(
        self,
        topic: str,
        partition: int,
        settings: InputSettings,
        config: Config,
        residual_vector: bool = False,
        keep_observations: bool = False,
    ) -> None:
        self.topic, self.partition, self.next_offset = topic, partition, 0
        self._settings = settings
        self._mapper = Mapper(settings)
        self._assembler = Assembler(settings)
        self._roster = Roster(settings, self._assembler.idle_after)
        self._models = Models(settings, config, residual_vector, keep_observations)
        self._watch = Watch(settings, partition)
        self._counts: Counter[str] = Counter()
        self._rejects: Counter[str] = Counter()
        self._residual_vector = residual_vector
        self._out = OutputBuilder(topic, partition, residual_vector)

    def process(self, batch: Batch) -> Outputs:
        """Take the next batch. Offsets already taken are skipped.

        Bad input becomes rejects. Only a Schema Registry can raise, and then nothing has changed.
        """
        batch = _from_offset(batch, self.next_offset)
        decoded = self._mapper.decode(batch)
        self._out.refusals.clear()  # Of an attempt that the registry cut short.
        for message, refusal in decoded.refusals:
            self._out.refuse(message, refusal)
        steps = [
            self._map(piece, batch) if isinstance(piece, Table) else self._key(batch, piece.message)
            for piece in decoded.pieces
        ]
        for step in steps:
            if isinstance(step, Records):
                self._take(step, batch.offsets[step.messages])
            elif (slot := self._roster.slot(step)) is not None:
                self._remove(np.array([slot]), "forgotten")
        if len(batch):
            self._counts.update(messages=len(batch), empty=decoded.empty)
            self.next_offset = int(batch.offsets[-1]) + 1
        return self._outputs(batch)

    def finish(self) -> Outputs:
        """Close the open buckets, at the end of a file."""
        self._assembler.close(self._roster.slots(), self.next_offset - 1, for_good=True)
        outputs = self._outputs(None)
        self._watch.finish()
        return outputs

    def _map(self, table: Table, batch: Batch) -> Records:
        records = self._mapper.records(table, batch, self._out.refuse)
        self._watch.see_records(table.columns, self._mapper.plan(table.columns), records, batch)
        return records

    def _key(self, batch: Batch, message: int) -> str | None:
        assert isinstance(batch, Messages)
        return self._mapper.key(batch.keys[message])

    def _take(self, records: Records, offsets: NDArray[np.int64]) -> None:
        for event in self._roster.admit(records.entities, offsets, records.times):
            if not isinstance(event, Run):
                self._lapse(event, int(offsets[event.row]))
                continue
            rows = slice(event.begin, event.begin + len(event.slots))
            if records.labels is not None:
                slots, own = event.slots.tolist(), offsets[rows].tolist()
                self._assembler.add(records, event.begin, slots, own, self._out.refuse)
                continue
            self._score_assembled()
            entities, times, own = records.entities[rows], records.times[rows], offsets[rows]
            subjects = Subjects(event.slots, entities, times, own, own)
            self._score(subjects, records.names, records.numbers[rows])

    def _lapse(self, lapse: Lapse, cause: int) -> None:
        leaving = lapse.what in ("expired", "evicted")
        self._assembler.close(lapse.slots, cause, for_good=leaving)
        if leaving:
            self._remove(lapse.slots, lapse.what)
        elif lapse.what == "silent":
            self._score_assembled()
            for slot in lapse.slots.tolist():
                self._report_silence(slot, cause)

    def _report_silence(self, slot: int, cause: int) -> None:
        entry, now = self._roster.entries[slot], int(self._roster.clock["now"])
        seq = max(self._models.bank.describe(slot).seen - 1, 0)
        self._out.add_event(
            entity=self._roster.names[slot],
            origin=int(entry["last_offset"]),
            offset=cause,
            seq=seq,
            time=now,
            onset_seq=seq,
            onset_time=int(entry["last_time"]),
            kind="silence",
            score=(now - int(entry["heard"])) / 1e9,
            threshold=(self._settings.span("silence") or 0) / 1e9,
            features=[],
        )

    def _remove(self, slots: NDArray[np.int64], why: str) -> None:
        self._score_assembled()
        for part in (self._assembler, self._models, self._watch):
            part.forget(slots)
        self._roster.remove(slots)
        self._counts[why] += len(slots)

    def _score_assembled(self) -> None:
        ready, self._assembler.ready = self._assembler.ready, []
        if not ready:
            return
        slots, times, values, origins, causes = zip(*ready, strict=True)
        entities = pa.array([self._roster.names[slot] for slot in slots], pa.string())
        subjects = Subjects(np.array(slots), entities, *map(np.array, (times, origins, causes)))
        done = 0
        for columns in tabulate(values):
            names = sorted(columns.names, key=natural_order)
            self._score(subjects.cut(done, len(columns)), names, columns.numbers(names))
            done += len(columns)

    def _score(self, subjects: Subjects, names: list[str], numbers: NDArray[np.float64]) -> None:
        self._watch.see_observations(subjects.slots, names, numbers)
        self._models.score(subjects, names, numbers, self._out)

    def _outputs(self, batch: Batch | None) -> Outputs:
        self._score_assembled()
        outputs = self._out.build(batch, self.next_offset)
        for (_, code), (_, records) in self._out.refusals.items():
            self._rejects[code] += 1
            self._counts["late"] += records if code == "late" else 0
        self._counts.update(observations=len(outputs.residuals), changes=len(outputs.changes))
        self._out = OutputBuilder(self.topic, self.partition, self._residual_vector)
        return outputs

    def take_observations(self) -> Observations:
        """Row for row with the residuals since the last call. It needs `keep_observations`."""
        kept, self._models.kept = self._models.kept, []
        return Observations.join(kept)

    def stats(self) -> Stats:
        live = len(self._models.bank) - self._models.bank.warming()
        counted = ("messages", "empty", "observations", "changes", "late")
        return Stats(
            **{name: self._counts[name] for name in (*counted, "expired", "evicted", "forgotten")},
            warming=len(self._roster) - live,
            live=live,
            out_of_order=int(self._roster.clock["out_of_order"]),
            refused_values=self._models.features.refused + self._assembler.refused,
            rejects=dict(self._rejects),
            nbytes=self._models.bank.nbytes,
        )

    def entities(self) -> list[EntitySummary]:
        """Every entity, by name. One whose first bucket is still open has seen nothing."""
        summaries = []
        for slot in self._roster.slots().tolist():
            entry, name = self._roster.entries[slot], str(self._roster.names[slot])
            last_time = None if entry["last_time"] == NO_TIME else int(entry["last_time"])
            it = self._models.bank.describe(slot)
            facts = (it.seen, it.warming, it.warmup_rows, it.features, it.leaves, it.nbytes)
            summaries.append(EntitySummary(name, *facts, last_time))
        return sorted(summaries, key=lambda summary: natural_order(summary.name))

    def notices(self) -> list[str]:
        """New warnings for the user. They are advice, and no part of the output."""
        notices, self._models.notices = self._models.notices, []
        return self._watch.notices(self.stats(), self._roster.clock) + notices

    def unmatched(self) -> list[str]:
        """Warnings of names in the settings that no field so far answers to."""
        return self._watch.unmatched()

    def layout(self) -> Layout:
        """The part that each field has played so far."""
        return self._watch.layout()

    def to_bytes(self) -> bytes:
        meta: dict[str, Any] = {
            "topic": self.topic,
            "partition": self.partition,
            "next_offset": self.next_offset,
            "settings": msgspec.to_builtins(  # Without the registry's credentials.
                msgspec.structs.replace(self._settings, format="auto", schema_registry={})
            ),
            "counts": self._counts,
            "rejects": self._rejects,
        }
        arrays: dict[str, Any] = {"series": np.frombuffer(self._assembler.to_bytes(), np.uint8)}
        for more_meta, more_arrays in (self._roster.save(), self._models.save()):
            meta |= more_meta
            arrays |= more_arrays
        return pack(_KIND, _VERSION, meta, arrays)

    @classmethod
    def from_bytes(
        cls,
        data: bytes,
        settings: InputSettings | None = None,
        config: Config | None = None,
        residual_vector: bool = False,
    ) -> "Processor":
        """Carry on from `to_bytes`, by default with the saved settings.

        `StateError` names a setting that the state cannot survive.
        """
        saved = unpack(_KIND, _VERSION, data)
        meta, before = saved.meta, msgspec.convert(saved.meta["settings"], InputSettings)
        settings = settings or before
        for name in settings.model_differences(before):
            raise StateError(
                f"the saved models were learnt with input.{name} = {getattr(before, name)!r}, "
                f"and cannot carry on with {getattr(settings, name)!r}"
            )
        processor = cls(meta["topic"], meta["partition"], settings, Config(), residual_vector)
        processor.next_offset = meta["next_offset"]
        processor._counts, processor._rejects = Counter(meta["counts"]), Counter(meta["rejects"])
        processor._assembler.restore(saved.arrays["series"].data)
        processor._roster.restore(meta, saved.arrays)
        processor._models.restore(meta, saved.arrays, config)
        return processor


def _from_offset(batch: Batch, offset: int) -> Batch:
    skip = int(np.searchsorted(batch.offsets, offset))
    if not skip:
        return batch
    columns = ("timestamps", "keys", "values") if isinstance(batch, Messages) else ("table",)
    return replace(batch, **{name: getattr(batch, name)[skip:] for name in ("offsets", *columns)})
