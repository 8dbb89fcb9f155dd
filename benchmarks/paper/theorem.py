"""The theorem on missing data: the error of a projection against the entries observed."""

import numpy as np
from numpy.typing import NDArray

from benchmarks.paper.run import Run
from benchmarks.tables import print_table
from mousse_core.simulate.manifolds import NOISE, bump_curve
from mousse_core.subspace.coverage import RISK, SLACK, required_entries

FEATURES, DRAWS = 100, 2000
OBSERVED = (3, 5, 10, 20, 36, 60, 80, 95)
ARC = 0.3  # The subset covers positions from -ARC to ARC, as one of about seven leaves does.

Floats = NDArray[np.float64]


def _errors_and_bounds(
    offsets: Floats, axis: Floats, coherence: float, observed: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Per draw, |beta_Omega - beta|² and the theorem's bound on it, for d = 1."""
    noisy = offsets + NOISE * rng.normal(size=offsets.shape)
    seen = rng.permuted(np.tile(np.arange(FEATURES) < observed, (DRAWS, 1)), axis=1)
    errors = ((noisy * seen) @ axis / (seen @ axis**2) - noisy @ axis) ** 2

    squares = (offsets - np.outer(offsets @ axis, axis)) ** 2  # Of q, entry by entry.
    off_subspace = squares.sum(axis=1)
    theta = np.sqrt(2 * FEATURES * squares.max(axis=1) / off_subspace * np.log(1 / RISK))
    from_curvature = 2 * (1 + theta) ** 2 / observed * coherence * off_subspace
    from_noise = NOISE**2 * 64 / 9 * (FEATURES / observed) ** 2
    return errors, (from_curvature + from_noise) / (1 - SLACK) ** 2


def check(run: Run) -> None:
    rng = np.random.default_rng(0)
    points = bump_curve(rng.uniform(-ARC, ARC, DRAWS), 0.6, FEATURES)
    offsets = points - points.mean(axis=0)
    axis = np.linalg.svd(offsets, full_matrices=False)[2][0]
    coherence = FEATURES * float(np.max(axis**2))
    required = required_entries(FEATURES, 1, coherence)
    drawn = [_errors_and_bounds(offsets, axis, coherence, count, rng) for count in OBSERVED]
    errors, bounds = np.array(drawn).transpose(1, 0, 2)
    curves = {
        "Median error": np.median(errors, axis=1),
        "99th percentile": np.quantile(errors, 0.99, axis=1),
        "Median bound": np.median(bounds, axis=1),
    }
    print_table(
        f"Squared error of β on one arc of the bump, of coherence {coherence:.1f}; "
        f"the theorem calls for {required} of {FEATURES} entries",
        ["Observed", *map(str, OBSERVED)],
        [
            *([name, *(f"{value:.2g}" for value in curve)] for name, curve in curves.items()),
            ["Within the bound", *(f"{share:.1%}" for share in np.mean(errors <= bounds, axis=1))],
        ],
    )
    with run.figure("theorem", 1, 1) as panel:
        for name, curve in curves.items():
            panel.loglog(OBSERVED, curve, ".-", label=name.lower())
        panel.axvline(required, color="grey", linestyle="--")
        panel.set(xlabel="entries observed; required is dashed", ylabel="squared error of β")
        panel.legend(fontsize=7, loc="lower left")
