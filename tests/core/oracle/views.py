"""The default preset's scaling, common modes and four views.

It covers streams whose features all vary from the start. Constants and newcomers are
tested by their behaviour instead.
"""

import numpy as np

from mousse_core.kernels import modes, scaling, views
from mousse_core.kernels.model import COMMON_MODES, DRIFT, JUMP, RESIDUAL, SHIFT


class Scaler:
    def __init__(self, first_rows):
        """`first_rows` has no gaps."""
        self.location = np.median(first_rows, axis=0)
        lesser, greater = np.sort(np.diff(np.sort(first_rows, axis=0), axis=0), axis=0)
        self.scale = np.where(greater > scaling.WILD_RATIO * lesser, lesser, (lesser + greater) / 2)
        self.clipped = np.zeros(first_rows.shape[1])
        self.age = np.full(first_rows.shape[1], float(len(first_rows)))

    def scaled(self, row):
        return np.clip((row - self.location) / self.scale, -scaling.CLIP, scaling.CLIP)

    def learn(self, row, pace=1.0):
        seen = np.isfinite(row)
        self.age += seen
        limit = np.maximum(self.age, scaling.YOUNG_CLIP)
        value = np.clip(np.nan_to_num(self.scaled(row)), -limit, limit)
        step = pace * seen / np.minimum(self.age, scaling.SCALE_MEMORY)
        beyond = np.abs(self.scaled(row)) > 0.999 * scaling.CLIP
        self.clipped = np.where(seen, (self.clipped + 1) * beyond, self.clipped)
        moved = self.clipped >= scaling.CLIPPED_RUN
        self.clipped[moved] = 0
        self.location = np.where(moved, row, self.location + step * value * self.scale)
        self.scale *= np.where(moved, 1, np.sqrt(1 + step * (value**2 - 1)))


class CommonModes:
    def __init__(self, width):
        count = min(COMMON_MODES, width // modes.FEATURES_PER_MODE)
        k, j = np.ogrid[:count, :width]
        self.axes = ((j + 1) ** 2 * (k + 4) * 40503 + j) % 251 - 124.5
        self.axes /= np.linalg.norm(self.axes, axis=1, keepdims=True)
        self.spreads, self.rows = np.zeros(count), 0

    def whiten(self, residual, units, seen, pace):
        residual = residual / units
        energy, self.rows = residual @ residual, self.rows + 1
        if self.rows == 1:
            self.energy, self.noise = energy, energy / seen.sum()
        step = pace * max(1 / modes.MODE_MEMORY, 2 / (self.rows + 10))
        trust = min(1, modes.OUTLIER_RATIO * self.energy / energy)
        self.energy += step * (trust * energy - self.energy)
        step *= trust
        left, whitened = residual.copy(), residual.copy()
        for k, axis in enumerate(self.axes):
            coefficient = axis @ left / (axis**2 @ seen + 1e-3)
            part = coefficient * axis * seen
            left -= part
            whitened -= part * (1 - np.sqrt(self.noise / max(self.spreads[k], self.noise)))
            self.spreads[k] += step * (coefficient**2 - self.spreads[k])
            axis += step * coefficient / (self.spreads[k] + self.noise) * left
            axis /= np.linalg.norm(axis)
        self.noise += step * (left @ left / (seen.sum() - len(self.axes)) - self.noise)
        return whitened * units


class Views:
    """Arrays of shape (views, features) hold one row per view."""

    def __init__(self, width):
        self.tenure, self.recent, self.drift, self.baseline, self.shift = np.zeros((5, width))
        self.variances, self.peaks, self.excursions = np.zeros((3, 4, width))
        self.typical = np.zeros(4)

    def mode_units(self):
        floor = modes.MODE_FLOOR * self.typical[RESIDUAL] + views.LEAST_VARIANCE
        return np.sqrt(np.where(self.tenure > 1, self.variances[RESIDUAL], 1) + floor)

    def deviations(self, values, residual, seen, calm):
        jump = seen * (values - self.recent)
        self.recent += views.RECENT_STEP * jump
        clipped = np.clip(residual, -views.DRIFT_CLIP, views.DRIFT_CLIP)
        self.drift += seen * views.DRIFT_STEP * (clipped - self.drift)
        departure = np.clip(values - self.baseline, -views.SHIFT_CLIP, views.SHIFT_CLIP)
        step = 1 / (np.minimum(self.tenure, calm) + views.BASELINE_RESTART)
        self.baseline += seen * np.maximum(step, views.BASELINE_STEP) * departure
        self.shift += seen * views.SHIFT_STEP * (departure - self.shift)
        by_view = {RESIDUAL: residual, JUMP: jump, DRIFT: self.drift, SHIFT: self.shift}
        return np.array([by_view[view] for view in range(4)])

    def log_energies(self, deviations, seen, established, pace, age):
        squares, count = deviations**2, established.sum()
        floors = np.array(views.FLOORS) * self.typical + views.LEAST_VARIANCE
        self.usual = np.maximum(self.variances, self.peaks / views.PEAK_SIGMAS**2) + floors[:, None]
        energy = np.minimum(squares / self.usual, views.ENERGY_LIMIT) @ (seen * established) / count
        habits = (self.variances / self.usual + 0.05) * established
        energy *= habits.sum(axis=1) / (habits @ seen)
        self._learn_variances(squares, seen, established, pace)
        self._learn_peaks(squares * seen, seen, age)
        return np.log(energy + views.OFFSETS + views.FEW_FEATURES / count)

    def _learn_variances(self, squares, seen, established, pace):
        young = views.YOUNG_FORGETTING / (np.maximum(self.tenure, 1) + views.YOUNG_FORGETTING - 1)
        step = np.maximum(young * np.where(established, pace, 1), pace / views.VARIANCE_MEMORY)
        limit = np.where(self.tenure < 4, np.inf, views.VARIANCE_CLIP * self.usual)
        self.variances += seen * step * (np.minimum(squares, limit) - self.variances)
        self.typical = self.variances[:, established].mean(axis=1)

    def _learn_peaks(self, squares, seen, age):
        over = seen & (4 * squares < self.excursions)
        height = np.minimum(self.excursions, views.PEAK_GROWTH * views.PEAK_SIGMAS**2 * self.usual)
        memory = min(views.PEAK_MEMORY, views.YOUNG_PEAK_MEMORY * (age + 20))
        growth = over * views.PEAK_STEP * np.maximum(height - self.peaks, 0)
        self.peaks = (1 - 1 / memory) * self.peaks + growth
        self.peaks[[DRIFT, SHIFT]] = 0
        self.excursions = np.maximum(self.excursions * ~over, squares)
