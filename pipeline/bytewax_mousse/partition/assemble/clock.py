"""The partition's clock, and the compiled pass that notes when each entity was last heard.

The clock is the latest event time that three successive, distinct times of the log have all
reached. So one or two records from the far future do not move it, nor does a burst that shares one
wrong time. A leap of over a month needs a hundred records in a row to agree. Only such a leap
takes the clock back, so that it recovers if it was misled all the same.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bytewax_mousse.partition.compiled import compiled
from mousse_connectors.batches import NO_TIME

CLOCK = np.dtype(
    [
        ("now", "<i8"),
        ("previous", "<i8"),  # `now` before its last step.
        ("last_time", "<i8"),  # The two latest distinct times of the log.
        ("time_before", "<i8"),
        ("tick", "<i8"),  # The roster looks for idle entities at each multiple of this, if not 0.
        ("dissent", "<i8"),  # Records in a row that were a leap away from `now`.
        ("records", "<i8"),
        ("out_of_order", "<i8"),
        ("repeated", "<i8"),
    ]
)

ENTRY = np.dtype(
    [
        ("records", "<i8"),  # 0 marks a free slot.
        ("last_record", "<i8"),  # Its place among all of the partition's records.
        ("last_offset", "<i8"),
        ("last_time", "<i8"),
        ("heard", "<i8"),  # The later of `last_time` and the clock then: lagging is not idling.
        ("idle", "?"),
        ("silent", "?"),
    ]
)

NO_SLOT = -1
_LEAP, _WITNESSES = 30 * 86_400e9, 100


@compiled
def _advance(clock: Any, time: int) -> None:
    leap = max(_LEAP, 16.0 * clock["tick"])  # Where timeouts are long, so are ordinary steps.
    now = clock["now"]
    clock["dissent"] = clock["dissent"] + 1 if abs(float(time) - float(now)) > leap else 0
    if time != clock["last_time"]:
        reached = min(time, clock["last_time"], clock["time_before"])
        clock["time_before"], clock["last_time"] = clock["last_time"], time
        if now == NO_TIME or clock["dissent"] >= _WITNESSES:
            clock["now"], clock["dissent"] = reached, 0
        elif float(reached) - float(now) <= leap:
            clock["now"] = max(now, reached)


@compiled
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
        entry["heard"] = max(time, clock["now"])
        entry["last_record"], entry["last_offset"] = clock["records"], offsets[row]
        entry["idle"] = entry["silent"] = False
        entry["records"] += 1
        clock["records"] += 1
        if clock["tick"] and clock["now"] // clock["tick"] != before // clock["tick"]:
            clock["previous"] = before
            return row + 1, True
    return len(codes), False
