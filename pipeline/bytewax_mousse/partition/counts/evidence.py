"""How surprising a window is, given how many events it holds and how much the entity wanders.

The deviance is the likelihood-ratio statistic of the window against the history before it. It is
binomial for a rate or a share, Poisson for a volume, and normal for the asinh of an amount. Real
counts vary more than that. So the deviance is divided by an overdispersion, which each test learns
for several lengths of window. In quiet data, the result is about chi-squared with one degree.
"""

import math
from typing import Any

from bytewax_mousse.partition.compiled import inner
from bytewax_mousse.partition.counts.layout import AMOUNT, BLOCK_SIZES, FIRST_BLOCK, VOLUME

BLOCK_GROWTH = 8
_NEXT_TO_NOTHING = 1e-100
_LEAST_SPREAD = 0.05  # Of an amount's asinh, so that a fixed price has a spread.
# Before it is learnt, a log odds or a log volume is taken to wander with this variance in a step.
# For a rate of 90% that is 1.6 points, and for a volume 17%. It counts as so many blocks.
_PRIOR_WANDER, _PRIOR_BLOCKS = 0.03, 4
_MOST_BLOCKS = 300  # The memory of the overdispersion.
_MOST_TAUGHT = 9  # One block counts for at most so many times the overdispersion.
_LEAST_SIZE = 1  # A smaller block says nothing about it.
_LASTING_SHARE = 0.7  # So much of the wander is taken to last into the next size of block.
# Wander has the tails of a Student's t. Its degrees of freedom grow with the steps seen, up to the
# second number.
_FIRST_DEGREES, _MOST_DEGREES = 10, 30
# Measured: a busy, quiet test's evidence passes b in about this share of exp(-b / 2) of its steps.
_ALARM_SHARE = 0.4
_LEAST_THRESHOLD = 6.0


@inner
def poisson_deviance(observed: float, expected: float) -> float:
    if observed <= 0:
        return 2 * expected
    return 2 * (
        observed * math.log(observed / max(expected, _NEXT_TO_NOTHING)) - observed + expected
    )


@inner
def binomial_deviance(observed: float, trials: float, chance: float) -> float:
    """A ratio of 1 or more has no failures, and counts as Poisson."""
    found = poisson_deviance(observed, trials * chance)
    if chance < 1:
        found += poisson_deviance(trials - observed, trials * (1 - chance))
    return found


@inner
def amount_spread(test: Any) -> float:
    trials = max(test["usual_trials"], 1.0)
    mean = test["usual_observed"] / trials
    return math.sqrt(max(test["usual_squares"] / trials - mean * mean, _LEAST_SPREAD**2))


@inner
def deviance(test: Any, window: int) -> float:
    observed, expected = test["observed"][window], test["expected"][window]
    trials, history = test["trials"][window], float(test["history"][window])
    if trials <= 0 or history <= 0:
        return 0.0
    if test["kind"] == AMOUNT:
        move, degrees = (observed - expected) / amount_spread(test), (history - 1) / 2
        if degrees <= 0:
            return 0.0
        return float(degrees * math.log1p(move * move / (trials + trials**2 / history) / degrees))
    before = expected / trials * history
    pooled = (observed + before) / (trials + history)
    if test["kind"] == VOLUME or expected > trials:
        now = poisson_deviance(observed, trials * pooled)
        return now + poisson_deviance(before, history * pooled)
    return binomial_deviance(observed, trials, pooled) + binomial_deviance(before, history, pooled)


@inner
def sampling_variance(test: Any, count: float, trials: float) -> float:
    """Of a count of about that size."""
    if test["kind"] == AMOUNT:
        return trials * amount_spread(test) ** 2
    if test["kind"] == VOLUME or count > trials:
        return count + 0.5
    return (count + 0.5) * (trials - count + 0.5) / (trials + 1)


@inner
def _size(test: Any, window: int) -> float:
    """What the overdispersion grows with. Wander multiplies, so both counts have a say."""
    trials = test["trials"][window]
    if test["kind"] == AMOUNT:
        return float(trials)
    now = sampling_variance(test, test["observed"][window], trials)
    return math.sqrt(now * sampling_variance(test, test["expected"][window], trials))


@inner
def overdispersion(test: Any, window: int) -> float:
    """A window's variance, over that of pure chance.

    Each size of block takes the one before it as its prior.
    """
    size = _size(test, window)
    length = math.log(max(float(test["steps"][window]), 1.0)) / math.log(BLOCK_GROWTH)
    prior = excess = shorter = _PRIOR_WANDER * size
    for at in range(BLOCK_SIZES):
        blocks, learnt = float(test["blocks"][at]), 0.0
        if blocks:
            # A smaller window may hold one burst, and a far larger one was never seen.
            ratio = size / float(test["block_size"][at])
            scale = math.sqrt(ratio) if ratio < 1 else min(ratio, BLOCK_GROWTH)
            learnt = max(float(test["block_deviance"][at]) - 1, 0.0) * scale
        shorter, excess = excess, (_PRIOR_BLOCKS * prior + blocks * learnt)
        excess /= _PRIOR_BLOCKS + blocks
        if length <= at:
            return 1 + excess + (at - length) * (shorter - excess)
        prior = excess * _LASTING_SHARE
    return 1 + excess


@inner
def evidence(test: Any, window: int) -> float:
    inflation = overdispersion(test, window)
    wander_share = max(1 - 1 / inflation, 1e-3)
    degrees = min(_FIRST_DEGREES + float(test["blocks"][0]) / 3, _MOST_DEGREES) / wander_share**2
    return degrees * math.log1p(max(deviance(test, window), 0.0) / inflation / degrees)


@inner
def learn_block(test: Any, window: int) -> None:
    at, size = window - FIRST_BLOCK, _size(test, window)
    if size < _LEAST_SIZE:
        return
    found = min(deviance(test, window), _MOST_TAUGHT * overdispersion(test, window))
    test["blocks"][at] = min(test["blocks"][at] + 1, _MOST_BLOCKS)
    test["block_deviance"][at] += (found - test["block_deviance"][at]) / test["blocks"][at]
    test["block_size"][at] += (size - test["block_size"][at]) / test["blocks"][at]


@inner
def threshold(parameters: Any, head: Any) -> float:
    """The evidence that an entity's tests together reach about once in `arl` steps, or less."""
    tests = max(head["judged"] + (head["intervals"] > 0), 1)
    return max(2 * math.log(_ALARM_SHARE * parameters["arl"] * tests), _LEAST_THRESHOLD)
