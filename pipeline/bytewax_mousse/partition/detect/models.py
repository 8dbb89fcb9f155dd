"""The third stage: a partition's detectors, fed by feature name."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cache, partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from bytewax_mousse.partition.detect.calendar import CalendarClock
from bytewax_mousse.partition.detect.features import DroppedFeatures, Features
from bytewax_mousse.partition.detect.maintenance import Maintenance
from bytewax_mousse.partition.detect.pretrained import PretrainedModel, PretrainedModels
from bytewax_mousse.partition.detect.rules import Rules
from bytewax_mousse.partition.detect.unmatched import Unmatched
from bytewax_mousse.partition.detect.zone_changes import ClockShifts
from bytewax_mousse.partition.events import (
    Departure,
    Event,
    ObservationRows,
    Observations,
    RowMetadata,
    Silence,
)
from bytewax_mousse.settings import Settings
from bytewax_mousse.settings.calendar import CalendarSettings
from bytewax_mousse.settings.incidents import IncidentSettings, MaintenanceWindow
from bytewax_mousse.settings.input import InputSettings
from mousse_connectors.formats.cells import Cells
from mousse_core import Bank, Config, Result
from mousse_core.bank import RowRules
from mousse_core.decide.rules import FeatureLimits
from mousse_core.subspace.coverage import CoverageWatch


class ScoredRows(NamedTuple):
    """Observations with the detector's results.

    `names` holds, for each change, its entity's feature names by index.
    """

    row_meta: RowMetadata
    input: tuple[NDArray[np.float64], NDArray[np.int64]]  # The bank's `values` and `starts`.
    muted: NDArray[np.bool_]
    result: Result
    names: list[list[str]]
    seen: Observations | None


class SilenceFinding(NamedTuple):
    """A silence, the `seq` of the entity's last observation, and its feature names by index."""

    silence: Silence
    seq: int
    names: list[str]


Finding: TypeAlias = ScoredRows | SilenceFinding | DroppedFeatures | Departure


def check_files(settings: Settings) -> None:
    """Raise now for a file of holidays or models that every partition would fail to open."""
    CalendarClock(settings.calendar)
    PretrainedModels(settings.calendar, settings.detector)


class DetectStage:
    """Runs the detectors of a partition.

    Warnings collect in `notices`. With `keep_observations`, the detectors' input collects in
    `kept`.
    """

    def __init__(
        self,
        settings: InputSettings,
        config: Config,
        residual_vector: bool,
        keep_observations: bool,
        windows: Sequence[MaintenanceWindow],
        calendar: CalendarSettings | None = None,
        rules: Rules | None = None,
    ) -> None:
        calendar = calendar or CalendarSettings()
        self._calendar = CalendarClock(calendar, settings.time_zone)
        self._pretrained = PretrainedModels(calendar, config)
        self.bank = Bank(config)
        self.features = Features(
            settings.max_features, settings.max_total_features, self.bank.most_rank
        )
        self.kept: list[Observations] = []
        # The models with tests of counts that the latest call gave out, by slot and origin.
        self.started: dict[tuple[int, int], PretrainedModel] = {}
        self.notices = self._calendar.notices()
        self._coverage = CoverageWatch(config)
        self.maintenance = Maintenance(windows, calendar.time_zone or settings.time_zone)
        self.clock_shifts = ClockShifts()
        self._residual_vector, self._keep = residual_vector, keep_observations
        self._rules = Rules(IncidentSettings(), settings) if rules is None else rules
        self.unmatched = Unmatched(self._rules.settings, settings)

    def take(self, events: list[Event]) -> list[Finding]:
        findings: list[Finding] = []
        self.started = {}
        for event in events:
            if isinstance(event, ObservationRows):
                if self._pretrained:
                    self._start_from_pretrained(event)
                for run, muted in self.maintenance.runs(event.row_meta, self.bank):
                    findings += self._detect(event.cut(run.start, len(muted)), muted)
            elif isinstance(event, Silence):
                seq = max(self.bank.describe(event.slot).seen - 1, 0)
                names = self.features.names(event.slot) if seq else []
                findings.append(SilenceFinding(event, seq, names))
            else:
                self.match(event.slots.tolist(), event.entities, event.cause)
                self.bank.forget(event.slots.tolist())
                self.clock_shifts.forget(event.slots)
                self.features.forget(event.slots)
                self.maintenance.forget(event.slots.tolist())
                findings.append(event)
        return findings

    def match(self, slots: Iterable[int], entities: Iterable[str], offset: int) -> None:
        """Show these entities to `unmatched`."""
        for slot, entity in zip(slots, entities, strict=True):
            if not self.unmatched:
                return
            has_any = not self.features.without_any(np.array([slot]))[0]
            names = self.features.names(slot) if has_any else []
            self.unmatched.see(entity, names, self._rules.entity_tags.of(entity, offset))

    def _start_from_pretrained(self, rows: ObservationRows) -> None:
        slots, warned = rows.row_meta.slots, self._pretrained.mismatch
        blank = np.flatnonzero(self.features.without_any(slots))
        for row in np.sort(blank[np.unique(slots[blank], return_index=True)[1]]).tolist():
            slot, first = int(slots[row]), rows.numbers[row : row + 1]
            if self.bank.describe(slot).seen:
                continue
            cells = first if isinstance(first, Cells) else Cells.of_table(first)
            names = {rows.names[column] for column in cells.columns.tolist()}
            entity, time = rows.row_meta.entities[row].as_py(), int(rows.row_meta.times[row])
            if model := self._pretrained.take(entity, names, time):
                self.features.assign(slot, model.features)
                self.bank.load_as(slot, model.bank)
                if model.counts:
                    self.started[slot, int(rows.row_meta.origins[row])] = model
        if self._pretrained.mismatch and not warned:
            self.notices.append(self._pretrained.mismatch)

    def model(self, slot: int, entity: str) -> PretrainedModel:
        """An entity's model as it stands, but without what it has seen of a maintenance window."""
        bank = self.maintenance.aside(slot) or self.bank.save([slot])
        return PretrainedModel(entity, self.features.names(slot), bank)

    def _detect(self, rows: ObservationRows, muted: NDArray[np.bool_]) -> Iterator[Finding]:
        row_meta, names, numbers, zones = rows
        clock = self._calendar.read(row_meta.times, muted, zones)
        if clock is not None:
            clock = self.clock_shifts.applied(clock, row_meta.slots, zones)
        # The model that a maintenance window puts back must find its features where they were.
        for arranged in self.features.arrange(row_meta.slots, names, numbers, keeps_all=muted):
            if isinstance(arranged, DroppedFeatures):
                self.bank.forget_features(*arranged)
                yield arranged
                continue
            begin, values, starts = arranged
            part = row_meta.cut(begin, len(starts) - 1)
            own = slice(begin, begin + len(part.slots))
            result = self.bank.update(
                part.slots,
                values,
                starts=starts,
                times=part.times,
                residual_vectors=self._residual_vector,
                rules=self._rules_of(part) if self._rules else None,
                clock=None if clock is None else clock[own],
                bands=True,
            )
            if notice := self._coverage.notice(self.bank.describe, part.slots, result.observed):
                self.notices.append(notice)
            seen = None
            if self._residual_vector or self._keep:
                seen = Observations(
                    values,
                    starts,
                    self._row_names(part.slots, starts),
                    result.band,
                    result.withheld,
                )
                if self._keep:
                    self.kept.append(seen)
            named = [self.features.names(part.slots[change.row]) for change in result.changes]
            yield ScoredRows(part, (values, starts), muted[own], result, named, seen)

    def _rules_of(self, row_meta: RowMetadata) -> RowRules:
        highest = None
        if self._rules.sets_sensitivity:
            coded = row_meta.entities.dictionary_encode()
            by_entity = map(self._rules.highest_sensitivity, coded.dictionary.to_pylist())
            highest = np.array(list(by_entity))[coded.indices.to_numpy()]
        return RowRules(partial(self._limits, row_meta), highest)

    def _limits(self, row_meta: RowMetadata, row: int) -> FeatureLimits:
        names, entity = self.features.names(row_meta.slots[row]), row_meta.entities[row].as_py()
        found = self._rules.find(entity, names, int(row_meta.causes[row]))
        limits = [(it.least, it.direction, it.least_share, it.sensitivity) for it in found]
        return FeatureLimits(*np.array(limits, np.float64).reshape(-1, 4).T)

    def _row_names(self, slots: NDArray[np.int64], starts: NDArray[np.int64]) -> list[list[str]]:
        names = cache(lambda slot, width: self.features.names(slot)[:width])
        return list(map(names, slots.tolist(), np.diff(starts).tolist()))

    def save(self) -> tuple[dict[str, Any], dict[str, Any]]:
        meta, arrays = self.features.save()
        arrays |= self.maintenance.save() | self._pretrained.save() | self.clock_shifts.save()
        return meta, arrays | {"bank": self.bank.to_pieces()}

    def restore(
        self, meta: dict[str, Any], arrays: dict[str, NDArray[Any]], config: Config | None
    ) -> None:
        self.bank = Bank.from_bytes(arrays["bank"], config)
        self._coverage = CoverageWatch(self.bank.config)
        self.features.restore(meta, arrays)
        self.maintenance.restore(arrays)
        self.clock_shifts.restore(arrays)
        self._pretrained.restore(arrays)
