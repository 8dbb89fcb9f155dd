"""Residual: the features no longer agree with each other. This is the paper's GLR, made scale-free.

Its evidence is the log of a row's energy off the subspace model, standardised by its own history.
"""

import math

from mousse_core.checks.base import Check, Evidence, for_youth
from mousse_core.checks.relation import RelationCheck
from mousse_core.checks.unexplained import against_the_model, most_telling
from mousse_core.simd.ops import maximum
from mousse_core.subspace.model import WARY_PACE, Model

FIRST_ROWS = 3  # The features' variances need this many rows before there is any evidence.
LEAST_SPREAD = 0.1  # A change in energy of under 10% is never a sigma, however steady the stream.
LEAST_MEAN = -0.3  # A mean square of 1 is what the variances allow, so no lull makes it a surprise.
LEAST_EVIDENCE, MOST_EVIDENCE = -3.0, 5.0  # Sigmas that one row can add to the GLR's sums.
MOST_UPSET = 0.25  # With this share of the features new or just moved, the fit says nothing.
RELATION_FEATURES = 6.0  # Among fewer there is little to check, and the floor doubles.
INFLATED_RATIO = 3.0  # A feature with this many times its variance in an alarm is part of it.
OWN_ROWS = 3  # Noise that begins later than this after the alarm is not part of its change.

# How the null learns:
MEAN_MEMORY, VARIANCE_MEMORY = 300.0, 1500.0  # Rows. The mean must follow the tree as it drifts.
FORGETTING = 3.0  # A young one steps by this over its count, to forget a younger tree's errors.
FREE_ROWS, MOST_PULL = 8.0, 3.0  # After the first rows, none pulls harder than so many spreads.
RESTART_COUNT = 5.0  # Halfway through a cooldown the mean counts its past as this many rows...
RESTART_ROWS = 24.0  # ...and up to this count it takes over whatever the change has left.

# The GLR takes rows to be independent. If the noise itself swells and ebbs, its sums vary more.
INERTIA_STEP, INERTIA_PULL = 0.1, 2.0  # Of the EWMA that shows this, and the most sigmas in a row.
INERTIA_PRIOR = 20.0  # Rows without any that an entity starts from.
CHANCE_INERTIA = 0.08  # Independent rows show up to this much.
INERTIA_WEIGHT = 25.0  # About the rows of a window that move together.
INERTIA_ROWS = 600.0  # A younger tree's errors have it too. It counts in full from twice this age.


class ResidualCheck(Check, name="residual"):
    view = "residual"
    base_floor = 3.7  # Sigmas of the GLR: its threshold for near-Gaussian evidence.
    usual_multiple = 3.0  # The GLR's score varies more than the highest of many ratios.
    by_feature = False

    model: Model
    relation: RelationCheck
    mean_count: float  # Rows since the null's mean restarted.
    recent: float  # The EWMA of the energy, in the null's sigmas...
    inertia: float  # ...and its covariance with the next row's.

    def score(self) -> float:
        if not self.model.is_measured:
            if self.model.is_judged():  # The GLR keeps the rows' times, for any check's onset.
                self.model.glr.evidence = 0.0
                self.model.glr.add(0.0, False)
            return 0.0
        tracked = self.counts.used - self.parameters.warmup
        has_evidence = tracked >= FIRST_ROWS and self.model.residuals.has_votes
        return self.model.glr.add(self._standardise() if has_evidence else 0.0, False)

    def _standardise(self) -> float:
        glr, residuals, pace = self.model.glr, self.model.residuals, self.model.pace()
        if glr.null_count == 0:
            glr.null_mean = residuals.log_energy
        sampling = 2.0 / (self.counts.features * (glr.null_count + 1))
        spread = math.sqrt(glr.null_variance + LEAST_SPREAD**2 + sampling)
        evidence = (residuals.log_energy - max(glr.null_mean, LEAST_MEAN)) / spread
        glr.evidence = evidence * max(1.0 - residuals.upset / MOST_UPSET, 0.0)

        glr.null_count += 1
        self.mean_count += 1
        afresh = self.cooldown.left > 0 and self.mean_count < RESTART_ROWS
        if self.cooldown.left > 0:
            pace = 1.0 if afresh else WARY_PACE
        limit = MOST_PULL * spread if glr.null_count > FREE_ROWS else math.inf
        gap = residuals.log_energy - glr.null_mean
        pull = min(max(gap, -limit), limit)
        memory = min(1.0 + (self.mean_count - 1) / FORGETTING, MEAN_MEMORY)
        glr.null_mean += pace * (gap if afresh else pull) / memory
        if glr.null_count > 1:
            memory = min(1.0 + (glr.null_count - 2) / FORGETTING, VARIANCE_MEMORY)
            glr.null_variance += pace * (pull * pull - glr.null_variance) / memory
        self._follow_inertia(min(max(gap / spread, -INERTIA_PULL), INERTIA_PULL), pace)
        return min(max(glr.evidence, LEAST_EVIDENCE), MOST_EVIDENCE)

    def _follow_inertia(self, sigmas: float, pace: float) -> None:
        memory = min(INERTIA_PRIOR + self.model.glr.null_count / FORGETTING, VARIANCE_MEMORY)
        self.inertia += pace * (sigmas * self.recent - self.inertia) / memory
        self.recent += INERTIA_STEP * (sigmas - self.recent)

    def age(self) -> float:
        return self.model.glr.null_count + self.parameters.warmup

    def caution(self, features: int, rows: float) -> float:
        weight = INERTIA_WEIGHT * min(max(rows / INERTIA_ROWS - 1.0, 0.0), 1.0)
        wanders = math.sqrt(1.0 + weight * max(self.inertia - CHANCE_INERTIA, 0.0))
        return wanders * for_youth(rows) * (1.0 + (RELATION_FEATURES / features) ** 2)

    def hold(self) -> None:
        """A feature that lies far off the model is weighed by its recent square for a while."""
        residuals, cooldown = self.model.residuals, self.cooldown
        for j in range(self.blocks):
            recent, inflated = residuals.recent[j], residuals.inflated[j]
            off = recent > INFLATED_RATIO * residuals.variance[j]
            off *= maximum(cooldown.scope[j], 1.0 * self.row.is_bent)  # A bent fit moves them all.
            if cooldown.since > OWN_ROWS:
                off *= maximum(inflated, cooldown.held[j]) > 0.0
            residuals.inflated[j] = maximum(inflated, off * recent)
            cooldown.note_side(j, off)

    def cool_down(self, score: float, ratio: float) -> None:
        if self.cooldown.is_halfway():
            self.mean_count = RESTART_COUNT
        elif self.cooldown.left == 0:
            self.model.glr.reset()

    def explain(self) -> Evidence:
        return most_telling(self.relation, against_the_model(self.model, "residual"))
