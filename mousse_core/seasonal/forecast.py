"""The range to expect in one slot, from the same slot of the last three weeks.

The daily forecast is the median of the last seven days, which a weekend and an incident together
cannot move. A weekday has a forecast of its own where it stood out from its week twice in three.
Where it stood out only a little, or has been seen only once, both forecasts are allowed.
"""

from mousse_core.baseline.envelope import HUGE
from mousse_core.seasonal.history import SLOTS, WEEKDAYS, WEEKS, Seasonal, Slot
from mousse_core.simd import Simd, Stack, inlined, kernel
from mousse_core.simd.ops import TINY, clip, hmax, maximum, median, minimum, splat, unpair, where

FEWEST_DAYS = 3  # With fewer, a median is no vote.
STANDING_OUT = 2.5  # Spreads from the week's median, at which a weekday has its own forecast.
STALE_RATIO = 3.0  # A weekday this many times its usual offset from the others has fallen behind.

Range = tuple[Simd, Simd]
Three = tuple[Simd, Simd, Simd]


@kernel
def forecast(seasonal: Seasonal, index: int) -> None:
    """Fill a slot of the ring, and clear what it has seen."""
    weekday, moving = index // SLOTS % WEEKDAYS, seasonal.time < seasonal.loose_until
    past = seasonal.past + (seasonal.place(index) - weekday)
    for j in range(seasonal.blocks):
        _forecast_block(past, weekday, seasonal.at(index), j, moving)


@inlined
def _forecast_block(past: Stack, weekday: int, slot: Slot, j: int, moving: bool) -> None:
    """A `moving` schedule is being learnt again."""
    slot.values[j] = slot.spread[j] = days = splat(0.0)
    for day in range(WEEKDAYS):
        days += unpair(past[day][j])[1] > 0.0
    if hmax(days) < FEWEST_DAYS:
        return
    known = days > FEWEST_DAYS - 0.5
    low, high = daily = _medians(past, j, (splat(0.0), splat(0.0)))
    spread = _spread(past, j, daily)
    second, third = _medians(past + WEEKDAYS, j, daily), _medians(past + 2 * WEEKDAYS, j, daily)

    own = past + weekday
    a, b, c = _day(own, j), _day(own + WEEKDAYS, j), _day(own + 2 * WEEKDAYS, j)
    had, slack = (a[2], b[2], c[2]), splat(HUGE) if moving else spread
    own_low, low_by = _own((a[0], b[0], c[0]), (low, second[0], third[0]), had, slack)
    own_high, high_by = _own((a[1], b[1], c[1]), (high, second[1], third[1]), had, slack)
    own_low, own_high = minimum(own_low, own_high), maximum(own_low, own_high)
    apart = maximum(abs(low_by), abs(high_by)) > STANDING_OUT * spread
    low, high = where(apart, own_low, low), where(apart, own_high, high)

    slot.low[j], slot.high[j] = minimum(low, own_low), maximum(high, own_high)
    slot.trough[j], slot.peak[j] = maximum(low, own_low), minimum(high, own_high)
    slot.spread[j] = known * (spread + TINY)


@inlined
def _day(past: Stack, j: int) -> Three:
    """The least, the most, and whether there was any."""
    least, width = unpair(past[0][j])
    return least, least + width, width > 0.0


@inlined
def _sorted_into(top: tuple[Simd, ...], x: Simd) -> tuple[Simd, ...]:
    """The four highest, once `x` is among them. The fourth of seven is their median."""
    a, b, c, d = top
    return maximum(a, x), clip(x, b, a), clip(x, c, b), clip(x, d, c)


@kernel
def _medians(week: Stack, j: int, otherwise: Range) -> Range:
    """Of a week's least values, and of its most. Of an even number it takes the upper one."""
    bottom, absent, days = splat(-HUGE), splat(HUGE), splat(0.0)
    lows = highs = (bottom, bottom, bottom, bottom)
    for day in range(WEEKDAYS):
        least, most, had = _day(week + day, j)
        lows = _sorted_into(lows, where(had, least, absent))  # type: ignore[assignment]
        highs = _sorted_into(highs, where(had, most, absent))  # type: ignore[assignment]
        absent, days = where(had, absent, 0.0 - absent), days + had
    known = days > FEWEST_DAYS - 0.5
    return where(known, lows[3], otherwise[0]), where(known, highs[3], otherwise[1])


@inlined
def _spread(past: Stack, j: int, daily: Range) -> Simd:
    """The mean difference between like weekdays, without the two that one incident would spoil.

    A weekday that has been seen once is compared with the daily forecast.
    """
    total = count = first = second = splat(0.0)
    for place in range((WEEKS - 1) * WEEKDAYS):
        least, most, had = _day(past + place, j)
        other_least, other_most, paired = _day(past + place + WEEKDAYS, j)
        low, high = where(paired, other_least, daily[0]), where(paired, other_most, daily[1])
        counts = had if place < WEEKDAYS else paired
        difference = counts * (abs(least - low) + abs(most - high)) * 0.5
        # What leaves the two largest is summed. Subtracting a glitch would leave only rounding.
        total += minimum(second, difference)
        first, second = maximum(first, difference), clip(difference, second, first)
        count += counts
    # The last factor makes up for the two largest, which a spread without incidents would hold.
    return total * (count + 2.0) / maximum(count * (count - 2.0), 1.0)


@inlined
def _own(values: Three, medians: Three, had: Three, slack: Simd) -> Range:
    """The weekday's own level, and how far it has twice stood out from its weeks.

    If all days have moved by more than `slack` since, it stands out from their new level.
    """
    daily = medians[0]
    offsets = (values[0] - daily, values[1] - medians[1], values[2] - medians[2])
    offset = median(offsets[0], had[1] * offsets[1], had[2] * offsets[2])
    nearer = where(abs(offsets[0]) < abs(offsets[1]), values[0], values[1])
    level = where(had[2], median(values[0], values[1], values[2]), nearer)
    stale = abs(level - daily) > STALE_RATIO * (abs(offset) + slack)
    level = where(had[1], where(stale, daily + offset, level), values[0])
    return where(had[0], level, daily), offset
