"""The common modes of the tree's residuals, tracked by PAST with deflation."""

import numpy as np

from mousse_core.kernels.memories import FORGETTING, OUTLYING, SHORT_MEMORY
from mousse_core.kernels.model import COMMON_MODES
from mousse_core.kernels.modes import FEATURES_PER_MODE
from mousse_core.kernels.vectors import TINY


class CommonModes:
    def __init__(self):
        self.axes, self.spreads, self.energy, self.noise = [], [], 0.0, 0.0

    def grow(self, known):
        """`known` marks the features ever observed. An axis starts where the kernel's does."""
        j = np.arange(len(known))
        while len(self.axes) < min(COMMON_MODES, known.sum() // FEATURES_PER_MODE):
            axis = ((j + 1) ** 2 * (len(self.axes) + 4) * 40503 + j) % 251 - 124.5
            axis[j > j[known].max()] = 0
            self.axes.append(axis / np.linalg.norm(axis))
            self.spreads.append(0.0)

    def whiten(self, deviation, seen, pace, rows):
        """The deviation with each mode shrunk to the noise. The modes then learn from it."""
        energy = deviation @ deviation
        if self.energy < 1e-12:
            self.energy, self.noise = energy, energy / seen.sum()
        step = pace * max(1 / SHORT_MEMORY, FORGETTING / rows)
        trust = min(1, OUTLYING * self.energy / (energy + TINY))
        self.energy += step * (trust * energy - self.energy)
        step *= trust

        left, whitened = deviation.copy(), deviation.copy()
        for k, axis in enumerate(self.axes):
            coefficient = axis @ left / (axis**2 @ seen + 1e-3)
            part = coefficient * axis * seen
            left -= part
            whitened -= part * (1 - min(1, np.sqrt(self.noise / (self.spreads[k] + TINY))))
            self.spreads[k] += step * (coefficient**2 - self.spreads[k])
            axis += step * coefficient / (self.spreads[k] + self.noise + 1e-12) * left
            axis /= np.linalg.norm(axis)
        self.noise += step * (left @ left / max(seen.sum() - len(self.axes), 1) - self.noise)
        return whitened
