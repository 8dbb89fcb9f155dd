"""The default's subspace model as a whole, and how it measures a row."""

import numpy as np

from mousse_core.state.parameters import SETTLING_ROWS
from mousse_core.subspace.initialisation import SAMPLE_CLIP
from mousse_core.subspace.model import SPARSE_ROWS, WARY_PACE, WARY_SIGMAS
from mousse_core.subspace.residuals import ABSORB_STEP
from tests.core.oracle.subspace.glr import Glr
from tests.core.oracle.subspace.initialisation import allowed_rank, initialise, most_rank
from tests.core.oracle.subspace.learning import learn_tree
from tests.core.oracle.subspace.residuals import Residuals
from tests.core.oracle.subspace.split_merge import add_dimension


class Model:
    def __init__(self, width, baseline, config):
        self.config, self.row, self.scaling = config, baseline.row, baseline.scaling
        self.tree, self.warmup_rows, self.is_measured = None, [], False
        self.residuals, self.glr = Residuals(width, baseline), Glr(config.window)
        self.sparse_run = 0

    def is_too_sparse(self, observed):
        if observed > (self.tree.rank if self.tree else 0):
            self.sparse_run = 0
            return False
        if observed == 0 or self.tracked_rows < SETTLING_ROWS:
            return True
        self.sparse_run += 1
        return self.sparse_run < SPARSE_ROWS

    @property
    def tracked_rows(self):
        return self.row.used - self.config.warmup

    @property
    def age(self):
        """The rows that the checks of the model have had."""
        return self.glr.null_count + self.config.warmup

    @property
    def is_judged(self):
        return (self.is_measured or self.sparse_run > 0) and self.tracked_rows >= SETTLING_ROWS

    @property
    def pace(self):
        return WARY_PACE if self.is_judged and self.glr.evidence > WARY_SIGMAS else 1.0

    def initialise(self):
        scaled = self.scaling.standardise(np.array(self.warmup_rows))
        sample = np.where(self.row.is_old_enough, scaled.clip(-SAMPLE_CLIP, SAMPLE_CLIP), np.nan)
        self.tree = initialise(sample, self.row.age > 0, self.config)

    def measure(self, values):
        tree, row = self.tree, self.row
        if not tree:
            self.warmup_rows.append(values)
            return
        tree.features = row.features
        if self.config.d != "auto" and tree.rank < allowed_rank(row.features, self.config):
            add_dimension(tree, row.width)
        row.choose_fitted(most_rank(self.config))
        self.is_measured = row.fitted.sum() > tree.rank
        if not self.is_measured:
            if self.sparse_run:
                row.choose_voters(self.tracked_rows)
            return
        self.scaled = self.scaling.standardise(values)
        self.values = np.where(row.fitted, self.scaled, np.nan)
        self.leaf, self.fit = tree.nearest(self.values)
        self.predicted = self.leaf.subset.centre + self.leaf.subset.basis @ self.fit.coefficients
        row.choose_voters(self.tracked_rows)
        self.residuals.measure(self.leaf.subset, self.fit, self.pace)
        self.follows = (row.fitted & self.residuals.unsettled) | row.excluded

    def residual_vector(self):
        """Observed minus expected, in the input's units, for the features that the model knows."""
        if not self.is_measured:
            return np.full(len(self.row.last), np.nan)
        expected = self.scaling.location + self.scaling.scale * self.predicted
        return np.where(self.row.fitted | self.row.excluded, self.row.last - expected, np.nan)

    def absorbed(self):
        """The location of a moved or excluded feature takes over a share of its residual."""
        if not self.is_measured:
            return 0.0
        return ABSORB_STEP * np.where(self.follows, self.scaled - self.predicted, 0)

    def learn(self, pace):
        learn_tree(self.tree, self.values, self.leaf, pace)
