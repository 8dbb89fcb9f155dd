"""Relation: a feature no longer agrees with the few partners that used to predict it.

A relation breaks when the fast EWMA of its residual leaves the smooth one. It fades when the smooth
one leaves 0, which is where the slowly learnt weights keep it. A broken relation is kept as it was,
so that its prediction can tell when the feature is back.
"""

import numpy as np
from numpy.typing import NDArray

from mousse_core.baseline import peaks
from mousse_core.baseline.envelope import HUGE
from mousse_core.checks.attribution import Equations, blame, find_onset, odds_of_a_move
from mousse_core.checks.base import MOST_RATIO, Check, Evidence
from mousse_core.simd import Bytes, Numbers, Simd, Stack, Vector, inlined, kernel, saved, scratch
from mousse_core.simd.ops import (
    TINY,
    clip,
    floats,
    hmax,
    live,
    maximum,
    minimum,
    scalars,
    sign,
    splat,
    sqrt,
    where,
)
from mousse_core.subspace.relations import Relations

# The unit that a residual is measured in is the relation's noise, and:
LEAST_LEVEL = 0.007  # ...at least this share of the level, however exact the relation is...
MOST_LEVEL = 4.0  # ...where a level of over this many scales is only an offset...
LEAST_SCALES = 0.0125  # ...and at least this share of the feature's scale.
LEAST_LOAD, MOST_LOAD = 0.5, 100.0  # Noise follows the root of the load, within these ratios.
SURGE_SLACK = 0.3  # Of the looseness, for each part of a surge beyond one scale. Few are linear.
DEPTH = 3  # A third break is still reported.
ROUTINE_SHARE = 0.75  # A routine peak of the residual counts as this much of a unit.

CYCLE = 7  # While all is well, every second row of so many is skipped. Few polls have this period.
DOUBT_UNITS = 1.25  # All is not well if a residual's fast EWMA is so far off.
FAST_STEP, NOISE_STEP, SMOOTH_STEP = 0.1, 1 / 50, 1 / 128
MOST_PULL = 4.0  # Units. So it takes seven values to pass the floor, however far off they are.
MOST_LEARNT = 2.0  # Units of a residual that the weights learn from...
MOST_NOISE = 3.0  # ...and that the noise does.
MOST_SURGE = 6.0  # Scales by which one row pulls on the load.
LEAP_WIDTHS = 4.0  # If a feature and its prediction both leap so far, the regime has changed.
WARY_PACE = 0.2  # While a residual is over one unit off, lest it be absorbed before it is found.

# A fade is measured in:
WANDERS = 3.0  # ...this many times the usual size of the smooth EWMA...
FADE_UNITS = 0.4  # ...and at least this much of a unit.
FADE_FLOORS = 1.1  # A fade of so many floors is reported, whatever the entity's routine...
CALM_UNITS = 1.3  # ...if the relation's own routine errors are no more than noise gives.
WANDER_MEMORY = 1500.0  # Values.
FORGETTING = 2.0  # A young one steps by this over its age, to forget the errors of young weights.
WANDER_PULL, LEAST_WANDER = 1.5, 0.2  # A fade pulls no harder than so many times it, or units.

# Ages, in values that a relation has predicted:
PRIOR_AGE = 32.0  # The noise of its fit counts as so many.
PEAKS_AGE = 16.0  # Its EWMAs mean something.
CHECKED_AGE = 48.0  # It is checked for a break. One that breaks earlier, or in a leap, restarts.
FADING_AGE = 250.0  # It is checked for a fade.
YOUNG_VALUES = 70.0  # A break must be larger by this over its age.
QUIET_ROWS = 750.0  # Until the check has had so many, its floor is more than doubled.
BROKEN_VALUES = 1500.0  # After so many, what has not come back is the new normal.

RANGE_UNITS = 2.0  # A value within so many of the prediction agrees with it.
OFF_RUN, BACK_RUN = 3, 48  # Values in a row that show a break to another check, and that end one.
FAILING_RUN = 6  # A relation that is not checked yet starts again after so many.
LONGEST_RUN = 100.0  # Fits a byte.
NEARLY = 0.5  # A relation at this share of the floor is part of the same change.
RETRY_RATIO = 2**0.5  # A break that was too small to report is proposed again at this many times.


class RelationCheck(Check, name="relation"):
    view = "drift"
    base_floor = 3.0  # Mean absolute errors, which Gaussian noise keeps under one of for long.
    run_lengths = 5.0  # Real relations shift often and harmlessly, so it gets little of the budget.

    relations: Relations
    fast: Vector  # The EWMAs of the residual.
    smooth: Vector
    load: Vector  # The smooth EWMA of the prediction, less the envelope's origin.
    wander: Vector  # The usual size of `smooth`.
    breaks: Stack = saved(DEPTH + 1)  # The peaks of `apart`.
    run: Bytes  # Values in a row that disagree with the prediction or, once broken, that agree.
    told: Bytes  # 1 if it was broken at an alarm, and not in the cooldown after it.
    has_told: bool
    is_in_doubt: bool
    usual: Vector = scratch()  # The unit, times the routine level.
    apart: Vector = scratch()  # How many units lie between the two EWMAs.
    off: Vector = scratch()  # The value, less what is expected.
    is_fade: Vector = scratch()
    ranged: Vector = scratch()  # 1 where `write_range` has something to write.
    clear: Vector = scratch()  # The ratio, or half of what it will be if the latest values last.

    @kernel
    def score(self) -> float:
        top = told = doubt = splat(0.0)
        is_due = self._is_due()
        self.relations.measure(is_due)
        for j in range(self.blocks):
            self.ratios[j] = self.clear[j] = self.apart[j] = splat(0.0)
            if is_due and hmax(self.relations.size[j]) > 0:
                doubt = maximum(doubt, self._follow(j))
                top, told = maximum(top, self.ratios[j]), maximum(told, self.told[j])
        self.has_told, self.is_in_doubt = hmax(told) > 0, hmax(doubt) > DOUBT_UNITS
        self.relations.learn()
        return hmax(top)

    def _is_due(self) -> bool:
        moves = self.relations.moves
        if self.is_in_doubt or self.has_told or self.cooldown.left > 0:
            return True
        return (
            moves.rows % CYCLE % 2 == 1 or moves.is_due() or peaks.ends_period(self.counts.checked)
        )

    def _follow(self, j: int) -> Simd:
        """Returns how doubtful each relation looks."""
        relations = self.relations
        measured, residual, old = relations.measured[j], relations.residual[j], relations.age[j]
        relations.age[j] = age = old + measured
        intact = measured * (1.0 - (relations.broken[j] > 0.0))
        young = 1.0 / maximum(age, 1.0)
        predicted = self.envelope.value[j] - residual
        load, old = where(old, self.load[j], predicted), old > 0.0
        fast, smooth, wander = old * self.fast[j], old * self.smooth[j], old * self.wander[j]

        unit, least = self._unit(j, predicted, load)
        leaps = abs(predicted - load) > LEAP_WIDTHS * self.spread.width[j]
        steady = 1.0 - leaps * (self.cooldown.disturbed[j] > 0.0)
        checked = steady * (age > CHECKED_AGE)
        self.usual[j] = usual = unit * maximum(ROUTINE_SHARE * self.breaks[DEPTH - 1][j], 1.0)
        reach, off = MOST_PULL * usual, residual - smooth
        pull = clip(residual, minimum(fast, smooth) - reach, maximum(fast, smooth) + reach)
        self.fast[j] = fast = fast + measured * FAST_STEP * (pull - fast)
        apart = fast - smooth

        pace = intact * where(checked * (abs(apart) > usual), splat(WARY_PACE), splat(1.0))
        step, surge = pace * maximum(young, SMOOTH_STEP), MOST_SURGE * self.spread.scale32[j]
        self.smooth[j] = smooth = smooth + step * _within(off, reach)
        self.load[j] = load + step * _within(predicted - load, surge)
        step = pace * maximum(1.0 / (age + PRIOR_AGE), NOISE_STEP)
        relations.noise[j] += step * (minimum(abs(off), MOST_NOISE * unit) - relations.noise[j])
        relations.error[j] = intact * _within(residual, MOST_LEARNT * usual)
        most = where(age > FADING_AGE, maximum(WANDER_PULL * wander, LEAST_WANDER * unit), reach)
        step = intact * clip(FORGETTING * young, 1 / WANDER_MEMORY, 1.0)
        self.wander[j] = wander + step * (minimum(abs(smooth), most) - wander)

        broke, per_unit, per_usual = _confirmed(apart, off), 1.0 / unit, 1.0 / usual
        self.apart[j] = abs(apart) * per_unit
        peaks.note(self.breaks, DEPTH, j, measured * (age > PEAKS_AGE) * broke * per_unit)
        sudden = checked * broke * per_usual / (1.0 + YOUNG_VALUES * young)
        fade_unit = maximum(maximum(WANDERS * wander, FADE_UNITS * usual), least)
        faded = steady * (age > FADING_AGE) * _confirmed(smooth, fast) / fade_unit
        self.ratios[j] = ratio = intact * minimum(maximum(sudden, faded), MOST_RATIO)
        self.is_fade[j], self.off[j] = faded > sudden, where(faded > sudden, residual, off)

        run = self._count(j, abs(off) * per_usual, abs(apart) * per_usual)
        has_run = run > OFF_RUN - 0.5
        early = intact * checked * has_run * minimum(NEARLY * abs(off) * per_usual, MOST_RATIO)
        self.clear[j] = maximum(ratio, early)
        fails = maximum(broke > self.base_floor * usual, run > FAILING_RUN - 0.5)
        relations.age[j] *= 1.0 - (1.0 - checked) * intact * fails
        fresh = maximum(abs(apart), measured * abs(off) / MOST_PULL) * per_usual
        return maximum(fresh * checked * (1.0 - (relations.broken[j] > 0.0)), ratio / 2)

    def _unit(self, j: int, predicted: Simd, load: Simd) -> tuple[Simd, Simd]:
        """For this row's load. The second is the least that it can be."""
        relations, origin, scale = self.relations, self.envelope.origin[j], self.spread.scale32[j]
        level = abs(predicted + origin)
        least = maximum(LEAST_LEVEL * minimum(level, MOST_LEVEL * scale), LEAST_SCALES * scale)
        least += self.spread.resolution(j)
        growth = sqrt(clip(level / (abs(load + origin) + TINY), LEAST_LOAD, MOST_LOAD))
        noise = relations.noise[j] * where(self.level.is_signed(j), splat(1.0), growth)
        slack = SURGE_SLACK * relations.looseness[j] * maximum(abs(predicted - load) - scale, 0.0)
        return maximum(noise, least) + slack, least

    def _count(self, j: int, off: Simd, apart: Simd) -> Simd:
        """Count the run, which is returned, and what is left of a break."""
        relations = self.relations
        measured, broken = relations.measured[j], relations.broken[j]
        goes_on = where(broken, maximum(apart, off / MOST_PULL) < RANGE_UNITS, off > RANGE_UNITS)
        run = where(measured, goes_on * minimum(self.run[j] + 1.0, LONGEST_RUN), self.run[j])
        left = maximum(broken - measured, 0.0)
        relations.age[j] *= 1.0 - (broken > 0.0) * (left < 0.5)
        relations.broken[j] = left = left * (run < BACK_RUN)
        self.run[j] = run = run * (1.0 - (broken > 0.0) * (left < 0.5))
        self.told[j] *= left > 0.0
        return run

    def age(self) -> float:
        return float(self.relations.moves.rows)

    def caution(self, features: int, rows: float) -> float:
        """At first no relation has peaks, and so none knows which of its errors are routine."""
        return 1.0 + (QUIET_ROWS / rows) ** 4

    def excess(self, score: float, ratio: float, limit: float) -> float:
        """A fade grows so slowly that the entity's routine level would keep ahead of it."""
        top = splat(0.0)
        for j in range(self.blocks):
            is_calm = self.breaks[DEPTH - 1][j] < CALM_UNITS
            top = maximum(top, self.ratios[j] * self.is_fade[j] * is_calm)
        faded = 0.0 if self.parameters.fixed_threshold else hmax(top) / (FADE_FLOORS * self.floor)
        return max(ratio, faded) if self.cooldown.left == 0 else 0.0

    def hold(self) -> None:
        relations, is_alarm = self.relations, self.cooldown.since == 0
        for j in range(self.blocks):
            new = self.clear[j] > NEARLY * self.floor
            if hmax(new) > 0:
                new *= relations.involving(j, self.cooldown.scope)
                relations.broken[j] = where(new, splat(BROKEN_VALUES), relations.broken[j])
                self.told[j] = maximum(self.told[j], new * (1.0 if is_alarm else 0.0))
                self.smooth[j] *= 1.0 - new * self.is_fade[j]
                self.run[j] *= 1.0 - new
                self.has_told |= is_alarm

    def may_tell(self) -> bool:
        """Whether an alarm in this row would find a relation broken."""
        top = splat(0.0)
        for j in range(0 if self.parameters.paper else self.blocks):
            top = maximum(top, self.clear[j])
        return hmax(top) > NEARLY * self.floor

    def end_period(self) -> None:
        for j in range(self.blocks):
            peaks.close(self.breaks, DEPTH, j, self.apart[j], splat(0.0), peaks.FADE)
        peaks.expire(self.breaks, DEPTH, self.counts.checked, self.parameters.arl)

    @kernel
    def write_range(self, width: int, lows: Numbers, highs: Numbers) -> None:
        """What the partners predict, for each feature that an alarm found off it."""
        relations, told = self.relations, self.ranged
        for j in range(self.blocks):
            told[j] = self.told[j] * relations.measured[j]
        for j in range(min(width, self.counts.width)):
            if scalars(told)[j]:
                off = scalars(relations.residual)[j] - scalars(self.smooth)[j]
                expected, margin = self.envelope.last[j] - off, RANGE_UNITS * scalars(self.usual)[j]
                lows[j], highs[j] = expected - margin, expected + margin

    def start_anew(self) -> None:
        """Another entity has weights of its own, so its relations are sought afresh."""
        relations, self.relations.moves.rows = self.relations, 0
        for field in (relations.sizes, relations.age, relations.broken, relations.moves.ring):
            live(field)[:] = 0
        live(self.told)[:] = 0

    def explain(self) -> Evidence:
        relations, strength = self.relations, np.square(floats(self.clear) / self.floor)
        strength *= strength >= min(NEARLY**2, strength.max())
        members, coefficients = relations.equations()
        says = (floats(relations.measured) > 0) & (floats(relations.broken) == 0)
        off, usual = np.where(says, floats(self.off), 0), np.where(says, floats(self.usual), np.inf)
        equations, lead = Equations(members, coefficients, off, usual), int(np.argmax(strength))
        moves = -np.diff(self.envelope.recent_values().clip(-HUGE, HUGE), axis=0)
        back = find_onset(equations, lead, moves, int(live(self.run)[lead]))
        if live(self.is_fade)[lead]:  # It is older than the window can tell.
            back = int(self.counts.seq)
        if back < len(moves):
            own = moves[back], np.abs(np.delete(moves, back, 0)).mean(axis=0)
        else:
            own = floats(self.level.smooth) - floats(self.level.slow), floats(self.spread.scale32)
        weights = blame(equations, strength, odds_of_a_move(off, *own))
        parts = np.abs(coefficients[:, 1:]) * floats(self.spread.scale32)[members[:, 1:]]
        partners = {
            j: tuple(members[j, 1:][np.argsort(-parts[j, :size], kind="stable")].tolist())
            for j in np.flatnonzero(strength).tolist()
            for size in [live(relations.sizes)[j]]
        }
        observed, spread = floats(self.envelope.last), np.where(says, usual, 0)
        return Evidence("relation", back, weights, observed, observed - off, spread, partners)

    def with_partners(self, evidence: Evidence) -> Evidence:
        """Another check's evidence, told as a relation if its leading feature has left its own."""
        is_off = floats(self.clear) > NEARLY * self.floor
        if not is_off[np.argmax(evidence.weights)]:
            return evidence
        own = self.explain()
        return evidence._replace(
            kind=own.kind,
            expected=np.where(is_off, own.expected, evidence.expected),
            spread=np.where(is_off, own.spread, evidence.spread),
            partners=own.partners,
        )

    def too_small(self, features: NDArray[np.bool_]) -> None:
        members, _ = self.relations.equations()
        upset = features[members].any(axis=1) & (floats(self.ratios) > self.floor)
        breaks, routine = live(self.breaks), floats(self.breaks)[DEPTH - 1].clip(1 / ROUTINE_SHARE)
        retry = upset * RETRY_RATIO * routine * floats(self.ratios) / self.floor
        breaks[:DEPTH] = np.maximum(breaks[:DEPTH], retry)
        live(self.cooldown.scope)[features] = 0


@inlined
def _within(value: Simd, limit: Simd) -> Simd:
    return clip(value, 0.0 - limit, limit)


@inlined
def _confirmed(slower: Simd, faster: Simd) -> Simd:
    """The size of a move, as far as the faster view still shows it."""
    return maximum(minimum(abs(slower), sign(slower > 0.0) * faster), 0.0)
