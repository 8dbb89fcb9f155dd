"""Streams in which nothing happens, in the ways that trip a naive threshold."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

from mousse_core.simulate.manifolds import Seed, bump

Values = NDArray[np.float64]


def correlated(rows: int, features: int = 20, seed: Seed = 0, noise: float = 0.5) -> Values:
    """Three Gaussian factors that drive every feature, plus independent noise."""
    rng = np.random.default_rng(seed)
    factors = rng.normal(size=(rows, 3)) @ rng.normal(size=(3, features))
    return factors + noise * rng.normal(size=(rows, features))


def autoregressive(rows: int, features: int = 20, seed: Seed = 0) -> Values:
    """`correlated` through an AR(1) filter with coefficient 0.95, past its transient."""
    filtered = lfilter([1], [1, -0.95], correlated(rows + 100, features, seed), axis=0)
    return np.asarray(filtered[100:])


def heavy_tailed(rows: int, features: int = 20, seed: Seed = 0) -> Values:
    """Student's t with 3 degrees of freedom."""
    return np.random.default_rng(seed).standard_t(3, (rows, features))


def counts(rows: int, features: int = 20, seed: Seed = 0) -> Values:
    """Poisson counts, with rates from 0.14 to 55 a row."""
    rng = np.random.default_rng(seed)
    return rng.poisson(np.exp(rng.uniform(-2, 4, features)), (rows, features)).astype(np.float64)


def daily_cycle(rows: int, features: int = 20, seed: Seed = 0) -> Values:
    """Sines of 288 rows, a day of five-minute samples, that dwarf their noise."""
    rng = np.random.default_rng(seed)
    angle = 2 * np.pi * np.arange(rows)[:, None] / 288 + rng.uniform(0, 1, features)
    return np.sin(angle) * rng.uniform(1, 5, features) + 0.3 * rng.normal(size=(rows, features))


def drifting_bump(rows: int, features: int = 100, seed: Seed = 0) -> Values:
    """The paper's slowly varying manifold."""
    return bump(rows, features=features, seed=seed).values


QUIET_STREAMS: dict[str, Callable[..., Values]] = {
    "Gaussian": correlated,
    "AR(1) 0.95": autoregressive,
    "Student-t": heavy_tailed,
    "counts": counts,
    "daily cycle": daily_cycle,
    "drifting bump": drifting_bump,
}
