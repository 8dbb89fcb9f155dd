"""A row against the calendar: a value outside its range, or a peak that has not come.

The calendar answers for what its cycle explains: a level that is usual at some other time. So a
departure counts by its share of the cycle's amplitude, and one far beyond that is left to the tests
in `sight`. A fall counts by the share of the level that is lost, since a shop with no orders by
noon is news although each of its hours is a small count.
"""

import math

from mousse_core.kernels import book
from mousse_core.kernels.book import HABIT, REPEATS
from mousse_core.kernels.calendar.layout import (
    DAY,
    HOUR,
    NO_CLOCK,
    RING,
    SLOT,
    TICK,
    WEEKDAYS,
    Calendar,
    leeway,
    span_of,
)
from mousse_core.kernels.calendar.slots import CALM, is_proven, turn_to
from mousse_core.kernels.envelope import HUGE, RESOLUTION
from mousse_core.kernels.lanes import (
    Lanes,
    Numbers,
    entries,
    greater,
    largest,
    lesser,
    root,
    splat,
    where,
)
from mousse_core.kernels.memories import CLEARLY_MORE, SMALL_SHARE
from mousse_core.kernels.model import Model, Record
from mousse_core.kernels.row import Row
from mousse_core.kernels.sight import JUMP_WIDTHS, MOST_RATIO, STEP_OF_JUMP
from mousse_core.kernels.thresholds import rarity
from mousse_core.kernels.vectors import TINY
from mousse_core.simd.jit import inlined, kernel

FLOOR = 6.8
"""Spreads. A count of about ten an hour passes it in its second or third hour at 0."""

HABIT_MARGIN = 1.6
"""Over the entity's fourth highest score. Days differ more than routine does within a day."""

DEVIATION = 0.6
"""One day's usual deviation, as a share of the difference between two."""

ERROR_SPREAD = 1.25
"""A Gaussian's standard deviation, over its mean absolute one."""

AMPLITUDE_SHARE = 0.08
"""The least spread, so that a departure must be over half of the amplitude."""

FADING = 0.35
"""What a slot takes from the departures before it: they count for about two hours."""

NEAR_ZERO = 16.0
"""A feature within this many scales of 0 is kept as it is, so that small counts stay exact."""

BAND_SPREADS = 2.0
"""The band that is drawn reaches this far beyond the range."""

REST = 3 * HOUR
"""The longest that an entity's rest keeps the calendar quiet. In hourly rows it lasts a day."""


@kernel
def measure(calendar: Calendar, model: Model, row: Row, clock: int, rules: Record) -> float:
    """The score over its threshold, or 0 if it cannot be news. Call after `calibrated.look`."""
    head, cycles = calendar.head, calendar.cycles
    weight = min(max(clock - head.time, 0) / SLOT, 1.0)
    head.overdue = NO_CLOCK
    if clock // TICK != head.time // TICK:
        turn_to(calendar, row, clock)
    head.time = clock
    _read_levels(calendar, model, row)

    span, top, news = span_of(calendar.ring, clock // SLOT), splat(0.0), splat(0.0)
    for j in range(len(row.level)):
        present, level, had = row.present[j], cycles.level[j], span.values[j]
        span.least[j] = where(
            present, where(had, lesser(span.least[j], level), level), span.least[j]
        )
        span.most[j] = where(present, where(had, greater(span.most[j], level), level), span.most[j])
        span.values[j] = had + present
        departure = _lasting(calendar, model, row, j, weight)
        missed = _missed(calendar, model, row, j) if head.overdue != NO_CLOCK else splat(0.0)
        cycles.missed[j] = abs(missed) > abs(departure)
        departure = where(cycles.missed[j], missed, departure)
        cycles.furthest[j] = greater(cycles.furthest[j], abs(departure))
        cycles.departure[j] = departure = departure * is_proven(calendar, j)
        top = greater(top, abs(departure))
        news = greater(news, abs(departure) * (1.0 - (cycles.told[j] * departure > 0.0)))

    floor = FLOOR * rarity(rules.arl) if largest(top) > 0 else FLOOR
    threshold = max(floor, HABIT_MARGIN * entries(calendar.book[HABIT])[0])
    score = min(largest(top), CLEARLY_MORE * threshold)
    head.highest = max(head.highest, score)
    book.note(calendar.book, REPEATS, 0, splat(score))
    resting = model.head.rest > 0 and clock - head.alarmed < REST
    return 0.0 if resting or clock - head.born < WEEKDAYS * DAY else largest(news) / threshold


@inlined
def _read_levels(calendar: Calendar, model: Model, row: Row) -> None:
    """A feature's origin is where it was when its first forecast was still to come."""
    cycles, origin = calendar.cycles, calendar.origin
    level, origins, placed = entries(cycles.level), entries(cycles.origin), entries(cycles.placed)
    for j in range(model.head.width):
        if not placed[j] and entries(row.present)[j]:
            usual = model.location[j] if entries(model.tracks.age)[j] else model.last[j]
            origin[j] = usual if abs(usual) > NEAR_ZERO * model.scale[j] else 0.0
            origins[j], placed[j] = min(max(origin[j], -HUGE), HUGE), 1.0
        level[j] = min(max(model.last[j] - origin[j], -SMALL_SHARE * HUGE), SMALL_SHARE * HUGE)


@inlined
def yardstick(calendar: Calendar, spread: Lanes, growth: Lanes, j: int) -> Lanes:
    """The slot's own spread is rough, so the forecast's mean error stands behind it."""
    cycles = calendar.cycles
    noise = greater(DEVIATION * spread, ERROR_SPREAD * growth * cycles.error[j]) + TINY
    least = AMPLITUDE_SHARE * cycles.amplitude[j] + RESOLUTION * abs(cycles.origin[j]) + TINY
    larger, ratio = greater(noise, least), lesser(noise, least) / greater(noise, least)
    return larger * root(1.0 + ratio * ratio)


@inlined
def _score(
    calendar: Calendar, signed: Lanes, level: Lanes, expected: Lanes, spread: Lanes, j: int
) -> Lanes:
    """In spreads. The noise of a feature that is never negative grows with its level's root."""
    cycles, gap = calendar.cycles, level - expected
    own, usual = root(abs(level + cycles.origin[j])), root(abs(expected + cycles.origin[j]))
    growth = where(signed, splat(1.0), lesser(0.5 * (own + usual) / (cycles.root[j] + TINY), 1e4))
    score = lesser(abs(gap) / yardstick(calendar, spread, growth, j), MOST_RATIO)

    share = lesser(abs(gap) / (cycles.amplitude[j] + TINY), MOST_RATIO)
    left = where((1.0 - signed) * (gap < 0.0), lesser(own / (usual + TINY), 1.0), splat(1.0))
    score *= greater(lesser(share, 1.0), 1.0 - left * left) * 2.0 / (1.0 + left)
    return where(gap, score, 0.0 - score) * (share < CLEARLY_MORE**2) * (spread > 0.0)


@inlined
def _is_signed(model: Model, row: Row, j: int) -> Lanes:
    return lesser(model.tracks.lowest[j], row.least[j]) + model.tracks.origin[j] < 0.0


@inlined
def _lasting(calendar: Calendar, model: Model, row: Row, j: int, weight: float) -> Lanes:
    """The least of the latest three departures, with what the slots before have carried in.

    `weight` is the share of a slot that the row stands for. One that fills it lasts by itself.
    """
    cycles, present, level = calendar.cycles, row.present[j], calendar.cycles.level[j]
    expected = lesser(greater(level, cycles.low[j]), cycles.high[j])
    now, carried = splat(0.0), cycles.carried[j]
    if largest(present * cycles.spread[j] * (abs(level - expected) > 0.0)) > 0:
        signed = _is_signed(model, row, j)
        now = present * _score(calendar, signed, level, expected, cycles.spread[j], j)
    last, before = cycles.last[j], cycles.before_last[j]
    cycles.last[j], cycles.before_last[j] = where(present, now, last), where(present, last, before)

    side = where(now, splat(1.0), splat(-1.0))
    size = greater(lesser(lesser(side * last, side * before), abs(now)), 0.0)
    size = greater(size, max(weight, STEP_OF_JUMP) * abs(now))
    capped = lesser(abs(now), FLOOR)
    cycles.carried[j] = carried + present * weight * (side * capped * capped - FADING * carried)
    return side * (size > 0.0) * root(size * size + greater(side * carried, 0.0))


@kernel
def _missed(calendar: Calendar, model: Model, row: Row, j: int) -> Lanes:
    """How far the values in and around the overdue slot fell short of its peak or its trough.

    It takes most of the slot's usual rows, lest the peak have come in a gap.
    """
    head, due = calendar.head, span_of(calendar.ring, calendar.head.overdue)
    least, most = due.least[j], due.most[j]
    for slot in range(head.overdue - math.ceil(leeway(head) / SLOT), head.time // SLOT + 1):
        span = span_of(calendar.ring, slot)
        if head.ring[slot % RING] == slot:
            least = where(span.values[j], lesser(least, span.least[j]), least)
            most = where(span.values[j], greater(most, span.most[j]), most)
    short = most < due.peak[j]
    level = where(short, most, greater(least, due.trough[j]))
    expected = where(short, due.peak[j], due.trough[j])
    full = due.values[j] > greater((1.0 - SMALL_SHARE) * calendar.cycles.values[j], 1.0)
    # An extreme varies less than its values do, so their own noise is the least spread.
    noise = JUMP_WIDTHS * model.tracks.usual_width[j]
    spread = where(due.spread[j], greater(due.spread[j], noise), splat(0.0))
    score = _score(calendar, _is_signed(model, row, j), level, expected, spread, j)
    return row.present[j] * full * score


@kernel
def note_rest(calendar: Calendar, model: Model) -> None:
    """While the entity rests, a feature that is away from its range is part of that change."""
    head, cycles = calendar.head, calendar.cycles
    if model.head.alarmed == model.head.used:
        head.alarmed = head.time
    if head.time - head.alarmed < REST:
        for j in range(len(cycles.told)):
            away = cycles.departure[j]
            side = where(away, splat(1.0), splat(-1.0))
            cycles.told[j] = where(abs(away) > CALM, side, cycles.told[j])


@kernel
def write_band(
    calendar: Calendar, model: Model, row: Row, width: int, lows: Numbers, highs: Numbers
) -> None:
    """In the input's units, for the features whose forecast is in use."""
    cycles, origin, margins, floors = calendar.cycles, calendar.origin, row.offset, row.residual
    if calendar.head.time - calendar.head.born < WEEKDAYS * DAY:
        return
    for j in range(len(margins)):
        signed, level = _is_signed(model, row, j), abs(cycles.high[j] + cycles.origin[j])
        growth = where(signed, splat(1.0), lesser(root(level) / (cycles.root[j] + TINY), 1e4))
        used = is_proven(calendar, j) * (cycles.spread[j] > 0.0)
        margins[j] = used * BAND_SPREADS * yardstick(calendar, cycles.spread[j], growth, j)
        floors[j] = signed
    for j in range(width):
        if entries(margins)[j] > 0:
            low = origin[j] + entries(cycles.low)[j] - entries(margins)[j]
            lows[j] = low if entries(floors)[j] else max(low, 0.0)
            highs[j] = origin[j] + entries(cycles.high)[j] + entries(margins)[j]
