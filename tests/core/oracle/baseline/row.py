"""The row in hand, and which of its features take part."""

import numpy as np

from mousse_core.baseline.row import (
    CHECKED_AGE,
    FIRST_VALUES,
    FITTED_AGE,
    LONG_ABSENCE,
    VOTING_TENURE,
    YOUNG_WAIT,
)


class Row:
    """`used`, `age` and `features` count what came before this row, until the entity learns it."""

    def __init__(self, width):
        self.used = self.width = 0
        self.age, self.tenure, self.absence, self.exclusion, self.last = np.zeros((5, width))

    @property
    def features(self):
        return np.count_nonzero(self.age)

    @property
    def is_old_enough(self):
        """Whether each feature's scale means enough for the subspace model."""
        return self.age >= np.clip(YOUNG_WAIT * self.used, FIRST_VALUES, FITTED_AGE)

    def read(self, values):
        self.present, self.count = np.isfinite(values), self.age + 1
        self.width = max(self.width, np.flatnonzero(self.present)[-1] + 1)
        self.new = self.present & (self.age == 0)
        self.back = self.present & (self.absence > LONG_ABSENCE) & (self.tenure > LONG_ABSENCE)
        self.checked = self.present & (self.count > CHECKED_AGE)
        self.repeated = (values == self.last) & ~self.new
        self.last = np.where(self.present, values, self.last)

    def choose_fitted(self, most_rank):
        """A feature stays out of the fit after a suppressed alarm, if enough others are left."""
        ready = self.present & self.is_old_enough
        others = ready & (self.exclusion == 0)
        self.is_bent = others.sum() < ready.sum() and others.sum() <= most_rank
        self.fitted = ready if self.is_bent else others
        self.excluded = ready & ~self.fitted

    def choose_voters(self, tracked_rows):
        had = self.fitted | self.excluded
        self.moved = self.fitted & ~self.repeated
        self.tenure = self.tenure * ~(had & self.back) + self.moved
        self.absence = (self.absence + 1) * ~had
        self.established = self.tenure > min(VOTING_TENURE, YOUNG_WAIT * tracked_rows)
        self.voting = self.moved & self.established
