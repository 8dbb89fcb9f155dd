"""Follows the clock: decides who needs a calendar, files each slot away, and opens the next.

A forecast must earn its use. Each slot adds to a feature's gain how much nearer the forecast was
than its own mean over the day, so a feature with no cycle never has any.
"""

import math

from mousse_core.kernels import book
from mousse_core.kernels.book import REPEATS
from mousse_core.kernels.calendar.forecast import forecast
from mousse_core.kernels.calendar.layout import (
    AROUND,
    NO_CLOCK,
    RING,
    SLOT,
    SLOTS,
    TICK,
    WEEKDAYS,
    WEEKS,
    Calendar,
    Span,
    leeway,
    past_of,
    span_of,
    weekday,
)
from mousse_core.kernels.envelope import HUGE
from mousse_core.kernels.lanes import Lanes, greater, lesser, pair, root, splat, where
from mousse_core.kernels.memories import CLEARLY_MORE, OUTLYING
from mousse_core.kernels.model import Record
from mousse_core.kernels.row import Row
from mousse_core.kernels.vectors import TINY
from mousse_core.simd.jit import inlined, kernel

BUSY_SLOTS, BUSY_MEMORY = 16.0, 3.0 * SLOTS
"""A calendar goes to an entity with rows in this many slots of the last three days or so."""

WEEK = float(WEEKDAYS * SLOTS)

PROOF = 1.0
"""A forecast is used once its gain is this many times its error..."""

HIT = 18.0
"""...or was this many times in one slot, since a weekly job fills too few to show in a mean."""

HABIT_SLOTS = 6.0 * WEEK
"""The entity's habit of departures fades over this many slots, so holidays do not deafen it."""

CALM = 2.0
"""A feature that stays within this many spreads of its range for a slot is back."""


@inlined
def count_slots(head: Record, clock: int) -> None:
    """For an entity that has no calendar yet. `head` is its own."""
    slot = clock // SLOT
    if slot != head.clock_slot:
        head.busy = head.busy * math.exp(-abs(slot - head.clock_slot) / BUSY_MEMORY) + 1.0
        head.clock_slot = slot


@inlined
def is_proven(calendar: Calendar, j: int) -> Lanes:
    cycles = calendar.cycles
    return greater(cycles.gain[j] / PROOF, cycles.hit[j] / HIT) > cycles.error[j] + TINY


@inlined
def is_late(head: Record, clock: int) -> bool:
    """Whether its slot was filed just now. A clock that goes further back has been set."""
    return bool(0 < head.time // SLOT - clock // SLOT <= AROUND + 1)


@kernel
def turn_to(calendar: Calendar, row: Row, clock: int) -> None:
    """Call when the tick changes. Fills the range for the new one."""
    head, cycles, slot = calendar.head, calendar.cycles, clock // SLOT
    before = head.time // SLOT
    if slot != before and head.ring[before % RING] == before:
        _file(calendar, row, before)
    head.time, head.born = clock, min(head.born, clock)
    for near in range(slot - AROUND, slot + AROUND + 1):
        if head.ring[near % RING] != near:
            head.ring[near % RING] = near
            past, span = past_of(calendar, near), span_of(calendar.ring, near)
            for j in range(len(row.level)):
                forecast(past, weekday(near), span, j, head.time < head.loose_until)

    start = clock // TICK * TICK
    first, last = (start - leeway(head)) // SLOT, (start + leeway(head)) // SLOT
    for j in range(len(row.level)):
        low, high, spread = splat(HUGE), splat(-HUGE), splat(0.0)
        for near in range(first, last + 1):
            span = span_of(calendar.ring, near)
            low = where(span.spread[j], lesser(low, span.low[j]), low)
            high = where(span.spread[j], greater(high, span.high[j]), high)
            spread = greater(spread, span.spread[j])
        known = span_of(calendar.ring, slot).spread[j] > 0.0
        cycles.low[j], cycles.high[j], cycles.spread[j] = known * low, known * high, known * spread
    due = first - 1
    head.overdue = due if due != head.checked and head.ring[due % RING] == due else NO_CLOCK
    head.checked = due


@inlined
def _file(calendar: Calendar, row: Row, slot: int) -> None:
    head, span = calendar.head, span_of(calendar.ring, slot)
    past = past_of(calendar, slot) + weekday(slot)
    for j in range(len(row.level)):
        had, newer = span.values[j], pair(span.least[j], span.most[j] - span.least[j] + TINY)
        for week in range(WEEKS):
            older = past[week * WEEKDAYS][j]
            past[week * WEEKDAYS][j], newer = where(had, newer, older), older
        _learn(calendar, row, span, j)
    book.turn(calendar.book, REPEATS, 0, splat(head.highest), splat(0.0), 1.0 / HABIT_SLOTS)
    head.highest = 0.0


@inlined
def _learn(calendar: Calendar, row: Row, span: Span, j: int) -> None:
    cycles, had = calendar.cycles, span.values[j] > 0.0
    cycles.told[j] *= greater(1.0 - had, cycles.furthest[j] > CALM)
    cycles.furthest[j] = splat(0.0)

    scored = had * (span.spread[j] > 0.0)
    cycles.slots[j] += scored
    slots = greater(cycles.slots[j], 1.0)
    daily, weekly = scored / lesser(slots, float(SLOTS)), scored / lesser(slots, WEEK)
    low, high = 0.5 * (span.low[j] + span.trough[j]), 0.5 * (span.high[j] + span.peak[j])
    flat_low = cycles.flat_low[j] + daily * (low - cycles.flat_low[j])
    flat_high = cycles.flat_high[j] + daily * (high - cycles.flat_high[j])
    cycles.flat_low[j], cycles.flat_high[j] = flat_low, flat_high
    swing = scored * greater(abs(low - flat_low), abs(high - flat_high))
    cycles.amplitude[j] = greater(cycles.amplitude[j] * (1.0 - scored / WEEK), swing)

    # Both forecasts miss a glitch by as much, so it is brought within reach of them first.
    reach = (OUTLYING + 1.0) * row.scale[j] + CLEARLY_MORE * cycles.amplitude[j]
    least = lesser(greater(span.least[j], low - reach), low + reach)
    most = lesser(greater(span.most[j], high - reach), high + reach)
    error = 0.5 * (abs(least - low) + abs(most - high))
    flat_error = 0.5 * (abs(least - flat_low) + abs(most - flat_high))
    hit = greater(_hit(least, low, flat_low), _hit(most, high, flat_high))
    level = root(abs(0.5 * (low + high) + cycles.origin[j]))
    cycles.error[j] += weekly * (error - cycles.error[j])
    cycles.gain[j] += weekly * (flat_error - error - cycles.gain[j])
    cycles.hit[j] = greater(cycles.hit[j] * (1.0 - scored / (WEEKS * WEEK)), scored * hit)
    cycles.root[j] += weekly * (level - cycles.root[j])
    cycles.values[j] += daily * (span.values[j] - cycles.values[j])


@inlined
def _hit(seen: Lanes, foreseen: Lanes, flat: Lanes) -> Lanes:
    return abs(seen - flat) - OUTLYING * abs(seen - foreseen)
