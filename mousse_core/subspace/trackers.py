"""How a subset learns from a row: its centre, spread and noise, and four ways to turn its basis."""

import math

from mousse_core.config import TRACKERS
from mousse_core.simd import Numbers, Record, Stack, inlined, kernel
from mousse_core.simd.linalg import accumulate, assign, dot, fill, gram_schmidt
from mousse_core.simd.ops import TINY, maximum, splat, sqrt
from mousse_core.subspace.subset import NodeSubset, find_residual
from mousse_core.subspace.tree import Tree

PETRELS_DIAGONAL, PETRELS_FO, PETRELS_GS, GROUSE = range(len(TRACKERS))

TIDY_EVERY = 64  # Turns between full orthonormalisations, which keep rounding drift under 1e-4.
# A PETRELS gain is held to this multiple of the usual. It grows while its feature is unobserved,
# and starts near infinity in a cold tree; in float32 the downdate of such a gain is all rounding.
WINDUP_LIMIT = 1e3
ROOT_ITERATIONS = 40  # Bounds the Newton-Schulz loop. A usual update converges in three.


@kernel
def update_subset(subset: NodeSubset, tree: Tree, fit: Record, step: float) -> None:
    """Move the subset towards the row by `step`, the paper's 1 - alpha."""
    node = subset.node
    energy = find_residual(subset, fit, tree.row.values, tree.row.fitted, tree.residual)
    for j in range(len(tree.row.values)):
        subset.centre[j] += step * tree.row.fitted[j] * (tree.row.values[j] - subset.centre[j])
    for k in range(subset.rank):
        subset.spread[k] += step * (fit.coefficients[k] ** 2 - subset.spread[k])
    noise = energy * tree.gap_factor / max(tree.counts.features - subset.rank, 1)
    node.noise += step * (noise - node.noise)
    node.count += 1

    if tree.parameters.tracker == PETRELS_DIAGONAL:
        # U + r q', made orthonormal again in O(Dd). The gain q has one second-order term for each
        # basis vector, shared by all features, and that term is spread / step.
        for k in range(subset.rank):
            tree.matrix[k] = step * fit.coefficients[k] / (subset.spread[k] + node.noise + TINY)
        cosine = 1.0 / math.sqrt(1.0 + energy * _squared_norm(tree.matrix, subset.rank))
        _turn(subset, tree, -energy * cosine * cosine / (1.0 + cosine), cosine)
    elif tree.parameters.tracker == GROUSE:
        _grouse(subset, tree, fit, energy, tree.parameters.grouse_step)
    else:
        _petrels(subset, tree, fit, step, tree.parameters.alpha)
        if tree.parameters.tracker == PETRELS_FO:
            _orthonormalise_nearest(subset.basis, subset.rank, tree.matrix, tree.spare)
    node.turns += 1
    if node.turns == TIDY_EVERY or tree.parameters.tracker == PETRELS_GS:
        gram_schmidt(subset.basis, subset.rank, tree.counts.width)
        node.turns = 0


@kernel
def _grouse(subset: NodeSubset, tree: Tree, fit: Record, energy: float, step: float) -> None:
    """A step along the Grassmannian's geodesic, of angle |r| |beta| step / |x|."""
    for k in range(subset.rank):
        tree.matrix[k] = fit.coefficients[k]
    size = _squared_norm(tree.matrix, subset.rank)
    lever = math.sqrt(energy * size)
    if lever > TINY:
        angle = lever * step / math.sqrt(dot(tree.row.values, tree.row.values) + TINY)
        _turn(subset, tree, (math.cos(angle) - 1.0) / size, math.sin(angle) / lever)


@inlined
def _turn(subset: NodeSubset, tree: Tree, inward: float, outward: float) -> None:
    """U += (inward U q + outward r) q': a rotation in the plane of U q and the residual r."""
    basis, gain = subset.basis, tree.matrix
    for j in range(len(tree.residual)):
        direction = outward * tree.residual[j]
        for k in range(subset.rank):
            direction += inward * gain[k] * basis[k][j]
        for k in range(subset.rank):
            basis[k][j] += gain[k] * direction


@inlined
def _squared_norm(numbers: Numbers, count: int) -> float:
    total = 0.0
    for k in range(count):
        total += numbers[k] ** 2
    return total


@kernel
def _petrels(subset: NodeSubset, tree: Tree, fit: Record, step: float, alpha: float) -> None:
    """Recursive least squares for each feature's row of U, by Sherman-Morrison."""
    rank, gains, pull = subset.rank, subset.gains, tree.spare
    for k in range(rank):
        # Forget, axis by axis: scaling a row and its column keeps the matrix positive definite.
        own = gains[k * rank + k]
        ceiling = WINDUP_LIMIT * _usual_gain(subset, k, max(step, 1.0 - alpha))
        for j in range(len(own)):
            own[j] = maximum(own[j], (1.0 - (own[j] > 0.0)) * ceiling)  # A new feature's is 0.
            excess = sqrt(own[j]) / math.sqrt(ceiling)
            growth = 1.0 / maximum(excess, math.sqrt(max(1.0 - step, 0.5)))
            for m in range(rank):
                gains[k * rank + m][j] *= growth
                gains[m * rank + k][j] *= growth
    for j in range(len(tree.residual)):
        denominator = splat(1.0)
        for k in range(rank):
            pulled = splat(0.0)
            for m in range(rank):
                pulled += gains[k * rank + m][j] * fit.coefficients[m]
            pull[k][j] = pulled
            denominator += pulled * fit.coefficients[k]
        weight = tree.row.fitted[j] / maximum(denominator, 1.0)
        for k in range(rank):
            subset.basis[k][j] += weight * pull[k][j] * tree.residual[j]
            for m in range(rank):
                gains[k * rank + m][j] -= pull[k][j] * pull[m][j] * weight


@inlined
def _usual_gain(subset: NodeSubset, k: int, step: float) -> float:
    return float(step / (subset.spread[k] + subset.node.noise + TINY))


@kernel
def reset_gains(subset: NodeSubset, tree: Tree) -> None:
    """Give every feature the second-order terms that the subset's spread implies."""
    if tree.parameters.tracker in (PETRELS_FO, PETRELS_GS):
        for k in range(subset.rank):
            gain = _usual_gain(subset, k, 1.0 - tree.parameters.alpha)
            for m in range(subset.rank):
                fill(subset.gains[k * subset.rank + m], gain if m == k else 0.0)


@kernel
def _orthonormalise_nearest(basis: Stack, rank: int, matrix: Numbers, spare: Stack) -> None:
    """U (U'U)^-1/2, the orthonormal basis closest to U, by Newton-Schulz iteration.

    The paper's fast orthonormalisation is this for a rank-one update. With a gain per feature and
    gaps, the update has full rank.
    """
    for _ in range(ROOT_ITERATIONS):
        excess, bound = 0.0, 0.0
        for k in range(rank):
            row_sum = 0.0
            for m in range(rank):
                matrix[k * rank + m] = dot(basis[k], basis[m])
                row_sum += abs(matrix[k * rank + m])
                excess += abs(matrix[k * rank + m] - (k == m))
            bound = max(bound, row_sum)
        if excess < 1e-6 * rank * rank:
            return
        # The iteration converges only if every eigenvalue is under 3; `bound` is above them all.
        shrink = 1.0 / math.sqrt(bound) if bound > 2.0 or rank == 1 else 1.0
        for k in range(rank):
            assign(spare[k], shrink, basis[k])
        for k in range(rank):
            assign(basis[k], 1.5, spare[k])
            for m in range(rank):
                accumulate(basis[k], -0.5 * shrink**2 * matrix[k * rank + m], spare[m])
