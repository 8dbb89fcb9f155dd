"""The calendar's memory: a second block, which only entities with a steady clock are given.

Saved state holds it as it is, so a change to any dtype here is a new state format.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from mousse_core.kernels.book import REPEATS
from mousse_core.kernels.lanes import (
    LANES,
    Numbers,
    Stack,
    Vector,
    doubles_at,
    named_vectors,
    records_at,
    stack_at,
)
from mousse_core.kernels.model import Record
from mousse_core.simd.jit import inlined, spliced

NO_CLOCK = np.iinfo(np.int64).min  # NaT.

HOUR, DAY, WEEKDAYS = 3600, 86_400, 7

SLOTS = 40
"""In a day: as many as fit in 4 KB a feature. Each is 36 minutes."""

WEEKS = 3
"""The fewest in which one incident is outvoted."""

SLOT = DAY // SLOTS
TICK = SLOT // 4
"""Seconds. Routine may come a tick early or late."""

LOOSE_TICKS = 8
"""An hour and a tick, for while a schedule that has moved by an hour is being learnt again."""

AROUND = 2  # Slots each way that this reaches.
RING = 8  # Slots at hand: those ahead, and enough behind for a peak that was looked for loosely.

HEAD = np.dtype(
    [
        ("time", "<i8"),  # Of the latest row, in local seconds.
        ("born", "<i8"),
        ("alarmed", "<i8"),  # The time of the latest alarm...
        ("told", "<i8"),  # ...and of the latest that an hour's shift might explain.
        ("told_side", "<i8"),  # 1 if that was above the usual, -1 if below.
        ("loose_until", "<i8"),
        ("overdue", "<i8"),  # The slot whose peak is due in the row in hand, or NO_CLOCK.
        ("checked", "<i8"),  # The last that was.
        ("ring", "<i8", RING),  # The slot in each place.
        ("highest", "<f8"),  # The entity's highest score in this slot.
    ]
)


class Span(NamedTuple):
    """One slot of the ring. Levels are less the origin."""

    low: Vector  # The range that is allowed...
    high: Vector
    trough: Vector  # ...and the range that should be reached.
    peak: Vector
    spread: Vector  # From week to week. 0 if nothing is expected.
    least: Vector  # What has come so far.
    most: Vector
    values: Vector  # How many.


class Cycles(NamedTuple):
    """What is remembered of each feature."""

    origin: Vector
    placed: Vector  # 1 once it has one.
    # Over about a week of slots:
    slots: Vector  # How many had a forecast.
    values: Vector  # How many come in one.
    error: Vector  # Of the forecast.
    gain: Vector  # How much less that is than the error of a forecast with no cycle.
    hit: Vector  # Its best gain in one slot, fading.
    root: Vector  # The mean root of the level.
    flat_low: Vector  # The forecast's own mean over a day.
    flat_high: Vector
    amplitude: Vector  # The furthest that it has been from that.
    # For this tick:
    low: Vector
    high: Vector
    spread: Vector
    # Of its departures, which are negative below the range:
    last: Vector
    before_last: Vector
    carried: Vector  # The sum of their squares, fading.
    furthest: Vector  # In this slot.
    told: Vector  # The side on which it is known to be.
    # Of the row in hand, for its account:
    level: Vector
    departure: Vector
    missed: Vector  # 1 where that is a peak or a trough that did not come.


class Calendar(NamedTuple):
    head: Record
    origin: Numbers
    cycles: Cycles
    ring: Stack
    past: Stack  # By slot, week (newest first) and weekday: pairs of a least value and a width.
    book: Stack


CYCLES, SPAN = len(Cycles._fields), len(Span._fields)
PAST = CYCLES + RING * SPAN
_BOOK_BYTES, _ORIGIN_BYTES = 4 * (REPEATS + 1) * LANES, 8
_VECTOR_COUNT = PAST + SLOTS * WEEKS * WEEKDAYS


@cache
def calendar_dtype(room: int) -> np.dtype[Any]:
    return np.dtype(
        [
            ("book", "<f4", (REPEATS + 1, LANES)),
            ("origin", "<f8", room),
            ("vectors", "<f4", (_VECTOR_COUNT, room)),
            ("head", HEAD),
        ]
    )


@spliced
def open_calendar(address: int, room: int) -> Calendar:
    origin = address + _BOOK_BYTES
    first = origin + _ORIGIN_BYTES * room
    vectors = stack_at(first, room // LANES)
    return Calendar(
        records_at(first + 4 * _VECTOR_COUNT * room, 1, HEAD)[0],
        doubles_at(origin),
        Cycles(*named_vectors(vectors, CYCLES)),
        vectors + CYCLES,
        vectors + PAST,
        stack_at(address, 1),
    )


@inlined
def span_of(ring: Stack, slot: int) -> Span:
    return Span(*named_vectors(ring + slot % RING * SPAN, SPAN))


@inlined
def past_of(calendar: Calendar, slot: int) -> Stack:
    return calendar.past + slot % SLOTS * (WEEKS * WEEKDAYS)


@inlined
def weekday(slot: int) -> int:
    return slot // SLOTS % WEEKDAYS


@inlined
def leeway(head: Record) -> int:
    """In seconds."""
    return TICK * (LOOSE_TICKS if head.time < head.loose_until else 1)
