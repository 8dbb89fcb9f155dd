"""A threshold found by simulation, for residuals that are not the Gaussians the formula assumes."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mousse_core.bank import Bank
from mousse_core.config import Config
from mousse_core.results import OK

Simulator = Callable[[np.random.Generator], ArrayLike]

UNREACHABLE = 1e30  # A threshold that no score meets, so that a trial is never reset by an alarm.
LEAST_TRIALS_BEYOND = 5  # On each side of a threshold, for it to be more than a guess.


def monte_carlo_threshold(
    simulate: Simulator, config: Config, *, trials: int = 1000, seed: int = 0
) -> float:
    """The `threshold` at which streams like the simulator's give one false alarm in `config.arl`.

    As in the paper, run lengths are taken to be exponential: a trial of m judged rows stays quiet
    with probability exp(-m / arl). So trials can be far shorter than `arl`.

    >>> def noise(rng):
    ...     return rng.normal(size=(300, 10))
    >>> 3 < monte_carlo_threshold(noise, Config(preset="paper", arl=1000), trials=50) < 9
    True

    Args:
        simulate: Draws one stream without a change, warm-up included: shape (rows, features).
        config: The detector's settings. Any `threshold` in them is ignored.
        trials: How many streams to draw.
        seed: Seeds the generator that `simulate` is given.
    """
    peaks, rows = peak_scores(simulate, config, trials, seed)
    return threshold_from_peaks(peaks, rows, config.arl)


def peak_scores(
    simulate: Simulator, config: Config, trials: int, seed: int
) -> tuple[NDArray[np.float64], float]:
    """Each trial's highest score, and the mean number of rows judged in a trial."""
    if trials < 1:
        raise ValueError(f"trials must be 1 or more, not {trials!r}")
    rng, bank = np.random.default_rng(seed), Bank(replace(config, threshold=UNREACHABLE))
    peaks, judged = np.zeros(trials), 0
    for trial in range(trials):
        values = np.atleast_1d(np.asarray(simulate(rng), np.float64))
        result = bank.update(np.zeros(len(values), np.int64), values)
        scores = result.score[result.status == OK]
        if not len(scores):
            raise ValueError(
                f"none of a stream's {len(values)} rows was judged: simulate more than the "
                f"{bank.describe(0).warmup_rows} rows that the warm-up takes"
            )
        peaks[trial], judged = scores.max(), judged + len(scores)
        bank.forget([0])
    return peaks, judged / trials


def threshold_from_peaks(peaks: NDArray[np.float64], rows: float, arl: float) -> float:
    """Read the threshold for any `arl` off the result of `peak_scores`."""
    quiet = math.exp(-rows / arl)
    if len(peaks) * min(quiet, 1 - quiet) < LEAST_TRIALS_BEYOND:
        raise ValueError(
            f"{len(peaks)} trials of {rows:.0f} judged rows cannot place the threshold for "
            f"arl = {arl:g}: use more trials, or {'longer' if quiet > 0.5 else 'shorter'} streams"
        )
    return float(np.quantile(peaks, quiet))
