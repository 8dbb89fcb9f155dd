"""The partition's watermark, and the compiled pass that notes when each entity was last seen.

The watermark is the latest event time that three successive, distinct times of the log have all
reached. So one or two records from the far future do not move it, nor does a burst that shares one
wrong time. A jump of over a month needs a hundred records in a row to confirm it.

If wrong times have moved the watermark all the same, it can go back. That takes another such
confirmed jump, or three times in a row that lie in the stretch which it has just skipped.

The names of the fields below are part of saved state.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bytewax_mousse.partition.assemble import time_jumps
from bytewax_mousse.partition.assemble.tables import blank_row
from bytewax_mousse.partition.compiled import compiled, inner
from mousse_connectors.batches import NO_TIME

_TIME, _COUNT, _FLAG = ("<i8", NO_TIME), ("<i8", 0), ("?", False)

WATERMARK = blank_row(
    now=_TIME,
    previous=_TIME,  # `now` before its last step.
    last_time=_TIME,  # The two latest distinct times of the log.
    time_before=_TIME,
    leapt_from=_TIME,  # The two ends of a recent jump that was longer than a timeout.
    leapt_to=_TIME,
    tick=_COUNT,  # Idle entities are looked for at each multiple of this, if it is not 0.
    dissent=_COUNT,  # Records in a row that were a long jump away from `now`.
    records=_COUNT,
    out_of_order=_COUNT,
    repeated=_COUNT,
)

ENTRY = blank_row(
    records=_COUNT,  # 0 marks a free slot.
    last_record=_COUNT,  # Its place among all of the partition's records.
    last_offset=_COUNT,
    first_time=_TIME,
    last_time=_TIME,
    # The later of `last_time` and the watermark then, since lagging is not being idle.
    heard=_TIME,
    idle=_FLAG,
    silent=_FLAG,
)

TICK = np.dtype([(name, "<i8") for name in ("row", "now")])
IDLE = np.dtype([(name, "<i8") for name in ("row", "slot", "last_record")])
TIMEOUTS = np.dtype([(name, "<i8") for name in ("idle", "silent", "expired", "ticks", "idlers")])


class TickLog(NamedTuple):
    """The ticks at which entities at most fell idle, and those entities.

    Most ticks are such, and stopping the compiled pass for each would cost more than the records.
    `head` has the timeouts, which are 0 if unset, and how many rows of the two tables are in use.
    """

    head: NDArray[Any]
    ticks: NDArray[Any]
    idle: NDArray[Any]


TICKS_PER_TIMEOUT = 4  # Ticks in the shortest timeout, which so fires at most a quarter late.
NO_SLOT = -1
LONG_JUMP, _RECORDS_TO_CONFIRM_JUMP = 30 * 86_400e9, 100


@inner
def _advance(watermark: Any, time: int) -> None:
    long_jump = max(
        LONG_JUMP, 16.0 * watermark["tick"]
    )  # Where timeouts are long, so are ordinary steps.
    now, timeout = watermark["now"], TICKS_PER_TIMEOUT * watermark["tick"]
    watermark["dissent"] = (
        watermark["dissent"] + 1 if abs(float(time) - float(now)) > long_jump else 0
    )
    if time != watermark["last_time"]:
        reached = min(time, watermark["last_time"], watermark["time_before"])
        highest = max(time, watermark["last_time"], watermark["time_before"])
        watermark["time_before"], watermark["last_time"] = watermark["last_time"], time
        if now == NO_TIME or watermark["dissent"] >= _RECORDS_TO_CONFIRM_JUMP:
            watermark["now"], watermark["dissent"] = reached, 0
        elif reached >= watermark["leapt_from"] and time_jumps.was_skipped(
            watermark, now, highest, timeout
        ):
            watermark["now"] = reached
            time_jumps.forget_jump(watermark)
        elif float(reached) - float(now) <= long_jump:
            watermark["now"] = max(now, reached)
            if timeout and float(reached) - float(now) > timeout:
                time_jumps.note_jump(watermark, now, reached)


@inner
def _log_tick(log: TickLog, watermark: Any, entries: NDArray[Any], row: int) -> bool:
    """Log a tick, and mark the idle. False, with nothing done, if there is more to it than that."""
    head, now = log.head[0], watermark["now"]
    step, room = float(now) - float(watermark["previous"]), len(log.idle) - head["idlers"]
    if step < 0 or 0 < head["silent"] < step or head["ticks"] == len(log.ticks):
        return False
    for slot in range(len(entries)):
        entry = entries[slot]
        if entry["records"]:
            is_silent = head["silent"] and entry["heard"] <= now - head["silent"]
            room -= head["idle"] > 0 and entry["heard"] <= now - head["idle"] and not entry["idle"]
            is_expired = head["expired"] and entry["heard"] <= now - head["expired"]
            if is_expired or (is_silent and not entry["silent"]) or room < 0:
                return False
    for slot in range(len(entries) if head["idle"] else 0):
        entry = entries[slot]
        if entry["records"] and entry["heard"] <= now - head["idle"] and not entry["idle"]:
            note, entry["idle"] = log.idle[head["idlers"]], True
            note["row"], note["slot"], note["last_record"] = row, slot, entry["last_record"]
            head["idlers"] += 1
    tick = log.ticks[head["ticks"]]
    tick["row"], tick["now"] = row, now
    head["ticks"] += 1
    return True


@compiled
def record_arrivals(
    watermarks: NDArray[Any],
    entries: NDArray[Any],
    slot_of: NDArray[np.int64],
    codes: NDArray[np.int64],
    offsets: NDArray[np.int64],
    times: NDArray[np.int64],
    begin: int,
    log: TickLog,
) -> tuple[int, bool]:
    """Note the records from `begin` on. Record i belongs to the entity in `slot_of[codes[i]]`.

    It stops before an entity with no slot, or after a record that takes the watermark past a tick
    which it cannot log. Returns the first record not noted, and whether such a tick passed.
    """
    watermark = watermarks[0]
    for row in range(begin, len(codes)):
        if slot_of[codes[row]] == NO_SLOT:
            return row, False
        entry, time, before = entries[slot_of[codes[row]]], times[row], watermark["now"]
        if time != NO_TIME:
            _advance(watermark, time)
            watermark["out_of_order"] += time < entry["last_time"]
            watermark["repeated"] += time == entry["last_time"]
            entry["last_time"] = time
            if not entry["records"]:
                entry["first_time"] = time
        entry["heard"] = max(time, watermark["now"])
        entry["last_record"], entry["last_offset"] = watermark["records"], offsets[row]
        entry["idle"] = entry["silent"] = False
        entry["records"] += 1
        watermark["records"] += 1
        if (
            watermark["tick"]
            and watermark["now"] // watermark["tick"] != before // watermark["tick"]
        ):
            watermark["previous"] = before
            if not _log_tick(log, watermark, entries, row):
                return row + 1, True
    return len(codes), False
