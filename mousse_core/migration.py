"""Entities as the first state format saved them, brought into today's layout.

The tree, the scales, the common modes and the residuals' variances carry over, so the GLR is
armed from the first row. That format kept no envelopes or books: they start as a new entity's do,
and test from the 25th row on. The paper preset carries on to the last bit.
"""

from typing import Any

import numpy as np

from mousse_core.kernels.memories import YOUNG_ROWS
from mousse_core.kernels.model import MARK, MODES, NODE, Record, Tracks, padded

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
_LAST, _MODES, _TRACK_COUNT = 3, 18, 22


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
    new["origin"] = new["last"] = old["location"] + old["scale"].clip(0) * old["tracks"][_LAST]
    null = old["nulls"][0]
    head["null_count"] = head["mean_count"] = min(null["count"], YOUNG_ROWS)
    head["null_mean"], head["null_variance"] = null["mean"], null["variance"]
    head["typical_variance"] = null["typical_variance"]
