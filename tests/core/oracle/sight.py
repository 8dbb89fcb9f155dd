"""The tests of sudden moves: a jump, a step, a still feature that stirs, and a crowd."""

import numpy as np

from mousse_core.kernels import crowd, sight
from mousse_core.kernels.memories import CLEARLY_MORE, SMALL_SHARE, SMOOTH_STEP, YOUNG_ROWS
from mousse_core.kernels.model import CROWD
from mousse_core.kernels.thresholds import FLOORS
from mousse_core.kernels.vectors import TINY
from tests.core.oracle.book import Book


def ratio(move, *yardsticks):
    """Over the longest of the yardsticks."""
    return np.minimum(move / np.max(np.broadcast_arrays(*yardsticks), axis=0), sight.MOST_RATIO)


class Moves:
    """`measure` sets each feature's ratios: `jump`, `step`, `still`, `news` and `record`."""

    def __init__(self, width):
        self.books = [Book(width) for _ in range(5)]
        self.jumps_up, self.jumps_down, self.steps_up, self.steps_down, self.falls = self.books

    def measure(self, now, aftermath, told):
        """`now` is the envelope, and `told` the side on which each feature was reported."""
        up, least = now.rising, now.resolution
        self.habit = np.where(up, self.jumps_up.habit, self.jumps_down.habit)
        still = (now.width == 0) & (self.habit == 0)
        trust = (now.watched & ~still) / (1 + YOUNG_ROWS / now.count)
        pad = sight.PAD_SHARE * now.size + TINY
        self.still = (now.watched & still) * np.minimum(now.lasting_gap / pad, 1)

        known = np.where(up, self.jumps_up.least_known, self.jumps_down.least_known)
        self.jump = trust * ratio(now.gap, known, sight.JUMP_WIDTHS * now.local_width, least)

        usual = np.where(up, self.steps_up.habit, self.steps_down.habit)
        yardsticks = usual, sight.STEP_OF_JUMP * self.habit, SMALL_SHARE * now.local_width, least
        falling = ~up & (np.minimum(now.low, now.least) >= 0)
        fall = falling * ratio(now.lasting_gap, np.abs(now.most) + pad)
        as_a_fall = np.minimum(
            fall / np.maximum(self.falls.habit, SMALL_SHARE),
            ratio(now.lasting_gap, sight.FALL_WIDTHS * now.width, least),
        )
        step = trust * np.maximum(ratio(now.lasting_gap, *yardsticks), as_a_fall)
        collapse = trust * falling * ratio(now.lowest.clip(0), np.abs(now.most) + least)
        self._find_news(now, aftermath, told, step, collapse)

        moves = now.gap * up, now.gap * ~up, now.lasting_gap * up, now.lasting_gap * ~up, fall
        for book, move in zip(self.books, moves, strict=True):
            book.note(move)

    def _find_news(self, now, aftermath, told, step, collapse):
        scatter = (now.most - now.least) * (aftermath.rest > 0)
        self.news = step * (now.lasting_gap > CLEARLY_MORE * aftermath.reported.clip(scatter))
        beyond_all = np.where(now.rising, now.least >= now.highest, now.most <= now.lowest)
        unheld = (now.lasting_gap > 0) & (aftermath.held == 0)
        turned = np.where(now.rising, told < 0, told > 0)
        turned &= now.lasting_gap > CLEARLY_MORE * scatter
        self.record = beyond_all * np.max([self.news, step * turned, collapse * unheld], axis=0)
        self.step = np.maximum(step, self.record)
        now.lowest, now.highest = np.minimum(now.lowest, now.low), np.maximum(now.highest, now.high)


class Crowd:
    def __init__(self):
        self.routine = 0.0

    def score(self, now, habit, scale, features):
        """`habit` is each feature's habitual jump, the way that it has just gone."""

        def in_scales(move):
            scales = np.abs(move) / np.maximum(scale, now.resolution)
            return np.minimum(scales, crowd.MEMBER_SCALES) * now.watched

        alike = (habit / crowd.LIKE_RATIO < now.gap) & (now.gap < crowd.LIKE_RATIO * habit)
        gaps = in_scales(now.gap)
        routine = gaps[alike & (now.gap > now.local_width)].sum()
        share = routine / (gaps.sum() + FLOORS[CROWD] * features + TINY)
        self.routine = max((1 - SMOOTH_STEP) * self.routine, share)
        novelty = max(1 - crowd.ROUTINE_WEIGHT * self.routine**2, 0)
        return novelty * in_scales(now.departure).sum() / max(now.watched.sum(), 1)
