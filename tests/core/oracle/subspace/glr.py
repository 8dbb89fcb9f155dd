"""The windowed generalised likelihood ratio (GLR) for a rise in the mean of the evidence."""

from collections import deque

import numpy as np


class Glr:
    def __init__(self, window):
        self.window = deque(maxlen=window)  # Newest first.
        self.evidence = 0.0  # The latest row's, before it was clipped.
        self.null_count = 0  # Rows that have had any.

    def add(self, evidence):
        """The largest (S_t - S_k) / sqrt(t - k) over the onsets k in the window."""
        self.window.appendleft(evidence)
        lengths = np.arange(1, len(self.window) + 1)
        return np.max(np.cumsum(self.window) / np.sqrt(lengths), initial=0)

    def reset(self):
        self.window.clear()
