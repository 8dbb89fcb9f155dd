"""Entities as the first state format saved them, brought into today's layout.

The tree, the scales, the common modes and the residuals' variances carry over, so the GLR is
armed from the first row. That format kept no envelopes or books, so they are drawn from each
feature's recent mean, noise and habitual peaks. The paper preset carries on to the last bit.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mousse_core.alarm import Floats
from mousse_core.explain import WIDTH_IN_SPREADS
from mousse_core.kernels.book import HABIT, REPEATS
from mousse_core.kernels.envelope import HUGE
from mousse_core.kernels.memories import CLEARLY_MORE, OUTLYING, YOUNG_ROWS
from mousse_core.kernels.model import (
    BOOKS,
    LASTING,
    LATEST,
    MARK,
    MODES,
    NODE,
    RUN_DEPTH,
    RUNS,
    Books,
    Record,
    Tracks,
    padded,
)
from mousse_core.kernels.presence import LONG_ABSENCE
from mousse_core.kernels.residuals import RECENT_STEP
from mousse_core.kernels.sight import MOST_RATIO, PAD_SHARE
from mousse_core.kernels.vectors import TINY

_HEAD = np.dtype(
    [(name, "<i8") for name in ("seen", "used", "alarmed", "tested")]
    + [(name, "<f8") for name in ("discounted_error", "null_count", "null_mean", "null_variance")]
    + [("old_arl", "<f8"), ("usual_voters", "<f4"), ("mode_spreads", "<f4", 4)]
    + [(name, "<f4") for name in ("mode_noise", "mode_energy", "persistence")]
    + [(name, "<i4") for name in ("width", "features", "rank", "leaves", "rest", "fired")]
    + [("block_rows", "<i4"), ("modes", "<i4")],
    align=True,
)
_NULL = np.dtype(
    [(name, "<f4") for name in ("count", "mean", "variance", "typical_variance")]
    + [("others", "<f4", 5)]
)
_TRACKS = {"age": 0, "tenure": 1, "absence": 2, "clipped": 4, "variance": 10, "recent": 10}
_LAST, _RECENT, _JUMP_VARIANCE, _RESIDUAL_PEAK, _JUMP_PEAK = 3, 7, 11, 14, 15
_MODES, _TRACK_COUNT = 18, 22
_AT_REST = 1e-4  # Scales. The recent mean comes this near a value that is repeated some 25 times.
_PEAK_SIGMAS, _PEAK_GROWTH = 4.5, 5.0  # One spike raised a peak's square at most this many times.


class _Features(NamedTuple):
    """What the first format knew of each feature. All but `tracks` are in the input's units."""

    tracks: Floats
    location: Floats
    scale: Floats
    noise: Floats
    peak: Floats


def first_dtype(rules: Record, room: int) -> np.dtype[Any]:
    vectors = max(rules["nodes"] * rules["subset_vectors"], 2 * rules["warmup"])
    return np.dtype(
        [
            ("location", "<f8", room),
            ("scale", "<f8", room),
            ("tracks", "<f4", (_TRACK_COUNT, room)),
            ("window", "<f4", (5, padded(rules["window"]))),
            ("histories", "<f4", (5, 40)),
            ("vectors", "<f4", (vectors, room)),
            ("head", _HEAD),
            ("nulls", _NULL, (4,)),
            ("tests", "<f4", (5, 3)),
            ("nodes", NODE, (rules["nodes"],)),
            ("spreads", "<f4", (rules["nodes"], rules["rank"])),
            ("marks", MARK, (rules["window"],)),
        ]
    )


def migrate(old: Record, new: Record, paper: bool) -> None:
    """`old` has `first_dtype`, and `new` is a zeroed entity of the same room."""
    for name in ("location", "scale", "vectors", "nodes", "spreads", "marks"):
        new[name] = old[name]
    head = new["head"]
    for name in set(_HEAD.names or ()) & set(head.dtype.names):
        head[name] = old["head"][name]
    new["tracks"][0] = old["tracks"][0]
    if paper:
        new["window"][:2] = old["window"][:2]
        return
    for name, place in _TRACKS.items():
        new["tracks"][Tracks._fields.index(name)] = old["tracks"][place]
    new["tracks"][MODES:][: _TRACK_COUNT - _MODES] = old["tracks"][_MODES:]
    new["last"] = old["location"] + old["scale"].clip(0) * old["tracks"][_LAST]
    if head["leaves"]:
        features = _read_features(old)
        _draw_envelopes(features, new)
        _draw_books(features, new)
    null = old["nulls"][0]
    head["null_count"] = head["mean_count"] = min(null["count"], YOUNG_ROWS)
    head["null_mean"], head["null_variance"] = null["mean"], null["variance"]
    head["typical_variance"] = null["typical_variance"]


def _read_features(old: Record) -> _Features:
    tracks, scale = old["tracks"].astype(np.float64), old["scale"].clip(0, HUGE / 1e3)
    noise, peak = scale * np.sqrt(tracks[[_JUMP_VARIANCE, _JUMP_PEAK]])
    return _Features(tracks, old["location"].clip(-HUGE, HUGE), scale, noise, peak)


def _draw_envelopes(features: _Features, new: Record) -> None:
    tracks, location, scale, noise, peak = features
    known = tracks[_TRACKS["age"]] > YOUNG_ROWS
    origin = location.astype(np.float32)
    middle = location - origin
    recent = middle + scale * tracks[_RECENT]
    width, reach = WIDTH_IN_SPREADS * noise, np.maximum(OUTLYING * scale, peak)
    drawn = {"origin": origin, "size": np.abs(location), "usual_width": width}
    drawn |= {"fast": recent, "smooth": recent, "baseline": recent, "highest": middle + reach}
    drawn["lowest"] = np.maximum(middle - reach, np.where(location >= 0, -origin, -np.inf))
    for name, vector in drawn.items():
        new["tracks"][Tracks._fields.index(name)] = vector
    sides = np.resize([-0.5, 0.0, 0.5], MODES - LATEST)
    new["tracks"][LATEST:MODES] = np.maximum(recent + sides[:, None] * width, drawn["lowest"])
    new["head"]["watched"] = (YOUNG_ROWS + 1) * known.any()


def _draw_books(features: _Features, new: Record) -> None:
    """A peak that one spike could have raised is one repeat short of a habit."""
    tracks, location, scale, noise, peak = features
    spiky, repeated = peak > _PEAK_SIGMAS * noise, peak > _PEAK_GROWTH**0.5 * _PEAK_SIGMAS * noise
    gap = np.maximum(peak - WIDTH_IN_SPREADS * noise / 2, 0)
    # A flag, a rare count or a rounded reading moves by 1, and stands still for long.
    flag = _is_whole(new["last"].clip(-HUGE, HUGE), location, scale) & (noise < 1)
    jump, step, size = np.maximum(gap, flag), np.maximum(gap * spiky, flag), np.abs(location)
    fall = np.minimum(step / ((size - step).clip(0) + PAD_SHARE * size + TINY), MOST_RATIO)
    entries = {"jumps_up": jump, "jumps_down": jump, "steps_up": step, "steps_down": step}
    for name, entry in (entries | {"falls": fall}).items():
        book = _book(new, name)
        book[:HABIT], book[HABIT] = entry, entry * (repeated | flag | ~spiky)
    # How far a few rows at the habitual peak raise the recent mean square.
    _book(new, "drifts")[:] = np.sqrt(LASTING * RECENT_STEP * tracks[_RESIDUAL_PEAK])

    # That format learnt variances from repeated values too, so a resting feature's is too small.
    resting = (scale == 0) | (np.abs(tracks[_LAST] - tracks[_RECENT]) < _AT_REST)
    new["tracks"][Tracks._fields.index("tenure")][resting] = 0
    new["tracks"][RUNS:][:RUN_DEPTH] = LONG_ABSENCE * (spiky | flag | resting)


def _is_whole(last: Floats, mean: Floats, scale: Floats) -> NDArray[np.bool_]:
    """Whole numbers with a mean of n + p have a variance of p(1 - p) or more.

    That tells them from a small ratio that happens to be 0. The scale was learnt through a clip,
    and may be short.
    """
    part = mean % 1
    is_wide = CLEARLY_MORE * scale > np.sqrt(part * (1 - part))
    return np.asarray(is_wide & (np.abs(last - np.round(last)) < scale.clip(max=1) / 1e3))


def _book(new: Record, name: str) -> NDArray[np.float32]:
    start = BOOKS + Books._fields.index(name) * (REPEATS + 1)
    return np.asarray(new["tracks"][start : start + REPEATS])
