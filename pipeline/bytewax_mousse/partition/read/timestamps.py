"""Finds each record's event time."""

import numpy as np
from numpy.typing import NDArray

from bytewax_mousse.partition.read.plan import FieldPlan
from bytewax_mousse.partition.read.record_filter import RecordFilter
from bytewax_mousse.partition.read.snapshots import SNAPSHOT_READ, snapshot_reads
from bytewax_mousse.settings.input import InputSettings
from mousse_connectors import zones
from mousse_connectors.batches import NO_TIME, Batch, Messages
from mousse_connectors.formats.columns import ArrowColumns, Columns
from mousse_connectors.formats.decoder import DecodedTable
from mousse_connectors.formats.record import ENVELOPE_TIME, Refused
from mousse_connectors.times import TimeError, lacks_zone, parse_time

_OF_THE_ENVELOPE = (ENVELOPE_TIME, "__source_ts_ms", "__ts_ms")
_DAY = 86_400 * 10**9
_YEAR_1980 = 3652 * _DAY
_MICROSECONDS_A_DAY = 86_400e6


def record_times(
    table: DecodedTable,
    plan: FieldPlan,
    batch: Batch,
    settings: InputSettings,
    record_filter: RecordFilter,
) -> NDArray[np.int64]:
    columns, times = table.columns, np.full(len(table.messages), NO_TIME)
    sent = batch.timestamps[table.messages] if isinstance(batch, Messages) else times
    changed, reads = None, snapshot_reads(columns) if settings.events else np.False_
    if ENVELOPE_TIME in plan.time:
        changed = columns.times(ENVELOPE_TIME, None, None)
    for name in plan.time:
        if name.lower() in _OF_THE_ENVELOPE:
            record_filter.drop(reads & (times == NO_TIME), SNAPSHOT_READ)
        parsed = changed
        if parsed is None or name != ENVELOPE_TIME:
            parsed = _read(columns, name, settings, sent)
        excused = np.zeros(len(times), bool)
        if changed is not None and name != ENVELOPE_TIME:
            excused = _is_no_instant(columns.numbers([name])[:, 0], parsed, changed)
            parsed = np.where(excused, NO_TIME, parsed)
        times = np.where(times == NO_TIME, parsed, times)
        if NO_TIME not in times:
            return times
        written = columns.labels(name)
        unread = (times == NO_TIME) & np.asarray(written.is_valid()) & ~excused
        for row in np.flatnonzero(unread).tolist():
            record_filter.drop_one(row, _bad_time(name, written[row].as_py(), settings))
    if settings.time:
        lacking = f"the record lacks the field {settings.time!r} (input.time)"
        record_filter.drop(times == NO_TIME, Refused("no time", lacking))
    else:
        record_filter.drop(reads & (times == NO_TIME), SNAPSHOT_READ)
        times = np.where(times == NO_TIME, sent, times)
    if settings.bucket:
        record_filter.drop(
            times == NO_TIME, Refused("no time", "a bucket needs one: set input.time")
        )
    return times


def _read(
    columns: Columns, name: str, settings: InputSettings, sent: NDArray[np.int64]
) -> NDArray[np.int64]:
    times = columns.times(name, settings.time_unit, settings.day_first)
    if not settings.time_zone:
        return times
    kind = (
        columns.batch[name].type
        if isinstance(columns, ArrowColumns) and name in columns.batch.schema.names
        else None
    )
    if getattr(kind, "tz", None):
        return times
    local = lacks_zone(columns.labels(name), settings.time_unit)
    return np.where(local, zones.nearest(times, settings.time_zone, sent), times)


def _is_no_instant(
    numbers: NDArray[np.float64], own: NDArray[np.int64], changed: NDArray[np.int64]
) -> NDArray[np.bool_]:
    """Which rows of a database hold a time of day or a duration in place of an instant.

    It compares each with the time at which the row `changed`.
    """
    ahead = own.astype(float) - changed
    # Microseconds since midnight pass for epoch seconds, but seldom for those of the last year.
    ambiguous = (numbers < _MICROSECONDS_A_DAY) & (ahead < -366 * _DAY)
    unlikely = np.isfinite(numbers) & ((own < _YEAR_1980) | (ahead > _DAY) | ambiguous)
    return np.asarray((changed != NO_TIME) & (unlikely | (own == NO_TIME)))


def _bad_time(name: str, text: str, settings: InputSettings) -> Refused:
    try:
        parse_time(text, settings.time_unit, settings.day_first)
    except TimeError as error:
        return Refused("bad time", f"in {name!r}, {error}")
    return Refused("bad time", f"{name!r} holds {text!r:.60}")
