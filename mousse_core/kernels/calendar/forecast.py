"""The range to expect in one slot, from the same slot of the last three weeks.

The daily forecast is the median of the last seven days, which a weekend and an incident together
cannot move. A weekday has a forecast of its own where it stood out from its week twice in three.
Where it stood out only a little, or has been seen only once, both forecasts are allowed.
"""

from mousse_core.kernels.calendar.layout import WEEKDAYS, WEEKS, Span
from mousse_core.kernels.envelope import HUGE
from mousse_core.kernels.lanes import (
    Lanes,
    Stack,
    first_of,
    greater,
    largest,
    lesser,
    second_of,
    splat,
    where,
)
from mousse_core.kernels.memories import OUTLYING
from mousse_core.kernels.vectors import TINY
from mousse_core.simd.jit import inlined, kernel

FEWEST_DAYS = 3
"""With fewer, a median is no vote."""

STANDING_OUT = 2.5
"""Spreads from the week's median, at which a weekday no longer shares the others' forecast."""

Range = tuple[Lanes, Lanes]


@kernel
def forecast(past: Stack, weekday: int, span: Span, j: int, moving: bool) -> None:
    """Fill a block of `span`, and clear what it has seen. A `moving` schedule is being relearnt."""
    span.values[j] = span.spread[j] = days = splat(0.0)
    for day in range(WEEKDAYS):
        days += second_of(past[day][j]) > 0.0
    if largest(days) < FEWEST_DAYS:
        return
    known = days > FEWEST_DAYS - 0.5
    low, high = daily = _medians(past, j, (splat(0.0), splat(0.0)))
    spread = _spread(past, j, daily)
    second, third = _medians(past + WEEKDAYS, j, daily), _medians(past + 2 * WEEKDAYS, j, daily)

    own = past + weekday
    a, b, c = _entry(own, j), _entry(own + WEEKDAYS, j), _entry(own + 2 * WEEKDAYS, j)
    had, slack = (a[2], b[2], c[2]), splat(HUGE) if moving else spread
    own_low, low_by = _own((a[0], b[0], c[0]), (low, second[0], third[0]), had, slack)
    own_high, high_by = _own((a[1], b[1], c[1]), (high, second[1], third[1]), had, slack)
    own_low, own_high = lesser(own_low, own_high), greater(own_low, own_high)
    apart = greater(abs(low_by), abs(high_by)) > STANDING_OUT * spread
    low, high = where(apart, own_low, low), where(apart, own_high, high)

    span.low[j], span.high[j] = lesser(low, own_low), greater(high, own_high)
    span.trough[j], span.peak[j] = greater(low, own_low), lesser(high, own_high)
    span.spread[j] = known * (spread + TINY)


@inlined
def _entry(past: Stack, j: int) -> tuple[Lanes, Lanes, Lanes]:
    """The least, the most, and whether there was any."""
    least, width = first_of(past[0][j]), second_of(past[0][j])
    return least, least + width, width > 0.0


@inlined
def _middle(a: Lanes, b: Lanes, c: Lanes) -> Lanes:
    return greater(lesser(a, b), lesser(greater(a, b), c))


@inlined
def _sorted_into(top: tuple[Lanes, Lanes, Lanes, Lanes], x: Lanes) -> tuple[Lanes, ...]:
    """The four highest, once `x` is among them. The fourth of seven is their median."""
    a, b, c, d = top
    return greater(a, x), _between(a, b, x), _between(b, c, x), _between(c, d, x)


@inlined
def _between(above: Lanes, below: Lanes, x: Lanes) -> Lanes:
    return greater(below, lesser(above, x))


@kernel
def _medians(week: Stack, j: int, otherwise: Range) -> Range:
    """Of a week's least values, and of its most. Missing days count as high and low in turn."""
    bottom, absent, days = splat(-HUGE), splat(HUGE), splat(0.0)
    lows = highs = (bottom, bottom, bottom, bottom)
    for day in range(WEEKDAYS):
        least, most, had = _entry(week + day, j)
        lows = _sorted_into(lows, where(had, least, absent))  # type: ignore[assignment]
        highs = _sorted_into(highs, where(had, most, absent))  # type: ignore[assignment]
        absent, days = where(had, absent, 0.0 - absent), days + had
    known = days > FEWEST_DAYS - 0.5
    return where(known, lows[3], otherwise[0]), where(known, highs[3], otherwise[1])


@inlined
def _spread(past: Stack, j: int, daily: Range) -> Lanes:
    """The mean difference between like weekdays, without the two that one incident would spoil.

    A weekday that has been seen once is compared with the daily forecast.
    """
    total = count = first = second = splat(0.0)
    for place in range((WEEKS - 1) * WEEKDAYS):
        least, most, had = _entry(past + place, j)
        other_least, other_most, paired = _entry(past + place + WEEKDAYS, j)
        low, high = where(paired, other_least, daily[0]), where(paired, other_most, daily[1])
        counts = had if place < WEEKDAYS else paired
        difference = counts * (abs(least - low) + abs(most - high)) * 0.5
        # What leaves the two largest is summed. Subtracting a glitch would leave only rounding.
        total += lesser(second, difference)
        first, second = greater(first, difference), _between(first, second, difference)
        count += counts
    return total * (count + 2.0) / greater(count * (count - 2.0), 1.0)


@inlined
def _own(
    values: tuple[Lanes, Lanes, Lanes],
    medians: tuple[Lanes, Lanes, Lanes],
    had: tuple[Lanes, Lanes, Lanes],
    slack: Lanes,
) -> Range:
    """The weekday's own level, and how far it has twice stood out from its weeks.

    If all days have moved by more than `slack` since, it stands out from their new level.
    """
    daily = medians[0]
    offsets = (values[0] - daily, values[1] - medians[1], values[2] - medians[2])
    offset = _middle(offsets[0], had[1] * offsets[1], had[2] * offsets[2])
    nearer = where(abs(offsets[0]) < abs(offsets[1]), values[0], values[1])
    level = where(had[2], _middle(*values), nearer)
    stale = abs(level - daily) > OUTLYING * (abs(offset) + slack)
    level = where(had[1], where(stale, daily + offset, level), values[0])
    return where(had[0], level, daily), offset
