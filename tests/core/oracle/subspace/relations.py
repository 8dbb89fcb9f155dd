"""Each feature against what its partners predict. Row j of `weights` predicts feature j."""

import numpy as np

from mousse_core.subspace import relations as tuning
from mousse_core.subspace.moves import STRIDE
from tests.core.oracle.subspace.partners import Moves, find


class Relations:
    def __init__(self, width, row, scaling):
        self.row, self.scaling, self.moves = row, scaling, Moves(width)
        self.weights = np.zeros((width, width))
        self.intercept, self.age, self.noise, self.looseness, self.broken = np.zeros((5, width))

    @property
    def exists(self):
        return self.weights.any(axis=1)

    def involving(self, features):
        return features | self.weights[:, features].any(axis=1)

    def measure(self, is_due):
        self.measured = self.exists & ~self.involving(~self.row.present) & is_due
        left = self.row.last - self.weights @ self.row.last
        self.intercept = np.where(self.measured & (self.age == 0), left, self.intercept)
        self.residual = (left - self.intercept) * (self.exists & is_due)

    def learn(self, error):
        if self.moves.follow(self.row):
            self._adapt(error)
            if self.moves.rows % tuning.ROUND == 0:
                self._search()

    def _adapt(self, error):
        scale = self.scaling.scale.clip(1e-30)
        scaled = (self.weights != 0) * self.scaling.standardise(self.row.last)
        memory = np.minimum(tuning.LEAST_MEMORY + self.age, tuning.MOST_MEMORY)
        correction = error * STRIDE / memory
        steps = (correction / (1 + (scaled**2).sum(axis=1)))[:, None] * scaled / scale
        self.weights += steps
        self.intercept += correction - steps @ self.row.last

    def _search(self):
        moves = self.moves
        moves.standardise()
        rounds = np.minimum(self.row.age, moves.rows) / tuning.ROUND / tuning.YOUNG_ROUNDS
        turns = np.select([rounds <= 1, rounds <= 2], [1, 2], tuning.TURNS)
        is_due = (moves.rows // tuning.ROUND + np.arange(len(turns))) % turns == 0
        for target in np.flatnonzero(is_due & (moves.usual > 0) & (self.broken == 0)):
            usual = moves.usual[target]
            error = np.sqrt(2) * self.noise[target] / usual
            if not self.exists[target] or error > tuning.WORN_OUT:
                self.weights[target], self.age[target], error = 0, 0, np.inf
            fit = find(moves, target) if error > tuning.TIGHT else None
            is_relation = fit and fit.looseness < tuning.MOST_LOOSENESS
            if is_relation and tuning.CLEAR_GAIN * fit.error < error:
                self._adopt(target, fit, usual)

    def _adopt(self, target, fit, usual):
        self.weights[target] = self.age[target] = 0
        self.weights[target, fit.partners] = (
            fit.coefficients * usual / self.moves.usual[fit.partners]
        )
        self.noise[target], self.looseness[target] = fit.error * usual / np.sqrt(2), fit.looseness
