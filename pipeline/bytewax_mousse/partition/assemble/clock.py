"""The partition's clock, and the compiled pass that notes when each entity was last heard.

The clock is the latest event time that three successive, distinct times of the log have all
reached. So one or two records from the far future do not move it, nor does a burst that shares one
wrong time. A leap of over a month needs a hundred records in a row to agree. If it is misled
all the same, it goes back: by such a leap, or when three times lie in what it has just skipped.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bytewax_mousse.partition.assemble import leaps
from bytewax_mousse.partition.assemble.tables import blank_row
from bytewax_mousse.partition.compiled import inner, lean
from mousse_connectors.batches import NO_TIME

_TIME, _COUNT, _FLAG = ("<i8", NO_TIME), ("<i8", 0), ("?", False)

CLOCK = blank_row(
    now=_TIME,
    previous=_TIME,  # `now` before its last step.
    last_time=_TIME,  # The two latest distinct times of the log.
    time_before=_TIME,
    leapt_from=_TIME,  # On either side of a recent step that was longer than a timeout.
    leapt_to=_TIME,
    tick=_COUNT,  # The roster looks for idle entities at each multiple of this, if not 0.
    dissent=_COUNT,  # Records in a row that were a leap away from `now`.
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
    heard=_TIME,  # The later of `last_time` and the clock then: lagging is not idling.
    idle=_FLAG,
    silent=_FLAG,
)

TICKS = 4  # Looks for idle entities per shortest timeout: it acts at most a quarter late.
NO_SLOT = -1
LEAP, _WITNESSES = 30 * 86_400e9, 100


@inner
def _advance(clock: Any, time: int) -> None:
    leap = max(LEAP, 16.0 * clock["tick"])  # Where timeouts are long, so are ordinary steps.
    now, timeout = clock["now"], TICKS * clock["tick"]
    clock["dissent"] = clock["dissent"] + 1 if abs(float(time) - float(now)) > leap else 0
    if time != clock["last_time"]:
        reached = min(time, clock["last_time"], clock["time_before"])
        highest = max(time, clock["last_time"], clock["time_before"])
        clock["time_before"], clock["last_time"] = clock["last_time"], time
        if now == NO_TIME or clock["dissent"] >= _WITNESSES:
            clock["now"], clock["dissent"] = reached, 0
        elif reached >= clock["leapt_from"] and leaps.was_skipped(clock, now, highest, timeout):
            clock["now"] = reached
            leaps.forget_leap(clock)
        elif float(reached) - float(now) <= leap:
            clock["now"] = max(now, reached)
            if timeout and float(reached) - float(now) > timeout:
                leaps.note_leap(clock, now, reached)


@lean
def attend(
    clocks: NDArray[Any],
    entries: NDArray[Any],
    slot_of: NDArray[np.int64],
    codes: NDArray[np.int64],
    offsets: NDArray[np.int64],
    times: NDArray[np.int64],
    begin: int,
) -> tuple[int, bool]:
    """Note records from `begin` on. Record i belongs to the entity in `slot_of[codes[i]]`.

    It stops before an entity with no slot, or after a record that takes the clock past a tick.
    Returns the first record not noted, and whether a tick passed.
    """
    clock = clocks[0]
    for row in range(begin, len(codes)):
        if slot_of[codes[row]] == NO_SLOT:
            return row, False
        entry, time, before = entries[slot_of[codes[row]]], times[row], clock["now"]
        if time != NO_TIME:
            _advance(clock, time)
            clock["out_of_order"] += time < entry["last_time"]
            clock["repeated"] += time == entry["last_time"]
            entry["last_time"] = time
            if not entry["records"]:
                entry["first_time"] = time
        entry["heard"] = max(time, clock["now"])
        entry["last_record"], entry["last_offset"] = clock["records"], offsets[row]
        entry["idle"] = entry["silent"] = False
        entry["records"] += 1
        clock["records"] += 1
        if clock["tick"] and clock["now"] // clock["tick"] != before // clock["tick"]:
            clock["previous"] = before
            return row + 1, True
    return len(codes), False
