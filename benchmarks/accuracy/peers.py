"""Other detectors. Each gives a score per row, and is granted the threshold that suits it best."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from numpy.typing import NDArray

from benchmarks.accuracy.datasets import Stream
from mousse_core.evaluate.scoring import Score

Values = NDArray[np.float64]

COOLDOWN = 20
"""A peer alarms on a crossing that follows more than this many rows below its threshold."""


def random_cut_forest(values: Values, shingle: int = 1) -> Values:
    import krcf

    forest = krcf.RandomCutForest(
        {
            "dimensions": values.shape[1],
            "shingle_size": shingle,
            "num_trees": 50,
            "sample_size": 256,
            "random_seed": 0,
            "parallel_execution_enabled": False,
        }
    )
    scores = []
    for row in values.tolist():
        scores.append(forest.score(row))
        forest.update(row)
    return np.array(scores)


def half_space_trees(values: Values) -> Values:
    from river import anomaly, preprocessing

    model = preprocessing.MinMaxScaler() | anomaly.HalfSpaceTrees(seed=0)
    scores = []
    for row in values.tolist():
        named = dict(enumerate(row))
        scores.append(model.score_one(named))
        model.learn_one(named)
    return np.array(scores)


def z_scores(values: Values, step: float) -> Values:
    """Each feature's absolute z-score against a running mean with that step, and a slow variance.

    Of the caps tried on one feature's z-score (20, 60, 500), the last suited these sets best.
    """
    mean, variance, scores = values[0].copy(), np.zeros(values.shape[1]), np.zeros(values.shape)
    for t, row in enumerate(values[1:], 1):
        deviation, slow = row - mean, max(0.001, 1 / (t + 1))
        spread = np.sqrt(variance) + 1e-3 * np.abs(mean) + 1e-9
        scores[t] = np.minimum(np.abs(deviation) / spread, 500)
        variance += slow * (deviation**2 - variance)
        mean += max(step, slow) * deviation
    return scores


def z_score(values: Values, step: float) -> Values:
    return np.asarray(z_scores(values, step).mean(axis=1))


def largest_z_score(values: Values, step: float) -> Values:
    """As if each metric had an alert of its own."""
    return np.asarray(z_scores(values, step).max(axis=1))


Z_SCORES: dict[str, Callable[[Values], Values]] = {
    "z-score, slow mean": partial(z_score, step=0.001),
    "z-score, fast mean": partial(z_score, step=0.1),
}

PEERS = {
    **Z_SCORES,
    "Half-Space Trees": half_space_trees,
    "Random Cut Forest": random_cut_forest,
    "Random Cut Forest, shingle 4": partial(random_cut_forest, shingle=4),
}


def crossings(scores: Values, threshold: float) -> NDArray[np.int64]:
    above = np.flatnonzero(scores > threshold)
    return above[np.diff(above, prepend=-COOLDOWN - 2) > COOLDOWN + 1]


def _filled(values: Values) -> Values:
    """The peers cannot take gaps, so each is filled with its feature's last value, or 0."""
    latest = np.maximum.accumulate(np.isfinite(values) * np.arange(len(values))[:, None])
    return np.nan_to_num(np.take_along_axis(values, latest, axis=0))


def at_every_threshold(peer: Callable[[Values], Values], streams: list[Stream]) -> Iterator[Score]:
    """The peer's pooled score at 300 thresholds, from its median to its maximum."""
    scores = [peer(_filled(stream.values)) for stream in streams]
    pooled = np.concatenate(scores)
    for threshold in np.quantile(pooled, 1 - np.geomspace(0.5, 1 / len(pooled), 300)):
        pairs = zip(streams, scores, strict=True)
        yield sum((stream.score(crossings(row, threshold)) for stream, row in pairs), Score())
