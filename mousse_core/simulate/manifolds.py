"""The paper's two manifolds, sampled with noise and gaps."""

import numpy as np
from numpy.typing import NDArray

from mousse_core.simulate.stream import Planted, Simulated, with_gaps

Seed = int | np.random.Generator

NOISE = 0.02  # The paper's noise: a variance of 4e-4 in every entry.


def bump_curve(
    positions: NDArray[np.float64], width: float | NDArray[np.float64], features: int = 100
) -> NDArray[np.float64]:
    """Noiseless Gaussian bumps of a `width` (gamma), one row per position (theta)."""
    grid = -2 + 4 * np.arange(1, features + 1) / features
    distance = (grid - positions[:, None]) / np.reshape(width, (-1, 1))
    return np.asarray(np.exp(-(distance**2) / 2) / np.sqrt(2 * np.pi))


def bump(
    rows: int,
    *,
    training: int = 0,
    drift: float = 2e-4,
    jump: float = 0.0,
    jump_at: int = 200,
    gaps: float = 0.0,
    features: int = 100,
    seed: Seed = 0,
) -> Simulated:
    """A bump at a random position: a curve in `features` dimensions.

    `training` rows at width 0.6 come first. Over the `rows` after them, t = 1, 2, ..., the width
    falls by `drift` a row for 1,000 rows, rises again, and so on. From t = `jump_at` it is smaller
    by `jump`.
    """
    rng = np.random.default_rng(seed)
    t = np.maximum(np.arange(1 - training, rows + 1), 0)
    width = 0.6 - drift * (1000 - np.abs(t % 2000 - 1000)) - jump * (t >= jump_at)
    values = bump_curve(rng.uniform(-2, 2, len(t)), width, features)
    planted = [Planted(training + jump_at - 1, tuple(range(features)), "narrower")] if jump else []
    return _observe(values, gaps, rng, planted)


def chirp(rows: int, *, training: int = 0, gaps: float = 0.0, seed: Seed = 0) -> Simulated:
    """A chirp of random frequency and phase: a surface in 100 dimensions, whose rate drifts."""
    rng = np.random.default_rng(seed)
    t = np.maximum(np.arange(1 - training, rows + 1), 0)[:, None]
    rate = 0.1 * (1000 - np.abs(t % 2000 - 1000))
    grid = 1e-4 * np.arange(1, 101)
    frequency, phase = rng.uniform(1, 100, t.shape), rng.uniform(0, 1, t.shape)
    values = np.sin(2 * np.pi * (frequency * grid + rate**2 / 2 * grid**2 + phase))
    return _observe(values, gaps, rng, [])


def _observe(
    values: NDArray[np.float64], gaps: float, rng: np.random.Generator, planted: list[Planted]
) -> Simulated:
    noisy = with_gaps(values + NOISE * rng.normal(size=values.shape), gaps, rng)
    return Simulated(noisy, [f"x{n}" for n in range(1, values.shape[1] + 1)], planted)
