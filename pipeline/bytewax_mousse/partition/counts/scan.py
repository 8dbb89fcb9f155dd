"""The compiled pass over a batch's records, closed buckets and ticks, in the order of the log.

An entity's empty buckets are judged when its next bucket closes, or at a tick if it is due. It is
due about once in three of its usual gaps between events, so an idle entity costs almost nothing.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bytewax_mousse.partition.assemble.days import plus
from bytewax_mousse.partition.compiled import compiled, inlined, inner
from bytewax_mousse.partition.counts.layout import DAY, NEVER, NO_BLOCK, Pool
from bytewax_mousse.partition.counts.steps import NO_CLOCK, step_gap, step_row
from bytewax_mousse.partition.counts.store import has_room, history_rows, move_block
from bytewax_mousse.partition.counts.tally import Arrivals, add_record
from bytewax_mousse.partition.counts.volume import history_length
from mousse_connectors.batches import NO_TIME

DONE, FULL, AFTER_ROW, AFTER_GAP = range(4)

# An entity gets a history of volume once it has had so many events, at no less than so many a day.
_HISTORY_EVENTS, _HISTORY_EVENTS_PER_DAY = 20, 12
_USUAL_GAPS = 3
_FAULT_WAIT = 900 * 10**9  # An entity with an open fault is due at least so often.

CURSOR = np.dtype(
    [
        *((name, "<i8") for name in ("record", "counter", "row", "tick", "woken")),
        *((name, "<i8") for name in ("slot", "offset", "time")),  # Of what needs attention.
    ]
)


class ClosedRows(NamedTuple):
    """Closed buckets. `ahead` is local time's lead on UTC, or `NO_CLOCK`."""

    slots: NDArray[np.int64]
    times: NDArray[np.int64]
    origins: NDArray[np.int64]
    causes: NDArray[np.int64]
    seqs: NDArray[np.int64]
    zones: NDArray[np.int64]
    ahead: NDArray[np.int64]
    volumes: NDArray[np.float64]
    muted: NDArray[np.bool_]
    changed: NDArray[np.bool_]  # The detector found a change, so the row needs attention.


class Ticks(NamedTuple):
    offsets: NDArray[np.int64]
    times: NDArray[np.int64]
    ahead: NDArray[np.int64]  # A column for each zone.


@compiled
def scan(
    pool: Pool,
    records: Arrivals,
    counters: Arrivals,
    rows: ClosedRows,
    ticks: Ticks,
    cursors: NDArray[Any],
    is_last: bool,
) -> int:
    """Go on from the cursor, and say why it stopped.

    Unless these records are the last, the rows and ticks after them are left.
    """
    cursor = cursors[0]
    while is_last or cursor["record"] < len(records.slots):
        record_at = _next(records.positions, cursor["record"])
        row_at, tick_at = _next(rows.causes, cursor["row"]), _next(ticks.offsets, cursor["tick"])
        is_closed = row_at < record_at or (
            row_at == record_at != NEVER and _closes(records, rows, cursor)
        )
        if is_closed and row_at <= tick_at:
            why = _take_row(pool, counters, rows, cursor)
        elif tick_at < record_at:
            why = _take_tick(pool, ticks, cursor)
        elif record_at != NEVER:
            why = _take_record(pool, records, cursor)
        else:
            break
        if why != DONE:
            return why
    return DONE


@inlined
def _next(positions: NDArray[np.int64], at: int) -> int:
    return int(positions[at]) if at < len(positions) else NEVER


@inlined
def _closes(records: Arrivals, rows: ClosedRows, cursor: Any) -> bool:
    """Whether the next record lies beyond the next row, which its message has closed.

    The row then goes first, because a test keeps the sums of only two open buckets apart.
    """
    record, row = cursor["record"], cursor["row"]
    return bool(
        records.slots[record] == rows.slots[row]
        and records.buckets[record] > rows.times[row] > NO_TIME
    )


@inlined
def schedule(parameters: Any, entry: Any, head: Any) -> None:
    """Make an entity due when its open buckets have closed, if anything is to be done then."""
    is_watched = head["intervals"] or head["faults"]
    entry["due"] = plus(head["heard"], parameters["idle_after"]) if is_watched else NEVER


@inlined
def _take_record(pool: Pool, records: Arrivals, cursor: Any) -> int:
    parameters, record = pool.parameters[0], cursor["record"]
    slot, time, now = records.slots[record], records.times[record], parameters["now"]
    if slot >= 0:
        if not add_record(pool, records, record, records.buckets[record], 1.0):
            return FULL
        entry = pool.entries[slot]
        if entry["block"] != NO_BLOCK:
            head = pool.heads[entry["block"]]
            head["lag"] = int(min(max(float(now) - float(time), 0.0), 2.0**62))
            head["lag"] *= time != NO_TIME
            head["heard"] = max(time, plus(now, parameters["tick"]))
            schedule(parameters, entry, head)
    cursor["record"] += 1
    return DONE


@inner
def _take_row(pool: Pool, counters: Arrivals, rows: ClosedRows, cursor: Any) -> int:
    parameters, row = pool.parameters[0], cursor["row"]
    slot, time, learns = rows.slots[row], rows.times[row], not rows.muted[row]
    entry = pool.entries[slot]
    cursor["slot"], cursor["offset"], cursor["time"] = slot, rows.causes[row], time
    while _next(counters.positions, cursor["counter"]) == row:
        if not add_record(pool, counters, cursor["counter"], time, _seconds(pool, entry, time)):
            return FULL
        cursor["counter"] += 1
    if entry["block"] == NO_BLOCK:
        cursor["row"] += 1
        return AFTER_ROW if rows.changed[row] else DONE
    at = entry["block"]
    head, volume, ahead = pool.heads[at], rows.volumes[row], rows.ahead[row]
    if not head["intervals"] and ahead != NO_CLOCK and _is_busy(parameters, head, time):
        length = history_length(parameters)
        if not has_room(pool, head["rows"] + history_rows(length)):
            return FULL
        at = move_block(pool, slot, head["room"], length)
        head = pool.heads[at]
        head["recent"] = head["events"] * parameters["width"] / (time - head["first_time"])
    if time != NO_TIME and step_gap(pool, at, time - parameters["width"], ahead, learns):
        cursor["time"] = head["time"]
        return AFTER_GAP
    head["seq"], head["origin"], head["zone"] = rows.seqs[row], rows.origins[row], rows.zones[row]
    if not math.isnan(volume):
        head["events"] += volume
    if head["first_time"] == NO_TIME or time < head["first_time"]:
        head["first_time"] = time
    attend = step_row(pool, at, time, volume, ahead, learns)
    schedule(parameters, entry, head)
    cursor["row"] += 1
    return AFTER_ROW if attend or rows.changed[row] else DONE


@inner
def _seconds(pool: Pool, entry: Any, time: int) -> float:
    """How long a counter's rate has held. With no times, the rate is per record."""
    if time == NO_TIME:
        return 1.0
    before = NO_TIME if entry["block"] == NO_BLOCK else pool.heads[entry["block"]]["row_time"]
    return 0.0 if before == NO_TIME else max(float(time) - float(before), 0.0) / 1e9


@inner
def _is_busy(parameters: Any, head: Any, time: int) -> bool:
    if not parameters["intervals_per_day"] or head["events"] < _HISTORY_EVENTS:
        return False
    days = (float(time) - float(head["first_time"])) / DAY
    return bool(days > 0 and head["events"] >= _HISTORY_EVENTS_PER_DAY * days)


@inner
def _take_tick(pool: Pool, ticks: Ticks, cursor: Any) -> int:
    parameters, tick = pool.parameters[0], cursor["tick"]
    # A jump of the watermark may be a wrong time, so it counts only from the next tick.
    now = min(ticks.times[tick], plus(parameters["now"], parameters["idle_after"]))
    while cursor["woken"] < len(pool.entries):
        slot = cursor["woken"]
        cursor["woken"] += 1
        if pool.entries[slot]["due"] <= now and _wake(pool, ticks, cursor, slot, now):
            return AFTER_GAP
    parameters["now"], cursor["woken"] = ticks.times[tick], 0
    cursor["tick"] += 1
    return DONE


@inner
def _wake(pool: Pool, ticks: Ticks, cursor: Any, slot: int, now: int) -> bool:
    """Judge the buckets that an entity can no longer fill. True if that needs attention."""
    parameters, entry = pool.parameters[0], pool.entries[slot]
    head, width, tick = pool.heads[entry["block"]], parameters["width"], cursor["tick"]
    own_time, attend = now - head["lag"] - parameters["lateness"], head["faults"] > 0
    cursor["slot"], cursor["offset"], cursor["time"] = slot, ticks.offsets[tick], own_time
    entry["due"] = plus(now, _FAULT_WAIT) if attend else NEVER
    if head["intervals"] and not head["dormant"] and own_time > head["time"]:
        last = head["time"] + ((own_time - head["time"]) // width - 1) * width
        ahead = ticks.ahead[tick, min(head["zone"], ticks.ahead.shape[1] - 1)]
        attend |= step_gap(pool, entry["block"], last, ahead, True)
        usual_gap = (float(own_time) - float(head["first_time"])) / head["events"]
        wait = width + max(int(min(_USUAL_GAPS * usual_gap, float(DAY))), width)
        cursor["time"] = head["time"]
        entry["due"] = min(entry["due"], plus(now - (own_time - head["time"]), wait))
    return bool(attend)
