"""Broken relations, planted in real streams: model-labelled.

A metric that has tracked another leaves it for 100 rows, and never leaves the range that it has
shown. The detectors are compared at equal false alarms, which are counted on the same streams.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from benchmarks.accuracy.datasets import Stream, score_detector
from benchmarks.accuracy.peers import (
    Values,
    at_every_threshold,
    largest_z_score,
    random_cut_forest,
)
from mousse_core.config import VIEWS
from mousse_core.evaluate.scoring import UNSCORED, LabelledSpan

ROWS = 12_000  # Of each stream. Random Cut Forest is slow.
HISTORY, BREAK_ROWS, BREAK_EVERY, RAMP_ROWS = 1000, 100, 900, 12
LEAST_CORRELATION = 0.95
ARL = 2000  # Leaves room for misses.

PEERS: dict[str, Callable[[Values], Values]] = {
    "z-score of each metric, slow mean": partial(largest_z_score, step=0.001),
    "z-score of each metric, fast mean": partial(largest_z_score, step=0.1),
    "Random Cut Forest": partial(random_cut_forest, shingle=4),
}
OWN_VIEWS = [view for view in VIEWS if view not in ("residual", "drift")]


def _ramp() -> Values:
    rising = np.arange(1, BREAK_ROWS + 1)
    return np.asarray(
        (1 - np.cos(np.pi * np.minimum(np.minimum(rising, rising[::-1]) / RAMP_ROWS, 1))) / 2
    )


def one_metric_slides(values: Values, start: int, rng: np.random.Generator) -> bool:
    """It moves by one of its standard deviations, towards its mean."""
    past, here = values[start - HISTORY : start], slice(start, start + BREAK_ROWS)
    lively = np.flatnonzero((np.diff(past, axis=0) != 0).mean(axis=0) > 0.5)
    if len(lively) < 2:
        return False
    related = lively[(np.corrcoef(past[:, lively].T) > LEAST_CORRELATION).sum(axis=0) > 1]
    for j in rng.permutation(related):
        side = np.sign(past[:, j].mean() - values[here, j].mean())
        moved = values[here, j] + side * past[:, j].std() * _ramp()
        if past[:, j].min() <= moved.min() and moved.max() <= past[:, j].max():
            values[here, j] = moved
            return True
    return False


def a_quarter_from_another_time(values: Values, start: int, rng: np.random.Generator) -> bool:
    """Those metrics fade into their own values from up to 1,000 rows before."""
    varying = np.flatnonzero(values.std(axis=0) > 0)
    chosen = rng.choice(varying, len(varying) // 4, replace=False)
    here = slice(start, start + BREAK_ROWS)
    donor = start - rng.integers(BREAK_ROWS, BREAK_EVERY - BREAK_ROWS)
    other = values[donor : donor + BREAK_ROWS, chosen]
    values[here, chosen] += _ramp()[:, None] * (other - values[here, chosen])
    return True


FAULTS = {
    "One metric slides": one_metric_slides,
    "A quarter are from another time": a_quarter_from_another_time,
}


def planted(stream: Stream, plant: Callable[..., bool], seed: int) -> Stream:
    """The labelled incidents become unscored, and no fault is planted in or soon after one."""
    rng, values = np.random.default_rng(seed), stream.values[:ROWS].copy()
    real = [s for s in stream.incidents if s.kind != UNSCORED and s.start < len(values)]
    spans = [LabelledSpan(0, HISTORY, UNSCORED)]
    spans += [LabelledSpan(s.start - 2, max(s.end, s.deadline) + 20, UNSCORED) for s in real]
    for start in range(HISTORY + BREAK_ROWS, len(values) - BREAK_ROWS, BREAK_EVERY):
        is_quiet = all(
            s.end + BREAK_EVERY < start or start + 2 * BREAK_ROWS < s.start for s in real
        )
        if is_quiet and plant(values, start, rng):
            spans.append(LabelledSpan(start, start + BREAK_ROWS, "relation"))
    return replace(stream, values=values, times=stream.times[:ROWS], incidents=spans)


def compare(streams: list[Stream]) -> Iterator[list[Any]]:
    """Planted, false alarms, caught, caught by the checks of single metrics, and by each peer."""
    for name, plant in FAULTS.items():
        broken = [planted(stream, plant, seed) for seed, stream in enumerate(streams)]
        ours, alone = (score_detector(broken, arl=ARL, views=each) for each in (VIEWS, OWN_VIEWS))
        theirs = [
            max(
                s.caught
                for s in at_every_threshold(peer, broken)
                if s.false_alarms <= ours.false_alarms
            )
            for peer in PEERS.values()
        ]
        yield [name, ours.incidents, ours.false_alarms, ours.caught, alone.caught, *theirs]
