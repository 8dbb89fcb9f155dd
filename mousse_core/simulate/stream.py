"""What every simulator returns."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, slots=True)
class Planted:
    """A known change: its first changed row, the features it moves, and what it stands for."""

    row: int
    features: tuple[int, ...]
    what: str


@dataclass(frozen=True, slots=True)
class Simulated:
    """One entity's stream. `values` has shape (rows, features), with NaN for a gap."""

    values: NDArray[np.float64]
    names: list[str]
    planted: list[Planted] = field(default_factory=list)


def with_gaps(
    values: NDArray[np.float64], rate: float, rng: np.random.Generator
) -> NDArray[np.float64]:
    """A copy in which each entry is missing with probability `rate`."""
    return np.where(rng.random(values.shape) < rate, np.nan, values)
