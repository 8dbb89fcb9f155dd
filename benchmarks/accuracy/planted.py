"""Changes planted by us, so that the truth is known: model-labelled."""

from dataclasses import replace

import numpy as np

from benchmarks.accuracy.datasets import Stream
from benchmarks.paper.protocol import bump_delay as bump_delay
from mousse_core import Detector
from mousse_core.evaluate.scoring import UNSCORED, LabelledSpan
from mousse_core.simulate.quiet import correlated

BREAK_ROWS, BREAK_FADE, BREAK_EVERY = 100, 12, 1500


def with_broken_relations(stream: Stream, seed: int) -> Stream:
    """Now and then, a quarter of the features fade into their own values from another time.

    Each keeps its range and its noise, but no longer agrees with the rest. The labelled incidents
    become unscored, and no break is planted near one.
    """
    rng = np.random.default_rng(seed)
    values, rows = stream.values.copy(), len(stream.values)
    real = [span for span in stream.incidents if span.kind != UNSCORED]
    spans = [LabelledSpan(0, BREAK_EVERY, UNSCORED)]
    spans += [
        LabelledSpan(span.start - 2, span.deadline + span.end - span.start + 20, UNSCORED)
        for span in real
    ]
    varying = np.flatnonzero(values.std(axis=0) > 0)
    ramp = np.minimum(np.arange(1, BREAK_ROWS + 1), np.arange(BREAK_ROWS, 0, -1)) / BREAK_FADE
    weight = (1 - np.cos(np.pi * np.minimum(ramp, 1)))[:, None] / 2

    def is_quiet(start: int) -> bool:
        return all(s.end + 100 < start or start + BREAK_ROWS + 100 < s.start for s in real)

    donors = [start for start in range(0, rows - BREAK_ROWS, 7) if is_quiet(start)]
    for start in filter(is_quiet, range(BREAK_EVERY + 100, rows - BREAK_ROWS, BREAK_EVERY)):
        chosen = rng.choice(varying, len(varying) // 4, replace=False)
        here, donor = slice(start, start + BREAK_ROWS), rng.choice(donors)
        other = stream.values[donor : donor + BREAK_ROWS, chosen]
        values[here, chosen] += weight * (other - values[here, chosen])
        spans.append(LabelledSpan(start, start + BREAK_ROWS, "relation"))
    return replace(stream, values=values, incidents=spans)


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
