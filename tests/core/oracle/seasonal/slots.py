"""Follows the clock: files each slot away, and opens the next."""

import numpy as np

from mousse_core.seasonal import slots as tuning
from mousse_core.seasonal.history import AROUND, RING, SLOT, SLOTS, TICK, WEEKDAYS, WEEKS
from mousse_core.seasonal.slots import WEEK
from tests.core.oracle.seasonal.deviation import sigma
from tests.core.oracle.seasonal.forecast import forecast


def follow_clock(seasonal, clock):
    """Bring the forecast up to the row's time, and enter its values in their slot."""
    now, before = clock // SLOT, seasonal.time // SLOT
    if 0 < before - now <= AROUND + 1:  # The row is late.
        return
    seasonal.is_in_use, seasonal.filed, seasonal.overdue = True, None, None
    seasonal.weight = np.clip((clock - seasonal.time) / SLOT, 0, 1)
    starts_tick = clock // TICK != seasonal.time // TICK
    seasonal.time, seasonal.born = clock, min(seasonal.born, clock)
    if now != before and before in seasonal.at_hand:
        _file(seasonal, before)
    if starts_tick:
        _open_slots(seasonal, now)
        _start_tick(seasonal, clock // TICK * TICK)

    row, scaling = seasonal.baseline.row, seasonal.baseline.scaling
    usual = np.where(row.new, row.last, scaling.location)
    origin = usual * (np.abs(usual) > tuning.NEAR_ZERO * scaling.scale)
    seasonal.origin = np.where(row.present & ~seasonal.placed, origin, seasonal.origin)
    seasonal.placed |= row.present
    seasonal.value = row.last - seasonal.origin
    seasonal.at_hand[now].enter(np.where(row.present, seasonal.value, np.nan))


def _open_slots(seasonal, now):
    """A new slot takes the place of the one a whole number of `RING`s away."""
    for near in range(now - AROUND, now + AROUND + 1):
        if near not in seasonal.at_hand:
            kept = {k: slot for k, slot in seasonal.at_hand.items() if (k - near) % RING}
            past, weekday = seasonal.past[near % SLOTS], near // SLOTS % WEEKDAYS
            seasonal.at_hand = kept | {near: forecast(past, weekday, seasonal.is_loose)}


def _start_tick(seasonal, start):
    """Whatever a slot within the leeway allows is allowed. The slot before those is overdue."""
    first, last = (start - seasonal.leeway) // SLOT, (start + seasonal.leeway) // SLOT
    near = [seasonal.at_hand[number] for number in range(first, last + 1)]
    lows, highs, spreads = np.stack([(slot.low, slot.high, slot.spread) for slot in near], axis=1)
    forecasts = (
        lows.min(axis=0, where=spreads > 0, initial=np.inf),
        highs.max(axis=0, where=spreads > 0, initial=-np.inf),
        spreads.max(axis=0),
    )
    known = seasonal.at_hand[start // SLOT].spread > 0
    seasonal.low, seasonal.high, seasonal.spread = np.where(known, forecasts, 0)
    if first - 1 != seasonal.checked and first - 1 in seasonal.at_hand:
        seasonal.overdue = first - 1
    seasonal.checked = first - 1


def _file(seasonal, number):
    slot = seasonal.at_hand[number]
    seasonal.store(number, slot)
    seasonal.filed = slot.values > 0
    _score_forecast(seasonal, slot, seasonal.filed & (slot.spread > 0))


def _score_forecast(seasonal, slot, scored):
    """Compare the forecast of the slot's least and most with a flat one, its own daily mean."""
    seasonal.slots += scored
    daily, weekly = scored / seasonal.slots.clip(1, SLOTS), scored / seasonal.slots.clip(1, WEEK)
    expected = np.array([slot.low + slot.trough, slot.high + slot.peak]) / 2
    seasonal.flat += daily * (expected - seasonal.flat)
    swing = np.abs(expected - seasonal.flat).max(axis=0)
    seasonal.amplitude = np.maximum(seasonal.amplitude * (1 - scored / WEEK), scored * swing)

    scale = seasonal.baseline.scaling.scale
    reach = tuning.GLITCH_SCALES * scale + tuning.GLITCH_AMPLITUDES * seasonal.amplitude
    came = np.nan_to_num([slot.least, slot.most]).clip(expected - reach, expected + reach)
    errors, flat_errors = np.abs(came - expected), np.abs(came - seasonal.flat)
    hit = (flat_errors - tuning.MISS_WEIGHT * errors).max(axis=0)
    root = np.sqrt(np.abs(expected.mean(axis=0) + seasonal.origin))
    far = tuning.FAR_SIGMAS * sigma(seasonal, slot.spread, root)
    far = np.maximum(far, tuning.FAR_AMPLITUDES * seasonal.amplitude)
    side = 1 * (came - expected > far).all(axis=0) - (expected - came > far).all(axis=0)
    outlying = (side * seasonal.missed_side > 0) * (errors.mean(axis=0) - seasonal.usual_error)
    seasonal.missed_side = np.where(scored, side, seasonal.missed_side)
    seasonal.outlying += weekly * (outlying - seasonal.outlying)
    seasonal.error += weekly * (errors.mean(axis=0) - seasonal.error)
    seasonal.gain += weekly * ((flat_errors - errors).mean(axis=0) - seasonal.gain)
    seasonal.hit = np.maximum(seasonal.hit * (1 - scored / (WEEKS * WEEK)), scored * hit)
    seasonal.root += weekly * (root - seasonal.root)
    seasonal.values += daily * (slot.values - seasonal.values)
