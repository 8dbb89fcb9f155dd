"""The tree's state. Each node holds a subset, and each leaf has two virtual children on trial."""

import numpy as np

from mousse_core.baseline.row import RowReader
from mousse_core.config import MAX_RANK
from mousse_core.results import Subset
from mousse_core.simd import Numbers, Records, Stack, Vector, saved, scratch
from mousse_core.simd.ops import live

FREE, INNER, LEAF, VIRTUAL = range(4)

NODE = np.dtype(
    [
        ("role", "u1"),
        ("turns", "u1"),  # Updates since the basis was last orthonormalised in full.
        ("parent", "<i2"),
        ("children", "<i2"),  # The first of two neighbours. The root is node 0.
        ("trial", "<i2"),  # Rows over which `error` and `finer_error` have been compared.
        ("count", "<f4"),
        ("noise", "<f4"),  # delta
        ("error", "<f4"),  # This subset's recent squared distance to its rows...
        ("finer_error", "<f4"),  # ...and that of the level below, to the same rows.
    ]
)

# The row against one subset: the scaled Mahalanobis distance, and beta.
FIT = np.dtype([("distance", "f8"), ("coefficients", "f8", MAX_RANK)])


class Tree(RowReader, name="tree"):
    rank: int  # d
    leaves: int  # 0 during the warm-up.
    discounted_error: float  # The paper's epsilon_t.
    nodes: Records = saved("nodes", dtype=NODE)
    spreads: Numbers = saved("nodes", "rank", dtype="<f4")
    vectors: Stack = saved("tree_vectors")
    observed: int = scratch()  # Features that take part in the row's fit.
    gap_factor: float = scratch()  # Scales their energy off the subspace up to all features.
    leaf: int = scratch()  # The nearest to the row...
    leaf_residual: Vector = scratch()  # ...and x_perp for it.
    fits: Records = scratch("nodes", dtype=FIT)
    offset: Vector = scratch()  # x - c for the subset in hand.
    residual: Vector = scratch()  # x_perp for the subset in hand.
    spare: Stack = scratch("rank")
    matrix: Numbers = scratch("rank", "rank")

    def allowed_rank(self) -> int:
        """By default at least half of the dimensions stay off the subspace, to be judged."""
        features = self.counts.features
        return min(self.parameters.rank, features - 1 if self.parameters.paper else features // 2)

    def subset(self, index: int) -> Subset:
        """A copy of a node's subset."""
        vectors = live(self.vectors)[index * self.parameters.subset_vectors :][: 1 + self.rank]
        spread, noise = live(self.spreads)[index, : self.rank], float(self.nodes[index]["noise"])
        return Subset(vectors[0].copy(), vectors[1:].T.copy(), spread.copy(), noise)

    def move_kept_rows(self, narrower: "Tree") -> None:
        """During the warm-up the vectors hold float64 rows, which a plain copy would tear apart."""
        if self.leaves == 0 and (rows := self.counts.used):
            old, new = (live(tree.vectors)[: 2 * rows] for tree in (narrower, self))
            old, new = (vectors.reshape(rows, -1).view("<f8") for vectors in (old, new))
            new[:, : old.shape[1]], new[:, old.shape[1] :] = old, np.nan
