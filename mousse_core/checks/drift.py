"""Drift: one feature stays off what the subspace model predicts for it, or scatters about that."""

import numpy as np

from mousse_core.baseline.envelope import LASTING
from mousse_core.baseline.peaks import ROUTINE
from mousse_core.checks.base import Check, Evidence
from mousse_core.checks.residual import ResidualCheck
from mousse_core.checks.unexplained import against_the_model, most_telling
from mousse_core.simd.ops import floats, hmax, maximum, splat, sqrt
from mousse_core.subspace.model import Model

LEAST_SIGMAS = 1.3  # What the root of the recent mean square often comes to under Gaussian noise.
RATIO_SIGMAS = 3.0  # A ratio of 1 is weighed like a deviation of this many sigmas.
TO_AND_FRO = 3.0  # A feature that travels this many times as far as it gets is erratic.


class DriftCheck(Check, name="drift"):
    view = "drift"
    base_floor = 2.1  # Three times the usual spread, for ten rows.

    model: Model
    residual: ResidualCheck

    def score(self) -> float:
        if not self.model.is_measured:
            return 0.0
        residuals, row, top = self.model.residuals, self.row, splat(0.0)
        for j in range(self.blocks):
            variance = maximum(residuals.variance[j], residuals.inflated[j]) + residuals.floor
            usual = maximum(residuals.peaks[ROUTINE][j], LEAST_SIGMAS * sqrt(variance))
            self.ratios[j] = row.moved[j] * row.established[j] * (sqrt(residuals.recent[j]) / usual)
            top = maximum(top, self.ratios[j] * (1.0 - (self.cooldown.held[j] > 0.0)))
        return hmax(top)

    def age(self) -> float:
        return self.residual.age()

    def explain(self) -> Evidence:
        ratios = floats(self.ratios)
        found = against_the_model(self.model, "drift", (RATIO_SIGMAS * ratios) ** 2 * (ratios > 1))
        lead = int(np.argmax(found.weights))
        moves = np.diff(self.envelope.recent_values()[: max(found.back, LASTING) + 2, lead] / 2)
        to_and_fro = abs(moves.mean()) * TO_AND_FRO < np.abs(moves).mean()
        scatters = np.median(np.abs(moves)) > self.spread.sigma()[lead]
        kind = "erratic" if to_and_fro and scatters else "drift"
        return most_telling(self.residual.relation, found._replace(kind=kind))
