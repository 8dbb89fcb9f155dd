"""Brings a raw row into the model's coordinates: as it is for the paper, else feature by feature.

By default a value becomes (value - location) / scale, clipped. Location and scale are a slow mean
and root mean square in float64, so units and large offsets never reach the float32 model. A scale
that is not positive marks a feature that has been constant.
"""

import math

from mousse_core.kernels.lanes import LANES, Numbers, across, entries, greater, lesser, root, splat
from mousse_core.kernels.memories import MEMORY
from mousse_core.kernels.model import LASTING, Model
from mousse_core.kernels.row import Row
from mousse_core.simd.jit import inlined

CLIP = 24.0
"""No value counts for more scales than this, so a wild one cannot wreck what has been learnt."""

YOUNG_CLIP = 4.0
"""A young feature's scale learns through a tighter clip: this, or its age if that is more."""

FIRST_VALUES = 3
"""A feature's scale starts from three values, so that two can outvote a wild one."""

WILD_RATIO = 1e3
"""Of the two gaps between those values, one this many times the other is ignored."""

RAW_LIMIT = 1e15
"""The paper preset clips here, so that sums of squares stay within float32."""

VALUE_LIMIT = 1e300
"""Differences of values up to this size stay within float64."""


@inlined
def read_row(model: Model, row: Row, raw: Numbers, width: int, as_it_is: bool) -> None:
    """Fill `row.present` and `row.scaled`."""
    present, scaled, location, scale = (
        entries(row.present),
        entries(row.scaled),
        model.location,
        model.scale,
    )
    for j in range(width // LANES, len(row.present)):
        row.present[j] = row.scaled[j] = splat(0.0)
    limit = RAW_LIMIT if as_it_is else CLIP
    for j in range(width):
        value = raw[j] if as_it_is else (raw[j] - location[j]) / max(scale[j], 1 / VALUE_LIMIT)
        finite = abs(raw[j]) < math.inf
        present[j] = 1.0 if finite else 0.0
        scaled[j] = min(max(value, -limit), limit) if finite else 0.0


@inlined
def learn_scales(model: Model, row: Row, raw: Numbers, width: int, pace: float) -> None:
    """Call after `count_features`. Any `row.absorbed` part of a value moves its location too."""
    tracks, move, growth, special = model.tracks, row.absorbed, row.residual, splat(0.0)
    for j in range(len(move)):
        present, value, age = row.present[j], row.scaled[j], tracks.age[j]
        clipped = abs(value) > 0.999 * CLIP
        tracks.clipped[j] = (tracks.clipped[j] + clipped) * (1.0 - present + clipped)
        starting = present * (age < FIRST_VALUES + 0.5)
        step = pace * (present - starting) / lesser(greater(age, 1.0), MEMORY)
        limit = greater(age, YOUNG_CLIP)
        value = greater(lesser(value, limit), 0.0 - limit)
        move[j] += step * value
        growth[j] = root(1.0 + step * (value * value - 1.0))
        special += starting + clipped
    if across(special) > 0:
        for j in range(width):
            if entries(row.present)[j] and _learn_special(model, row, j, raw[j]):
                entries(move)[j], entries(growth)[j] = 0.0, 1.0
    moves, growths, location, scale = entries(move), entries(growth), model.location, model.scale
    for j in range(width):
        moved = location[j] + moves[j] * max(scale[j], 0.0)
        location[j] = min(max(moved, -VALUE_LIMIT), VALUE_LIMIT)
        scale[j] = min(scale[j] * (growths[j] if scale[j] > 1 / VALUE_LIMIT else 1.0), VALUE_LIMIT)


@inlined
def _learn_special(model: Model, row: Row, j: int, value: float) -> bool:
    """The cases that the running update cannot handle. Returns whether this was one."""
    age, run = entries(model.tracks.age)[j], entries(model.tracks.clipped)
    location, scale = model.location, model.scale
    value = min(max(value, -VALUE_LIMIT), VALUE_LIMIT)
    if age == 1:
        location[j], run[j] = value, 0.0
    elif age == 2:
        scale[j], run[j] = value, 0.0  # Only parked here.
    elif age == FIRST_VALUES:
        low, high = min(location[j], scale[j]), max(location[j], scale[j])
        location[j] = min(max(value, low), high)
        below, above = location[j] - min(low, value), max(high, value) - location[j]
        lesser_gap, greater_gap = min(below, above), max(below, above)
        scale[j] = lesser_gap if greater_gap / WILD_RATIO > lesser_gap else (below + above) / 2
        run[j] = 0.0
    elif run[j] == 0:
        return False
    elif scale[j] <= 0:
        # A constant has moved. The first departure may be wild, so it waits, negated, for a second.
        departure = abs(value - location[j])
        first = scale[j] == 0
        scale[j] = (
            -departure
            if first
            else min(departure, -scale[j]) / math.sqrt(min(age, MEMORY, CLIP**2))
        )
    elif run[j] >= LASTING:  # It has moved, and its location follows.
        location[j], run[j] = value, 0.0
    else:
        return False
    return True
