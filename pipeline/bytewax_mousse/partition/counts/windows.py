"""Adds a step to a test's windows, finds the most surprising, and learns from the step.

A CUSUM window opens when a step lies beyond what is usual by half of its shift, and lasts while the
sum of such excesses stays positive. So it finds its own length, and its counts are exact.
"""

import math
from typing import Any, NamedTuple

from bytewax_mousse.partition.compiled import inlined, inner
from bytewax_mousse.partition.counts.evidence import (
    BLOCK_GROWTH,
    amount_spread,
    deviance,
    evidence,
    learn_block,
    sampling_variance,
)
from bytewax_mousse.partition.counts.layout import (
    AMOUNT,
    BLOCK_SIZES,
    DOWN,
    FIRST_BLOCK,
    PER_SIDE,
    UP,
    VOLUME,
)

# What the CUSUM windows look for: in log odds, in log volume, or in spreads of an amount. Half of
# the least is the slack, which takes a rate of 90% to 89.3%.
_SHIFTS = (2.0, 0.55, 0.15)
_HALF_SHIFTS = tuple(sign * shift / 2 for sign in (-1, 1) for shift in _SHIFTS)
_HALF_FACTORS = tuple(map(math.exp, _HALF_SHIFTS))
_DOUBTFUL = 12
_NEGLIGIBLE = 4  # A window within two standard errors is not looked at.


class StepCounts(NamedTuple):
    """`low` and `high` are what was expected of one trial, and were learnt from `history`."""

    observed: float
    trials: float
    raw: float
    low: float
    high: float
    history: float
    steps: float
    time: int
    seq: int
    rest_trials: float
    rest_excess: float


@inlined
def shifted(test: Any, usual: float, shift: float, factor: float) -> float:
    """What one trial would give after a shift, whose exponential is `factor`."""
    if test["kind"] == AMOUNT:
        return usual + shift * amount_spread(test)
    if test["kind"] == VOLUME or usual > 1:
        return usual * factor
    successes = (usual * test["usual_trials"] + 0.5) * factor
    return float(successes / (successes + (1 - usual) * test["usual_trials"] + 0.5))


@inlined
def clear(test: Any, window: int) -> None:
    test["observed"][window] = test["expected"][window] = test["trials"][window] = 0.0
    test["history"][window] = test["steps"][window] = 0.0
    if window < FIRST_BLOCK:
        test["raw"][window] = test["score"][window] = 0.0
        test["rest_trials"][window] = test["rest_excess"][window] = 0.0


@inner
def merge(test: Any, window: int, later: int) -> None:
    """Extend a window by the one that follows it."""
    if not test["trials"][window]:
        test["onset_time"][window] = test["onset_time"][later]
        test["onset_seq"][window] = test["onset_seq"][later]
    test["raw"][window] += test["raw"][later]
    test["rest_trials"][window] += test["rest_trials"][later]
    test["rest_excess"][window] += test["rest_excess"][later]
    usual = test["expected"][later] / max(test["trials"][later], 1e-300)
    _extend(test, window, test["trials"][later], usual, float(test["history"][later]))
    test["observed"][window] += test["observed"][later]
    test["steps"][window] += test["steps"][later]


@inlined
def _extend(test: Any, window: int, trials: float, usual: float, history: float) -> None:
    """A volume has a forecast for each step. The others are compared with the time before."""
    if test["kind"] == VOLUME or not test["trials"][window]:
        test["expected"][window] += trials * usual
        test["history"][window] += history
    else:
        test["expected"][window] *= 1 + trials / test["trials"][window]
    test["trials"][window] += trials


@inlined
def _add(test: Any, window: int, step: StepCounts, usual: float) -> None:
    if window < FIRST_BLOCK:
        if not test["trials"][window]:
            test["onset_time"][window], test["onset_seq"][window] = step.time, step.seq
        test["raw"][window] += step.raw
        test["rest_trials"][window] += step.rest_trials
        test["rest_excess"][window] += step.rest_excess
    _extend(test, window, step.trials, usual, step.history)
    test["observed"][window] += step.observed
    test["steps"][window] += step.steps


@inner
def begin_step(test: Any) -> None:
    clear(test, DOWN * PER_SIDE)
    clear(test, UP * PER_SIDE)


@inner
def add_step(test: Any, step: StepCounts) -> None:
    """Add a step, or a part of one, after `begin_step`."""
    for side in range(2):
        sign, usual = 2 * side - 1, step.high if side == UP else step.low
        _add(test, side * PER_SIDE, step, usual)
        for at in range(side * (PER_SIDE - 1), (side + 1) * (PER_SIDE - 1)):
            window, edge = at + side + 1, shifted(test, usual, _HALF_SHIFTS[at], _HALF_FACTORS[at])
            gain = sign * (step.observed - step.trials * edge)
            if test["score"][window] + gain > 0:
                test["score"][window] += gain
                _add(test, window, step, usual)
            elif test["trials"][window]:
                clear(test, window)


@inlined
def excess(test: Any, window: int, side: int) -> float:
    """How far a window's count lies from the expected one, towards that side."""
    return float((2 * side - 1) * (test["observed"][window] - test["expected"][window]))


@inner
def weigh(test: Any) -> float:
    """Find each side's best window. Returns the evidence for a fault that is not open yet.

    A long window is the less overdispersed, but may dilute a sharp fault with the steps before it.
    So the deviance has a say in which is best.
    """
    return max(_weigh_side(test, DOWN), _weigh_side(test, UP))


@inner
def _weigh_side(test: Any, side: int) -> float:
    most, best, best_fit = 0.0, side * PER_SIDE, 0.0
    for window in range(side * PER_SIDE, (side + 1) * PER_SIDE):
        move, trials = excess(test, window, side), test["trials"][window]
        variance = sampling_variance(test, test["expected"][window], trials) if move > 0 else 0.0
        if move > 0 and move * move > _NEGLIGIBLE * variance:
            found = evidence(test, window)
            fit = found * deviance(test, window)
            best = window if fit > best_fit else best
            most, best_fit = max(most, found), max(best_fit, fit)
    test["evidence"][side], test["best"][side] = most, best
    return most if is_new(test, side) else 0.0


@inner
def is_new(test: Any, side: int) -> bool:
    """Whether the latest step lies on a side that has no open fault."""
    return excess(test, side * PER_SIDE, side) > 0 and not (test["faulty"] and test["side"] == side)


@inlined
def is_in_doubt(test: Any) -> bool:
    """Whether a fault may have begun. Its further steps must not teach the test to expect it."""
    return bool(max(test["evidence"][DOWN], test["evidence"][UP]) > _DOUBTFUL)


@inner
def learn_overdispersion(test: Any, step: StepCounts) -> None:
    usual, length = min(max(step.observed / step.trials, step.low), step.high), 1
    for window in range(FIRST_BLOCK, FIRST_BLOCK + BLOCK_SIZES):
        _add(test, window, step, usual)
        if test["steps"][window] >= length:
            learn_block(test, window)
            clear(test, window)
        length *= BLOCK_GROWTH
