"""The default preset without its calendar, from raw rows to verdicts, through any alarms.

It takes no limits and no fixed threshold, and leaves out the guards against overflow. Features may
join late, once there are enough for the tree's rank.
"""

from typing import NamedTuple

import numpy as np

from mousse_core.kernels.aftermath import REST_ROWS
from mousse_core.kernels.book import FADE_ROWS, TURN_ROWS
from mousse_core.kernels.memories import CLEARLY_MORE, FAST_STEP, FEW_ROWS, SMALL_SHARE, YOUNG_ROWS
from mousse_core.kernels.model import (
    CROWD,
    DRIFT,
    FROZEN,
    JUMP,
    LASTING,
    RESIDUAL,
    SHIFT,
    STEP,
    STILL,
    TEST_COUNT,
)
from mousse_core.kernels.scaling import FIRST_VALUES, YOUNG_CLIP
from mousse_core.kernels.thresholds import FLOORS, RECORD_FLOORS
from mousse_core.rules import SETTLING_ROWS
from tests.core.oracle.aftermath import Aftermath
from tests.core.oracle.book import is_turn
from tests.core.oracle.envelope import Envelope
from tests.core.oracle.evidence import Evidence
from tests.core.oracle.modes import CommonModes
from tests.core.oracle.planting import plant
from tests.core.oracle.residuals import Residuals, Voters, by_feature, level_allowance
from tests.core.oracle.scaling import Scales
from tests.core.oracle.sight import Crowd, Moves
from tests.core.oracle.slow import Runs, Shifts
from tests.core.oracle.thresholds import TESTS, Thresholds


class Verdict(NamedTuple):
    residual: float = 0.0
    score: float = 0.0
    threshold: float = 0.0
    test: int = RESIDUAL  # The one nearest its threshold.

    @property
    def is_alarm(self):
        return self.score > self.threshold


class Entity:
    def __init__(self, width, config):
        self.config, self.rows = config.resolved(), 0
        self.tree, self.warmup_rows = None, []
        self.scales, self.voters, self.modes = Scales(width), Voters(width), CommonModes()
        self.residuals, self.evidence = Residuals(width), Evidence(self.config.window)
        self.envelope, self.moves, self.crowd = Envelope(width), Moves(width), Crowd()
        self.shifts, self.runs = Shifts(width), Runs(width)
        self.thresholds, self.aftermath = Thresholds(config.arl), Aftermath(width)

    @property
    def features(self):
        return np.count_nonzero(self.scales.age)

    def update(self, values):
        if np.isfinite(values).sum() <= (self.tree.rank if self.tree else 0):
            return Verdict()
        scores = self._look(values)
        if self.tree:
            verdict = self._track(values, scores)
        else:
            verdict = Verdict()
            self.warmup_rows.append(values)
            self.scales.learn(values, pace=1, absorbed=0)
        if is_turn(self.rows):
            self._turn_books()
        self.rows += 1
        if self.rows == self.config.warmup:
            sample = self._fitted(np.array(self.warmup_rows))
            self.tree = plant(sample.clip(-YOUNG_CLIP, YOUNG_CLIP), self.config)
        return verdict

    def _fitted(self, values):
        """In the tree's coordinates, and without the features that are too new."""
        wait = np.clip(SMALL_SHARE * self.rows, FIRST_VALUES, FEW_ROWS)
        return np.where(self.scales.age >= wait, self.scales.scaled(values), np.nan)

    def _look(self, values):
        """The scores of the tests that need no tree."""
        now, moves, aftermath = self.envelope, self.moves, self.aftermath
        if aftermath.rest:
            aftermath.forget_blips(values, now, self.shifts)
        back = self.voters.back(np.isfinite(values))
        now.admit(values, self.scales, back)
        aftermath.welcome(back)
        self.shifts.measure(now, moves, aftermath)
        self.runs.measure(now, moves, aftermath)
        aftermath.count_down(now)
        moves.measure(now, aftermath, self.shifts.told)

        scores, further = np.zeros(TEST_COUNT), now.gap > CLEARLY_MORE * aftermath.reported
        scores[JUMP], scores[STEP] = np.max(further * moves.jump), moves.news.max()
        self.gross_jumps = np.sum(further * moves.jump > CLEARLY_MORE * FLOORS[JUMP])
        scores[STILL] = np.sum(further * moves.still)
        scores[SHIFT], scores[FROZEN] = self.shifts.ratios.max(), self.runs.ratios.max()
        scores[CROWD] = self.crowd.score(now, moves.habit, self.scales.scale, self.features)
        return scores

    def _track(self, values, scores):
        """Measure the row against the tree, judge it, and learn from it."""
        tracked, row = self.rows - self.config.warmup, self._fitted(values)
        judged, self.tree.features = tracked >= SETTLING_ROWS, self.features
        leaf, fit = self.tree.nearest(row)
        self.voters.choose(np.isfinite(row), self.envelope.repeated, tracked)
        deviation = by_feature(leaf.subset, fit, self.voters.seen) * level_allowance(self.envelope)
        scores[RESIDUAL] = self._weigh(deviation, tracked, self.evidence.pace if judged else 1.0)
        scores[DRIFT] = np.max(self.residuals.drift * (self.aftermath.held == 0))

        thresholds, turning = self.thresholds, is_turn(self.rows)
        if turning or self.aftermath.rest == 1 or tracked == 0:
            thresholds.set(self.features, self.rows, self.evidence.count + self.config.warmup)
        if self.rows >= YOUNG_ROWS:
            thresholds.learn(scores, turning)
        verdict = self._decide(scores) if judged else Verdict()

        pace = self.evidence.pace if judged and not self.aftermath.rest else 1.0
        if not verdict.is_alarm:
            self.tree.learn(row, leaf, pace)
        self.scales.learn(values, pace, self.residuals.unsettled * FAST_STEP * fit.residual)
        return verdict._replace(residual=np.sqrt(fit.distance))

    def _weigh(self, deviation, tracked, pace):
        """The GLR's score."""
        voters, residuals, aftermath = self.voters, self.residuals, self.aftermath
        self.modes.grow(self.scales.age > 0)
        units = residuals.units(voters)
        deviation = units * self.modes.whiten(deviation / units, voters.seen, pace, self.rows)
        residuals.weigh(deviation, voters, aftermath.disturbed > 0, pace)
        if tracked < LASTING or residuals.log_energy is None:
            return self.evidence.glr(0.0)
        upset = (voters.seen & residuals.unsettled) | (voters.moved & ~voters.established)
        share, resting = upset.sum() / self.features, aftermath.rest > 0
        return self.evidence.glr(
            self.evidence.standardise(residuals.log_energy, self.features, share, pace, resting)
        )

    def _decide(self, scores):
        """The test that is nearest its threshold speaks, on the scale of the GLR's threshold."""
        thresholds, aftermath = self.thresholds, self.aftermath
        excess = scores / thresholds.values
        record = self.moves.record.max() / (RECORD_FLOORS * thresholds.floors[STEP])
        excess[STEP] = max(excess[STEP], record)
        if self.rows < self.features:
            many = FLOORS[JUMP] * np.log(self.features) * thresholds.rarity
            excess[JUMP] = self.gross_jumps / many
        if aftermath.rest and excess[CROWD] > 1:
            aftermath.rest = REST_ROWS
        excess *= list(map(aftermath.is_heeded, TESTS, scores))
        unit = thresholds.values[RESIDUAL]
        verdict = Verdict(score=excess.max() * unit, threshold=unit, test=excess.argmax())
        if verdict.is_alarm:
            aftermath.begin(scores[JUMP])
        if aftermath.rest:
            aftermath.take_rest(self)
        return verdict

    def _turn_books(self):
        fade = TURN_ROWS / FADE_ROWS
        for book in (*self.moves.books, self.residuals.drifts):
            book.turn(fade=fade)
        self.shifts.book.turn(np.abs(self.shifts.shift), fade=fade)
        self.runs.book.turn(self.runs.length, fade=fade)
