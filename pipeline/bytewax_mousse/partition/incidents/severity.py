"""How bad an incident is, from 0 to 1,000, and the named bands of that.

A feature's *size* is how far it has moved, in long-run ranges. Its *weight* grows with that, but
only so far, so that no one feature outweighs many. An incident's *score* has two parts: how many
features left their ranges as it began, and how long its own features have stayed away. The score
becomes the severity after allowing for what is routine for the entity, and for its age.
"""

from bisect import bisect_right

import numpy as np

from bytewax_mousse.partition.compiled import inlined, inner
from bytewax_mousse.settings import rules

BANDS: tuple[str, ...] = rules.BANDS
EDGES = (10.0, 100.0)  # Where "major" and "critical" begin.
MOST_SEVERITY = 1000.0
MOST_FEATURES = 10  # The most features that one incident follows.

FLOORS = dict(zip(BANDS, (0.0, *EDGES), strict=True))
CEILINGS = dict(zip(BANDS, (9.9, 99.0, MOST_SEVERITY), strict=True))

_LEVEL_SHARE = 0.1  # A range is at least this part of the level, however still the feature.
_POISSON_RANGE = 4.65  # From the 1st to the 99th percentile, in roots of a count.
STEADY_SPREADS = 4.0  # A feature so many spreads above 0 is also judged by its ratio...
_RATIO_SIZE = 2.0  # ...and half or twice the expected value has this size.
_MOST_WEIGHT = 6.0
_HALF_WAY_SIZE = 3.0  # Its weight is a quarter of the most.
STUCK_SIZE = 3.0  # Of a feature that froze, stopped arriving or began to, and so moved nowhere.

# Noise strays a little beyond the long-run range, so a feature's excess starts this far out.
_STRAY_SIZE, _MOST_EXCESS = 0.1, 4.0

# So many times the entity's routine score is taken off, but this part of the score always stays.
_ROUTINE, _ROUTINE_SHARE = 1.5, 0.25
# An entity younger than this has not shown all that is normal for it, so its scores are scaled
# down: in proportion to its age if it has this many features, and by less if it has fewer.
_MATURE_MINUTES, _WIDE = 45.0, 500


@inlined
def scale_of(width: float, level: float, is_count: bool) -> float:
    """What a feature's moves are measured in, given the width of its long-run range."""
    scale = width + _LEVEL_SHARE * abs(level)
    return max(scale, _POISSON_RANGE * np.sqrt(abs(level) + 1)) if is_count else scale


@inner
def size_of(value: float, expected: float, scale: float, spread: float, is_count: bool) -> float:
    """A move in units of `scale`. A steady feature that multiplies or collapses counts for more."""
    size = abs(value - expected) / scale
    if not expected > STEADY_SPREADS * spread:
        return size
    if value <= 0:
        return size if value < 0 else np.inf
    slack = _POISSON_RANGE if is_count else 0.0  # From 1 to 2 is no doubling.
    ratio = (max(value, expected) + slack) / (min(value, expected) + slack)
    return max(size, _RATIO_SIZE * (ratio - 1))


@inlined
def weight(size: float) -> float:
    """It is near 0 for a move well within the range, and rises towards 6."""
    share = 1 - _HALF_WAY_SIZE / (_HALF_WAY_SIZE + size)
    return _MOST_WEIGHT * share * share


@inlined
def excess_of(beyond: float) -> float:
    """Of a value that lies so many long-run ranges outside its own. It rises towards 4."""
    return _MOST_EXCESS * (1 - _HALF_WAY_SIZE / (_HALF_WAY_SIZE + max(beyond - _STRAY_SIZE, 0.0)))


@inner
def score_of(breadth: float, persistence: float, row_minutes: float) -> float:
    """The score of an incident.

    `breadth` is the sum of the entity's excess over the first rows. `persistence` is the sum, over
    all rows, of the square of the total weight of the incident's features.
    """
    return float(np.sqrt(row_minutes) * (breadth + np.sqrt(persistence)))


@inner
def severity_of(score: float, routine: float, age_minutes: float, features: int) -> float:
    maturity = min(age_minutes / _MATURE_MINUTES, 1.0)
    rated = max(score - _ROUTINE * routine, _ROUTINE_SHARE * score)
    if maturity < 1:
        rated *= maturity ** min(np.log(features + 1.0) / np.log(_WIDE), 1.0)
        rated -= (1 - maturity) * max(
            rated - 2 * EDGES[0], 0.0
        )  # It is slower still to be critical.
    return float(MOST_SEVERITY * rated / (MOST_SEVERITY + rated))


def band(severity: float) -> str:
    return BANDS[bisect_right(EDGES, severity)]


def next_edge(severity: float) -> float:
    return (*EDGES, float("inf"))[bisect_right(EDGES, severity)]
