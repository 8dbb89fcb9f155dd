"""The latest residuals of the whole fleet, in one ring of fixed size."""

import numpy as np

from bytewax_mousse.pages.points import POINT, Points


class ResidualBuffer:
    """A ring buffer. Few entities get a long history and many get a short one."""

    def __init__(self, size: int) -> None:
        self._ring: Points = np.zeros(size, POINT)
        self._written = 0

    def add(self, points: Points) -> None:
        points = points[-len(self._ring) :]
        self._ring[(self._written + np.arange(len(points))) % len(self._ring)] = points
        self._written += len(points)

    def of(self, entity: int) -> Points:
        """One entity's points, in the order of their rows.

        Where the row numbers went back, as after a replay or with a fresh model, the newer points
        count.
        """
        places = np.flatnonzero(self._ring["entity"][: self._written] == entity)
        oldest_first = np.argsort((places - self._written) % len(self._ring))
        points: Points = self._ring[places[oldest_first]]
        lowest_from_here = np.minimum.accumulate(points["row"][::-1])[::-1]
        current = np.ones(len(points), bool)
        current[:-1] = points["row"][:-1] < lowest_from_here[1:]
        return points[current]
