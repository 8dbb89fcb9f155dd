"""Each feature's location and scale, which bring a row into the tree's coordinates."""

import numpy as np

from mousse_core.kernels.memories import MEMORY
from mousse_core.kernels.model import LASTING
from mousse_core.kernels.scaling import CLIP, FIRST_VALUES, VALUE_LIMIT, WILD_RATIO, YOUNG_CLIP


class Scales:
    """A feature that has been constant has a scale of 0."""

    def __init__(self, width):
        self.age, self.location, self.scale = np.zeros((3, width))
        self.clipped_run, self.first_departure = np.zeros((2, width))
        self.first_values = [[] for _ in range(width)]

    def scaled(self, values):
        reach = CLIP * np.maximum(self.scale, 1 / VALUE_LIMIT)
        return CLIP * np.clip(values - self.location, -reach, reach) / reach

    def learn(self, values, pace, absorbed):
        """`absorbed` is a further move of each location, in scales."""
        present, scaled = np.isfinite(values), np.nan_to_num(self.scaled(values))
        self.age += present
        starting = present & (self.age <= FIRST_VALUES)
        clipped = (np.abs(scaled) > 0.999 * CLIP) & ~starting
        self.clipped_run = np.where(present, (self.clipped_run + 1) * clipped, self.clipped_run)
        waking = clipped & (self.scale == 0)
        gone = clipped & ~waking & (self.clipped_run >= LASTING)

        usual = present & ~(starting | waking | gone)
        step, limit = usual * pace / self.age.clip(1, MEMORY), np.maximum(self.age, YOUNG_CLIP)
        pull = np.clip(scaled, -limit, limit)
        self.location += (step * pull + usual * absorbed) * self.scale
        self.scale *= np.sqrt(1 + step * (pull**2 - 1))

        self.location[gone], self.clipped_run[gone] = values[gone], 0
        for j in np.flatnonzero(starting):
            self._start(j, values[j])
        for j in np.flatnonzero(waking):
            self._wake(j, abs(values[j] - self.location[j]))

    def _start(self, j, value):
        first = self.first_values[j]
        first.append(value)
        if len(first) == FIRST_VALUES:
            less, more = np.sort(np.diff(np.sort(first)))
            self.location[j] = np.median(first)
            self.scale[j] = less if more > WILD_RATIO * less else (less + more) / 2

    def _wake(self, j, departure):
        if self.first_departure[j]:
            rows = min(self.age[j], MEMORY, CLIP**2)
            self.scale[j] = min(departure, self.first_departure[j]) / np.sqrt(rows)
        self.first_departure[j] = departure
