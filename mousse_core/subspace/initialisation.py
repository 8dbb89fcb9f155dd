"""The first tree, from the warm-up rows: nested 2-means, and PCA within each cluster."""

import math

from mousse_core.baseline.scaling import Scaling
from mousse_core.simd import SIMD_WIDTH, Numbers, Record, Stack, Struct, Vector, kernel, scratch
from mousse_core.simd.linalg import accumulate, assign, dot, gram_schmidt, masked_dot, start_vector
from mousse_core.simd.ops import TINY, as_doubles, clip, maximum, splat
from mousse_core.subspace.split_merge import SPLIT_TRIAL, add_virtual_children, split_leaf
from mousse_core.subspace.subset import NodeSubset, subset_at
from mousse_core.subspace.trackers import reset_gains
from mousse_core.subspace.tree import LEAF, Tree

PCA_ITERATIONS = 8  # Rounds of subspace iteration. Tracking refines whatever they leave.
MEANS_ITERATIONS = 4  # 2-means starts from the split along the first axis, so it needs few rounds.
FIRST_SPLIT_RATIO = 0.7  # Stricter than later on, as halves always look better on their own rows.
RANK_GAP = 3.0  # With d="auto", an axis is kept if it holds this many times the variance of noise.
SAMPLE_CLIP = 4.0  # Scales. One wild value must not become a principal axis.
LEAST_COVER = 0.1  # Where gaps hide more of an axis than this leaves, its coefficient shrinks.


class Sample(Struct, name="sample"):
    """The warm-up rows. Until there are enough they wait, as float64, in the tree's own vectors."""

    tree: Tree
    scaling: Scaling
    rows: int = scratch()
    values: Stack = scratch("warmup")
    seen: Stack = scratch("warmup")
    members: Numbers = scratch("warmup")  # The node that each belongs to.

    def keep(self, raw: Numbers) -> None:
        kept = as_doubles(self.tree.vectors[2 * self.tree.counts.used])
        for j in range(self.blocks * SIMD_WIDTH):
            kept[j] = raw[j] if j < self.tree.row.length else math.nan

    @kernel
    def initialise_tree(self) -> None:
        tree, root, most_leaves = self.tree, self.tree.nodes[0], self.tree.parameters.max_leaves
        self._read_kept_rows()
        root.role, root.parent, tree.leaves, tree.rank = LEAF, -1, 1, tree.allowed_rank()
        self._fit_cluster(0)
        if tree.parameters.choose_rank:
            tree.rank = self._supported_rank(subset_at(tree, 0))
            self._fit_cluster(0)
        if most_leaves == 1:
            return
        add_virtual_children(tree, 0)
        for index in range(len(tree.nodes)):  # Children come after their parents.
            halved = tree.nodes[index].role == LEAF and self._bisect(index)
            if halved and tree.leaves < most_leaves and self._needs_split(tree.nodes[index]):
                split_leaf(tree, index)

    def _read_kept_rows(self) -> None:
        tree, row, self.rows = self.tree, self.tree.row, self.tree.parameters.warmup
        limit = math.inf if tree.parameters.paper else SAMPLE_CLIP
        for i in range(self.rows):
            self.scaling.standardise(as_doubles(tree.vectors[2 * i]), tree.counts.width)
            row.choose_fitted()
            self.members[i] = 0
            for j in range(self.blocks):
                self.values[i][j] = clip(row.values[j], -limit, limit)
                self.seen[i][j] = row.fitted[j]
        for vector in range(2 * self.rows):
            for j in range(self.blocks):
                tree.vectors[vector][j] = splat(0.0)

    def _needs_split(self, node: Record) -> bool:
        tree = self.tree
        if tree.parameters.paper:
            return bool(node.noise * (tree.counts.features - tree.rank) > tree.parameters.epsilon)
        left, right = tree.nodes[node.children], tree.nodes[node.children + 1]
        finer = (left.noise * left.count + right.noise * right.count) / (left.count + right.count)
        enough = min(left.count, right.count) >= SPLIT_TRIAL
        return bool(enough and finer < FIRST_SPLIT_RATIO * node.noise)

    def _bisect(self, index: int) -> bool:
        """Share a leaf's rows between its virtual children, if both get enough for a PCA."""
        tree, first, smaller = self.tree, self.tree.nodes[index].children, 0
        left, right = tree.row.values, tree.leaf_residual  # Free until the first row is tracked.
        assign(left, 1.0, subset_at(tree, first).centre)
        assign(right, 1.0, subset_at(tree, first + 1).centre)
        for _ in range(MEANS_ITERATIONS):
            for i in range(self.rows):
                if self.members[i] == index or first <= self.members[i] <= first + 1:
                    self.members[i] = first + (self._offset(i, right) < self._offset(i, left))
            smaller = min(self._mean(first, left), self._mean(first + 1, right))
        if smaller < 2 * (tree.rank + 2):  # Fewer rows than this would fit their own noise.
            return False
        self._fit_cluster(first)
        self._fit_cluster(first + 1)
        return True

    @kernel
    def _offset(self, i: int, centre: Vector) -> float:
        """Fill `tree.offset`, and return its squared norm."""
        for j in range(self.blocks):
            self.tree.offset[j] = (self.values[i][j] - centre[j]) * self.seen[i][j]
        return dot(self.tree.offset, self.tree.offset)

    @kernel
    def _mean(self, index: int, centre: Vector) -> int:
        """Each feature's mean over a node's rows, where it has one. Returns the number of rows."""
        rows = 0
        for j in range(self.blocks):
            total, count, rows = splat(0.0), splat(0.0), 0
            for i in range(self.rows):
                if self.members[i] == index:
                    total, count = total + self.values[i][j], count + self.seen[i][j]
                    rows += 1
            centre[j] = total / maximum(count, 1.0) + (count < 0.5) * centre[j]
        return rows

    @kernel
    def _fit_cluster(self, index: int) -> None:
        subset, counts, energy = subset_at(self.tree, index), self.tree.counts, 0.0
        rows = self._mean(index, subset.centre)
        if index == 0:
            for k in range(subset.rank):
                start_vector(subset.basis[k], k, counts.width)
        for _ in range(PCA_ITERATIONS):
            gram_schmidt(subset.basis, subset.rank, counts.width)
            energy = self._multiply_by_covariance(subset, index)
        gram_schmidt(subset.basis, subset.rank, counts.width)
        freedom = max(rows - 1 - subset.rank, 1) * max(counts.features - subset.rank, 1)
        subset.node.count, subset.node.noise = max(rows, 1), energy / freedom
        for k in range(subset.rank):
            subset.spread[k] /= max(rows, 1)
        reset_gains(subset, self.tree)

    def _multiply_by_covariance(self, subset: NodeSubset, index: int) -> float:
        """One round of subspace iteration, with each gap filled from the subspace so far.

        Leaves the summed squared coefficients in `spread`. Returns the energy off the subspace.
        """
        tree, basis, rank, energy = self.tree, subset.basis, subset.rank, 0.0
        product, coefficients, left = tree.spare, tree.matrix, tree.offset
        for k in range(rank):
            assign(product[k], TINY, basis[k])
            subset.spread[k] = 0.0
        for i in range(self.rows):
            if self.members[i] != index:
                continue
            seen, dimensions = self.seen[i], max(tree.counts.features - rank, 1)
            self._offset(i, subset.centre)
            for k in range(rank):
                covered = max(masked_dot(basis[k], basis[k], seen), LEAST_COVER)
                coefficients[k] = dot(basis[k], left) / covered
                for j in range(self.blocks):
                    left[j] -= coefficients[k] * basis[k][j] * seen[j]
            energy += dot(left, left) * dimensions / max(dot(seen, seen) - rank, 1.0)
            for k in range(rank):
                subset.spread[k] += coefficients[k] ** 2
                accumulate(left, coefficients[k], basis[k])
            for k in range(rank):
                accumulate(product[k], coefficients[k], left)
        for k in range(rank):
            assign(basis[k], 1.0 / (subset.spread[k] + TINY), product[k])
        return energy

    def _supported_rank(self, root: NodeSubset) -> int:
        """The axes whose variance stands clear of the Marchenko-Pastur edge of noise alone."""
        edge, rank = (1.0 + math.sqrt(self.tree.counts.features / self.rows)) ** 2, 0
        for k in range(root.rank):
            rank += root.spread[k] > RANK_GAP * edge * root.node.noise
        return max(rank, min(root.rank, 1))
