"""Runs the checks, proposes an alarm, and commits what the rules have made of it."""

from typing import NamedTuple

import numpy as np

from mousse_core.baseline.cooldown import COOLDOWN_ROWS, HOLD_VALUES
from tests.core.oracle.baseline.peaks import ends_period
from tests.core.oracle.checks import TABLE
from tests.core.oracle.decide.thresholds import Thresholds
from tests.core.oracle.subspace.initialisation import most_rank


class Ruling(NamedTuple):
    """What the core's rules have made of a proposal. The masks go by feature."""

    is_accepted: bool  # A cooldown starts.
    is_suppressed: bool
    suppressed: np.ndarray  # The features whose move does not matter...
    may_grow: np.ndarray  # ...and those of them that are not to be held.
    untold: np.ndarray  # Those whose moves are to add up.
    loose_until: int | None  # If the schedule has just moved, the time by which it is relearnt.


class Decision:
    """Arrays go by check."""

    def __init__(self, width, baseline, model, seasonal):
        self.row, self.cooldown, self.model = baseline.row, baseline.cooldown, model
        self.checks = {kind.settings.name: kind(width, baseline, model, seasonal) for kind in TABLE}
        self.checks["shift"].frozen = self.checks["frozen"]
        self.thresholds = Thresholds(list(self.checks.values()), self.row, model.config.arl)

    def score(self):
        self.scores = np.array([check.score() for check in self.checks.values()])

    def calibrate(self):
        if ends_period(self.row.used) or self.cooldown.left == 1 or self.thresholds.values is None:
            self.thresholds.set()

    def propose(self):
        """The score and the threshold of the verdict, which are on the scale of the GLR."""
        self.excesses = np.array(
            [check.excess(score, ratio) for check, score, ratio in self._each()]
        )
        unit = self.thresholds.values[list(self.checks).index("residual")]
        return self.excesses.max() * unit, unit

    def commit(self, ruling):
        if ruling:
            for index, check in enumerate(self.checks.values()):
                is_own = index == self.excesses.argmax()
                check.obey(ruling._replace(may_grow=ruling.may_grow & is_own))
            if ruling.is_suppressed:
                self.cooldown.note_untold(ruling.untold)
                self._suppress(ruling.suppressed, ruling.may_grow)
            if ruling.is_accepted:
                self.cooldown.left, self.cooldown.alarmed = COOLDOWN_ROWS + 1, self.row.used
        if self.cooldown.left:
            self._cool_down()

    def _suppress(self, features, may_grow):
        """There is no cooldown. The features alone are held, and leave the subspace model."""
        self.row.exclusion[features] = HOLD_VALUES
        if self.row.fitted[features].any():
            self.model.glr.reset()
        self.row.choose_fitted(most_rank(self.model.config))
        self._hold(features & ~may_grow, since=0)
        self.cooldown.reported[features] = 0

    def _cool_down(self):
        self.cooldown.left -= 1
        for check, score, ratio in self._each():
            check.cool_down(score, ratio)
        self._hold(np.ones_like(self.row.present), self.cooldown.since)

    def _hold(self, scope, since):
        for check in self.checks.values():
            check.hold(scope, since)

    def _each(self):
        """Each check, with its score and the ratio of that to its threshold."""
        ratios = self.scores / self.thresholds.values
        return zip(self.checks.values(), self.scores, ratios, strict=True)

    def end_period(self):
        for check in self.checks.values():
            check.end_period()
