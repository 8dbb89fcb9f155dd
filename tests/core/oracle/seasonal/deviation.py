"""How far a value lies from the forecast, and the range that is drawn as expected."""

import numpy as np

from mousse_core.baseline.spread import RESOLUTION
from mousse_core.seasonal import deviation as tuning
from mousse_core.seasonal.deviation import MOST_QUOTIENT
from mousse_core.simd.ops import TINY


def _quotient(top, bottom):
    return np.minimum(top / (bottom + TINY), MOST_QUOTIENT)


def _root(seasonal, level):
    return np.sqrt(np.abs(level + seasonal.origin))


def sigma(seasonal, spread, root):
    """The noise of a feature that is never negative grows with the `root` of its level."""
    growth = np.where(seasonal.baseline.level.is_signed, 1, _quotient(root, seasonal.root))
    noise = np.maximum(
        tuning.DAY_SIGMA * spread, tuning.ERROR_SIGMA * growth * seasonal.usual_error
    )
    least = tuning.AMPLITUDE_SHARE * seasonal.amplitude + RESOLUTION * np.abs(seasonal.origin)
    return np.hypot(noise + TINY, least + TINY)


def deviation(seasonal, value, expected, spread, averaged=0):
    """In sigmas, and negative below the forecast.

    It counts by its share of the cycle's amplitude or, for a fall, of the level that is lost.
    """
    gap, own, usual = value - expected, _root(seasonal, value), _root(seasonal, expected)
    whole = sigma(seasonal, spread, (own + usual) / 2)
    gone = np.minimum(tuning.EXTREME_SIGMA * averaged, tuning.MOST_AVERAGED * whole)
    sigmas = _quotient(np.abs(gap), np.sqrt(whole**2 - gone**2))
    amplitudes = _quotient(np.abs(gap), seasonal.amplitude)
    falls = (gap < 0) & ~seasonal.baseline.level.is_signed
    root_left = np.where(falls, np.minimum(_quotient(own, usual), 1), 1)
    share = np.maximum(amplitudes, 1 - root_left**2)
    weight = np.minimum(share / tuning.FULL_SHARE, 1) * 2 / (1 + root_left)
    counts = (spread > 0) & (amplitudes < tuning.MOST_AMPLITUDES)
    return np.where(counts, np.sign(gap) * weight * sigmas, 0)


def shortfall(seasonal, value, extreme, spread):
    gap, root = value - extreme, _root(seasonal, np.maximum(value, extreme))
    share = np.minimum(_quotient(np.abs(gap), tuning.FULL_SHARE * seasonal.amplitude), 1)
    return (spread > 0) * np.sign(gap) * share * _quotient(abs(gap), sigma(seasonal, spread, root))


def expected_range(seasonal):
    """The least and the most in the input's units, and NaN where no forecast is in use."""
    if not (seasonal.is_in_use and seasonal.is_ready):
        return np.full((2, len(seasonal.origin)), np.nan)
    margin = tuning.RANGE_SIGMAS * sigma(seasonal, seasonal.spread, _root(seasonal, seasonal.high))
    low, high = seasonal.origin + seasonal.low, seasonal.origin + seasonal.high + margin
    by_ratio = np.maximum(low.clip(0) ** 2 / (np.abs(low) + margin), seasonal.least_drawn)
    low = np.where(seasonal.baseline.level.is_signed, low - margin, by_ratio)
    return np.where(seasonal.is_proven & (seasonal.spread > 0), [low, high], np.nan)
