"""What is remembered between records, as a few flat arrays that the kernels link by index.

An entity has a list of tracks, one for each of its series, and a list of open buckets. A track has
a list of tallies, one for each open bucket that holds some of it. Index 0 ends a list. The fields
are saved by name, so one may be added: it starts as in the blank row.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mousse_connectors.batches import NO_TIME


def blank_row(**fields: tuple[str, float]) -> NDArray[Any]:
    """From each field's type and first value."""
    kinds = np.dtype([(name, kind) for name, (kind, _) in fields.items()])
    return np.array([tuple(first for _, first in fields.values())], kinds)


_TIME, _INDEX, _COUNT, _FLAG = ("<i8", NO_TIME), ("<i4", 0), ("<i4", 0), ("?", False)

ENTITY = blank_row(
    closed=_TIME,  # The start of the latest closed bucket.
    given=_TIME,  # The time of the latest observation.
    last_time=_TIME,  # The two latest distinct times.
    time_before=_TIME,
    behind=_TIME,  # The last record's time, if it was far behind `closed`.
    leapt_from=_TIME,  # The times on either side of a recent leap.
    leapt_to=_TIME,
    first_time=_TIME,  # Since its buckets last started afresh.
    born=_TIME,  # When the series on trial were born.
    tracks=_INDEX,  # The first of its series. Saved state fixes the name.
    buckets=_INDEX,  # In order of time.
    open=_COUNT,
    width=_COUNT,  # Of tracks.
    known=_COUNT,  # Of the tracks that count against the limits on features.
    age=_COUNT,  # In observations, as are the next two.
    calm=_COUNT,  # Since a series was last born.
    calm_before=_COUNT,  # That ended at `born`.
    age_then=_COUNT,
    births=("<i2", 0),  # That were reported.
    expecting=_FLAG,  # The latest birth may yet be reported.
    routine=_FLAG,  # It came too soon after the one before to be news in itself.
)

SERIES = blank_row(
    value=("<f8", np.nan),  # The last. Of a field, its present state; of a state, its number.
    time=_TIME,  # Of a counter's last reading.
    step=("<f8", np.inf),  # The seconds since the reading before.
    rate=("<f8", 0.0),
    began=_TIME,  # When the counter says that it began to count.
    peak=("<f8", np.nan),  # The reading before a fall that may prove to be a slip.
    risen=_TIME,  # When the counter last moved, but for such a fall.
    span=("<f8", 0.0),  # The seconds that its last rise was spread over.
    heard=_TIME,  # The start of the last bucket that held it.
    quiet=("<i8", 0),  # For how long the entity has gone on without it.
    slot=("<i4", -1),  # -1 once the entity is gone.
    key=_INDEX,
    next=_INDEX,
    tallies=_INDEX,
    members=_COUNT,  # Of a field: its categories or states.
    seen=_COUNT,  # Observations with it, without it since, and the most such in a row before.
    missed=_COUNT,
    longest=_COUNT,
    repeats=("<i2", 0),  # Of the counter's reading, and those before its last rise.
    repeated=("<i2", -9),
    patience=("<i2", 0),  # How many repeats are put down to a slow refresh.
    trial=("i1", 0),  # Of a newborn: observations left, and in how many it must still be active.
    proof=("i1", 0),
    tagged=_FLAG,
    newborn=_FLAG,
    stopped=_FLAG,
)

TALLY = blank_row(
    start=_TIME,  # Of its bucket.
    stamp=_TIME,  # The time of the latest value. Of a bucket itself, the offset that opened it.
    value=("<f8", 0.0),  # By the kind of series: the mean, the sum or the latest.
    highest=("<f8", -np.inf),
    count=_COUNT,
    next=_INDEX,
)

KEY = blank_row(
    kind=("<i4", 0),
    held=("<i4", 0),
    output=_INDEX,  # Its feature. An amount's mean and max follow it.
    field=_INDEX,  # The keys of a category's or state's field, and of a category's two fellows.
    novelty=_INDEX,
    other=_INDEX,
    binned=("<i4", 0),  # It is a bin of a histogram.
    siblings=_INDEX,  # The first key with the same name but for its tags.
    lowest=("<f8", 0.0),  # Of that key, for `presence` to work in.
    highest=("<f8", 0.0),
)

ROW = np.dtype([(name, "<i8") for name in ("slot", "time", "origin", "cause", "end")])
CELL = np.dtype([("output", "<i8"), ("value", "<f8")])
SERIES_EVENT = np.dtype(
    [(name, "<i8") for name in ("row", "is_new", "output", "since", "span", "limit")]
)
"""A series that has stopped or was born, as of an observation."""

HEAD = np.dtype(
    [
        (name, "<i8")
        for name in (
            *("width", "lateness", "long_jump", "most_open", "silence", "fills", "report_new"),
            *("max_features", "max_total", "max_categories"),
            *("known", "refused", "free_tally", "spare_tallies"),
            *("series", "rows", "cells", "series_events"),  # How many of each are in use.
            *(
                "wanted_series",
                "wanted_rows",
                "wanted_cells",
            ),  # The room that a kernel stopped for.
        )
    ]
)


class Tables(NamedTuple):
    head: NDArray[Any]  # One row: the settings and the running totals.
    entities: NDArray[Any]  # By slot.
    series_table: NDArray[Any]
    lookup: NDArray[np.int32]  # A hash table of the tracks, by slot and key.
    tallies: NDArray[Any]
    keys: NDArray[Any]
    rows: NDArray[Any]  # These three hold what has closed, until it is taken.
    cells: NDArray[Any]
    series_events: NDArray[Any]


def grown(array: NDArray[Any], length: int, blank: NDArray[Any] | None = None) -> NDArray[Any]:
    """With at least `length` rows. It grows by half, so that growing costs little in all."""
    if length <= len(array):
        return array
    longer = np.empty(max(length, len(array) * 3 // 2), array.dtype)
    raw = f"V{array.itemsize}"  # NumPy copies rows with fields one field at a time.
    longer.view(raw)[: len(array)] = array.view(raw)
    if blank is not None:
        longer.view(raw)[len(array) :] = blank.view(raw)
    return longer


def from_saved(saved: NDArray[Any], blank: NDArray[Any]) -> NDArray[Any]:
    """A copy of saved rows, with any fields that they lack as in `blank`."""
    if saved.dtype == blank.dtype:
        return saved.copy()
    rows = np.repeat(blank, len(saved))
    for name in saved.dtype.names or ():
        rows[name] = saved[name]
    return rows
