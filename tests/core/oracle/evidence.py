"""A row's log energy as evidence against its own history, and the windowed GLR over that."""

from collections import deque

import numpy as np

from mousse_core.kernels.evidence import LEAST_MEAN, LEAST_SPREAD, WARY_PACE
from mousse_core.kernels.memories import (
    FEW_ROWS,
    FORGETTING,
    MEMORY,
    OUTLYING,
    SHORT_MEMORY,
    SMALL_SHARE,
    YOUNG_ROWS,
)
from mousse_core.kernels.residuals import MOST_SIGMAS


class Evidence:
    def __init__(self, window):
        self.window = deque(maxlen=window)  # Newest first.
        self.count = self.mean_count = self.mean = self.variance = self.last = 0.0

    @property
    def pace(self):
        return WARY_PACE if self.last > OUTLYING else 1.0

    def glr(self, evidence):
        """The largest (S_t - S_k) / sqrt(t - k) over the onsets k in the window."""
        self.window.appendleft(evidence)
        lengths = np.arange(1, len(self.window) + 1)
        return max(0, *(np.cumsum(self.window) / np.sqrt(lengths)))

    def standardise(self, log_energy, features, upset, pace, resting):
        """`upset` is the share of the features that are new, or have just moved."""
        if self.count == 0:
            self.mean = log_energy
        spread = np.sqrt(self.variance + LEAST_SPREAD**2 + 2 / (features * (self.count + 1)))
        self.last = (log_energy - max(self.mean, LEAST_MEAN)) / spread
        self.last *= max(1 - upset / SMALL_SHARE, 0)
        self._learn(log_energy - self.mean, spread, pace, resting)
        return np.clip(self.last, -OUTLYING, MOST_SIGMAS)

    def _learn(self, gap, spread, pace, resting):
        self.count += 1
        self.mean_count += 1
        afresh = resting and self.mean_count < YOUNG_ROWS
        if resting:
            pace = 1.0 if afresh else WARY_PACE
        pull = np.clip(gap, -OUTLYING * spread, OUTLYING * spread) if self.count > FEW_ROWS else gap
        memory = min(1 + (self.mean_count - 1) / FORGETTING, SHORT_MEMORY)
        self.mean += pace * (gap if afresh else pull) / memory
        if self.count > 1:
            memory = min(1 + (self.count - 2) / FORGETTING, MEMORY)
            self.variance += pace * (pull**2 - self.variance) / memory
