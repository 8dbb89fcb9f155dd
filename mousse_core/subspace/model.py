"""The subspace model as a whole, and how it measures a row."""

import math

import numpy as np

from mousse_core.simd import Float32, Numbers, Struct, kernel, scratch
from mousse_core.simd.ops import scalars
from mousse_core.subspace.glr import Glr
from mousse_core.subspace.initialisation import Sample
from mousse_core.subspace.residuals import Residuals
from mousse_core.subspace.split_merge import add_dimension
from mousse_core.subspace.subset import find_nearest_leaf, find_residual, subset_at
from mousse_core.subspace.tree import Tree

_FLOAT32_LIMIT = float(np.finfo(np.float32).max)

SPARSE_ROWS = 3  # Fewer sparse rows in a row are stray messages, and are left out.
WARY_SIGMAS = 3.0  # After a row with this much evidence...
WARY_PACE = 0.1  # ...all learns this slowly, lest a change be absorbed before it is found.


class Model(Struct, name="model"):
    tree: Tree
    sample: Sample
    residuals: Residuals
    glr: Glr
    sparse_run: int  # Rows in a row with some values, but too few to fit.
    is_measured: bool = scratch()  # Not in the warm-up, nor if the row's features are all new.
    residual: Float32 = scratch()  # e_t

    def is_too_sparse(self, observed: int) -> bool:
        """A subset fits so few values whatever they are. If that lasts, other checks carry on."""
        tree = self.tree
        if observed > tree.rank:
            self.sparse_run = 0
            return False
        if observed == 0 or tree.parameters.paper or not self._is_warm():
            return True
        self.sparse_run += 1
        return self.sparse_run < SPARSE_ROWS

    def _is_warm(self) -> bool:
        return self.tree.counts.used >= self.tree.parameters.first_judged

    def is_judged(self) -> bool:
        return (self.is_measured or self.sparse_run > 0) and self._is_warm()

    def pace(self) -> float:
        return WARY_PACE if self.is_judged() and self.glr.evidence > WARY_SIGMAS else 1.0

    def measure(self, raw: Numbers) -> None:
        tree, self.is_measured, self.residual = self.tree, False, 0.0
        if tree.leaves == 0:
            self.sample.keep(raw)
            return
        if not tree.parameters.choose_rank and tree.rank < tree.allowed_rank():
            add_dimension(tree)
        fitted = tree.row.choose_fitted()
        if fitted > tree.rank:
            self.is_measured, self.residual = True, math.sqrt(find_nearest_leaf(tree, fitted))
            if not tree.parameters.paper:
                self.residuals.measure(self.pace())
        elif self.sparse_run > 0:
            tree.row.choose_voters()

    @kernel
    def write_residuals(self, raw: Numbers, out: Numbers) -> None:
        """Observed minus expected, in the input's units."""
        tree, row, scaling = self.tree, self.tree.row, self.residuals.scaling
        leaf, fit = subset_at(tree, tree.leaf), tree.fits[tree.leaf]
        find_residual(leaf, fit, row.scaled, row.present, tree.residual)
        for j in range(row.length):
            if scalars(row.fitted)[j] or scalars(row.excluded)[j]:
                expected = scalars(row.scaled)[j] - scalars(tree.residual)[j]
                if not row.parameters.paper:
                    scale = max(scaling.spread.scale[j], 0.0)
                    expected = scaling.level.location[j] + scale * expected
                out[j] = min(max(raw[j] - expected, -_FLOAT32_LIMIT), _FLOAT32_LIMIT)
