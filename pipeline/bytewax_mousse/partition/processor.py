"""All that happens to one partition, as a pure function of its log.

The outputs do not depend on where batches begin and end, on saving and restoring, or on the wall
clock. Each output row carries the offset of the message that caused it.
"""

from collections import Counter
from collections.abc import Iterator
from itertools import chain
from typing import Any, Protocol, Self

import numpy as np

from bytewax_mousse.partition import saved_settings
from bytewax_mousse.partition.assemble.stage import AssemblyStage
from bytewax_mousse.partition.commands import Accept, Command, Mute
from bytewax_mousse.partition.counts.stage import CountStage
from bytewax_mousse.partition.detect.models import DetectStage
from bytewax_mousse.partition.detect.muting import Muting
from bytewax_mousse.partition.detect.pretrained import PretrainedModel
from bytewax_mousse.partition.detect.rules import Rules
from bytewax_mousse.partition.emit import Emitter
from bytewax_mousse.partition.events import Departure, Event, Observations, Refusals
from bytewax_mousse.partition.incidents.tracker import IncidentTracker
from bytewax_mousse.partition.liveness import Liveness
from bytewax_mousse.partition.read.stage import Mapped, ReadResult, ReadStage
from bytewax_mousse.partition.summaries import EntitySummary, Stats
from bytewax_mousse.settings.calendar import CalendarSettings
from bytewax_mousse.settings.incidents import IncidentSettings
from bytewax_mousse.settings.input import InputSettings
from mousse_connectors.batches import NO_TIME, Batch
from mousse_connectors.formats.record import natural_order
from mousse_connectors.schemas import Outputs
from mousse_core import Config
from mousse_core.state import pack, unpack
from mousse_core.state.spill import Spill, SpillReader


class Spillable(Protocol):
    """A holder of per-entity state. What it saves by itself leaves out what is spilled."""

    @property
    def nbytes(self) -> int:
        """The size of the entities in memory."""

    def use_spill_reader(self, reader: SpillReader) -> None: ...

    def spill(self) -> Spill:
        """Hand over every entity in memory. From now on the reader must find them."""


class Processor:
    """Takes each batch of one partition through the stages, once and in order."""

    def __init__(
        self,
        topic: str,
        partition: int,
        settings: InputSettings,
        config: Config,
        residual_vector: bool = False,
        keep_observations: bool = False,
        incidents: IncidentSettings | None = None,
        calendar: CalendarSettings | None = None,
    ) -> None:
        self.topic, self.partition, self.next_offset = topic, partition, 0
        self.commands = 0  # How many have been applied.
        self._settings = settings
        self._calendar_has_zone = bool(calendar and calendar.time_zone)
        self._reader = ReadStage(settings)
        self._assembly = AssemblyStage(settings)
        incidents = incidents or IncidentSettings()
        calendar = calendar or CalendarSettings()
        self._all_settings = saved_settings.SavedSettings(settings, config, incidents, calendar)
        self._rules = Rules(incidents, settings)
        self._muting = Muting(incidents, calendar.time_zone or settings.time_zone)
        given = incidents.maintenance, calendar, self._rules
        self._models = DetectStage(settings, config, residual_vector, keep_observations, *given)
        self._tracker = IncidentTracker(topic, incidents, self._muting, self._rules)
        shared = self._assembly, self._muting, self._rules, config.arl
        self._counted = CountStage(topic, settings, incidents, calendar, *shared)
        self._emitter = Emitter(topic, partition, residual_vector)
        self.liveness = Liveness(self._assembly.entity_slots, settings, self._muting)
        self._counts: Counter[str] = Counter()
        self._rejects: Counter[str] = Counter()

    def process(self, batch: Batch) -> Outputs:
        """Take the next batch. Offsets already taken are skipped.

        Bad input becomes rejects. Only a Schema Registry can raise, and then nothing has changed.
        """
        batch = _from_offset(batch, self.next_offset)
        reading = self._reader.read(batch)
        if len(batch):
            self._counts.update(messages=len(batch), empty=reading.empty)
            self.next_offset = int(batch.offsets[-1]) + 1
        if self._muting.awaits_time:
            self._begin_mutes(reading)
        return self._conclude(reading, self._assembly.take(reading))

    def apply(self, command: Command) -> Outputs:
        """Obey a command before the message at `next_offset`, which its records name."""
        self.commands += 1
        if isinstance(command, Accept):
            records = self._tracker.accept(command.incident, self.next_offset)
            records += self._counted.accept(command.incident, self.next_offset)
        else:
            self._muting.apply(command, self._now())
            records = self._tracker.timers.update_muting(self.next_offset)
            records += self._counted.update_muting(self.next_offset, self._now())
        return self._emitter.emit([], records, Refusals(), None, self.next_offset)

    def mutes(self) -> list[Mute]:
        """The commands that are in force."""
        return self._muting.in_force(self._now())

    def _now(self) -> int:
        return int(self._assembly.entity_slots.watermark["now"])

    def _begin_mutes(self, reading: ReadResult) -> None:
        """A mute's duration runs from the first record after it."""
        tables = (piece.records for piece in reading.pieces if isinstance(piece, Mapped))
        if first := next((records for records in tables if len(records.times)), None):
            self._muting.begin(max(int(first.times[0]), self._now()))
            self._tracker.timers.note_mute_ends()

    def finish(self) -> Outputs:
        """Close the open buckets, at the end of a file."""
        return self._conclude(None, self._assembly.finish(self.next_offset - 1))

    def _conclude(self, reading: ReadResult | None, events: list[Event]) -> Outputs:
        """`reading` is None at the end of a file."""
        refusals, batch = (reading.refusals, reading.batch) if reading else (Refusals(), None)
        self._rules.entity_tags.begin(reading, events)
        findings = self._models.take(events)
        self.liveness.take(findings)
        counted = self._counted.take(events, findings, batch, self._models.started)
        incidents = chain(self._tracker.records(counted.tracked), counted.incidents)
        outputs = self._emitter.emit(
            counted.reported, incidents, refusals, batch, self.next_offset, counted.changes
        )
        self._rules.entity_tags.end()
        self._count(events, refusals, outputs)
        return outputs

    def _count(self, events: list[Event], refusals: Refusals, outputs: Outputs) -> None:
        for event in events:
            if isinstance(event, Departure):
                self._counts[event.why] += len(event.slots)
        for (_, code), (_, records) in refusals.items():
            self._rejects[code] += 1
            self._counts["late"] += records if code == "late" else 0
        self._counts.update(observations=len(outputs.residuals), changes=len(outputs.changes))

    def take_observations(self) -> Observations:
        """The observations behind the residuals since the last call.

        It needs `keep_observations`.
        """
        kept, self._models.kept = self._models.kept, []
        return Observations.join(kept)

    def stats(self) -> Stats:
        live = len(self._models.bank) - self._models.bank.warming()
        counted = ("messages", "empty", "observations", "changes", "late")
        return Stats(
            **{name: self._counts[name] for name in (*counted, "expired", "evicted", "forgotten")},
            warming=len(self._assembly.entity_slots) - live,
            live=live,
            out_of_order=int(self._assembly.entity_slots.watermark["out_of_order"]),
            refused_values=self._models.features.refused + self._assembly.refused,
            rejects=dict(self._rejects),
            nbytes=self._models.bank.nbytes,
            open_incidents=self._counted.tracker.added_to(self._tracker.incident_store.tally()),
        )

    def entities(self) -> list[EntitySummary]:
        """Every entity, by name. One whose first bucket is still open has seen nothing."""
        summaries = []
        for slot in self._assembly.entity_slots.slots().tolist():
            entry = self._assembly.entity_slots.entries[slot]
            name = str(self._assembly.entity_slots.names[slot])
            last_time = None if entry["last_time"] == NO_TIME else int(entry["last_time"])
            it = self._models.bank.describe(slot)
            facts = (it.seen, it.warming, it.warmup_rows, it.features, it.leaves, it.nbytes)
            summaries.append(EntitySummary(name, *facts, last_time))
        return sorted(summaries, key=lambda summary: natural_order(summary.name))

    def unmatched_rules(self) -> list[str]:
        """A warning for each rule, window and tag that no entity of this partition has matched."""
        entity_slots = self._assembly.entity_slots
        slots = entity_slots.slots().tolist() if self._models.unmatched else []
        self._models.match(slots, (str(entity_slots.names[it]) for it in slots), self.next_offset)
        return self._models.unmatched.warnings

    def models(self) -> Iterator[PretrainedModel]:
        """The models of the entities that have had an observation."""
        entity_slots = self._assembly.entity_slots
        slots = entity_slots.slots()
        for slot in slots[~self._models.features.without_any(slots)].tolist():
            model = self._models.model(slot, str(entity_slots.names[slot]))
            yield model._replace(counts=self._counted.saved_model(slot))

    def spillable_parts(self) -> dict[str, Spillable]:
        """The parts that can move idle entities out of memory.

        Their names are part of saved state. "bands" is the saved name of the expected ranges.
        """
        return {
            "models": self._models.bank,
            "recent": self._tracker.recent,
            "bands": self._tracker.expected_ranges,
            "aside": self._models.maintenance,
            "ranges": self._tracker.long_run,
            "series": self._assembly.spillable,
            "counts": self._counted.store,
        }

    def to_bytes(self) -> bytes:
        meta: dict[str, Any] = {
            "topic": self.topic,
            "partition": self.partition,
            "next_offset": self.next_offset,
            **self._all_settings.to_meta(),
            "counts": self._counts,
            "rejects": self._rejects,
            "commands": self.commands,
            **self._reader.save(),
            **self._muting.save(),
            **self._rules.entity_tags.save(),
        }
        arrays: dict[str, Any] = self.liveness.cadence.save()
        for more_meta, more_arrays in (
            self._assembly.save(),
            self._models.save(),
            self._tracker.save(),
            self._counted.save(),
        ):
            meta |= more_meta
            arrays |= more_arrays
        return pack(saved_settings.KIND, saved_settings.VERSION, meta, arrays)

    @classmethod
    def from_bytes(
        cls,
        data: bytes,
        settings: InputSettings | None = None,
        config: Config | None = None,
        residual_vector: bool = False,
        incidents: IncidentSettings | None = None,
        calendar: CalendarSettings | None = None,
    ) -> Self:
        """Carry on from `to_bytes`, by default with the saved settings.

        `StateError` names a setting that the state cannot survive.
        """
        saved = unpack(saved_settings.KIND, saved_settings.VERSION, data)
        meta, before = saved.meta, saved_settings.of(saved)
        settings = settings or before.input
        saved_settings.check(before.input, settings)
        processor = cls(
            meta["topic"],
            meta["partition"],
            settings,
            config or before.detector,
            residual_vector,
            incidents=incidents or before.incidents,
            calendar=calendar or before.calendar,
        )
        processor.next_offset = meta["next_offset"]
        processor._counts, processor._rejects = Counter(meta["counts"]), Counter(meta["rejects"])
        processor.commands = meta.get("commands", 0)
        processor._muting.restore(meta)
        processor._rules.entity_tags.restore(meta)
        processor._reader.restore(meta)
        processor.liveness.cadence.restore(saved.arrays)
        processor._assembly.restore(meta, saved.arrays)
        processor._models.restore(meta, saved.arrays, config)
        processor._tracker.restore(meta, saved.arrays)
        processor._counted.restore(meta, saved.arrays, processor._models.bank.config.arl)
        processor._adapt(before)
        return processor

    def _adapt(self, before: saved_settings.SavedSettings) -> None:
        """Apply the settings that have changed since the state was saved."""
        now, slots = self._all_settings, self._assembly.entity_slots.slots()
        changed = set(saved_settings.differences(before, now))
        if "calendar.time_zone" in changed and before.calendar and now.calendar:
            old, new = (
                it.time_zone or now.input.time_zone for it in (before.calendar, now.calendar)
            )
            self._models.clock_shifts.change_zone(old, new, slots, self._now())
        if changed & {"incidents.rules", "input.min_change", "input.direction"}:
            self._tracker.apply_rules(self.next_offset)
        if changed & {"incidents.maintenance", "incidents.mute_until", "incidents.settle_after"}:
            self._tracker.timers.note_mute_ends()


def _from_offset(batch: Batch, offset: int) -> Batch:
    skip = int(np.searchsorted(batch.offsets, offset))
    return batch.cut(slice(skip, None)) if skip else batch
