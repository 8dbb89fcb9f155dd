"""Looks at the input for signs that the settings do not fit it. It never affects the output."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bytewax_mousse.advice.clock_changes import ClockChangeFinder
from bytewax_mousse.advice.entity_names import NAME_WARNINGS, EntityNameAdvisor
from bytewax_mousse.advice.metric_types import TypeNotices
from bytewax_mousse.advice.monotonic import MonotonicFinder, quoted_names
from bytewax_mousse.advice.roles import BASE64, RoleRecorder
from bytewax_mousse.partition.assemble.metric_types import MADE_RATE
from bytewax_mousse.partition.assemble.stage import AssemblyStage
from bytewax_mousse.partition.read.mapping import Records
from bytewax_mousse.partition.read.plan import FieldPlan
from bytewax_mousse.partition.read.series import NO_KEY
from bytewax_mousse.partition.summaries import Stats
from bytewax_mousse.settings.input import InputSettings
from bytewax_mousse.settings.rates import Rate
from mousse_connectors.batches import Batch, Messages
from mousse_connectors.formats.cells import Cells
from mousse_connectors.formats.columns import ArrowColumns, Columns
from mousse_connectors.formats.record import MEASUREMENT, to_number
from mousse_connectors.times import spell_dates

_FEW_RECORDS = 100
_ENOUGH_RECORDS = 1000  # After so many records, every kind of message should have come.
_IF_LOCAL = ". If they are local times, and the clocks went back, set input.time_zone"
_IF_TWICE = (
    ". If the clocks went back, only Kafka's timestamps or a table's order tell the two hours apart"
)
_OLD_DAYS = "The saved models were learnt so, and `mousse state reset` would start them afresh"
_YEAR = 31_557_600 * 10**9
_ELAPSED = 10**16  # Smaller numbers may well count from the start of a run.


class Advisor:
    """Collects warnings about one partition's input, and gives each of them only once."""

    def __init__(
        self, settings: InputSettings, partition: int, calendar_zone: bool = False
    ) -> None:
        self._settings = settings
        self._has_local_calendar = calendar_zone or bool(settings.zone_field)
        self.roles = RoleRecorder(settings)
        self._entity_names = EntityNameAdvisor(settings, partition)
        self._monotonic = MonotonicFinder()
        self._joins = bool(settings.bucket or settings.tags or settings.name_field)
        self._check_fields = self._check_names = self._finished = self._spelt = False
        self._foreign: str | bool | None = None
        self._clock_changes, self._types = ClockChangeFinder(), TypeNotices()
        self._occurred: dict[Rate, bool] = {}  # Of the rates whose field has come.
        self._given: set[str] = set()

    def see_records(
        self, columns: Columns, plan: FieldPlan, records: Records, batch: Batch
    ) -> None:
        if not self.roles.by_field:
            self._check_fields = True
            self._check_names = isinstance(batch, Messages)  # A file's reader checks its columns.
            self._spelt = not self._settings.time_unit and spell_dates(records.times)
            self._foreign = not (self._settings.time_unit or self._spelt) and _foreign_time(
                columns, plan, records
            )
        keyed = isinstance(batch, Messages) and any(batch.keys)
        self.roles.see(columns, plan, records, keyed and not isinstance(columns, ArrowColumns))
        self._entity_names.see(columns, plan, records, batch)
        if not self._settings.time_zone:
            self._clock_changes.see(columns, plan, records)
        if records.series and plan.matched:
            shown = records.series.indicators[:, len(plan.categories) :].max(axis=0, initial=NO_KEY)
            for (rate, fields), key in zip(plan.matched.items(), shown.tolist(), strict=False):
                if fields:
                    self._occurred[rate] = self._occurred.get(rate, False) or key != NO_KEY
        self._joins |= plan.has_metrics

    def see_observations(
        self, slots: NDArray[np.int64], names: list[str], numbers: NDArray[np.float64] | Cells
    ) -> None:
        self._monotonic.see(slots, names, numbers)

    def forget(self, slots: NDArray[np.int64]) -> None:
        self._monotonic.forget(slots)

    def finish(self) -> None:
        self._finished = True
        self._monotonic.finish()

    def notices(self, stats: Stats, assembly: AssemblyStage) -> list[str]:
        settings, watermark = self._settings, assembly.entity_slots.watermark
        self._entity_names.see_names(assembly.entity_slots.names)
        crowded = (
            watermark["records"] >= _FEW_RECORDS
            and 2 * watermark["repeated"] > watermark["records"]
        )
        if_local = _IF_TWICE if settings.time_zone else _IF_LOCAL
        due = {
            **self._entity_names.warnings,
            "spelt": self._spelt
            and "times such as 20240131 are being read as seconds since 1970. If they are dates, "
            'set input.time_unit = "ymd"',
            "foreign": self._foreign,
            "clock change": self._clock_changes.warning,
            "utc days": assembly.has_utc_days
            and (self._has_local_calendar or settings.time_zone)
            and "buckets of whole days start at midnight UTC, and not at local midnight. "
            + (_OLD_DAYS if settings.time_zone else "To change that, set input.time_zone"),
            "stopped": assembly.stopped
            and f"{quoted_names(assembly.stopped)} has stopped while its entity goes on. To have "
            "that reported, set input.silence. If an absent count is 0, list it in input.counts "
            "(--count); if a value is sent only on change, in input.hold (--hold)",
            "paused": assembly.entity_slots.pauses
            and "all entities fell silent together for longer than input.silence, so none is "
            "reported: look at what collects or produces their messages",
            "repeated": crowded
            and not (settings.events or settings.tags or settings.name_field)
            and "time" in self.roles.by_field.values()
            and MEASUREMENT not in self.roles.by_field
            and "most records repeat their entity's last time. If they are different things, such "
            "as interfaces, name the field that tells them apart in input.tags or input.entity",
            "out of order": stats.out_of_order
            and not self._joins
            and "some records are dated before their entity's previous one. They are taken in the "
            "order they came; input.bucket and input.lateness would put them in order"
            + if_local,
            "late": stats.late
            and "some records came after their bucket had closed, and are among the rejects: "
            "raise input.lateness"
            + if_local,
            "evicted": stats.evicted
            and f"there are more than {settings.max_entities:,} entities, so the idlest are being "
            "forgotten: raise input.max_entities, or check what names the entity",
            "refused": stats.refused_values
            and "new features are being left out, at input.max_features or "
            "input.max_total_features: look for a field name or a tag that holds an id",
        }
        fresh = {name: text for name, text in due.items() if text and name not in self._given}
        self._given.update(fresh)
        of_types = self._types.notices(assembly.findings)
        of_types += self._monotonic.notices(lambda name: (MADE_RATE, name) in assembly.findings)
        return [*self._of_fields(watermark), *map(str, fresh.values()), *of_types]

    def warnings(self, assembly: AssemblyStage) -> list[str]:
        self._entity_names.see_names(assembly.entity_slots.names)
        found = [it for name, it in self._entity_names.warnings.items() if name in NAME_WARNINGS]
        found += filter(None, [self._clock_changes.warning])
        return found + TypeNotices().notices(assembly.findings)

    def _of_fields(self, watermark: Any) -> list[str]:
        if not self._check_fields or not (
            watermark["records"] >= _ENOUGH_RECORDS or self._finished
        ):
            return []
        self._check_fields = False
        notices = self.roles.unmatched() if self._check_names else []
        notices += [
            f"no record so far has {rate.text!r}, so the rate {rate.name!r} is 0: check the value"
            for rate, occurred in self._occurred.items()
            if not occurred
        ]
        if coded := [name for name, reason in self.roles.reasons().items() if reason == BASE64]:
            notices.append(f"{quoted_names(coded)} is left out, as it holds {BASE64}")
        return notices


def _foreign_time(columns: Columns, plan: FieldPlan, records: Records) -> str | None:
    """Large numbers that fall before 2001 count from another epoch, as .NET's ticks do."""
    if not (plan.time and len(records.rows)) or not 0 < records.times[0] < 31 * _YEAR:
        return None
    written = columns.record(int(records.rows[0])).get(plan.time[0])
    if not to_number(written) > _ELAPSED:
        return None
    return (
        f"the time {written} is read as one in {1970 + records.times[0] // _YEAR}. Numbers must "
        "count s, ms, µs or ns since 1970, unlike .NET's ticks and Windows' file times"
    )
