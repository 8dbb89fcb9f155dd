"""Changes planted by us, so that the truth is known: model-labelled."""

import numpy as np

from benchmarks.paper.protocol import bump_delay as bump_delay
from mousse_core import Detector
from mousse_core.simulate.quiet import correlated


def three_of_a_hundred(trials: int) -> tuple[int, int]:
    """Shift 3 of 100 correlated features by 4 noise sigma. Counts events, and exact top threes."""
    found = named = 0
    for seed in range(trials):
        rng = np.random.default_rng(seed)
        values, moved = correlated(1030, 100, rng, noise=0.5), rng.choice(100, 3, replace=False)
        values[1000:, moved] += 4 * 0.5 * rng.choice([-1, 1], 3)
        changes = [c for c in Detector(arl=2000).update_many(values).changes if c.seq >= 1000]
        if changes:
            found += 1
            named += {feature.index for feature in changes[0].features[:3]} == set(moved)
    return found, named


def small_shift_delay(trials: int, **settings: object) -> float:
    """Mean delay when 1 of 20 correlated features shifts by 4 noise sigma. A miss counts 30."""
    delays = []
    for seed in range(trials):
        values = correlated(1030, 20, seed, noise=0.5)
        values[1000:, 0] += 4 * 0.5
        changes = Detector(arl=2000, **settings).update_many(values).changes
        delays.append(min((c.seq - 999 for c in changes if c.seq >= 1000), default=30))
    return float(np.mean(delays))
