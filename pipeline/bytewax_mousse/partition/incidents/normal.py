"""Which features of a change matter, and what counts as back to normal for each."""

from statistics import median

import numpy as np
from numpy.typing import NDArray

from bytewax_mousse.partition.incidents.recent import DENSE
from mousse_core import Change, Feature

FORECAST_KINDS = ("calendar", "relation")  # Their expected values move from row to row.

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
_PEER_ROWS, _PEER_FIT = 10, 0.85  # A peer explains this part of the variance, in so many rows.
_FLOAT32_STEP = 2.0**-22
_SPREADS_PER_MAD = 1.4826


def spreads_moved(feature: Feature) -> float:
    size = abs(feature.observed - feature.expected) / feature.spread
    return size if size > 0 else 0.0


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
    if not (gap > 0 or (kind in FORECAST_KINDS and gap <= 0)):
        return np.nan
    return min(NOISE_SPREADS * feature.spread, max(gap, 0) / 2)


def most_jitter(feature: Feature, before: NDArray[np.float64]) -> float:
    """The mean step from row to row above which a feature is still erratic."""
    known = _known(before)
    usual = max(feature.spread, float(np.std(known, ddof=1)) if known else 0)
    return _ERRATIC * _STEP_IN_SPREADS * usual


def peer_of(
    feature: Feature, before: NDArray[np.float64], row: NDArray[np.float64]
) -> tuple[int, float, float, float]:
    """A feature that this one kept in step with `before`, and has left behind in `row`.

    Returns its column, the slope and intercept of the line that predicts from it, and how far
    `observed` lies from that line. All are 0 if there is none.
    """
    rows = before[np.isfinite(before[:, feature.index])]
    known = np.isfinite(rows)
    counts, own = known.sum(axis=0), rows[:, [feature.index]]
    with np.errstate(all="ignore"):
        means = [np.where(known, each, 0).sum(axis=0) / counts for each in (rows, own)]
        x, y = (np.where(known, it - mean, 0) for it, mean in zip((rows, own), means, strict=True))
        slopes = (x * y).sum(axis=0) / (x * x).sum(axis=0)
        fits = slopes * (x * y).sum(axis=0) / (y * y).sum(axis=0)
        intercepts = means[1] - slopes * means[0]
        gaps = feature.observed - intercepts - slopes * row
        shares = gaps / (feature.observed - feature.expected)
    is_peer = (counts >= _PEER_ROWS) & (fits >= _PEER_FIT) & (np.abs(shares - 1) < 0.5)
    if not is_peer.any():
        return 0, 0.0, 0.0, 0.0
    peer = int(np.where(is_peer, fits, 0).argmax())
    return peer, float(slopes[peer]), float(intercepts[peer]), float(gaps[peer])


def usual_levels(rows: NDArray[np.float64]) -> NDArray[np.float32]:
    """For each column, its centre and how far from that is ordinary, in the shape (2, columns)."""
    known = np.count_nonzero(np.isfinite(rows), axis=0)
    if len(rows) < _FEWEST_ROWS:
        return np.zeros((2, 0), np.float32)
    middle = np.stack([(known - 1) // 2, known // 2]), np.arange(rows.shape[1])
    centre = np.where(known >= _FEWEST_ROWS, np.sort(rows, axis=0)[middle].mean(axis=0), np.nan)
    spread = _SPREADS_PER_MAD * np.sort(np.abs(rows - centre), axis=0)[middle].mean(axis=0)
    with np.errstate(over="ignore"):
        return np.array([centre, NOISE_SPREADS * spread], np.float32)


def is_as_before(feature: Feature, levels: NDArray[np.float32], kind: str) -> bool:
    """Whether the feature is at its `usual_levels`, and it is the expected value that has moved.

    A feature that has frozen must have been constant then too.
    """
    if feature.index >= levels.shape[1]:
        return False
    centre, width = levels[:, feature.index].tolist()
    off, rounding = abs(feature.observed - centre), _FLOAT32_STEP * abs(centre)
    if kind == "frozen":
        return bool(width == 0 and off <= rounding)
    is_near = off <= max(width, rounding, NOISE_SPREADS * feature.spread)
    return bool(is_near and off < abs(feature.expected - centre))


def _known(values: NDArray[np.float64]) -> list[float]:
    known: list[float] = values[np.isfinite(values)].tolist()
    return known if len(known) >= _FEWEST_ROWS else []


def _usual(values: list[float]) -> tuple[float, float]:
    """A centre, and how far from it is ordinary."""
    centre = median(values)
    spread = _SPREADS_PER_MAD * median(abs(value - centre) for value in values)
    return centre, max(NOISE_SPREADS * spread, _FLOAT32_STEP * abs(centre))
