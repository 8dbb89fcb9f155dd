"""The SKAB leaderboard's change-point score, which rewards early alarms."""

import numpy as np

from benchmarks.accuracy.datasets import Stream
from mousse_core.evaluate.scoring import UNSCORED

WINDOW_SECONDS = 60
MISS, FALSE_ALARM = -1.0, -0.11


def leaderboard_score(streams: list[Stream], arl: float) -> float:
    """0 for a detector that never alarms, 100 for one that is always immediate."""
    total, windows = 0.0, 0
    for stream in streams:
        first = max((span.end for span in stream.incidents if span.kind == UNSCORED), default=0)
        changes = [s.start for s in stream.incidents if s.kind != UNSCORED and s.start >= first]
        if not changes:
            continue
        seconds = stream.times.astype("datetime64[s]").astype(np.int64)
        alarms = seconds[[row for row in stream.alarms(arl=arl) if row >= first]]
        in_a_window, end = np.zeros(len(alarms), bool), -np.inf
        for change in changes:
            start, end = max(seconds[change], end), seconds[change] + WINDOW_SECONDS
            inside = (alarms >= start) & (alarms <= end)
            total += _reward((alarms[inside][0] - start) / (end - start)) if inside.any() else MISS
            in_a_window |= inside
        total += FALSE_ALARM * (~in_a_window).sum()
        windows += len(changes)
    return 100 * (total + windows) / (2 * windows)


def _reward(lateness: float) -> float:
    falling = 1 - np.tanh(np.pi * (lateness - 0.5)) / np.tanh(np.pi / 2)
    return float(FALSE_ALARM + (1 - FALSE_ALARM) / 2 * falling)
