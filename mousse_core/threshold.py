"""The threshold b of the two-sided GLR test for a wanted average run length (ARL)."""

import math
from functools import lru_cache

import numpy as np

# Importing scipy's quadrature and root finder would add a third of a second to every start.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)
_BRACKET = (1.5, 37.0)  # The formula rises over this range, and exp(b²/2) stays finite.


def _overshoot(x: float) -> float:
    """Siegmund's correction for a sum's overshoot of the boundary, nu(x)."""
    half = x / 2
    below = 0.5 * (1 + math.erf(half / math.sqrt(2)))
    density = math.exp(-half * half / 2) / math.sqrt(2 * math.pi)
    return (below - 0.5) / half / (half * below + density)


def _run_length(b: float) -> float:
    points = (_NODES + 1) * b / 2
    integral = float(_WEIGHTS @ [x * _overshoot(x) ** 2 for x in points]) * b / 2
    return math.sqrt(2 * math.pi) * math.exp(b * b / 2) / (b * integral)


@lru_cache(maxsize=64)
def glr_threshold(arl: float) -> float:
    """The b at which independent Gaussian residuals give one false alarm in `arl` rows.

    This is the approximation of Siegmund and Venkatraman that the paper uses.

    >>> round(glr_threshold(10_000), 3)
    4.347
    """
    if not 1 < arl < math.inf:
        raise ValueError(f"arl must be a finite number above 1, not {arl!r}")
    low, high = _BRACKET
    while high - low > 1e-9:
        middle = (low + high) / 2
        low, high = (middle, high) if _run_length(middle) < arl else (low, middle)
    return low
