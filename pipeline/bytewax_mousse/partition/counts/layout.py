"""The state of an entity's tests, which is saved as it lies in memory.

A *test* follows one measure. A *step* is one bucket of it, or one run of empty buckets. A *window*
adds up some successive steps. A *slice* is the part of the events that has one value of a field in
`explain_by`, and its test has the whole measure's test as its *parent*.

An entity has one block of rows in a pool: its head, its tests, and then its history of volume. The
first test is that of the volume. To change a field here, raise `VERSION` and migrate the blocks.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bytewax_mousse.partition.assemble.tables import blank_row

VERSION = 1
NEVER = 2**63 - 1
MOST_COUNT = 1e15  # No count is larger, and so no product of counts overflows.
DAY = 86_400 * 10**9

KINDS = ("volume", "rate", "share", "amount")
VOLUME, RATE, SHARE, AMOUNT = range(len(KINDS))
VOLUME_KEY = 1
DOWN, UP = 0, 1

# Each side has the latest step, and three CUSUM windows. Then come the window of an open fault, the
# calm steps since, and the blocks of 1, 8, 64... steps from which overdispersion is learnt.
PER_SIDE = 4
FAULT, CALM, FIRST_BLOCK = 8, 9, 10
BLOCK_SIZES = 5
_WINDOWS = FIRST_BLOCK + BLOCK_SIZES

PLOTTED_STEPS, SIGHTINGS, TEXT_BYTES = 16, 4, 80
EARLIER, LATEST = 0, 1  # Which open buckets a pending sum is of.

TEST = np.dtype(
    [
        ("key", "<i8"),  # A hash of what it measures.
        ("group", "<i8"),  # The values of one field share a limited number of tests.
        ("parent", "<i8"),
        ("weight", "<f8"),  # How common its value is. The rarest of a full group is replaced.
        ("kind", "<i4"),
        ("length", "<i4"),  # Of its name, of which `text` may hold only the start.
        ("text", "u1", TEXT_BYTES),
        # What has arrived for open buckets. An amount's `observed` is on the asinh scale, and its
        # `raw` is not.
        ("bucket", "<i8"),
        *((f"pending_{name}", "<f8", 2) for name in ("observed", "trials", "squares", "raw")),
        *((f"usual_{name}", "<f8") for name in ("observed", "trials", "squares", "raw")),
        # The windows. `history` is how many trials `expected` was learnt from.
        *((name, "<f8", _WINDOWS) for name in ("observed", "expected", "trials")),
        *((name, "<f4", _WINDOWS) for name in ("history", "steps")),
        ("onset_time", "<i8", FIRST_BLOCK),
        ("onset_seq", "<i8", FIRST_BLOCK),
        ("raw", "<f8", FIRST_BLOCK),
        ("score", "<f4", FIRST_BLOCK),
        # For a slice of a rate: the other events of the same steps, and how far their count was
        # above what is usual.
        *((f"rest_{name}", "<f4", FIRST_BLOCK) for name in ("trials", "excess")),
        # For each size of block: how many were seen, their mean deviance and their mean size.
        *((name, "<f4", BLOCK_SIZES) for name in ("blocks", "block_deviance", "block_size")),
        ("side", "<i4"),  # Of the open fault, if `faulty`.
        ("step", "<i8"),  # The entity's count of steps at this test's latest.
        ("evidence", "<f4", 2),  # On each side, and the window that has it.
        ("best", "<i4", 2),
        ("plot", "<f8", PLOTTED_STEPS),
        # Of the open fault.
        *((name, "<f4") for name in ("shift", "severity", "threshold", "breadth")),
        ("relapses", "<i4"),  # Its steps since the alarm that were as bad again.
        # Of the latest faults that recovered.
        ("sighting_time", "<i8", SIGHTINGS),
        *((name, "<f4", SIGHTINGS) for name in ("sighting_shift", "sighting_steps")),
        *((name, "?") for name in ("faulty", "recovered")),
    ],
    align=True,
)

_HEAD = np.dtype(
    [
        *((name, "<i8") for name in ("tests", "room", "rows")),
        ("judged", "<i8"),  # How many of its tests can raise an alarm, beside the volume's.
        ("faults", "<i8"),
        ("steps", "<i8"),
        ("time", "<i8"),  # The start of the latest bucket that was judged, even an empty one.
        *((name, "<i8") for name in ("first_time", "row_time", "seq", "origin", "zone")),
        ("heard", "<i8"),
        ("lag", "<i8"),  # How far its latest record was behind the watermark.
        ("events", "<f8"),
        # The history of volume: its length, its latest interval, and the forecast for that.
        *((name, "<i8") for name in ("intervals", "interval")),
        *((name, "<f8") for name in ("interval_events", "interval_buckets")),
        *((name, "<f8") for name in ("low", "high", "samples")),
        ("recent", "<f8"),  # Events per bucket of late.
        ("missed", "<f8"),  # How many events were expected since its latest row.
        *((name, "<i8", PLOTTED_STEPS) for name in ("plot_time", "plot_seq")),
        ("alarmed", "?"),  # Its latest step may have begun a fault.
        ("frozen", "?"),  # A fault is open, so only the volume is learnt.
        ("dormant", "?"),  # Its empty buckets are no longer judged.
    ]
)
HEAD = np.dtype([*_HEAD.descr, ("unused", "u1", TEST.itemsize - _HEAD.itemsize)])
ROW_WORDS, ROW_FLOATS = TEST.itemsize // 8, TEST.itemsize // 4

NO_BLOCK, SPILLED = -1, -2
ENTRY = blank_row(
    due=("<i8", NEVER),  # When to look at its empty buckets.
    block=("<i4", NO_BLOCK),
    events=("<f4", 0),  # Until it has a block.
)

PARAMETERS = np.dtype(
    [
        *((name, "<i8") for name in ("width", "lateness", "idle_after", "tick")),
        *((name, "<i8") for name in ("intervals_per_day", "max_categories", "recover_rows")),
        *((name, "<f8") for name in ("arl", "sensitivity")),
        ("now", "<i8"),  # The watermark at the latest tick.
        *((name, "<i8") for name in ("used", "wanted")),  # Rows of the pool.
    ]
)


class Pool(NamedTuple):
    """The blocks of the entities in memory. The first four fields view the same memory."""

    words: NDArray[np.int64]
    floats: NDArray[np.float32]
    heads: NDArray[Any]
    tests: NDArray[Any]
    entries: NDArray[Any]  # By slot.
    parameters: NDArray[Any]  # One row.
    guesses: NDArray[np.int32]  # Where a test was last found in its block, by a hash.
    scratch: NDArray[np.float64]
