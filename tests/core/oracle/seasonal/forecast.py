"""The range to expect in one slot, from the same slot of the last three weeks."""

import numpy as np

from mousse_core.seasonal.forecast import FEWEST_DAYS, STALE_RATIO, STANDING_OUT
from mousse_core.simd.ops import TINY
from tests.core.oracle.seasonal.history import Slot


def forecast(past, weekday, moving):
    """`past` has shape (weeks, weekdays, 2, features): the least and the most, or NaN."""
    medians = _medians(past)
    known = np.isfinite(medians[0, 0])
    daily = np.nan_to_num(medians[0])
    medians = np.where(np.isfinite(medians), medians, daily)
    spread = _spread(past, daily)

    own, offset = _own(past[:, weekday], medians, np.inf if moving else spread)
    own = np.sort(own, axis=0)
    stands_out = np.abs(offset).max(axis=0) > STANDING_OUT * spread
    allowed = np.array([np.where(stands_out, own, daily), own])
    (low, peak), (trough, high) = allowed.min(axis=0), allowed.max(axis=0)
    return Slot(low, high, trough, peak, known * (spread + TINY))


def _medians(past):
    """Each week's, over its days: the upper of the middle two, and NaN if there are too few."""
    days = np.isfinite(past).sum(axis=1, keepdims=True)
    medians = np.take_along_axis(np.sort(past, axis=1), days // 2, axis=1)
    return np.where(days >= FEWEST_DAYS, medians, np.nan)[:, 0]


def _spread(past, daily):
    """The mean difference between like weekdays, without the two that one incident would spoil."""
    earlier = past[1:].copy()
    earlier[0] = np.where(np.isfinite(earlier[0]), earlier[0], daily)
    differences = np.concatenate(np.abs(past[:-1] - earlier).mean(axis=2))
    count = np.isfinite(differences).sum(axis=0)
    kept = np.sort(np.nan_to_num(differences), axis=0)[:-2]
    trimmed_mean = kept.sum(axis=0) / np.maximum(count - 2, 1)
    return trimmed_mean * (1 + 2 / np.maximum(count, 1))  # For the tail that was cut off.


def _own(weeks, medians, slack):
    """The weekday's own least and most, and how far they have twice stood out from their weeks."""
    daily, offsets, seen = medians[0], weeks - medians, np.isfinite(weeks).sum(axis=0)
    offset = np.median(np.nan_to_num(offsets), axis=0)
    nearer = np.where(np.abs(offsets[0]) < np.abs(offsets[1]), weeks[0], weeks[1])
    level = np.choose(seen, [daily, weeks[0], nearer, np.median(weeks, axis=0)])
    stale = (seen > 1) & (np.abs(level - daily) > STALE_RATIO * (np.abs(offset) + slack))
    return np.where(stale, daily + offset, level), offset
