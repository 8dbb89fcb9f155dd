"""How far a value lies from the forecast, and the range that is drawn as expected.

The calendar answers for what its cycle explains: a level that is usual at some other time. So a
deviation that is small beside the cycle's amplitude counts for less, and one far beyond it is left
to the envelope checks. A fall also counts by the share of the level that is lost, since a shop with
no orders by noon is news although each of its hours is a small count.
"""

from mousse_core.baseline.spread import RESOLUTION
from mousse_core.seasonal.history import Seasonal
from mousse_core.simd import Numbers, Simd, inlined, kernel
from mousse_core.simd.ops import TINY, maximum, minimum, scalars, sign, splat, sqrt, where

DAY_SIGMA = 0.6  # One day's usual deviation, as a share of the difference between two.
ERROR_SIGMA = 1.25  # A Gaussian's standard deviation, over its mean absolute one.
AMPLITUDE_SHARE = 0.05  # The least sigma, so that a change must be about a third of the amplitude.
FULL_SHARE = 0.5  # A deviation of this share of the amplitude, or of the level, counts in full.
# A sigma is that of a slot's extremes, and a mean varies less than they do.
EXTREME_SIGMA = 0.14  # What noise adds to an extreme's sigma, as a share of the noise's range.
MOST_AVERAGED = 0.85  # Of the sigma. About half of it is then left.
MOST_AMPLITUDES = 4.0  # A value further off than this is none of the cycle's business.
RANGE_SIGMAS = 3.0  # The range that is drawn reaches this far beyond the forecast.
MOST_QUOTIENT = 1e4  # Keeps a quotient by next to nothing finite.


@inlined
def sigma(seasonal: Seasonal, j: int, spread: Simd, root: Simd) -> Simd:
    """The slot's own spread is rough, so the forecast's mean error stands behind it.

    The noise of a feature that is never negative grows with the `root` of its level.
    """
    growth = minimum(root / (seasonal.root[j] + TINY), MOST_QUOTIENT)
    growth = where(seasonal.own_level.is_signed(j), splat(1.0), growth)
    noise = maximum(DAY_SIGMA * spread, ERROR_SIGMA * growth * seasonal.usual_error(j)) + TINY
    least = AMPLITUDE_SHARE * seasonal.amplitude[j] + RESOLUTION * abs(seasonal.origin32[j]) + TINY
    larger, ratio = maximum(noise, least), minimum(noise, least) / maximum(noise, least)
    return larger * sqrt(1.0 + ratio * ratio)


@inlined
def deviation(
    seasonal: Seasonal, j: int, gap: Simd, expected: Simd, spread: Simd, averaged: Simd
) -> Simd:
    """The `gap` from what is expected, in sigmas.

    If it is a mean, `averaged` is the range of the noise that has been averaged out of it.
    """
    value, origin = expected + gap, seasonal.origin32[j]
    own, usual = sqrt(abs(value + origin)), sqrt(abs(expected + origin))
    whole = sigma(seasonal, j, spread, 0.5 * (own + usual))
    gone = minimum(EXTREME_SIGMA * averaged / whole, MOST_AVERAGED)
    score = minimum(abs(gap) / (whole * sqrt(1.0 - gone * gone)), MOST_QUOTIENT)

    share = minimum(abs(gap) / (seasonal.amplitude[j] + TINY), MOST_QUOTIENT)
    falls = (1.0 - seasonal.own_level.is_signed(j)) * (gap < 0.0)
    left = where(falls, minimum(own / (usual + TINY), 1.0), splat(1.0))
    score *= minimum(maximum(share, 1.0 - left * left) / FULL_SHARE, 1.0) * 2.0 / (1.0 + left)
    return sign(gap > 0.0) * score * (share < MOST_AMPLITUDES) * (spread > 0.0)


@inlined
def shortfall(seasonal: Seasonal, j: int, value: Simd, extreme: Simd, spread: Simd) -> Simd:
    """The same for a slot's extreme, which varies as much as the higher of the two levels does."""
    gap, root = value - extreme, sqrt(abs(maximum(value, extreme) + seasonal.origin32[j]))
    score = minimum(abs(gap) / sigma(seasonal, j, spread, root), MOST_QUOTIENT)
    share = minimum(abs(gap) / (FULL_SHARE * seasonal.amplitude[j] + TINY), 1.0)
    return sign(gap > 0.0) * score * share * (spread > 0.0)


@kernel
def write_range(seasonal: Seasonal, width: int, lows: Numbers, highs: Numbers) -> None:
    """In the input's units, for the features whose forecast is in use.

    For a feature that is never negative the lower margin is a ratio, so that it never reaches 0.
    """
    if not seasonal.is_ready():
        return
    level, origin, margins = seasonal.own_level, seasonal.origin, seasonal.margins
    for j in range(seasonal.blocks):
        root, spread = sqrt(abs(seasonal.high[j] + seasonal.origin32[j])), seasonal.spread[j]
        used = seasonal.is_proven(j) * (spread > 0.0) * sign(1.0 - level.is_signed(j))
        margins[j] = used * RANGE_SIGMAS * sigma(seasonal, j, spread, root)  # Negative if signed.
    for j in range(min(width, level.counts.width)):
        margin = scalars(margins)[j]
        if margin:
            low, least = origin[j] + scalars(seasonal.low)[j], scalars(seasonal.least_drawn)[j]
            lows[j] = (
                low + margin
                if margin < 0
                else max(low * (max(low, 0.0) / (abs(low) + margin)), least)
            )
            highs[j] = origin[j] + scalars(seasonal.high)[j] + abs(margin)
