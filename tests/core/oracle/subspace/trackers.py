"""How a subset learns from a row. Each tracker returns the new basis."""

import numpy as np

from mousse_core.subspace.trackers import WINDUP_LIMIT


def update_subset(subset, row, fit, step, features, config):
    """The paper's "Update node", with `step` for 1 - alpha."""
    subset.centre = subset.centre + step * np.nan_to_num(row - subset.centre)
    subset.spread = subset.spread + step * (fit.coefficients**2 - subset.spread)
    subset.noise += step * (fit.off_subspace / max(features - subset.rank, 1) - subset.noise)
    subset.count += 1
    match config.tracker:
        case "grouse":
            subset.basis = grouse(subset.basis, row, fit, config.grouse_step)
        case "petrels-gs":
            subset.basis = gram_schmidt(petrels(subset, row, fit, step, config.alpha))
        case "petrels-fo":
            subset.basis = nearest_orthonormal(petrels(subset, row, fit, step, config.alpha))
        case "petrels-diagonal":
            gain = subset.usual_gain(step) * fit.coefficients
            subset.basis = nearest_orthonormal(subset.basis + np.outer(fit.residual, gain))


def grouse(basis, row, fit, step):
    size, miss = np.linalg.norm(fit.coefficients), np.linalg.norm(fit.residual)
    if size * miss == 0:
        return basis
    angle = miss * size * step / np.sqrt(np.nansum(row**2))
    along = fit.coefficients / size
    turn = (np.cos(angle) - 1) * basis @ along + np.sin(angle) * fit.residual / miss
    return basis + np.outer(turn, along)


def petrels(subset, row, fit, step, alpha):
    """Least squares for each feature's row of U, from R = alpha R + a a' by plain inversion."""
    ceiling = WINDUP_LIMIT * subset.usual_gain(max(step, 1 - alpha))
    diagonals = np.diagonal(subset.gains, axis1=1, axis2=2)
    keep = np.sqrt(np.maximum(diagonals / ceiling, max(1 - step, 0.5)))
    second_order = np.linalg.inv(subset.gains) * keep[:, :, None] * keep[:, None, :]
    second_order[np.isfinite(row)] += np.outer(fit.coefficients, fit.coefficients)
    subset.gains = np.linalg.inv(second_order)
    return subset.basis + fit.residual[:, None] * (subset.gains @ fit.coefficients)


def gram_schmidt(basis):
    q, r = np.linalg.qr(basis)
    return q * np.sign(np.diag(r))


def nearest_orthonormal(basis):
    """U (U'U)^-1/2, which the fast orthonormalisation computes."""
    left, _, right = np.linalg.svd(basis, full_matrices=False)
    return left @ right
