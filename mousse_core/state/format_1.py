"""Entities as state format 1 saved them, brought into format 2.

The tree, the scales, the common modes and the residuals' variances carry over, so the GLR is armed
from the first row. That format kept no envelopes or peaks, so they are drawn from each feature's
recent mean, noise and largest jump. The paper's preset carries on to the last bit. The numbers here
belong to those two formats, and do not follow later tuning.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mousse_core.simd import Record
from mousse_core.simd.ops import TINY, Floats, floats

_HEAD = np.dtype(
    [(name, "<i8") for name in ("counts.seq", "counts.used", "cooldown.alarmed", "glr.tested")]
    + [(name, "<f8") for name in ("tree.discounted_error", "glr.null_count", "glr.null_mean")]
    + [("glr.null_variance", "<f8"), ("arl", "<f8"), ("voters", "<f4"), ("modes.spreads", "<f4", 4)]
    + [(name, "<f4") for name in ("modes.noise", "modes.energy", "persistence")]
    + [(name, "<i4") for name in ("counts.width", "counts.features", "tree.rank", "tree.leaves")]
    + [(name, "<i4") for name in ("cooldown.left", "fired", "block_rows", "modes.count")],
    align=True,
)
_TRACKS = {"counts.tenure": 1, "counts.absence": 2, "scaling.clipped": 4}
_TRACKS |= {"residuals.variance": 10, "residuals.recent": 10}
_AGE, _LAST, _RECENT, _JUMP_VARIANCE, _RESIDUAL_PEAK, _JUMP_PEAK, _MODES = 0, 3, 7, 11, 14, 15, 18

_HUGE, _CHECKED_AGE, _WIDTH_IN_SIGMAS = 1e30, 24, 3.5
_AT_REST = 1e-4  # Scales. The recent mean comes this near a value that is repeated some 25 times.
_PEAK_SIGMAS, _PEAK_GROWTH = 4.5, 5.0  # One spike raised a peak's square at most this many times.
_LONG_RUN = 100.0  # Repeats that are taken as routine for a feature that may stand still.


def first_dtype(second: np.dtype[Any]) -> np.dtype[Any]:
    """That of an entity that has the dtype `second` in format 2."""
    fields: list[Any] = [(name, second[name]) for name in ("level.location", "spread.scale")]
    fields += [("tracks", second["counts.age"], (22,)), ("window", second["glr.sums"], (5,))]
    fields += [("histories", "<f4", (5, 40)), ("tree.vectors", second["tree.vectors"])]
    fields += [("head", _HEAD), ("nulls", "<f4", (4, 9)), ("tests", "<f4", (5, 3))]
    fields += [(name, second[name]) for name in ("tree.nodes", "tree.spreads", "glr.marks")]
    return np.dtype(fields)


def migrate(entity: NDArray[np.uint8], second: np.dtype[Any]) -> NDArray[np.uint8]:
    result = np.zeros(1, second)
    old, new = entity.view(first_dtype(second))[0], result[0]
    for record in (old, old["head"]):
        for name in set(record.dtype.names) & set(second.names or ()):
            new[name] = record[name]
    new["counts.age"] = old["tracks"][_AGE]
    if "envelope.last" not in new.dtype.names:  # The paper's preset.
        new["glr.lengths"], new["glr.sums"] = old["window"][:2]
        return result.view(np.uint8)
    for name, place in _TRACKS.items():
        new[name] = old["tracks"][place]
    new["modes.axes"] = old["tracks"][_MODES:]
    location, scale = old["level.location"], old["spread.scale"].clip(0)
    new["envelope.last"] = location + scale * old["tracks"][_LAST]
    if new["tree.leaves"]:
        _draw_baseline(old, new)
    count, new["glr.null_mean"], new["glr.null_variance"], typical = old["nulls"][0, :4]
    new["glr.null_count"] = new["residual.mean_count"] = min(count, _CHECKED_AGE)
    new["residuals.typical_variance"] = typical
    return result.view(np.uint8)


def _draw_baseline(old: Record, new: Record) -> None:
    tracks, scale = floats(old["tracks"]), old["spread.scale"].clip(0, _HUGE / 1e3)
    location = old["level.location"].clip(-_HUGE, _HUGE)
    noise, peak = scale * np.sqrt(tracks[[_JUMP_VARIANCE, _JUMP_PEAK]])
    new["envelope.origin"] = origin = location.astype(np.float32)
    middle, size = location - origin, np.abs(location)
    recent = middle + scale * tracks[_RECENT]
    width, reach = _WIDTH_IN_SIGMAS * noise, np.maximum(3 * scale, peak)
    lowest = np.maximum(middle - reach, np.where(location >= 0, -origin, -np.inf))
    new["level.fast"] = new["level.smooth"] = new["level.slow"] = recent
    new["level.lowest"], new["level.highest"] = lowest, middle + reach
    new["spread.size"], new["spread.width"] = size, width
    sides = np.resize([-0.5, 0.0, 0.5], len(new["envelope.latest"]))
    new["envelope.latest"] = np.maximum(recent + sides[:, None] * width, lowest)
    new["counts.checked"] = (_CHECKED_AGE + 1) * (tracks[_AGE] > _CHECKED_AGE).any()

    # A peak that one spike could have raised is one repeat short of routine.
    spiky, repeated = peak > _PEAK_SIGMAS * noise, peak > _PEAK_GROWTH**0.5 * _PEAK_SIGMAS * noise
    repeated |= peak < _PEAK_SIGMAS * scale  # Only bursts that come often raise the scale so far.
    # A flag, a rare count or a rounded reading moves by 1, and stands still for long.
    flag = _is_whole(new["envelope.last"].clip(-_HUGE, _HUGE), location, scale) & (noise < 1)
    gap = np.maximum(peak - width / 2, 0)
    jump, step = np.maximum(gap, flag), np.maximum(gap * spiky, flag)
    fall = np.minimum(step / ((size - step).clip(0) + 0.05 * size + TINY), 1e4)
    entries = {"spread.jumps_up": jump, "spread.jumps_down": jump, "step.falls": fall}
    for name, entry in (entries | {"step.up": step, "step.down": step}).items():
        new[name][:3], new[name][3] = entry, entry * (repeated | flag | ~spiky)
    # How far three rows at the routine peak raise the recent mean square.
    new["residuals.peaks"][:4] = np.sqrt(3 * 0.1 * tracks[_RESIDUAL_PEAK])

    # That format learnt variances from repeated values too, so a resting feature's is too small.
    resting = (scale == 0) | (np.abs(tracks[_LAST] - tracks[_RECENT]) < _AT_REST)
    new["counts.tenure"][resting] = 0
    new["frozen.runs"][:3] = _LONG_RUN * (spiky | flag | resting)


def _is_whole(last: Floats, mean: Floats, scale: Floats) -> NDArray[np.bool_]:
    """Whole numbers with a mean of n + p have a variance of p(1 - p) or more.

    That tells them from a small ratio that happens to be 0. The scale was learnt through a clip,
    and may be short by half.
    """
    part = mean % 1
    is_wide = 2 * scale > np.sqrt(part * (1 - part))
    return np.asarray(is_wide & (np.abs(last - np.round(last)) < scale.clip(max=1) / 1e3))
