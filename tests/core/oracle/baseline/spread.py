"""A feature's usual spread, by its own history, in the input's units."""

import numpy as np

from mousse_core.baseline import spread as tuning
from mousse_core.baseline.envelope import BEFORE, KNOWN_AGE, LASTING
from mousse_core.simd.ops import TINY
from tests.core.oracle.baseline.peaks import Peaks


class Spread:
    """`width` is that of the usual envelope, and `size` the mean absolute value."""

    def __init__(self, width):
        self.width, self.size = np.zeros((2, width))
        self.jumps_up, self.jumps_down = Peaks(width), Peaks(width)

    def follow(self, row, envelope, scale):
        reach = np.where(row.present, tuning.REACH_SCALES * scale, np.inf)
        self._learn_width(row, envelope, reach)
        self._learn_size(row, np.abs(envelope.value), reach)
        self.local_width = np.maximum(envelope.width, self.width)
        self.resolution = tuning.RESOLUTION * self.size + TINY
        self.negligible = tuning.NEGLIGIBLE * self.size + TINY

        up, down = self.jumps_up, self.jumps_down
        up.note(envelope.gap * envelope.rising)
        down.note(envelope.gap * ~envelope.rising)
        self.routine_jump = np.where(envelope.rising, up.routine, down.routine)
        self.larger_routine_jump = np.maximum(up.routine, down.routine)

        still = (envelope.width == 0) & (self.routine_jump == 0)
        self.trust = (row.checked & ~still) / (1 + tuning.YOUTH_MARGIN / row.count)
        move = np.minimum(envelope.lasting_gap / self.negligible, 1)
        self.first_move = (row.checked & still) * move

    def _learn_width(self, row, envelope, reach):
        pull = _at_most(envelope.width, tuning.WIDTH_PULL * self.width)
        step = np.maximum(1 / np.maximum(row.count - KNOWN_AGE + 1, 1), tuning.WIDTH_STEP)
        self.width = np.minimum(self.width + envelope.known * step * (pull - self.width), reach)

    def _learn_size(self, row, own, reach):
        own = _at_most(own, tuning.SIZE_PULL * self.size)
        step = row.present / np.minimum(row.count, tuning.SIZE_MEMORY)
        size = self.size + step * (own - self.size)
        may_be_wild = (row.count > LASTING) & (row.count < LASTING + BEFORE)
        self.size = np.where(may_be_wild, np.minimum(size, own + reach), size)


def _at_most(pull, limit):
    """A limit of 0 is none, or an estimate could never leave 0."""
    return np.where(limit > 0, np.minimum(pull, limit), pull)
