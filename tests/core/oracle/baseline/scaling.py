"""Each feature's location and scale, which bring a row into the tree's coordinates."""

import numpy as np

from mousse_core.baseline.row import FIRST_VALUES
from mousse_core.baseline.scaling import (
    CLIP,
    CLIPPED_RUN,
    MEMORY,
    VALUE_LIMIT,
    WILD_RATIO,
    YOUNG_CLIP,
)


class Scaling:
    """A feature that has been constant has a scale of 0."""

    def __init__(self, width):
        self.location, self.scale = np.zeros((2, width))
        self.clipped_run, self.first_departure = np.zeros((2, width))
        self.first_values = [[] for _ in range(width)]

    def standardise(self, values):
        reach = CLIP * np.maximum(self.scale, 1 / VALUE_LIMIT)
        return CLIP * np.clip(values - self.location, -reach, reach) / reach

    def learn(self, row, values, pace, absorbed):
        """`absorbed` is a further move of each location, in scales."""
        present, age, scaled = row.present, row.age, np.nan_to_num(self.standardise(values))
        starting = present & (age <= FIRST_VALUES)
        clipped = (np.abs(scaled) > 0.999 * CLIP) & ~starting
        self.clipped_run = np.where(present, (self.clipped_run + 1) * clipped, self.clipped_run)
        waking = clipped & (self.scale == 0)
        gone = clipped & ~waking & (self.clipped_run >= CLIPPED_RUN)

        usual = present & ~(starting | waking | gone)
        step, limit = usual * pace / age.clip(1, MEMORY), np.maximum(age, YOUNG_CLIP)
        pull = np.clip(scaled, -limit, limit)
        self.location += (step * pull + usual * absorbed) * self.scale
        self.scale *= np.sqrt(1 + step * (row.exclusion == 0) * (pull**2 - 1))

        self.location[gone], self.clipped_run[gone] = values[gone], 0
        for j in np.flatnonzero(starting):
            self._start(j, values[j])
        for j in np.flatnonzero(waking):
            self._wake(j, age[j], abs(values[j] - self.location[j]))

    def _start(self, j, value):
        first = self.first_values[j]
        first.append(value)
        if len(first) == FIRST_VALUES:
            less, more = np.sort(np.diff(np.sort(first)))
            self.location[j] = np.median(first)
            self.scale[j] = less if more > WILD_RATIO * less else (less + more) / 2

    def _wake(self, j, age, departure):
        if self.first_departure[j]:
            rows = min(age, MEMORY, CLIP**2)
            self.scale[j] = min(departure, self.first_departure[j]) / np.sqrt(rows)
        self.first_departure[j] = departure
