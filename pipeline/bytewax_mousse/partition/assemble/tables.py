"""What is remembered between records, as a few flat arrays that are linked by index.

An entity has a list of series and a list of open buckets. A series has a list of tallies. A tally
is the accumulator of one series in one open bucket. Index 0 ends a list.

`ENTITY`, `SERIES` and `TALLY` are saved by field name. So no field can be renamed, but one can be
added: it starts as in the blank row.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mousse_connectors.batches import NO_TIME


def blank_row(**fields: tuple[str, float]) -> NDArray[Any]:
    """A table of one row, from each field's type and initial value."""
    kinds = np.dtype([(name, kind) for name, (kind, _) in fields.items()])
    return np.array([tuple(first for _, first in fields.values())], kinds)


_TIME, _INDEX, _COUNT, _FLAG = ("<i8", NO_TIME), ("<i4", 0), ("<i4", 0), ("?", False)

ENTITY = blank_row(
    closed=_TIME,  # The start of the latest closed bucket.
    given=_TIME,  # The time of the latest observation.
    last_time=_TIME,  # The two latest distinct times.
    time_before=_TIME,
    behind=_TIME,  # The last record's time, if it was far behind `closed`.
    leapt_from=_TIME,  # The two ends of a recent jump in time.
    leapt_to=_TIME,
    first_time=_TIME,  # Since its buckets last started afresh.
    born=_TIME,  # When the new series that await confirmation appeared.
    tracks=_INDEX,  # The first of its series.
    buckets=_INDEX,  # In order of time.
    open=_COUNT,  # How many buckets are open.
    width=_COUNT,  # How many series it has.
    known=_COUNT,  # How many of them count against the limits on features.
    age=_COUNT,  # How many observations it has had.
    calm=_COUNT,  # Observations since a new series last appeared.
    calm_before=_COUNT,  # `calm`, just before `born`.
    age_then=_COUNT,  # `age` at `born`.
    births=("<i2", 0),  # How often new series were reported.
    expecting=_FLAG,  # The latest new series may yet be reported.
    # That series came too soon after the one before to be reported for being new alone.
    routine=_FLAG,
    dead=_COUNT,  # How many of its series were dead at its last observation.
    grew=_FLAG,  # Since then, it has gained a series.
    crowded=_FLAG,  # Since then, a series was refused at a limit on features.
    live=_FLAG,  # It has had a record that is not from a database's snapshot.
)

SERIES = blank_row(
    # The last value. For a field, its present state. For a state, its number.
    value=("<f8", np.nan),
    time=_TIME,  # The time of a counter's last reading.
    step=("<f8", np.inf),  # The seconds since the reading before.
    rate=("<f8", 0.0),
    began=_TIME,  # When the counter says that it began to count.
    peak=("<f8", np.nan),  # The reading before a fall that may prove to be a glitch.
    risen=_TIME,  # When the counter last moved, but for such a fall.
    span=("<f8", 0.0),  # The seconds that its last rise was spread over.
    heard=_TIME,  # The start of the last bucket that held it.
    quiet=("<i8", 0),  # For how long the entity has gone on without it.
    slot=("<i4", -1),  # -1 once the entity is gone.
    key=_INDEX,
    next=_INDEX,
    tallies=_INDEX,
    members=_COUNT,  # For a field, how many categories or states it has.
    seen=_COUNT,  # Observations that held it.
    missed=_COUNT,  # Observations without it, since the last that held it.
    longest=_COUNT,  # The most that it has missed in a row before.
    repeats=("<i2", 0),  # How often the counter has repeated its reading.
    repeated=("<i2", -9),  # `repeats` before its last rise.
    patience=("<i2", 0),  # How many repeats are put down to a slow refresh.
    trial=("i1", 0),  # For a new series, the observations left in which to confirm it.
    proof=("i1", 0),  # How many of those must still confirm it.
    tagged=_FLAG,
    newborn=_FLAG,  # It may be reported as a new series.
    stopped=_FLAG,
    opening=_FLAG,  # It came before its entity's first observation closed.
    declared=("i1", 0),  # What its format says that it is.
    # These are for `metric_types.py`.
    rises=("i1", 0),  # Since its last fall.
    falls=("i1", 0),  # By their weights.
    unfallen=("<i2", 0),  # Readings since its last fall.
    slow_start=_FLAG,
    proven=_FLAG,
    retyped=_FLAG,  # It is a gauge although its key is a counter's, or the other way round.
    # These are for `writers.py`.
    writer=_INDEX,  # Or 0 if it is not known.
    twin=_INDEX,  # Its writer, if that is not the first.
    born=_TIME,
    given=("<f8", np.nan),  # Its last share of an observation.
)

TALLY = blank_row(
    start=_TIME,  # The start of its bucket.
    stamp=_TIME,  # The time of the latest value. Of a bucket itself, the offset that opened it.
    value=("<f8", 0.0),  # By the kind of series: the mean, the sum or the latest.
    highest=("<f8", -np.inf),  # Of a gauge, the latest value. Of a delta, see `deltas.py`.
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
    lowest=("<f8", 0.0),  # In that first key, the range of the siblings. See `presence`.
    highest=("<f8", 0.0),
    histogram=_INDEX,  # The first key of the same histogram.
    rival=_INDEX,  # Of a gauge, 1 more than the key of a counter of the same name, if any.
    guessable=_FLAG,  # Neither the settings nor its name say for sure what it is.
    like_a_level=_FLAG,  # Its name ends as those of gauges do.
    mortal=_FLAG,  # It counts against the limits on features, and is dropped once it is dead.
    unwanted=_FLAG,  # It was saved, but the settings now leave it out.
    finding=("i1", 0),  # See `metric_types.py`.
    # While a bucket closes, `writers.py` adds up here. A histogram notes its interval in `total`.
    merged_in=("<i8", 0),
    youngest=_TIME,
    total=("<f8", 0.0),
    writers=_COUNT,
    any_present=_FLAG,
)

ROW = np.dtype([(name, "<i8") for name in ("slot", "time", "origin", "cause", "end")])
# A retyped series gives the negative of its output, less 1.
CELL = np.dtype([("output", "<i8"), ("value", "<f8")])
SERIES_EVENT = np.dtype(
    [(name, "<i8") for name in ("row", "is_new", "output", "since", "span", "limit")]
)
"""A series that has stopped or appeared, as of an observation."""

HEAD = np.dtype(
    [
        (name, "<i8")
        for name in (
            *("width", "lateness", "long_jump", "most_open", "silence", "fills", "report_new"),
            *("max_features", "max_total", "max_categories", "expiry"),
            "closings",  # Counts the buckets that have closed, from 1.
            *("known", "refused", "free_tally", "spare_tallies"),
            *("series", "rows", "cells", "series_events"),  # How many of each are in use.
            # The room that compiled code needed when it stopped.
            *("wanted_series", "wanted_rows", "wanted_cells"),
        )
    ]
)


class Tables(NamedTuple):
    head: NDArray[Any]  # One row: the settings and the running totals.
    entities: NDArray[Any]  # By slot.
    series_table: NDArray[Any]
    lookup: NDArray[np.int32]  # A hash table of the series, by slot and key.
    tallies: NDArray[Any]
    keys: NDArray[Any]
    midnights: NDArray[np.int64]  # See `days.py`.
    rows: NDArray[Any]  # These three hold what has closed, until it is taken.
    cells: NDArray[Any]
    series_events: NDArray[Any]


def grown(array: NDArray[Any], length: int, blank: NDArray[Any] | None = None) -> NDArray[Any]:
    """The array, or a longer copy with at least `length` rows.

    It grows by half at least, so that growing costs little in all.
    """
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
