"""Each check's threshold, from `arl` and the entity's own scores. It is the highest of three:

1. A floor, which Gaussian streams stay under. It rises with the log of the chances that there are
   to pass it, and is higher while the entity is young.
2. A multiple of the check's usual score, for streams that are smooth or wide.
3. The routine level among the peaks of its scores, for heavy tails. One peak is forgotten in each
   `run_lengths` times `arl` rows, so in the long run that level is passed about that often. Until
   there have been so many rows, it is extrapolated along a power law.
"""
# ruff: noqa: SIM113  `literal_unroll` cannot be enumerated.

import math

import numpy as np
from numba import literal_unroll

from mousse_core.baseline import peaks
from mousse_core.baseline.peaks import PERIOD, ROUTINE
from mousse_core.baseline.row import RowReader
from mousse_core.checks import TABLE
from mousse_core.checks.base import FLOOR_ARL, FLOOR_FEATURES, TAIL_POWER, Check, rarity
from mousse_core.checks.residual import ResidualCheck
from mousse_core.simd import Stack, Vector, kernel, saved, scratch
from mousse_core.simd.ops import TINY, maximum, minimum, scalars, splat
from mousse_core.state.layout import CHECKS

DEPTH = 2 * peaks.DEPTH  # Entries slide down, and need others to land on.
FIRST_ROWS = 24.0  # Scores are learnt from this row on, and a younger check counts as this old.
MEMORY = 1500.0  # Rows behind a usual score.
FORGETTING = 3.0  # A young one steps by this over its count, to forget a younger model's scores.
RESTART_COUNT = 5.0  # Halfway through a cooldown it counts its past as this many rows.
MOST_PULL = 3.0  # A score pulls on it no harder than one this many times it...
LEAST_USUAL = 0.25  # ...or this share of the base floor, so that it can rise from 0.
PEAK_CAP = 1.5  # An alarm enters the peaks as at most this many thresholds, so it cannot deafen.
REACH_WEIGHT = 0.76  # How much of a power law's rise is believed: its points hold incidents too.
REFERENCE_WEIGHT = 0.45  # Less for the GLR, whose peaks in a young entity are its growing tree's.
MOST_REACH = 3.0  # It is extrapolated by at most this many times the range that it rests on.

# Verdicts are on the scale of this check's threshold, which is the GLR's.
REFERENCE = TABLE.index(ResidualCheck)

COUNT = len(TABLE)
_SETTINGS = "base_floor usual_multiple run_lengths routine_margin most_floors caps_peaks knows_tail"
_BASE_FLOORS, _USUAL_MULTIPLES, _RUN_LENGTHS, _MARGINS, _MOST_FLOORS, _CAPS_PEAKS, _KNOWS_TAIL = (
    np.array([getattr(check, name) for check in TABLE]) for name in _SETTINGS.split()
)


class Thresholds(RowReader, name="thresholds"):
    """Vectors go by check. A check that is new to a saved entity has no threshold at first."""

    checks: tuple[Check, ...] = TABLE  # type: ignore[assignment]
    arl: float  # What they were set for.
    usual_count: float  # Rows since the usual scores restarted.
    values: Vector = saved(CHECKS)
    usual: Vector = saved(CHECKS)
    peaks: Stack = saved(DEPTH + 1, CHECKS)
    limits: Stack = scratch(3, CHECKS)

    @kernel
    def set(self) -> None:
        features, whole, index = max(self.counts.features, 1), rarity(self.parameters.arl), 0
        width = math.log(FLOOR_ARL * features) / math.log(FLOOR_ARL * FLOOR_FEATURES)
        checks, values = self.checks, scalars(self.values)
        for check in literal_unroll(checks):
            rows = max(check.age(), FIRST_ROWS)
            floor = check.base_floor * (whole * width**TAIL_POWER if check.by_feature else whole)
            check.floor = floor = floor * check.caution(features, rows)
            values[index] = self._threshold(index, floor, rows)
            index += 1
        if self.parameters.fixed_threshold:
            unit = 1.0 / values[REFERENCE]
            for j in range(len(self.values)):
                self.values[j] *= unit
            values[REFERENCE] = 1.0
        self.arl = self.parameters.arl

    @kernel
    def _threshold(self, index: int, floor: float, rows: float) -> float:
        if self.parameters.fixed_threshold:
            return floor
        arl, usual = self.parameters.arl, scalars(self.usual)[index]
        level, period = scalars(self.peaks[ROUTINE])[index], arl * _RUN_LENGTHS[index]
        base = max(usual, LEAST_USUAL * _BASE_FLOORS[index])
        covered = max(min(rows / peaks.DEPTH, period), peaks.DEPTH)
        routine = _MARGINS[index] * level
        if level > base and covered < period:
            reach = REFERENCE_WEIGHT if index == REFERENCE else REACH_WEIGHT
            reach *= min(math.log(period / covered) / math.log(covered), MOST_REACH)
            if _KNOWS_TAIL[index]:  # Then only the choice among features is left to allow for.
                reach *= 1.0 - 1.0 / max(self.counts.features, 1)
            routine *= (level / base) ** reach
        routine = min(routine, _MOST_FLOORS[index] * floor)
        return float(max(floor, _USUAL_MULTIPLES[index] * rarity(arl) * usual, routine))

    def learn(self, scores: Vector, restart: bool) -> None:
        if self.counts.checked >= FIRST_ROWS:
            self._follow(scores)
        if restart:
            self.usual_count = RESTART_COUNT

    def _follow(self, scores: Vector) -> None:
        caps, pulls, slides = self.limits[0], self.limits[1], self.limits[2]
        for index in range(COUNT):
            cap = PEAK_CAP * scalars(self.values)[index]
            least_pull = LEAST_USUAL * _BASE_FLOORS[index]
            scalars(caps)[index] = cap if _CAPS_PEAKS[index] else 1 / TINY
            scalars(pulls)[index] = max(MOST_PULL * scalars(self.usual)[index], least_pull)
        self.usual_count += 1
        step = 1.0 / min(1.0 + (self.usual_count - 1) / FORGETTING, MEMORY)
        for j in range(len(scores)):
            peaks.note(self.peaks, DEPTH, j, minimum(scores[j], caps[j]))
            usual = self.usual[j]
            self.usual[j] = maximum(usual + step * (minimum(scores[j], pulls[j]) - usual), TINY)
        if peaks.ends_period(self.counts.checked):
            for index in range(COUNT):
                scalars(slides)[index] = min(PERIOD / (_RUN_LENGTHS[index] * self.arl), 1.0)
            for j in range(len(scores)):
                peaks.close(self.peaks, DEPTH, j, splat(0.0), slides[j], 0.0)
