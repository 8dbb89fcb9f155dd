"""Turns an alarm into a `Change`: since when, which features, observed against expected."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mousse_core.results import Change, Feature

Limits: TypeAlias = tuple[NDArray[np.float64], NDArray[np.integer[Any]]]

MOST_FEATURES = 10


def explain(
    entity: Any, scratch: Any, raw: Any, verdict: Any, row: int, timed: bool, limits: Limits | None
) -> Change | None:
    room = len(entity["scale"])
    residual = scratch["vectors"][4 * room : 5 * room][: len(raw)].astype(float)
    lengths, sums = entity["window"][0], entity["window"][1]
    mark = entity["marks"][np.argmax(np.abs(sums) / np.sqrt(np.maximum(lengths, 1)))]
    entity["window"] = 0
    seq = int(verdict["seq"])
    shares = residual**2 / max((residual**2).sum(), 1e-300)
    gap = residual * np.where(entity["scale"] > 0, entity["scale"], 1.0)[: len(residual)]
    if limits is not None:
        n = len(gap)
        shares = shares * (np.abs(gap) >= limits[0][:n]) * (gap * limits[1][:n] >= 0)
        if shares.sum() < 0.5:
            return None
    top = [j for j in np.argsort(-shares, kind="stable")[:MOST_FEATURES] if shares[j] > 0]
    features = tuple(
        Feature(int(j), float(shares[j]), float(raw[j]), float(raw[j] - gap[j])) for j in top
    )
    onset = seq - (seq - int(mark["seq"])) % 2**32
    score, threshold = float(verdict["score"]), float(verdict["threshold"])
    return Change(
        seq,
        onset,
        "residual",
        score,
        threshold,
        features,
        row,
        int(mark["time"]) if timed else None,
    )
