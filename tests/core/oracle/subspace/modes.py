"""The common modes of the tree's residuals, tracked by PAST with deflation."""

import numpy as np

from mousse_core.simd.ops import TINY
from mousse_core.subspace.modes import FEATURES_PER_MODE, FORGETTING, MEMORY, MOST_MODES, MOST_PULL
from tests.core.oracle.subspace.subset import start_vector


class Modes:
    def __init__(self):
        self.axes, self.spreads, self.energy, self.noise = [], [], 0.0, 0.0

    def add_modes(self, row):
        while len(self.axes) < min(MOST_MODES, row.features // FEATURES_PER_MODE):
            self.axes.append(start_vector(len(self.axes) + 3, row.width, len(row.age)))
            self.spreads.append(0.0)

    def whiten(self, deviation, fitted, pace, rows):
        """The deviation with each mode shrunk to the noise. The modes then learn from it."""
        energy = deviation @ deviation
        if self.energy < 1e-12:
            self.energy, self.noise = energy, energy / fitted.sum()
        step = pace * max(1 / MEMORY, FORGETTING / rows)
        trust = min(1, MOST_PULL * self.energy / (energy + TINY))
        self.energy += step * (trust * energy - self.energy)
        step *= trust

        left, whitened = deviation.copy(), deviation.copy()
        for k, axis in enumerate(self.axes):
            coefficient = axis @ left / (axis**2 @ fitted + 1e-3)
            part = coefficient * axis * fitted
            left -= part
            whitened -= part * (1 - min(1, np.sqrt(self.noise / (self.spreads[k] + TINY))))
            self.spreads[k] += step * (coefficient**2 - self.spreads[k])
            axis += step * coefficient / (self.spreads[k] + self.noise + 1e-12) * left
            axis /= np.linalg.norm(axis)
        self.noise += step * (left @ left / max(fitted.sum() - len(self.axes), 1) - self.noise)
        return whitened
