"""The compiled pass that puts records in buckets (tumbling windows), and closes those that are due.

Buckets go by each entity's own times, so one entity is never late because of another. With no
bucket set, an entity's consecutive tagged or long-form samples of one instant are joined.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bytewax_mousse.partition.assemble import time_jumps
from bytewax_mousse.partition.assemble.closing import emit_bucket, emit_cell, end_row
from bytewax_mousse.partition.assemble.days import END_OF_TIME, bucket_start, latest_due, plus
from bytewax_mousse.partition.assemble.series_index import (
    COUNTER,
    EVENTS,
    GAUGE,
    add,
    add_delta,
    add_indicator,
    create,
    find_after,
    find_tally,
    new_tally,
    of_writer,
    release,
)
from bytewax_mousse.partition.assemble.tables import Tables
from bytewax_mousse.partition.compiled import compiled, inlined, inner
from bytewax_mousse.partition.read.series import DELTA, NO_KEY, SNAPSHOT
from mousse_connectors.batches import NO_TIME

# A time further behind than both is a wrong clock, and not a late record.
_DAY, _FAR_BUCKETS = 86_400 * 10**9, 100
_COMPLETE_SHARE = 0.95  # A bucket is partial if the log ends before this share of it.
# No model ends its warm-up in fewer rows, so until then partial buckets count in full.
_SHORTEST_WARMUP = 20
_SERIES_PER_INDICATOR = 4  # At most: its own, its field's, `(new)` and `(other)`.


class RecordColumns(NamedTuple):
    """Records as columns. Record i has the cells from `starts[i]` to `starts[i + 1]`."""

    slots: NDArray[np.int64]
    times: NDArray[np.int64]
    offsets: NDArray[np.int64]
    tagged: NDArray[np.bool_]
    began: NDArray[np.int64]
    declared: NDArray[np.int8]
    writers: NDArray[np.int64]
    indicators: NDArray[np.int64]
    late: NDArray[np.bool_]  # Set here.
    starts: NDArray[np.int64]
    keys: NDArray[np.int64]
    values: NDArray[np.float64]
    idle_rows: NDArray[np.int64]  # After each of these, the entity in `idle_slots` is closed.
    idle_slots: NDArray[np.int64]
    idle_done: NDArray[np.int64]


@compiled
def add_records(tables: Tables, given: RecordColumns, begin: int) -> int:
    """Add the records from `begin` on to their buckets.

    Returns the first record for which the tables may have no room, or one more than their number.
    """
    head = tables.head[0]
    entities = tables.entities
    for row in range(begin, len(given.slots)):
        if given.idle_done[0] < len(given.idle_rows) and not _close_idle(tables, given, row):
            return row
        slot, time, offset = given.slots[row], given.times[row], given.offsets[row]
        entity, first, last = entities[slot], given.starts[row], given.starts[row + 1]
        if not _has_room(
            tables, entity, last - first + _SERIES_PER_INDICATOR * given.indicators.shape[1]
        ):
            return row
        if given.declared[row] == SNAPSHOT and entity["live"]:
            given.late[row] = True  # The row has been counted already, or is older than any was.
            continue
        joins = head["width"] > 0 or (given.tagged[row] and time != NO_TIME)
        if not (joins or head["fills"]) and _emit_as_is(tables, given, row):
            continue
        start = bucket_start(tables.midnights, head["width"], time) if joins else NO_TIME
        # Nearly every record joins an open bucket, and closes none.
        if joins and not _only_joins(tables, entity, start, time):
            given.late[row] = not _open(tables, slot, start, time, offset)
            if given.late[row]:
                continue
        entity["live"] |= given.declared[row] != SNAPSHOT
        newest = head["series"]
        known = _add_cells(tables, given, row, start)
        for place in range(given.indicators.shape[1]):
            known |= add_indicator(tables, slot, given.indicators[row, place], start, time)
        if head["series"] > newest and given.tagged[row] and not known:
            _flag_new_series(tables, newest)  # New fields of a known series are no new series.
        if not joins:
            emit_bucket(tables, slot, start, time, joins)
            end_row(head, tables.rows, slot, time, offset, offset)
    return len(given.slots) + _close_idle(tables, given, len(given.slots))


@inlined
def _close_idle(tables: Tables, given: RecordColumns, row: int) -> bool:
    """Close the entities that fell idle before a record. False if there may be no room."""
    for idle in range(given.idle_done[0], len(given.idle_rows)):
        if given.idle_rows[idle] >= row:
            break
        if not _close_entity(tables, given.idle_slots[idle], given.offsets[row - 1], NO_TIME):
            return False
        given.idle_done[0] += 1
    return True


@inlined
def _add_cells(tables: Tables, given: RecordColumns, row: int, start: int) -> bool:
    """Add a record's numbers to their series. Returns whether any of those was known."""
    head, series_table, keys = tables.head[0], tables.series_table, tables.keys
    slot, time, began = given.slots[row], given.times[row], given.began[row]
    writer, declared, known, number = given.writers[row], given.declared[row], False, 0
    for cell in range(given.starts[row], given.starts[row + 1]):
        key = given.keys[cell]
        number = 0 if key == NO_KEY else find_after(tables.lookup, series_table, slot, key, number)
        known |= number > 0
        if key != NO_KEY and not number:
            number = create(tables, slot, key, True)
        if number and series_table[number]["writer"] != writer and writer:
            number = of_writer(tables, number, writer)
        if not number:
            continue
        series, value = series_table[number], given.values[cell]
        series["tagged"], series["declared"] = given.tagged[row], declared
        series["began"] = max(series["began"], began)
        if series["born"] == NO_TIME:
            series["born"] = time
        if declared == DELTA and keys[key]["kind"] == GAUGE and NO_TIME < began < time:
            add_delta(head, tables.tallies, series, start, began, time, value)
        else:
            add(head, tables.tallies, series, keys[key], start, time, value)
    return known


@compiled
def close_all(
    tables: Tables, slots: NDArray[np.int64], begin: int, cause: int, now: int, for_good: bool
) -> int:
    """Close entities' buckets. Unless `for_good`, one from the far future stays open.

    Returns the first entity for which there may be no room.
    """
    for place in range(begin, len(slots)):
        if not _close_entity(
            tables, slots[place], cause, max(now, NO_TIME + 1) if for_good else NO_TIME
        ):
            return place
    return len(slots)


@inner
def _close_entity(tables: Tables, slot: int, cause: int, end: int) -> bool:
    """`end` is when its log ends, or `NO_TIME` if that goes on. False if there may be no room."""
    head, entity = tables.head[0], tables.entities[slot]
    if not _has_room(tables, entity, 0):
        return False
    latest, reached = END_OF_TIME, END_OF_TIME
    if end != NO_TIME:
        reached = max(end, entity["last_time"])
    elif head["width"]:
        latest = plus(entity["last_time"], head["long_jump"])
    _close_until(tables, slot, latest, cause, reached)
    return True


@inner
def _flag_new_series(tables: Tables, first: int) -> None:
    head = tables.head[0]
    for number in range(first, head["series"]):
        key = tables.keys[tables.series_table[number]["key"]]
        tables.series_table[number]["newborn"] = (
            head["report_new"] and key["kind"] <= EVENTS and not key["binned"]
        )


@inlined
def _has_room(tables: Tables, entity: Any, new: int) -> bool:
    head, rows = tables.head[0], entity["open"] + 2
    cells = 3 * rows * (entity["width"] + new)
    head["wanted_series"], head["wanted_rows"], head["wanted_cells"] = new + 1, rows, cells
    return bool(
        head["series"] + new <= len(tables.series_table)
        and new < head["spare_tallies"]
        and head["rows"] + rows <= len(tables.rows)
        and head["cells"] + cells <= len(tables.cells)
        and head["series_events"] + cells <= len(tables.series_events)
    )


@inner
def _emit_as_is(tables: Tables, given: RecordColumns, row: int) -> bool:
    """Make a record an observation as it stands. Returns False if it has a counter."""
    head, cells = tables.head[0], range(given.starts[row], given.starts[row + 1])
    for cell in cells:
        if given.keys[cell] != NO_KEY and tables.keys[given.keys[cell]]["kind"] == COUNTER:
            return False
    for cell in cells:
        if given.keys[cell] != NO_KEY:
            emit_cell(
                head, tables.cells, tables.keys[given.keys[cell]]["output"], given.values[cell]
            )
    offset = given.offsets[row]
    end_row(head, tables.rows, given.slots[row], given.times[row], offset, offset)
    return True


@inlined
def _only_joins(tables: Tables, entity: Any, start: int, time: int) -> bool:
    """The fast path: note a record's time and return True, if the record only joins a bucket.

    That is so if it opens no bucket, closes none, is not late and does not jump in time.
    """
    head, tallies = tables.head[0], tables.tallies
    if not find_tally(tallies, entity["buckets"], start):
        return False
    if not head["width"]:
        return True
    oldest = tallies[entity["buckets"]]["start"]
    closes = oldest <= latest_due(tables.midnights, head["width"], head["lateness"], time)
    jumps = abs(float(time) - float(entity["last_time"])) >= head["long_jump"]
    if closes or jumps or start <= entity["closed"]:
        return False
    entity["behind"] = NO_TIME
    if time != entity["last_time"]:
        entity["time_before"], entity["last_time"] = entity["last_time"], time
    return True


@inner
def _open(tables: Tables, slot: int, start: int, time: int, offset: int) -> bool:
    """Open a record's bucket, after closing those that it leaves behind. False if it is late."""
    head, entity, tallies = tables.head[0], tables.entities[slot], tables.tallies
    width, latest = head["width"], END_OF_TIME
    if width and start <= entity["closed"]:
        far = float(entity["closed"]) - float(start) > max(_DAY, _FAR_BUCKETS * float(width))
        far |= time_jumps.was_skipped(entity, entity["last_time"], time, head["long_jump"])
        far |= _began_ahead(entity, time, head["long_jump"])
        if not far or entity["behind"] in (NO_TIME, time):
            entity["behind"] = time if far else NO_TIME
            return False
        # Two times in a row agree: the entity's clock was wrong, and has been put back.
        _close_until(tables, slot, latest, offset, latest)
        entity["closed"] = entity["last_time"] = NO_TIME
        time_jumps.forget_jump(entity)
    entity["behind"] = NO_TIME
    if width:
        latest = _advance(head, tables.midnights, entity, time)
    _close_until(tables, slot, latest, offset, END_OF_TIME)
    if not find_tally(tallies, entity["buckets"], start):
        _insert(head, entity, tallies, start, offset)
    if entity["open"] > head["most_open"]:
        # Only wrong times open so many buckets. Close the one furthest from this, and no other.
        first = last = entity["buckets"]
        while tallies[last]["next"]:
            last = tallies[last]["next"]
        ahead = float(tallies[last]["start"]) - start > float(start) - tallies[first]["start"]
        closed = entity["closed"]
        _close(tables, slot, last if ahead else first, offset, END_OF_TIME)
        entity["closed"] = closed
    return True


@inner
def _began_ahead(entity: Any, time: int, margin: int) -> bool:
    """Whether the entity's first times seem to have been in the future.

    That is so if `time` lies further before its first time than the entity has lasted since.
    """
    first = float(entity["first_time"])
    return first - float(time) > max(float(margin), float(entity["last_time"]) - first)


@inner
def _advance(head: Any, midnights: NDArray[np.int64], entity: Any, time: int) -> int:
    """Note a record's time. Returns the start of the latest bucket that is now due to close."""
    before = entity["last_time"]
    if time == before:
        return NO_TIME
    entity["time_before"], entity["last_time"] = before, time
    if before == NO_TIME:
        entity["first_time"] = time
        return NO_TIME
    jumped = time > plus(before, head["long_jump"])
    if jumped:
        time_jumps.note_jump(entity, before, time)
    elif time_jumps.was_skipped(entity, before, time, head["long_jump"]):
        time_jumps.forget_jump(entity)  # The jump was one wrong time, and closed nothing.
    return latest_due(midnights, head["width"], head["lateness"], before if jumped else time)


@inner
def _insert(head: Any, entity: Any, tallies: NDArray[Any], start: int, offset: int) -> None:
    before, after = 0, entity["buckets"]
    while after and tallies[after]["start"] < start:
        before, after = after, tallies[after]["next"]
    bucket = new_tally(head, tallies, start, after)
    tallies[bucket]["stamp"] = offset
    entity["open"] += 1
    if before:
        tallies[before]["next"] = bucket
    else:
        entity["buckets"] = bucket


@inner
def _close_until(tables: Tables, slot: int, latest: int, cause: int, reached: int) -> None:
    entity = tables.entities[slot]
    while entity["buckets"] and tables.tallies[entity["buckets"]]["start"] <= latest:
        _close(tables, slot, entity["buckets"], cause, reached)


@inner
def _close(tables: Tables, slot: int, bucket: int, cause: int, reached: int) -> None:
    """Close one bucket. If the entity's log ends here, `reached` is the time that it ends at."""
    head, entity, tallies = tables.head[0], tables.entities[slot], tables.tallies
    start, origin = tallies[bucket]["start"], tallies[bucket]["stamp"]
    entity["buckets"] = release(head, tallies, entity["buckets"], bucket)
    entity["open"] -= 1
    cut_short = head["width"] > 0 and reached < plus(start, int(_COMPLETE_SHARE * head["width"]))
    emit_bucket(tables, slot, start, start, cut_short and entity["age"] >= _SHORTEST_WARMUP)
    end_row(head, tables.rows, slot, start, origin, cause)
    entity["closed"] = start
