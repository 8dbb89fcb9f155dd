"""Finds local times that are being read as UTC, by the hour that they skip or repeat."""

from datetime import datetime, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
from numpy.typing import NDArray

from bytewax_mousse.partition.read.mapping import Records
from bytewax_mousse.partition.read.plan import FieldPlan
from mousse_connectors.batches import NO_TIME
from mousse_connectors.formats.columns import ArrowColumns, Columns
from mousse_connectors.times import lacks_zone

_HOUR = 3600 * 10**9
_LAST_HOUR = 4  # Of the night, in which any zone changes its clocks.
_KEPT = 20  # Distinct times from before a batch, which tell the usual step.
_USUAL_STEPS = 3  # But for the hour, a jump may be this long.


class ClockChangeFinder:
    """`warning` is set once the times have jumped just where some zone's clocks did."""

    def __init__(self) -> None:
        self.warning: str | None = None
        self._recent = np.empty(0, np.int64)

    def see(self, columns: Columns, plan: FieldPlan, records: Records) -> None:
        if self.warning or not plan.time or not len(records.times):
            return
        times = np.concatenate([self._recent, records.times[records.times != NO_TIME]])
        times = times[np.diff(times, prepend=NO_TIME + 1) != 0]
        self._recent, steps = times[-_KEPT:], np.diff(times)
        jumps = np.flatnonzero((steps > _HOUR) | (steps < -_HOUR // 2))
        # The first hour that a jump forward skips, or the hour that a jump back lands in.
        hours = np.where(steps[jumps] > 0, times[jumps] // _HOUR + 1, times[jumps + 1] // _HOUR)
        at_night = (hours + 1) % 24 <= _LAST_HOUR
        for at, hour in zip(jumps[at_night].tolist(), hours[at_night].tolist(), strict=True):
            if _is_an_hour_off(steps[max(at - _KEPT, 0) : at], int(steps[at])):
                forward = bool(steps[at] > 0)
                skips_it = not forward or times[at + 1] >= (hour + 1) * _HOUR
                if skips_it and _is_local(columns, plan, records) and _changed_at(hour, forward):
                    self.warning = _warning(hour, forward)
                    return


def _is_an_hour_off(before: NDArray[np.int64], step: int) -> bool:
    usual = float(np.median(np.abs(before))) if len(before) else 0
    return usual <= _HOUR and abs(abs(step) - _HOUR) <= _USUAL_STEPS * usual


def _is_local(columns: Columns, plan: FieldPlan, records: Records) -> bool:
    name = plan.time[0]
    in_table = isinstance(columns, ArrowColumns) and name in columns.batch.schema.names
    if in_table and getattr(columns.batch[name].type, "tz", None):  # type: ignore[attr-defined]
        return False
    return bool(lacks_zone(columns.labels(name).take(records.rows[-1:]), None).all())


@lru_cache(64)
def _changed_at(hour: int, forward: bool) -> bool:
    """Whether some zone skipped this local hour, or had it twice."""
    moment = _moment(hour) + timedelta(minutes=30)
    for zone in _zones():
        first, second = (moment.replace(tzinfo=zone, fold=fold).utcoffset() for fold in (0, 1))
        if (
            first is not None
            and second is not None
            and (first < second if forward else first > second)
        ):
            return True
    return False


@lru_cache(1)
def _zones() -> list[ZoneInfo]:
    return [ZoneInfo.no_cache(name) for name in available_timezones() - {"localtime"}]


def _moment(hour: int) -> datetime:
    return datetime(1970, 1, 1) + timedelta(hours=hour)


def _warning(hour: int, forward: bool) -> str:
    verb, way = ("skip", "forward") if forward else ("repeat", "back")
    return (
        f"the times {verb} the hour from {_moment(hour):%Y-%m-%d %H:%M}, as local times did when "
        f"the clocks went {way}. They are being read as UTC: set input.time_zone (--time-zone)"
    )
