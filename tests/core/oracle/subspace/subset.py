"""A subset, and a row's distance to it."""

from dataclasses import dataclass

import numpy as np

from mousse_core.simd.ops import TINY
from mousse_core.subspace.subset import RIDGE


@dataclass
class Fit:
    coefficients: np.ndarray  # beta
    residual: np.ndarray  # x_perp, 0 where the row is missing
    off_subspace: float  # |x_perp|², scaled up to all features
    distance: float


@dataclass(eq=False)
class Subset:
    centre: np.ndarray  # c: (features,)
    basis: np.ndarray  # U: (features, d)
    spread: np.ndarray  # Lambda: (d,)
    noise: float  # delta
    count: float  # The rows behind it.
    gains: np.ndarray | None = None  # PETRELS's inverse of R: (features, d, d)

    @property
    def rank(self):
        return self.basis.shape[1]

    def fit(self, row, features):
        """The scaled approximate Mahalanobis distance. `features` (D) have ever been observed."""
        seen = np.isfinite(row)
        offset, basis = np.where(seen, row - self.centre, 0), self.basis * seen[:, None]
        gram = basis.T @ basis + RIDGE * np.eye(self.rank)
        coefficients = np.linalg.solve(gram, basis.T @ offset)
        residual = offset - basis @ coefficients
        factor = gap_factor(features, seen.sum(), self.rank)
        weights = self.noise / (self.spread + TINY) + RIDGE * factor
        off_subspace = factor * residual @ residual
        return Fit(coefficients, residual, off_subspace, weights @ coefficients**2 + off_subspace)

    def usual_gain(self, step):
        """What PETRELS's gain settles at along each axis, for a feature that is always there."""
        return step / (self.spread + self.noise + TINY)

    def reset_gains(self, alpha):
        self.gains = np.tile(np.diag(self.usual_gain(1 - alpha)), (len(self.centre), 1, 1))


def gap_factor(features, observed, rank):
    return max(features - rank, 1) / np.maximum(observed - rank, 1)


def start_vector(variant, width, length):
    """The kernels' fixed unit vector, which is 0 from `width` on. Iterations must start alike."""
    j = np.arange(length)
    vector = (((j + 1) ** 2 * (variant + 1) * 40503 + j) % 251 - 124.5) * (j < width)
    return vector / np.linalg.norm(vector)
