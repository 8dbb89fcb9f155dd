"""A stream with a fault in it, and what counts as a report of that."""

from dataclasses import dataclass

import numpy as np

from mousse_core import Detector
from tests.core.drills.scenery import measured

UP, EITHER, DOWN = 1, 0, -1


@dataclass(frozen=True)
class Fault:
    """From row `start` the `features` go one `way`. The report is due by the stream's end."""

    values: np.ndarray
    start: int
    features: tuple[int, ...]
    way: int

    def is_told_by(self, change):
        """Whether it names a faulty feature first, on the side to which that went."""
        first = change.features[0]
        side = np.sign(first.observed - first.expected)
        return change.seq >= self.start and first.index in self.features and self.way in (0, side)

    def report(self, **settings):
        """The first change that tells of it, or None."""
        changes = Detector(**settings).update_many(self.values).changes
        return next(filter(self.is_told_by, changes), None)


def moved(rng, values, start, spreads, feature=None, way=None):
    """One feature of `values` steps by so many spreads at `start`."""
    feature = rng.integers(values.shape[1]) if feature is None else feature
    way = way or rng.choice([UP, DOWN])
    values[start:, feature] += way * spreads
    return Fault(measured(rng, values), start, (feature,), way)
