"""What every check has: a score, a floor, and a part in the cooldown."""

import numpy as np

from mousse_core.checks.base import FLOOR_ARL, MOST_RATIO, TAIL_POWER, WIDE_ROWS, YOUNG_ROWS
from mousse_core.simd.ops import TINY


class Check:
    """A subclass names its `settings`, the core's class of the same name, and writes `score`."""

    settings: type

    def __init__(self, width, baseline, model, seasonal):
        self.row, self.envelope, self.level = baseline.row, baseline.envelope, baseline.level
        self.spread, self.scaling, self.cooldown = (
            baseline.spread,
            baseline.scaling,
            baseline.cooldown,
        )
        self.model, self.seasonal, self.arl = model, seasonal, model.config.arl
        self.floor = None  # The thresholds set it.
        self.start(width)

    def start(self, width):
        """Make its own state."""

    def score(self):
        """Follow the row, set each feature's `ratios`, and return the entity's score."""
        raise NotImplementedError

    def age(self):
        return self.row.used

    def caution(self, features, rows):
        """What the floor is multiplied by, for the entity's width and age."""
        return for_youth(rows)

    def excess(self, score, ratio):
        """What must pass 1 for an alarm. `ratio` is the score over its threshold."""
        return 0.0 if self.cooldown.left else ratio

    def obey(self, ruling):
        """Take what the rules have said of this check's own state."""

    def hold(self, scope, since):
        """Keep what moved within `scope` from being proposed again, `since` rows after an alarm."""

    def cool_down(self, score, ratio):
        """One row of a cooldown, that of the alarm included."""

    def end_period(self):
        """Close its own peaks."""


def rarity(arl):
    logs = np.log(max(arl, np.e)) / np.log(FLOOR_ARL)
    return min(logs, logs**TAIL_POWER)


def for_youth(rows):
    return 1 + YOUNG_ROWS / rows


def for_width(features, rows):
    return 1 + WIDE_ROWS * features / rows


def if_old_enough(features, rows, caution):
    return caution if rows >= features else 1 / TINY


def ratio_to(move, *units):
    """The move over the largest of the units."""
    return np.minimum(move / np.max(units, axis=0), MOST_RATIO)
