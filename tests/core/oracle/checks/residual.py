"""Residual: the GLR on the log of a row's energy off the model, against its own history."""

import numpy as np

from mousse_core.checks import residual as tuning
from mousse_core.checks.residual import FORGETTING
from mousse_core.subspace.model import WARY_PACE
from tests.core.oracle.checks.base import Check, for_youth


class ResidualCheck(Check):
    """The null hypothesis is a `mean` and a `variance`, over `glr.null_count` rows."""

    settings = tuning.ResidualCheck

    def start(self, width):
        self.mean = self.variance = self.mean_count = self.recent = self.inertia = 0.0

    def score(self):
        model = self.model
        if not model.is_measured:
            if model.is_judged:
                model.glr.evidence = 0.0
                model.glr.add(0.0)
            return 0.0
        if model.tracked_rows < tuning.FIRST_ROWS or model.residuals.log_energy is None:
            return model.glr.add(0.0)
        return model.glr.add(self._standardise(model.residuals.log_energy))

    def _standardise(self, log_energy):
        glr, pace = self.model.glr, self.model.pace
        if glr.null_count == 0:
            self.mean = log_energy
        sampling = 2 / (self.row.features * (glr.null_count + 1))
        spread = np.sqrt(self.variance + tuning.LEAST_SPREAD**2 + sampling)
        glr.evidence = (log_energy - max(self.mean, tuning.LEAST_MEAN)) / spread
        glr.evidence *= max(1 - self.model.residuals.upset / tuning.MOST_UPSET, 0)
        self._learn_null(log_energy - self.mean, spread, pace)
        return np.clip(glr.evidence, tuning.LEAST_EVIDENCE, tuning.MOST_EVIDENCE)

    def _learn_null(self, gap, spread, pace):
        self.model.glr.null_count = count = self.model.glr.null_count + 1
        self.mean_count += 1
        afresh = self.cooldown.left > 0 and self.mean_count < tuning.RESTART_ROWS
        if self.cooldown.left:
            pace = 1.0 if afresh else WARY_PACE
        limit = tuning.MOST_PULL * spread if count > tuning.FREE_ROWS else np.inf
        pull = np.clip(gap, -limit, limit)
        memory = min(1 + (self.mean_count - 1) / FORGETTING, tuning.MEAN_MEMORY)
        self.mean += pace * (gap if afresh else pull) / memory
        if count > 1:
            memory = min(1 + (count - 2) / FORGETTING, tuning.VARIANCE_MEMORY)
            self.variance += pace * (pull**2 - self.variance) / memory
        sigmas = np.clip(gap / spread, -tuning.INERTIA_PULL, tuning.INERTIA_PULL)
        memory = min(tuning.INERTIA_PRIOR + count / FORGETTING, tuning.VARIANCE_MEMORY)
        self.inertia += pace * (sigmas * self.recent - self.inertia) / memory
        self.recent += tuning.INERTIA_STEP * (sigmas - self.recent)

    def age(self):
        return self.model.age

    def caution(self, features, rows):
        weight = tuning.INERTIA_WEIGHT * np.clip(rows / tuning.INERTIA_ROWS - 1, 0, 1)
        wanders = np.sqrt(1 + weight * max(self.inertia - tuning.CHANCE_INERTIA, 0))
        return wanders * for_youth(rows) * (1 + (tuning.RELATION_FEATURES / features) ** 2)

    def hold(self, scope, since):
        """A feature that lies far off the model is weighed by its recent square for a while."""
        residuals = self.model.residuals
        is_high = residuals.recent > tuning.INFLATED_RATIO * residuals.variance
        off = is_high & (scope | self.row.is_bent)
        if since > tuning.OWN_ROWS:
            off &= (residuals.inflated > 0) | (self.cooldown.held > 0)
        residuals.inflated = np.maximum(residuals.inflated, off * residuals.recent)
        self.cooldown.note_side(off & scope)

    def cool_down(self, score, ratio):
        if self.cooldown.is_halfway:
            self.mean_count = tuning.RESTART_COUNT
        elif self.cooldown.left == 0:
            self.model.glr.reset()
