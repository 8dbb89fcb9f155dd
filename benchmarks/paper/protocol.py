"""The set-up that the tables of thresholds and delays share.

A trial is 400 training rows of the bump, and then t = 1 to 400 with the width drifting.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from mousse_core import Bank, Config
from mousse_core.evaluate.monte_carlo import peak_scores, threshold_from_peaks
from mousse_core.simulate.manifolds import bump

TRAINING, ROWS, JUMP_AT = 400, 400, 200
NEVER = ROWS + 1  # The t that a miss counts as.
ARLS = (1000, 5000, 10_000)
GAPS = (0.0, 0.2, 0.4)

QUIET_TRIALS = 3
"""Per trial of a delay. At an ARL of 10,000, only one quiet trial in 25 has an alarm."""

CALIBRATION_SEED, QUIET_SEED, JUMP_SEED = range(3)

TREE = Config(preset="paper", warmup=TRAINING, null="training")
SINGLE_SUBSPACE = replace(TREE, max_leaves=1)


def trial(rng: np.random.Generator, gaps: float, jump: float = 0.0) -> NDArray[np.float64]:
    return bump(ROWS, training=TRAINING, jump=jump, jump_at=JUMP_AT, gaps=gaps, seed=rng).values


@cache
def simulated_thresholds(config: Config, gaps: float, trials: int) -> dict[int, float]:
    """By ARL."""
    peaks, rows = peak_scores(
        lambda rng: trial(rng, gaps), config, QUIET_TRIALS * trials, CALIBRATION_SEED
    )
    return {arl: threshold_from_peaks(peaks, rows, arl) for arl in ARLS}


def watched_trials(gaps: float, jump: float, count: int) -> Iterator[NDArray[np.float64]]:
    """The same for every method. None of them served to find a threshold."""
    rng = np.random.default_rng(JUMP_SEED if jump else QUIET_SEED)
    return (trial(rng, gaps, jump) for _ in range(count))


def first_alarm(config: Config, values: NDArray[np.float64]) -> int:
    """Its t, or `NEVER`. An alarm during training does not count."""
    changes = Bank(config).update(np.zeros(len(values), np.int64), values).changes
    return next((change.seq - TRAINING + 1 for change in changes if change.seq >= TRAINING), NEVER)


def delays(first_alarms: NDArray[np.int64]) -> NDArray[np.int64]:
    """An alarm at the jump is 1. As in the paper, a trial with an alarm before it is left out."""
    return first_alarms[first_alarms >= JUMP_AT] - JUMP_AT + 1


def bump_delay(jump: float, gaps: float, trials: int, **settings: Any) -> tuple[float, float]:
    """The mean delay and its standard error, at an ARL of 1,000 unless the settings give one."""
    config = Config(**{"arl": ARLS[0], **settings})
    found = delays(np.array([first_alarm(config, x) for x in watched_trials(gaps, jump, trials)]))
    return float(found.mean()), float(stats.sem(found))
