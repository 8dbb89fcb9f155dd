"""Follows the clock: files each slot away, and opens the next.

Each slot adds to a feature's gain how much nearer the forecast was than its own mean over the day.
A feature with no cycle never has any gain, and so its forecast is never used.
"""

from mousse_core.baseline.envelope import HUGE
from mousse_core.seasonal import history
from mousse_core.seasonal.deviation import sigma
from mousse_core.seasonal.forecast import Range, forecast
from mousse_core.seasonal.history import AROUND, NO_CLOCK, RING, SLOT, SLOTS, TICK, Seasonal, Slot
from mousse_core.simd import SIMD_WIDTH, Simd, inlined, kernel, vectorised
from mousse_core.simd.ops import TINY, clip, maximum, minimum, pair, scalars, splat, sqrt, where

WEEK = float(history.WEEKDAYS * SLOTS)
HIT_MEMORY = history.WEEKS * WEEK
NEAR_ZERO = 16.0  # A feature within this many scales of 0 has no origin, so that counts stay exact.
LARGEST = HUGE / 4  # Values are clipped here, so that the sum of a few stays within `HUGE`.
# A glitch counts as lying no further from the forecast than this many scales and amplitudes.
GLITCH_SCALES, GLITCH_AMPLITUDES = 4.0, 2.0
MISS_WEIGHT = 3.0  # A slot is a hit only if the forecast was so many times nearer than a flat one.
# A slot is far off beyond this many sigmas. The share of the amplitude lets a young sigma grow.
FAR_SIGMAS, FAR_AMPLITUDES = 1.5, 0.15


@vectorised
def follow_clock(seasonal: Seasonal, clock: int) -> None:
    """Bring the forecast up to the row's time, and enter its values in their slot."""
    # A row whose slot was filed just now is late. A clock that goes further back has been set.
    if 0 < seasonal.time // SLOT - clock // SLOT <= AROUND + 1:
        return
    seasonal.is_in_use, seasonal.has_filed, seasonal.overdue = True, False, NO_CLOCK
    seasonal.weight = min(max(clock - seasonal.time, 0) / SLOT, 1.0)
    seasonal.read_origin()
    if clock // TICK != seasonal.time // TICK:
        _start_tick(seasonal, clock)
    seasonal.time = clock
    _read_values(seasonal)
    slot, row = seasonal.at(clock // SLOT), seasonal.own_level.row
    for j in range(seasonal.blocks):
        present, value, had = row.present[j], seasonal.value[j], slot.values[j]
        least, most = slot.least[j], slot.most[j]
        slot.least[j] = where(present, where(had, minimum(least, value), value), least)
        slot.most[j] = where(present, where(had, maximum(most, value), value), most)
        slot.values[j] = had + present


@inlined
def _read_values(seasonal: Seasonal) -> None:
    """A feature's origin is where it was when its first forecast was still to come."""
    level, origin, placed = seasonal.own_level, seasonal.origin, scalars(seasonal.placed)
    value, last = scalars(seasonal.value), level.envelope.last
    for j in range(level.counts.width // SIMD_WIDTH, seasonal.blocks):
        seasonal.value[j] = splat(0.0)
    for j in range(level.counts.width):
        if not placed[j] and scalars(level.row.present)[j]:
            usual = level.location[j] if scalars(level.counts.age)[j] else last[j]
            origin[j] = usual if abs(usual) > NEAR_ZERO * seasonal.own_spread.scale[j] else 0.0
            scalars(seasonal.origin32)[j], placed[j] = min(max(origin[j], -HUGE), HUGE), 1.0
        value[j] = min(max(last[j] - origin[j], -LARGEST), LARGEST)


@kernel
def _start_tick(seasonal: Seasonal, clock: int) -> None:
    now, before = clock // SLOT, seasonal.time // SLOT
    if now != before and seasonal.has(before):
        _file(seasonal, before)
    seasonal.time, seasonal.born = clock, min(seasonal.born, clock)
    for near in range(now - AROUND, now + AROUND + 1):
        if not seasonal.has(near):
            seasonal.ring_slots[near % RING] = near
            forecast(seasonal, near)

    start = clock // TICK * TICK
    first, last = (start - seasonal.leeway()) // SLOT, (start + seasonal.leeway()) // SLOT
    for j in range(seasonal.blocks):
        low, high, spread = splat(HUGE), splat(-HUGE), splat(0.0)
        for near in range(first, last + 1):
            slot = seasonal.at(near)
            low = where(slot.spread[j], minimum(low, slot.low[j]), low)
            high = where(slot.spread[j], maximum(high, slot.high[j]), high)
            spread = maximum(spread, slot.spread[j])
        known = seasonal.at(now).spread[j] > 0.0
        seasonal.low[j], seasonal.high[j] = known * low, known * high
        seasonal.spread[j] = known * spread
    due = first - 1
    seasonal.overdue = due if due != seasonal.checked and seasonal.has(due) else NO_CLOCK
    seasonal.checked = due


@inlined
def _file(seasonal: Seasonal, index: int) -> None:
    slot, past = seasonal.at(index), seasonal.past + seasonal.place(index)
    for j in range(seasonal.blocks):
        seasonal.filed[j] = had = slot.values[j] > 0.0
        newer = pair(slot.least[j], slot.most[j] - slot.least[j] + TINY)
        for week in range(history.WEEKS):
            entries = past[week * history.WEEKDAYS]
            entries[j], newer = where(had, newer, entries[j]), entries[j]
        _score_forecast(seasonal, slot, j, had * (slot.spread[j] > 0.0))
    seasonal.has_filed = True


@inlined
def _score_forecast(seasonal: Seasonal, slot: Slot, j: int, scored: Simd) -> None:
    seasonal.slots[j] += scored
    slots = maximum(seasonal.slots[j], 1.0)
    daily, weekly = scored / minimum(slots, float(SLOTS)), scored / minimum(slots, WEEK)
    low, high = 0.5 * (slot.low[j] + slot.trough[j]), 0.5 * (slot.high[j] + slot.peak[j])
    flat_low = seasonal.flat_low[j] + daily * (low - seasonal.flat_low[j])
    flat_high = seasonal.flat_high[j] + daily * (high - seasonal.flat_high[j])
    seasonal.flat_low[j], seasonal.flat_high[j] = flat_low, flat_high
    swing = scored * maximum(abs(low - flat_low), abs(high - flat_high))
    seasonal.amplitude[j] = maximum(seasonal.amplitude[j] * (1.0 - scored / WEEK), swing)

    # Both forecasts miss a glitch by as much, so it is brought within reach of them first.
    scale = seasonal.own_spread.scale32[j]
    reach = GLITCH_SCALES * scale + GLITCH_AMPLITUDES * seasonal.amplitude[j]
    least = clip(slot.least[j], low - reach, low + reach)
    most = clip(slot.most[j], high - reach, high + reach)
    error = 0.5 * (abs(least - low) + abs(most - high))
    flat_error = 0.5 * (abs(least - flat_low) + abs(most - flat_high))
    low_hit = abs(least - flat_low) - MISS_WEIGHT * abs(least - low)
    hit = maximum(low_hit, abs(most - flat_high) - MISS_WEIGHT * abs(most - high))
    root = sqrt(abs(0.5 * (low + high) + seasonal.origin32[j]))
    usual = sigma(seasonal, j, slot.spread[j], root)
    _note_outlying(seasonal, j, (least - low, most - high), usual, weekly)
    seasonal.error[j] += weekly * (error - seasonal.error[j])
    seasonal.gain[j] += weekly * (flat_error - error - seasonal.gain[j])
    seasonal.hit[j] = maximum(seasonal.hit[j] * (1.0 - scored / HIT_MEMORY), scored * hit)
    seasonal.root[j] += weekly * (root - seasonal.root[j])
    seasonal.values[j] += daily * (slot.values[j] - seasonal.values[j])


@inlined
def _note_outlying(seasonal: Seasonal, j: int, misses: Range, usual: Simd, step: Simd) -> None:
    """A second slot in a row that lies far off on one side counts as a usual one in the sigma."""
    far = maximum(FAR_SIGMAS * usual, FAR_AMPLITUDES * seasonal.amplitude[j])
    low, high = misses
    side = (minimum(low, high) > far) - (maximum(low, high) < 0.0 - far)
    excess = 0.5 * (abs(low) + abs(high)) - seasonal.usual_error(j)
    outlying = (side * seasonal.missed_side[j] > 0.0) * excess
    seasonal.outlying[j] += step * (outlying - seasonal.outlying[j])
    seasonal.missed_side[j] = where(step, side, seasonal.missed_side[j])
