"""Which features of a change matter, and what counts as back to normal for each."""

from statistics import median

import numpy as np
from numpy.typing import NDArray

from bytewax_mousse.partition.incidents.recent import DENSE
from bytewax_mousse.partition.incidents.severity import MOST_SEVERITY
from mousse_core import Change, Feature

NOISE_SPREADS = 4.0  # Noise stays within so many spreads.
CLEAR_MOVE_SPREADS = 8.0  # A feature this far off has moved, however much farther another has.
NOTABLE_SHARE = 0.25  # One that is not so far off needs this part of the leader's share.
_LEAST_NOISE_SPREADS = 1.5  # However small the move, most noise must still count as normal.
# After a large move, what is left of it may be this part of it and of the expected value.
_LEFT_OF_MOVE, _LEFT_OF_LEVEL = 0.2, 0.25
# An erratic feature's steps are this many times the usual, as estimated from a few rows.
_ERRATIC = 2.0
_STEP_IN_SPREADS = 1.13  # Between two Gaussian values, on average.
_FEWEST_ROWS = 3
_FLOAT32_STEP = 2.0**-22
_SPREADS_PER_MAD = 1.4826


def spreads_moved(feature: Feature) -> float:
    size = abs(feature.observed - feature.expected) / feature.spread
    return min(size, MOST_SEVERITY) if size > 0 else 0.0


def notable(change: Change) -> list[Feature]:
    least = NOTABLE_SHARE * max((each.share for each in change.features), default=0)
    return [
        each
        for each in change.features
        if each.share >= least or spreads_moved(each) >= CLEAR_MOVE_SPREADS
    ]


def normal_range(feature: Feature, before: NDArray[np.float64]) -> tuple[float, float]:
    """The range in which a feature counts as recovered.

    It covers the expected value and the usual values `before` the change, but ends short of halfway
    to the new level.
    """
    expected, known = feature.expected, _known(before)
    centre, width = _usual(known) if known else (expected, 0.0)
    level, move = median(known[-DENSE:]) if known else expected, feature.observed - expected
    if move * (feature.observed - centre) > move * move:  # The model had begun to follow it.
        move = feature.observed - centre
    left = min(_LEFT_OF_MOVE * abs(move), _LEFT_OF_LEVEL * abs(expected))
    reach = max(NOISE_SPREADS * feature.spread, left)
    low = min(expected - reach, centre - max(width, reach))
    high = max(expected + reach, centre + max(width, reach))
    half = max(abs(move) / 2, _LEAST_NOISE_SPREADS * feature.spread)
    if move > 0:
        return low, min(high, max(expected, level) + half)
    return max(low, min(expected, level) - half), high


def slack(feature: Feature, expected_range: tuple[float, float], kind: str) -> float:
    """How far outside its expected range a feature may be, and still count as recovered.

    It is NaN if the move stayed within the expected range, which then cannot show a recovery.
    """
    gap = max(expected_range[0] - feature.observed, feature.observed - expected_range[1])
    if not (gap > 0 or (kind == "calendar" and gap <= 0)):
        return np.nan
    return min(NOISE_SPREADS * feature.spread, max(gap, 0) / 2)


def most_jitter(feature: Feature, before: NDArray[np.float64]) -> float:
    """The mean step from row to row above which a feature is still erratic."""
    known = _known(before)
    usual = max(feature.spread, float(np.std(known, ddof=1)) if known else 0)
    return _ERRATIC * _STEP_IN_SPREADS * usual


def is_as_before(feature: Feature, before: NDArray[np.float64]) -> bool:
    """Whether the feature is where it was `before`, and it is the expected value that has moved."""
    if not (known := _known(before)):
        return False
    centre, width = _usual(known)
    off = abs(feature.observed - centre)
    return off <= max(width, NOISE_SPREADS * feature.spread) and off < abs(
        feature.expected - centre
    )


def was_constant(before: NDArray[np.float64]) -> bool:
    return len(set(_known(before))) == 1


def _known(values: NDArray[np.float64]) -> list[float]:
    known: list[float] = values[np.isfinite(values)].tolist()
    return known if len(known) >= _FEWEST_ROWS else []


def _usual(values: list[float]) -> tuple[float, float]:
    """A centre, and how far from it is ordinary."""
    centre = median(values)
    spread = _SPREADS_PER_MAD * median(abs(value - centre) for value in values)
    return centre, max(NOISE_SPREADS * spread, _FLOAT32_STEP * abs(centre))
