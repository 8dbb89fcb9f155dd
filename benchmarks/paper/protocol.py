"""The set-up that the tables of thresholds and delays share.

A trial is 400 training rows of the bump, and then t = 1 to 400 with the width drifting.
"""

from dataclasses import replace
from functools import cache

import numpy as np
from numpy.typing import NDArray

from mousse_core import Config
from mousse_core.monte_carlo import peak_scores, threshold_from_peaks
from mousse_core.simulate.manifolds import bump

TRAINING, ROWS, JUMP_AT = 400, 400, 200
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
