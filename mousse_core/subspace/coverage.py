"""How many entries of a row must be observed, by the paper's theorem on missing data."""

import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any

from numpy.typing import NDArray

from mousse_core.config import Config
from mousse_core.results import Summary

RISK = 0.1  # The theorem's epsilon: each of its three steps may fail with this probability.
SLACK = 0.5  # Its ell: the observed rows of the basis may hold this much less than their share.
SAMPLE_ROWS = 32  # Rows looked at together, so that one outage is not taken for the usual.
LONGEST_PAUSE = 16_384  # Rows. The pause between samples doubles up to this, so they cost little.

Integers = Sequence[int] | NDArray[Any]
Describe = Callable[[int], Summary]


class CoverageWarning(UserWarning):
    """Rows have fewer observed entries than the theorem on missing data calls for."""


def required_entries(features: int, d: int, coherence: float = 1.0) -> int:
    """The least |Omega| at which the theorem bounds the error of a projection with gaps.

    A basis's `coherence` runs from 1, when all features weigh the same in it, to `features / d`.

    >>> required_entries(100, d=1), required_entries(67_744, d=1)
    (36, 12795)
    """
    if min(features, d, coherence) < 1:
        raise ValueError(f"features, d and coherence start at 1, not {features, d, coherence}")
    for_the_basis = 8 / 3 * coherence * d * math.log(2 * d / RISK)
    for_the_noise = 4 / 3 * features / ((1 - SLACK) * math.log(2 * features / RISK))
    return math.ceil(max(for_the_basis, for_the_noise))


class CoverageWatch:
    """Samples the newest rows now and then, and warns once if most of a sample falls short.

    It assumes the most favourable basis. The theorem asks for nearly all of a narrow entity's
    features, so a row counts only if it also lacks over half of them, and if a full row would do.
    This is advice: it changes no result, and is no part of the saved state.
    """

    def __init__(self, config: Config) -> None:
        d = config.resolved().d
        self._d = d if isinstance(d, int) else 1
        self._pause, self._rows_to_skip, self._sampled = SAMPLE_ROWS, 0.0, 0
        self._short: list[tuple[int, int, int]] = []

    def notice(self, describe: Describe, slots: Integers, observed: Integers) -> str | None:
        """Take the slots and `Result.observed` of rows that a bank has just been given."""
        if self._rows_to_skip > 0:
            self._rows_to_skip -= len(slots)
            if self._rows_to_skip > -SAMPLE_ROWS:
                return None
        for slot, count in zip(slots[-SAMPLE_ROWS:], observed[-SAMPLE_ROWS:], strict=True):
            features = describe(int(slot)).features
            required = required_entries(max(features, 1), self._d)
            self._sampled += 1
            if count < required <= features and 2 * count < features:
                self._short.append((int(count), features, required))
        return self._conclude() if self._sampled >= SAMPLE_ROWS else None

    def warn(self, describe: Describe, slots: Integers, observed: Integers) -> None:
        """`notice` as a `CoverageWarning`, attributed to the caller's caller."""
        if text := self.notice(describe, slots, observed):
            warnings.warn(text, CoverageWarning, stacklevel=3)

    def _conclude(self) -> str | None:
        short, sampled = sorted(self._short), self._sampled
        self._short, self._sampled = [], 0
        if 2 * len(short) <= sampled:
            self._rows_to_skip, self._pause = self._pause, min(2 * self._pause, LONGEST_PAUSE)
            return None
        self._rows_to_skip = math.inf
        count, features, required = short[len(short) // 2]
        return (
            f"rows have about {count:,} of their {features:,} features, and a sure fit with "
            f"d = {self._d} needs {required:,}. Detection goes on, but is less sensitive: gather "
            "more features into each row, or leave out those that are seldom there"
        )
